"""Pictures of a state, in a file or in a window."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from ..analysis.defects import defects as find_tracks
from ..results.run import Run
from ..support.errors import InputError
from ..support.files import check_new_file, replacing
from ..surfaces.mesh.surface import Surface
from .camera import Viewpoint
from .scene import TRAIL_FRAMES, Scene, check_rendering, drawable, extremes, field_values

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")


def plot(
    source: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    field: str = "density",
    frame: int = -1,
    limits: Sequence[float] | None = None,
    arrows: int = 700,
    defects: bool = False,
    view: Sequence[float] | None = None,
    focus: Sequence[float] | None = None,
    width: int = 1200,
    caption: str | None = None,
) -> None:
    """Draw density or speed with velocity arrows, into a file or, without `path`, a window or notebook.

    Args:
        source: a run or its folder, a simulation, or a dataset such as `spectrum.mode(0)`.
        field: "density", "speed", "mean_curvature" or "gaussian_curvature".
        frame: which frame of a run. In a window, a slider moves through the others.
        limits: the ends of the colour scale.
        arrows: how many to spread over the surface.
        defects: mark positive defects in purple and negative ones in white, with their recent tracks.
        view: the camera's azimuth and elevation, in degrees.
        focus: x, y, z and radius of the part to show.
        width: in pixels.
        caption: replaces the clock.
    """
    if path is not None:
        check_new_file(Path(path), PICTURE_SUFFIXES, overwrite=True)
    else:
        _check_display()
    source = Run(source) if isinstance(source, str | os.PathLike) else source
    surface, fields, time = _state(source, frame)

    def draw() -> None:
        viewpoint = Viewpoint(surface, view, focus, width)
        shown, visible = drawable(field, fields[0]), viewpoint.visible
        low, high, speed = extremes(field_values(shown, surface, *fields)[visible], fields[1][visible])
        scene = Scene(
            surface,
            shown,
            checked_limits(limits) or (low, high),
            speed,
            arrows=arrows,
            defects=defects,
            view=viewpoint,
            off_screen=path is not None,
        )
        scene.show(*fields, clock(time) if caption is None else caption)
        if defects and isinstance(source, Run) and path is not None:
            last = frame % len(source.times)
            scene.show_trails(
                find_tracks(source, slice(max(last - TRAIL_FRAMES, 0), last + 1)), -np.inf, time
            )
        if path is not None:
            save_image(scene.image(), Path(path))
            scene.plotter.close()
            return
        if isinstance(source, Run) and len(source.times) > 1:
            _add_time_slider(scene, source, time)
        scene.plotter.show()

    on_first_rank(draw)


def plot_mesh(surface: Surface, path: Path) -> None:
    """Draw a surface's triangles."""
    check_rendering()
    view = Viewpoint(surface, None, None, 1200)
    points = surface.points - view.origin
    plotter = pyvista.Plotter(off_screen=True, window_size=view.window)
    plotter.add_mesh(pyvista.PolyData.from_regular_faces(points, surface.flat_triangles), color="#cfe3f5")
    edges = surface.side_nodes(np.arange(3 * len(surface.cells)))
    lines = np.column_stack([np.full(len(edges), edges.shape[1]), edges])
    # Lifted towards the camera, so that the faces do not hide half of them.
    lifted = points + 0.1 * surface.element_size * view.backward
    plotter.add_mesh(pyvista.PolyData(lifted, lines=lines), color="black", line_width=2, lighting=False)
    view.aim(plotter)
    save_image(np.asarray(plotter.screenshot(return_img=True)), path)
    plotter.close()


def clock(time: float) -> str:
    return f"t = {time:,.10g} s"


def checked_limits(limits: Sequence[float] | None) -> tuple[float, float] | None:
    if limits is None:
        return None
    if np.shape(limits) != (2,) or not (np.isfinite(limits).all() and limits[0] < limits[1]):
        raise InputError(f"limits should be a low and a higher number, not {limits!r}.")
    return limits[0], limits[1]


def save_image(image: np.ndarray, path: Path) -> None:
    from PIL import Image

    with replacing(path) as partial:
        Image.fromarray(image).save(partial)


def on_first_rank(draw: Callable[[], None]) -> None:
    """Draw once, even in a script that runs under MPI, and without starting MPI in one that does not."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.rank == 0:
        draw()


def _state(source: Any, frame: int) -> tuple[Surface, tuple[np.ndarray, np.ndarray], float]:
    if isinstance(source, Run):
        return source.surface, source.fields(frame), source.times[frame]
    if isinstance(source, pyvista.UnstructuredGrid) and {"density", "velocity"} <= set(source.point_data):
        surface = Surface(np.asarray(source.points), source.cell_connectivity.reshape(source.n_cells, -1))
        time = float(source.field_data["time"][0]) if "time" in source.field_data else 0.0
        return surface, (np.asarray(source["density"]), np.asarray(source["velocity"])), time
    if hasattr(source, "fields"):
        return source.surface, source.fields(), source.time
    raise InputError(
        f"Cannot draw a {type(source).__name__}. Give a run, a simulation or one of their frames."
    )


def _add_time_slider(scene: Scene, run: Run, time: float) -> None:
    def move(value: float) -> None:
        index = int(np.abs(run.times - value).argmin())
        scene.show(*run.fields(index), clock(run.times[index]))

    scene.plotter.add_slider_widget(
        move,
        run.times[[0, -1]],
        value=time,
        color="black",
        fmt="%.0f",
        pointa=(0.55, 0.93),
        pointb=(0.95, 0.93),
    )


def _check_display() -> None:
    has_screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not has_screen and "ipykernel" not in sys.modules:
        raise InputError("There is no display to open a window on. Give a file name for the picture instead.")
