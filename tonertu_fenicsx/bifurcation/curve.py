"""The curve of solutions of F(x, p) = 0: points on it with their tangents, and the arcs between them."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..discretisation.system import Point, System
from ..inputs.settings import SteadySettings
from ..physics.scales import Scales
from ..runtime.voice import Voice
from ..simulation.state import State
from ..solvers.corrector import Corrector, PhaseConditions
from ..solvers.extended import Extended, Metric
from ..solvers.singular_points import ExtendedJacobian, Pencil
from ..solvers.steady import flaw
from ..support.errors import InputError
from .family import Family, FamilyEquations
from .settling import mismatch, settle, suited_scales
from .travelling import frame_of

# Distances, as shares of the typical density and speed: the error allowed in a step, and a small change.
ERROR, NEAR = 3e-3, 0.03
# Scales stay until they are wrong by this factor.
_BADLY_WRONG = 4
# The first of these that suits the first state is kept. No mesh resists a rigid motion at such a rate.
_PHASE_CONDITIONS = (
    PhaseConditions(0.3, exact=True, however_faint=True),
    PhaseConditions(math.inf, however_faint=True),
    PhaseConditions(math.inf, of_shape_alone=True),
)


class BranchPoint(NamedTuple):
    """A solution with its unit tangent, in the scales of its `system`.

    `step` is the length of the next one. Over `reach`, the parameter changes the equations by about their
    own size. `held` are the phase conditions of its branch, of which `holds` act here. `boldest` is the
    highest contrast that a travelling pattern has had on the way.
    """

    system: System
    solution: Extended
    tangent: Extended
    step: float
    reach: float
    held: PhaseConditions
    holds: int
    boldest: float = 0.0

    @property
    def value(self) -> float:
        return self.solution.value

    def heading(self, sign: float) -> "BranchPoint":
        """With the tangent toward higher values if the sign is positive, and else toward lower ones."""
        return self._replace(tangent=-1 * self.tangent) if sign * self.tangent.value < 0 else self


class StepError(Exception):
    """Why a step was not kept, and the factor by which to shorten it."""

    def __init__(self, reason: str, factor: float = 0.25) -> None:
        self.reason, self.factor = reason, factor

    @classmethod
    def refusing(cls, error: InputError) -> "StepError":
        return cls(f"the model is refused just beyond ({str(error).rstrip('.')})")


class Arc:
    """Hermite's cubic between two points in the same scales, by the share of the way along the first tangent.

    Attributes:
        rises: the derivatives by that share at its ends.
        turns: whether the parameter goes opposite ways there.
    """

    def __init__(self, start: BranchPoint, end: BranchPoint, metric: Metric) -> None:
        self.start, self.end, self.secant = start, end, end.solution - start.solution
        self.length = metric.inner(start.tangent, self.secant)
        self.cosine = metric.inner(start.tangent, end.tangent)
        self.rises = self.length * start.tangent, self.length / max(self.cosine, 1e-9) * end.tangent
        self.turns = (start.tangent.value > 0) != (end.tangent.value > 0)

    def at(self, share: float) -> Extended:
        first, last = (rise - self.secant for rise in self.rises)
        bulge = (1 - share) * first - share * last
        return self.start.solution + share * self.secant + share * (1 - share) * bulge

    @property
    def turning_share(self) -> float:
        """Where the parameter is stationary, if it `turns`."""
        (first, last), mean = (rise.value for rise in self.rises), self.secant.value
        roots = np.roots([3 * (first + last) - 6 * mean, 6 * mean - 4 * first - 2 * last, first]).real
        return float(np.clip(min(roots, key=lambda root: abs(root - 0.5), default=0.5), 0, 1))


class Curve:
    """It changes the state only in `begin`, `show` and `take`. Every method is collective."""

    def __init__(self, state: State, family: Family, travelling: bool) -> None:
        self.state, self.family, self.metric, self._travelling = state, family, family.metric, travelling
        on = state.system.discretisation
        self.corrector = Corrector(on, state.options, 0.0, SteadySettings().tolerance)
        self._earlier_matrix = on.create_matrix()
        self._factorised: Extended | None = None

    def begin(self, value: float, voice: Voice) -> BranchPoint:
        """Find a steady state from the present state, which has this value."""
        state = self.state
        frame = frame_of(settle(state, SteadySettings(), voice, self._travelling))
        settled = Extended(state.unknowns.copy(), value, np.zeros(0) if frame is None else frame)
        equations = FamilyEquations(self.family, state.system, settled, value, self.metric.span)
        for held in _PHASE_CONDITIONS[1:2] if self._travelling else _PHASE_CONDITIONS:
            found = self.corrector.correct(equations, settled, held)
            if found and self.metric.distance(found - settled, found) < NEAR:
                break
        else:
            self.corrector.linearise(equations, found := settled, held)
        return self._point(equations, found, math.inf, held)

    def corrected(self, origin: BranchPoint, guess: Extended, normal: Extended | None) -> BranchPoint:
        """The point near a guess: in the plane of a normal, or else at the guess's value.

        It has the scales of the origin, and its tangent points the same way.
        """
        self._factorised = None
        try:
            equations = self.equations(origin, guess.value)
            if not (found := self.corrector.correct(equations, guess, origin.held, normal)):
                raise StepError("no steady state was found just beyond")
            point = self._point(equations, found, origin.step, origin.held)
        except InputError as error:
            raise StepError.refusing(error) from None
        if fault := flaw(point.system, found.unknowns, self.corrector.drift):
            # Such a limit is no event of the model's, so it is not worth locating closely.
            is_close = self.metric.distance(found - origin.solution, found) < ERROR
            raise StepError(f"the state just beyond {fault.removesuffix('.')}", 0 if is_close else 0.5)
        point = point._replace(boldest=origin.boldest)
        is_reversed = self.metric.inner(point.tangent, origin.tangent) < 0
        return point._replace(tangent=-1 * point.tangent) if is_reversed else point

    def on(self, arc: Arc, share: float) -> BranchPoint:
        return self.corrected(arc.start, arc.at(share), arc.start.tangent)

    def interpolated(self, arc: Arc, share: float) -> BranchPoint:
        """For a singular point, where Newton's method fails."""
        solution = arc.at(share)
        system = self.equations(arc.start, solution.value).system_at(solution)
        return arc.start._replace(system=system, solution=solution)

    def equations(self, origin: BranchPoint, value: float) -> FamilyEquations:
        return FamilyEquations(self.family, origin.system, origin.solution, value, origin.reach)

    def factorise(self, point: BranchPoint) -> None:
        if self._factorised is not point.solution:
            self.linearise(point, point.solution)

    def linearise(self, origin: BranchPoint, near: Extended) -> None:
        self._factorised = None
        self.corrector.linearise(self.equations(origin, near.value), near, origin.held)
        self._factorised = near

    def pencil(self, arc: Arc) -> Pencil:
        """It serves until the next correction."""
        corrector, start, end = self.corrector, arc.start, arc.end
        self.factorise(end)
        corrector.matrix_of(start.system, start.solution, self._earlier_matrix)
        by_parameter = corrector.parameter_derivative(self.equations(start, start.value), start.solution)
        earlier = ExtendedJacobian(start.system, start.solution, self._earlier_matrix, by_parameter)
        later = ExtendedJacobian(end.system, end.solution, corrector.jacobian.matrix, corrector.derivative)
        return Pencil(earlier, later, corrector, start.tangent, self.metric)

    def in_scales(self, point: BranchPoint, scales: Scales) -> BranchPoint:
        if (system := point.system.with_scales(scales)) is point.system:
            return point
        solution, tangent = (
            replace(each, unknowns=system.converted(each.unknowns, point.system))
            for each in (point.solution, point.tangent)
        )
        origin = point._replace(system=system, solution=solution, tangent=self.metric.unit(tangent))
        return self.corrected(origin, solution, None if point.value in self.family.values else origin.tangent)

    def show(self, point: BranchPoint) -> Point:
        """Make this the simulation's state, in the scales that suit it if its own are badly wrong.

        The steps keep their own speed, which never falls, or they would close in on a pitchfork for ever.
        """
        scales = point.system.scales
        suited = suited_scales(point.system, point.solution.unknowns, scales)
        try:
            # At a bifurcation the speed that is left may be all error, and no scale.
            with suppress(StepError):
                point = self.in_scales(point, suited) if mismatch(suited, scales) > _BADLY_WRONG else point
        finally:
            self.take(point.system, point.solution)
        return self.state.point._replace(frame=point.solution.at(0.0).frame)

    def take(self, system: System, solution: Extended) -> None:
        state = self.state
        state.use(system)
        solution.unknowns.copy(state.unknowns)
        state.revision += 1
        state.show(state.time)

    def _point(
        self, equations: FamilyEquations, solution: Extended, step: float, held: PhaseConditions
    ) -> BranchPoint:
        """The corrector must have ended at this solution."""
        corrector, self._factorised = self.corrector, solution
        effect = corrector.jacobian.size(corrector.derivative.residual)
        reach = min(self.metric.span, 1 / effect) if effect > 0 else self.metric.span
        tangent = self.metric.unit(corrector.tangent())
        return BranchPoint(
            equations.system_at(solution), solution, tangent, step, reach, held, corrector.jacobian.width
        )
