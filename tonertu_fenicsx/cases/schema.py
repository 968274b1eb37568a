"""The tables and keys that a case may have."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from msgspec import Meta

from ..inputs.formulas import NAME_PATTERN, RESERVED
from ..inputs.settings import (
    CASE_FORMAT,
    NoiseSettings,
    OutputSettings,
    Positive,
    Settings,
    SolverSettings,
    StartSettings,
    TimeSettings,
    UnitSettings,
    checked_scale,
    plain,
)
from ..physics.fields import checked_fields
from ..physics.model import DECLARATIONS, declaration_of, label_of
from ..physics.parameters import SHAPE_NAMES, STATE_NAMES
from ..physics.well_posed import falling_pressure
from ..simulation.schedule import Schedule
from ..support.errors import InputError, suggest


def _scalar(value: Any) -> float | str:
    if isinstance(value, str) or (
        type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)
    ):
        return value
    raise ValueError("should be a finite number or a formula in quotes")


def _vector(value: Any) -> list[float | str] | str:
    if isinstance(value, list | tuple) and len(value) == 3:
        return [_scalar(part) for part in value]
    if isinstance(value, str):
        return value
    raise ValueError("should be a list of three numbers or formulas")


def _names(value: Any) -> list[str] | str:
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(name, str) for name in value)):
        return value
    raise ValueError("should be a boundary's name in quotes, or a list of them")


_Names = Annotated[Any, _names]
_Scalar = Annotated[Any, _scalar]
_Vector = Annotated[Any, _vector]


class GeometryTable(Settings):
    """Any other key is a constant of the Gmsh script, which checks it."""

    name: str | None = None
    file: str | None = None
    size: Positive | None = None
    scale: Annotated[Any, checked_scale] = 1.0
    smooth: Annotated[int, Meta(ge=0)] = 0
    keep_largest: bool = False
    close_holes: bool | Positive = False

    @classmethod
    def checked(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        own = {key: value for key, value in values.items() if key in cls.kinds()}
        constants = {key: plain(value) for key, value in values.items() if key not in own}
        return cls(**vars(super().checked(own, prefix)), constants=constants)

    def as_dict(self, without: Collection[str] = ()) -> dict[str, Any]:
        return super().as_dict([*without, "constants"]) | self.constants


# A key that is not given stays None, since `Model` holds the defaults.
_MODEL_KINDS = {name: _Vector if declared.is_vector else _Scalar for name, declared in DECLARATIONS.items()}
ModelTable = type(
    "ModelTable",
    (Settings,),
    {"__annotations__": {"goal": _Names, **_MODEL_KINDS}, "goal": (), **dict.fromkeys(DECLARATIONS)},
)


class InitialTable(StartSettings):
    density: _Scalar = "rho0"
    velocity: _Vector = "random"
    run: str | None = None
    time: float | None = None


class CaseSettings(NamedTuple):
    """A case's tables, checked. Those whose keys the user makes up stay dictionaries.

    `terms` is a Python file that the user has named. No table can.
    """

    geometry: GeometryTable
    model: Settings
    initial: InitialTable
    time: TimeSettings
    output: OutputSettings
    solver: SolverSettings
    noise: NoiseSettings
    units: UnitSettings
    boundary: dict[str, Any]
    parameters: dict[str, Any]
    fields: dict[str, Any]
    terms: Path | None = None


TABLES: dict[str, type[Settings]] = {
    "geometry": GeometryTable,
    "model": ModelTable,
    "initial": InitialTable,
    "time": TimeSettings,
    "output": OutputSettings,
    "solver": SolverSettings,
    "noise": NoiseSettings,
    "units": UnitSettings,
}
_FREE_TABLES = ("boundary", "parameters", "fields")
# Cases had these as names of their own before the model did.
_LATER_KEYS = ("inertia", "potential", "sigma2")


def check_tables(tables: Mapping[str, Any]) -> CaseSettings:
    version = tables.get("format", CASE_FORMAT)
    if type(version) is not int or not 1 <= version <= CASE_FORMAT:
        raise InputError(
            f"format = {version!r} is unknown to this release. Upgrade tonertu_fenicsx, or remove it."
        )
    for name, table in tables.items():
        if name not in (*TABLES, *_FREE_TABLES, "format"):
            raise InputError(f"Unknown table or key '{name}'. {_where_it_belongs(name, '')}")
        if name != "format" and not isinstance(table, Mapping):
            raise InputError(f"'{name}' should be a table: write [{name}] on a line, and its keys below.")
        if name in TABLES and name != "geometry":
            for key in table.keys() - set(_keys(name)):
                is_own = isinstance(own := tables.get("parameters"), Mapping) and key in own
                hint = "It belongs in [parameters]." if is_own else _where_it_belongs(key, name)
                raise InputError(f"Unknown key '{name}.{key}'. {hint}")
    checked: dict[str, Any] = {
        name: kind.checked(tables.get(name, {}), f"{name}.") for name, kind in TABLES.items()
    }

    for name in vars(checked["model"]):
        if isinstance(value := getattr(checked["model"], name), int | float):
            DECLARATIONS[name].check(f"model.{label_of(name)}", np.asarray(value))
    model = checked["model"]
    if isinstance(model.sigma, int | float) and model.sigma < 0 and not (model.diffusion or model.potential):
        raise InputError(falling_pressure("model.sigma", "density", "", "Raise model.diffusion above zero"))
    geometry = checked["geometry"]
    if (geometry.name is None) == (geometry.file is None):
        for key in geometry.constants:
            if "Did you mean" in (hint := suggest(key, ("name", "file"))):
                raise InputError(f"Unknown key 'geometry.{key}'. {hint}")
        raise InputError('[geometry] needs either name = "sphere" (or another built-in) or file = "...".')
    for key, value in geometry.constants.items():
        hint = "It is solver.degree." if key == "order" else suggest(key, _keys("geometry"))
        is_number = type(value) in (int, float)
        if key in ("order", "comm", "source") or (not is_number and hint.startswith("Did you mean")):
            raise InputError(f"Unknown key 'geometry.{key}'. {hint}")
        if not is_number:
            raise InputError(f"geometry.{key} should be a number, without quotes, not {value!r:.60}.")
    initial = checked["initial"]
    if initial.run is not None and {"density", "velocity"} & vars(initial).keys():
        raise InputError("[initial] has both a run and a density or velocity. Keep one or the other.")
    if initial.correlation is not None and (initial.run is not None or initial.velocity != "random"):
        raise InputError('initial.correlation is for velocity = "random". Remove one of the two.')
    if initial.run is None and initial.time is not None:
        raise InputError("initial.time picks a frame of initial.run, which is missing. Add it.")
    Schedule.plan(checked["time"].end, checked["output"])
    checked["noise"].check()
    _check_parameters(tables.get("parameters", {}), vars(model))
    _check_fields(tables.get("fields", {}), tables.get("parameters", {}))
    checked |= {name: dict(tables.get(name, {})) for name in _FREE_TABLES}
    return CaseSettings(**checked)


def _check_fields(tables: Mapping[str, Any], taken: Collection[str]) -> None:
    for name, each in checked_fields(tables, taken).items():
        for key, value in [(f"fields.{name}.initial", each.initial), *each.parameters(name)]:
            _check_scalar(key, value)
            if not isinstance(value, str) and key.split(".")[2] == "diffusion":
                declaration_of(key).check(key, np.asarray(value))


def _check_scalar(key: str, value: Any) -> None:
    try:
        _scalar(value)
    except ValueError as need:
        raise InputError(f"{key} {need}, not {value!r:.60}.") from None


def _check_parameters(table: Mapping[str, Any], in_model: Collection[str]) -> None:
    for name, value in table.items():
        if name in _LATER_KEYS and name in in_model:
            raise InputError(f"'{name}' is in both [model] and [parameters]. Rename the one in [parameters].")
        if name in _keys("model") and name not in _LATER_KEYS:
            raise InputError(f"'parameters.{name}' is one of the model's own. It belongs in [model].")
        if name in {*RESERVED, *STATE_NAMES, *SHAPE_NAMES, *"xyz", "terms"} or not NAME_PATTERN.fullmatch(
            name
        ):
            raise InputError(
                f"Formulas cannot use the name 'parameters.{name}'. Choose another, of letters and digits."
            )
        _check_scalar(f"parameters.{name}", value)


def _keys(table: str) -> list[str]:
    return [label_of(name) for name in TABLES[table].kinds()]


def _where_it_belongs(key: str, table: str) -> str:
    for other in TABLES:
        if key in _keys(other):
            return f"It belongs in [{other}]."
    return suggest(key, _keys(table) if table else [*TABLES, *_FREE_TABLES])
