"""The latest steps of a run, and what their differences say of its motion."""

import math
from collections import deque

import numpy as np
from petsc4py import PETSc

# A motion is a transient while its rate falls by this factor within a cycle, and for half a cycle after.
_FALL = 3


class History:
    """Keeps the divided differences of the unknowns over the last `length` steps' ends.

    Attributes:
        steps: taken since the start.
        step: the length of the last one.
        sizes: for each j that the history allows, the RMS of step^j times the j-th derivative, in the
            norm of the error control. For a wave, each is the one before times its angle per step.
    """

    def __init__(self, length: int, time: float, unknowns: PETSc.Vec) -> None:
        self._times, self._differences = deque([time], length), [unknowns.copy()]
        self._weights, self._weighted = unknowns.duplicate(), unknowns.duplicate()
        self._spare = [unknowns.duplicate() for _ in range(length)]
        self.steps, self.step, self.sizes = 0, 0.0, np.empty(0)
        # Phases are the sum of `turn` over the steps.
        self._phase = self._peak_rate = self._peak_phase = self._transient_until = 0.0

    @property
    def turn(self) -> float:
        """The angle by which the motion turns in a step. A decay counts by its exponent."""
        return math.sqrt(self.sizes[3] / self.sizes[1])

    @property
    def amplitude(self) -> float:
        """The size of the motion, at whatever phase a wave is."""
        return max(self.sizes[1] / self.turn, self.sizes[2] / self.turn**2)

    @property
    def is_transient(self) -> bool:
        """Whether the motion is dying away too fast for the errors of its steps to add up."""
        return self._phase < self._transient_until

    def expect_transient(self, angle: float) -> None:
        self._transient_until = max(self._transient_until, self._phase + angle)

    def add(self, time: float, unknowns: PETSc.Vec) -> None:
        self.steps, self.step = self.steps + 1, time - self._times[0]
        self._times.appendleft(time)
        newer = [self._spare.pop()]
        unknowns.copy(newer[0])
        for earlier, difference in zip(list(self._times)[1:], self._differences, strict=False):
            difference.aypx(-1, newer[-1])
            difference.scale(1 / (time - earlier))
            newer.append(difference)
        self._spare += self._differences[len(newer) - 1 :]
        self._differences = newer
        self.sizes = self._norms() * [math.factorial(j) * self.step**j for j in range(len(newer))] + 1e-100
        if len(self.sizes) > 3:
            self._follow_rate()

    def _norms(self) -> np.ndarray:
        weights, weighted = self._weights, self._weighted
        self._differences[0].copy(weights)
        weights.abs()
        weights.shift(1)
        weights.reciprocal()
        squares = []
        for difference in self._differences:
            weighted.pointwiseMult(difference, weights)
            # NumPy's dot would wake BLAS's threads, which then fight the ranks for the cores.
            squares.append(np.einsum("i,i", weighted.array_r, weighted.array_r))
        return np.sqrt(weights.comm.tompi4py().allreduce(np.array(squares)) / weights.size)

    def _follow_rate(self) -> None:
        rate = self.amplitude * self.turn / self.step
        self._phase += min(self.turn, math.pi)
        has_fallen = rate < self._peak_rate / _FALL
        if has_fallen:
            self.expect_transient(math.pi)
        if has_fallen or rate > self._peak_rate or self._phase > self._peak_phase + math.tau:
            self._peak_rate, self._peak_phase = rate, self._phase
