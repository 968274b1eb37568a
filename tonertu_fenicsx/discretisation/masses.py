"""The mass, and the total of any further field, on each separate piece of a surface."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import on_root, summed
from ..surfaces.mesh import triangle
from ..surfaces.mesh.surface import Surface
from ..surfaces.mesh.topology import components
from .constraints import Constraints

# Over the typical density. It lets mass be put on a piece that is wholly empty.
_TRACE = 1e-12


class Masses:
    """One sum for each scalar in turn and each piece. Periodic sides join pieces. All collective.

    Attributes:
        fields: the scalars.
        piece_of_nodes: the piece that each of the surface's nodes is on.
        rows: this rank's unknowns of the `fields`, and `weights` the area that each stands for.
        count: how many sums there are, and `areas` the area of each.
    """

    def __init__(self, constraints: Constraints) -> None:
        space, self._comm = constraints.space, constraints.space.comm
        self.fields = space.layout.scalars
        self.piece_count, self.piece_of_nodes = on_root(
            space.comm, lambda: _pieces(space.surface, constraints.joined)
        )
        self._row_nodes = constraints.row_nodes
        rows = [constraints.rows[field.name] for field in self.fields]
        self.count, self.rows = self.piece_count * len(rows), np.concatenate(rows)
        self._sum_of_rows = np.concatenate(
            [
                number * self.piece_count + self.piece_of_nodes[self._row_nodes[each]]
                for number, each in enumerate(rows)
            ]
        )
        weights = np.sum([space.scalar_weights(field.name) for field in self.fields], axis=0)
        self.weights = constraints.restricted(weights).array[self.rows]
        self.areas = self.sums(self.weights)

    @cached_property
    def piece_of_unknowns(self) -> np.ndarray:
        """The piece that each of this rank's unknowns is on."""
        return self.piece_of_nodes[self._row_nodes]

    def weights_of(self, name: str) -> np.ndarray:
        """The `weights` of one field's unknowns."""
        return self.weights.reshape(len(self.fields), -1)[[field.name for field in self.fields].index(name)]

    def by_field(self, values: Mapping[str, float]) -> np.ndarray:
        """For each sum, the value of its field."""
        return np.repeat([values[field.name] for field in self.fields], self.piece_count)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sums of values at the `rows`."""
        sums = (
            values.reshape(self.count, -1).sum(axis=1)
            if self.piece_count == 1
            else np.bincount(self._sum_of_rows, values, self.count)
        )
        return summed(self._comm, sums)

    def of(self, unknowns: PETSc.Vec) -> np.ndarray:
        """Each total, over its field's scale."""
        return self.sums(self.weights * unknowns.array_r.take(self.rows))

    def shape(self, unknowns: PETSc.Vec) -> np.ndarray:
        """How added mass is spread over the `rows`, so that empty places stay empty."""
        return np.abs(unknowns.array_r.take(self.rows)) + _TRACE

    def add(self, unknowns: PETSc.Vec, amounts: np.ndarray, shape: np.ndarray | float) -> None:
        """Add to each field on each piece its amount times the shape."""
        unknowns.array[self.rows] += amounts[self._sum_of_rows] * shape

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
