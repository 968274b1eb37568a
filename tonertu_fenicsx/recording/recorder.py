"""Keeping a run's folder up to date, in an order that leaves it whole if the process dies at any point."""

import json
import platform
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import numpy as np
import tomli_w
from petsc4py import PETSc

from .. import __version__
from ..discretisation.space import Space
from ..results import run
from ..results.folder import check_free
from ..results.frames import Frame, read_frame, series_index
from ..results.surface_file import write_surface
from ..results.table import csv_text
from ..runtime.parallel import together
from ..support.errors import InputError, RunError
from ..support.files import write_text
from ..support.locks import FolderLock
from .frame_writer import FrameWriter

type FieldValues = tuple[np.ndarray, np.ndarray]


class Recorder:
    """Holds a folder's lock and writes to it. Every method is collective."""

    def __init__(self, folder: Path, space: Space) -> None:
        self.folder, self._space, self._comm = folder, space, space.comm
        self._writer = FrameWriter(space)
        self._series: list[tuple[float, str]] = []
        self._next_frame = 0
        self._info: dict[str, Any] = {"format": run.RUN_FORMAT, "segments": []}
        self._held = ExitStack()
        self._on_root(lambda: self._held.enter_context(FolderLock(folder)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def create(self, case: Mapping[str, Any], info: Mapping[str, Any]) -> None:
        """Begin a new run."""
        self._on_root(lambda: check_free(self.folder))
        self._begin_segment(case, info)

        def prepare() -> None:
            (self.folder / run.CHECKPOINT).unlink(missing_ok=True)
            write_surface(self._space.surface, self.folder / run.SURFACE)
            write_text(self.folder / run.DIAGNOSTICS, "")
            (self.folder / run.FRAMES).mkdir(exist_ok=True)

        self._on_root(prepare)

    def reopen(self, time: float, case: Mapping[str, Any], info: Mapping[str, Any]) -> None:
        """Go on with a run from its latest state, dropping any rows that were written after that."""

        def tidy() -> None:
            stored = run.Run(self.folder)
            if latest_state(stored).time != time:
                raise InputError(
                    f"The run in '{self.folder}' has moved on since it was loaded. Resume it anew."
                )
            self._info = stored.info
            self._series = [(frame.time, f"{run.FRAMES}/{frame.path.name}") for frame in stored._frames]
            self._next_frame = int(stored._frames[-1].path.stem) + 1
            rows = run.complete_rows(self.folder / run.DIAGNOSTICS)
            kept = [*rows[:1], *(map(float, row) for row in rows[1:] if float(row[0]) <= time)]
            write_text(self.folder / run.DIAGNOSTICS, csv_text(kept))

        self._on_root(tidy)
        self._next_frame = self._comm.bcast(self._next_frame)
        self._begin_segment(case, info)

    def add_row(self, row: Mapping[str, float]) -> None:
        def append() -> None:
            with open(self.folder / run.DIAGNOSTICS, "a", encoding="utf-8", newline="") as file:
                file.write(csv_text([row.values()] if file.tell() else [row.keys(), row.values()]))

        self._on_root(append)

    def add_frame(self, fields: FieldValues, time: float, mass_gained: float) -> None:
        """Call this after the time's row, since a frame on disk vouches for all rows up to it."""
        name = f"{run.FRAMES}/{self._next_frame:06d}.vtu"
        with self._writing():
            self._writer.write(self.folder / name, fields, time, mass_gained, durable=False)
        self._next_frame += 1

        def index() -> None:
            self._series.append((float(time), name))
            # Rewriting a long index for every frame would take quadratic time.
            if len(self._series) % (len(self._series) // 1000 * 10 or 1) == 0:
                self._write_index()

        self._on_root(index)

    def checkpoint(self, fields: FieldValues, time: float, mass_gained: float) -> None:
        with self._writing():
            self._writer.write(self.folder / run.CHECKPOINT, fields, time, mass_gained, durable=True)

    def update(self, status: str, statistics: Mapping[str, Any]) -> None:
        """Record how the run stands, and what this stretch of it has cost."""
        self._info["status"] = status
        self._info["segments"][-1] |= statistics
        self._on_root(lambda: write_text(self.folder / run.RECORD, json.dumps(self._info, indent=2) + "\n"))
        self._on_root(self._write_index)

    def write_case(self, case: Mapping[str, Any]) -> None:
        self._on_root(lambda: write_text(self.folder / run.CASE, tomli_w.dumps(case)))

    def _begin_segment(self, case: Mapping[str, Any], info: Mapping[str, Any]) -> None:
        self._info["segments"].append({"ranks": self._comm.size, "versions": _versions()})
        self._info |= info
        self.update("running", {})
        self.write_case(case)

    def _write_index(self) -> None:
        write_text(self.folder / run.SERIES, series_index(self._series))

    def _on_root(self, work: Callable[[], object]) -> None:
        with self._writing(), together(self._comm):
            if self._comm.rank == 0:
                work()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"Cannot write to '{self.folder}': {error.strerror}. The finished frames are safe. "
                "Make room, then continue with 'tonertu resume'."
            ) from None


def latest_state(stored: run.Run) -> Frame:
    """The checkpoint or the last frame, whichever is later."""
    if not stored._frames:
        raise InputError(f"The run in '{stored.folder}' stopped before its first frame. Start it again.")
    checkpoint = read_frame(stored.folder / run.CHECKPOINT, stored.surface)
    return checkpoint if checkpoint and checkpoint.time > stored.times[-1] else stored._frames[-1]


def _versions() -> dict[str, str]:
    loaded = [name for name in ("dolfinx", "ufl", "basix", "ffcx", "numpy", "gmsh") if name in sys.modules]
    return {
        "tonertu_fenicsx": __version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).rstrip("\0"),
        **{name: sys.modules[name].__version__ for name in loaded},
    }
