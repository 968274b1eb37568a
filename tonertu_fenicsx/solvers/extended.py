"""The unknowns of an extended system (Keller, in Applications of Bifurcation Theory, 1977)."""

from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point


@dataclass(frozen=True)
class Extended:
    """A state, a parameter's value and a frame's motion together, or a change of them.

    The `frame` is as in `Point`, or empty if the state is to be at rest.
    """

    unknowns: PETSc.Vec
    value: float = 0.0
    frame: np.ndarray = field(default_factory=lambda: np.zeros(0))

    # So that a NumPy number leaves a product to this class.
    __array_ufunc__ = None

    def __add__(self, other: "Extended") -> "Extended":
        return Extended(self.unknowns + other.unknowns, self.value + other.value, self.frame + other.frame)

    def __sub__(self, other: "Extended") -> "Extended":
        return Extended(self.unknowns - other.unknowns, self.value - other.value, self.frame - other.frame)

    def __rmul__(self, factor: float) -> "Extended":
        return Extended(self.unknowns * float(factor), float(factor * self.value), factor * self.frame)

    def at(self, time: float) -> Point:
        return Point(time, self.unknowns, None, self.frame if len(self.frame) else None)


@dataclass(frozen=True)
class Metric:
    """Measures changes in the typical density and speed, and in the `span` of the parameter. Collective.

    A frame follows from its state, and so does not count.
    """

    span: float = 1.0

    def inner(self, one: Extended, other: Extended) -> float:
        values = (one.value / self.span) * (other.value / self.span)
        return one.unknowns.dot(other.unknowns) / one.unknowns.size + values

    def length(self, change: Extended) -> float:
        return self.inner(change, change) ** 0.5

    def unit(self, change: Extended) -> Extended:
        return 1 / (self.length(change) or 1) * change

    def distance(self, change: Extended, origin: Extended) -> float:
        """As the function of that name, with the parameter as one more unknown."""
        return max(distance(change.unknowns, origin.unknowns), abs(change.value) / self.span)


def distance(change: PETSc.Vec, unknowns: PETSc.Vec) -> float:
    """The largest change of any unknown, over its scale, or over itself where it is larger."""
    sizes = np.abs(change.array_r) / np.maximum(np.abs(unknowns.array_r), 1)
    largest = np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).max(initial=0)
    return change.comm.tompi4py().allreduce(float(largest), max)
