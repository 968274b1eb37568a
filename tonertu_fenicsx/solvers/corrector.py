"""The simplified Newton method with the natural monotonicity test (Deuflhard, Newton Methods for Nonlinear
Problems, 2004), for a steady state that is already near:

    x_k+1 = x_k - u_k,    K(x_0) u_k = F(x_k),    |u_k+1| <= |u_k| / 2.

It gives up when the updates shrink less than that, where a damped method would wander to another solution.
"""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from ..runtime.signals import check_signals
from .bordered import BorderedJacobian
from .conserved import ConservedSums
from .options import ChosenOptions
from .symmetries import Symmetries

# In crossing times: M over this keeps the matrix regular in the direction of mass, and at a bifurcation.
_STEP = 1e7
_CONTRACTION, _MOST_FACTORISATIONS, _MOST_UPDATES = 0.5, 5, 8
# Distances: an update that no longer matters, and a move that leaves the Jacobian as good as exact.
_CONVERGED, _UNMOVED = 1e-10, 1e-6


class PhaseConditions(NamedTuple):
    """Which rigid motions are held: those `Symmetries` resisted at less than a `rate` per crossing time."""

    rate: float
    exact: bool = False
    of_shape_alone: bool = False


def distance(change: PETSc.Vec, unknowns: PETSc.Vec) -> float:
    """The largest change of any unknown, over its scale, or over itself where it is larger."""
    sizes = np.abs(change.array_r) / np.maximum(np.abs(unknowns.array_r), 1)
    largest = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).max(initial=0)
    return change.comm.tompi4py().allreduce(float(largest), max)


class Corrector:
    """After `correct` succeeds, `jacobian` is factorised at the solution. Every method is collective.

    Attributes:
        residual: the RMS rate of change per crossing time that was left, and `drift` that along symmetries.
        earlier_residuals: the same before each update of the last correction.
    """

    def __init__(self, on: Discretisation, options: ChosenOptions, time: float, tolerance: float) -> None:
        self.jacobian, self._time, self._tolerance = BorderedJacobian(on, options), time, tolerance
        self.residual = self.drift = math.nan
        self.earlier_residuals: list[float] = []

    def correct(self, system: System, unknowns: PETSc.Vec, held: PhaseConditions) -> bool:
        """Move the unknowns toward a steady state of the same masses, and say whether they reached it."""
        jacobian, at, crossing = self.jacobian, Point(self._time, unknowns), system.scales.crossing_time
        symmetries = Symmetries(system, held.of_shape_alone, at if held.exact else None)
        masses, self._conserved = system.masses.of(unknowns), ConservedSums(system, at)
        jacobian.measure_in(system, at)
        self.earlier_residuals = []
        for _ in range(_MOST_FACTORISATIONS):
            check_signals(system.comm)
            jacobian.factorise(system, at, _STEP * crossing)
            jacobian.border(symmetries, unknowns, held.rate / crossing)
            before = unknowns.copy()
            updates = self._iterate(system, unknowns, masses)
            if not updates or distance(unknowns - before, unknowns) < _UNMOVED:
                break
        return self.residual <= self._tolerance

    def residual_of(self, system: System, unknowns: PETSc.Vec) -> PETSc.Vec:
        system.residual(Point(self._time, unknowns), residual := system.create_vector())
        return residual

    def matrix_of(self, system: System, unknowns: PETSc.Vec, out: PETSc.Mat) -> None:
        """The matrix that would be factorised there."""
        system.inertial.jacobian(
            Point(self._time, unknowns), out, shift=1 / (_STEP * system.scales.crossing_time)
        )

    def solve(self, residual: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """The update, which changes no conserved mass, and the part of the residual that is only drift."""
        # Round-off in a conserved total would be multiplied by the long step.
        self._conserved.balance(balanced := residual.copy())
        return self.jacobian.solve(balanced)

    def solve_closely(self, system: System, residual: PETSc.Vec) -> PETSc.Vec:
        """The update, with iterative refinement to undo M / tau, which matters near a bifurcation."""
        first = update = self.solve(residual)[0]
        for _ in range(2):
            excess = self.jacobian.mass * update / (_STEP * system.scales.crossing_time)
            update = first + self.solve(excess)[0]
        return update

    def _iterate(self, system: System, unknowns: PETSc.Vec, masses: np.ndarray) -> int:
        """Make updates with the present factors for as long as they contract, and count them."""
        trial, last, made = unknowns.copy(), math.inf, -1
        # Block elimination loses digits in proportion to the drift, so what is known of it is left out.
        drift = self.solve(self.residual_of(system, trial))[1]
        while made < _MOST_UPDATES:
            update, further = self.solve((residual := self.residual_of(system, trial)) - drift)
            drift = drift + further
            size = distance(update, unknowns)
            if made >= 0 and not size <= _CONTRACTION * last:
                break
            trial.copy(unknowns)
            if made >= 0:
                self.earlier_residuals.append(self.residual)
            self.residual, self.drift = self.jacobian.size(residual - drift), self.jacobian.size(drift)
            last, made = size, made + 1
            if not math.isfinite(size) or (made and size < _CONVERGED and self.residual <= self._tolerance):
                break
            trial.axpy(-1, update)
            self._conserved.restore(trial, masses)
        return made
