"""From the files that a user names to recordings, in consistent units and with a time for each row."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..inputs.settings import DataSettings
from ..results.run import RECORD
from ..support.errors import InputError
from ..support.text import encoding_of
from ..support.units import Units
from ..support.wording import option
from ..surfaces.terrain.units import metres_in
from .clocks import seconds_in
from .rows import AXES, COMPONENTS, MAX_ROWS, Rows, check_bytes
from .series import read_collection, read_frames, read_run
from .tables import read_rows

# In lengths of the recording.
_LATEST = 1e4
_FRAME_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".vec", ".vtk", ".vtu", ".vtp", ".vti", ".vts", ".vtr")
_FOREIGN = (
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\x1f\x8b",
    b"\x80\x04",
    b"\x80\x05",
    b"\x93NUMPY",
    b"\x89HDF",
    b"MATLAB",
)

type Sources = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def paths_in(sources: Sources) -> list[Path]:
    """The files and runs, with a folder of frames opened up. Too much data is refused before any is read."""
    paths = []
    for path in map(Path, [sources] if isinstance(sources, str | os.PathLike) else sources):
        if path.is_dir() and not (path / RECORD).exists():
            inside = [item for item in path.glob("[!.]*") if item.suffix.lower() in _FRAME_SUFFIXES]
            if not inside:
                raise InputError(f"'{path}' holds no run, tables or VTK files. Check the path.")
            paths += sorted(inside, key=_as_people_count)
        elif not (path.is_dir() or path.is_file()) or not os.access(path, os.R_OK):
            raise InputError(f"'{path}' does not exist, or cannot be read. Check the path.")
        else:
            paths.append(path)
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Give one or more files of data, each of them once.")
    files = [path for path in paths if path.is_file()]
    check_bytes(files)
    if sum(_line_count(path) - 1 for path in files if _kind(path) == "table") > MAX_ROWS:
        raise InputError(f"The data have over the limit of {MAX_ROWS:,} rows. Crop or thin them.")
    return paths


def read_recordings(paths: list[Path], settings: DataSettings, units: Units) -> list[Rows]:
    """A file with several times is a recording, and so are a folder's files of one frame together."""
    vtk_paths = [path for path in paths if _kind(path) == "vtk"]
    found = dict(zip(vtk_paths, read_frames(vtk_paths, settings.columns) if vtk_paths else [], strict=True))
    groups: dict[Path, list[Path]] = defaultdict(list)
    for path in paths:
        found[path] = rows = found[path] if path in found else _read(path, settings)
        clock = rows.columns.get("t", rows.columns.get("frame", np.zeros(1)))
        groups[path if np.fmin.reduce(clock) < np.fmax.reduce(clock) else path.parent].append(path)
    recordings = []
    for group in groups.values():
        rows = joined([found.pop(path) for path in sorted(group, key=_as_people_count)])
        rows.wanted = units
        try:
            _set_times(rows, settings.fps or rows.fps)
            _set_units(rows, settings.fps or rows.fps)
        except InputError as error:
            raise InputError(f"'{rows.name}': {error}") from None
        recordings.append(rows)
    return recordings


def joined(parts: list[Rows]) -> Rows:
    """Files without times are numbered in order."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if part.columns.keys() != first.columns.keys() or part.units != first.units:
            raise InputError(
                f"'{first.name}' and '{part.name}' have other columns or units. Export them alike."
            )
    frames = np.repeat(np.arange(len(parts), dtype=float), [len(part) for part in parts])
    columns = {
        role: np.concatenate([part.columns.pop(role) for part in parts]) for role in list(first.columns)
    }
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    clocks = [columns[role] for role in columns.keys() & {"t", "frame"}]
    if all(np.fmin.reduce(clock) == np.fmax.reduce(clock) for clock in clocks):
        columns.pop("t", None)
        columns["frame"] = frames
    return Rows(f"{first.name} to {parts[-1].name}", columns, first.units, first.fps, notes, first.wanted)


def _read(path: Path, settings: DataSettings) -> Rows:
    try:
        kind = _kind(path)
        if kind == "foreign":
            raise InputError("This is a spreadsheet, an archive or a binary file. Save the table as CSV.")
        if kind == "table":
            return read_rows(path, settings.columns)
        return read_run(path) if kind == "run" else read_collection(path, settings.columns)
    except InputError as error:
        raise InputError(f"'{path}': " * (str(path) not in str(error)) + str(error)) from None


def _kind(path: Path) -> str:
    if path.is_dir():
        return "run"
    with path.open("rb") as file:
        start = file.read(4096)
    text = start.decode(encoding_of(start), "replace")
    if re.search(r"(?i)\A\s*# vtk|<VTKFile", text):
        return "collection" if "Collection" in text else "vtk"
    return "foreign" if start.startswith(_FOREIGN) or "\0" in text else "table"


def _line_count(path: Path) -> int:
    with path.open("rb") as file:
        return sum(block.count(b"\n") or block.count(b"\r") for block in iter(lambda: file.read(2**24), b""))


def _as_people_count(path: Path) -> list[str | int]:
    """So that frame 2 comes before frame 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.name))]


