"""How a parameter is declared: its default, its dimension and its range."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..support.errors import InputError


@dataclass(frozen=True)
class Declaration:
    """`length`, `time` and `density` are the powers of these in the parameter's unit.

    A parameter that `switches` a term leaves it out of the equations while it has its default. Its name
    yields to point data and to a custom term's parameter, which programs had before it existed.
    One that `is_load` counts by its integral, which is kept on each cell. One that `may_fall` has its sign as
    a rule, and `well_posed.py` decides on any other.
    """

    default: float | str | tuple[float, float, float]
    length: int = 0
    time: int = 0
    density: int = 0
    sign: Literal["any", "non-negative", "positive"] = "any"
    switches: str | None = None
    is_load: bool = False
    may_fall: bool = False

    @property
    def is_vector(self) -> bool:
        return isinstance(self.default, tuple)

    def check(self, label: str, value: np.ndarray, place: Callable[[np.ndarray], str] = lambda _: "") -> None:
        """Refuse a value at which the equations make no sense. `place` puts words to where that is."""
        if self.sign == "non-negative" and not self.may_fall and (value < 0).any():
            raise InputError(f"{label} is negative{place(value < 0)}. Make it zero or more.")
        if self.sign == "positive" and ((value < 0).any() or not value.any()):
            raise InputError(f"{label} is not positive{place(value <= 0)}. Make it above zero.")


def field_parameter(name: str, *keys: str) -> str:
    """A further field's parameters go by their keys in a case file, such as "fields.c.diffusion"."""
    return ".".join(("fields", name, *keys))


def parameter(default: Any, **declared: Any) -> Any:
    """A dataclass field that carries a `Declaration`."""
    return field(default=default, metadata={"declaration": Declaration(default, **declared)})
