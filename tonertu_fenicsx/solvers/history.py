"""The latest steps of a run, and what their differences say of its motion."""

import math
from collections import deque
from ctypes import c_int64, c_void_p
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..discretisation.assembly.native import native_library
from ..runtime.parallel import summed, together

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
        self._times, self._comm = deque([time], length), unknowns.comm.tompi4py()
        self._differences = np.zeros((length, unknowns.local_size))
        self._differences[0] = unknowns.array_r
        source = Path(__file__).with_name("differences.c").read_text()
        with together(self._comm):
            self._add_step = native_library(source, lambda: source).add_step
        self._add_step.argtypes, self._add_step.restype = [c_int64] * 2 + [c_void_p] * 4, None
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
        rows, values = len(self._times), unknowns.array_r
        rates, squares = (
            np.array([0, *(1 / (time - earlier) for earlier in list(self._times)[1:])]),
            np.zeros(rows),
        )
        arrays = values, rates, self._differences, squares
        self._add_step(rows, len(values), *(array.ctypes.data for array in arrays))
        norms = np.sqrt(summed(self._comm, squares) / unknowns.size)
        self.sizes = norms * [math.factorial(j) * self.step**j for j in range(rows)] + 1e-100
        if len(self.sizes) > 3:
            self._follow_rate()

    def _follow_rate(self) -> None:
        rate = self.amplitude * self.turn / self.step
        self._phase += min(self.turn, math.pi)
        has_fallen = rate < self._peak_rate / _FALL
        if has_fallen:
            self.expect_transient(math.pi)
        if has_fallen or rate > self._peak_rate or self._phase > self._peak_phase + math.tau:
            self._peak_rate, self._peak_phase = rate, self._phase
