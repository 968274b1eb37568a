"""The rightmost eigenvalues: the slow ones by shift-and-invert, and then all others by Cayley transforms.

Meerbergen and Roose (IMA J. Numer. Anal. 16, 1996) review both, (A - s M)^-1 M and (A - s M)^-1 (A - r M).
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .cayley import CayleySteps
from .eigen import Eigenpair, Linearisation, Resolvent, Subspace

# A dense solve is the quickest up to the first number of unknowns, and a last resort up to the second.
DENSE_FIRST, DENSE_LAST = 400, 2500
# Unless told otherwise, the slow modes are those of up to three cycles per crossing time.
_SLOW = 6 * math.pi
# How far to the right the shift may lie. Zero itself is an eigenvalue, and far off all look alike.
_LEAST_OFFSET, _GREATEST_OFFSET = 0.5, 10
# The most rounds of gathering in the disc, for the verdict, and for what only completes the list.
_DISC_ROUNDS, _ROUNDS, _FURTHER_ROUNDS = 2, 10, 3
# The steps of a march. They double after each round that finds nothing to the right of its line.
_FIRST_STEPS, _MOST_STEPS = 500, 8000
# Growth rates that differ by less than this are equal.
_TIE = 1e-7


class Disc(NamedTuple):
    """A part of the complex plane in which every eigenvalue was found, as was its mirror image."""

    centre: complex
    radius: float

    def holds(self, value: complex) -> bool:
        return abs(value - self.centre) < self.radius


class Search:
    """Lists the slow modes, `up_to` a frequency or `near` one, and seeks faster growth at all others.

    `leading` picks the growth rate that decides stability from some eigenpairs, or gives None. With `near`,
    other frequencies are searched only for modes that do not decay.

    Attributes:
        pairs: those in the `disc` or to the right of the leading one, each as often as it is repeated.
        complete_above: every eigenvalue with a higher growth rate than this is among them. May be infinite.
    """

    def __init__(
        self,
        problem: Linearisation,
        near: float | None,
        up_to: float | None,
        count: int,
        leading: Callable[[list[Eigenpair]], float | None],
    ) -> None:
        self._problem, self._count, self._known = problem, count, Subspace(problem)
        size, up_to = problem.size, _SLOW if up_to is None else up_to
        if near is None:
            centre = complex(min(max(up_to / 3, _LEAST_OFFSET), _GREATEST_OFFSET))
            wanted = Disc(centre, abs(centre - 1j * up_to))
        else:
            wanted = Disc(complex(_LEAST_OFFSET, near), 2 * _LEAST_OFFSET)
        self.disc, self.complete_above = wanted._replace(radius=0.0), math.inf
        self.pairs: list[Eigenpair] = []

        def line() -> float:
            growth = leading(self.pairs) or 0.0
            return growth if near is None else max(growth, 0.0)

        if size > max(DENSE_FIRST, min(12 * count, DENSE_LAST)):
            self._search_disc(wanted, lambda: near is None and leading(self._known.pairs()) is None)
            self._search_half_plane(line)
        if self.complete_above > max(line(), 0) and size <= DENSE_LAST:
            self._solve_densely(wanted)
            self.complete_above = min(line(), 0) - _TIE
        lowest = min(self.complete_above, line(), 0) - _TIE
        self.pairs = [pair for pair in self.pairs if self.disc.holds(pair.value) or pair.value.real > lowest]

    def _search_disc(self, wanted: Disc, all_are_neutral: Callable[[], bool]) -> None:
        centre, radius = wanted.centre, 0.0
        space = Subspace(self._problem, doubled=True) if centre.imag else self._known
        with Resolvent(self._problem, centre) as resolvent:
            for done in itertools.count():
                is_enough = (done >= _DISC_ROUNDS or radius > wanted.radius) and not all_are_neutral()
                if is_enough or not space.gather(resolvent, 2 * self._count):
                    break
                radius = max(radius, space.clear_radius(resolvent))
        if space is not self._known:
            self._known.include(np.vstack(np.hsplit(space.basis, 2)))
        self.disc, self.pairs = Disc(centre, radius), self._known.pairs()

    def _search_half_plane(self, line: Callable[[], float]) -> None:
        """To the right of the leading mode and of zero. The higher of these lines settles the verdict."""
        # Where all goes well, one march on the lower line does for both.
        if not self._clear(lambda: min(line(), 0), _FURTHER_ROUNDS):
            self._clear(lambda: max(line(), 0), _ROUNDS)

    def _clear(self, line: Callable[[], float], rounds: int) -> bool:
        """Gather until nothing is left to the right of a line, which moves with what is found."""
        march = CayleySteps(self._problem, self._known, max(self.disc.radius, _SLOW))
        steps = _FIRST_STEPS
        for _ in range(rounds):
            edge = line() - _TIE
            before = sum(pair.value.real > edge for pair in self.pairs)
            if march.die_out(edge, steps, max(self._count, 12)):
                self.complete_above = edge
                return True
            self.pairs = self._known.pairs()
            if sum(pair.value.real > edge for pair in self.pairs) == before:
                steps *= 2
            if steps > _MOST_STEPS:
                break
        return False

    def _solve_densely(self, wanted: Disc) -> None:
        """The disc is cut down to as many modes as it would otherwise hold."""
        self._known.fill()
        self.pairs = self._known.pairs()
        distances = np.sort([abs(pair.value - wanted.centre) for pair in self.pairs])
        listed = np.clip(np.sum(distances < wanted.radius), self._count, _DISC_ROUNDS * self._count)
        # The rim goes in a gap, so that it does not part the copies of a repeated eigenvalue.
        gaps = [at for at in range(listed, len(distances)) if distances[at] > 1.000001 * distances[at - 1]]
        radius = distances[gaps[0] - 1 : gaps[0] + 1].mean() if gaps else 2 * distances[-1]
        self.disc = Disc(wanted.centre, float(radius))
