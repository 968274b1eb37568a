"""The colour bar, the scale bar and the arrow key, which hang below a Matplotlib axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea, VPacker
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D, ScaledTranslation, Transform, blended_transform_factory

from .colours import Colouring, number_text
from .pages import literal

# In heights of the text: the keys' bar, and all that they need.
_BAR, ROOM = 0.8, 4.4


def label_bar(bar: Colorbar, colouring: Colouring) -> None:
    bar.set_ticks(list(colouring.ticks), labels=[number_text(tick) for tick in colouring.ticks])
    bar.minorticks_off()
    bar.set_label(literal(colouring.label))


def add_colour_bar(axes: Axes, colouring: Colouring, drop: float, left: float) -> None:
    """From `left` on, and `drop` heights of text below the axis."""
    holder = axes.inset_axes((left, -drop - _BAR, 0.93 - left, _BAR), transform=_below(axes))
    scale = ScalarMappable(colouring.norm, colouring.cmap)
    label_bar(Colorbar(holder, scale, orientation="horizontal", extend=colouring.beyond), colouring)  # type: ignore[arg-type]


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


def _below(axes: Axes) -> Transform:
    """Across in shares of the axis, and up from its foot in heights of the text."""
    figure = axes.get_figure(root=True)
    assert figure is not None
    heights = Affine2D().scale(rcParams["font.size"] / 72) + figure.dpi_scale_trans
    return blended_transform_factory(axes.transAxes, heights + ScaledTranslation(0, 0, axes.transAxes))  # type: ignore[arg-type]
