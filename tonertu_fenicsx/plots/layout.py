"""The frame of a surface's picture in a Matplotlib axis: its limits, labels and keys."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from matplotlib.transforms import Affine2D

from ..surfaces.mesh.charts import Chart
from . import keys
from .colours import number_text, round_below
from .pages import FONT, Size, literal
from .subjects import Subject
from .views import Unrolled

# Half of an arrow of unit length about its middle, and of a head alone, in the complex plane.
_HALVES = np.array([-0.5 + 0.04j, 0.12 + 0.04j, 0.08 + 0.16j, 0.5]), np.array([-0.3, -0.5 + 0.35j, 0.5])
ARROW, HEAD = (np.concatenate([half, half[::-1].conj()]) for half in _HALVES)
# Of a picture's width: the most that its surface is high, and from which a map's colour bar stands beside it.
_TALLEST, _BAR_BESIDE = 0.72, 0.45
# In heights of the text: what the labels and the keys take of a picture's width, and of its height.
_MARGINS = {"camera": (0.8, keys.ROOM + 2.6), "low map": (5.5, keys.ROOM + 5.8), "tall map": (11.5, 6)}
_LINE = FONT / 72


def own_axes(subject: Subject, size: Size) -> Axes:
    """The one axis of a new page, which is as high as the surface needs."""
    (across, up), (wide, high) = np.ptp(subject.view.bounds, axis=1), _MARGINS[_kind(subject)]
    return size.page((size.width - wide * _LINE) * min(up / across, _TALLEST) + high * _LINE).subplots()


class Layout:
    """Frames an axis for a subject.

    Attributes:
        on_page: the transform of the view's coordinates.
        extent: of the view, in the axis's.
        inches: about how wide the view is drawn.
        point: the length in the view of a printer's point.
    """

    def __init__(self, subject: Subject, axes: Axes) -> None:
        self._subject, self._axes, view = subject, axes, subject.view
        self.chart = view.chart if isinstance(view, Unrolled) else None
        aspect = self.chart.aspect if self.chart else 1.0
        self.on_page = Affine2D().scale(1, 1 / aspect) + axes.transData
        self.extent: Any = (*view.bounds[0], *view.bounds[1] / aspect)
        figure: Any = axes.get_figure(root=True)
        # Until a layout has been found, an axis has wide margins.
        is_alone, (across, up) = len(figure.axes) == 1, np.ptp(view.bounds, axis=1)
        self._room = figure.get_size_inches() if is_alone else 1.2 * np.array(axes.bbox.size) / figure.dpi
        self.inches = min(self._room[0], self._room[1] * across / up)
        self.point = across / self.inches / 72

    def apply(self) -> None:
        subject, axes, kind = self._subject, self._axes, _kind(self._subject)
        found = []
        if self.chart is None:
            found.append(self._frame_camera())
        else:
            self._frame_map(self.chart)
        if len(subject.anchors.nodes) and subject.typical_speed and not subject.source.is_mode:
            length, words = subject.arrow_key
            found.append((in_plane(ARROW * length), words))
        drop = {"camera": 0.4, "low map": 4.2, "tall map": 2.2}[kind]
        if kind == "tall map":
            keys.add_bar_beside(axes, subject.colouring)
        else:
            keys.add_bar_below(axes, subject.colouring, drop, 0.5 if len(found) > 1 else 0.35, self._room[0])
        if found:
            keys.add_keys(axes, found, self.on_page, drop)

    def frame_alone(self) -> None:
        """For a small picture among others, with no keys."""
        across, up = self._subject.view.bounds
        self._axes.set(xlim=across, ylim=up, aspect="equal")
        self._axes.set_axis_off()

    def _frame_camera(self) -> tuple[np.ndarray, str]:
        """Returns the scale bar. A tall surface gets empty sides, so that the keys have the whole width."""
        (left, right), (bottom, top) = self._subject.view.bounds
        height = max(self._room[1] - _MARGINS["camera"][1] * _LINE, self._room[1] / 2)
        width = max(right - left, (top - bottom) * self._room[0] / height)
        sides = (left + right - width) / 2, (left + right + width) / 2
        self._axes.set(xlim=sides, ylim=(bottom, top), aspect="equal")
        self._axes.set_axis_off()
        length = round_below(0.2 * width)
        outline = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [length, 2 * self.point]
        return outline, f"{number_text(length)} {self._subject.source.units.length}"

    def _frame_map(self, chart: Chart) -> None:
        axes, units = self._axes, self._subject.source.units
        axes.set(xlim=chart.limits[0], ylim=chart.limits[1], aspect=chart.aspect)
        for number, axis in enumerate((axes.xaxis, axes.yaxis)):
            unit = "degrees" if chart.is_angle[number] else units.length
            axis.set_label_text(literal(units.label(chart.names[number], unit)))
            axis.set_major_formatter(lambda value, _: number_text(value, plain_below=1e8))
            if chart.is_angle[number]:
                axis.set_major_locator(MultipleLocator(np.ptp(chart.limits[number]) / 4))
        # Matplotlib leaves room for four digits, and map coordinates have seven.
        if not chart.is_angle[0] and (letters := len(f"{np.abs(chart.limits[0]).max():.0f}")) > 4:
            room = 0.7 * 72 * self.inches / (letters * rcParams["font.size"])
            axes.locator_params("x", nbins=max(int(room), 2))


def in_plane(numbers: np.ndarray) -> np.ndarray:
    return np.stack([numbers.real, numbers.imag], axis=-1)


def _kind(subject: Subject) -> str:
    if not isinstance(subject.view, Unrolled):
        return "camera"
    across, up = np.ptp(subject.view.bounds, axis=1)
    return "tall map" if up > _BAR_BESIDE * across else "low map"
