"""Natural-parameter continuation by the Euler-Newton method (Allgower and Georg, Numerical Continuation
Methods, 1990). A step h from the steady state x_0 is predicted along the tangent t, and then corrected:

    K t = -dF/dp,    F(x_1, p + h) = 0 from the guess x_0 + h t_0.

A step is kept only if both of its ends show that one smooth branch joins them, and is otherwise shortened:

- Newton's method contracts;
- from either end, the corrector's distance |x_1 - x_0 - h t| is at most half of |x_1 - x_0|;
- the trapezoidal rule's error |x_1 - x_0 - h (t_0 + t_1) / 2| is small. A jump shows in it at full size;
- the cubic with those ends and tangents stays near steady states in between.

At a turning point p*, the state goes as x* + c sqrt|p* - p|. So |t|^-2 falls linearly to zero, which gives
p*, and x* = x + 2 (p* - p) t. That is a fold, unless another branch passes through x*, as at a pitchfork.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import System
from ..inputs.settings import SteadySettings
from ..physics.scales import Scales
from ..runtime.voice import Voice
from ..simulation.state import State
from ..solvers.corrector import Corrector, PhaseConditions, distance
from ..solvers.singular_points import has_eigenvalue_above_one
from ..solvers.steady import flaw
from ..solvers.symmetries import Symmetries
from ..support.errors import InputError, RunError
from .family import Family
from .settling import mismatch, settle, suited_scales

# Distances, as shares of the typical density and speed: the longest prediction, the error allowed in a step,
# and one too small to tell from the solver's own.
_LONGEST, _ERROR, _NEGLIGIBLE = 1.0, 3e-3, 1e-5
_CORRECTOR_DISTANCE = 0.5
# A step is at most this many times the last, and at least the last over it.
_GROWTH = 4
# The cubic is checked at about this many values over the whole range, and at one in every step.
_SAMPLES = 32
# A step covers this share of the way to a turning point, and two estimates of it must agree to this share.
_APPROACH, _AGREEMENT = 0.6, 0.03
# The distances from a turning point at which another branch is first sought, and at which it is a fold.
_NEAR, _AT_FOLD = 0.03, 3e-3
# Relative to the parameter: the difference that gives dF/dp, and the shortest step.
_DIFFERENCE, _SHORTEST = 1e-6, 1e-8
_MOST_STEPS = 400
# Of the way to the next value: the shortest step that is tried away from a continuum of steady states.
_FIRST_FROM_CONTINUUM = 0.01
# Scales stay until they are wrong by this factor, and follow a thinning flock this far between two values.
_BADLY_WRONG, _THINNEST = 4, 1e-8
# The first of these that suits the first state is kept. No mesh resists a rigid motion at such a rate.
_PHASE_CONDITIONS = (
    PhaseConditions(0.3, exact=True),
    PhaseConditions(math.inf),
    PhaseConditions(math.inf, of_shape_alone=True),
)
_ABRUPT = "the state changes abruptly there"


class BranchPoint(NamedTuple):
    """A steady state with its tangent dx/dp, in the scales of its `system`, and the next step's length."""

    value: float
    system: System
    unknowns: PETSc.Vec
    tangent: PETSc.Vec
    step: float

    @property
    def slope(self) -> float:
        return distance(self.tangent, self.unknowns)


class Event(NamedTuple):
    """Something met between the values `first` and `last`, which are the same if it was located.

    "branch": the Jacobian is singular, and the branch goes on. "fold": it turns back. "end": it is lost.
    "merge": it ends on another, which is followed. "restart": it is lost, and another is found.
    """

    kind: Literal["branch", "merge", "restart", "fold", "end"]
    first: float
    last: float
    reason: str = ""


@dataclass
class Leg:
    """The way toward one value: the last point reached, and what was met."""

    point: BranchPoint
    events: list[Event] = field(default_factory=list)

    @property
    def arrived(self) -> bool:
        return not self.events or self.events[-1].kind not in ("fold", "end")


class _StepError(Exception):
    """Why a step was not kept, and the factor by which to shorten it."""

    def __init__(self, reason: str, factor: float = 1 / _GROWTH) -> None:
        self.reason, self.factor = reason, factor


def _refused(error: InputError) -> _StepError:
    return _StepError(f"the model is refused just beyond ({str(error).rstrip('.')})")


