"""A surface in a Matplotlib axis: its colours as pixels, and all else as lines and text."""

from functools import cached_property
from typing import Self

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patheffects import withStroke

from ..surfaces.mesh.topology import Edges
from .colours import OUTLINE
from .layout import ARROW, HEAD, Layout, in_plane
from .pages import literal
from .raster import Raster
from .subjects import NEGATIVE_DEFECT, POSITIVE_DEFECT, TRAIL, Subject

_MOST_PIXELS = 6000
# Black marks get a white edge on a colour map that is anywhere darker than this.
_DARK, _BRIGHTNESS = 0.22, (0.3, 0.59, 0.11)


class Drawing:
    """Ready to show any frame of a subject. Close it after the last."""

    def __init__(self, subject: Subject, axes: Axes, dpi: float, has_keys: bool = True) -> None:
        self._subject, self.axes, layout = subject, axes, Layout(subject, axes)
        self._chart, self._on_page, self._point = layout.chart, layout.on_page, layout.point
        across, up = np.ptp(subject.view.bounds, axis=1)
        columns = min(max(layout.inches * dpi, 50), _MOST_PIXELS * min(across / up, 1))
        self._raster = Raster(subject.view, int(columns))
        self._raster.colour(subject.colouring, subject.look.shade, max(dpi / 72, 1.5))
        # Lines follow the curved cells, and so may pass just behind the flat triangles that are drawn.
        sag = 0.15 * subject.source.surface.element_size + 2 * layout.point
        self._slack = 0.01 * across if layout.chart else sag
        self._image = axes.imshow(np.zeros((1, 1, 4)), extent=layout.extent, interpolation="auto")
        self._marks: list[Artist] = []
        darkest = (subject.colouring.cmap(np.linspace(0, 1, 32))[:, :3] @ _BRIGHTNESS).min()
        self._halo = [withStroke(linewidth=1.2, foreground="white")] * bool(darkest < _DARK)
        if has_keys:
            layout.apply()
        else:
            layout.frame_alone()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._raster.close()

    def show(self, frame: int, caption: str) -> None:
        subject = self._subject
        self._image.set_data(self._raster.image(subject.quantity(frame)))
        caption = "; ".join(filter(None, [caption, self._chart.remark if self._chart else ""]))
        self.axes.set_title(literal(caption), loc="left", pad=3, y=1)
        while self._marks:
            self._marks.pop().remove()
        self._add(LineCollection(self._rims, colors=OUTLINE, linewidths=0.4, capstyle="round"))
        self._add_streamlines(subject.lines(frame))
        self._add_arrows(*subject.arrows(frame))
        self._add(LineCollection(self._pieces(subject.trails(frame)), colors=TRAIL, linewidths=1.2))
        self._add_defects(*subject.defects(frame))

    @cached_property
    def _rims(self) -> list[np.ndarray]:
        surface = self._subject.source.surface
        return self._pieces(list(surface.points[surface.side_nodes(Edges(surface.cells).boundary_sides)]))

    def _add_arrows(self, vectors: np.ndarray, lengths: np.ndarray) -> None:
        anchors = self._subject.anchors
        drawn = np.einsum("kcx,kx->kc", anchors.maps, vectors) @ [1, 1j]
        # A camera foreshortens an arrow that points at it, but a map only turns it.
        sizes = np.linalg.norm(vectors, axis=1) if self._chart is None else np.abs(drawn)
        seen = self._raster.sees(anchors.places, self._slack) & (sizes > 0)
        self._add_shapes(ARROW, anchors.places[seen], (drawn * lengths)[seen] / sizes[seen])

    def _add_streamlines(self, lines: list[np.ndarray]) -> None:
        pieces = self._pieces(lines)
        self._add(LineCollection(pieces, colors="black", linewidths=0.5, path_effects=self._halo))
        head, places, steps = 0.55 * rcParams["font.size"] * self._point, [], []
        for piece in pieces:
            along = np.append(0, np.cumsum(np.linalg.norm(np.diff(piece, axis=0), axis=1)))
            count = int(np.ceil((along[-1] - 3 * head) / (25 * head)))
            for index in np.searchsorted(along, (np.arange(count) + 0.5) * along[-1] / max(count, 1)):
                places.append(piece[index])
                steps.append(np.exp(1j * np.angle((piece[index] - piece[index - 1]) @ [1, 1j])))
        self._add_shapes(HEAD, np.reshape(places, (-1, 2)), head * np.array(steps))

    def _add_defects(self, positions: np.ndarray, charges: np.ndarray) -> None:
        if not len(charges):
            return
        places = self._subject.view.place(positions)
        seen = self._raster.sees(places, self._slack)
        colours = np.where(charges[seen] > 0, POSITIVE_DEFECT, NEGATIVE_DEFECT)
        dots = self.axes.scatter(*places[seen, :2].T, transform=self._on_page)
        dots.set(sizes=[30], facecolor=colours, edgecolor="black", linewidth=0.5, zorder=3)
        self._marks.append(dots)

    def _pieces(self, lines: list[np.ndarray]) -> list[np.ndarray]:
        """The parts of lines on the surface that are in sight, cut at a map's seams."""
        if not lines:
            return []
        view = self._subject.view
        places = view.place(np.vstack(lines))
        seen = self._raster.sees(places, self._slack)
        is_joined = seen[1:] & seen[:-1]
        is_joined[np.cumsum([len(line) for line in lines])[:-1] - 1] = False
        if self._chart is not None:
            is_joined &= (np.abs(np.diff(places[:, :2], axis=0)) < np.ptp(view.bounds, axis=1) / 3).all(
                axis=1
            )
        return [piece for piece in np.split(places[:, :2], np.flatnonzero(~is_joined) + 1) if len(piece) > 1]

    def _add_shapes(self, shape: np.ndarray, places: np.ndarray, steps: np.ndarray) -> None:
        outlines = in_plane(steps[:, None] * shape) + places[:, None, :2]
        self._add(PolyCollection(list(outlines), facecolors="black", linewidths=0, path_effects=self._halo))

    def _add(self, marks: LineCollection | PolyCollection) -> None:
        if marks.get_paths():
            marks.set(transform=self._on_page, zorder=2)
            self._marks.append(self.axes.add_collection(marks, autolim=False))
