"""The case that goes with a surface made from the data, ready for `run` and `fit`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ..cases.case import Case, stored_tables
from ..cases.files import set_key
from ..physics.model import DECLARATIONS, label_of
from ..results.run import SURFACE
from ..support.errors import InputError
from .declared import with_named_fields
from .fields import SmoothedFields, rms_speed
from .preparation import Placed

REMARK = (
    "# The surface and the units are the data's. The model is not fitted: its numbers only suit\n"
    "# their size, speed and density, as a start for 'tonertu run' and 'tonertu fit'.\n"
)
# The default parameters suit a speed of 1 on a sphere of radius 100, with triangles up to this size.
_DEFAULT_SIZE, _DEFAULT_WIDTH, _CROSSINGS = 10.0, 354.0, 3
# With the default pressure, a flock piles up in corners more sharply than such a mesh resolves.
_STIFFER = 10


def unfinished_case(changes: Mapping[str, Any], columns: Mapping[str, str]) -> Case:
    """The user's settings for a case whose surface is yet to be made."""
    tables: dict[str, Any] = {"geometry": {"file": SURFACE}}
    for key, value in changes.items():
        if key.startswith("geometry.") and key != "geometry.size":
            raise InputError(f"The surface comes from the data, so {key} has no meaning. Give a case.")
        set_key(tables, key, value)
    return with_named_fields(Case(tables), columns)


def surface_remarks(placed: Placed) -> list[str]:
    surface, count = placed.surface, len(placed.surface.boundaries)
    rims = f"{count} rim{'s' * (count > 1)}" if count else "no rim"
    area = f"{surface.area:.5g} {placed.recordings[0].units.power(2)}"
    made = (
        f"Made the surface from the data: an area of {area} with {rims}, in {len(surface.cells):,} triangles."
    )
    return [made, *surface.remarks]


def completed_tables(case: Case, fields: SmoothedFields) -> dict[str, Any]:
    """Those of an unfinished case, with what the data suggest for the rest."""
    stored, own = stored_tables(case), _own_tables(fields)
    for name, values in fields.recording.further.items():
        suited = {"initial": float(f"{np.nanmean(values):.6g}"), "diffusion": own["model"]["D"]}
        stored["fields"][name] = suited | stored["fields"][name]
    return stored | {name: own[name] | stored.get(name, {}) for name in own} | {"geometry": own["geometry"]}


def _own_tables(fields: SmoothedFields) -> dict[str, Any]:
    recording, surface = fields.recording, fields.linear_mesh.surface
    width, speed = surface.area**0.5, rms_speed(recording.velocity) or 1.0
    length = max(width / _DEFAULT_WIDTH, surface.element_size / _DEFAULT_SIZE)
    if recording.is_tracks:
        mean = len(recording.points) / len(recording.times) / surface.area
    else:
        mean = 0.0 if recording.density is None else float(np.nanmean(recording.density))
    density = fields.factor * mean / float(DECLARATIONS["rho0"].default) if mean > 0 else 1.0  # type: ignore[arg-type]
    model = {
        label_of(name): _rounded(
            item.default * length**item.length * (length / speed) ** item.time * density**item.density
        )
        for name, item in DECLARATIONS.items()
        if isinstance(item.default, float) and item.default and not item.switches
    }
    if surface.boundaries:
        model["sigma"] = _rounded(_STIFFER * model["sigma"])
    return {
        "geometry": {"file": SURFACE},
        "units": asdict(recording.units),
        "model": model,
        "time": {"end": _rounded(_CROSSINGS * width / speed)},
    }


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
