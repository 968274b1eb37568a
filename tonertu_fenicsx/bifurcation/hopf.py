"""Hopf points: where an oscillating mode's growth rate passes zero, whether or not other modes grow.

A mode that grows at only one end of an arc is tracked along it by shift-and-invert Arnoldi steps, and Brent's
method finds the zero. That takes a small part of the work of a whole spectrum.
"""

from contextlib import suppress

import numpy as np

from ..solvers.arnoldi import arnoldi
from ..solvers.eigen import Eigenpair, Linearisation, Resolvent, share_within
from ..support.errors import RunError
from .curve import Arc, BranchPoint, Curve, StepError
from .special_points import SpecialPoint
from .spectrum import GrowingMode, Spectrum, just_filled

# A mode with more than this share among those that grow at the other end is one of them.
_SAME_MODE = 0.9
_ARNOLDI_STEPS, _MOST_SHIFTS, _CONVERGED = 16, 3, 1e-6
# Of its change over the arc: a growth rate that is zero, and one that shows a jump.
_ZERO, _JUMP = 1e-4, 0.02
# Of the frequency and of the range: Hopf points that differ by less are one, which the mesh has split.
_SAME_POINT = 1e-3
_MOST_EVALUATIONS, _MOST_MODES = 12, 12
# Per crossing time: a frequency that is none, and one that the mesh could give to a symmetry's mode.
_LEAST_FREQUENCY, _SLOW = 1e-4, 0.1


def hopf_points(curve: Curve, arc: Arc, before: Spectrum, after: Spectrum) -> list[SpecialPoint]:
    """From the spectra at an arc's ends. Collective."""
    comm, found = arc.start.system.comm, list[SpecialPoint]()
    modes = [spectrum.growing_modes(arc.start.system) for spectrum in (before, after)]
    for side in (0, 1):
        own = [mode for mode in modes[side] if mode.pair.value.imag]
        others = [mode.pair.vector for mode in modes[1 - side]]
        shared = [share_within(mode.pair.vector, others, 1.0, comm) for mode in own]
        # Modes may be nearly parallel, so their count has the last word.
        least = len(own) - sum(bool(mode.pair.value.imag) for mode in modes[1 - side])
        count = min(max(least, sum(share < _SAME_MODE for share in shared)), _MOST_MODES)
        for index in np.argsort(shared, kind="stable")[:count]:
            with suppress(StepError, RunError):
                point = _crossing(curve, arc, side, own[index])
                if point and not any(_are_one(point, other, curve.metric.span) for other in found):
                    found.append(point)
    return found


def _crossing(curve: Curve, arc: Arc, side: int, mode: GrowingMode) -> SpecialPoint | None:
    from scipy.optimize import brentq

    points: dict[float, BranchPoint] = {0: arc.start, 1: arc.end}
    pairs: dict[float, Eigenpair] = {side: mode.pair}

    def growth(share: float, zero: float = 0.0) -> float:
        if share not in pairs:
            points[share] = points.get(share) or curve.on(arc, share)
            known = sorted(pairs)
            shift = complex(np.interp(share, known, [pairs[each].value for each in known]))
            vector = pairs[min(known, key=lambda each: abs(each - share))].vector
            pairs[share] = _tracked(curve, points[share], Eigenpair(shift, vector))
        rate = pairs[share].value.real
        return rate if abs(rate) > zero else 0.0

    if not growth(1 - side) <= 0:
        return None
    change = abs(growth(1) - growth(0))
    share = brentq(growth, 0, 1, (_ZERO * change,), maxiter=_MOST_EVALUATIONS, disp=False)
    point, ends, doubt = points[share], [pairs[share]], mode.noise / change
    if abs(growth(share)) > _JUMP * change:
        # Where upwinding switches, one mode's growth rate may jump past zero.
        beyond = min(
            (each for each in pairs if growth(each) * growth(share) < 0), key=lambda each: abs(each - share)
        )
        ends, doubt = [*ends, pairs[beyond]], doubt + abs(beyond - share)
        if share_within(ends[0].vector, [ends[1].vector], 1.0, point.system.comm) < _SAME_MODE:
            return None
    if (frequency := min(abs(end.value.imag) for end in ends)) < _LEAST_FREQUENCY:
        return None
    if frequency < _SLOW and _follows_symmetry(curve, point, ends[0].vector):
        return None
    error = doubt * arc.length * abs(point.tangent.value)
    frequency /= point.system.scales.crossing_time
    return SpecialPoint("hopf", point, (point.value, point.value), frequency=frequency, error=error)


def _follows_symmetry(curve: Curve, point: BranchPoint, vector: np.ndarray) -> bool:
    """At a fold, the mesh couples the neutral mode to that of a symmetry, and the two seem to oscillate."""
    curve.factorise(point)
    corrector = curve.corrector
    changes = corrector.symmetries.directions(point.solution.unknowns, corrector.jacobian.mass).changes
    return share_within(vector, [each.array_r for each in changes], 1.0, point.system.comm) > _SAME_MODE


def _tracked(curve: Curve, point: BranchPoint, guess: Eigenpair) -> Eigenpair:
    """The mode that has the largest part in a guess."""
    comm = point.system.comm
    problem = Linearisation(
        point.system, just_filled(point.system, point.solution.at(0.0)), curve.state.options
    )
    for _ in range(_MOST_SHIFTS):
        shift = complex(guess.value.real, max(abs(guess.value.imag), _LEAST_FREQUENCY))
        with Resolvent(problem, shift) as resolvent:
            values, errors, mixtures, basis = arnoldi(
                lambda vector: (
                    np.array([1, 1j]) @ resolvent(np.append(vector.real, vector.imag)).reshape(2, -1)
                ),
                guess.vector * problem.is_free,
                lambda one, other: comm.allreduce(np.vdot(one, other)),
                _ARNOLDI_STEPS,
            )
        if not len(values):
            break
        chosen = np.abs(np.linalg.pinv(mixtures)[:, 0]).argmax()
        value, error, mixture = comm.bcast((values[chosen], errors[chosen], mixtures[:, chosen]))
        guess = Eigenpair(shift + 1 / value, mixture @ basis)
        if error < _CONVERGED * abs(value):
            return guess
    raise StepError("a mode was lost")


def _are_one(one: SpecialPoint, other: SpecialPoint, span: float) -> bool:
    return (
        abs(one.point.value - other.point.value) < _SAME_POINT * span
        and abs(one.frequency - other.frequency) < _SAME_POINT * one.frequency
    )
