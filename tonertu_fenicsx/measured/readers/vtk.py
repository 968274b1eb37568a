"""Fields in VTK files, and in a run's frames."""

import html
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...results.run import Run
from ...support.errors import InputError, suggest
from ...support.text import read_text
from ...support.wording import option
from ...surfaces.readers.vtk import read_datasets
from ..rows import AXES, COMPONENTS, MAX_ROWS, Rows, check_files, check_rows

_TIMES = ("TimeValue", "time", "TIME", "t")


def read_frames(paths: Sequence[Path], given: Mapping[str, str]) -> list[Rows]:
    found = read_datasets(paths, partial(_columns, given=dict(given)))
    check_rows(sum(len(columns["x"]) for columns in found))
    return [Rows(path.name, columns) for path, columns in zip(paths, found, strict=True)]


def read_collection(path: Path, given: Mapping[str, str]) -> Rows:
    """A .pvd file."""
    entries = [
        dict(re.findall(r"""(\w+)\s*=\s*["'](.*?)["']""", entry))
        for entry in re.findall(r"<DataSet\b[^>]*>", read_text(path, 2**26))
    ]
    try:
        times = [float(entry["timestep"]) for entry in entries]
        paths = [path.parent / html.unescape(entry["file"]).replace("\\", "/") for entry in entries]
    except (KeyError, ValueError):
        paths = []
    if not paths:
        raise InputError("It should list a file and a timestep for each frame. Export it again.")
    check_files(paths)
    return _joined(path.name, times, [rows.columns for rows in read_frames(paths, given)])


def read_run(folder: Path) -> Rows:
    run = Run(folder)
    if not len(run.times):
        raise InputError("The run has no frames. Resume it.")
    if (count := len(run.times) * len(run.surface.points)) > MAX_ROWS:
        raise InputError(
            f"Its frames hold {count:,} points, over the limit of {MAX_ROWS:,}. Give some of them."
        )
    frames = [_named(run.surface.points, *run.fields(index)) for index in range(len(run.times))]
    rows = _joined(folder.name, list(run.times), frames)
    # A run that states no units may be in any.
    if "units" in run.case:
        rows.units = dict.fromkeys(AXES, run.units.length) | {"t": run.units.time}
    return rows


def _joined(name: str, times: list[float], frames: list[dict[str, np.ndarray]]) -> Rows:
    roles = [role for role in frames[0] if all(role in frame for frame in frames)]
    columns = {role: np.concatenate([frame[role] for frame in frames]) for role in roles}
    return Rows(name, columns | {"t": np.repeat(times, [len(frame["x"]) for frame in frames])})


def _named(points: np.ndarray, density: np.ndarray | None, velocity: np.ndarray) -> dict[str, np.ndarray]:
    columns = dict(zip(AXES, points.T, strict=True)) | dict(zip(COMPONENTS, velocity.T, strict=False))
    columns |= {} if density is None else {"density": density}
    return {role: np.array(values, float) for role, values in columns.items()}


def _columns(dataset: Any, given: Mapping[str, str]) -> dict[str, np.ndarray]:
    """`given` may name the arrays: that of the velocity as vx."""
    check_rows(dataset.n_points)
    stated = next((dataset.field_data[name] for name in _TIMES if name in dataset.field_data), None)
    if not any(values.ndim == 2 for values in dataset.point_data.values()) and dataset.cell_data:
        dataset = dataset.cell_centers()
    arrays = dict(dataset.point_data.items())
    vectors = [name for name in arrays if arrays[name].shape[1:] in ((2,), (3,)) and name != "Normals"]
    scalars = [name for name in arrays if arrays[name].ndim == 1]
    usual = [name for name in vectors if name.lower() in ("velocity", "v", "u")] or vectors
    velocity = given.get("vx") or (usual[0] if len(usual) == 1 else "")
    if velocity not in vectors:
        raise InputError(
            f"Which array is the velocity? Name it with {option('columns', {'vx': 'NAME'})}. "
            + suggest("", vectors)
        )
    density = given.get("density") or next(
        (name for name in scalars if name.lower() in ("density", "rho")), "none"
    )
    if density not in (*scalars, "none"):
        raise InputError(f"There is no array '{density}'. {suggest(density, scalars)}")
    columns = _named(dataset.points, arrays.get(density), arrays[velocity])
    # A probe gives zeros where it found nothing.
    valid = given.get("valid", "vtkValidPointMask")
    columns["masked"] = (
        np.asarray(arrays[valid]) <= 0 if valid in scalars else np.zeros(dataset.n_points, bool)
    )
    return columns if stated is None else columns | {"t": np.full(dataset.n_points, float(stated[0]))}
