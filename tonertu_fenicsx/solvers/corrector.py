"""The simplified Newton method with the natural monotonicity test (Deuflhard, Newton Methods for Nonlinear
Problems, 2004), for a steady state that is already near:

    x_k+1 = x_k - u_k,    K(x_0) u_k = F(x_k),    |u_k+1| <= |u_k| / 2.

It gives up when the updates shrink less than that, where a damped method would wander to another solution.

If the parameter p is free too, each update is kept within a plane by adding a multiple of (dx/dp, 1). That
is Keller's bordering algorithm (in Applications of Bifurcation Theory, 1977), which needs only K's factors.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from ..runtime.signals import check_signals
from .bordered import BorderedJacobian
from .conserved import ConservedSums
from .extended import Extended, Metric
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
    however_faint: bool = False


class Equations:
    """The steady equations of one system, with the masses that some unknowns have. Collective.

    Attributes:
        metric: measures updates.
    """

    metric = Metric()

    def __init__(self, system: System, at: Point) -> None:
        self.system, self.conserved = system, ConservedSums(system, at)
        self._masses = system.masses.of(at.unknowns)

    def system_at(self, point: Extended) -> System:
        """The system at a point's value. The point's unknowns are given the masses that go with it."""
        self.conserved.restore(point.unknowns, self._masses)
        return self.system

    def beside(self, value: float) -> float:
        """A value near enough for the difference that gives dF/dp. The same one if there is no parameter."""
        return value


class ParameterDerivative(NamedTuple):
    """Along a `direction` that raises the parameter by one, with the masses that follow, F changes so."""

    direction: Extended
    residual: PETSc.Vec


class Corrector:
    """After `correct` succeeds, `jacobian` is factorised at the solution. Every method is collective.

    Attributes:
        residual: the RMS rate of change per crossing time that was left, and `drift` that along symmetries.
        earlier_residuals: the same before each update of the last correction.
        symmetries: those that could be held, and `widths` how many were at any time in that correction.
    """

    def __init__(self, on: Discretisation, options: ChosenOptions, time: float, tolerance: float) -> None:
        self.jacobian, self._time, self._tolerance = BorderedJacobian(on, options), time, tolerance
        self.residual = self.drift = math.nan
        self.earlier_residuals: list[float] = []
        self.widths: set[int] = set()

    def correct(
        self, equations: Equations, guess: Extended, held: PhaseConditions, normal: Extended | None = None
    ) -> Extended | None:
        """The steady state near a guess, if it is reached: at the same value, or in the plane of a normal."""
        point = self._prepare(equations, guess, held)
        self.earlier_residuals, self.widths = [], set()
        for _ in range(_MOST_FACTORISATIONS):
            self._factorise(before := point)
            self.widths.add(self.jacobian.width)
            point, updates = self._iterate(point, normal)
            if not updates or equations.metric.distance(point - before, point) < _UNMOVED:
                break
        return point if self.residual <= self._tolerance else None

    def linearise(self, equations: Equations, point: Extended, held: PhaseConditions) -> None:
        """Factorise at a solution that was found earlier."""
        self._factorise(self._prepare(equations, point, held))

    def residual_of(self, equations: Equations, point: Extended) -> PETSc.Vec:
        system = equations.system_at(point)
        system.residual(point.at(self._time), residual := system.create_vector())
        return residual

    def matrix_of(self, system: System, point: Extended, out: PETSc.Mat) -> None:
        """The matrix that would be factorised there."""
        system.inertial.jacobian(point.at(self._time), out, shift=1 / (_STEP * system.scales.crossing_time))

    def parameter_derivative(self, equations: Equations, point: Extended) -> ParameterDerivative:
        if (beside := equations.beside(point.value)) == point.value:
            return ParameterDerivative(replace(0 * point, value=1.0), point.unknowns * 0)
        moved, step = replace(1 * point, value=beside), beside - point.value
        at_point = self.residual_of(equations, point)
        difference = self.residual_of(equations, moved) - at_point
        return ParameterDerivative(replace(1 / step * (moved - point), value=1.0), difference / step)

    def tangent(self) -> Extended:
        """dx/dp, with iterative refinement to undo M / tau, which matters near a bifurcation."""
        first = update = self.solve(self.derivative.residual)[0]
        for _ in range(2):
            excess = self.jacobian.mass * update.unknowns / (_STEP * self._crossing)
            update = first + self.solve(excess)[0]
        return self.derivative.direction - update

    def solve(self, residual: PETSc.Vec, normal: Extended | None = None) -> tuple[Extended, PETSc.Vec]:
        """The update, which changes no conserved sum unless the parameter does, and the part of the residual
        that is only drift."""
        update, amounts = self._solved(residual)
        if normal is not None:
            inner, (response, its_amounts) = self._equations.metric.inner, self._response
            share = inner(normal, update) / (inner(normal, response) or math.nan)
            update, amounts = update - share * response, amounts + share * its_amounts
        return update, self.jacobian.drift(amounts)

    def _solved(self, residual: PETSc.Vec) -> tuple[Extended, np.ndarray]:
        # Round-off in a conserved total would be multiplied by the long step.
        self._equations.conserved.balance(balanced := residual.copy())
        update, amounts = self.jacobian.solve(balanced)
        return Extended(update, 0.0, self.jacobian.frame_change(amounts)), amounts

    def _prepare(self, equations: Equations, guess: Extended, held: PhaseConditions) -> Extended:
        point = 1 * guess
        system, at = equations.system_at(point), point.at(self._time)
        self._equations, self._crossing = equations, system.scales.crossing_time
        self._slower_than = held.rate / self._crossing
        self.jacobian.measure_in(system, at)
        if at.frame is None:
            exact_at = at if held.exact else None
            self.symmetries = Symmetries(system, held.of_shape_alone, exact_at, False, held.however_faint)
            return point
        # The parameter may have broken a symmetry, and a frame that moves along that one means nothing.
        self.symmetries = Symmetries.of_frames(system, at)
        return replace(point, frame=self.symmetries.nearest_frame(at.frame))

    def _factorise(self, point: Extended) -> None:
        system, at = self._equations.system_at(point), point.at(self._time)
        check_signals(system.comm)
        self.jacobian.factorise(system, at, _STEP * self._crossing)
        self.jacobian.border(self.symmetries, system, at, self._slower_than)
        self.derivative = self.parameter_derivative(self._equations, point)
        update, amounts = self._solved(self.derivative.residual)
        self._response = self.derivative.direction - update, amounts

    def _iterate(self, point: Extended, normal: Extended | None) -> tuple[Extended, int]:
        """Make updates with the present factors for as long as they contract, and count them."""
        equations, trial, last, made = self._equations, point, math.inf, -1
        # Block elimination loses digits in proportion to the drift, so what is known of it is left out.
        drift = self.solve(self.residual_of(equations, trial), normal)[1]
        while made < _MOST_UPDATES:
            update, further = self.solve((residual := self.residual_of(equations, trial)) - drift, normal)
            drift = drift + further
            size = equations.metric.distance(update, point)
            if made >= 0 and not size <= _CONTRACTION * last:
                break
            point = trial
            if made >= 0:
                self.earlier_residuals.append(self.residual)
            self.residual, self.drift = self.jacobian.size(residual - drift), self.jacobian.size(drift)
            last, made = size, made + 1
            if not math.isfinite(size) or (made and size < _CONVERGED and self.residual <= self._tolerance):
                break
            trial = trial - update
        return point, made
