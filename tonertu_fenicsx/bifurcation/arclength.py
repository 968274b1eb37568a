"""Pseudo-arclength continuation (Keller, in Applications of Bifurcation Theory, 1977).

A step h from the solution z_0 = (x_0, p_0) is predicted along the unit tangent t_0, and corrected in the
plane t_0.(z - z_0) = h. So the parameter may turn back. A step to a bound is corrected at that value.

A step is kept only if both of its ends show that one smooth branch joins them, and is otherwise shortened:

- Newton's method contracts, and the tangent turns little;
- the trapezoidal rule's error |z_1 - z_0 - h (t_0 + t_1) / 2| is small. A jump shows in it at full size;
- that error in p alone is small beside p's own slope, so no pair of folds hides in the step;
- the cubic with those ends and tangents stays near steady states in between.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..solvers.extended import distance
from ..support.errors import InputError
from .curve import ERROR, NEAR, Arc, BranchPoint, Curve, StepError
from .special_points import ROUND_OFF, SpecialPoint, locate
from .travelling import travels

# Distances: the longest prediction, one too small to tell from the solver's own, and the shortest step.
_LONGEST, _NEGLIGIBLE, _SHORTEST = 1.0, 1e-5, 1e-8
# In radians: how far the tangent may turn in a step, and in a negligible one, as at a corner of a formula.
_TURN, _CORNER = 0.35, 1.4
_SLOPE_ERROR = 0.2
# A step is at most this many times the last, and at least the last over it.
_GROWTH = 4
# The cubic is checked at about this many values over the whole range, and at one in every step.
_SAMPLES = 32
# Of the range: a turn that passes a bound by less than this only touches it.
_TOUCH = 1e-8
# Scales follow a thinning flock down to this share of where it set out.
_THINNEST = 1e-8
# A step takes about this share of a travelling pattern's contrast at most.
_FADING = 0.35
# It is faint below this share of its boldest, or below the second in any case.
_FAINT, _ALWAYS_FAINT = 0.1, 5e-3
# Of the range: how near a faint pattern comes to where it vanishes.
_LAST_GAP = 1e-3
_MOST_TRIES = 100
_ABRUPT = "the state changes abruptly there"


class Stride(NamedTuple):
    """A step that was kept: its `arc`, what it `passed`, and its end in the scales that suit that."""

    arc: Arc
    passed: list[SpecialPoint]
    end: BranchPoint


class FadedError(Exception):
    """A travelling pattern vanishes at a `value` just ahead, where its frame is undefined.

    The value is extrapolated: it goes as the square of the pattern's contrast, as at any Hopf point.
    """

    def __init__(self, value: float) -> None:
        self.value = value


def _rounded(length: float) -> float:
    """Down to one of four lengths in each doubling, so that round-off does not move the points."""
    return 0.1 * 2 ** (math.floor(4 * math.log2(length / 0.1) + 1e-3) / 4)


class Stepping:
    """Steps from a first point, within bounds on the parameter. Every method is collective."""

    def __init__(
        self, curve: Curve, first: BranchPoint, bounds: tuple[float, float], longest: float = math.inf
    ) -> None:
        self._curve, self._metric, self._bounds, self._longest = curve, curve.metric, bounds, longest
        self._least_density = _THINNEST * first.system.scales.density

    def stride(self, here: BranchPoint, shortest: float = 0.0) -> Stride:
        """The next step, of over `shortest` in the parameter. Else a `StepError` or `FadedError`."""
        metric, tangent, reason = self._metric, here.tangent, _ABRUPT
        # Scales give way only to a flock that has far outgrown them.
        size = max(1, metric.length(replace(here.solution, value=0.0)))
        length = min(here.step, size * self._longest, _LONGEST / metric.distance(tangent, here.solution))
        way, contrast = self._way_to_uniformity(here)
        length, fades_at = min(length, _FADING * way), here.value + way * tangent.value / 2
        here = here._replace(boldest=max(here.boldest, contrast))
        is_faint = contrast < max(_FAINT * here.boldest, _ALWAYS_FAINT)
        if not (is_faint and math.isfinite(way) and self._bounds[0] <= fades_at <= self._bounds[1]):
            fades_at = math.nan
        elif abs(fades_at - here.value) < _LAST_GAP * metric.span:
            raise FadedError(fades_at)
        for _ in range(_MOST_TRIES):
            try:
                found = self._attempt(here, length := _rounded(length))
            except StepError as error:
                length, reason = error.factor * min(length, self._way_to_bound(here)), error.reason
            else:
                # The mesh disturbs so faint a pattern enough to turn its branch back.
                if found.arc.turns and not math.isnan(fades_at):
                    break
                return found
            moves = length * distance(tangent.unknowns, here.solution.unknowns) > 100 * _SHORTEST
            rise = length * abs(tangent.value)
            if rise < shortest or not (moves or rise > _SHORTEST * max(abs(here.value), 1e-4 * here.reach)):
                break
        raise StepError(reason) if math.isnan(fades_at) else FadedError(fades_at)

    def _way_to_uniformity(self, here: BranchPoint) -> tuple[float, float]:
        """The arclength over which a travelling pattern's contrast would vanish, and that contrast."""
        if not travels(here.system, here.solution.at(0.0)):
            return math.inf, 0.0
        self._curve.factorise(here)
        corrector = self._curve.corrector
        now, ahead = (
            corrector.symmetries.directions(each.unknowns, corrector.jacobian.mass).contrasts
            for each in (here.solution, here.solution + _NEGLIGIBLE * here.tangent)
        )
        if not len(now) or len(ahead) != len(now) or not ahead.min() < now.min():
            return math.inf, float(min(now, default=0))
        return _NEGLIGIBLE * now.min() / (now.min() - ahead.min()), now.min()

    def _way_to_bound(self, here: BranchPoint) -> float:
        slope = here.tangent.value
        return (self._bounds[slope > 0] - here.value) / slope if slope else math.inf

    def _attempt(self, here: BranchPoint, length: float) -> Stride:
        curve, tangent, way = self._curve, here.tangent, self._way_to_bound(here)
        if length < 0.9 * way:
            return self._checked(here, curve.corrected(here, here.solution + length * tangent, tangent))
        try:
            guess = replace(here.solution + way * tangent, value=self._bounds[tangent.value > 0])
            return self._checked(here, curve.corrected(here, guess, None))
        except StepError as error:
            # The branch may turn just at the bound, and steps that stop short of that would never get there.
            try:
                guess = here.solution + min(length, 3 * way) * tangent
                return self._checked(here, curve.corrected(here, guess, tangent))
            except StepError:
                raise error from None

    def _checked(self, here: BranchPoint, there: BranchPoint) -> Stride:
        curve, metric, arc = self._curve, self._metric, Arc(here, there, self._metric)
        low, high = self._bounds
        if not (low <= there.value <= high and arc.length > 0):
            raise StepError(_ABRUPT, 0.5)
        excess = self._bend(arc)
        error = metric.distance(arc.secant - 0.5 * (arc.rises[0] + arc.rises[1]), here.solution)
        # When spots become stripes, a phase condition lapses, and the solution moves by the mesh's error.
        lapses = curve.corrector.widths != {here.holds} and not len(here.solution.frame) and not arc.turns
        if lapses and error < NEAR and arc.cosine > math.cos(_TURN):
            return Stride(arc, [], there._replace(step=arc.length))

        def growth(tolerance: float) -> float:
            """The bend goes as the step, and the error as its cube."""
            worst = max(excess, (error / tolerance) ** (1 / 3), 1e-9)
            factor = float(np.clip(0.8 / worst, 1 / _GROWTH, _GROWTH))
            if not worst <= 1:
                raise StepError(_ABRUPT, factor)
            return factor

        growth(ERROR)
        error = max(error, self._defect(arc))
        factor = growth(ERROR)
        if shares := curve.pencil(arc).singular_shares():
            # Where branches only nearly cross, as a mesh may make them, a long step would hop over the gap.
            growth(_NEGLIGIBLE)
        passed, touch = locate(curve, arc, shares), _TOUCH * metric.span
        if not all(low - touch <= each.point.value <= high + touch for each in passed):
            raise StepError(_ABRUPT, 0.5)
        # A step that was cut short to reach a bound says little against a longer one.
        there = there._replace(step=max(factor * arc.length, here.step if factor == _GROWTH else 0))
        motion = there.system.motion(there.solution.unknowns)
        return Stride(
            arc, passed, curve.in_scales(there, there.system.scales.following(motion, self._least_density))
        )

    def _bend(self, arc: Arc) -> float:
        """How many times too long a step is for the turn of its tangent, and for the parameter's slope."""
        origin = arc.start.solution
        is_negligible = self._metric.distance(arc.secant, origin) < _NEGLIGIBLE
        turn = math.acos(min(arc.cosine, 1)) / (_CORNER if is_negligible else _TURN)
        first, last = (rise.value for rise in arc.rises)
        slope = abs(first - last) / 2 if arc.turns else min(abs(first), abs(last))
        allowed = _SLOPE_ERROR * slope + ROUND_OFF * abs(origin.value) + 1e-300
        dip = math.sqrt(abs(arc.secant.value - (first + last) / 2) / allowed)
        # A loop that changes the state by less than the error may go unseen.
        return max(turn, min(dip, distance(arc.secant.unknowns, origin.unknowns) / ERROR))

    def _defect(self, arc: Arc) -> float:
        """How far the cubic is from steady, as Newton's update measures it."""
        curve, start, largest = self._curve, arc.start, 0.0
        count = math.ceil(_SAMPLES * abs(arc.secant.value) / self._metric.span) or 1
        # Off the middle, where a symmetric loop's unstable state lies.
        for share in ((np.arange(count) + 0.382) / count).tolist():
            guess = 1 * (between := arc.at(share))
            try:
                residual = curve.corrector.residual_of(curve.equations(start, guess.value), guess)
            except InputError as error:
                raise StepError.refusing(error) from None
            update, _ = curve.corrector.solve(residual, start.tangent)
            largest = max(largest, self._metric.distance(guess - update - between, between))
        return largest
