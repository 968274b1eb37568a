"""Users' formulas: parsed to a small tree of allowed operations, and never executed as code."""

import ast
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..support.errors import InputError, suggest

MAX_LENGTH = 4000
MAX_DEPTH = 100


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    """True is 1 and false is 0, so that conditions can be added and multiplied."""
    return lambda *values: 1.0 * test(*values)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: _as_number(np.less),
    ast.LtE: _as_number(np.less_equal),
    ast.Gt: _as_number(np.greater),
    ast.GtE: _as_number(np.greater_equal),
    ast.Eq: _as_number(np.equal),
    ast.NotEq: _as_number(np.not_equal),
    ast.And: _as_number(np.logical_and),
    ast.Or: _as_number(np.logical_or),
    ast.Not: _as_number(np.logical_not),
}
_UNARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sign", "floor")
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_CONSTANTS = {"pi": np.pi, "e": np.e}
_TYPESET = str.maketrans({"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "^": "**"})
# `lambda` is a model parameter, but Python's parser takes it for a keyword. It reads this as the name.
_LAMBDA = "\N{FULLWIDTH LATIN SMALL LETTER L}ambda"

type _Evaluator = Callable[[Mapping[str, Any]], Any]


class Formula:
    """An arithmetic expression in the given names, evaluated on NumPy arrays."""

    def __init__(self, text: str, names: Iterable[str]) -> None:
        self.text = text
        self._names = set(names)
        if len(text) > MAX_LENGTH:
            raise self._error(f"is longer than {MAX_LENGTH} characters")
        source = " ".join(text.translate(_TYPESET).replace("lambda", _LAMBDA).split())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("cannot be parsed. Check its brackets, and write products with *") from None
        self._evaluate = self._translate(tree.body, 0)

    def __call__(self, **values: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self._evaluate(values), dtype=float)

    def _error(self, problem: str, hint: str = "") -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"The formula {shown!r} {problem}. {hint}".strip())

    def _translate(self, node: ast.AST, depth: int) -> _Evaluator:
        if depth > MAX_DEPTH:
            raise self._error(f"is nested more than {MAX_DEPTH} levels deep")

        def apply(function: Callable[..., Any], *operands: ast.AST) -> _Evaluator:
            parts = [self._translate(operand, depth + 1) for operand in operands]
            return lambda values: function(*(part(values) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return lambda _: np.float64(value)
            case ast.Name(id=name) if name in self._names:
                return lambda values: np.asarray(values[name], dtype=float)
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda _: np.float64(_CONSTANTS[name])
            case ast.Name(id=name):
                known = [*sorted(self._names), *_CONSTANTS]
                raise self._error(f"uses the unknown name '{name}'", suggest(name, known))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BoolOp(op, operands):
                return apply(lambda *parts: reduce(_OPERATORS[type(op)], parts), *operands)
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                return apply(lambda *parts: _chain(ops, parts), left, *others)
            case ast.IfExp(test, body, otherwise):
                return apply(np.where, test, body, otherwise)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise self._error(f"calls the unknown function '{name}'", suggest(name, _FUNCTIONS))
                function, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise self._error(f"must give '{name}' {count} argument{'s' * (count > 1)}")
                return apply(function, *arguments)
        raise self._error("may hold only numbers (with a decimal point), names, arithmetic and functions")


def _chain(comparisons: list[ast.cmpop], operands: tuple[Any, ...]) -> Any:
    links = zip(comparisons, operands, operands[1:], strict=False)
    return reduce(operator.mul, (_OPERATORS[type(op)](left, right) for op, left, right in links))
