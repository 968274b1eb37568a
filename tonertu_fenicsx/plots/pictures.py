"""Pictures of a state: in a file, a notebook, a window, or the user's own axis or plotter."""

import os
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from PIL import Image

from ..analysis.sources import Source, frame_of, source_of
from ..runtime import notebook
from ..support.errors import InputError
from ..support.files import check_new_file, write_bytes
from ..support.wording import option
from ..surfaces.mesh.surface import Surface
from .drawing import Drawing
from .graphics import check_display, check_rendering
from .kymographs import draw_kymograph
from .layout import own_axes
from .look import Look
from .pages import PRINT_DPI, SUFFIXES, Page, Size, deliver, on_first_rank, small_text
from .raster import Raster
from .scene import Scene
from .subjects import Subject
from .views import Camera


def plot(
    source: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    field: Any = "density",
    frame: int = -1,
    limits: Sequence[float] | None = None,
    cmap: Any = None,
    log: bool = False,
    label: str | None = None,
    arrows: int | None = None,
    streamlines: bool = False,
    pathlines: bool = False,
    defects: bool = False,
    view: Sequence[float] | None = None,
    focus: Sequence[float] | None = None,
    map: bool = False,
    kymograph: Any = None,
    axis: Sequence[float] | None = None,
    shade: bool = False,
    width: int = 1200,
    size: str | None = None,
    dpi: float | None = None,
    caption: str | None = None,
    ax: Axes | None = None,
    plotter: pyvista.Plotter | None = None,
) -> Any:
    """Draw a field with the flow over it.

    Args:
        source: a run or its folder, a simulation, or a dataset such as `spectrum.mode(0)`.
        path: a PNG, JPEG, TIFF, SVG or PDF file to write. Without it, `ax` or `plotter`, the picture
            shows in a notebook, or else in a window unless it is a map or a kymograph.
        field: "density", "speed", "vorticity", "divergence", "vx", "vy", "vz", "v_east", "v_north",
            "v_along", "mean_curvature", "gaussian_curvature", a parameter, point data, a formula of these,
            or an array with a value for each of `surface.points`.
        frame: the frame's number, from 0; -1 is the last. In a window, a slider moves through the others.
        limits: the two ends of the colour scale, in the field's unit.
        cmap: a Matplotlib colour map, or its name.
        log: make the colour scale logarithmic.
        label: the words on the colour bar.
        arrows: how many to spread over the surface: by default 700, or none with lines.
        streamlines: draw lines that follow the velocity.
        pathlines: draw the paths along which the changing flow has carried things up to the frame.
        defects: mark positive defects in purple and negative ones in white, with their recent tracks.
        view: the camera's azimuth and elevation, in degrees.
        focus: x, y, z and radius of the part to show, in length units.
        map: unroll the surface.
        axis: the direction (x, y, z) of the poles or the ends, for maps and for components of velocity.
        shade: light the surface, which shows its relief but darkens its colours.
        kymograph: all frames by "latitude", "longitude", "length", "x", "y", "z", or along a path's points.
        width: in pixels.
        size: in print instead, such as "85mm" or "85x60mm".
        dpi: pixels per inch at that size.
        caption: replaces the clock.
        ax: a Matplotlib axis to draw into.
        plotter: a PyVista plotter to draw into.

    Returns:
        The `ax` or `plotter` that was given, or else the Matplotlib figure if there is one.
    """
    look, file = Look.among(locals()), None if path is None else Path(path)
    page_size, is_flat = Size.of(width, size, dpi, file), map or kymograph is not None
    if sum(target is not None for target in (path, ax, plotter)) > 1:
        raise InputError("Give only one of path, ax and plotter. Save your own figure yourself.")
    if plotter is not None and is_flat:
        raise InputError("A map or a kymograph needs a Matplotlib axis. Give ax in the place of plotter.")
    for name in ("map", "streamlines", "pathlines", "defects", "view", "focus"):
        if kymograph is not None and np.any(getattr(look, name)):
            raise InputError(f"A kymograph shows no surface. Leave out {option(name)}.")
    if file is not None:
        check_new_file(file, SUFFIXES, overwrite=True)
    opens_window = path is None and ax is None and plotter is None and not is_flat and not notebook.kernel()
    if opens_window:
        check_display()
    states = source_of(source)
    number = frame_of(states, frame)

    def draw() -> Any:
        if opens_window or plotter is not None:
            return _in_3d(Subject(states, [number], look), number, caption, plotter, width)
        if ax is not None:
            return _on_axes(states, number, look, kymograph, caption, ax, dpi or PRINT_DPI)
        deliver(page := page_of(states, number, look, caption, page_size, kymograph), file)
        return page

    return on_first_rank(draw)