def _set_times(rows: Rows, fps: float | None) -> None:
    columns, unit = rows.columns, rows.units.get("t", "")
    frames, own = columns.pop("frame", None), rows.wanted.time
    if not seconds_in(own) and (seconds_in(unit) or (fps and not _counts_frames(own))):
        rows.notes.append(f"'{own}' is no known unit of time, so it was taken for a second.")
    if "t" in columns and frames is not None and fps and not seconds_in(unit):
        columns["t"], unit = frames, "frame"
    if "t" not in columns:
        frames = np.zeros(len(rows)) if frames is None else frames
        if not (fps or _counts_frames(own)) and np.fmin.reduce(frames) < np.fmax.reduce(frames):
            raise InputError(
                f"It has frames but no times. Give the frames per second, as in {option('fps', 16)}."
            )
        columns["t"] = frames * _duration("frame", rows, fps)
    elif _counts_frames(unit):
        columns["t"] = columns["t"] * _duration(unit, rows, fps)
        if not (fps or _counts_frames(own)):
            rows.notes.append(
                f"Time is in frames, each taken for 1 {own}. {option('fps')} gives the true rate."
            )
    elif not _is_time(unit, rows):
        raise InputError(f"The unit of time, '{unit:.20}', is unknown. Use s, ms, min, h, days or frames.")
    else:
        if (factor := _duration(unit, rows, fps)) != 1:
            columns["t"] = columns["t"] * factor
            rows.notes.append(f"Converted time from {unit} to {own}.")
        if fps and not rows.fps:
            rows.notes.append(f"The file has its own times, so they were kept in spite of {option('fps')}.")
    first, last = np.fmin.reduce(columns["t"]), np.fmax.reduce(columns["t"])
    # A simulation's clock runs upwards from about zero, and seconds since 1970 would cost it its digits.
    if first < last and not 0 < last < _LATEST * (last - first):
        columns["t"] = columns["t"] - first
        rows.notes.append(f"Time is counted from the first row's, {first:.12g} {own}.")


def _set_units(rows: Rows, fps: float | None) -> None:
    """Bring all lengths to the unit of x, and velocities to that per the case's unit of time."""
    columns, units = rows.columns, rows.units
    own = "m" if "longitude" in columns else units.get("x", "")
    for role in columns.keys() & {*AXES[1:], *COMPONENTS}:
        length, _, time = units.get(role, "").replace("_", "/").partition("/")
        if role in COMPONENTS and not length:
            length, time = own, units.get("t", "") if seconds_in(units.get("t", "")) else ""
        theirs, ours = metres_in(length), metres_in(own)
        if length and own and (theirs is None) != (ours is None):
            raise InputError(f"x is in {own:.20} and {role} in {length:.20}. Export them in the same unit.")
        if not _is_time(time, rows):
            raise InputError(f"The unit of {role}, '{units[role]:.20}', is unknown. Use one such as m/s.")
        if (factor := (theirs / ours if theirs and ours else 1) / _duration(time, rows, fps)) != 1:
            columns[role] = columns[role] * factor
    if "vx" in columns and fps and not units.get("vx"):
        rows.notes.append(
            f"The velocities have no unit, and were taken to be per {rows.wanted.time}, not per frame."
        )
    if "vx" in columns and not fps and _counts_frames(units.get("vx", "").rpartition("/")[2]):
        rows.notes.append(
            f"The velocities are per frame, which was taken for 1 {rows.wanted.time}. "
            f"{option('fps')} gives the true rate."
        )


def _is_time(unit: str, rows: Rows) -> bool:
    return unit in ("", rows.wanted.time) or _counts_frames(unit) or bool(seconds_in(unit))


def _duration(unit: str, rows: Rows, fps: float | None) -> float:
    """Of a file's unit of time, in the case's. A number without a unit is in the case's already."""
    seconds = (fps and 1 / fps) if _counts_frames(unit) else seconds_in(unit)
    if not seconds or (_counts_frames(unit) and _counts_frames(rows.wanted.time)):
        return 1.0
    return seconds / (seconds_in(rows.wanted.time) or 1)


def _counts_frames(unit: str) -> bool:
    return unit.strip().lower() in ("frame", "frames")
