"""Room for the Jacobian, counted from the cells."""

import numpy as np
from petsc4py import PETSc

from .constraints import Constraints


def create_matrix(constraints: Constraints) -> PETSc.Mat:
    """A matrix in which any two unknowns of one cell may be coupled."""
    space = constraints.space
    count, nodes = space.cell_nodes.shape
    densities = space.cell_density_dofs.shape[1]
    # Count a node's velocity unknowns as one group, which makes a quarter as many pairs to sort.
    unknowns = np.empty_like(constraints.cell_unknowns)
    np.put_along_axis(unknowns, constraints.cell_order, constraints.cell_unknowns, axis=1)
    velocities = unknowns[:, densities:].reshape(count, nodes, 2)
    leaders = np.hstack([unknowns[:, :densities], velocities[:, :, 0]])
    groups, index = np.unique(leaders, return_inverse=True)
    widths = np.zeros(len(groups), np.int8)
    widths[index] = np.hstack([np.ones((count, densities), np.int8), (velocities >= 0).sum(axis=2)])

    pairs = (index[:, :, None] * len(groups) + index[:, None, :]).ravel()
    pairs.sort()
    rows, columns = np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], len(groups))
    owners = np.searchsorted(constraints.matrix.getOwnershipRangesColumn(), groups, side="right")
    lengths: list[np.ndarray] = []
    # Ranks that share a row both count the couplings on their border, so this may be a little generous.
    for chosen in (owners[rows] == owners[columns], owners[rows] != owners[columns]):
        per_group = np.bincount(rows[chosen], widths[columns[chosen]], len(groups))
        total = constraints.matrix.createVecRight()
        for offset in range(2):
            used = widths > offset
            total.setValues(groups[used] + offset, per_group[used], PETSc.InsertMode.ADD_VALUES)
        total.assemble()
        limit = total.size - constraints.size if lengths else constraints.size
        lengths.append(np.minimum(total.array, limit).astype(PETSc.IntType))
    return PETSc.Mat().createAIJ([(constraints.size, None)] * 2, nnz=tuple(lengths), comm=space.comm)
