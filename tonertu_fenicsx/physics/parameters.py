"""A model's parameters on a surface: what each depends on, and its checked values at the nodes."""

from graphlib import CycleError, TopologicalSorter
from re import findall
from typing import Any

import numpy as np

from ..inputs.values import Evaluator
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from .model import Model, declaration_of, label_of


class ParameterValues:
    """All that follows from a model's parameters. After any change, make a new one.

    Attributes:
        values: of each parameter, at the nodes or uniform. Formulas of the state are taken at time zero,
            for a flock at rest with the density rho0.
        evaluator: for formulas that may use the parameters which do not depend on the state.
        state_names: those of t, rho and speed that are not the name of something else.
        live: the parameters that depend on the state, each after those that it uses.
    """

    def __init__(self, model: Model, surface: Surface) -> None:
        self.given = given = model.parameters
        self.evaluator = evaluator = Evaluator(surface.points, surface.point_data)
        names = {label_of(name): name for name in given}
        self.state_names = {"t", "rho", "speed"} - names.keys() - evaluator.known.keys()
        # A name in a parameter's own formula, such as sigma = "2 * sigma", is the surface's point data.
        words = {label: self._words(given[name]) - {label} for label, name in names.items()}
        try:
            order = list(TopologicalSorter({key: words[key] & names.keys() for key in names}).static_order())
        except CycleError as error:
            cycle = " and ".join(error.args[1][1:])
            raise InputError(f"The parameters {cycle} depend on each other.") from None

        self.live: list[str] = []
        values = {}
        for label in order:
            if not words[label] & (self.state_names | set(map(label_of, self.live))):
                values[names[label]] = self._evaluate(names[label], evaluator)
            elif label == "rho0":
                raise InputError("model.rho0 is the mean density, so it cannot depend on t, rho or speed.")
            else:
                self.live.append(names[label])
        values |= self.live_values(slice(None), t=0.0, rho=values["rho0"], speed=0.0)
        self.values: dict[str, np.ndarray] = {name: values[name] for name in given}

    def live_values(self, nodes: np.ndarray | slice, **state: Any) -> dict[str, np.ndarray]:
        """The checked values of the live parameters, for `t`, and `rho` and `speed` at some nodes."""
        evaluator = self.evaluator.at(nodes)
        evaluator.known |= {name: state[name] for name in self.state_names}
        return {name: self._evaluate(name, evaluator) for name in self.live}

    def typical(self, weights: np.ndarray | None = None) -> dict[str, float]:
        """The mean of each parameter, or of a vector's length, with weights on the nodes."""
        sizes = {
            name: np.linalg.norm(value, axis=-1) if declaration_of(name).is_vector else value
            for name, value in self.values.items()
        }
        return {
            name: float(np.average(size, weights=weights) if size.ndim else size)
            for name, size in sizes.items()
        }

    def _evaluate(self, name: str, evaluator: Evaluator) -> np.ndarray:
        declaration, label = declaration_of(name), label_of(name)
        evaluate = evaluator.vector if declaration.is_vector else evaluator.scalar
        value = evaluate(f"model.{label}", self.given[name])
        declaration.check(f"model.{label}", value, evaluator.place)
        if not declaration.is_vector:
            evaluator.known[label] = value
        return value

    def _words(self, given: Any) -> set[str]:
        if isinstance(given, list | tuple):
            return set().union(*map(self._words, given))
        if not isinstance(given, str):
            return set()
        return {given} if given in self.evaluator.known else set(findall(r"\w+", given))
