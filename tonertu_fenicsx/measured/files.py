"""From the files or objects that a user names to recordings, as their sources state them."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..inputs.settings import DataSettings
from ..support.errors import InputError
from ..surfaces.readers.vtk import pieces_of
from .declared import account_for_fields, roles_asked
from .joining import as_individual, joined
from .readers.archives import Unpacker
from .readers.containers import as_people_count
from .readers.formats import ARCHIVE, TABLE, is_table, kind_of, read_files
from .readers.objects import read_object
from .rows import Rows, check_files, check_rows, naming

_TEXT = ".txt .csv .tsv .dat .vec .tec .vtk .vtu .vtp .vti .vts .vtr .pvtu .pvtp .pvti .pvts .pvtr"
_OTHERS = ".npz .npy .mat .nc .h5 .hdf5 .gpx .xml .xls .xlsx .ods"
# As in a .tar.gz of compressed tables.
_DEEPEST = 3

# A path, an array, a dictionary of arrays, a data frame or an xarray dataset; or a list of them.
type Sources = Any
type _File = tuple[Path, str, str]


def paths_in(sources: Sources) -> list[Path]:
    """The files and runs among the sources, with a folder of files opened up."""
    paths = []
    for path in (Path(source) for source in listed(sources) if isinstance(source, str | os.PathLike)):
        if not (path.is_dir() or path.is_file()) or not os.access(path, os.R_OK):
            raise InputError(f"'{path}' does not exist, or cannot be read. Check the path.")
        paths += _contents(path, f"'{path}'") if path.is_dir() and not kind_of(path) else [path]
    if not listed(sources) or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Give one or more files of data, each of them once.")
    return paths


def read_recordings(
    sources: Sources, settings: DataSettings, as_one: bool = False, fields: Sequence[str] = ()
) -> list[Rows]:
    """A source with several times is a recording. So are a folder's frames, or all lone individuals.

    The further `fields` are read too, where a source has them.
    """
    settings = settings.but(columns=roles_asked(settings.columns, fields))
    check_files(paths := paths_in(sources))
    with TemporaryDirectory() as scratch:
        unpack = Unpacker(Path(scratch), is_table)
        files = [(path, file) for path in paths for file in _unpacked(path, str(path), unpack, 0)]
        check_rows(sum(_line_count(path) - 1 for _, (path, kind, _) in files if kind == TABLE))
        contents = read_files([file for _, file in files], settings)
    found: list[tuple[object, Rows]] = []
    for (origin, (_, _, name)), parts in zip(files, contents, strict=True):
        for rows in parts:
            rows.name = Path(name).name if len(parts) == 1 else rows.name
            found.append((origin if len(parts) > 1 else Path(name).parent, rows))
    objects = [source for source in listed(sources) if not isinstance(source, str | os.PathLike)]
    for number, source in enumerate(objects, 1):
        with naming(name := "data" + f" {number}" * (len(objects) > 1)):
            found.append(("objects", read_object(source, name, settings.columns)))
    groups: dict[object, list[Rows]] = defaultdict(list)
    for number, (home, rows) in enumerate(found):
        with naming(rows.name):
            as_individual(rows)
        is_frame = rows.span[0] == rows.span[1]
        groups["individuals" if len(rows.labels) == 1 else home if is_frame else number].append(rows)
    recordings = [
        joined(sorted(group, key=lambda rows: as_people_count(rows.name))) for group in groups.values()
    ]
    for folder in (Path(source) for source in listed(sources) if isinstance(source, str | os.PathLike)):
        if folder.is_dir() and not kind_of(folder) and (unread := _candidates(folder)[1]):
            recordings[0].notes.append(
                f"Left out {len(unread)} files of another kind, such as '{min(unread)}'."
            )
    recordings = [joined(recordings)] if as_one else recordings
    account_for_fields(recordings, settings.columns)
    return recordings


def listed(sources: Sources) -> list[Any]:
    """Each source by itself. Call this first, since a glob gives its paths only once."""
    is_data = isinstance(sources, str | Mapping) or hasattr(sources, "columns") or hasattr(sources, "dims")
    is_numbers = isinstance(sources, np.ndarray) and (sources.ndim != 1 or sources.dtype.kind not in "OU")
    if isinstance(sources, Iterable) and not (is_data or is_numbers):
        return list(sources)
    return [] if sources is None else [sources]


def _candidates(folder: Path, is_deep: bool = False) -> tuple[list[Path], list[Path]]:
    """A folder's data, and what is left out. Programs keep their settings beside their exports."""
    texts, others = [], []
    for item in folder.rglob("[!.~]*") if is_deep else folder.glob("[!.~]*"):
        suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", item.name.lower())).suffix
        if item.is_file() and not item.name.lower().startswith("readme"):
            texts += [item] * (suffix in _TEXT.split())
            others += [item] * (suffix in _OTHERS.split())
    return (others, texts) if len(others) > 3 * len(texts) else (texts, others)


def _contents(folder: Path, name: str, is_deep: bool = False) -> list[Path]:
    inside = _candidates(folder, is_deep)[0]
    pieces = {piece.resolve() for item in inside for piece in pieces_of(item)}
    if not (inside := [item for item in inside if item.resolve() not in pieces]):
        raise InputError(f"{name} holds no run, tables or other files of data. Check the path.")
    return sorted(inside, key=lambda item: as_people_count(str(item)))


def _unpacked(path: Path, name: str, unpack: Unpacker, depth: int) -> Iterator[_File]:
    with naming(name):
        if (kind := kind_of(path)) != ARCHIVE:
            yield path, str(kind), name
            return
        if depth == _DEEPEST:
            raise InputError(f"It has archives within archives, over {_DEEPEST} deep. Unpack it.")
        inner = unpack(path)
        graphs = [item.parent for mark in (".zgroup", "zarr.json") for item in inner.rglob(mark)]
        if inner.is_file() or graphs:
            members = {min(graphs, default=inner): name}
        else:
            members = {item: f"{name}/{item.relative_to(inner)}" for item in _contents(inner, "It", True)}
    for member, known_as in members.items():
        yield from _unpacked(member, known_as, unpack, depth + 1)


def _line_count(path: Path) -> int:
    with path.open("rb") as file:
        return sum(block.count(b"\n") or block.count(b"\r") for block in iter(lambda: file.read(2**24), b""))
