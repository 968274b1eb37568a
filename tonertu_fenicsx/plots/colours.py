"""The colour scale of a field, and round numbers for it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator

from ..analysis.quantities import COMPONENTS, CURVATURES, DERIVATIVES, NAMED
from ..support.errors import InputError, suggest
from ..support.units import SUPERSCRIPTS
from ..support.wording import option
from .look import Look

NO_DATA, OUTLINE = "#c8c8c8", "#404040"
_USUAL = {"density": "YlOrRd", "speed": "GnBu", **dict.fromkeys(CURVATURES, "Oranges")}
# Derivatives peak at walls, creases and defects, so their scale leaves out this share of the nodes.
_OUTLIERS = 0.005
# A log scale spans at most this ratio, unless it is given limits.
_DEEPEST = 1e4


@dataclass(frozen=True)
class Colouring:
    """`beyond` says at which ends of the scale some values lie past it, in Matplotlib's words."""

    cmap: Colormap
    limits: tuple[float, float]
    is_log: bool
    label: str
    beyond: Any

    @property
    def norm(self) -> Normalize:
        return (LogNorm if self.is_log else Normalize)(*self.limits)

    @property
    def ticks(self) -> np.ndarray:
        low, high = self.limits
        if self.is_log and high > 5 * low:
            steps = (1, 2, 5) if high < 50 * low else (1, 3) if high < 300 * low else (1,)
            found = LogLocator(subs=steps, numticks=7).tick_values(low, high)
        else:
            found = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high)
        rounded = np.array(
            [float(f"{tick:.12g}") if self.is_log or abs(tick) > 1e-9 * (high - low) else 0 for tick in found]
        )
        return rounded[np.abs(self.norm(rounded).filled(np.inf) - 0.5) <= 0.5 + 1e-9]

    def prepared(self, values: np.ndarray) -> np.ndarray:
        """On a log scale, zero and less get the lowest colour."""
        values = np.where(np.isinf(values), np.nan, values)
        return np.maximum(values, self.limits[0] / 2) if self.is_log else values


def colouring(
    frames: Iterable[np.ndarray], look: Look, name: str, label: str, is_signed: bool = False
) -> Colouring:
    """One scale for all these frames' values, which a brief extreme does not wash out."""
    outliers = _OUTLIERS * (name in (*DERIVATIVES, *CURVATURES))
    rows, least, most = [], np.inf, -np.inf
    for values in frames:
        values = values[np.isfinite(values)]
        least, most = values.min(initial=least), values.max(initial=most)
        if len(values := values[values > 0] if look.log else values):
            rows.append(np.quantile(values, [outliers, 1 - outliers]))
    if look.log and not rows:
        raise InputError(f"The field has no value above zero, so no logarithm. Leave out {option('log')}.")
    lows, highs = np.transpose(rows or [np.zeros(2)])
    low, high = (
        look.limits if look.limits is not None else (np.percentile(lows, 10), np.percentile(highs, 90))
    )
    has_both_signs = min(-low, high) > 0.02 * max(-low, high) and name != "density"
    is_signed = not look.log and (is_signed or has_both_signs or name in (*DERIVATIVES, *COMPONENTS))
    is_diverging = is_signed or (high <= 0 and name not in ("density", "speed"))
    if look.limits is None:
        low = max(low, high / _DEEPEST) if look.log else low
        low, high = (-max(-low, high), max(-low, high)) if is_signed else (low, high)
        # A uniform field must not be drawn as a map of its round-off.
        size = max(abs(low), abs(high))
        if name in NAMED or high - low <= 1e-6 * size:
            margin = max(5e-3 * size - (high - low) / 2, 0) or (low == high)
            low, high = low - margin, high + margin
    slack = 0.0 if look.log else 0.005 * (high - low)
    beyond = ("neither", "min", "max", "both")[(least < low - slack) + 2 * (most > high + slack)]
    cmap = _usual_colours(name, is_diverging, low, high) if look.cmap is None else _chosen_colours(look.cmap)
    label = label if look.label is None else str(look.label)
    return Colouring(
        cmap.with_extremes(bad=NO_DATA), (float(low), float(high)), bool(look.log), label, beyond
    )


def _usual_colours(name: str, is_diverging: bool, low: float, high: float) -> Colormap:
    """The ends are left out: black arrows vanish on the darkest, and the palest on the page."""
    if is_diverging:
        # Zero is white, whatever the limits.
        return ListedColormap(colormaps["RdBu_r"](0.5 + 0.4 * np.linspace(low, high, 255) / max(-low, high)))
    return ListedColormap(colormaps[_USUAL.get(name, "RdPu")](np.linspace(0.06, 0.8, 256)))


def _chosen_colours(given: object) -> Colormap:
    if isinstance(given, Colormap):
        return given
    if not isinstance(given, str) or given not in colormaps:
        hint = suggest(str(given), colormaps)
        hint = hint if hint.startswith("Did") else "Give one of Matplotlib's, such as viridis."
        raise InputError(f"There is no colour map {given!r:.40}. {hint}")
    return colormaps[given]


def round_below(value: float) -> float:
    """The largest of 1, 2, 5, 10... that is no more than this."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(max(step for step in (1, 2, 5) if step * decade <= value * (1 + 1e-9)) * decade)


def number_text(value: float, plain_below: float = 1e5) -> str:
    """As plain text, which stays editable in a drawing program."""
    if value and not 1e-3 <= abs(value) < plain_below:
        digits, power = f"{value:.5e}".split("e")
        factor = f"{float(digits):g}\N{MULTIPLICATION SIGN}".removeprefix("1\N{MULTIPLICATION SIGN}")
        text = f"{factor}10{str(int(power)).translate(SUPERSCRIPTS)}"
    else:
        text = f"{value + 0.0:.10g}"
    return text.replace("-", "\N{MINUS SIGN}")
