"""A surface in a PyVista plotter, where it can be turned."""

import numpy as np
import pyvista

from ..surfaces.mesh.normals import unit
from .pages import literal
from .raster import add_outline, add_surface
from .subjects import NEGATIVE_DEFECT, POSITIVE_DEFECT, TRAIL, Subject
from .views import Camera


class Scene:
    """Ready to show any frame of a subject. Coordinates are from `origin`."""

    def __init__(self, subject: Subject, plotter: pyvista.Plotter, origin: np.ndarray) -> None:
        self._subject, self._plotter, self._origin = subject, plotter, origin
        self._mesh = pyvista.PolyData.from_regular_faces(
            subject.source.surface.points - origin, subject.view.triangles
        )
        self._mesh.point_data["shown"] = np.zeros(self._mesh.n_points)
        # PyVista gives one scale to all bars of one title.
        title = literal(subject.colouring.label) + " "
        while title in plotter.scalar_bars:
            title += " "
        self._name = title
        bar = {
            "title": title,
            "color": "black",
            "fmt": "%g",
            "position_x": 0.25,
            "position_y": 0.02,
            "width": 0.5,
            "height": 0.16,
        }
        add_surface(plotter, self._mesh, subject.colouring, subject.look.shade, scalar_bar_args=bar)
        drawn = plotter.scalar_bars[title]
        drawn.SetCustomLabels(pyvista.convert_array(subject.colouring.ticks, deep=True))
        drawn.SetUseCustomLabels(True)
        # VTK would print the title over the middle label.
        drawn.SetTextPositionToPrecedeScalarBar()
        drawn.SetBarRatio(0.2)
        add_outline(plotter, self._mesh, 1.5)

    def aim(self) -> None:
        view = self._subject.view
        assert isinstance(view, Camera)
        self._plotter.enable_parallel_projection()
        self._plotter.view_vector(view.axes[2], view.axes[1], render=False)

    def show(self, frame: int, caption: str) -> None:
        subject, size = self._subject, self._subject.view.area**0.5
        self._mesh.point_data["shown"][:] = subject.colouring.prepared(subject.quantity(frame))
        self._replace("arrows", self._arrows(*subject.arrows(frame)), "black")
        self._replace("streamlines", self._tubes(subject.lines(frame), 0.0012 * size), "black")
        self._replace("trails", self._tubes(subject.trails(frame), 0.003 * size), TRAIL)
        positions, charges = subject.defects(frame)
        ball = pyvista.Sphere(radius=0.01 * size, theta_resolution=12, phi_resolution=12)
        for chosen, colour in ((charges > 0, POSITIVE_DEFECT), (charges < 0, NEGATIVE_DEFECT)):
            centres = pyvista.PolyData(positions[chosen] - self._origin)
            self._replace(
                colour, centres.glyph(orient=False, scale=False, geom=ball) if chosen.any() else None, colour
            )
        self._plotter.add_text(literal(caption), font_size=10, color="black", name="caption", render=False)

    def _replace(self, name: str, mesh: pyvista.PolyData | None, colour: str) -> None:
        self._plotter.renderer.remove_actor(self._name + name, reset_camera=False, render=False)
        if mesh is not None and mesh.n_points:
            self._plotter.add_mesh(
                mesh, color=colour, lighting=False, name=self._name + name, reset_camera=False
            )

    def _tubes(self, lines: list[np.ndarray], radius: float) -> pyvista.PolyData | None:
        curves = [pyvista.MultipleLines(line - self._origin) for line in lines]
        return pyvista.merge(curves, merge_points=False).tube(radius=radius, n_sides=6) if curves else None

    def _arrows(self, vectors: np.ndarray, lengths: np.ndarray) -> pyvista.PolyData | None:
        if not len(vectors):
            return None
        cloud = pyvista.PolyData(self._mesh.points[self._subject.anchors.nodes])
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
