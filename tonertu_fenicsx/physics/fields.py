"""How further scalar fields are stated: dc/dt = -div(c v), if carried, + div(diffusion grad(c)) + source."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields
from typing import Any

from ..inputs.formulas import NAME_PATTERN, RESERVED
from ..inputs.layout import DENSITY, FIELD_MEASURES, VELOCITY
from ..inputs.settings import Settings
from ..support.errors import InputError
from .declarations import Declaration, field_parameter
from .terms import Parameters

MAX_FIELDS, _LONGEST_NAME = 8, 32
# Names that formulas, pictures or diagnostics already use.
_TAKEN = frozenset(
    {
        *RESERVED,
        *(item.name.removesuffix("_") for item in fields(Parameters)),
        *("x", "y", "z", "t", "rho", "speed", "vx", "vy", "vz", DENSITY, VELOCITY, "time", "mass"),
        *("mean_curvature", "gaussian_curvature", "curvature", "normal_x", "normal_y", "normal_z"),
        *("vorticity", "divergence", "v_east", "v_north", "v_along", "distance", "latitude", "longitude"),
        *("mean_speed", "mean_vx", "mean_vy", "mean_vz", "density_spread"),
    }
)
_DECLARATIONS = {
    "diffusion": Declaration(0.0, length=2, time=-1, sign="non-negative"),
    "source": Declaration(0.0, time=-1, is_load=True),
    "boundary": Declaration(0.0),
}


class FieldSettings(Settings):
    """One table of [fields]. `non_negative` is worked out unless it is given."""

    initial: Any = 0.0
    diffusion: Any = 0.0
    source: Any = 0.0
    carried: bool = False
    non_negative: bool | None = None
    boundary: dict[str, Any] = {}  # noqa: RUF012

    def parameters(self, name: str) -> Iterator[tuple[str, Any]]:
        """Those of the model that this field adds."""
        yield from ((field_parameter(name, key), getattr(self, key)) for key in ("diffusion", "source"))
        yield from ((field_parameter(name, "boundary", part), value) for part, value in self.boundary.items())


def checked_fields(tables: Mapping[str, Any], taken: Collection[str] = ()) -> dict[str, FieldSettings]:
    """`taken` are the names of the user's own parameters."""
    if not isinstance(tables, Mapping):
        raise InputError('fields should be a dictionary, as in {"c": {"diffusion": 5}}.')
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"fields.{name} should be a table. Write [fields.NAME] on a line, and its keys below."
            )
    check_field_names(tables, taken)
    return {name: FieldSettings.checked(table, f"fields.{name}.") for name, table in tables.items()}


def check_field_names(names: Collection[str], taken: Collection[str] = ()) -> None:
    if len(names) > MAX_FIELDS:
        raise InputError(
            f"There are {len(names)} fields, and the limit is {MAX_FIELDS}. Remove or merge some."
        )
    columns = {f"{measure}_{name}" for measure in FIELD_MEASURES for name in (DENSITY, *names)}
    for name in names:
        if len(str(name)) > _LONGEST_NAME or not NAME_PATTERN.fullmatch(str(name)):
            raise InputError(
                f"Formulas cannot use the name 'fields.{name!s:.40}'. Choose another, of up to "
                f"{_LONGEST_NAME} letters and digits."
            )
        if name in taken:
            raise InputError(f"'{name}' is the name of both a field and a parameter. Rename one of them.")
        if name in _TAKEN or name in columns:
            raise InputError(f"fields.{name}: the name '{name}' already has a meaning. Rename the field.")


def field_declaration(parameter: str) -> Declaration | None:
    """None unless it is a field's parameter."""
    return _DECLARATIONS.get(parameter.split(".")[2]) if parameter.startswith("fields.") else None


def with_field_parameters(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tables, with those of the changes that are theirs."""
    changed = {name: dict(table) for name, table in tables.items()}
    for parameter in filter(field_declaration, changes):
        _, name, key, *part = parameter.split(".", 3)
        value = changes[parameter]
        changed[name][key] = {**changed[name].get(key, {}), part[0]: value} if part else value
    return changed
