"""Data that are in Python already: arrays, dictionaries, data frames and xarray's datasets."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.modules import is_instance
from ..rows import Rows, check_rows
from .arrays import Array, rows_of_arrays
from .columns import assembled, cells_of, rows_of_columns
from .roles import names_columns
from .wide import Column

# What the CF conventions' standard names are here.
_STANDARD_NAMES = {
    r"(surface_)?(geostrophic_)?eastward_\w*(velocity|wind)|\w+_x_velocity": "vx",
    r"(surface_)?(geostrophic_)?northward_\w*(velocity|wind)|\w+_y_velocity": "vy",
    "longitude": "longitude",
    "latitude": "latitude",
    "time": "time",
}


def read_object(data: Any, name: str, given: Mapping[str, str]) -> Rows:
    if is_instance(data, "xarray", "DataArray"):
        data = data.to_dataset(name=data.name or "position")
    if is_instance(data, "xarray", "Dataset"):
        return rows_of_dataset(name, data, given)
    if is_instance(data, "pandas", "DataFrame"):
        return _rows_of_frame(name, data, given)
    if isinstance(data, np.ndarray) and not data.dtype.names:
        if data.ndim == 2 and (names_columns(given) or data.shape[1] > 3):
            return rows_of_columns(name, [], list(data.T), given)
        data = {"positions": data}
    if isinstance(data, np.ndarray | Mapping) or hasattr(data, "columns"):
        keys = data.dtype.names if isinstance(data, np.ndarray) else getattr(data, "columns", data)
        try:
            arrays = {str(key): Array(np.asanyarray(data[key])) for key in keys or ()}
        except ValueError:
            raise InputError("Its rows differ in length. Fill them out with NaN.") from None
        return rows_of_arrays(name, arrays, {}, given)
    raise InputError(
        f"Cannot read this {type(data).__name__}. Give a path, an array, a dictionary of arrays, "
        "a data frame or an xarray dataset."
    )


def rows_of_dataset(name: str, dataset: Any, given: Mapping[str, str]) -> Rows:
    arrays = {}
    for key, variable in dataset.variables.items():
        standard = str(variable.attrs.get("standard_name", ""))
        role = next((role for sign, role in _STANDARD_NAMES.items() if re.fullmatch(sign, standard)), None)
        is_free = role and role not in arrays and role not in dataset.variables and key not in given.values()
        unit = str(variable.attrs.get("units", variable.attrs.get("unit", "")))
        arrays[str(role if is_free else key)] = Array(variable, tuple(map(str, variable.dims)), unit)
    return rows_of_arrays(name, arrays, dataset.attrs, given)


def _rows_of_frame(name: str, frame: Any, given: Mapping[str, str]) -> Rows:
    check_rows(len(frame))
    if "coords" in frame.columns.names:
        return _rows_of_poses(name, frame)
    columns = {}
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        title = title or ("time" if values.dtype.kind in "Mm" else None)
        if title is not None and title not in frame.columns:
            columns[str(title)] = values
    titles = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame.columns]
    series = [*columns.values(), *(frame.iloc[:, index] for index in range(len(titles)))]
    # Columns that pandas has only numbered have no headings.
    headings = [] if not columns and all(map(str.isdecimal, titles)) else [*columns, *titles]
    arrays = [
        each.to_numpy(float, na_value=np.nan)
        if each.dtype.kind in "fb" or (each.hasnans and each.dtype.kind in "iu")
        else each.to_numpy()
        for each in series
    ]
    return rows_of_columns(name, headings, arrays, given)


def _rows_of_poses(name: str, frame: Any) -> Rows:
    """DeepLabCut's own data frame."""
    levels = [dict(zip(frame.columns.names, key, strict=True)) for key in frame.columns]
    keys = [
        Column(own["coords"], str(own.get("individuals", "")), str(own.get("bodyparts", "body")))
        for own in levels
    ]
    plan = {key: index for index, key in enumerate(keys) if key.individual != "single"}
    cells = {
        key: cells_of(frame.iloc[:, index].to_numpy(), key.role, key.part) for key, index in plan.items()
    }
    if frame.index.dtype.kind in "iu":
        plan[Column("frame")], cells[Column("frame")] = 0, frame.index.to_numpy(float)
    rows = assembled(name, [], [], plan, cells)
    rows.units |= {"x": "px", "y": "px"} if "z" not in rows.columns else {}
    return rows
