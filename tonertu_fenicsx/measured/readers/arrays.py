"""Named arrays, on a grid or by time and individual, as containers and Python hold them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.wording import option
from ..rows import AXES, COMPONENTS, NoPositionsError, Rows, check_rows
from .columns import plan_of, rows_of_columns, unmasked
from .dates import seconds_of_dates
from .roles import name_and_unit
from .wide import centroids

# Arrays that hold whole vectors along one of their axes.
_VECTORS = {
    r"trajectories|tracks|positions?|pos|points|coords|coordinates|xyz?": AXES,
    r"velocity|velocities|vel": COMPONENTS,
}
_PARTS = ("keypoints", "keypoint", "nodes", "bodyparts")
_RATES = ("fps", "frame rate", "framerate", "frames per second")
_LENGTH_UNITS, _TIME_UNITS = ("length unit", "space unit", "length units"), ("time unit", "time units")


@dataclass
class Array:
    """`values` has a shape, and may be read only when NumPy asks. `dims` may name its axes."""

    values: Any
    dims: tuple[str, ...] | None = None
    unit: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def read(self) -> np.ndarray:
        check_rows(math.prod(self.shape) / 3)
        return unmasked(self.values)


def rows_of_arrays(
    name: str,
    arrays: dict[str, Array],
    facts: Mapping[str, Any],
    given: Mapping[str, str],
    is_matlab: bool = False,
) -> Rows:
    """`facts` are the container's attributes. Where shapes leave it open, time is first; in MATLAB, last."""
    scalars = {key: array.read().item() for key, array in arrays.items() if math.prod(array.shape) == 1}
    facts = {str(key).lower().replace("_", " "): value for key, value in (scalars | dict(facts)).items()}
    arrays = _with_vectors_split({key: array for key, array in arrays.items() if 0 not in array.shape})
    large = [array for array in arrays.values() if math.prod(array.shape) > 1]
    if len(large) == 1 and len(large[0].shape) == 2:
        rows = rows_of_columns(name, [], list(large[0].read().T), given)
    else:
        rows = _broadcast(name, arrays, given, is_matlab)
    for key in facts.keys() & _RATES:
        with suppress(TypeError, ValueError):
            rows.fps = float(facts[key]) if 0 < float(facts[key]) < np.inf else None
    for keys, roles in ((_LENGTH_UNITS, AXES), (_TIME_UNITS, ("t",))):
        for unit in (facts[key] for key in keys if isinstance(facts.get(key), str)):
            rows.units |= {role: rows.units.get(role) or unit for role in roles}
    # The CF conventions' way to date a time.
    if dated := re.fullmatch(r"(\w+) since (.+)", rows.units.get("t", "")):
        rows.units["t"] = dated[1]
        with suppress(InputError):
            seconds, epoch = seconds_of_dates([dated[2]])
            rows.epoch = epoch + seconds[0]
    return rows


def _with_vectors_split(arrays: dict[str, Array]) -> dict[str, Array]:
    found = dict(arrays)
    for key, array in arrays.items():
        words, unit = name_and_unit(key)
        roles = next((roles for sign, roles in _VECTORS.items() if re.fullmatch(sign, words)), None)
        short = [axis for axis, size in enumerate(array.shape) if size in (2, 3)]
        if not roles or not short or len(array.shape) < 2 or roles[0] in found:
            continue
        axis = array.dims.index("space") if array.dims and "space" in array.dims else short[-1]
        values, dims = np.moveaxis(array.read().astype(float), axis, -1), array.dims
        dims = dims and dims[:axis] + dims[axis + 1 :]
        if dims and (part := next((dim for dim in dims if dim in _PARTS), None)):
            values = _centres(values, dims.index(part), dims.index("time") if "time" in dims else 0)
            dims = tuple(dim for dim in dims if dim != part)
        del found[key]
        for role, component in zip(roles, np.moveaxis(values, -1, 0), strict=False):
            found[role] = Array(component, dims, array.unit or unit)
    return found


def _centres(values: np.ndarray, part_axis: int, time_axis: int) -> np.ndarray:
    """Each individual's centroid, in place of its parts."""
    bodies = np.moveaxis(values, (time_axis, part_axis), (-3, -2))
    centres = np.array([centroids(body) for body in bodies.reshape(-1, *bodies.shape[-3:])])
    centres = centres.reshape(*bodies.shape[:-2], -1)
    return np.moveaxis(centres, -2, time_axis - (part_axis < time_axis))


