"""A simulation written down as the tables of a case, for its folder."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from numbers import Real
from typing import Any

from dolfinx import fem

from ..discretisation.boundaries import BoundarySettings
from ..discretisation.system import System
from ..inputs.settings import CASE_FORMAT, FROM_PYTHON
from ..physics.model import Model
from ..physics.terms import STANDARD_TERMS
from ..results.run import SURFACE


def describe_case(model: Model, boundary: BoundarySettings, solver: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {name.removesuffix("_"): value for name, value in model.parameters.items()}
    if dict(model.terms) != STANDARD_TERMS:
        parameters["terms"] = [
            name if STANDARD_TERMS.get(name) is term else FROM_PYTHON for name, term in model.terms.items()
        ]
    tables = {
        "format": CASE_FORMAT,
        "geometry": {"file": SURFACE},
        "model": parameters,
        "initial": {},
        "boundary": {"default": "no-slip", **boundary},
        "solver": solver,
    }
    return _plain(tables)


def describe_start(density: Any, velocity: Any, seed: int, normalise: bool) -> dict[str, Any]:
    return _plain({"density": density, "velocity": velocity, "seed": seed, "normalise": bool(normalise)})


def with_current_parameters(case: Mapping[str, Any], system: System) -> dict[str, Any]:
    """The case with any parameters that were changed through their DOLFINx constants."""
    changed = {
        name.removesuffix("_"): constant.value.tolist()
        for name, constant in system.forms.parameters.items()
        if isinstance(constant, fem.Constant) and (constant.value != system.values[name]).any()
    }
    return {**case, "model": case["model"] | changed}


def describe_run(system: System) -> dict[str, Any]:
    """What analysis needs to know of a run without setting up its equations again."""
    scales = system.scales
    return {
        "unknowns": system.density_indicator.size,
        "scales": {name: getattr(scales, name) for name in ("density", "speed", "length", "crossing_time")},
        "dimensionless_groups": scales.groups,
        "boundaries": {name: stretch.condition.type for name, stretch in system.stretches.items()},
    }


def _plain(value: Any) -> Any:
    """A value as TOML can hold it; functions and arrays leave only a mark."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, list | tuple) or getattr(value, "shape", None) == (3,):
        return [_plain(item) for item in value]
    return FROM_PYTHON
