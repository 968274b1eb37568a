"""A surface in a Matplotlib axis: its colours as pixels, and all else as lines and text."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MultipleLocator
from matplotlib.transforms import Affine2D

from ..surfaces.mesh.topology import Edges
from . import keys
from .colours import OUTLINE, number_text, round_below
from .pages import FONT, Size, literal
from .raster import Raster
from .subjects import NEGATIVE_DEFECT, POSITIVE_DEFECT, TRAIL, Subject
from .views import Unrolled

# Half of an arrow of unit length about its middle, and of a head alone, in the complex plane.
_ARROW, _HEAD = (
    np.concatenate([half, half[::-1].conj()])
    for half in (
        np.array([-0.5 + 0.04j, 0.12 + 0.04j, 0.08 + 0.16j, 0.5]),
        np.array([-0.3, -0.5 + 0.35j, 0.5]),
    )
)
# Of a picture's width: the most that its surface is high.
_TALLEST = 0.72
_MOST_PIXELS = 6000


def own_axes(subject: Subject, size: Size) -> Axes:
    """The one axis of a new page, which is as high as the surface needs."""
    (across, up), line = np.ptp(subject.view.bounds, axis=1), FONT / 72
    # In heights of the text: what the labels and the keys take of the width, and of the height.
    wide, high = (
        (0.8, keys.ROOM + 2.6)
        if not isinstance(subject.view, Unrolled)
        else (11.5, 6)
        if _is_tall(subject)
        else (5.5, keys.ROOM + 5.8)
    )
    return size.page((size.width - wide * line) * min(up / across, _TALLEST) + high * line).subplots()


def _is_tall(subject: Subject) -> bool:
    across, up = np.ptp(subject.view.bounds, axis=1)
    return up > 0.45 * across


class Drawing:
    """Ready to show any frame of a subject. Close it after the last."""

    def __init__(self, subject: Subject, axes: Axes, dpi: float) -> None:
        self._subject, self.axes, view = subject, axes, subject.view
        self._chart = view.chart if isinstance(view, Unrolled) else None
        stretch = self._chart.stretch if self._chart else 1.0
        self._on_page = Affine2D().scale(1, 1 / stretch) + axes.transData
        figure, (across, up) = axes.get_figure(root=True), np.ptp(view.bounds, axis=1)
        assert figure is not None
        room = (
            figure.get_size_inches() if len(figure.axes) == 1 else 1.2 * np.array(axes.bbox.size) / figure.dpi
        )
        inches = min(room[0], room[1] * across / up)
        # A tall surface gets empty sides, so that the keys have the whole width.
        self._width = max(across, up * room[0] / max(room[1] - (keys.ROOM + 2.6) * FONT / 72, room[1] / 2))
        self._raster = Raster(view, int(min(max(inches * dpi, 50), _MOST_PIXELS * min(across / up, 1))))
        self._raster.colour(subject.colouring, subject.look.shade, max(dpi / 72, 1.5))
        self._point = across / inches / 72
        self._slack = (
            0.01 * across if self._chart else 0.15 * subject.source.surface.element_size + 2 * self._point
        )
        self._image = axes.imshow(
            np.zeros((1, 1, 4)), extent=(*view.bounds[0], *view.bounds[1] / stretch), interpolation="auto"
        )
        self._marks: list[Artist] = []
        darkest = (subject.colouring.cmap(np.linspace(0, 1, 32))[:, :3] @ [0.3, 0.59, 0.11]).min()
        self._halo = [withStroke(linewidth=1.0, foreground="white")] * bool(darkest < 0.22)
        self._frame_axes(stretch)
        self._add_keys(room[0])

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
        self._add_streamlines(subject.streamlines(frame))
        self._add_arrows(*subject.arrows(frame))
        self._add(LineCollection(self._pieces(subject.trails(frame)), colors=TRAIL, linewidths=1.2))
        positions, charges = subject.defects(frame)
        if len(charges):
            places = subject.view.place(positions)
            seen = self._raster.sees(places, self._slack)
            colours = np.where(charges[seen] > 0, POSITIVE_DEFECT, NEGATIVE_DEFECT)
            style: dict[str, Any] = {
                "s": 30,
                "c": colours,
                "edgecolors": "black",
                "linewidths": 0.5,
                "zorder": 3,
            }
            self._marks.append(self.axes.scatter(*places[seen, :2].T, transform=self._on_page, **style))

    @cached_property
    def _rims(self) -> list[np.ndarray]:
        surface = self._subject.source.surface
        return self._pieces(list(surface.points[surface.side_nodes(Edges(surface.cells).boundary_sides)]))

    def _frame_axes(self, stretch: float) -> None:
        axes, chart = self.axes, self._chart
        if chart is None:
            (left, right), heights = self._subject.view.bounds
            margin = (self._width - right + left) / 2
            axes.set(xlim=(left - margin, right + margin), ylim=heights, aspect="equal")
            axes.set_axis_off()
            return
        axes.set(xlim=chart.limits[0], ylim=chart.limits[1], aspect=stretch)
        units = self._subject.source.units
        for axis, name, is_angle, span in zip(
            (axes.xaxis, axes.yaxis), chart.names, chart.is_angle, np.ptp(chart.limits, axis=1), strict=True
        ):
            axis.set_label_text(literal(units.label(name, "degrees" if is_angle else units.length)))
            if is_angle:
                axis.set_major_locator(MultipleLocator(span / 4))
            axis.set_major_formatter(lambda value, _: number_text(value, plain_below=1e8))

    def _add_keys(self, inches: float) -> None:
        subject, units, found = self._subject, self._subject.source.units, []
        if self._chart is None:
            length, thickness = round_below(0.2 * self._width), 2 * self._point
            found.append(
                (
                    np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [length, thickness],
                    f"{number_text(length)} {units.length}",
                )
            )
        if len(subject.anchors.nodes) and subject.typical_speed and not subject.source.is_mode:
            speed = round_below(2.4 * subject.typical_speed)
            found.append(
                (_plane(_ARROW * subject.arrow_length(speed)), f"{number_text(speed)} {units.of('speed')}")
            )
        drop, is_beside = 0.4 if self._chart is None else 4.2, self._chart is not None and _is_tall(subject)
        if is_beside:
            keys.add_bar_beside(self.axes, subject.colouring)
        else:
            keys.add_bar_below(self.axes, subject.colouring, drop, 0.5 if len(found) > 1 else 0.35, inches)
        if found:
            keys.add_keys(self.axes, found, self._on_page, 2.2 if is_beside else drop)

    def _add_arrows(self, vectors: np.ndarray, lengths: np.ndarray) -> None:
        anchors = self._subject.anchors
        drawn = np.einsum("kcx,kx->kc", anchors.maps, vectors) @ [1, 1j]
        # A camera foreshortens an arrow that points at it, but a map only turns it.
        sizes = np.linalg.norm(vectors, axis=1) if self._chart is None else np.abs(drawn)
        seen = self._raster.sees(anchors.places, self._slack) & (sizes > 0)
        self._add_shapes(_ARROW, anchors.places[seen], (drawn * lengths)[seen] / sizes[seen])

    def _add_streamlines(self, lines: list[np.ndarray]) -> None:
        pieces = self._pieces(lines)
        halo = [withStroke(linewidth=1.3, foreground="white")] * len(self._halo)
        self._add(LineCollection(pieces, colors="black", linewidths=0.5, path_effects=halo))
        head, places, steps = 0.55 * rcParams["font.size"] * self._point, [], []
        for piece in pieces:
            along = np.append(0, np.cumsum(np.linalg.norm(np.diff(piece, axis=0), axis=1)))
            count = int(np.ceil((along[-1] - 3 * head) / (25 * head)))
            for index in np.searchsorted(along, (np.arange(count) + 0.5) * along[-1] / max(count, 1)):
                places.append(piece[index])
                steps.append(np.exp(1j * np.angle((piece[index] - piece[index - 1]) @ [1, 1j])))
        self._add_shapes(_HEAD, np.reshape(places, (-1, 2)), head * np.array(steps))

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
        outlines = _plane(steps[:, None] * shape) + places[:, None, :2]
        self._add(PolyCollection(list(outlines), facecolors="black", linewidths=0, path_effects=self._halo))

    def _add(self, marks: LineCollection | PolyCollection) -> None:
        if marks.get_paths():
            marks.set(transform=self._on_page, zorder=2)
            self._marks.append(self.axes.add_collection(marks, autolim=False))


def _plane(numbers: np.ndarray) -> np.ndarray:
    return np.stack([numbers.real, numbers.imag], axis=-1)
