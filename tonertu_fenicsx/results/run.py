"""Reading a run's folder. Nothing here needs MPI or DOLFINx."""

from __future__ import annotations

import csv
import json
import os
import tomllib
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..inputs.layout import DENSITY, FLOCK, VELOCITY, FieldValues, StateLayout
from ..inputs.settings import UnitSettings
from ..support.errors import InputError
from ..support.text import read_text
from ..support.units import Units
from ..support.wording import either
from ..surfaces.mesh.surface import Surface
from .frames import DamagedFrameError, Frame, read_frame
from .motion import motion_table
from .surface_file import read_surface
from .table import Table

if TYPE_CHECKING:
    import pyvista

RUN_FORMAT = 3
RECORD, CASE, SURFACE, DIAGNOSTICS = "run.json", "case.toml", "surface.npz", "diagnostics.csv"
SERIES, FRAMES, CHECKPOINT = "fields.pvd", "frames", "checkpoint.vtu"
TRACKS = "measured_tracks.csv"
# The status of a run that holds measurements, with NaN where there are none.
MEASURED = "measured"
FRAME_FILES = f"{FRAMES}/[0-9]*.vtu"


def run_format(layout: StateLayout) -> int:
    """The lowest that can hold these fields, so that older releases open as many runs as they can."""
    return RUN_FORMAT if layout.further else 2


class Run:
    """A stored run, as it stood when it was opened; it may still be going on.

    All its numbers are in its `units`.

    Args:
        folder: the one that the run was written to.

    Attributes:
        folder: its absolute path.
        info: its status, versions, scales and solver statistics, from run.json.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        if not (self.folder / RECORD).is_file():
            named = either("with -o", "as its output")
            raise InputError(f"'{folder}' holds no run. Give the folder that was named {named}.")
        try:
            self.info: dict[str, Any] = json.loads((self.folder / RECORD).read_bytes())
            newer = self.info["format"] > RUN_FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"'{self.folder / RECORD}' cannot be read. Restore it from a copy.") from None
        if newer:
            raise InputError(f"'{folder}' was written by a newer release. Upgrade tonertu_fenicsx.")
        self._frame_paths = sorted(self.folder.glob(FRAME_FILES))

    def __repr__(self) -> str:
        span = (
            f" from t = {self.times[0]:g} to {self.times[-1]:g} {self.units.time}" if len(self.times) else ""
        )
        return f"<Run in '{self.folder}': {self.info['status']}, {len(self.times)} frames{span}>"

    @cached_property
    def units(self) -> Units:
        """The names of the units of `length` and `time`."""
        stated = self.case.get("units", {}) if (self.folder / CASE).exists() else {}
        return UnitSettings.checked(stated, "units.").labels

    @cached_property
    def case(self) -> dict[str, Any]:
        """The resolved case, as tables."""
        try:
            return tomllib.loads(read_text(self.folder / CASE, 2**24))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"'{self.folder / CASE}' is not valid TOML: {error}. Mend it.") from None

    @cached_property
    def surface(self) -> Surface:
        """The mesh that the run was made on."""
        return read_surface(self.folder / SURFACE)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each frame, in time units."""
        return np.array([frame.time for frame in self.stored_frames])

    @cached_property
    def diagnostics(self) -> Table:
        """The columns of diagnostics.csv by name."""
        names, *rows = complete_rows(self.folder / DIAGNOSTICS) or [[]]
        columns = np.array(rows, float).reshape(len(rows), len(names)).T
        return Table(zip(names, columns, strict=True)).labelled(self.units)

    @cached_property
    def motion(self) -> Table | None:
        """For a pattern found with `travelling`, the columns of motion.csv, with a row for each frame."""
        motions = [segment["motion"] for segment in self.info["segments"] if "motion" in segment]
        return motion_table(motions, self.units) if motions else None

    def fields(self, index: int = -1) -> tuple[np.ndarray, np.ndarray]:
        """Read one frame as arrays.

        Args:
            index: the frame's number, from 0; -1 is the last.

        Returns:
            The density (n,), per area, and the velocity (n, 3), in length/time, at `surface.points`.
        """
        fields = self.all_fields(index)
        return fields[DENSITY], fields[VELOCITY]

    def all_fields(self, index: int = -1) -> FieldValues:
        """Every field of one frame, by name. This is not public API."""
        if not -len(self.stored_frames) <= index < len(self.stored_frames):
            raise FrameIndexError(
                f"'{self.folder}' has {len(self.stored_frames)} frames, so no frame {index}."
            )
        return self.stored_frames[index].fields(self.surface)

    def frame(self, index: int = -1) -> pyvista.UnstructuredGrid:
        """Read one frame for PyVista.

        Args:
            index: the frame's number, from 0; -1 is the last.

        Returns:
            A dataset with point data "density" (per area) and "velocity" (length/time), and further fields.
        """
        return as_dataset(self.surface, self.all_fields(index), self.times[index], self.units)

    def index_at(self, time: float) -> int:
        """Find the frame that is nearest to a time.

        Args:
            time: within the run, in time units.

        Returns:
            The frame's number.
        """
        if not (len(self.times) and self.times[0] <= time <= self.times[-1]):
            unit = self.units.time
            span = (
                f"from {self.times[0]:g} to {self.times[-1]:g} {unit}" if len(self.times) else "of no frames"
            )
            raise InputError(f"t = {time:g} {unit} is outside this run {span}. Choose a time within it.")
        return int(np.abs(self.times - time).argmin())

    @property
    def layout(self) -> StateLayout:
        """The fields that its frames hold. This is not public API."""
        return self.stored_frames[0].layout if self.stored_frames else FLOCK

    @cached_property
    def stored_frames(self) -> list[Frame]:
        """The frames' files. This is not public API."""
        return [frame for path in self._frame_paths if (frame := read_frame(path, self.surface))]


class FrameIndexError(InputError, IndexError):
    """A frame was asked for that the run does not have."""


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a stored run, whether it finished, failed, was killed or is still going on.

    This needs neither MPI nor DOLFINx.

    Args:
        folder: the one that the run was written to.

    Returns:
        The run. Its frames are read when they are asked for.
    """
    return Run(folder)


def latest_state(stored: Run) -> Frame:
    """The latest of the frames and the checkpoint that is not damaged."""
    if stored.info["status"] == MEASURED:
        raise InputError(
            f"'{stored.folder}' holds measurements, which cannot be resumed. "
            f"{either("'tonertu run'", 'start_from')} starts a simulation from their last frame."
        )
    checkpoint = read_frame(stored.folder / CHECKPOINT, stored.surface)
    states = [*filter(None, [checkpoint]), *stored.stored_frames] if stored.stored_frames else []
    for state in reversed(sorted(states, key=lambda state: state.time)):
        with suppress(DamagedFrameError):
            state.fields(stored.surface)
            return state
    raise InputError(f"The run in '{stored.folder}' has no whole frame to go on from. Start it again.")


def as_dataset(surface: Surface, fields: FieldValues, time: float, units: Units) -> pyvista.UnstructuredGrid:
    grid = surface.to_pyvista()
    for name, values in fields.items():
        grid.point_data[name] = values
    grid.field_data["time"] = [time]
    grid.user_dict["units"] = asdict(units)
    grid.set_active_scalars(DENSITY)
    return grid


def complete_rows(path: Path) -> list[list[str]]:
    """The rows of a table that a killed process may have left with half a last line."""
    text = read_text(path, 2**31) if path.exists() else ""
    return list(csv.reader(text[: text.rfind("\n") + 1].splitlines(keepends=True)))
