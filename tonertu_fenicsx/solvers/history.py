"""The history of a multistep method, as Newton's divided differences, and what they say of the motion.

y[t_0..t_j] = (y[t_0..t_j-1] - y[t_1..t_j]) / (t_0 - t_j) is about the j-th derivative over j!. The terms of
the variable-step BDF are y[t_0..t_j] (t_0 - t_1) ... (t_0 - t_j-1) (Hairer, Norsett and Wanner, Solving
Ordinary Differential Equations I, 1993, section III.5).
"""

import math
from collections import deque
from collections.abc import Mapping
from ctypes import c_int64
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..runtime.native import address, library_of
from ..runtime.parallel import summed

# A motion is a transient while its rate falls by this factor within a cycle, and for half a cycle after.
# A rate that comes back, to within half a cycle's share of that, was only in the lull of a standing wave.
_FALL = 3
# The shape of the table, as in differences.c.
_ROWS, _LANES = 7, 4


class History:
    """Keeps the divided differences of the unknowns over the last steps' ends.

    Attributes:
        steps: taken since the start.
        step: the length of the last one.
        sizes: for each j below `length` that is known, the RMS of step^j times the j-th derivative, in
            the norm of the error control. For a wave, each is the one before times its angle per step.
    """

    def __init__(self, length: int, time: float, unknowns: PETSc.Vec) -> None:
        self._length, self._comm = length, unknowns.comm.tompi4py()
        self._times, self._count = deque([time], _ROWS), c_int64(unknowns.local_size)
        self._table = np.zeros((-(-unknowns.local_size // _LANES), _ROWS, _LANES))
        self._library = library_of(Path(__file__).with_name("differences.c"), self._comm)
        self._add_to_table(unknowns, [])
        self.steps, self.step = 0, 0.0
        self.sizes: list[float] = []
        # Phases are the sum of `angle` over the steps.
        self._phase = self._peak_rate = self._peak_phase = 0.0
        self._expected_until = self._falling_until = self._rate_before_fall = 0.0

    @property
    def angle(self) -> float:
        """The angle by which the motion turns in a step. A decay counts by its exponent."""
        return math.sqrt(self.sizes[3] / self.sizes[1])

    @property
    def amplitude(self) -> float:
        """The size of the motion, at whatever phase a wave is."""
        return max(self.sizes[1] / self.angle, self.sizes[2] / self.angle**2)

    @property
    def is_transient(self) -> bool:
        """Whether the motion is dying away too fast for the errors of its steps to add up."""
        return self._phase < max(self._expected_until, self._falling_until)

    def expect_transient(self, angle: float) -> None:
        self._expected_until = max(self._expected_until, self._phase + angle)

    def add(self, time: float, unknowns: PETSc.Vec) -> None:
        self.steps, self.step = self.steps + 1, time - self._times[0]
        squares = self._add_to_table(unknowns, [1 / (time - earlier) for earlier in self._times])
        self._times.appendleft(time)
        count, known = unknowns.size, summed(self._comm, squares)[: min(len(self._times), self._length)]
        self.sizes = [
            math.sqrt(total / count) * math.factorial(j) * self.step**j + 1e-100
            for j, total in enumerate(known.tolist())
        ]
        if len(self.sizes) > 3:
            self._follow_rate()

    def add_terms(
        self, weights: Mapping[int, float], time: float, unknowns: PETSc.Vec, rate: PETSc.Vec
    ) -> float:
        """Add to the rate at the next step's end some of the terms whose first k make BDF of order k, each
        times its weight. Returns what that adds to the rate's derivative by the unknowns."""
        # The j-th divided difference, in the unknowns' change and then in the table's rows from the second.
        difference, factors, product = np.zeros(_ROWS), np.zeros(_ROWS), 1.0
        for j, earlier in enumerate(self._times, start=1):
            difference[j - 1] = 1 if j == 1 else -1
            difference /= time - earlier
            factors += weights.get(j, 0) * product * difference
            product *= time - earlier
        arrays = address(factors), address(self._table), address(rate.array)
        self._library.add_terms(self._count, address(unknowns.array_r), *arrays)
        return factors[0]

    def _add_to_table(self, unknowns: PETSc.Vec, rates: list[float]) -> np.ndarray:
        padded, squares = np.zeros(_ROWS + 1), np.zeros(_ROWS)
        padded[1 : len(rates) + 1] = rates
        arrays = address(padded), address(self._table), address(squares)
        self._library.add_step(self._count, address(unknowns.array_r), *arrays)
        return squares

    def _follow_rate(self) -> None:
        rate = self.amplitude * self.angle / self.step
        self._phase += min(self.angle, math.pi)
        has_fallen = rate < self._peak_rate / _FALL
        if has_fallen:
            if self._phase >= self._falling_until:
                self._rate_before_fall = self._peak_rate
            self._falling_until = self._phase + math.pi
        elif rate > self._rate_before_fall / math.sqrt(_FALL):
            self._falling_until = 0.0
        if has_fallen or rate > self._peak_rate or self._phase > self._peak_phase + math.tau:
            self._peak_rate, self._peak_phase = rate, self._phase