def page_of(
    source: Source, frame: int, look: Look, caption: str | None, size: Size, kymograph: Any = None
) -> Page:
    with small_text():
        page = _on_axes(source, frame, look, kymograph, caption, size, size.dpi).figure
        assert isinstance(page, Page)
        # Ticks take their style when they are first drawn.
        page.draw_without_rendering()
    return page


def plot_mesh(surface: Surface, path: Path) -> None:
    """Draw a surface's triangles."""
    view = Camera(surface)
    across, up = np.ptp(view.bounds, axis=1)
    raster = Raster(view, int(min(1200, 900 * across / up)))
    raster.plotter.add_mesh(raster.mesh, color="#cfe3f5")
    edges = surface.side_nodes(np.arange(3 * len(surface.cells)))
    lines = np.column_stack([np.full(len(edges), edges.shape[1]), edges])
    # Lifted towards the camera, so that the faces do not hide half of them.
    lifted = raster.scaled(view.points + np.array([0, 0, 0.1 * surface.element_size]))
    raster.plotter.add_mesh(
        pyvista.PolyData(lifted, lines=lines), color="black", line_width=2, lighting=False
    )
    image, content = Image.fromarray(raster.image()[..., :3]), BytesIO()
    raster.close()
    image.save(content, Image.registered_extensions()[path.suffix.lower()])
    write_bytes(path, content.getvalue())


def _on_axes(
    source: Source,
    frame: int,
    look: Look,
    kymograph: Any,
    caption: str | None,
    target: Axes | Size,
    dpi: float,
) -> Axes:
    if kymograph is not None:
        axes = target.page(0.55 * target.width).subplots() if isinstance(target, Size) else target
        draw_kymograph(source, kymograph, look, axes)
        if caption:
            axes.set_title(caption, loc="left", parse_math=False)
        return axes
    subject = Subject(source, [frame], look)
    axes = own_axes(subject, target) if isinstance(target, Size) else target
    with Drawing(subject, axes, dpi) as drawing:
        drawing.show(frame, subject.clock(frame) if caption is None else caption)
    return axes


def _in_3d(
    subject: Subject, frame: int, caption: str | None, given: pyvista.Plotter | None, width: int
) -> Any:
    assert isinstance(subject.view, Camera)
    if given is not None and given.off_screen:
        check_rendering()
    plotter = given or pyvista.Plotter(window_size=(width, 3 * width // 4))
    # The user may add things of their own, so their plotter gets the true coordinates.
    scene = Scene(subject, plotter, subject.view.origin * (given is None))
    scene.show(frame, subject.clock(frame) if caption is None else caption)
    if given is None or subject.look.view is not None or not given.renderer.camera_set:
        scene.aim()
    if given is None:
        if len(times := subject.source.times) > 1:

            def move(time: float) -> None:
                scene.show(nearest := int(np.abs(times - time).argmin()), subject.clock(nearest))

            ends = {"pointa": (0.55, 0.93), "pointb": (0.95, 0.93)}
            plotter.add_slider_widget(
                move, times[[0, -1]], value=times[frame], color="black", fmt="%.4g", **ends
            )
        plotter.show()
    return given
