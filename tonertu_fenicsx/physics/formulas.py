"""Parameters as expressions that can be evaluated anywhere, between the nodes too."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..inputs.formulas import CONDITIONS, Expression, Formula, applied, named
from ..inputs.separation import ZERO, Variables
from ..inputs.values import Evaluator
from .model import declaration_of, label_of
from .parameters import ParameterValues
from .terms import STANDARD_TERMS


class ParameterFormulas:
    """Writes out each parameter that a formula names, if that is itself a formula of position or the state.

    Attributes:
        data: the other names' values, uniform or at the nodes.
        functions: of (n, 3) points, for the names that stand for users' functions.
    """

    def __init__(self, parameters: ParameterValues) -> None:
        self._parameters = parameters
        self.data: dict[str, Any] = dict(parameters.evaluator.known)
        self.functions: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
        self._inlined: dict[str, Expression] = {}
        self._components: dict[str, list[Expression]] = {}
        for name in parameters.order:
            label, given, value = label_of(name), parameters.given[name], parameters.values[name]
            is_vector, is_live = declaration_of(name).is_vector, name in parameters.live
            # A name in its own formula is point data, which its values have since replaced.
            if not is_live and (value.ndim == is_vector or label in parameters.evaluator.words(given)):
                continue
            self._components[name] = self.components(parameters.key_of(name), given, is_vector, value)
            first = self._components[name][0]
            if label in parameters.names and not is_vector and (is_live or self.is_pointwise(first)):
                self._inlined[label] = first

    @property
    def variables(self) -> Variables:
        time, varying = self._parameters.state_names & {"t"}, (n for n, v in self.data.items() if np.ndim(v))
        return Variables(frozenset([*varying, *self.functions]), time, self._parameters.state_names - time)

    def is_pointwise(self, expression: Expression) -> bool:
        """Whether it says more between the nodes than its values at them do."""
        return not expression.names.isdisjoint([*"xyz", *self.functions])

    def timed(self) -> list[Expression]:
        """The parameters' components that use t. Only terms of the user's own read further parameters."""
        parameters = self._parameters
        has_custom = any(term is not STANDARD_TERMS.get(name) for name, term in parameters.terms().items())
        names = (name for name in parameters.live if has_custom or name not in parameters.own)
        return [part for name in names for part in self.of(name) if part.names & self.variables.time]

    def of(self, name: str) -> list[Expression]:
        """A parameter's components; none if it is uniform and constant."""
        return self._components.get(name, [])

    def components(self, key: str, given: Any, is_vector: bool, nodal: np.ndarray) -> list[Expression]:
        """Of a checked quantity, in any form that users may give. `nodal` has its values."""
        if not is_vector:
            return [self._scalar(key, given, nodal, lambda at: at.scalar(key, given))]
        parts = (
            given if isinstance(given, Sequence) and not isinstance(given, str) and len(given) == 3 else None
        )
        if parts is None and not callable(given):
            parts = [None] * 3

        def component(axis: int, at: Evaluator) -> np.ndarray:
            return at.vector(key, given)[..., axis] if parts is None else at.scalar(key, parts[axis])

        return [
            self._scalar(
                f"{key}[{axis}]",
                given if parts is None else parts[axis],
                nodal[..., axis],
                partial(component, axis),
            )
            for axis in range(3)
        ]

    def parsed(self, text: str, **meanings: Expression) -> Expression:
        """A checked formula, in which some names may be given other `meanings`."""
        known = self._parameters.evaluator.known
        self.data |= {name: known[name] for name in self._parameters.evaluator.words(text) & known.keys()}
        names = {*known, *self._inlined, *self._parameters.state_names, *meanings}
        expression = named(text) if text in names else Formula(text, names).expression
        expression = expression.rebuilt(_plainly).with_names(self._inlined)
        return expression.with_names(meanings) if meanings else expression

    def _scalar(
        self, key: str, given: Any, nodal: Any, call: Callable[[Evaluator], np.ndarray]
    ) -> Expression:
        if isinstance(given, str):
            return self.parsed(given)
        if callable(given):
            self.functions[key] = lambda points: call(Evaluator(points, {}))
        self.data[key] = nodal
        return named(key)


def _plainly(part: Expression, operands: list[Expression]) -> Expression:
    """With each test as a condition, and x*x as a square, whose bounds are tighter."""
    tests = {"where": 1, "Not": 1, "And": len(operands), "Or": len(operands)}.get(str(part.head), 0)
    operands[:tests] = [
        each if each.head in CONDITIONS else applied("NotEq", each, ZERO) for each in operands[:tests]
    ]
    return (part.head == "Mult" and _squaring(operands[0], operands[1])) or part.with_operands(operands)


def _squaring(product: Expression, factor: Expression, depth: int = 4) -> Expression | None:
    """The product with this factor squared, if it has it."""
    if product.shape == factor.shape:
        return applied("Pow", factor, Expression(2.0))
    for place in range({"Mult": 2, "Div": 1, "USub": 1}.get(str(product.head), 0) if depth else 0):
        if squared := _squaring(product.operands[place], factor, depth - 1):
            return product.with_operands([*product.operands[:place], squared, *product.operands[place + 1 :]])
    return None
