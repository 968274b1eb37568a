"""The DOLFINx functions and constants that the forms read."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..surfaces.mesh import triangle
from .projection import CellValues
from .space import Space, lagrange


class Uniform:
    """A number or a vector that is the same everywhere."""

    def __init__(self, space: Space, shape: tuple[int, ...]) -> None:
        self.expression = self.dolfinx = fem.Constant(space.mesh, np.zeros(shape))

    def set(self, value: np.ndarray) -> None:
        self.dolfinx.value = self.value = value

    def edited(self) -> object | None:
        """The value that a user has put into the DOLFINx object, if it is not the one that was set."""
        return None if np.array_equal(self.dolfinx.value, self.value) else self.dolfinx.value.tolist()


class Varying:
    """Values at the surface's nodes. Within each cell, the expression stays in the range of the cell's nodes.

    A polynomial alone would overshoot at a jump, and so make a positive parameter negative.
    """

    def __init__(self, space: Space, shape: tuple[int, ...]) -> None:
        self._space, self._shape = space, shape
        self.dolfinx = fem.Function(fem.functionspace(space.mesh, lagrange(space.degree, shape or None)))
        by_cell = basix.ufl.element("DG", "triangle", 0, shape=(2, *shape))
        self._bounds = bounds = fem.Function(fem.functionspace(space.mesh, by_cell))
        bounded = [
            ufl.max_value(ufl.min_value(self.dolfinx[index], bounds[1, *index]), bounds[0, *index])
            for index in np.ndindex(shape)
        ]
        self.expression = ufl.as_vector(bounded) if shape else bounded[0]

    def set(self, value: np.ndarray) -> None:
        self.value, in_cells = value, value[self._space.cell_nodes]
        self._nodal[self.dolfinx.function_space.dofmap.list] = in_cells
        bounds = self._bounds.x.array.reshape(-1, 2, *self._shape)
        cells = self._bounds.function_space.dofmap.list[:, 0]
        bounds[cells, 0], bounds[cells, 1] = in_cells.min(axis=1), in_cells.max(axis=1)

    def edited(self) -> object | None:
        """As for `Uniform`. Collective."""
        return None if np.array_equal(value := self.read(), self.value) else value

    def read(self) -> np.ndarray:
        """The DOLFINx function's values at all the surface's nodes. Collective."""
        space = self._space
        self.dolfinx.x.scatter_forward()
        value = np.zeros((len(space.owner), *self._shape))
        value[space.cell_nodes] = self._nodal[self.dolfinx.function_space.dofmap.list]
        return space.gather(value[space.nodes])

    @property
    def _nodal(self) -> np.ndarray:
        return self.dolfinx.x.array.reshape(-1, *self._shape)


class Cellwise:
    """A polynomial on each cell."""

    def __init__(self, space: Space, shape: tuple[int, ...]) -> None:
        element = lagrange(space.degree, shape or None, discontinuous=True)
        self.expression = self.dolfinx = fem.Function(fem.functionspace(space.mesh, element))

    def set(self, value: CellValues) -> None:
        self.value = value
        self.dolfinx.x.array[self.dolfinx.function_space.dofmap.list] = value.values


type Slot = Uniform | Varying | Cellwise


class Coefficients:
    """The state, its rate, the time, and named values. They outlive any change of the model.

    Attributes:
        named: the slots of the values that were written last, and `writer` the mark of who wrote them.
        frame: the velocity at the surface's centre, and the angular velocity, of a moving frame.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self.state, self.rate = fem.Function(space.functions), fem.Function(space.functions)
        self.state_array, self.rate_array = self.state.x.array, self.rate.x.array
        self.time, self.shift, self.stiffness = (fem.Constant(space.mesh, 0.0) for _ in range(3))
        self.frame = [fem.Constant(space.mesh, np.zeros(3)) for _ in range(2)]
        self._slots: dict[object, Slot] = {}
        self.named: dict[Hashable, Any] = {}
        self.writer: object = None

    def split(self, function: Expr) -> dict[str, Expr]:
        """The state, its rate or a test function, by field."""
        names = (field.name for field in self._space.layout.by_element)
        return dict(zip(names, ufl.split(function), strict=True))

    def slot(self, name: Hashable, kind: type[Slot], shape: tuple[int, ...]) -> Slot:
        """Always the same one, so that forms which read it serve any model."""
        if (key := (name, kind, shape)) not in self._slots:
            self._slots[key] = kind(self._space, shape)
        return self._slots[key]

    @cached_property
    def reference_position(self) -> fem.Function:
        """The position within the reference cell, which FFCx cannot compile as `CellCoordinate`."""
        function = fem.Function(fem.functionspace(self._space.mesh, lagrange(1, (2,), discontinuous=True)))
        function.x.array.reshape(-1, 2)[function.function_space.dofmap.list] = triangle.nodes(1)
        return function

    def by_cell(self, values: np.ndarray) -> fem.Function:
        """A function that is constant on each cell, from a value for each of the surface's cells."""
        function = fem.Function(fem.functionspace(self._space.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[:, 0]] = values[self._space.cell_numbers]
        return function


class HeldValues:
    """One system's numbers, which it writes into the shared `Coefficients` whenever another has used them."""

    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients, self._mark, self._time = coefficients, object(), math.nan
        self._slots: dict[Hashable, Any] = {}
        self._values: dict[Hashable, np.ndarray | CellValues] = {}
        self._timed: dict[Hashable, Callable[[float], np.ndarray | CellValues]] = {}

    def hold(self, name: Hashable, value: np.ndarray | CellValues | float, vector: bool = False) -> Expr:
        """The expression for a value. It stays the same object unless the value starts or stops varying."""
        kind: type[Slot] = Cellwise
        if not isinstance(value, CellValues):
            kind, value = Uniform if np.ndim(value) == int(vector) else Varying, np.asarray(value)
        self._slots[name] = self._coefficients.slot(name, kind, (3,) if vector else ())
        self._values[name] = value
        return self._slots[name].expression

    def follow(
        self, name: Hashable, kind: type[Slot], value_at: Callable[[float], np.ndarray | CellValues]
    ) -> Expr:
        """The same for a scalar that is a function of time."""
        self._slots[name], self._timed[name] = self._coefficients.slot(name, kind, ()), value_at
        return self._slots[name].expression

    def change_in(self, form: ufl.Form) -> bool:
        """Whether a form reads any value that is a function of time."""
        read = {*form.constants(), *form.coefficients()} if self._timed else ()
        return any(self._slots[name].dolfinx in read for name in self._timed)

    def write(self, time: float) -> bool:
        """Bring the coefficients to these values at a time, and say whether they stood at any others."""
        coefficients, is_stale = self._coefficients, self._coefficients.writer is not self._mark
        if is_stale:
            for name, value in self._values.items():
                self._slots[name].set(value)
            coefficients.named, coefficients.writer = self._slots, self._mark
        elif time == self._time:
            return False
        self._time = coefficients.time.value = time
        for name, value_at in self._timed.items():
            self._slots[name].set(value_at(time))
        return True

    def override(self, name: Hashable, value: np.ndarray) -> None:
        """Write another value into one slot."""
        if self._slots[name].value is not value:
            self._slots[name].set(value)

    def vanishing(self, pieces: np.ndarray, count: int) -> list[tuple[Expr, np.ndarray]]:
        """Expressions, and on which pieces each is always zero. `pieces` has that of each node."""
        found = []
        for name, value in self._values.items():
            if isinstance(slot := self._slots[name], Uniform):
                found.append((slot.expression, np.full(count, not np.any(value))))
            else:
                nodal = value.support if isinstance(value, CellValues) else value
                is_used = nodal.reshape(len(pieces), -1).any(axis=1)
                found.append((slot.expression, np.bincount(pieces, is_used, count) == 0))
        return found
