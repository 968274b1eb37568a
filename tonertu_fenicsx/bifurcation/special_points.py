"""Locating folds and branch points on an arc, and stepping from a branch point onto the other branch.

A fold is a zero of dp/ds. A branch point is where the extended Jacobian is singular; if the parameter turns
there too, it is the tip of a pitchfork. The other branch is sought in a plane that is parallel to the old
one's tangent (Keller, in Applications of Bifurcation Theory, 1977, method III).
"""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..solvers.extended import Extended, distance
from ..support.errors import InputError
from .curve import ERROR, Arc, BranchPoint, Curve, StepError

# A bracket is tight once it spans this share of the parameter. Each narrowing keeps this much on either side.
_TIGHT, _MARGIN, _MOST_NARROWINGS = 1e-3, 0.03, 8
# dp/ds falls by this factor on the way to a fold, so the value's error falls by its square.
_FLAT, _MOST_FOLD_STEPS = 1e-4, 6
# Of the parameter: a slope that is only round-off, as along a continuum of states at one value.
ROUND_OFF = 1e-9
_FIRST_STEPS = (0.05, 0.012, 0.003)
# Newton's steps toward another branch end with an update of this size.
_MOST_NEWTON_STEPS, _NEAR = 20, 1e-4


class SpecialPoint(NamedTuple):
    """It lies `between` two values. At a branch point, the `point`'s tangent leads off the branch.

    A Hopf point has a `frequency`, and the `error` in its value that the noise of its growth rate allows.
    """

    kind: Literal["fold", "branch", "hopf"]
    point: BranchPoint
    between: tuple[float, float]
    turns: bool = False
    frequency: float = 0.0
    error: float = math.nan


def locate(curve: Curve, arc: Arc, shares: list[float], depth: int = 0) -> list[SpecialPoint]:
    """Those on an arc, in order. `shares` are the estimates of its pencil."""
    if not shares:
        slope = max(abs(end.tangent.value) for end in (arc.start, arc.end))
        return [_fold(curve, arc)] if arc.turns and slope > ROUND_OFF * abs(arc.start.value) else []
    span = curve.metric.span
    size = max(
        distance(arc.secant.unknowns, arc.start.solution.unknowns) / ERROR,
        max(abs(each.value) for each in arc.rises)
        / (_TIGHT * float(np.clip(abs(arc.start.value), _TIGHT * span, span))),
    )
    if size > 1 and depth < _MOST_NARROWINGS:
        margin = max(_MARGIN, 0.3 / size)
        with suppress(StepError):
            cuts = [cut for cut in (shares[0] - margin, shares[0] + margin) if 1e-3 < cut < 1 - 1e-3]
            pieces, start = [], arc.start
            for cut in [*cuts, None]:
                piece = Arc(start, curve.on(arc, cut) if cut else arc.end, curve.metric)
                pieces.append((piece, curve.pencil(piece).singular_shares()))
                start = piece.end
            return [found for piece, its in pieces for found in locate(curve, piece, its, depth + 1)]
    point = curve.interpolated(arc, arc.turning_share if arc.turns else float(np.mean(shares)))
    ends = (point.value,) * 2 if arc.turns else (arc.start.value, arc.end.value)
    return [SpecialPoint("branch", point._replace(tangent=curve.pencil(arc).null_vector()), ends, arc.turns)]


def switch(curve: Curve, origin: BranchPoint, sign: int) -> BranchPoint:
    """A point on the other branch through a branch point, to one side or the other."""
    origin, inner = origin._replace(tangent=sign * origin.tangent), curve.metric.inner
    for length in _FIRST_STEPS:
        with suppress(StepError):
            guess = _approached(curve, origin, origin.solution + length * origin.tangent)
            found = curve.corrected(origin, guess, origin.tangent)
            secant = curve.metric.unit(found.solution - origin.solution)
            # The old branch leaves its tangent as a parabola, for which this ratio is two.
            if 0.7 < inner(found.tangent, origin.tangent) / inner(secant, origin.tangent) < 1.4:
                return found._replace(step=length)
    raise StepError("no other branch was found there")


def _approached(curve: Curve, origin: BranchPoint, guess: Extended) -> Extended:
    """By plain Newton steps, since at a repeated mode the guess may be too poor for updates that contract."""
    corrector = curve.corrector
    for _ in range(_MOST_NEWTON_STEPS):
        try:
            curve.linearise(origin, guess)
        except InputError as error:
            raise StepError.refusing(error) from None
        residual = corrector.residual_of(curve.equations(origin, guess.value), guess)
        update = corrector.solve(residual, origin.tangent)[0]
        if not (size := curve.metric.distance(update, guess)) < 1:
            break
        guess = guess - update
        if size < _NEAR:
            return guess
    raise StepError("Newton's method did not converge")


def _fold(curve: Curve, arc: Arc) -> SpecialPoint:
    slope = max(abs(end.tangent.value) for end in (arc.start, arc.end))
    for _ in range(_MOST_FOLD_STEPS):
        try:
            point = curve.on(arc, arc.turning_share)
        except StepError:
            point = curve.interpolated(arc, arc.turning_share)
            break
        if not abs(point.tangent.value) > _FLAT * slope:
            break
        halves = (Arc(*ends, curve.metric) for ends in pairwise((arc.start, point, arc.end)))
        arc = next(half for half in halves if half.turns)
    return SpecialPoint("fold", point, (point.value, point.value), turns=True)
