"""A model: parameters, and a replaceable list of terms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

from ..inputs.layout import FLOCK, StateLayout
from ..inputs.settings import NoiseSettings
from ..inputs.values import Scalar
from ..support.errors import InputError, suggest
from ..support.units import Units
from .declarations import Declaration
from .fields import FieldSettings, checked_fields, field_declaration, with_field_parameters
from .terms import STANDARD_TERMS, Parameters, Term

DECLARATIONS: dict[str, Declaration] = {
    item.name: item.metadata["declaration"] for item in fields(Parameters)
}

# The parameters whose terms are left out while they have their defaults.
SWITCHES = {name: item.switches for name, item in DECLARATIONS.items() if item.switches}


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Parameters):
    """The parameters and terms of the Toner-Tu equations.

    The defaults are the paper's wildebeest, in metres and seconds. Any other consistent units do as well.

    Each parameter is a number, a formula, a function of (x, y, z), or an array with a value for each node
    of the surface. A formula may use x, y, z, the surface's point data, other parameters, t, rho, speed, vx,
    vy, vz, any `fields`, and mean_curvature, gaussian_curvature, normal_x, normal_y and normal_z.

    Args:
        rho0: the mean density (1/length²): the default start, and the typical density unless
            the flock's is far from it.
        rho_c: the density above which the flock moves (1/length²).
        alpha: how fast motion builds up, for each unit of density above `rho_c` (length²/time).
        beta: the braking that limits the speed (time/length²).
        sigma: pressure; density waves travel at about sqrt(sigma rho) (length⁴/time²). It may be negative
            where `diffusion` keeps short waves from growing.
        D: alignment with neighbours (length²/time).
        lambda_: self-advection, a pure number. It is `lambda` in formulas and case files.
        zeta: gravity, towards negative z (length/time²).
        diffusion: of the density (length²/time).
        source: density added in unit time (1/(length² time)).
        decay: the rate at which density is removed (1/time).
        force: the three components of a body force (length/time²).
        ordering: the rate at which motion builds up; the preferred speed is sqrt(ordering / beta) (1/time).
        lambda2: the advective term in div(v) v, a pure number.
        lambda3: the advective term in the gradient of the squared speed, a pure number.
        D_bulk: resistance to compression; at least -D (length²/time).
        D2: extra alignment along the flow (time).
        curvature_alignment: turns the flow along the direction of least curvature (length²/time).
        goal_strength: the force towards `goal` (length/time²).
        inertia: multiplies dv/dt, a pure number. At zero the flow is overdamped: forces balance at all times.
        potential: minus its gradient is a force (length²/time²).
        sigma2: the pressure that acts along the flow alone, -sigma2 (v.grad rho) v (length²).
        terms: the functions that make up the equations, by name. See `with_term` and `without_term`.
        extra: your own parameters, as in a case's [parameters] table.
        goal: the name of the boundary that `goal_strength` draws the flock to, or several names.
        noise: a smooth random force: its RMS "strength" (length/time²), its correlation "length" and
            "time", and a "seed".
        fields: further scalars, as in a case's [fields] tables. Each name has a dictionary with any of
            "initial", "diffusion" (length²/time), "source" (the field's unit per time), "carried",
            "non_negative" and "boundary", which gives values by the boundaries' names.
    """

    terms: Mapping[str, Term] = field(default_factory=lambda: dict(STANDARD_TERMS), repr=False)
    extra: Mapping[str, Scalar] = field(default_factory=dict)
    goal: str | Sequence[str] = ()
    noise: Mapping[str, float] = field(default_factory=dict)
    fields: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Only what differs from the defaults."""
        usual = Model()
        shown = {item.name: _short(getattr(self, item.name)) for item in fields(self) if item.repr}
        parts = [f"{name}={text}" for name, text in shown.items() if text != _short(getattr(usual, name))]
        changed = [
            name
            for name in {**STANDARD_TERMS, **self.terms}
            if self.terms.get(name) is not STANDARD_TERMS.get(name)
        ]
        parts += [f"{'with' if name in self.terms else 'without'} {name}" for name in changed]
        return f"Model({', '.join(parts)})"

    @property
    def layout(self) -> StateLayout:
        """The fields that the equations are for. This is not public API."""
        return FLOCK.extended(self.field_settings)

    @property
    def field_settings(self) -> dict[str, FieldSettings]:
        """`fields`, checked. This is not public API."""
        return checked_fields(self.fields, self.extra)

    @property
    def goals(self) -> tuple[str, ...]:
        """`goal` as a tuple. This is not public API."""
        return (self.goal,) if isinstance(self.goal, str) else tuple(self.goal)

    @property
    def noise_settings(self) -> NoiseSettings | None:
        """None if there is no noise. This is not public API."""
        settings = NoiseSettings.checked(self.noise, "noise.")
        settings.check()
        return settings if settings.strength else None

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter by name, those of custom terms included. A field's are like "fields.c.source"."""
        of_fields = dict(pair for name, each in self.field_settings.items() for pair in each.parameters(name))
        return {name: getattr(self, name) for name in DECLARATIONS} | dict(self.extra) | of_fields

    def with_term(self, name: str, term: Term, **parameters: Scalar) -> Model:
        """Add a term of your own to the equations.

        Args:
            name: the term's. If the model has one of this name, it is replaced.
            term: a function that takes `Fields`, and returns in UFL the right-hand side of dv/dt,
                d rho/dt or a further field's equation, times that field's test function.
            **parameters: any new ones that it reads, in the model's units.

        Returns:
            A new model; this one stays as it is.
        """
        if taken := sorted(parameters.keys() & DECLARATIONS.keys() - SWITCHES.keys()):
            raise InputError(f"'{taken[0]}' is a standard parameter. Set it in Model(...), or rename yours.")
        return replace(self, terms={**self.terms, name: term}, extra={**self.extra, **parameters})

    def without_term(self, name: str) -> Model:
        """Leave a term out of the equations.

        Args:
            name: the term's, such as "advection".

        Returns:
            A new model; this one stays as it is.
        """
        if name not in self.terms:
            raise InputError(f"The model has no term '{name}'. {suggest(name, self.terms)}")
        return replace(self, terms={key: term for key, term in self.terms.items() if key != name})


def _short(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {_short(item)}" for name, item in value.items()) + "}"
    if isinstance(value, Real):
        return f"{float(value):.10g}"
    if getattr(value, "size", 0) > 3:
        return "<array>"
    return "<function>" if callable(value) else repr(value)


def switched_on(model: Model) -> set[str]:
    """Those of `SWITCHES` that do not have their defaults."""

    def is_default(name: str) -> bool:
        value, default = getattr(model, name), DECLARATIONS[name].default
        if isinstance(value, str):
            return value.replace(" ", "") == str(default).replace(" ", "")
        return isinstance(value, Real) and value == default

    return {name for name in SWITCHES if name not in model.extra and not is_default(name)}


def key_of(model: Model, name: str) -> str:
    """A parameter's dotted key in a case."""
    table = "parameters." if name in model.extra else "" if field_declaration(name) else "model."
    return table + label_of(name)


def label_of(name: str) -> str:
    """A parameter's name in formulas and case files, where `lambda` is no keyword."""
    return name.removesuffix("_")


def declaration_of(name: str) -> Declaration:
    """A custom term's parameter is a scalar that may take any value."""
    return DECLARATIONS.get(name) or field_declaration(name) or Declaration(0.0)


def find_parameter(model: Model, word: str) -> str:
    """The name of the parameter that a user means by "lambda", "lambda_" or "model.lambda"."""
    names = {label_of(name): name for name in model.parameters}
    label = label_of(str(word).removeprefix("model.").removeprefix("parameters."))
    if label not in names:
        raise UnknownParameterError(f"The model has no parameter '{word}'. {suggest(label, names)}")
    return names[label]


def unit_of(model: Model, word: str, units: Units) -> str:
    """A parameter's unit; empty for a pure number, and for a user's own or one in a field's unit."""
    name = find_parameter(model, word)
    declared = declaration_of(name)
    is_unknown = name in model.extra or (field_declaration(name) and not declared.length)
    return "" if is_unknown else units.power(declared.length, declared.time, declared.density)


def with_parameters(model: Model, changes: Mapping[str, Any]) -> Model:
    standard = {
        name: value for name, value in changes.items() if name in DECLARATIONS.keys() - model.extra.keys()
    }
    extra = {name: changes.get(name, old) for name, old in model.extra.items()}
    return replace(model, **standard, extra=extra, fields=with_field_parameters(model.fields, changes))


class UnknownParameterError(InputError, KeyError):
    """A parameter was asked for that the model does not have."""

    __str__ = InputError.__str__
