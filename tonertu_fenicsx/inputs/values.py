"""Quantities that may vary over a surface, from any of the ways in which users state them."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError
from .formulas import Formula

type Scalar = float | str | Callable[..., Any] | np.ndarray
type Vector = Sequence[Scalar] | str | Callable[..., Any] | np.ndarray


class Evaluator:
    """Evaluates users' quantities at points. Formulas may use x, y, z and whatever `known` holds.

    Each function in `costly` gives one more of those, once a formula names it.
    """

    def __init__(
        self,
        points: np.ndarray,
        known: Mapping[str, Any],
        costly: Mapping[str, Callable[[], np.ndarray]] | None = None,
    ) -> None:
        self.points, self.costly = points, dict(costly or {})
        self.known = {**known, **dict(zip("xyz", points.T, strict=True))}

    def at(self, nodes: np.ndarray | slice) -> "Evaluator":
        """An evaluator for some of the points."""
        known = {name: value[nodes] if np.ndim(value) else value for name, value in self.known.items()}
        costly = {name: partial(lambda whole: whole()[nodes], whole) for name, whole in self.costly.items()}
        return Evaluator(self.points[nodes], known, costly)

    def words(self, value: Any) -> set[str]:
        """The names that a quantity may use. Any costly ones are known from now on."""
        if isinstance(value, list | tuple):
            return set().union(*map(self.words, value))
        if not isinstance(value, str):
            return set()
        words = {value} if value in self.known else set(re.findall(r"\w+", value))
        self.known |= {name: self.costly[name]() for name in words & self.costly.keys() - self.known.keys()}
        return words

    def scalar(self, label: str, value: Scalar) -> np.ndarray:
        """An array with a value for each point, or of no dimensions if the quantity is uniform."""
        if isinstance(value, str) and value in self.known:
            value = self.known[value]
        elif isinstance(value, str):
            try:
                self.words(value)
                names = {name: item for name, item in self.known.items() if np.ndim(item) < 2}
                value = Formula(value, [*names, *self.costly])(**names)
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        elif callable(value):
            value = self._call(value)
        return self._checked(label, value, [(), (len(self.points),)])

    def vector(self, label: str, value: Vector) -> np.ndarray:
        """An array of shape (points, 3), or (3,) if the quantity is uniform."""
        if isinstance(value, str):
            if np.ndim(self.known.get(value, 0)) != 2:
                raise InputError(
                    f"{label} must be three numbers or formulas, or the name of vector point data, "
                    f"not {value!r}."
                )
            value = self.known[value]
        elif callable(value):
            value = self._call(value)
        by_point = isinstance(value, np.ndarray) and value.shape == self.points.shape
        if isinstance(value, Sequence | np.ndarray) and len(value) == 3 and not by_point:
            value = np.stack(np.broadcast_arrays(*(self.scalar(label, part) for part in value)), axis=-1)
        return self._checked(label, value, [(3,), (len(self.points), 3)])

    def is_vector(self, value: Any) -> bool:
        """Whether a quantity that may be either is a vector rather than a scalar."""
        if isinstance(value, str):
            return np.ndim(self.known.get(value, 0)) == 2
        value = self._call(value) if callable(value) else value
        return isinstance(value, Sequence) or np.ndim(value) == 2

    def place(self, where: np.ndarray) -> str:
        """Words for the first point at which a condition holds; nothing if it is uniform."""
        if where.ndim == 0:
            return ""
        return " at ({:.6g}, {:.6g}, {:.6g})".format(*self.points[np.argmax(where)])

    def _call(self, function: Callable[..., Any]) -> Any:
        """Call f(x, y, z), or f(x) with a (3, n) array as DOLFINx does."""
        try:
            inspect.signature(function).bind(None)
        except (TypeError, ValueError):
            return function(*self.points.T.copy())
        return function(self.points.T.copy())

    def _checked(self, label: str, value: Any, shapes: list[tuple[int, ...]]) -> np.ndarray:
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{label} must be made of numbers, formulas or a function.") from None
        if array.shape not in shapes:
            raise InputError(f"{label} has shape {array.shape}, but needs {shapes[0]} or {shapes[1]}.")
        invalid = ~np.isfinite(array)
        if invalid.any():
            place = self.place(invalid.any(axis=-1) if shapes[0] else invalid)
            raise InputError(f"{label} is not a finite number{place}. Look for a division by zero or a gap.")
        return array
