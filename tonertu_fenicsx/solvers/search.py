"""Placing shifts until, in a band of frequencies, no eigenvalue can lie to the right of those found."""

import math
from collections.abc import Callable

from ..runtime.signals import check_signals
from .discs import Disc, uncovered_corners
from .eigen import Eigenpair, Linearisation, Shift

# The most shifts for the fastest mode, and the most further ones for the slower modes that grow too.
_MOST_SHIFTS, _MOST_FURTHER_SHIFTS = 60, 8
# The most rounds of gathering at one shift, and the most shifts in a row that may miss their target.
_MOST_ROUNDS, _MOST_MISSES = 4, 4
# How far to the right the first shift may lie. Zero itself is an eigenvalue, and far off all look alike.
_LEAST_OFFSET, _GREATEST_OFFSET = 0.5, 10


class Search:
    """A search from the frequency zero `up_to` another, or else in the band of one disc `near` a frequency.

    `leading` picks the growth rate that decides stability from some eigenpairs, or gives None.

    Attributes:
        band: the lowest and the highest frequency searched.
        complete_above: every eigenvalue in the band with a higher growth rate than this is among `pairs`.
    """

    def __init__(
        self,
        problem: Linearisation,
        near: float | None,
        up_to: float,
        count: int,
        leading: Callable[[list[Eigenpair]], float | None],
    ) -> None:
        self._problem, self._count = problem, count
        self.pairs: list[Eigenpair] = []
        self.discs: list[Disc] = []
        if near is None:
            # A real shift costs least, and one disc often holds the whole band.
            centre = complex(min(max(up_to / 3, _LEAST_OFFSET), _GREATEST_OFFSET))
            self._add_disc(centre, 1.02 * abs(centre - 1j * up_to), most_rounds=2)
            self.band = (0.0, up_to)
        else:
            self._add_disc(complex(_LEAST_OFFSET, near), 2 * _LEAST_OFFSET)
            half = 0.9 * min(self.discs[0].reach, up_to)
            self.band = (max(near - half, 0), near + half)
        first = self.discs[0]
        self._stride = max(first.reach, first.radius / 4, 0.01)
        self._bound = problem.growth_bound(2 * first.centre.real)

        def beyond_leading() -> float:
            growth = leading(self.pairs)
            # Until a mode is found, look ever further to the left.
            return (
                min(2 * (centre.real - radius) for centre, radius in [(0j, 1), *self.discs])
                if growth is None
                else growth
            )

        self.complete_above = self._cover(beyond_leading, _MOST_SHIFTS)
        if (
            0 < self.complete_above <= beyond_leading()
            and self._cover(lambda: 0.0, _MOST_FURTHER_SHIFTS) == 0
        ):
            self.complete_above = 0.0

    def _cover(self, left_edge: Callable[[], float], most_shifts: int) -> float:
        """Cover the band to the right of an edge that moves with what is found. Returns how far it got."""
        floor, misses, allowed = -math.inf, 0, len(self.discs) + most_shifts
        while gaps := self._gaps(edge := max(left_edge(), floor)):
            if len(self.discs) >= allowed:
                return max(gap.real for gap in gaps)
            if misses == _MOST_MISSES:
                # Eigenvalues crowd too densely here, so give up what lies to the left.
                floor, misses = 0.0 if edge < 0 else 4 * edge + 1e-3, 0
                continue
            gap = min(gaps, key=lambda gap: (gap.real > edge, gap.imag if gap.real <= edge else gap.real))
            self._aim_at(gap, gap.real <= edge, 0.4**misses)
            misses = 0 if self.discs[-1].holds(gap) else misses + 1
        return edge

    def _gaps(self, edge: float) -> list[complex]:
        low, high = self.band
        return uncovered_corners(self.discs, complex(edge, low), complex(max(self._bound, edge), high))

    def _aim_at(self, gap: complex, on_edge: bool, boldness: float) -> None:
        """Place a disc that should hold a corner and as much as possible beyond it."""
        if gap.real > 0.5 * abs(gap) and not on_edge and boldness == 1:
            # Right of the spectrum, a real shift is cheap and its disc reaches back almost to the axis.
            centre = complex(4 * gap.real + 4 * math.sqrt(gap.real**2 - 0.22 * abs(gap) ** 2))
        elif on_edge:
            stride = boldness * min(self._stride, self.band[1] + 1)
            centre = complex(gap.real + 0.25 * stride, min(gap.imag + 0.7 * stride, self.band[1]))
        else:
            centre = gap + boldness * (2 * abs(gap.real) + 0.25 * self._stride)
        self._add_disc(centre, 1.02 * abs(centre - gap))
        if on_edge:
            self._stride = max(self.discs[-1].radius, 0.5 * self._stride)

    def _add_disc(self, centre: complex, needed: float, most_rounds: int = _MOST_ROUNDS) -> None:
        with Shift(self._problem, centre) as shift:
            radius = shift.clear_radius() if self.discs else 0.0
            for _ in range(most_rounds):
                check_signals(self._problem.system.comm)
                if radius > needed or not shift.gather(self._count):
                    break
                radius = max(radius, shift.clear_radius())
            disc = Disc(centre, radius or shift.clear_radius())
            self.pairs += [
                pair
                for pair in shift.pairs()
                if disc.holds(pair.value) and not any(known.holds(pair.value) for known in self.discs)
            ]
        self.discs.append(disc)
