"""NumPy, MATLAB, HDF5 and NetCDF files. Nothing in them is unpickled, and no link out of them is followed."""

import math
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...surfaces.readers.numbers import cut_off
from ..rows import NoPositionsError, Rows, check_bytes, check_rows
from .arrays import Array, rows_of_arrays
from .objects import read_object, rows_of_dataset

_DEEPEST, _MOST_ARRAYS = 8, 200_000
_COMPRESSED_MATLAB = 15

type _Tree = dict[str, Any]


def read_numpy(path: Path, given: Mapping[str, str]) -> list[Rows]:
    with path.open("rb") as file:
        try:
            stored = np.load(file, allow_pickle=False)
        except ValueError as error:
            raise _pickled() if "allow_pickle" in str(error) else error from None
        if isinstance(stored, np.ndarray):
            return [read_object(stored, path.name, given)]
        tree, has_pickles = {}, False
        for key in stored.files:
            try:
                tree[key] = stored[key]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                has_pickles = True
    is_trex = "cm_per_pixel" in tree or "X#wcentroid" in tree or {"X", "missing"} <= tree.keys()
    try:
        found = _recordings(path.name, tree, {}, given)
    except NoPositionsError as error:
        raise _pickled() if has_pickles else error from None
    for rows in found if is_trex else ():
        # TRex's centimetres are pixels until it is calibrated.
        length = "px" if np.all(tree.get("cm_per_pixel") == 1) else "cm"
        rows.units |= {"x": length, "y": length, "vx": f"{length}/s", "vy": f"{length}/s", "t": "s"}
        rows.is_image = True
    return found


def read_matlab(path: Path, given: Mapping[str, str]) -> list[Rows]:
    from pymatreader import read_mat

    _check_matlab(path)
    tree = {key: value for key, value in read_mat(path).items() if not key.startswith("__")}
    if "u_original" in tree or "u_filtered" in tree:
        return _pivlab(path.name, tree, given)
    try:
        return _recordings(path.name, tree, {}, given, is_matlab=True)
    except NoPositionsError:
        if "None" in tree or any(value is None for value in tree.values()):
            raise InputError(
                "It holds a MATLAB table or object, which only MATLAB reads. Use writetable."
            ) from None
        raise


def read_hdf5(path: Path, given: Mapping[str, str]) -> list[Rows]:
    import h5py

    with h5py.File(path, "r") as file:
        tree = _hdf5_tree(file, 0, [0])
        facts = {key: _plain(value) for key, value in file.attrs.items()}
        if "_NCProperties" in facts or any(
            item.is_scale for item in file.values() if hasattr(item, "is_scale")
        ):
            return read_netcdf(path, given, "h5netcdf")
        if "node_names" in tree and "tracks" in tree:
            tree = {"tracks": Array(tree["tracks"].values, _sleap_axes(file["tracks"]), "px")}
        elif "trajectories" in tree and "frames_per_second" in facts:
            tree = {
                "trajectories": Array(tree["trajectories"].values, ("time", "individuals", "space"), "px")
            }
        return _recordings(path.name, tree, facts, given)


def read_netcdf(path: Path, given: Mapping[str, str], engine: Any = "scipy") -> list[Rows]:
    import xarray

    options = {"phony_dims": "sort"} if engine == "h5netcdf" else {"mmap": False}
    with xarray.open_dataset(
        path, engine=engine, decode_times=False, decode_timedelta=False, **options
    ) as data:  # type: ignore[arg-type]
        return [rows_of_dataset(path.name, data, given)]


def _sleap_axes(tracks: Any) -> tuple[str, ...]:
    """Newer files name them; older ones have MATLAB's order."""
    stated = re.findall(r"\w+", str(_plain(tracks.attrs.get("dims", "track xy node frame"))))
    return tuple({"xy": "space", "node": "nodes", "frame": "time"}.get(name, name) for name in stated)


def _pickled() -> InputError:
    return InputError(
        "Its data are pickled, and a pickle can run any program, so it is never opened. "
        "Export CSV instead, or load it in Python and pass the arrays."
    )


def _plain(value: Any) -> Any:
    value = value.item() if getattr(value, "size", 0) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _hdf5_tree(group: Any, depth: int, count: list[int]) -> _Tree:
    """Its datasets, unread, and its groups as further trees. `count` tallies them."""
    import h5py

    if depth > _DEEPEST or count[0] > _MOST_ARRAYS:
        raise InputError(
            f"It has over {_MOST_ARRAYS:,} arrays, or groups over {_DEEPEST} deep. Export fewer."
        )
    if "pandas_type" in group.attrs:
        return _pandas_tree(group)
    tree: _Tree = {}
    for key in group:
        count[0] += 1
        item = group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Group):
            tree[key] = _hdf5_tree(item, depth + 1, count)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.external or item.is_virtual:
                raise InputError(f"'{key:.40}' is stored in other files. Copy it into one, as h5repack does.")
            unit = _plain(item.attrs.get("units", item.attrs.get("unit", "")))
            tree[key] = Array(item, unit=unit if isinstance(unit, str) else "")
    for key, value in group.attrs.items() if depth else ():
        if key.lower() in ("t", "time", "frame") and np.size(value) == 1:
            tree.setdefault(key, Array(np.asarray(value)))
    return tree


