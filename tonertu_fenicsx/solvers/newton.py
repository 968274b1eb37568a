"""The modified Newton iteration inside each time step, x -= (shift M + K)^-1 F(x), with a Jacobian that is
kept for as long as it serves. The rules follow CVODE's (Hindmarsh et al., ACM Trans. Math. Softw. 31, 2005).
"""

import math
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from .linear import LinearSolver
from .totals import ExactTotals

_MAX_ITERATIONS = 5
# The iteration stops when the error left is estimated below this fraction of the time tolerance.
_ERROR_FRACTION = 0.6
# Beside an empty region, where errors left in one step unsettle the next ones, it is this much stricter.
_NONSMOOTH_STRICTNESS = 3
# There a density's error must also be below this share of it plus this trace of its scale, or it turns
# negative.
_DENSITY_SHARE, _DENSITY_TRACE = 0.3, 1e-4
# Rougher solves than this tolerance asks for cost more in steps than they save in iterations.
_LOOSEST_TOLERANCE = 1e-4
# The fractions of it that a linear solve may leave. The next step's guess magnifies the first one's error.
_FIRST_ALLOWANCE, _LATER_ALLOWANCE = 0.03, 0.18
# An assembly costs about as much as this many iterations, so it pays once so many were spent in vain.
_ASSEMBLY_COST = 16
# The factors by which the shift may move before the matrix, and then the preconditioner, follow it.
_MATRIX_DRIFT, _PRECONDITIONER_DRIFT = 1.02, 1.8
# An estimate of the contraction that is not renewed is trusted less by this factor at each step.
_AGEING = 1.3
# What a new Jacobian is taken to achieve until that has been measured.
_FRESH_CONTRACTION = 0.03
# A failure more than this many solves ago is not what ended a run.
_LATELY = 20

_Reason = PETSc.SNES.ConvergedReason


