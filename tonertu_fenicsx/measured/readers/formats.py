"""Knowing a file of measurements by its content, and choosing its reader."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ...inputs.settings import DataSettings
from ...results.run import RECORD
from ...runtime.isolation import isolated
from ...support.errors import InputError
from ...support.text import encoding_of
from ...surfaces.readers.numbers import cut_off
from ..rows import Rows, check_rows, naming
from . import containers
from .archives import STREAMS, zip_names
from .gpx import read_gpx
from .graphs import ZARR_MARKS, read_geff, read_xml
from .sheets import read_workbook
from .tables import read_table
from .tecplot import read_tecplot
from .vtk import read_collection, read_frames, read_run

ARCHIVE, TABLE, VTK = "archive", "table", "VTK"
_MARKS = {
    **dict.fromkeys(STREAMS, ARCHIVE),
    b"PK\x03\x04": "ZIP",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x93NUMPY": "NumPy",
    b"MATLAB": "MATLAB",
    b"\x89HDF": "HDF5",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
}
_REFUSALS = {
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): "a binary pickle, which can run any program. Export CSV.",
    (b"II*\0", b"MM\0*", b"II+\0", b"\x89PNG", b"\xff\xd8\xff", b"RIFF"): (
        "a picture or a movie. Track it first. For the surface of a mask, use 'tonertu mesh'."
    ),
    (b"#!TDV", b"#!SZPLT"): "Tecplot's binary format. Export it as text.",
    (b"CDF\x05",): "NetCDF's 64-bit data format. Convert it with 'nccopy -k nc4'.",
}
# What the start of a file's text looks like. The first match holds.
_SIGNS = {
    "collection": r"<VTKFile[^>]*Collection",
    VTK: r"(?i)\A\s*# vtk|<VTKFile",
    "GPX": r"<(\w+:)?gpx\b",
    "XML": r"\A\s*<[?\w!]",
    "Tecplot": r"(?im)^(?![ \t]*#).*\bVARIABLES\s*=",
}
type _Reader = Callable[[Path, Mapping[str, str]], list[Rows]]
_PLAIN: dict[str, _Reader] = {
    TABLE: lambda path, given: [read_table(path, given)],
    "Tecplot": read_tecplot,
    "XML": lambda path, given: [read_xml(path, given)],
    "GPX": lambda path, _: [read_gpx(path)],
    "run": lambda path, given: [read_run(path, given)],
    "collection": lambda path, given: [read_collection(path, given)],
}
# A damaged file can crash these libraries, so they run in a child process.
_FOREIGN: dict[str, _Reader] = {
    "NumPy": containers.read_numpy,
    "MATLAB": containers.read_matlab,
    "HDF5": containers.read_hdf5,
    "NetCDF": containers.read_netcdf,
    "GEFF": lambda path, given: [read_geff(path, given)],
}


def kind_of(path: Path) -> str | None:
    """None for a folder that only holds files."""
    if path.is_dir():
        is_zarr = any((path / mark).exists() for mark in ZARR_MARKS)
        return "run" if (path / RECORD).exists() else "GEFF" if is_zarr else None
    with path.open("rb") as file:
        kind = _kind_of_start(file.read(8192))
    if kind != "ZIP":
        return kind
    names = zip_names(path)
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
        return "a spreadsheet"
    return "NumPy" if all(name.endswith(".npy") for name in names) else ARCHIVE


def is_table(start: bytes) -> bool:
    return _kind_of_start(start) == TABLE


def _kind_of_start(start: bytes) -> str:
    if kind := next((kind for mark, kind in _MARKS.items() if start.startswith(mark)), None):
        return kind
    if start[257:262] == b"ustar":
        return ARCHIVE
    for marks, words in _REFUSALS.items():
        if start.startswith(marks):
            raise InputError(f"This is {words}")
    text = start.decode(encoding_of(start), "replace").replace("\r", "\n")
    kind = next((kind for kind, sign in _SIGNS.items() if re.search(sign, text)), TABLE)
    if kind != VTK and "\0" in text:
        raise InputError("This is a binary file of no known format. Export it as text, such as CSV.")
    if kind in ("XML", "GPX") and "<!ENTITY" in text:
        raise InputError("Its XML declares entities, which no tracker does. Export it again.")
    return kind


def read_files(files: Sequence[tuple[Path, str, str]], settings: DataSettings) -> list[list[Rows]]:
    """What each file holds, given its path, its kind and the name that the user knows it by."""
    found: dict[Path, list[Rows]] = {}
    if paths := [path for path, kind, _ in files if kind == VTK]:
        found |= {
            path: [rows] for path, rows in zip(paths, read_frames(paths, settings.columns), strict=True)
        }
    if foreign := [file for file in files if file[1] not in (*_PLAIN, VTK)]:
        failure = (
            f"'{foreign[0][2]}'{' or a later file' * (len(foreign) > 1)}: {cut_off('its reader failed')}"
        )
        found |= isolated(failure, _read_each, foreign, settings)
    found |= _read_each([file for file in files if file[1] in _PLAIN], settings)
    return [found[path] for path, _, _ in files]


def _read_each(files: Sequence[tuple[Path, str, str]], settings: DataSettings) -> dict[Path, list[Rows]]:
    found, count = {}, 0
    for path, kind, name in files:
        with naming(name):
            found[path] = (
                _PLAIN[kind](path, settings.columns) if kind in _PLAIN else _foreign(path, kind, settings)
            )
            check_rows(count := count + sum(map(len, found[path])))
    return found


def _foreign(path: Path, kind: str, settings: DataSettings) -> list[Rows]:
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind in _FOREIGN:
                return _FOREIGN[kind](path, settings.columns)
            return read_workbook(path, settings.columns, settings.sheet)
    except InputError:
        raise
    # Each library has errors of its own, and lets those of its parts through.
    except Exception as error:
        words = (
            " ".join(str(error).replace(str(path), "it").split())[:100].rstrip(".") or type(error).__name__
        )
        raise cut_off(f"it cannot be read as {kind} ({words})") from None
