"""What `continuation` returns, and how it is told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ..analysis.sources import Source
from ..results.table import Table
from ..support.wording import either
from .crossings import Crossing
from .listed_values import Event

_NAMES = {"fold": "a fold", "branch": "a branch point", "hopf": "a Hopf point"}


@dataclass(frozen=True, repr=False)
class Branch:
    """Steady states along a parameter, as `continuation` returns them.

    Attributes:
        parameter: the name of the one that was varied.
        table: a row for each point, in order along the branch. Row i is frame i of the stored run. Its
            `branch` starts at 0, and rises wherever the states go on along another branch.
        crossings: (value, frequency, "loses" or "gains") wherever stability changes between two rows, and a
            growth rate of zero was found there. The frequency is in radians per time.
        complete: False if the branch ended early, as it does at a fold if the values were listed.
        label: the parameter with its unit.
        events: the `kind` of each special point met, and the values `first` and `last` that it lies between:
            "fold", "branch" (a branch point), "hopf", "merge", "restart", "fade" or "end".
        special_points: over a `span`, the rows of events.csv.
        motion: for a travelling pattern, the rows of motion.csv.
    """

    parameter: str
    table: Table
    crossings: list[tuple[float, float, str]]
    complete: bool
    label: str = ""
    events: tuple[Event, ...] = ()
    _changes: tuple[Crossing, ...] = ()
    special_points: Table | None = None
    motion: Table | None = None
    _shown: Callable[[], tuple[dict[str, Any], Source]] | None = field(default=None, compare=False)

    _last: float | None = None

    @property
    def goal(self) -> str:
        """Where it was to end, in words. This is not public API."""
        return "it left the range" if self._last is None else f"{self.parameter} = {self._last:g}"

    def exhibits(self) -> tuple[dict[str, Any], Source]:
        """For a diagram: the scales, and the states by row. This is not public API."""
        assert self._shown is not None
        return self._shown()

    def __repr__(self) -> str:
        name, values = self.parameter, self.table[self.parameter]
        if self.special_points is None:
            opening = f"Followed the steady state from {name} = {values[0]:g} to {values[-1]:g}."
            lines = [opening, *map(self._of_change, self._changes), *self._of_verdicts(), *self._of_passed()]
        else:
            opening = f"Followed {len(values)} points, with {name} from {values.min():g} to {values.max():g}."
            lines = [opening, *self._of_special_points(self.special_points), *self._of_verdicts()]
        return "\n".join(lines + self.notices())

    def notices(self) -> list[str]:
        """What the user must hear, even if all else is quiet. This is not public API."""
        told = ("branch",) if self.special_points is None else tuple(_NAMES)
        return [_words(event, self.parameter) for event in self.events if event.kind not in told]

    def _of_verdicts(self) -> Iterator[str]:
        if "verdict" not in self.table:
            if self.special_points is not None:
                yield "Without the eigenvalues, no Hopf point was sought."
            return
        is_plain = self.table["event"] == "" if "event" in self.table else slice(None)
        values, verdicts = self.table[self.parameter][is_plain], self.table["verdict"][is_plain]
        if len(doubtful := values[verdicts == "undecided"]):
            yield (
                f"Its stability is undecided at {len(doubtful)} of the values, from {doubtful[0]:g} to "
                f"{doubtful[-1]:g}. Ask for the stability at one of them to see why."
            )
        elif len(set(verdicts)) == 1:
            yield f"It is {verdicts[0]} at every value{'' if self.complete else ' reached'}."

    def _of_passed(self) -> Iterator[str]:
        if passed := [event for event in self.events if event.kind == "branch" and not self._explains(event)]:
            spans = [f"{event.first:.6g} and {event.last:.6g}" for event in passed]
            more = f", and in {len(spans) - 3} more steps" if len(spans) > 3 else ""
            yield (
                f"It passes a branch point, where a mode is neutral and other steady states may split off, "
                f"between {self.parameter} = {', between '.join(spans[:3])}{more}."
            )

    def _of_special_points(self, points: Table) -> Iterator[str]:
        changes, numbers = changes_of_stability(self.table), self.table["branch"]
        for kind, value, frequency, error, row in zip(*points.values(), strict=True):
            # Where a pattern fades, there is no row, and a notice tells it.
            if not self.table["event"][row]:
                continue
            subject = f"Branch {numbers[row]}" if numbers.any() else "It"
            verb = f"{changes[row]} stability at" if row in changes else "passes"
            details = (
                f", of period {2 * np.pi / frequency:.5g} {self.table.units.time}. "
                f"The mesh's noise may move that point by {error:.1g}."
                if frequency
                else "."
            )
            yield f"{subject} {verb} {_NAMES[kind]} at {self.parameter} = {value:.6g}{details}"

        for before, after, change in _sign_changes(self.table):
            if after == before + 1:
                ends = self.table[self.parameter][[before, after]]
                yield (
                    f"It {change} stability for {self.parameter} between {ends[0]:.6g} and {ends[1]:.6g}, "
                    "but no special point was found there. A growth rate may jump, as where a formula does."
                )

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


def changes_of_stability(table: Table) -> dict[int, str]:
    """The rows of special points at which the leading growth rate changes sign, with "loses" or "gains"."""
    # The stable side's nearest point is the one that matters.
    return {
        before + 1 if change == "loses" else after - 1: change
        for before, after, change in _sign_changes(table)
        if after > before + 1
    }


def _sign_changes(table: Table) -> Iterator[tuple[int, int, str]]:
    """The ordinary rows on either side of each, and which way it goes."""
    plain = np.flatnonzero(table["event"] == "") if "growth_rate" in table else np.zeros(0, int)
    for before, after in pairwise(plain):
        grows, numbers = table["growth_rate"][[before, after]] > 0, table["branch"][[before, after]]
        is_noise = after == before + 1 and (table["verdict"][[before, after]] == "undecided").all()
        if grows[0] != grows[1] and numbers[0] == numbers[1] and not is_noise:
            yield int(before), int(after), "loses" if grows[1] else "gains"


def _words(event: Event, name: str) -> str:
    at = f"{name} = {event.first:.5g}"
    return {
        "merge": f"At {at} the branch ends on another, as at a pitchfork. Later rows follow that one.",
        "restart": (
            f"The branch could not be followed from {at}, beyond which {event.reason}. The rows from "
            f"{event.last:g} on follow a steady state that was found anew."
        ),
        "fold": (
            f"The branch folds back at {at}. A run just beyond it shows where the flock goes instead. "
            f"To go round the fold, give {either('a range FIRST:LAST with no count', '`span`')}."
        ),
        "fade": f"The pattern fades out at {at}, where its branch ends on a more symmetric state.",
        "end": f"The branch could not be followed beyond {at}: {event.reason}.",
    }[event.kind]
