"""The case that goes with a surface made from the data, ready for `run` and `fit`."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..physics.model import DECLARATIONS, label_of
from ..results.run import SURFACE
from .fields import SmoothedFields, rms_speed

REMARK = (
    "# The surface and the units are the data's. The model is not fitted: its numbers only suit\n"
    "# their size, speed and density, as a start for 'tonertu run' and 'tonertu fit'.\n"
)
# The default parameters suit a speed of 1 on a sphere of radius 100, with triangles up to this size.
_DEFAULT_SIZE, _DEFAULT_WIDTH, _CROSSINGS = 10.0, 354.0, 3
# With the default pressure, a flock piles up in corners more sharply than such a mesh resolves.
_STIFFER = 10


def own_tables(fields: SmoothedFields) -> dict[str, Any]:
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
        if isinstance(item.default, float) and item.default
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
