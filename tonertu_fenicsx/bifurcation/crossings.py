"""Where a branch's stability changes: the zero of the leading growth rate, by Brent's method (Algorithms for
Minimization without Derivatives, 1973), between a surely stable state and a surely unstable one.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .curve import BranchPoint, Curve
from .listed_values import follow
from .spectrum import Spectrum

# A growth rate is zero below this share of its noise.
_ZERO = 1e-3
_MOST_SPECTRA = 20


class Sample(NamedTuple):
    """A steady state with its leading eigenvalue, the mesh's noise in that, and its verdict."""

    point: BranchPoint
    leading: complex
    noise: float
    verdict: str

    @classmethod
    def of(cls, point: BranchPoint, spectrum: Spectrum) -> "Sample":
        index = spectrum.leading_index
        return cls(
            point,
            spectrum.leading,
            np.nan if index is None else float(spectrum.noise[index]),
            spectrum.verdict,
        )


class Crossing(NamedTuple):
    """`between` has the nearest values with sure verdicts. `value` is None if no zero was found there."""

    change: str
    between: tuple[float, float]
    value: float | None
    frequency: float


class _LostError(Exception):
    """There is no steady state, or no growth rate, at a value."""


def find_crossing(
    curve: Curve, before: Sample, after: Sample, sample_at: Callable[[BranchPoint], Sample]
) -> Crossing:
    """Between two samples with opposite verdicts, in the order in which the branch passes them."""
    from scipy.optimize import brentq

    first, last = before.point.value, after.point.value
    known = {first: before, last: after}

    def share(value: float) -> float:
        return (value - first) / (last - first)

    def growth(value: float) -> float:
        if value not in known:
            # Only forward, since the way back from a merge is another branch.
            origin = max((other for other in known if share(other) < share(value)), key=share)
            if not (leg := follow(curve, known[origin].point, value)).arrived:
                raise _LostError
            known[value] = sample_at(leg.point)
        rate, noise = known[value].leading.real, known[value].noise
        if not np.isfinite(rate):
            raise _LostError
        return 0.0 if abs(rate) < _ZERO * noise else rate

    change, zero = "loses" if before.verdict == "stable" else "gains", None
    if first == last:
        return Crossing(change, (first, last), None, np.nan)
    with suppress(_LostError):
        if growth(first) * growth(last) < 0:
            found = brentq(
                growth,
                first,
                last,
                xtol=1e-9 * abs(last - first),
                rtol=1e-6,
                maxiter=_MOST_SPECTRA,
                disp=False,
            )
            # A growth rate may also jump past zero, as when a formula jumps.
            rates = abs(growth(first)), abs(growth(last))
            if abs(growth(found)) <= max(known[found].noise, _ZERO * min(rates)):
                zero = found
                margin = max(3 * known[found].noise / sum(rates), 1e-5) * (last - first)
                for value in (found - margin, found + margin):
                    if 0 < share(value) < 1:
                        growth(value)
    middle = 1.0 if zero is None else share(zero)
    sure = {
        side.verdict: [value for value in known if known[value].verdict == side.verdict]
        for side in (before, after)
    }
    low = max((value for value in sure[before.verdict] if share(value) <= middle), key=share)
    least = share(low) if zero is None else middle
    high = min((value for value in sure[after.verdict] if share(value) >= least), key=share)
    return Crossing(change, (low, high), zero, np.nan if zero is None else known[zero].leading.imag)
