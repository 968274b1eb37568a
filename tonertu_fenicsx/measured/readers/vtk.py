"""Fields in VTK files, and in a run's frames."""

import html
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...inputs.layout import DENSITY, VELOCITY
from ...results.run import Run
from ...support.errors import InputError, suggest
from ...support.text import read_text
from ...support.wording import option
from ...surfaces.readers.vtk import read_datasets
from ..rows import AXES, COMPONENTS, MAX_ROWS, Rows, check_files, check_rows, concatenated
from .roles import field_columns

_TIMES = ("TimeValue", "time", "TIME", "t")


def read_frames(paths: Sequence[Path], given: Mapping[str, str]) -> list[Rows]:
    found = read_datasets(paths, partial(_columns, given=dict(given)))
    check_rows(sum(len(columns["x"]) for columns, _ in found))
    return [
        Rows(path.name, columns, headings=names) for path, (columns, names) in zip(paths, found, strict=True)
    ]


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
    return _joined(path.name, times, read_frames(paths, given))


def read_run(folder: Path, given: Mapping[str, str]) -> Rows:
    run = Run(folder)
    if not len(run.times):
        raise InputError("The run has no frames. Resume it.")
    if (count := len(run.times) * len(run.surface.points)) > MAX_ROWS:
        raise InputError(
            f"Its frames hold {count:,} points, over the limit of {MAX_ROWS:,}. Give some of them."
        )
    frames = []
    for fields in map(run.all_fields, range(len(run.times))):
        names = [name for name in fields if name != VELOCITY]
        further = {role: fields[name] for role, name in field_columns(names, given).items()}
        columns = _named(run.surface.points, fields[DENSITY], fields[VELOCITY], further)
        frames.append(Rows(folder.name, columns, headings=names))
    rows = _joined(folder.name, list(run.times), frames)
    # A run that states no units may be in any.
    if "units" in run.case:
        rows.units = dict.fromkeys(AXES, run.units.length) | {"t": run.units.time}
    return rows


def _joined(name: str, times: list[float], frames: list[Rows]) -> Rows:
    clock = {"t": np.repeat(times, list(map(len, frames)))}
    return Rows(name, concatenated([frame.columns for frame in frames]) | clock, headings=frames[0].headings)


def _named(
    points: np.ndarray, density: np.ndarray | None, velocity: np.ndarray, further: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    columns = dict(zip(AXES, points.T, strict=True)) | dict(zip(COMPONENTS, velocity.T, strict=False))
    columns |= {} if density is None else {"density": density}
    return {role: np.array(values, float) for role, values in {**columns, **further}.items()}


def _columns(dataset: Any, given: Mapping[str, str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """With the names of all scalars. `given` may name the arrays: that of the velocity as vx."""
    check_rows(dataset.n_points)
    stated = next((dataset.field_data[name] for name in _TIMES if name in dataset.field_data), None)
    # A field may be stored by cell beside a velocity by point, or the other way round.
    if not any(values.ndim == 2 for values in dataset.point_data.values()) and dataset.cell_data:
        moved = _only_in(dataset.point_data, dataset.cell_data, given)
        means = dataset.point_data_to_cell_data().cell_data if moved else {}
        dataset = dataset.cell_centers()
    else:
        moved = _only_in(dataset.cell_data, dataset.point_data, given)
        means = dataset.cell_data_to_point_data().point_data if moved else {}
    arrays = dict(dataset.point_data.items()) | {name: means[name] for name in moved}
    vectors = [name for name in arrays if arrays[name].shape[1:] in ((2,), (3,)) and name != "Normals"]
    scalars = [name for name in arrays if arrays[name].ndim == 1]
    usual = [name for name in vectors if name.lower() in ("velocity", "v", "u")] or vectors
    velocity = given.get("vx") or (usual[0] if len(usual) == 1 else "")
    if velocity not in vectors:
        raise InputError(
            f"Which array is the velocity? Name it with {option('columns', {'vx': 'NAME'})}. "
            + suggest("", vectors)
        )
    further = field_columns(scalars, given)
    # A field's own name holds over the guess at the density, but one in another case does not.
    own = [name for role, name in further.items() if given[role] or role.endswith(f".{name}")]
    density = given.get("density") or next(
        (name for name in scalars if name.lower() in ("density", "rho") and name not in own), "none"
    )
    if density not in (*scalars, "none"):
        raise InputError(f"There is no array '{density}'. {suggest(density, scalars)}")
    values = {role: arrays[name] for role, name in further.items() if name in own or name != density}
    columns = _named(dataset.points, arrays.get(density), arrays[velocity], values)
    # A probe gives zeros where it found nothing.
    valid = given.get("valid", "vtkValidPointMask")
    columns["masked"] = (
        np.asarray(arrays[valid]) <= 0 if valid in scalars else np.zeros(dataset.n_points, bool)
    )
    columns |= {} if stated is None else {"t": np.full(dataset.n_points, float(stated[0]))}
    return columns, scalars


def _only_in(arrays: Any, others: Any, given: Mapping[str, str]) -> list[str]:
    """The further fields among some arrays that the others lack."""
    names = [name for name, values in arrays.items() if values.ndim == 1 and name not in others]
    return list(field_columns(names, given).values())
