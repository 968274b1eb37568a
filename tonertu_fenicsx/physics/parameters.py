"""A model's parameters on a surface: what each depends on, and its checked values at the nodes."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..inputs.formulas import Formula
from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..inputs.values import Evaluator
from ..support.errors import InputError
from ..surfaces.mesh.curvature import curvature
from ..surfaces.mesh.surface import Surface
from .declarations import Declaration, field_parameter
from .model import SWITCHES, Model, declaration_of, key_of, label_of, switched_on
from .terms import FIELD_TERMS, STANDARD_TERMS, Term, default_ordering

# Formulas see no density or speed below this share of the typical one, where roots have no derivative.
TRACE = 1e-10
STATE_NAMES = frozenset({"t", "rho", "speed"})
COMPONENTS = ("vx", "vy", "vz")
# The relative step of the differences that give a formula's slope.
_NUDGE = 1e-6
SHAPE_NAMES: dict[str, Callable[[Any], np.ndarray]] = {
    "mean_curvature": lambda shape: shape.mean,
    "gaussian_curvature": lambda shape: shape.gaussian,
    "normal_x": lambda shape: shape.normal[:, 0],
    "normal_y": lambda shape: shape.normal[:, 1],
    "normal_z": lambda shape: shape.normal[:, 2],
}


class ParameterValues:
    """All that follows from a model's parameters. After any change, make a new one.

    Attributes:
        values: of each parameter, at the nodes or uniform. Formulas of the state are taken at `rest`.
        rest: what formulas see at time zero, of a flock at rest with the density rho0 and its fields' starts.
        fields: the settings of the further ones, and `initial` their starts in that flock.
        evaluator: for formulas that may use the parameters which do not depend on the state.
        state_names: those of t, rho, speed, vx, vy, vz and the fields that name nothing else.
        order: the parameters, each after those that it uses.
        live: those of them that depend on the state.
        on: the parameters that switch their terms on.
        own: those that the user has added.
        names: of the parameters, by the labels that formulas know them by.
    """

    def __init__(self, model: Model, surface: Surface) -> None:
        self.model, self.surface = model, surface
        self.given, self.on, self.own = model.parameters, switched_on(model), set(model.extra)
        if "ordering" not in self.on | self.own:
            # The equations have this built in, so it need not follow the state.
            self.given["ordering"] = 0.0
        costly = {name: lambda pick=pick: pick(curvature(surface)) for name, pick in SHAPE_NAMES.items()}
        self.evaluator = evaluator = Evaluator(surface.points, surface.point_data, costly)
        hidden = surface.point_data.keys() & SWITCHES.keys() - self.own
        self.names = names = {label_of(name): name for name in self.given if name not in hidden}
        self.fields = model.field_settings
        for name in self.fields.keys() & surface.point_data.keys():
            raise InputError(
                f"'{name}' is the name of both a field and the surface's point data. Rename the field; its "
                f'start can be initial = "{name}".'
            )
        self.state_names = (STATE_NAMES | {*COMPONENTS, *self.fields}) - names.keys() - evaluator.known.keys()
        self._shape_names = {"mean_curvature", "gaussian_curvature"} - names.keys() - evaluator.known.keys()
        # A name in a parameter's own formula, such as sigma = "2 * sigma", is the surface's point data.
        words = {name: evaluator.words(given) - {label_of(name)} for name, given in self.given.items()}
        needs = {name: [names[word] for word in used & names.keys()] for name, used in words.items()}
        self.order = _ordered(needs, "The parameters {} depend on each other.")

        self.live: list[str] = []
        self._uses: dict[str, set[str]] = {}
        values = {}
        for name in self.order:
            self._uses[name] = words[name].union(*(self._uses[other] for other in needs[name]))
            if not self.state_in(name):
                values[name] = self._evaluate(name, evaluator)
            elif name == "rho0":
                raise InputError("model.rho0 is the mean density, so it cannot depend on t or the state.")
            else:
                self.live.append(name)
        starts = {
            name: self._closure(each.initial) & self.fields.keys() for name, each in self.fields.items()
        }
        self._start_order = _ordered(
            starts, "The start of {} is circular: it depends on itself. Change initial."
        )
        self.rest: dict[str, Any] = {
            "t": 0.0,
            "rho": values["rho0"],
            "speed": 0.0,
            **dict.fromkeys(COMPONENTS, 0.0),
        }
        self.initial = self.starts(self.rest)
        self.rest |= {name: self._seen(name, value) for name, value in self.initial.items()}
        values |= self.live_values(slice(None), **self.rest)
        self.values: dict[str, np.ndarray] = {name: values[name] for name in self.given}
        self._check_together(self.values, evaluator)
        if "goal_strength" in self.on and not model.goals:
            raise InputError('model.goal_strength needs a goal. Name a boundary, as in model.goal = "exit".')

    def key_of(self, name: str) -> str:
        """A parameter's dotted key in a case."""
        return key_of(self.model, name)

    def used_by(self, name: str) -> set[str]:
        """The names that a parameter depends on, directly or through others."""
        return self._uses[name]

    def state_in(self, name: str) -> set[str]:
        """Which of the `state_names` a parameter depends on."""
        return self._uses[name] & self.state_names

    def is_zero(self, name: str) -> bool:
        """Whether a parameter is so everywhere, whatever the time and the state."""
        return name not in self.live and not self.values[name].any()

    def follows_shape(self, name: str) -> bool:
        """Whether a parameter varies with the curvature alone, and so has every symmetry of the surface."""
        used = self._uses[name]
        varying = {word for word in used - self._shape_names if np.ndim(self.evaluator.known.get(word, 0))}
        return bool(used & self._shape_names) and all(
            word in self.names and self.follows_shape(self.names[word]) for word in varying - {label_of(name)}
        )

    def evaluator_at(self, nodes: np.ndarray | slice, /, **state: Any) -> Evaluator:
        """For some nodes, knowing some of the `state_names`, and the checked parameters that these fix."""
        return self._at(nodes, state)[0]

    def live_values(self, nodes: np.ndarray | slice, /, **state: Any) -> dict[str, np.ndarray]:
        """The checked values of the live parameters, for the `state_names` at some nodes."""
        evaluator, values = self._at(nodes, state)
        if {"D", "D_bulk"} & values.keys():
            self._check_together(evaluator.known | values, evaluator)
        return values

    def state_of(self, time: float, fields: FieldValues) -> dict[str, Any]:
        """What formulas see of the fields at some nodes. Measured ones may have gaps."""
        velocity = _filled(fields[VELOCITY], 0.0)
        return {
            "t": time,
            "rho": np.fmax(fields[DENSITY], TRACE * self.mean_density()),
            "speed": np.sqrt(np.einsum("ij,ij->i", velocity, velocity)),
            **dict(zip(COMPONENTS, velocity.T, strict=True)),
            **{
                name: self._seen(name, _filled(fields[name], self.rest[name]))
                for name in self.fields.keys() & fields.keys()
            },
        }

    def starts(self, state: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The further fields at the start, uniform or at all nodes. Those in `state` are kept."""
        found = {name: state[name] for name in self.fields.keys() & state.keys()}
        for name in (name for name in self._start_order if name not in found):
            initial, seen = self.fields[name].initial, {key: self._seen(key, found[key]) for key in found}
            used = self._closure(initial) & self.state_names
            evaluator = self.evaluator_at(slice(None), **{key: {**state, **seen}[key] for key in used})
            found[name] = self._naming_the_state(evaluator).scalar(field_parameter(name, "initial"), initial)
        return found

    def trial(
        self, name: str, state: Mapping[str, Any], nodes: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """A scalar parameter in a state for which it need make no sense, and is then not finite."""
        if name not in self.live:
            return self.values[name][nodes] if self.values[name].ndim else self.values[name]
        known = self.evaluator.at(nodes).known | {key: state[key] for key in self.state_in(name)}
        used = {self.names[word] for word in self._uses[name] & self.names.keys()}
        for each in [*(each for each in self.live if each in used and each != name), name]:
            known[label_of(each)] = Formula(self.given[each], known)(**known)
        return known[label_of(name)]

    def slope(
        self, name: str, by: str, state: Mapping[str, Any], nodes: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Its derivative by rho or by a field. Zero where it has none, or where round-off hides it."""
        if by not in self.state_in(name):
            return np.zeros(())
        size = np.abs(state[by]).max(initial=0)
        step = _NUDGE * (size if size > 2 * TRACE**2 else 1)
        here, there = (self.trial(name, {**state, by: state[by] + shift}, nodes) for shift in (0, step))
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(there - here) > 1e-13 * np.abs(here), (there - here) / step, 0)

    def at_state(self, time: float, density: Any, speed: Any, /, **others: Any) -> dict[str, np.ndarray]:
        """Every parameter at all nodes, for this flock. Whatever else formulas see is as at `rest`."""
        state = {"t": time, "rho": np.fmax(density, TRACE * self.values["rho0"]), "speed": speed}
        values = self.values | self.live_values(slice(None), **self.rest | others | state)
        return values if "ordering" in self.own else values | {"ordering": self.ordering(values, density)}

    @property
    def is_overdamped(self) -> bool:
        return "inertia" in self.on and self.is_zero("inertia")

    @property
    def carried(self) -> tuple[str, ...]:
        """The further fields that the flock carries."""
        return tuple(name for name, each in self.fields.items() if each.carried)

    def may_stay_non_negative(self, name: str) -> bool:
        """Whether a field is kept so, unless its start, its source or its boundary values forbid it."""
        each = self.fields[name]
        return (each.carried or name in self._under_roots) if each.non_negative is None else each.non_negative

    @cached_property
    def _under_roots(self) -> set[str]:
        """The names that a formula takes a root or a logarithm of, and so has no value for below zero."""
        known = [*self.evaluator.known, *self.evaluator.costly, *self.names, *self.state_names]
        found: set[str] = set()
        for text in (text for name in self.live for text in _components(self.given[name])):
            # A faulty formula is refused when it is evaluated.
            with suppress(InputError):
                found |= (
                    Formula(text, known).expression.names_under_roots() if isinstance(text, str) else set()
                )
        return self._closure(list(found))

    @property
    def ordering_names(self) -> tuple[str, ...]:
        """The parameters that the rate of ordering is made of."""
        return ("ordering",) if "ordering" in self.on else ("alpha", "rho_c")

    def ordering(self, values: Mapping[str, Any], density: Any) -> Any:
        """That rate, from values of the parameters."""
        return (
            values["ordering"]
            if "ordering" in self.on
            else default_ordering(SimpleNamespace(**values), density)
        )

    def terms(self, also: Collection[str] = ()) -> dict[str, Term]:
        """The model's, less the standard ones that are switched off and not wanted `also`."""
        model, switchable = self.model, {*SWITCHES.values(), "noise", *FIELD_TERMS}
        wanted = {*also, *(SWITCHES[name] for name in self.on), *["noise"] * bool(model.noise_settings)}
        wanted |= {*FIELD_TERMS} if self.fields else set()
        wanted -= {term for name, term in SWITCHES.items() if name in self.own}
        return {
            name: term
            for name, term in model.terms.items()
            if name in wanted or name not in switchable or term is not STANDARD_TERMS.get(name)
        }

    def mean_density(self, weights: np.ndarray | None = None) -> float:
        """Of rho0, with weights on the nodes."""
        return area_mean(self.values["rho0"], weights)

    def _closure(self, given: Any) -> set[str]:
        """The names that a quantity depends on, directly or through parameters."""
        words = self.evaluator.words(given)
        return words.union(*(self._uses[self.names[word]] for word in words & self.names.keys()))

    def _naming_the_state(self, evaluator: Evaluator) -> Evaluator:
        """For a formula that needs no more of it, so that a misspelt name is told the right one."""
        return Evaluator(
            evaluator.points, dict.fromkeys(self.state_names, 0.0) | evaluator.known, evaluator.costly
        )

    def _seen(self, name: str, values: np.ndarray) -> np.ndarray:
        """A field as formulas see it, with no undershoot below a trace if it is kept non-negative."""
        largest = np.abs(values).max(initial=0)
        is_kept = self.may_stay_non_negative(name) and np.min(values, initial=0) >= -0.01 * largest
        return np.maximum(values, TRACE * (largest or TRACE)) if is_kept else values

    def _at(
        self, nodes: np.ndarray | slice, state: dict[str, Any]
    ) -> tuple[Evaluator, dict[str, np.ndarray]]:
        evaluator = self.evaluator.at(nodes)
        evaluator.known |= {name: state[name] for name in self.state_names & state.keys()}
        fixed = (name for name in self.live if self.state_in(name) <= state.keys())
        return evaluator, {name: self._evaluate(name, evaluator) for name in fixed}

    def _evaluate(self, name: str, evaluator: Evaluator) -> np.ndarray:
        label, key, known = label_of(name), self.key_of(name), evaluator.known
        declaration = Declaration(0.0) if name in self.own else declaration_of(name)
        if self.fields and not self.state_in(name):
            evaluator = self._naming_the_state(evaluator)
        value = (evaluator.vector if declaration.is_vector else evaluator.scalar)(key, self.given[name])
        declaration.check(key, value, evaluator.place)
        if name == "inertia" and name in self.on and not value.all() and (value.any() or self.state_in(name)):
            raise InputError(
                f"model.inertia is zero{evaluator.place(value == 0)}, but not always and everywhere. Make it "
                "plain 0, or keep it above zero."
            )
        if not declaration.is_vector and label in self.names and label.isidentifier():
            known[label] = value
        return value

    def _check_together(self, values: dict[str, Any], evaluator: Evaluator) -> None:
        if "D_bulk" in self.on and (is_negative := np.asarray(values["D"] + values["D_bulk"] < 0)).any():
            raise InputError(
                f"D + D_bulk is negative{evaluator.place(is_negative)}, so short waves would grow without "
                "bound. Raise model.D_bulk."
            )


def _ordered(needs: Mapping[str, Collection[str]], refusal: str) -> list[str]:
    """Each name after those that it needs."""
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(refusal.format(" and ".join(map(label_of, error.args[1][1:])))) from None


def _components(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _filled(values: np.ndarray, typical: Any) -> np.ndarray:
    return np.where(np.isnan(values), np.mean(typical), values) if np.isnan(values.sum()) else values


def area_mean(values: np.ndarray, weights: np.ndarray | None) -> float:
    return float(np.average(values, weights=weights) if values.ndim else values)
