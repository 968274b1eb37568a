"""Following a steady state as a parameter changes, and finding where its stability does."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.settings import SearchSettings
from ..physics.model import unit_of
from ..results.folder import BRANCH
from ..results.table import Table
from ..runtime.parallel import on_root
from ..runtime.voice import Voice
from ..simulation.simulation import Simulation, state_of
from ..support.units import with_unit
from .crossings import Crossing, Sample, find_crossing
from .family import Family
from .natural_continuation import BranchPoint, Event, NaturalContinuation
from .spectrum import find_spectrum
from .steady import recording

_MEASURES = ("mass", "min_density", "max_density", "mean_speed", "polar_order")
_SWITCHES = ("merge", "restart")


@dataclass(frozen=True, repr=False)
class Branch:
    """Steady states along a parameter, as `continuation` returns them.

    Attributes:
        parameter: the name of the one that was varied.
        table: a row for each value reached. Row i is frame i of the stored run. Its `branch` starts at 0, and
            rises wherever the states go on along another branch.
        crossings: (value, frequency, "loses" or "gains") wherever stability changes between two rows, and a
            growth rate of zero was found there. The frequency is in radians per time.
        complete: False if the branch ended early, as it does at a fold.
        label: the parameter with its unit.
        events: the `kind` of each special point met, and the values `first` and `last` that it lies between:
            "fold", "branch" (a branch point), "merge", "restart" or "end".
    """

    parameter: str
    table: Table
    crossings: list[tuple[float, float, str]]
    complete: bool
    label: str = ""
    events: tuple[Event, ...] = ()
    _changes: tuple[Crossing, ...] = ()

    def __repr__(self) -> str:
        name, values = self.parameter, self.table[self.parameter]
        lines = [f"Followed the steady state from {name} = {values[0]:g} to {values[-1]:g}."]
        lines += map(self._of_change, self._changes)
        verdicts = self.table["verdict"] if "verdict" in self.table else np.array([], object)
        if len(doubtful := values[: len(verdicts)][verdicts == "undecided"]):
            lines.append(
                f"Its stability is undecided at {len(doubtful)} of the values, from {doubtful[0]:g} to "
                f"{doubtful[-1]:g}. Ask for the stability at one of them to see why."
            )
        elif len(set(verdicts)) == 1:
            lines.append(f"It is {verdicts[0]} at every value{'' if self.complete else ' reached'}.")
        if passed := [event for event in self.events if event.kind == "branch" and not self._explains(event)]:
            spans = [f"{event.first:.6g} and {event.last:.6g}" for event in passed]
            more = f", and in {len(spans) - 3} more steps" if len(spans) > 3 else ""
            lines.append(
                f"It passes a branch point, where a mode is neutral and other steady states may split off, "
                f"between {name} = {', between '.join(spans[:3])}{more}."
            )
        return "\n".join(lines + [_words(event, name) for event in self.events if event.kind != "branch"])

    def _of_change(self, crossing: Crossing) -> str:
        between = "between {:.6g} and {:.6g}".format(*crossing.between)
        if crossing.value is None:
            return (
                f"It {crossing.change} stability for {self.parameter} {between}, but no growth rate of zero "
                "was found there. Give more values in that range."
            )
        mode = (
            f"an oscillation of period {2 * np.pi / crossing.frequency:.5g} {self.table.units.time}"
            if crossing.frequency
            else "a mode that does not oscillate"
        )
        return (
            f"It {crossing.change} stability at {self.parameter} = {crossing.value:.6g}, through {mode}. "
            f"Allowing for the mesh's noise, that is {between}."
        )

    def _explains(self, event: Event) -> bool:
        """Whether a branch point is a change of stability that has been told already."""
        return any(
            not frequency and (value - event.first) * (value - event.last) <= 0
            for value, frequency, _ in self.crossings
        )


def _words(event: Event, name: str) -> str:
    at = f"{name} = {event.first:.5g}"
    return {
        "merge": f"At {at} the branch ends on another, as at a pitchfork. Later rows follow that one.",
        "restart": (
            f"The branch could not be followed from {at}, beyond which {event.reason}. The rows from "
            f"{event.last:g} on follow a steady state that was found anew."
        ),
        "fold": f"The branch folds back at {at}. A run just beyond it shows where the flock goes instead.",
        "end": f"The branch could not be followed beyond {at}: {event.reason}.",
    }[event.kind]


def continuation(
    simulation: Simulation,
    parameter: str,
    values: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    stability: bool = True,
    up_to: float | None = None,
    count: int = 12,
    overwrite: bool = False,
    quiet: bool = False,
) -> Branch:
    """Follow a steady state through a parameter's values, and find where it loses stability.

    It takes as many steps between the values as it needs to stay on one branch, and stops at a fold.

    Args:
        simulation: its present state is the first guess. It is left at the last state reached.
        parameter: the name of one of the model's, such as "D".
        values: those to visit, in order and in the parameter's own unit.
        output: a folder for the states, as a run with a frame for each value, and for branch.csv.
        stability: whether to find the eigenvalues at each value.
        up_to: as for `stability`.
        count: how many eigenvalues to find at a time.
        overwrite: replace the files of an earlier run in that folder.
        quiet: print nothing but warnings.

    Returns:
        The branch, with a row for each value reached.
    """
    settings = SearchSettings.checked({"up_to": up_to, "count": count})
    state, voice = state_of(simulation), Voice(simulation.comm.rank, quiet)
    family = Family(state, parameter, values)
    follower, name = NaturalContinuation(state, family), family.label
    measures = [
        *_MEASURES,
        *(f"{end}_{each}" for each in state.system.layout.further for end in ("min", "max")),
    ]
    rows: list[dict[str, Any]] = []
    events: list[Event] = []
    changes: list[Crossing] = []
    decided: Sample | None = None

    def sample_at(point: BranchPoint) -> Sample:
        follower.show(point)
        return Sample.of(point, find_spectrum(state, settings))

    with recording(state, output, voice, overwrite, (BRANCH,)) as record:
        family.enter()
        point = follower.begin(family.values[0], voice)
        try:
            for index, value in enumerate(family.values):
                leg = follower.advance(point, value)
                point, events = leg.point, events + leg.events
                if not leg.arrived:
                    break
                follower.show(point)
                measured = record(float(index))
                row: dict[str, Any] = {name: value, **{key: measured[key] for key in measures}}
                if stability:
                    row |= _stability_columns(sample := Sample.of(point, find_spectrum(state, settings)))
                    if sample.verdict != "undecided":
                        if decided and decided.verdict != sample.verdict:
                            changes.append(find_crossing(follower, decided, sample, sample_at))
                        decided = sample
                rows.append(row | {"branch": sum(event.kind in _SWITCHES for event in events)})
                voice.say(
                    ", ".join(f"{key} = {item:.5g}" for key, item in row.items() if isinstance(item, float))
                )
                if output is not None:
                    on_root(simulation.comm, lambda: Table.from_rows(rows).save(Path(output, BRANCH)))
        finally:
            follower.show(point)
    branch = Branch(
        name,
        Table.from_rows(rows).labelled(state.system.units),
        [(each.value, each.frequency, each.change) for each in changes if each.value is not None],
        len(rows) == len(family.values),
        with_unit(name, unit_of(state.system.model, name, state.system.units)),
        tuple(events),
        tuple(changes),
    )
    voice.say(branch)
    for event in events:
        if quiet and event.kind != "branch":
            voice.warn(_words(event, name))
    return branch


def _stability_columns(sample: Sample) -> dict[str, Any]:
    return {
        "growth_rate": sample.leading.real,
        "frequency": sample.leading.imag,
        "stable": sample.verdict == "stable",
        "verdict": sample.verdict,
    }
