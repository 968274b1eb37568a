"""Measuring the points of a branch, judging their stability, and keeping its files up to date."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.layout import FieldValues
from ..inputs.settings import SearchSettings
from ..results.folder import BRANCH, EVENT_COLUMNS, EVENTS
from ..results.motion import MOTION, motion_table
from ..results.table import Table
from ..runtime.parallel import on_root
from ..runtime.voice import Voice
from .curve import BranchPoint, Curve
from .progress import Progress
from .spectrum import Spectrum, find_spectrum
from .travelling import motion_facts

_MEASURES = ("mass", "min_density", "max_density", "mean_speed", "polar_order")
# These tell a flow from its reverse.
_SIGNED = tuple(f"{name}{axis}" for name in ("mean_v", "angular_momentum_") for axis in "xyz")


class Logbook:
    """`record` is the function that `recording` gives. Every method is collective.

    Attributes:
        latest: the point of the last row.
        states: without a folder, the fields of the rows that a diagram shows.
    """

    def __init__(
        self,
        curve: Curve,
        progress: Progress,
        record: Callable[..., dict[str, float]],
        folder: Path | None,
        voice: Voice,
    ) -> None:
        self.curve, self.progress, self.voice = curve, progress, voice
        self._record, self._folder, request = record, folder, progress.request
        self.judges = bool(request["stability"])
        self._search = SearchSettings.checked({key: request[key] for key in ("up_to", "count")})
        self.latest = progress.points.get("last")
        self.states: dict[int, FieldValues] = {}

    def spectrum(self, point: BranchPoint) -> Spectrum:
        return find_spectrum(self.curve.state, self._search, self.curve.show(point).frame)

    def add(self, point: BranchPoint, spectrum: Spectrum | None, **further: Any) -> None:
        """Make a point the next row, with any `further` columns."""
        progress, state, number = self.progress, self.curve.state, len(self.progress.rows)
        at, self.latest = self.curve.show(point), point
        measured = self._record(float(number), **motion_facts(state.system, at))
        extremes = [f"{end}_{name}" for name in state.system.layout.further for end in ("min", "max")]
        row: dict[str, Any] = {self.curve.family.label: point.value}
        row |= {key: measured[key] for key in (*_MEASURES, *extremes)}
        if spectrum is not None:
            verdict = further.pop("verdict", spectrum.verdict)
            row |= {"growth_rate": spectrum.leading.real, "frequency": spectrum.leading.imag}
            row |= {"stable": verdict == "stable", "verdict": verdict}
        row["branch"] = progress.branch
        if at.frame is not None:
            progress.motions.append(at.frame.tolist())
            speeds = np.linalg.norm(at.frame.reshape(2, 3), axis=1).tolist()
            row |= dict(zip(("travel_speed", "angular_speed"), speeds, strict=True))
        self.voice.say(
            ", ".join(f"{key} = {item:.5g}" for key, item in row.items() if isinstance(item, float))
        )
        progress.rows.append(row | {key: measured[key] for key in _SIGNED} | further)
        if self._folder is None:
            if (
                number > 1
                and not (before := progress.rows[-2]).get("event")
                and before["branch"] == row["branch"]
            ):
                self.states.pop(number - 1, None)
            self.states[number] = state.fields()

    def commit(self, **points: BranchPoint | None) -> None:
        """Store the rows so far, with these changes of the points from which the work goes on."""
        progress, system, folder = self.progress, self.curve.state.system, self._folder
        progress.points = {name: point for name, point in (progress.points | points).items() if point}
        if folder is not None:
            progress.save(folder, system)
            on_root(system.comm, lambda: self._write_tables(folder))

    def _write_tables(self, folder: Path) -> None:
        progress = self.progress
        if progress.request["span"]:
            Table.from_rows(progress.special, EVENT_COLUMNS).save(folder / EVENTS)
        if progress.motions:
            motion_table(progress.motions, self.curve.state.system.units).save(folder / MOTION)
        Table.from_rows(progress.rows).save(folder / BRANCH)
