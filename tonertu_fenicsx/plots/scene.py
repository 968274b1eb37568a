"""A surface coloured by a field, with arrows, ready to show any state."""

import ctypes
import os
import sys
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyvista
from matplotlib import colormaps
from matplotlib.colors import ListedColormap

from ..analysis.defects import DefectFinder
from ..support.errors import InputError, suggest
from ..surfaces.mesh.curvature import curvature
from ..surfaces.mesh.locate import evenly_spaced
from ..surfaces.mesh.normals import unit
from ..surfaces.mesh.surface import Surface
from .camera import Viewpoint

FIELDS = {
    "density": ("density (1/m²)", "YlOrRd"),
    "speed": ("speed (m/s)", "GnBu"),
    "mean_curvature": ("mean curvature (1/m)", "Oranges"),
    "gaussian_curvature": ("Gaussian curvature (1/m²)", "Oranges"),
}
# The package itself also draws these, in the place of the density.
_RESIDUALS = {f"{name} residual": (FIELDS[name][0], "RdBu_r") for name in ("density", "speed")}
_SCALES = FIELDS | _RESIDUALS | {"error": ("error / rho0 or U", "RdPu")}
MAX_ARROWS = 20_000
_POSITIVE_DEFECT, _NEGATIVE_DEFECT, _TRAIL = "#6a00ff", "#ffffff", "#3f7fff"
_NO_DATA = "#c8c8c8"
TRAIL_FRAMES = 30


