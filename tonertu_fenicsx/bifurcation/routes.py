"""The two ways along a branch: through listed values, or over a range in steps of its own choosing."""

import math

from ..solvers.symmetries import Symmetries
from .arclength import FadedError, Stepping, Stride
from .crossings import Sample, find_crossing
from .curve import BranchPoint, StepError
from .hopf import hopf_points
from .listed_values import MOST_STEPS, Event, advance, continuum_lost
from .logbook import Logbook
from .special_points import SpecialPoint, switch
from .spectrum import Spectrum

# Arclengths, where the range and the typical state each count as one: the first step, and the longest.
_FIRST, _LONGEST = 0.05, 0.1
# Of the range: how far from a continuum of states the branch is taken up.
_OFF_CONTINUUM = 0.01
# A branch that comes this near to the point where it began is a closed loop.
_CLOSED = 0.01
# Of their value and of the range: on a symmetric surface, branch points that differ by less are one.
_SPLIT = 2.5e-3
_NEW_BRANCH = ("merge", "restart")


def visit_values(log: Logbook) -> None:
    """A row for each of the family's values that has none yet."""
    curve, progress, values = log.curve, log.progress, log.curve.family.values

    def sample_at(point: BranchPoint) -> Sample:
        return Sample.of(point, log.spectrum(point))

    point = progress.points.get("last") or curve.begin(values[0], log.voice)
    decided = sample_at(progress.points["decided"]) if "decided" in progress.points else None
    for value in values[len(progress.rows) :]:
        leg = advance(curve, point, value)
        log.latest = point = leg.point
        progress.events += leg.events
        progress.branch += sum(event.kind in _NEW_BRANCH for event in leg.events)
        if not leg.arrived:
            break
        spectrum = log.spectrum(point) if log.judges else None
        if spectrum is not None and spectrum.verdict != "undecided":
            sample = Sample.of(point, spectrum)
            if decided and decided.verdict != sample.verdict:
                progress.changes.append(find_crossing(curve, decided, sample, sample_at))
            decided = sample
        log.add(point, spectrum)
        log.commit(last=point, decided=decided.point if decided else None)
    log.commit(last=None, decided=None)


def trace_range(log: Logbook) -> None:
    """The branch until it leaves the range, and then any other that was asked for."""
    progress, spectrum = log.progress, None
    if not progress.rows:
        spectrum = _begin(log)
    while "last" in progress.points or progress.sides:
        if "last" in progress.points:
            _follow(log, spectrum)
            spectrum = None
        else:
            spectrum = _switch(log)
    log.commit(origin=None)


def _begin(log: Logbook) -> Spectrum | None:
    """This and `_switch` give the spectrum of the point that they leave to be followed."""
    curve, (first, last) = log.curve, log.curve.family.values
    point = curve.begin(first, log.voice)
    spectrum = _add(log, point)
    if continuum_lost(curve, point, last):
        leg = advance(curve, point, first + _OFF_CONTINUUM * (last - first))
        log.progress.events += leg.events
        if not leg.arrived:
            log.commit()
            return None
        log.progress.branch += sum(event.kind in _NEW_BRANCH for event in leg.events)
        spectrum = _add(log, point := leg.point)
    log.commit(last=point.heading(last - first)._replace(step=_FIRST))
    return spectrum


def _switch(log: Logbook) -> Spectrum | None:
    curve, progress, origin = log.curve, log.progress, log.progress.points["origin"]
    try:
        point = switch(curve, origin, progress.sides.pop(0))
    except StepError as error:
        progress.events.append(Event("end", origin.value, origin.value, error.reason))
        progress.sides.clear()
        return None
    if not curve.family.low < point.value < curve.family.high:
        return None
    progress.branch += 1
    _add(log, origin, "branch")
    spectrum = _add(log, point)
    log.commit(last=point)
    return spectrum


