"""The DOLFINx functions and constants that the forms read."""

from collections.abc import Hashable
from functools import cached_property

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from ..surfaces.mesh import triangle
from .space import Space, lagrange


class Uniform:
    """A number or a vector that is the same everywhere."""

    def __init__(self, space: Space, shape: tuple[int, ...]) -> None:
        self.expression = self.dolfinx = fem.Constant(space.mesh, np.zeros(shape))

    def set(self, value: np.ndarray) -> None:
        self.dolfinx.value = self._value = value

    def edited(self) -> object | None:
        """The value that a user has put into the DOLFINx object, if it is not the one that was set."""
        return None if np.array_equal(self.dolfinx.value, self._value) else self.dolfinx.value.tolist()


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
        self._value, in_cells = value, value[self._space.cell_nodes]
        self._nodal[self.dolfinx.function_space.dofmap.list] = in_cells
        bounds = self._bounds.x.array.reshape(-1, 2, *self._shape)
        cells = self._bounds.function_space.dofmap.list[:, 0]
        bounds[cells, 0], bounds[cells, 1] = in_cells.min(axis=1), in_cells.max(axis=1)

    def edited(self) -> object | None:
        """As for `Uniform`. Collective."""
        return None if np.array_equal(value := self.read(), self._value) else value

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


class Coefficients:
    """The state, its rate, the time, and named values. They outlive any change of the model."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.state, self.rate = fem.Function(space.functions), fem.Function(space.functions)
        self.time, self.shift, self.stiffness = (fem.Constant(space.mesh, 0.0) for _ in range(3))
        self.named: dict[Hashable, Uniform | Varying] = {}

    def hold(self, name: Hashable, value: np.ndarray | float, vector: bool = False) -> Expr:
        """The expression for a value. It stays the same object unless the value starts or stops varying."""
        kind = Uniform if np.ndim(value) == int(vector) else Varying
        if not isinstance(self.named.get(name), kind):
            self.named[name] = kind(self._space, (3,) if vector else ())
        self.named[name].set(np.asarray(value))
        return self.named[name].expression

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