def _broadcast(name: str, arrays: dict[str, Array], given: Mapping[str, str], is_matlab: bool) -> Rows:
    names = list(arrays)
    plan = plan_of(names, len(names), given) if names else plan_of(["no arrays"], 1, {})
    if any(key.individual or key.part for key in plan):
        columns = [arrays[key].read().ravel() if i in plan.values() else None for i, key in enumerate(names)]
        if len({len(column) for column in columns if column is not None}) > 1:
            raise InputError("The individuals' arrays differ in length. Fill them out with NaN.")
        return rows_of_columns(name, names, columns, given)
    keys = {key.role: names[index] for key, index in plan.items() if key.role != "unit"}
    used = {role: _squeezed(arrays[key]) for role, key in keys.items()}
    east = "longitude" if "longitude" in used else "x"
    main = max((used[role] for role in ("vx", east) if role in used), key=lambda array: len(array.shape))
    check_rows(math.prod(main.shape))
    places, notes = _axes_in(main, used, keys, is_matlab)
    spread = {role: _spread(used[role].read(), axes, main.shape) for role, axes in places.items()}
    for role, axis in _counted_axes(main, places, spread, east).items():
        keys[role], used[role] = role, Array(np.empty(0))
        spread[role] = _spread(np.arange(main.shape[axis]), (axis,), main.shape)
    columns = [values.ravel() for values in spread.values()]
    roles = {role: str(number) for number, role in enumerate(spread, 1)} | {
        role: "none" for role, wanted in given.items() if wanted == "none"
    }
    rows = rows_of_columns(
        name, [keys[role] for role in spread], columns, roles, [used[role].unit for role in spread]
    )
    rows.notes, rows.headings = rows.notes + notes, names
    return rows


def _squeezed(array: Array) -> Array:
    if 1 not in array.shape:
        return array
    dims = array.dims and tuple(dim for dim, size in zip(array.dims, array.shape, strict=True) if size > 1)
    return replace(array, values=array.read().squeeze(), dims=dims)


def _axes_in(
    main: Array, used: dict[str, Array], keys: dict[str, str], is_matlab: bool
) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """For each role, the axes of the main array that its own are; and a note if that is a guess."""
    places: dict[str, tuple[int, ...]] = {}
    notes, taken = [], set[int]()
    for role in sorted(used, key=lambda role: (role not in ("t", "frame"), role not in ("x", "longitude"))):
        array = used[role]
        if array.dims is not None and main.dims is not None:
            fits = [tuple(map(main.dims.index, array.dims))] if set(array.dims) <= set(main.dims) else []
        else:
            fits = [
                axes
                for axes in combinations(range(len(main.shape)), len(array.shape))
                if tuple(main.shape[axis] for axis in axes) == array.shape
            ]
            fits = [axes for axes in fits if not taken & set(axes)] or fits
        if not fits and not used.keys() & {"vx", "id"} and role in ("y", "latitude"):
            raise NoPositionsError(
                f"It has a grid but no velocity. Name that with {option('columns', {'vx': 'U', 'vy': 'V'})}."
            )
        if not fits:
            raise InputError(
                f"'{keys[role]}' has the shape {array.shape}, unlike the others' {main.shape}. "
                f"Correct it, or leave it out with {option('columns', {role: 'none'})}."
            )
        is_first = (
            (role in ("t", "frame")) != is_matlab if len(array.shape) > 1 or role in ("t", "frame") else False
        )
        places[role] = fits[0] if is_first else fits[-1]
        if len(fits) > 1 and len(array.shape) == 1:
            notes.append(
                f"Axes are equally long, and '{keys[role]}' was taken for axis {places[role][0] + 1}."
            )
        taken |= set(places[role]) if len(array.shape) == 1 else set()
    return places, notes


def _counted_axes(
    main: Array, places: dict[str, tuple[int, ...]], spread: dict[str, np.ndarray], east: str
) -> dict[str, int]:
    """The axes that count frames or individuals, though no array says so."""
    plan = spread[east], spread["y" if east == "x" else "latitude"]
    clock = places.get("t", places.get("frame", ()))
    is_moving = len(places[east]) == len(main.shape) == 2 and ("vx" not in places or len(clock) == 1)
    if is_moving:
        # From frame to frame a position changes less than from one individual to the next.
        steps = [np.abs(np.diff(plan[0].astype(float), axis=axis)) for axis in (0, 1)]
        sizes = [np.median(step[np.isfinite(step)]) if np.isfinite(step).any() else np.inf for step in steps]
        named = [axis for axis, dim in enumerate(main.dims or ()) if dim in ("time", "frame", "obs")]
        axis = clock[0] if len(clock) == 1 else named[0] if named else int(np.argmin(sizes))
        return ({} if clock else {"frame": axis}) | ({} if places.get("id") else {"id": 1 - axis})
    spatial = [axes for role, axes in places.items() if role in (*AXES, "longitude", "latitude")]
    others = sorted(set(range(len(main.shape))).difference(clock, *spatial))
    if len(main.shape) == 3 == len(places[east]) and "z" not in places and not clock:
        others = [axis for axis in range(3) if not any(np.ptp(values, axis=axis).any() for values in plan)]
    if len(main.shape) == 1 and not places.keys() & {"vx", "t", "frame"}:
        others = [0]
    if len(others) > (not clock) or (len(main.shape) > 2 and "vx" not in places):
        axis = others[-1] if others else -1
        which = f"'{main.dims[axis]}'" if main.dims else f"of length {main.shape[axis]}"
        raise InputError(f"Its arrays have an axis {which} that is neither place nor time. Select one layer.")
    return {"frame": others[0]} if others else {}


def _spread(values: np.ndarray, axes: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    values = values.transpose(np.argsort(axes)) if axes else values
    return np.broadcast_to(values.reshape([size if i in axes else 1 for i, size in enumerate(shape)]), shape)