class NaturalContinuation:
    """It changes the state only in `begin`, `show` and `advance`. Every method is collective."""

    def __init__(self, state: State, family: Family) -> None:
        self._state, self._family, self._held = state, family, _PHASE_CONDITIONS[0]
        on = state.system.discretisation
        self._corrector = Corrector(on, state.options, 0.0, SteadySettings().tolerance)
        self._earlier_matrix = on.create_matrix()

    def begin(self, value: float, voice: Voice) -> BranchPoint:
        """Find a steady state from the present state, which has this value."""
        state, family = self._state, self._family
        settle(state, SteadySettings(), voice)
        for self._held in _PHASE_CONDITIONS:
            unknowns = state.unknowns.copy()
            found = self._corrector.correct(state.system, unknowns, self._held)
            if found and distance(unknowns - state.unknowns, unknowns) < _NEAR:
                break
        else:
            unknowns = state.unknowns.copy()
        return self._with_tangent(value, state.system, unknowns, family.high - family.low)

    def show(self, point: BranchPoint) -> None:
        """Make this the simulation's state, in the scales that suit it if its own are badly wrong.

        The steps keep their own speed, which never falls, or they would close in on a pitchfork for ever.
        """
        scales = point.system.scales
        suited = suited_scales(point.system, point.unknowns, scales)
        try:
            # At a bifurcation the speed that is left may be all error, and no scale.
            with suppress(_StepError):
                point = self._in_scales(point, suited) if mismatch(suited, scales) > _BADLY_WRONG else point
        finally:
            self._take(point.system, point.unknowns)

    def _take(self, system: System, unknowns: PETSc.Vec) -> None:
        state = self._state
        state.use(system)
        unknowns.copy(state.unknowns)
        state.revision += 1
        state.show(state.time)

    def follow(self, point: BranchPoint, target: float, shortest_first: float = 0.0) -> Leg:
        """Go along the branch to a value, or as far as it leads."""
        leg, turn, reason = Leg(point), math.nan, ""
        least_density = _THINNEST * point.system.scales.density
        for _ in range(_MOST_STEPS):
            here = leg.point
            if here.value == target:
                return leg
            length = min(here.step, _LONGEST / (here.slope or 1e-300))
            if (turn - here.value) * (target - here.value) > 0:
                length = min(length, _APPROACH * abs(turn - here.value))
            if not length > _SHORTEST * max(abs(here.value), 1e-4 * abs(target - point.value)):
                break
            if here.value == point.value and reason and length < shortest_first:
                break
            left = target - here.value
            value = target if length >= abs(left) else here.value + left / math.ceil(abs(left) / length)
            try:
                there, is_singular = self._step(here, value)
                earlier_turn, turn = turn, _turning_value(here, there)
                motion = there.system.motion(there.unknowns)
                leg.point = self._in_scales(there, there.system.scales.following(motion, least_density))
            except _StepError as error:
                leg.point, reason = here._replace(step=error.factor * abs(value - here.value)), error.reason
                continue
            if is_singular:
                leg.events.append(Event("branch", here.value, value))
            if event := self._at_turning_point(leg, turn, abs(turn - earlier_turn), target):
                leg.events.append(event)
                if not leg.arrived:
                    return leg
                turn = math.nan
        else:
            reason = f"{_MOST_STEPS} steps did not reach the next value. Give values in between"
        if leg.point.value != target:
            leg.events.append(Event("end", leg.point.value, leg.point.value, reason or _ABRUPT))
        return leg

    def advance(self, point: BranchPoint, target: float) -> Leg:
        """As `follow`, but a point may be one of a continuum of states, which the parameter does away with.

        Few of those lie on a branch. From any other, a steady state is sought anew at the target.
        """
        try:
            system = self._family.system(target, point.system.scales)
        except InputError:
            return self.follow(point, target)
        if (point.system.closed & ~system.closed).any():
            reason = "mass is no longer conserved"
        elif Symmetries(point.system).count > Symmetries(system).count:
            reason = "a symmetry is broken"
        else:
            return self.follow(point, target)
        leg = self.follow(point, target, _FIRST_FROM_CONTINUUM * abs(target - point.value))
        if leg.point.value != point.value:
            return leg
        self._family.impose_masses(system, unknowns := point.unknowns.copy(), point.unknowns)
        self._take(system, unknowns)
        try:
            found = self.begin(target, Voice(system.comm.rank, quiet=True))
        except RunError:
            return leg
        return Leg(found, [Event("restart", point.value, target, reason)])

    def _step(self, here: BranchPoint, value: float) -> tuple[BranchPoint, bool]:
        """The point at a value, and whether the Jacobian is singular on the way."""
        step = value - here.value
        there = self._corrected(here, value, here.unknowns + step * here.tangent, max(here.step, abs(step)))
        secant = there.unknowns - here.unknowns
        misses = [secant - step * end.tangent for end in (here, there)]
        allowed = _CORRECTOR_DISTANCE * distance(secant, here.unknowns) + _NEGLIGIBLE
        bend = max(distance(miss, here.unknowns) for miss in misses) / allowed
        error = distance(misses[0] + misses[1], here.unknowns) / 2

        def growth(tolerance: float) -> float:
            """The bend goes as the step, and the error as its cube."""
            excess = max(bend, (error / tolerance) ** (1 / 3), 1e-9)
            factor = float(np.clip(0.8 / excess, 1 / _GROWTH, _GROWTH))
            if not excess <= 1:
                raise _StepError(_ABRUPT, factor)
            return factor

        growth(_ERROR)
        error = max(error, self._defect(here, there))
        factor = growth(_ERROR)
        if is_singular := self._is_singular_between(here, there):
            # Where branches only nearly cross, as a mesh may make them, a long step would hop over the gap.
            growth(_NEGLIGIBLE)
        # A step that was cut short to reach a value says little against a longer one.
        length = max(factor * abs(step), here.step if factor == _GROWTH else 0)
        return there._replace(step=length), is_singular

    def _corrected(self, origin: BranchPoint, value: float, guess: PETSc.Vec, step: float) -> BranchPoint:
        """The steady state near a guess, which is in the origin's scales."""
        try:
            system = self._family.system(value, origin.system.scales)
            self._family.impose_masses(system, guess, origin.unknowns)
            if not self._corrector.correct(system, guess, self._held):
                raise _StepError("no steady state was found just beyond")
            if found := flaw(system, guess, self._corrector.drift):
                # Such a limit is no event of the model's, so it is not worth locating closely.
                is_close = distance(guess - origin.unknowns, guess) < _ERROR
                raise _StepError(f"the state just beyond {found.removesuffix('.')}", 0 if is_close else 0.5)
            return self._with_tangent(value, system, guess, step)
        except InputError as error:
            raise _refused(error) from None

    def _with_tangent(self, value: float, system: System, unknowns: PETSc.Vec, step: float) -> BranchPoint:
        """The corrector must have ended here. dF/dp is a difference toward the middle of the range."""
        family, corrector = self._family, self._corrector
        change = min(_DIFFERENCE * max(abs(value), 0.01 * step), (family.high - family.low) / 2)
        beside = value + math.copysign(change, (family.low + family.high) / 2 - value)
        if beside == value:
            return BranchPoint(value, system, unknowns, unknowns * 0, step)
        other, moved = family.system(beside, system.scales), unknowns.copy()
        family.impose_masses(other, moved, unknowns)
        difference = corrector.residual_of(other, moved) - corrector.residual_of(system, unknowns)
        tangent = (moved - unknowns - corrector.solve_closely(system, difference)) / (beside - value)
        return BranchPoint(value, system, unknowns, tangent, step)

    def _in_scales(self, point: BranchPoint, scales: Scales) -> BranchPoint:
        if (system := point.system.with_scales(scales)) is point.system:
            return point
        unknowns = system.converted(point.unknowns, point.system)
        origin = point._replace(system=system, unknowns=unknowns.copy())
        return self._corrected(origin, point.value, unknowns, point.step)

    def _defect(self, here: BranchPoint, there: BranchPoint) -> float:
        """How far the cubic between two points is from steady, as Newton's update measures it."""
        family, step, secant = self._family, there.value - here.value, there.unknowns - here.unknowns
        count, largest = math.ceil(_SAMPLES * abs(step) / (family.high - family.low)), 0.0
        # Off the middle, where a symmetric loop's unstable state lies.
        for share in ((np.arange(count) + 0.382) / count).tolist():
            bulge = (1 - share) * (step * here.tangent - secant) - share * (step * there.tangent - secant)
            between = here.unknowns + share * secant + share * (1 - share) * bulge
            try:
                system = family.system(here.value + share * step, here.system.scales)
            except InputError as error:
                raise _refused(error) from None
            family.impose_masses(system, guess := between.copy(), here.unknowns)
            update, _ = self._corrector.solve(self._corrector.residual_of(system, guess))
            largest = max(largest, distance(guess - update - between, between))
        return largest

    def _is_singular_between(self, here: BranchPoint, there: BranchPoint) -> bool:
        corrector, earlier = self._corrector, self._earlier_matrix
        corrector.matrix_of(here.system, here.unknowns, earlier)
        return has_eigenvalue_above_one(
            there.system,
            lambda vector: corrector.solve(corrector.jacobian.matrix * vector - earlier * vector)[0],
        )

    def _at_turning_point(self, leg: Leg, turn: float, doubt: float, target: float) -> Event | None:
        """A fold, or a merge that moves the leg to the other branch, if one lies just ahead."""
        here = leg.point
        ahead = turn - here.value
        gap, beyond = 2 * abs(ahead) * here.slope, (target - turn) * math.copysign(1, ahead)
        if not (doubt < _AGREEMENT * abs(ahead) and gap < _NEAR and beyond >= -doubt - 1e-3 * abs(ahead)):
            return None
        # Not at the turning point itself, where the tangent is undefined.
        try:
            vertex = here.unknowns + 2 * ahead * here.tangent
            other = self._corrected(here, turn + ahead, vertex.copy(), abs(ahead))
            if distance(other.unknowns - vertex, vertex) < gap / 2 and other.slope < here.slope / 2:
                if beyond < abs(ahead):
                    guess = other.unknowns + (target - other.value) * other.tangent
                    other = self._corrected(other, target, guess, abs(ahead))
                leg.point = other._replace(step=abs(target - turn) + abs(ahead))
                return Event("merge", turn, turn)
        except _StepError:
            pass
        return Event("fold", turn, turn) if gap < _AT_FOLD else None


def _turning_value(before: BranchPoint, after: BranchPoint) -> float:
    """Where |t|^-2 extrapolates to zero. NaN if it is not falling."""
    if not 0 < before.slope < after.slope:
        return math.nan
    return after.value + (after.value - before.value) / ((after.slope / before.slope) ** 2 - 1)