def field_values(field: str, surface: Surface, density: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    if field not in FIELDS:
        raise InputError(f"There is no field '{field}' to draw. {suggest(field, FIELDS)}")
    if field.endswith("_curvature"):
        return getattr(curvature(surface), field.removesuffix("_curvature"))
    return density if field == "density" else np.linalg.norm(velocity, axis=1)


def drawable(field: str, density: np.ndarray) -> str:
    """Measurements may have no density at all."""
    return "speed" if field == "density" and np.isnan(density).all() else field


def extremes(values: np.ndarray, velocity: np.ndarray) -> tuple[float, float, float]:
    """The lowest and highest value and a high speed, where there are data."""
    values, speeds = (part[np.isfinite(part)] for part in (values, np.linalg.norm(velocity, axis=1)))
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    return low, high, float(np.percentile(speeds, 90)) if len(speeds) else 0.0


class Scene:
    """`limits` fixes the colour scale, and an arrow at `typical_speed` spans the gap to the next."""

    def __init__(
        self,
        surface: Surface,
        field: str,
        limits: tuple[float, float],
        typical_speed: float,
        *,
        arrows: int,
        defects: bool,
        view: Viewpoint,
        off_screen: bool = True,
    ) -> None:
        if not (isinstance(arrows, int) and 0 <= arrows <= MAX_ARROWS):
            raise InputError(f"arrows should be a whole number from 0 to {MAX_ARROWS:,}, not {arrows!r}.")
        if off_screen:
            check_rendering()
        self._field, self._typical_speed, self._centre = field, typical_speed or 1.0, view.origin
        self._surface = surface
        # Map coordinates are too large for the single precision of graphics.
        self._points = surface.points - view.origin
        shown = view.visible[surface.flat_triangles].all(axis=1)
        self._mesh = pyvista.PolyData.from_regular_faces(self._points, surface.flat_triangles[shown])
        self._mesh.point_data["shown"] = np.zeros(len(self._points))
        self._spacing = np.sqrt(self._mesh.area / np.clip(arrows, 1, view.visible.sum()))
        self._arrow_nodes = np.flatnonzero(view.visible)[evenly_spaced(self._points[view.visible], arrows)]
        self._find_defects = DefectFinder(surface) if defects else None

        self.plotter = plotter = pyvista.Plotter(off_screen=off_screen, window_size=view.window)
        plotter.set_background("white")
        label, colours = _SCALES[field]
        low, high = limits
        # A uniform field must not be drawn as a map of its round-off.
        margin = max(5e-3 * max(abs(low), abs(high)) - (high - low) / 2, 0) or (low == high)
        height, self._font = view.window[1], view.font
        bar = {
            "title": " ",
            "color": "black",
            "fmt": "%.3g",
            "title_font_size": self._font,
            "label_font_size": self._font,
            "position_x": 0.38,
            "position_y": 0.3 * self._font / height,
            "width": 0.5,
            "height": 3.4 * self._font / height,
        }
        lighting = {"lighting": False} if view.flat else {"ambient": 0.25, "diffuse": 0.85}
        self._mesh.compute_normals(cell_normals=False, inplace=True)
        actor = plotter.add_mesh(
            self._mesh,
            scalars="shown",
            # The ends are left out: black arrows vanish on the darkest, and the palest on the page.
            cmap=ListedColormap(
                colormaps[colours](np.linspace(*(0.1, 0.9) if field in _RESIDUALS else (0.06, 0.8), 256))
            ),
            clim=(low - margin, high + margin),
            scalar_bar_args=bar,
            nan_color=_NO_DATA,
            **lighting,
        )
        actor.prop.interpolation = "phong"
        # VTK would print the bar's own title over its middle label.
        title = plotter.add_text(
            label,
            position=(0.34 * view.window[0], 0.3 * self._font),
            font_size=self._font // 2 + 1,
            color="black",
        )
        title.GetTextProperty().SetJustificationToRight()
        view.aim(plotter)

    def show(self, density: np.ndarray, velocity: np.ndarray, caption: str) -> None:
        plotter = self.plotter
        shown = (
            field_values(self._field, self._surface, density, velocity) if self._field in FIELDS else density
        )
        self._mesh.point_data["shown"][:] = shown
        if len(self._arrow_nodes):
            plotter.add_mesh(
                self._arrows(velocity), color="black", lighting=False, name="arrows", reset_camera=False
            )
        if self._find_defects is not None:
            self._mark_defects(*self._find_defects(velocity))
        corner = (self._font, plotter.window_size[1] - 2 * self._font)
        plotter.add_text(
            caption,
            position=corner,
            font_size=self._font // 2 + 1,
            color="black",
            name="caption",
            render=False,
        )

    def show_trails(self, tracks: Mapping[str, np.ndarray], since: float, now: float) -> None:
        """Draw where the defects that exist now have been, from a table of their tracks."""
        recent = (tracks["time"] >= since) & (tracks["time"] <= now)
        recent &= np.isin(tracks["track"], tracks["track"][tracks["time"] == now])
        rows = np.flatnonzero(recent)[np.argsort(tracks["track"][recent], kind="stable")]
        starts = np.flatnonzero(np.diff(tracks["track"][rows]) == 0)
        self.plotter.remove_actor("trails", reset_camera=False, render=False)
        if len(starts):
            points = np.column_stack([tracks[axis][rows] for axis in "xyz"]) - self._centre
            lines = pyvista.PolyData(
                points, lines=np.column_stack([np.full(len(starts), 2), starts, starts + 1])
            )
            trails = lines.tube(radius=0.003 * self._mesh.length, n_sides=6)
            if trails.n_points:
                self.plotter.add_mesh(trails, color=_TRAIL, name="trails", reset_camera=False)

    def image(self) -> np.ndarray:
        self.plotter.render()
        return np.asarray(self.plotter.screenshot(return_img=True))

    def _mark_defects(self, positions: np.ndarray, charges: np.ndarray) -> None:
        ball = pyvista.Sphere(radius=0.01 * self._mesh.length, theta_resolution=12, phi_resolution=12)
        for chosen, colour in ((charges > 0, _POSITIVE_DEFECT), (charges < 0, _NEGATIVE_DEFECT)):
            self.plotter.remove_actor(colour, reset_camera=False, render=False)
            if chosen.any():
                centres = pyvista.PolyData(positions[chosen] - self._centre)
                balls = centres.glyph(orient=False, scale=False, geom=ball)
                self.plotter.add_mesh(balls, color=colour, ambient=0.5, name=colour, reset_camera=False)

    def _arrows(self, velocity: np.ndarray) -> pyvista.PolyData:
        vectors = np.nan_to_num(velocity[self._arrow_nodes])
        lengths = (
            0.75 * self._spacing * np.minimum(np.linalg.norm(vectors, axis=1) / self._typical_speed, 1.4)
        )
        cloud = pyvista.PolyData(self._points[self._arrow_nodes])
        cloud["direction"], cloud["length"] = unit(vectors), lengths
        # A solid arrow centred in the surface shows from both sides, so no orientation is needed.
        arrow = pyvista.Arrow(
            start=(-0.5, 0, 0),
            tip_length=0.4,
            tip_radius=0.15,
            tip_resolution=8,
            shaft_radius=0.045,
            shaft_resolution=6,
        )
        return cloud.glyph(orient="direction", scale="length", geom=arrow)


def check_rendering() -> None:
    """VTK ends the process if it finds no way to draw, so look first."""
    if sys.platform != "linux":
        return
    for library, window in (
        ("libEGL.so.1", "vtkEGLRenderWindow"),
        ("libOSMesa.so.8", "vtkOSOpenGLRenderWindow"),
    ):
        with suppress(OSError):
            ctypes.CDLL(library)
            if not os.environ.get("DISPLAY"):
                # Otherwise VTK tries X first, and warns.
                os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", window)
            return
    if not os.environ.get("DISPLAY"):
        raise InputError(
            "Drawing without a display needs EGL. Install the packages libegl1 and libgl1-mesa-dri."
        )
