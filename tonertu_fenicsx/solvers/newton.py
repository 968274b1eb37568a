"""The Newton iteration inside each time step, with a Jacobian that is kept for as long as it serves."""

import math

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import System
from .linear import LinearSolver

_MAX_ITERATIONS = 5
# The iteration stops when the error left is estimated below this fraction of the time tolerance.
_ERROR_FRACTION = 0.6
# An assembly costs about as much as this many iterations, so it pays once so many were spent in vain.
_ASSEMBLY_COST = 16
# The factors by which the shift may move before the matrix, and then the preconditioner, follow it.
_MATRIX_DRIFT, _PRECONDITIONER_DRIFT = 1.02, 1.8
# An estimate of the contraction that is not renewed is trusted less by this factor at each step.
_AGEING = 1.3
# What a new Jacobian is taken to achieve until that has been measured.
_FRESH_CONTRACTION = 0.03

_Reason = PETSc.SNES.ConvergedReason


class KeptJacobianNewton:
    """A Python SNES in the manner of classic BDF codes such as DASSL and CVODE.

    It judges convergence by the update and the known rate of contraction, so no residual is spent on
    confirming it, and most steps take one or two updates.
    """

    def __init__(self, system: System, linear: LinearSolver, matrix: PETSc.Mat, tolerance: float) -> None:
        self._system, self._linear, self._matrix = system, linear, matrix
        self._guess, self._residual, self._update, self._spread = (system.create_vector() for _ in range(4))
        # The sum of the density rows of K: how a change of the unknowns alters sources and outflows.
        self._source_row = system.create_vector()
        self._unit_error = tolerance * math.sqrt(self._update.size)
        self._mass: PETSc.Mat | None = None
        self._shift = self._step_shift = 0.0
        self.assemblies = 0
        self.density_floor = -math.inf

    def restart(self, unknowns: PETSc.Vec) -> None:
        """Forget the Jacobian, since the state or the parameters may have changed."""
        self._outdated, self._contraction, self._wasted = True, 1.0, 0
        self._fixed_mass = self._system.mass_weights.dot(unknowns) if self._system.conserves_mass else None

    def update_jacobian(self, time: float, unknowns: PETSc.Vec, rate: PETSc.Vec, shift: float) -> None:
        """Bring the matrix near enough to the Jacobian, at the least cost."""
        self._step_shift = shift
        far = self._outdated or _drift(shift, self._linear.shift) > _PRECONDITIONER_DRIFT
        # The stored mass matrix lacks the positivity correction, so it cannot bridge a wide change then.
        if self._outdated or (far and self._system.is_correcting()):
            self._assemble(time, unknowns, rate, shift)
        elif _drift(shift, self._shift) > _MATRIX_DRIFT:
            self._matrix.axpy(shift - self._shift, self._mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self._shift = shift
        if far:
            self._linear.refresh(self._matrix, shift)

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, unknowns: PETSc.Vec) -> None:
        """PETSc's entry point."""
        unknowns.copy(self._guess)
        assemblies, self._iterations = self.assemblies, 0
        reason = self._iterate(snes, unknowns)
        if reason < 0 and self.assemblies == assemblies:
            self._outdated = True
            self._guess.copy(unknowns)
            reason = self._iterate(snes, unknowns)
        if reason > 0 and self._system.lowest_density(unknowns) < self.density_floor:
            reason = _Reason.DIVERGED_FUNCTION_DOMAIN
        self._outdated = reason < 0 or self._wasted >= _ASSEMBLY_COST
        snes.setIterationNumber(self._iterations)
        snes.setConvergedReason(reason)

    def _iterate(self, snes: PETSc.SNES, unknowns: PETSc.Vec) -> int:
        previous = math.inf
        self._contraction = min(1.0, _AGEING * self._contraction)
        for iteration in range(_MAX_ITERATIONS):
            snes.computeFunction(unknowns, self._residual)
            norm = self._residual.norm()
            snes.monitor(iteration, norm)
            if not math.isfinite(norm):
                return _Reason.DIVERGED_FUNCTION_NANORINF
            if iteration == 0:
                snes.computeJacobian(unknowns, self._matrix, self._matrix)
            self._iterations += 1
            # The first update must be good, since the next step's guess magnifies its error.
            allowance = 0.3 * _ERROR_FRACTION * self._unit_error if iteration else 0.0
            if not self._linear.solve(self._residual, self._update, allowance):
                return _Reason.DIVERGED_LINEAR_SOLVE
            size = self._update.norm() / self._unit_error
            unknowns.axpy(-1, self._update)
            if iteration:
                self._contraction = max(size / previous, 1e-3)
                self._wasted += 1
            if size * min(1, self._contraction) <= _ERROR_FRACTION * max(1 - self._contraction, 0.3):
                self._restore_mass(unknowns)
                return _Reason.CONVERGED_SNORM_RELATIVE
            if not size < 0.9 * previous:
                break
            previous = size
        return _Reason.DIVERGED_MAX_IT

    def _assemble(self, time: float, unknowns: PETSc.Vec, rate: PETSc.Vec, shift: float) -> None:
        system = self._system
        system.load(time, unknowns, rate)
        system.jacobian(self._matrix, shift)
        if self._mass is None:
            self._mass = self._matrix.duplicate()
            # The correction comes and goes, and a stale share of it could make the matrix indefinite.
            system.jacobian(self._mass, shift=1, stiffness=0, corrected=False)
        self._matrix.multTranspose(system.density_indicator, self._source_row)
        self._source_row.axpy(-shift * system.constraints.density_scale, system.mass_weights)
        self._shift, self._outdated, self._wasted = shift, False, 0
        self._contraction = min(self._contraction, _FRESH_CONTRACTION) if self.assemblies else 1.0
        self.assemblies += 1

    def _restore_mass(self, unknowns: PETSc.Vec) -> None:
        """Satisfy the sum of the density equations exactly, however rough the solve was.

        The remedy is spread in proportion to the density, so that empty places stay empty.
        """
        system, rows = self._system, self._system.constraints.density_rows
        self._spread.array[rows] = np.abs(unknowns.array_r[rows]) + 1e-12

        def effect(change: PETSc.Vec) -> float:
            storage = self._step_shift * system.constraints.density_scale * system.mass_weights.dot(change)
            return storage + self._source_row.dot(change)

        if self._fixed_mass is None:
            amount = (self._residual.dot(system.density_indicator) - effect(self._update)) / effect(
                self._spread
            )
        else:
            # In a closed system that sum says the mass is constant. Put so, round-off cannot build up.
            amount = (system.mass_weights.dot(unknowns) - self._fixed_mass) / system.mass_weights.dot(
                self._spread
            )
        unknowns.axpy(-amount, self._spread)


def _drift(shift: float, other: float) -> float:
    return max(shift / other, other / shift)
