"""What a state is made of. Function spaces, blocks of unknowns, arrays and frames all follow from this."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

DENSITY, VELOCITY = "density", "velocity"
# A further field c has the diagnostics total_c, min_c and so on.
FIELD_MEASURES = ("total", "min", "max", "spread", "probe")

# Each field's values at some nodes, by its name: (n,) for a scalar, and (n, 3) for the velocity.
type FieldValues = dict[str, np.ndarray]


@dataclass(frozen=True)
class Field:
    """One unknown function on the surface.

    Attributes:
        is_vector: true of the velocity alone, which is tangent and has the surface's degree. Scalars are
            one degree lower, as in Taylor-Hood elements.
    """

    name: str
    is_vector: bool = False

    @property
    def width(self) -> int:
        return 3 if self.is_vector else 1


@dataclass(frozen=True)
class StateLayout:
    """The fields, in the order of a frame's arrays and of the columns of a packed state."""

    fields: tuple[Field, ...]

    def __iter__(self) -> Iterator[Field]:
        return iter(self.fields)

    def extended(self, names: Iterable[str]) -> "StateLayout":
        """With further scalars."""
        return StateLayout((*self.fields, *map(Field, names)))

    @cached_property
    def scalars(self) -> tuple[Field, ...]:
        return tuple(field for field in self if not field.is_vector)

    @cached_property
    def further(self) -> tuple[str, ...]:
        """The names of the scalars that a model has beside the flock's own."""
        return tuple(field.name for field in self if field.name not in (DENSITY, VELOCITY))

    @cached_property
    def by_element(self) -> tuple[Field, ...]:
        """The order within the mixed finite element: the scalars, and then the velocity."""
        return tuple(sorted(self, key=lambda field: field.is_vector))

    @cached_property
    def width(self) -> int:
        """How many numbers a node has."""
        return sum(field.width for field in self)

    @cached_property
    def columns(self) -> dict[str, int | slice]:
        """Where each field is along the last axis of a packed state."""
        ends = accumulate(field.width for field in self)
        return {
            field.name: slice(end - field.width, end) if field.is_vector else end - 1
            for field, end in zip(self, ends, strict=True)
        }

    def pack(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """All fields side by side, as (nodes, width)."""
        return np.column_stack([values[field.name] for field in self])

    def unpack(self, packed: np.ndarray) -> FieldValues:
        """Views of each field in an array (..., nodes, width), or in one such state laid flat."""
        packed = packed.reshape(-1, self.width) if packed.ndim == 1 else packed
        return {name: packed[..., column] for name, column in self.columns.items()}

    def row(self, values: Mapping[str, float]) -> np.ndarray:
        """A number for each column, from one for each field, or else zero."""
        return np.repeat([values.get(field.name, 0.0) for field in self], [field.width for field in self])


FLOCK = StateLayout((Field(DENSITY), Field(VELOCITY, is_vector=True)))
