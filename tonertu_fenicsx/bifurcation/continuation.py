"""Following a steady state or a travelling pattern as a parameter changes."""

import os
from pathlib import Path
from typing import Any

from ..analysis.sources import Source, source_of, source_of_states
from ..inputs.settings import ContinuationSettings, SearchSettings
from ..physics.model import unit_of
from ..results.continuation_file import CONTINUATION
from ..results.folder import BRANCH, EVENT_COLUMNS, EVENTS
from ..results.motion import MOTION, motion_table
from ..results.table import Table
from ..runtime.voice import Voice
from ..simulation.provenance import scales_record
from ..simulation.simulation import Simulation, state_of
from ..simulation.state import State
from ..support.errors import InputError
from ..support.units import with_unit
from ..support.wording import either, option
from .branch import Branch, changes_of_stability
from .curve import Curve
from .family import Family
from .logbook import Logbook
from .progress import Progress, fingerprint, unfinished
from .routes import trace_range, visit_values
from .steady import recording


def continuation(
    simulation: Simulation,
    parameter: str,
    values: Any = None,
    output: str | os.PathLike[str] | None = None,
    *,
    span: tuple[float, float] | None = None,
    switch: int | None = None,
    travelling: bool = False,
    stability: bool = True,
    up_to: float | None = None,
    count: int = 12,
    overwrite: bool = False,
    quiet: bool = False,
) -> Branch:
    """Follow a steady state as a parameter changes, and find where its stability does.

    If it was stopped, the same call with the same `output` goes on from the last point.

    Args:
        simulation: its present state is the first guess. It is left at the last state reached.
        parameter: the name of one of the model's, such as "D".
        values: those to visit, in order and in the parameter's own unit. The branch then stops at a fold.
        output: a folder for the states, as a run with a frame for each point, and for the tables.
        span: the first and the last value, in place of `values`. The branch is followed round folds until it
            leaves this range, and its folds, Hopf points and branch points are located.
        switch: with a `span`, also follow the other branch through this branch point, counted from 1.
        travelling: follow a pattern that is steady in a moving or turning frame.
        stability: whether to find the eigenvalues at each point.
        up_to: as for `stability`.
        count: how many eigenvalues to find at a time.
        overwrite: replace the files of an earlier run in that folder.
        quiet: print nothing but warnings.

    Returns:
        The branch, with a row for each point.
    """
    search = SearchSettings.checked({"up_to": up_to, "count": count})
    settings = ContinuationSettings.checked({"switch": switch})
    if (values is None) == (span is None):
        raise InputError("Give either the `values` to visit, or a `span` of the first and the last.")
    if switch is not None and span is None:
        raise InputError(
            f"{option('switch')} needs {either('a range FIRST:LAST with no count', 'a `span`')}."
        )
    state, voice = state_of(simulation), Voice(simulation.comm.rank, quiet)
    family = Family(state, parameter, values if span is None else span, is_range=span is not None)
    request = {
        "parameter": family.label,
        "values": family.values if span is None else None,
        "span": None if span is None else family.values,
        "switch": settings.switch,
        "travelling": bool(travelling),
        "stability": bool(stability),
        "up_to": search.up_to,
        "count": search.count,
    }
    folder = None if output is None else Path(output)
    stored = unfinished(folder, state) if folder and not overwrite else None
    if stored and stored[0]["request"] == request:
        progress = _resumed(stored, family, state, output)
        voice.say(f"Going on after the {len(progress.rows)} points in '{output}'.")
    else:
        progress = Progress(request)
    names = BRANCH, CONTINUATION, *[EVENTS] * (span is not None), *[MOTION] * bool(travelling)
    with recording(state, output, voice, overwrite, names, len(progress.rows)) as record:
        if not progress.rows:
            family.enter()
            progress.problem = fingerprint(state)
        log = Logbook(Curve(state, family, bool(travelling)), progress, record, folder, voice)
        try:
            (visit_values if span is None else trace_range)(log)
        finally:
            if log.latest is not None:
                log.curve.show(log.latest)
    voice.say(branch := _branch_of(log, folder))
    for notice in branch.notices() if quiet else ():
        voice.warn(notice)
    if switch is not None and (met := sum(event.kind == "branch" for event in progress.events)) < switch:
        voice.warn(f"there is no branch point {switch} to switch at: the branch has {met}.")
    return branch


def _resumed(stored: tuple[Any, Any], family: Family, state: State, output: object) -> Progress:
    family.enter()
    if fingerprint(state) != stored[0]["problem"]:
        raise InputError(
            f"'{output}' holds part of a branch of another mesh, model or start. Go on with the same case, "
            f"choose another folder, or replace it with {option('overwrite', True)}."
        )
    return Progress.restored(*stored, family)


def _branch_of(log: Logbook, folder: Path | None) -> Branch:
    progress, system, name = log.progress, log.curve.state.system, log.curve.family.label
    table, units, is_range = Table.from_rows(progress.rows), system.units, bool(progress.request["span"])
    surface, scales, states = system.surface, scales_record(system.scales), log.states
    crossings = [
        (each.value, each.frequency, each.change) for each in progress.changes if each.value is not None
    ]
    if is_range:
        changes = changes_of_stability(table)
        crossings = [
            (each["value"], each["frequency"], changes[each["row"]])
            for each in progress.special
            if each["row"] in changes
        ]
    stored = folder and folder.absolute()

    def exhibits() -> tuple[dict[str, Any], Source]:
        return scales, source_of(stored) if stored else source_of_states(surface, states, units)

    return Branch(
        name,
        table.labelled(units),
        crossings,
        all(event.kind != "end" for event in progress.events)
        if is_range
        else len(progress.rows) == len(log.curve.family.values),
        with_unit(name, unit_of(system.model, name, units)),
        tuple(progress.events),
        tuple(progress.changes),
        Table.from_rows(progress.special, EVENT_COLUMNS).labelled(units) if is_range else None,
        motion_table(progress.motions, units) if progress.motions else None,
        exhibits,
        None if is_range else log.curve.family.values[-1],
    )
