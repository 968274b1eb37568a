"""Users' formulas: parsed to a small tree of allowed operations, and never executed as code."""

import ast
import keyword
import operator
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..support.errors import InputError, suggest

MAX_LENGTH = 4000
MAX_DEPTH = 100


type Operations = Mapping[str, Callable[..., Any]]


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    """True is 1 and false is 0, so that conditions can be added and multiplied."""
    return lambda *values: 1.0 * test(*values)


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
# Operators go by the names of their classes in `ast`.
ARITHMETIC: Operations = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": operator.pow,
    "USub": operator.neg,
    "UAdd": operator.pos,
}
_ON_ARRAYS: Operations = {
    **ARITHMETIC,
    "Mod": operator.mod,
    "Lt": _as_number(np.less),
    "LtE": _as_number(np.less_equal),
    "Gt": _as_number(np.greater),
    "GtE": _as_number(np.greater_equal),
    "Eq": _as_number(np.equal),
    "NotEq": _as_number(np.not_equal),
    "And": _as_number(lambda *parts: reduce(np.logical_and, parts)),
    "Or": _as_number(lambda *parts: reduce(np.logical_or, parts)),
    "Not": _as_number(np.logical_not),
    **{name: function for name, (function, _) in _FUNCTIONS.items()},
}
CONDITIONS = frozenset({"Lt", "LtE", "Gt", "GtE", "Eq", "NotEq", "And", "Or", "Not"})
_CONSTANTS = {"pi": np.pi, "e": np.e}
RESERVED = frozenset({*_FUNCTIONS, *_CONSTANTS, *keyword.kwlist})
# What a user may call a parameter or a field.
NAME_PATTERN = re.compile(r"[A-Za-z](\w*[^\W_])?", re.ASCII)
_TYPESET = str.maketrans({"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "^": "**"})
# `lambda` is a model parameter, but Python's parser takes it for a keyword. It reads this as the name.
_LAMBDA = "\N{FULLWIDTH LATIN SMALL LETTER L}ambda"


@dataclass(frozen=True, eq=False)
class Expression:
    """A number, a name, or an operation on other expressions. `names` are all that it depends on."""

    head: str | float
    operands: tuple["Expression", ...] = ()
    names: frozenset[str] = frozenset()

    def fold(self, operations: Operations, leaf: Callable[["Expression"], Any]) -> Any:
        """Apply the operations from the leaves up. `leaf` gives a part's value, or None to go into it."""
        # Parts may be shared, and nested deeper than Python can recurse.
        done: dict[Expression, Any] = {}
        pending = [self]
        while pending:
            if (part := pending.pop()) not in done:
                done[part] = leaf(part)
                if done[part] is None:
                    pending += [part, *reversed(part.operands)]
            elif done[part] is None:
                done[part] = operations[str(part.head)](*(done[operand] for operand in part.operands))
        return done[self]

    def parts(self) -> list["Expression"]:
        """Itself and all within it, each once and after its operands."""
        done: dict[Expression, None] = {}
        pending = [(self, False)]
        while pending:
            part, is_ready = pending.pop()
            if is_ready:
                done[part] = None
            elif part not in done:
                pending += [(part, True), *((operand, False) for operand in reversed(part.operands))]
        return list(done)

    @cached_property
    def shape(self) -> tuple[tuple[Any, ...], ...]:
        """Equal for expressions that are written alike."""
        numbers = {part: number for number, part in enumerate(self.parts())}
        return tuple((part.head, *(numbers[operand] for operand in part.operands)) for part in numbers)

    def rebuilt(self, build: Callable[["Expression", list["Expression"]], "Expression"]) -> "Expression":
        """`build` gives what replaces a part, from what has replaced its operands."""
        new: dict[Expression, Expression] = {}
        for part in self.parts():
            new[part] = build(part, [new[operand] for operand in part.operands])
        return new[self]

    def with_operands(self, operands: list["Expression"]) -> "Expression":
        return self if tuple(operands) == self.operands else applied(str(self.head), *operands)

    def with_names(self, meanings: Mapping[str, "Expression"]) -> "Expression":
        """With expressions in the place of some names."""
        return self.rebuilt(
            lambda part, operands: (
                part.with_operands(operands) if operands else meanings.get(str(part.head), part)
            )
        )

    def names_under_roots(self) -> set[str]:
        """Those within a root, a logarithm or a power that may not be whole."""
        found: set[str] = set()
        for part in self.parts():
            power = part.operands[1].head if part.head == "Pow" else 0.0
            if part.head in ("sqrt", "log") or isinstance(power, str) or power % 1:
                found |= part.operands[0].names
        return found

    def evaluate(self, values: Mapping[str, Any]) -> np.ndarray:
        def leaf(part: Expression) -> np.ndarray | None:
            if part.operands:
                return None
            return np.asarray(values[part.head] if isinstance(part.head, str) else part.head, dtype=float)

        with np.errstate(all="ignore"):
            return np.asarray(self.fold(_ON_ARRAYS, leaf), dtype=float)


class Formula:
    """An arithmetic `expression` in the given names. Calling it evaluates it on NumPy arrays."""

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
        self.expression = self._translate(tree.body, 0)

    def __call__(self, /, **values: Any) -> np.ndarray:
        return self.expression.evaluate(values)

    def _error(self, problem: str, hint: str = "") -> InputError:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return InputError(f"The formula {shown!r} {problem}. {hint}".strip())

    def _translate(self, node: ast.AST, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise self._error(f"is nested more than {MAX_DEPTH} levels deep")

        def parts(*operands: ast.AST) -> list[Expression]:
            return [self._translate(operand, depth + 1) for operand in operands]

        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return Expression(float(value))
            case ast.Name(id=name) if name in self._names:
                return named(name)
            case ast.Name(id=name) if name in _CONSTANTS:
                return Expression(_CONSTANTS[name])
            case ast.Name(id=name):
                known = [*sorted(self._names), *_CONSTANTS]
                raise self._error(f"uses the unknown name '{name}'", suggest(name, known))
            case ast.BinOp(left, op, right) if _name(op) in _ON_ARRAYS:
                return applied(_name(op), *parts(left, right))
            case ast.UnaryOp(op, operand) if _name(op) in _ON_ARRAYS:
                return applied(_name(op), *parts(operand))
            case ast.BoolOp(op, operands):
                return applied(_name(op), *parts(*operands))
            case ast.Compare(left, ops, others) if all(_name(op) in _ON_ARRAYS for op in ops):
                sides = parts(left, *others)
                links = [applied(_name(op), *sides[index : index + 2]) for index, op in enumerate(ops)]
                return applied("And", *links) if len(links) > 1 else links[0]
            case ast.IfExp(test, body, otherwise):
                return applied("where", *parts(test, body, otherwise))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise self._error(f"calls the unknown function '{name}'", suggest(name, _FUNCTIONS))
                if len(arguments) != (count := _FUNCTIONS[name][1]):
                    raise self._error(f"must give '{name}' {count} argument{'s' * (count > 1)}")
                return applied(name, *parts(*arguments))
        raise self._error("may hold only numbers (with a decimal point), names, arithmetic and functions")


def _name(operation: ast.AST) -> str:
    return type(operation).__name__


def named(name: str) -> Expression:
    return Expression(name, names=frozenset([name]))


def applied(operation: str, *operands: Expression) -> Expression:
    return Expression(operation, operands, frozenset().union(*(part.names for part in operands)))
