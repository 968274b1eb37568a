"""Where a simulation came from, written down for its folder."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..discretisation.boundaries import BoundarySettings
from ..discretisation.system import System
from ..inputs.settings import CASE_FORMAT, FROM_PYTHON, SolverSettings
from ..output.recorder import RunDescription
from ..physics.declarations import field_parameter
from ..physics.fields import field_declaration
from ..physics.model import SWITCHES, label_of
from ..physics.scales import Scales
from ..physics.terms import FIELD_TERMS, STANDARD_TERMS
from ..results.run import SURFACE
from ..support.units import SI
from .summary import warnings_of

# Stored runs of custom terms list the standard ones too. Those that they lack are listed only while in use.
_LATER_TERMS = {"potential_force", "streamwise_pressure", *FIELD_TERMS}


@dataclass
class Provenance:
    """The tables of a case that the system does not hold itself."""

    boundary: BoundarySettings
    solver: SolverSettings
    geometry: dict[str, Any] = field(default_factory=lambda: {"file": SURFACE})
    initial: Any = None

    def describe(self, system: System, **tables: dict[str, Any]) -> RunDescription:
        """The description with the system's present model, and any further tables."""
        model, scales, noise = system.model, system.scales, system.model.noise_settings
        boundary = {"default": "no-slip", **self.boundary}
        off = SWITCHES.keys() - system.parameters.on - model.extra.keys()
        stated = {label_of(name): value for name, value in model.parameters.items() if name not in off}
        if model.goals:
            stated["goal"] = model.goal
        if dict(model.terms) != STANDARD_TERMS:
            unused = _LATER_TERMS - system.parameters.terms().keys()
            stated["terms"] = [
                name if STANDARD_TERMS.get(name) is term else term
                for name, term in model.terms.items()
                if name not in unused
            ]
        case = {
            "format": CASE_FORMAT,
            "units": None if system.units == SI else system.units,
            "geometry": self.geometry,
            "model": {
                key: value
                for key, value in stated.items()
                if key not in model.extra and not field_declaration(key)
            },
            "parameters": dict(model.extra) or None,
            "fields": _field_tables(system) or None,
            "noise": noise and noise.as_dict(),
            "initial": self.initial,
            "boundary": boundary,
            "solver": self.solver.as_dict() | {"degree": system.surface.order},
            **tables,
        }
        info = {
            "unknowns": system.size,
            "scales": scales_record(scales),
            # Only rank 0 writes them, and they take a pass over the whole surface.
            "warnings": warnings_of(system) if system.comm.rank == 0 else [],
            "dimensionless_groups": system.regime.groups(scales.speed),
            "boundaries": {name: part.condition.type for name, part in system.boundaries.items()},
        }
        # A fingerprint tells whether a function, an array or a term is still the same in the next segment.
        values = {label_of(name): [value] for name, value in system.parameters.values.items()}
        values["terms"] = [form.signature() for form in system.forms.custom.values()]
        outside = [*system.evaluated.openings.densities.values(), system.evaluated.openings.velocity]
        physics = {
            "model": {
                key: _plain(value, partial(_mark, values.get(key, []))) for key, value in stated.items()
            }
            | {f"noise.{key}": value for key, value in (noise.as_dict() if noise else {}).items()}
            | {
                field_parameter(name, "carried"): each.carried
                for name, each in system.parameters.fields.items()
            },
            "boundary": _plain(boundary, partial(_mark, outside)),
        }
        return RunDescription(_plain(case, lambda: FROM_PYTHON), info, physics)


def scales_record(scales: Scales) -> dict[str, Any]:
    record = {name: getattr(scales, name) for name in ("density", "speed", "length", "crossing_time")}
    return record | ({"fields": dict(scales.fields)} if scales.fields else {})


def _field_tables(system: System) -> dict[str, Any]:
    """A start that only a script had cannot tell a later reader whether the field is non-negative."""
    tables = {}
    for name, each in system.parameters.fields.items():
        tables[name] = each.as_dict() | {"boundary": each.boundary or None}
        if not isinstance(each.initial, str | Real):
            tables[name]["non_negative"] = name in system.evaluated.non_negative
    return tables


def _mark(parts: list[Any]) -> str:
    content = b"".join(part.encode() if isinstance(part, str) else _rounded(part).tobytes() for part in parts)
    return f"{FROM_PYTHON[:-1]}: {hashlib.sha256(content).hexdigest()[:8]}>"


def _rounded(values: np.ndarray) -> np.ndarray:
    """To about seven digits, so that another machine's last bits seldom matter."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(fraction.astype(np.float32).astype(float), exponent)


def _plain(value: Any, mark: Callable[[], str]) -> Any:
    """A value as TOML and JSON can hold it; functions and arrays leave only a mark."""
    if is_dataclass(value) and not callable(value):
        value = {
            item.name: getattr(value, item.name)
            for item in fields(value)
            if item.metadata.get("is_stated", True)
        }
    if isinstance(value, Mapping):
        return {key: _plain(item, mark) for key, item in value.items() if item is not None}
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, np.ndarray) and value.shape in ((), (3,)):
        return value.tolist()
    if isinstance(value, list | tuple) and len(value) < 100:
        return [_plain(item, mark) for item in value]
    return mark()
