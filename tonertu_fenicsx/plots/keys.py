"""The colour bar, the scale bar and the arrow key, which hang on a Matplotlib axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import SubFigure
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea, VPacker
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D, ScaledTranslation, Transform, blended_transform_factory

from .colours import Colouring, number_text
from .pages import literal

# In heights of the text: the keys' bar, all that they need, and the width of a letter.
_BAR, ROOM, _LETTER = 0.8, 4.4, 0.75


def _label(bar: Colorbar, colouring: Colouring, inches: float = np.inf) -> None:
    """A level bar of so many inches may have room for only every second number."""
    ticks = colouring.ticks
    widest = (
        max((len(number_text(tick)) + 1 for tick in ticks), default=0) * _LETTER * rcParams["font.size"] / 72
    )
    if len(ticks) > 3 and np.diff(colouring.norm(ticks)).min() * inches < widest:
        is_odd = not colouring.is_log and round(ticks[0] / (ticks[1] - ticks[0])) % 2
        ticks = ticks[int(is_odd) :: 2]
    bar.set_ticks(list(ticks), labels=[number_text(tick) for tick in ticks])
    bar.minorticks_off()
    bar.set_label(literal(colouring.label))


def add_bar_below(axes: Axes, colouring: Colouring, drop: float, left: float, inches: float) -> None:
    """From the share `left` of an axis that is so many inches wide, and `drop` heights of text below it."""
    holder = axes.inset_axes((left, -drop - _BAR, 0.93 - left, _BAR), transform=_below(axes))
    _label(_bar(holder, colouring, "horizontal"), colouring, (0.93 - left) * inches)


def add_bar_beside(axes: Axes, colouring: Colouring) -> None:
    place = blended_transform_factory(_in_text_heights(axes, 1), axes.transAxes)
    _label(_bar(axes.inset_axes((1, 0, _BAR, 1), transform=place), colouring, "vertical"), colouring)


def add_bar_in(strip: SubFigure, colouring: Colouring, inches: float) -> None:
    """One that several pictures share, in a strip that is so many inches wide and `ROOM` high."""
    holder = strip.add_axes((0.25, 1 - _BAR / ROOM, 0.5, _BAR / ROOM))
    _label(_bar(holder, colouring, "horizontal"), colouring, inches / 2)


def add_keys(axes: Axes, keys: Sequence[tuple[np.ndarray, str]], lengths: Transform, drop: float) -> None:
    """Each is an outline and its words. `lengths` draws the outline as the picture draws its own."""
    columns = []
    for outline, words in keys:
        box = AuxTransformBox(lengths)
        box.add_artist(Polygon(outline, color="black", linewidth=0))
        columns.append(VPacker(children=[box, TextArea(literal(words))], align="center", pad=0, sep=4))
    row = HPacker(children=list(columns), align="bottom", pad=0, sep=rcParams["font.size"] * 1.5)
    anchor: dict[str, Any] = {"bbox_to_anchor": (0.02, -drop - 2.4), "bbox_transform": _below(axes)}
    axes.add_artist(
        AnchoredOffsetbox("lower left", child=row, pad=0, borderpad=0, frameon=False, **anchor)
    ).set_clip_on(False)  # type: ignore[arg-type]


def _bar(holder: Axes, colouring: Colouring, orientation: Any) -> Colorbar:
    scale = ScalarMappable(colouring.norm, colouring.cmap)
    return Colorbar(holder, scale, orientation=orientation, extend=colouring.beyond)


def _below(axes: Axes) -> Transform:
    """Across in shares of the axis, and up from its foot in heights of the text."""
    return blended_transform_factory(axes.transAxes, _in_text_heights(axes, 0))


def _in_text_heights(axes: Any, across: float) -> Transform:
    """From a place on the axis's foot."""
    heights = Affine2D().scale(rcParams["font.size"] / 72) + axes.get_figure(root=True).dpi_scale_trans
    return heights + ScaledTranslation(across, 0, axes.transAxes)