def _follow(log: Logbook, spectrum: Spectrum | None) -> None:
    curve, progress, here = log.curve, log.progress, log.progress.points["last"]
    bounds = curve.family.low, curve.family.high
    steps = Stepping(curve, here, bounds, _LONGEST)
    if log.judges and spectrum is None:
        spectrum = log.spectrum(here)
    try:
        for _ in range(MOST_STEPS):
            stride = steps.stride(here)
            before, spectrum = spectrum, log.spectrum(stride.end) if log.judges else None
            if _add_special_points(log, stride, before, spectrum):
                break
            log.add(here := stride.end, spectrum, event="")
            if here.value in bounds:
                break
            log.commit(last=here)
        else:
            raise StepError(f"{MOST_STEPS} steps did not lead out of the range, so it may grow without bound")
    except FadedError as faded:
        progress.events.append(Event("fade", faded.value, faded.value))
        _list(log, "branch", faded.value, error=abs(faded.value - here.value))
    except StepError as error:
        progress.events.append(Event("end", here.value, here.value, error.reason))
    log.commit(last=None)


def _add_special_points(
    log: Logbook, stride: Stride, before: Spectrum | None, after: Spectrum | None
) -> bool:
    """Says whether the branch has closed on itself."""
    curve, progress, (arc, passed, _) = log.curve, log.progress, stride
    if before is not None and after is not None:
        passed = passed + hopf_points(curve, arc, before, after)
    is_unstable = all(end is not None and end.verdict == "unstable" for end in (before, after))

    def way_to(special: SpecialPoint) -> float:
        return curve.metric.inner(arc.start.tangent, special.point.solution - arc.start.solution)

    for special in sorted(passed, key=way_to):
        kind, point = special.kind, special.point
        if kind == "branch" and not special.turns and _repeats(log, point):
            continue
        _add(log, point, kind, is_unstable)
        progress.events.append(Event(kind, point.value, point.value))
        _list(log, kind, point.value, special.frequency, special.error)
        if kind != "branch":
            continue
        if origin := progress.points.get("origin"):
            if progress.rows[-1]["branch"] > progress.rows[0]["branch"] and _is_near(log, point, origin):
                progress.sides.clear()
                return True
        elif sum(row["kind"] == kind for row in progress.special) == progress.request["switch"]:
            progress.points["origin"], progress.sides = point, [1, -1]
    return False


def _add(log: Logbook, point: BranchPoint, event: str = "", is_unstable: bool = False) -> Spectrum | None:
    """At a special point one growth rate is zero, so it is at best undecided."""
    spectrum = log.spectrum(point) if log.judges else None
    doubt = {"verdict": "undecided"} if spectrum is not None and event and not is_unstable else {}
    log.add(point, spectrum, event=event, **doubt)
    return spectrum


def _list(log: Logbook, kind: str, value: float, frequency: float = 0.0, error: float = math.nan) -> None:
    row = {"kind": kind, "value": value, "frequency": frequency, "error": error}
    log.progress.special.append(row | {"row": len(log.progress.rows) - 1})


def _repeats(log: Logbook, point: BranchPoint) -> bool:
    """Whether this is the last branch point again, which the mesh has split. That one's error grows by it."""
    progress = log.progress
    if not progress.special or (last := progress.special[-1])["kind"] != "branch":
        return False
    gap, since = abs(point.value - last["value"]), progress.rows[last["row"] :]
    parameter, most = log.curve.family.label, _SPLIT * min(abs(point.value), log.curve.metric.span)
    if gap > most or any(
        row["branch"] != progress.branch or abs(row[parameter] - point.value) > most for row in since
    ):
        return False
    if not Symmetries(point.system).count:
        return False
    last["error"] = gap
    return True


def _is_near(log: Logbook, point: BranchPoint, origin: BranchPoint) -> bool:
    gap = origin.system.converted(point.solution.unknowns, point.system) - origin.solution.unknowns
    return (
        math.hypot(gap.norm() / math.sqrt(gap.size), (point.value - origin.value) / log.curve.metric.span)
        < _CLOSED
    )
