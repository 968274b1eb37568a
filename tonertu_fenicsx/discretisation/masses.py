"""The mass on each separate piece of a surface."""

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import on_root, summed
from ..surfaces.mesh import triangle
from ..surfaces.mesh.surface import Surface
from ..surfaces.mesh.topology import components
from .constraints import Constraints

# In units of rho0. It lets mass be put on a piece that is wholly empty.
_TRACE = 1e-12


class Masses:
    """Sums over the density unknowns, piece by piece. Periodic sides join pieces. Every method is collective.

    Attributes:
        of_nodes: the piece that each of the surface's nodes is on.
        of_rows: the same for each of this rank's unknowns.
        areas: of each piece.
        weights: the area that each of this rank's density unknowns stands for.
    """

    def __init__(self, constraints: Constraints) -> None:
        space = constraints.space
        self.count, self.of_nodes = on_root(space.comm, lambda: _pieces(space.surface, constraints.joined))
        self.of_rows = self.of_nodes[constraints.row_nodes]
        self._comm, self._rows = space.comm, constraints.density_rows
        self._pieces = self.of_rows[self._rows]
        self.weights = constraints.restricted(space.density_weights(len(constraints.offset))).array[
            self._rows
        ]
        self.areas = self.sums(self.weights)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum on each piece of values at this rank's density unknowns."""
        sums = values.sum(keepdims=True) if self.count == 1 else np.bincount(self._pieces, values, self.count)
        return summed(self._comm, sums)

    def of(self, unknowns: PETSc.Vec) -> np.ndarray:
        """The mass of each piece, over rho0."""
        return self.sums(self.weights * unknowns.array_r.take(self._rows))

    def shape(self, unknowns: PETSc.Vec) -> np.ndarray:
        """How added mass is spread over the density unknowns, so that empty places stay empty."""
        return np.abs(unknowns.array_r.take(self._rows)) + _TRACE

    def add(self, unknowns: PETSc.Vec, amounts: np.ndarray, shape: np.ndarray | float) -> None:
        """Add to the density of each piece its amount times the shape."""
        unknowns.array[self._rows] += amounts[self._pieces] * shape

    def restore(self, unknowns: PETSc.Vec, masses: np.ndarray, chosen: np.ndarray | bool = True) -> None:
        """Give the chosen pieces these masses."""
        shape = self.shape(unknowns)
        self.add(unknowns, chosen * (masses - self.of(unknowns)) / self.sums(self.weights * shape), shape)


def _pieces(surface: Surface, joined: np.ndarray) -> tuple[int, np.ndarray]:
    """How many there are, and that of each node."""
    cells = joined[surface.cells]
    labels = components(len(joined), cells[:, triangle.EDGES[:2]].reshape(-1, 2))
    found, of_cells = np.unique(labels[cells[:, 0]], return_inverse=True)
    of_nodes = np.empty(len(joined), np.intp)
    of_nodes[surface.cells] = of_cells[:, None]
    return len(found), of_nodes
