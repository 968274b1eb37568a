"""Following a branch from one listed value to the next. It stops at a fold, since no state lies beyond."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from ..runtime.voice import Voice
from ..solvers.symmetries import Symmetries
from ..support.errors import InputError, RunError
from .arclength import FadedError, Stepping
from .curve import BranchPoint, Curve, StepError
from .special_points import switch

MOST_STEPS = 400
# Of the way to the next value: the shortest step that is tried away from a continuum of steady states.
_FIRST_FROM_CONTINUUM = 0.01


class Event(NamedTuple):
    """Something met between the values `first` and `last`, which are the same if it was located.

    "branch": the Jacobian is singular, and the branch goes on. "fold": it turns back. "hopf": an oscillation
    starts or stops growing. "end": it is lost. "merge": it ends on another, which is followed. "restart": it
    is lost, and another is found. "fade": a travelling pattern vanishes.
    """

    kind: Literal["branch", "fold", "hopf", "merge", "restart", "fade", "end"]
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
        return not self.events or self.events[-1].kind not in ("fold", "fade", "end")

    def ending(self, event: Event) -> "Leg":
        return Leg(self.point, [*self.events, event])


def follow(curve: Curve, point: BranchPoint, target: float, shortest_first: float = 0.0) -> Leg:
    """Go along the branch to a value, or as far as it leads. Collective."""
    leg, sign = Leg(point), math.copysign(1, target - point.value)
    steps = Stepping(curve, point, (-math.inf, target) if sign > 0 else (target, math.inf))
    for count in range(MOST_STEPS):
        if (here := leg.point.heading(sign)).value == target:
            return leg
        try:
            _, passed, leg.point = steps.stride(here, shortest_first * (not count))
            for special in passed:
                if not special.turns:
                    leg.events.append(Event("branch", *special.between))
                    continue
                leg.point = here
                if special.kind == "fold":
                    return leg.ending(Event("fold", *special.between))
                leg.point = _on_other_branch(curve, special.point, target, sign)
                leg.events.append(Event("merge", *special.between))
                break
        except FadedError as faded:
            return leg.ending(Event("fade", faded.value, faded.value))
        except StepError as error:
            return leg.ending(Event("end", here.value, here.value, error.reason))
    reason = f"{MOST_STEPS} steps did not reach the next value. Give values in between"
    return leg.ending(Event("end", leg.point.value, leg.point.value, reason))


def advance(curve: Curve, point: BranchPoint, target: float) -> Leg:
    """As `follow`, but a point may be one of a continuum of states, which the parameter does away with.

    Few of those lie on a branch. From any other, a steady state is sought anew at the target.
    """
    if not (reason := continuum_lost(curve, point, target)):
        return follow(curve, point, target)
    leg = follow(curve, point, target, _FIRST_FROM_CONTINUUM * abs(target - point.value))
    if leg.point.value != point.value:
        return leg
    guess = replace(1 * point.solution, value=target)
    curve.take(curve.equations(point, target).system_at(guess), guess)
    try:
        found = curve.begin(target, Voice(point.system.comm.rank, quiet=True))
    except (RunError, InputError):
        return leg
    return Leg(found, [Event("restart", point.value, target, reason)])


def continuum_lost(curve: Curve, point: BranchPoint, target: float) -> str | None:
    """Why the states that are like this one need not go on to a value, if there is a reason."""
    try:
        system = curve.family.system(target, point.system.scales)
    except InputError:
        return None
    if (point.system.closed & ~system.closed).any():
        return "mass is no longer conserved"
    return "a symmetry is broken" if Symmetries(point.system).count > Symmetries(system).count else None


def _on_other_branch(curve: Curve, tip: BranchPoint, target: float, sign: float) -> BranchPoint:
    """Beyond the tip of a pitchfork, and no farther than the target."""
    # The model may be refused beyond the target, and then the near side shows the way.
    ahead = 1 if sign * tip.tangent.value > 0 else -1
    for side in (ahead, -ahead):
        with suppress(StepError):
            other = switch(curve, tip, side)
            if side == ahead and sign * (target - other.value) > 0:
                return other
            share = min(abs(target - tip.value) / abs(other.value - tip.value), 1) * side * ahead
            guess = tip.solution + share * (other.solution - tip.solution)
            found = curve.corrected(other, replace(guess, value=target) if abs(share) < 1 else guess, None)
            # At the tip itself the tangent is undefined.
            return found._replace(tangent=other.tangent)
    raise StepError("it ends on another, which could not be followed")