class ModifiedNewton:
    """A Python SNES in the manner of classic BDF codes such as DASSL and CVODE.

    It judges convergence by the update and the known rate of contraction, so no residual is spent on
    confirming it, and most steps take one or two updates. Beside an empty region the positivity limiter
    switches on and off from step to step, so there the contraction is measured anew in each.

    Attributes:
        floors: a step fails if it ends with any of the system's `lowest_values` below these.
        is_limited: whether the limiter acted in the last residual.
        drained: set when one does; the stepper clears it.
        lowest: those values at the end of the last solve.
        drained_field: the one that last fell below its floor.
    """

    def __init__(self, linear: LinearSolver, tolerance: float, scratch: PETSc.Vec) -> None:
        """Nothing else may use `scratch` during a solve."""
        self._linear, self._guess = linear, scratch
        self.is_limited = self.drained = False
        self._failure, self._solves_since_failure = 0, _LATELY
        # The error control allows the tolerance both absolutely and relatively, on unknowns near one.
        self._unit_error = 2 * min(tolerance, _LOOSEST_TOLERANCE) * math.sqrt(scratch.size)
        self._step_shift, self._holds_limiter = 0.0, False
        self._update: PETSc.Vec = None
        self.assemblies = 0
        self.floors: np.ndarray | float = -math.inf
        self.lowest: np.ndarray | None = None
        self.drained_field = ""

    def restart(self, system: System, unknowns: PETSc.Vec) -> None:
        """Forget the Jacobian, since the state or the parameters may have changed."""
        self._system, self.lowest = system, None
        self._outdated, self._contraction, self._wasted = True, 1.0, 0
        self._balance = ExactTotals(system, unknowns)
        self._linear.forget()

    def trouble(self) -> tuple[int, PETSc.Vec]:
        """Why a solve last failed, or 0 if none did lately, and a vector that is largest where it did."""
        if self._solves_since_failure < _LATELY:
            return self._failure, self._failure_location
        return 0, self._system.create_vector() if self._update is None else self._update

    def update_jacobian(self, at: Point, shift: float) -> None:
        """Bring the matrix near enough to the Jacobian at a point, at the least cost."""
        self._step_shift, self._derivative = shift, partial(self._system.jacobian, at)
        # A limiter that has ended would hold its cells back, too few for the norm of the updates to show.
        self._outdated |= self._holds_limiter and not self.is_limited
        far = self._outdated or _drift(shift, self._linear.preconditioned_shift) > _PRECONDITIONER_DRIFT
        # The stored mass matrix lacks the limiter, so it cannot bridge a wide change then.
        # And an open flock's mass is balanced with the Jacobian's own fluxes, which must not grow stale.
        if self._outdated or (far and (self.is_limited or not self._system.keeps_mass)):
            self._assemble(shift)
        elif _drift(shift, self._linear.shift) > _MATRIX_DRIFT:
            self._linear.move_to(self._derivative, shift)
        if far:
            self._linear.refresh(shift)

    def solve(self, snes: PETSc.SNES, unknowns: PETSc.Vec) -> None:
        """What the SNES does when PETSc calls it."""
        self._residual, self._update = snes.getFunction()[0], snes.getSolutionUpdate()
        unknowns.copy(self._guess)
        assemblies, self._iterations = self.assemblies, 0
        reason = self._iterate(snes, unknowns)
        if reason < 0 and self.assemblies == assemblies:
            self._outdated = True
            self._guess.copy(unknowns)
            reason = self._iterate(snes, unknowns)
        self.lowest = self._system.lowest_values(unknowns)
        if reason > 0 and (is_below := self.lowest < self.floors).any():
            reason, self.drained = _Reason.DIVERGED_FUNCTION_DOMAIN, True
            self.drained_field = self._system.evaluated.non_negative[is_below.argmax()]
        self._solves_since_failure += 1
        if reason < 0:
            self._note_failure(reason, unknowns)
        self._outdated = reason < 0 or self._wasted >= _ASSEMBLY_COST
        snes.setIterationNumber(self._iterations)
        snes.setConvergedReason(reason)

    def _iterate(self, snes: PETSc.SNES, unknowns: PETSc.Vec) -> int:
        previous, is_nonsmooth = math.inf, False
        self._contraction = min(1.0, _AGEING * self._contraction)
        for iteration in range(_MAX_ITERATIONS):
            snes.computeFunction(unknowns, self._residual)
            norm = self._residual.norm()
            snes.monitor(iteration, norm)
            if not math.isfinite(norm):
                return _Reason.DIVERGED_FUNCTION_NANORINF
            if iteration == 0:
                is_nonsmooth = self.is_limited
                snes.computeJacobian(unknowns, self._linear.placeholder)
            self._iterations += 1
            unit = self._unit_error / (_NONSMOOTH_STRICTNESS if is_nonsmooth else 1)
            if not self._linear.solve(
                self._derivative,
                self._residual,
                self._update,
                unit * (_LATER_ALLOWANCE if iteration else _FIRST_ALLOWANCE),
            ):
                return _Reason.DIVERGED_LINEAR_SOLVE
            unknowns.axpy(-1, self._update)
            size = max(self._update.norm() / unit, self._density_change(unknowns) if is_nonsmooth else 0)
            if iteration:
                self._contraction = max(size / previous, 1e-3)
                self._wasted += 1
            contraction = 1 if is_nonsmooth and not iteration else min(1, self._contraction)
            if size * contraction <= _ERROR_FRACTION * max(1 - contraction, 0.3):
                self._balance.restore(unknowns, self._residual, self._update, self._step_shift)
                return _Reason.CONVERGED_SNORM_RELATIVE
            if not size < 0.9 * previous:
                break
            previous = size
        return _Reason.DIVERGED_MAX_IT

    @cached_property
    def _failure_location(self) -> PETSc.Vec:
        return self._system.create_vector()

    def _note_failure(self, reason: int, unknowns: PETSc.Vec) -> None:
        self._failure, self._solves_since_failure = reason, 0
        (self._residual if reason == _Reason.DIVERGED_FUNCTION_NANORINF else self._update).copy(
            self._failure_location
        )
        if reason == _Reason.DIVERGED_FUNCTION_DOMAIN:
            rows = self._system.constraints.rows[self.drained_field]
            self._failure_location.zeroEntries()
            self._failure_location.array[rows] = np.minimum(unknowns.array_r[rows], 0)

    def _density_change(self, unknowns: PETSc.Vec) -> float:
        """The last update's largest change of a non-negative field, over the error that it can bear."""
        rows = self._system.non_negative_rows
        room = _DENSITY_SHARE * np.maximum(unknowns.array_r.take(rows), 0) + _DENSITY_TRACE
        largest = (np.abs(self._update.array_r.take(rows)) / room).max(initial=0)
        return self._system.comm.allreduce(float(largest), max)

    def _assemble(self, shift: float) -> None:
        self._balance.linearise(self._linear.assemble(self._derivative, shift), shift)
        self._outdated, self._wasted, self._holds_limiter = False, 0, self.is_limited
        self._contraction = min(self._contraction, _FRESH_CONTRACTION) if self.assemblies else 1.0
        self.assemblies += 1


def _drift(shift: float, other: float) -> float:
    return max(shift / other, other / shift)
