"""Keeping a run's folder up to date, in an order that leaves it whole if the process dies at any point."""

import json
import math
import platform
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import tomli_w
from petsc4py import PETSc

from .. import __version__
from ..discretisation.space import Space
from ..inputs.layout import FieldValues
from ..results import history, run
from ..results.folder import make_room
from ..results.frames import Frame, series_index
from ..results.surface_file import write_surface
from ..results.table import csv_text
from ..runtime.parallel import on_root
from ..support.errors import InputError, RunError
from ..support.files import write_text
from ..support.locks import FolderLock
from ..support.wording import either
from .frame_writer import gather_and_write


@dataclass(frozen=True)
class RunDescription:
    """What a folder says of a simulation: its case, facts for run.json, and the physics of a segment."""

    case: dict[str, Any]
    info: dict[str, Any]
    physics: dict[str, Any]


class Recorder:
    """Holds a folder's lock and writes to it. Every method is collective."""

    def __init__(self, folder: Path, space: Space, overwrite: bool = False) -> None:
        self._overwrite = overwrite
        self.folder, self._space, self._comm = folder, space, space.comm
        self._series: list[tuple[float, str]] = []
        self._columns: list[str] = []
        self._next_frame = 0
        self._info: dict[str, Any] = {"format": run.run_format(space.layout), "segments": []}
        self._unwritten_case: dict[str, Any] | None = None
        self._held = ExitStack()

        def lock() -> None:
            self._held.enter_context(FolderLock(folder))

        self._on_root(lock)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def create(self, time: float, description: RunDescription) -> None:
        """Begin a new run."""
        self._on_root(lambda: make_room(self.folder, self._overwrite))
        self.begin_segment(time, description)
        self.update("running", {})

        def prepare() -> None:
            (self.folder / run.CHECKPOINT).unlink(missing_ok=True)
            write_surface(self._space.surface, self.folder / run.SURFACE)
            write_text(self.folder / run.DIAGNOSTICS, "")
            (self.folder / run.FRAMES).mkdir(exist_ok=True)

        self._on_root(prepare)

    def reopen(self, time: float, description: RunDescription) -> list[str]:
        """Go on with a run from its latest state, dropping what was written after that.

        Returns what differs from the physics that held until then.
        """

        def tidy() -> tuple[dict[str, Any], int]:
            stored = run.Run(self.folder)
            if run.latest_state(stored).time != time:
                raise InputError(
                    f"The run in '{self.folder}' has moved on since it was loaded. Resume it anew."
                )
            segments = stored.info["segments"]
            if stored.info["format"] == 1:
                segments = history.upgraded(stored.info, stored.case, description.case, description.info)
            segments = [segment for segment in segments if segment.get("start", time) <= time]
            frames = [frame for frame in stored.stored_frames if frame.time <= time]
            for damaged in stored.stored_frames[len(frames) :]:
                damaged.path.replace(damaged.path.with_suffix(".damaged"))
            self._take_up(frames, time)
            next_frame = int(frames[-1].path.stem) + 1 if frames else 0
            return stored.info | {"format": self._info["format"], "segments": segments}, next_frame

        self._info, self._next_frame = self._on_root(tidy)
        changes = self.begin_segment(time, description)
        self.update("running", {})
        return changes

    def keep_frames(self, count: int) -> None:
        """Go on with a series of steady states, each a segment of its own, after so many of them."""

        def tidy() -> dict[str, Any]:
            stored = run.Run(self.folder)
            if stored.times[:count].tolist() != list(range(count)) or stored.info["status"] != "steady":
                raise InputError(
                    f"'{self.folder}' no longer holds the {count} states that its branch had reached. "
                    "Restore it from a copy, or begin anew."
                )
            for frame in stored.stored_frames[count:]:
                frame.path.unlink()
            self._take_up(stored.stored_frames[:count], count - 1)
            return stored.info | {"segments": stored.info["segments"][:count]}

        self._info, self._next_frame = self._on_root(tidy), count
        self._on_root(self._write_record)

    def _take_up(self, frames: list[Frame], time: float) -> None:
        """Keep these frames in the index, and the diagnostics up to a time. This is for rank 0 alone."""
        self._series = [(frame.time, f"{run.FRAMES}/{frame.path.name}") for frame in frames]
        self._columns, *rows = run.complete_rows(self.folder / run.DIAGNOSTICS) or [[]]
        kept = [map(float, row) for row in rows if float(row[0]) <= time]
        write_text(self.folder / run.DIAGNOSTICS, csv_text([self._columns, *kept]) if self._columns else "")

    def begin_segment(self, time: float, description: RunDescription) -> list[str]:
        """Start a new segment, which is on disk before any state of it is. Returns what has changed."""
        segments, changes = self._info["segments"], []
        segment = {"start": time, "ranks": self._comm.size, "versions": _versions(), **description.physics}
        if segments:
            segments[-1]["end"] = time
            changes = history.changes_between(segments[-1], segment)
            self._note_scales(time, description.info["scales"])
        segments.append(segment)
        self._info |= description.info
        self._unwritten_case = description.case
        return changes

    def add_row(self, row: Mapping[str, float]) -> None:
        def append() -> None:
            # A run that an earlier release began keeps its columns.
            self._columns = self._columns or list(row)
            values = [row.get(name, 0.0) for name in self._columns]
            with open(self.folder / run.DIAGNOSTICS, "a", encoding="utf-8", newline="") as file:
                file.write(csv_text([values] if file.tell() else [self._columns, values]))

        self._on_root(append)

    def add_frame(self, fields: FieldValues, time: float, mass_gained: float) -> None:
        """Call this after the time's row, since a frame on disk vouches for all rows up to it."""
        name = f"{run.FRAMES}/{self._next_frame:06d}.vtu"
        self._write_state(Frame(self.folder / name, time, mass_gained), fields, durable=False)
        self._next_frame += 1
        self._series.append((float(time), name))
        # Rewriting a long index for every frame would take quadratic time.
        if self._next_frame % (self._next_frame // 1000 * 10 or 1) == 0:
            self._on_root(self._write_index)

    def checkpoint(self, fields: FieldValues, time: float, mass_gained: float) -> None:
        self._write_state(Frame(self.folder / run.CHECKPOINT, time, mass_gained), fields, durable=True)

    def note(self, facts: Mapping[str, Any]) -> None:
        """Add to the record of the present segment, without writing it yet."""
        self._info["segments"][-1] |= facts

    def rescale(self, time: float, scales: dict[str, Any]) -> None:
        """Record that the scales, which some diagnostics are fractions of, change at this time."""
        self._note_scales(time, scales)
        self._on_root(self._write_record)

    def _note_scales(self, time: float, scales: dict[str, Any]) -> None:
        """A run that is resumed may go back to before its last changes."""
        periods = [*self._info.pop("earlier_scales", []), {"until": math.inf} | self._info["scales"]]
        earlier = [period for period in periods if period["until"] < time]
        if (held := periods[len(earlier)] | {"until": time}) != {"until": time} | scales:
            earlier.append(held)
        self._info |= {"scales": scales} | ({"earlier_scales": earlier} if earlier else {})

    def update(self, status: str, facts: Mapping[str, Any]) -> None:
        """Write how the run stands, and what this segment of it has cost."""
        self._info["status"] = status
        self.note(facts)
        self._on_root(self._write_record)
        self._unwritten_case = None

    def _write_state(self, frame: Frame, fields: FieldValues, durable: bool) -> None:
        if self._unwritten_case is not None:
            self.update(self._info["status"], {})
        with self._writing():
            gather_and_write(self._space, frame, fields, durable)

    def _write_record(self) -> None:
        write_text(self.folder / run.RECORD, json.dumps(self._info, indent=2) + "\n")
        if self._unwritten_case is not None:
            since = history.unchanged_since(self._info["segments"])
            remark = (
                f"# This model holds only from t = {since!r} on. {run.RECORD} has that of each segment.\n"
            )
            write_text(
                self.folder / run.CASE, remark * (since is not None) + tomli_w.dumps(self._unwritten_case)
            )
        self._write_index()

    def _write_index(self) -> None:
        write_text(self.folder / run.SERIES, series_index(self._series))

    def _on_root[T](self, work: Callable[[], T]) -> T:
        with self._writing():
            return on_root(self._comm, work)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write to '{self.folder}': {error.strerror}. The finished frames are safe. "
                f"Make room, then continue with {either("'tonertu resume'", 'tt.resume')}."
            ) from None


@cache
def _versions() -> dict[str, str]:
    loaded = [name for name in ("dolfinx", "ufl", "basix", "ffcx", "numpy", "gmsh") if name in sys.modules]
    return {
        "tonertu_fenicsx": __version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).rstrip("\0"),
        **{name: sys.modules[name].__version__ for name in loaded},
    }
