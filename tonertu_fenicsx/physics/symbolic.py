"""Parameters as UFL expressions over named coefficients.

Each largest part of a formula that depends on position alone, or on time alone, becomes one coefficient. So
changing a number, or such a part, compiles nothing.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import reduce
from itertools import count
from typing import Protocol

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..inputs.formulas import ARITHMETIC, CONDITIONS, Expression, Operations
from ..inputs.layout import DENSITY, VELOCITY
from ..inputs.separation import ONE, Product, Variables, separated
from ..support.errors import InputError
from .formulas import ParameterFormulas
from .model import declaration_of
from .parameters import COMPONENTS, TRACE, ParameterValues

_LINEAR = frozenset({"Add", "Sub", "Mult", "USub", "UAdd"})
_JUMPING = CONDITIONS | {"atan2", "sign"}


class Holder(Protocol):
    """Each method returns the coefficient that holds a value under a name."""

    def nodal(self, name: Hashable, value: np.ndarray, vector: bool = False) -> Expr:
        """Uniform, or given at the nodes."""

    def timed(self, name: Hashable, part: Expression) -> Expr:
        """A formula of time alone."""

    def projected(self, name: Hashable, part: Expression) -> Expr:
        """A formula of position, and perhaps of time, with its integral over each cell."""


def _as_number(test: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda *operands: ufl.conditional(test(*operands), 1.0, 0.0)


def _is_true(value: Expr) -> Expr:
    return ufl.ne(value, 0)


_COMPARISONS = {"Lt": ufl.lt, "LtE": ufl.le, "Gt": ufl.gt, "GtE": ufl.ge, "Eq": ufl.eq, "NotEq": ufl.ne}
_SAME_NAMES = (
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
    "atan2",
    "exp",
    "sqrt",
    "sign",
)
_IN_UFL: Operations = {
    **ARITHMETIC,
    **{name: _as_number(test) for name, test in _COMPARISONS.items()},
    **{name: getattr(ufl, name) for name in _SAME_NAMES},
    "UAdd": lambda value: value,
    "And": _as_number(lambda *parts: reduce(ufl.And, map(_is_true, parts))),
    "Or": _as_number(lambda *parts: reduce(ufl.Or, map(_is_true, parts))),
    "Not": _as_number(lambda value: ufl.eq(value, 0)),
    "log": ufl.ln,
    "abs": abs,
    "hypot": lambda first, second: ufl.sqrt(first * first + second * second),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda test, yes, no: ufl.conditional(_is_true(test), yes, no),
}


def state_symbols(
    time: Expr, fields: Mapping[str, Expr], scales: Mapping[str, Expr], non_negative: Collection[str]
) -> dict[str, Expr]:
    """What formulas mean by the names of the state. `scales` are the fields' typical sizes."""
    seen = {
        name: ufl.max_value(value, TRACE * scales[name]) if name in non_negative else value
        for name, value in fields.items()
    }
    density, velocity = seen.pop(DENSITY), seen.pop(VELOCITY)
    speed = ufl.sqrt(ufl.dot(velocity, velocity) + (TRACE * scales[VELOCITY]) ** 2)
    return {"t": time, "rho": density, "speed": speed, **dict(zip(COMPONENTS, velocity, strict=True)), **seen}


def unresolved_conditions(expression: Expression, variables: Variables) -> list[Expression]:
    """Those that stay in the UFL and so jump within cells, rather than being interpolated between nodes."""
    enclosed = _enclosed(expression, variables)
    return [
        part
        for part in expression.parts()
        if part.head in _JUMPING
        and part.names & (variables.position | variables.state)
        and (part in enclosed or part.names & (variables.time | variables.state))
    ]


def _enclosed(expression: Expression, variables: Variables) -> set[Expression]:
    """The parts within a nonlinear function of time or the state."""
    enclosed: set[Expression] = set()
    for part in reversed(expression.parts()):
        if part in enclosed or (part.names & (variables.time | variables.state) and part.head not in _LINEAR):
            enclosed.update(part.operands)
    return enclosed


def symbolic_parameters(
    parameters: ParameterValues, formulas: ParameterFormulas, state: Mapping[str, Expr], hold: Holder
) -> dict[str, Expr]:
    """An expression for each parameter, given those of the state."""
    expressions = {}
    for name, value in parameters.values.items():
        declaration, parts, is_live = declaration_of(name), formulas.of(name), name in parameters.live
        if not is_live:
            # Users may edit this one, even where the forms read its projection.
            expressions[name] = hold.nodal(name, value, declaration.is_vector)
        if is_live or (declaration.is_load and any(map(formulas.is_pointwise, parts))):
            writer = _Writer(parameters.key_of(name), parameters, formulas, state, hold)
            written = list(map(writer.load if declaration.is_load else writer.plain, parts))
            expressions[name] = ufl.as_vector(written) if declaration.is_vector else written[0]
    return expressions


class _Writer:
    """Writes one parameter's formulas in UFL."""

    def __init__(
        self,
        label: str,
        parameters: ParameterValues,
        formulas: ParameterFormulas,
        state: Mapping[str, Expr],
        hold: Holder,
    ) -> None:
        self._label, self._evaluator, self._formulas = label, parameters.evaluator, formulas
        self._state, self._hold, self._variables = state, hold, formulas.variables
        self._names = ((label, number) for number in count())

    def plain(self, expression: Expression, is_checked: bool = True) -> Expr:
        position, time, state = self._variables
        # Between the nodes, the interpolant of a jump takes values that mean nothing to a further function.
        enclosed = _enclosed(expression, self._variables)
        jumping: set[Expression] = set()
        for part in expression.parts():
            if part.names & position and (part.head in _JUMPING or jumping.intersection(part.operands)):
                jumping.add(part)

        def leaf(part: Expression) -> Expr | None:
            if not part.names & (time | state):
                if part in enclosed and part in jumping and part.head in _IN_UFL:
                    return None
                value = part.evaluate(self._formulas.data)
                value = self._evaluator.scalar(self._label, value) if is_checked else value
                return self._hold.nodal(next(self._names), value)
            if not part.names & (position | state):
                return self._hold.timed(next(self._names), part)
            if part.operands and part.head not in _IN_UFL:
                raise InputError(
                    f"{self._label} cannot apply % or floor to the state, or to t and position together. "
                    "Use sin or where."
                )
            return None if part.operands else self._state[str(part.head)]

        return expression.fold(_IN_UFL, leaf)

    def load(self, expression: Expression) -> Expr:
        if not self._formulas.is_pointwise(expression):
            return self.plain(expression)
        products = separated(expression, self._variables, within=self._variables.position)
        return ufl.as_ufl(sum(map(self._product, products)))

    def _product(self, product: Product) -> Expr:
        # No factor need be finite where one before it is zero.
        place, timing, rest = product
        factors = [self.plain(each, is_checked=False) for each in (rest, timing) if each is not ONE]
        if self._formulas.is_pointwise(place):
            factors.append(self._hold.projected(next(self._names), place))
        elif place is not ONE or not factors:
            factors.append(self.plain(place, is_checked=False))
        return reduce(lambda inner, outer: ufl.conditional(_is_true(outer), outer * inner, 0), factors)