def _pandas_tree(group: Any) -> _Tree:
    """pandas's fixed format holds blocks of columns. Its table format pickles their names."""
    if "block0_items" not in group:
        raise _pickled()
    tree: _Tree = {}
    for key in (key for key in group if re.fullmatch(r"block\d+_items", key)):
        if (block := group[key.replace("items", "values")]).dtype.kind in "biuf":
            values = Array(block).read() if len(block.shape) == 2 else np.empty((0, 0))
            if "datetime" in str(kind := _plain(block.attrs.get("value_type", ""))):
                values = values.astype(kind if "[" in kind else "datetime64[ns]")
            tree |= dict(zip(map(_plain, Array(group[key]).read()), values.T, strict=False))
    return tree


def _check_matlab(path: Path) -> None:
    """Each variable states its size, a compressed one in its first bytes."""
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as stored:
            check_bytes(sum(_sizes(_hdf5_tree(stored, 0, [0]))))
        return
    total, end = 0, path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            if (following := file.tell() + size) > end:
                raise cut_off("a variable is unfinished")
            if kind == _COMPRESSED_MATLAB:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(4096), 8))[1]
            check_bytes(total := total + size)
            file.seek(following)


def _sizes(tree: _Tree) -> Iterator[int]:
    for item in tree.values():
        yield from _sizes(item) if isinstance(item, dict) else [8 * math.prod(item.shape)]


def _pivlab(name: str, tree: _Tree, given: Mapping[str, str]) -> list[Rows]:
    """PIVlab has a cell for each frame. Its filtered vectors are empty until the user has validated them."""
    stage = "filtered" if all(map(np.size, _cells(tree.get("u_filtered", [])) or [[]])) else "original"
    length, speed, *_ = *re.findall(r"\[(.*?)\]", str(tree.get("units", ""))), "", ""
    chosen = {"x": tree.get("x"), "y": tree.get("y")} | {
        key: tree.get(f"{key}_{stage}") for key in ("u", "v", "typevector")
    }
    found = _recordings(name, chosen, {}, given, is_matlab=True)
    for rows in found:
        rows.units |= {"x": length, "y": length, "vx": speed, "vy": speed}
    return found


def _cells(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _recordings(
    name: str, tree: _Tree, facts: Mapping[str, Any], given: Mapping[str, str], is_matlab: bool = False
) -> list[Rows]:
    """One for each group, structure or cell that holds positions."""
    found, refusals, count = [], [], 0
    for place, arrays in _groups(tree, {}, "", 0):
        try:
            found.append(rows_of_arrays(name + place, arrays, facts, given, is_matlab))
        except NoPositionsError as error:
            refusals.append((len(arrays), str(error)))
            continue
        check_rows(count := count + len(found[-1]))
    # A grid that its frames share is no frame itself.
    found = [rows for rows in found if rows.has_velocity] or found
    if not found:
        raise NoPositionsError(max(refusals)[1] if refusals else "It holds no arrays. Export it again.")
    return found


def _groups(
    tree: _Tree, above: dict[str, Array], place: str, depth: int
) -> Iterator[tuple[str, dict[str, Array]]]:
    """Each group's arrays. Those that are no whole recording, such as a grid, are handed down."""
    if depth > _DEEPEST:
        raise InputError(f"Its structures are nested over {_DEEPEST} deep. Save the arrays themselves.")
    own: dict[str, Array] = {}
    cells = {}
    for key, value in tree.items():
        if isinstance(value, list) and any(isinstance(item, np.ndarray | dict) for item in value):
            cells[key] = value
        elif value is not None and not isinstance(value, dict):
            array = value if isinstance(value, Array) else Array(np.asarray(value))
            fields = array.values.dtype.names
            table: Any = array.read() if fields else None
            own |= {field: Array(table[field]) for field in fields} if fields else {key: array}
    count = max(map(len, cells.values()), default=0)
    # In an array of structures, a field of single numbers comes as one list.
    cells |= {
        key: tree[key] for key in own if count and isinstance(tree.get(key), list) and len(tree[key]) == count
    }
    own = {key: array for key, array in own.items() if key not in cells}
    if own:
        yield place, above | own
    is_whole = any(re.fullmatch(r"(?i)u|vx|trajectories|tracks|id", key) for key in own)
    shared = {
        key: array for key, array in (above | own).items() if not is_whole or math.prod(array.shape) == 1
    }
    for key in sorted((key for key, value in tree.items() if isinstance(value, dict)), key=as_people_count):
        yield from _groups(tree[key], shared, f"{place}/{key}", depth + 1)
    for index in range(count):
        cell = {key: value[index] for key, value in cells.items() if len(value) == count}
        yield from _groups(cell, shared, f"{place}/{index + 1}", depth + 1)


def as_people_count(name: str) -> list[str | int]:
    """A key for sorting, so that frame 2 comes before frame 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,30})", name))]
