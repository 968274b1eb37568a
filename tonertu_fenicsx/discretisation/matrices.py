"""Matrices as each rank assembles them, and their way into PETSc."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .blocks import Blocks

# `System.jacobian` at one point: it takes the matrix to fill, and then `shift`, `stiffness` and `limited`.
type Derivative = Callable[..., None]


class BlockMatrix:
    """What this rank's cells add to a matrix. The whole matrix is the sum over the ranks.

    Attributes:
        values: a 2 by 2 block for each place in the pattern, and one more that takes what has no place.
    """

    def __init__(self, blocks: Blocks, precision: type) -> None:
        self.blocks = blocks
        self.values: np.ndarray = np.zeros((len(blocks.pattern.columns) + 1, 2, 2), precision)

    def copy_to(self, matrix: PETSc.Mat) -> None:
        blocks = self.blocks
        rows = np.tile(blocks.unknowns, (2, 1))
        set_values(matrix, rows, blocks.unknowns, *blocks.pattern[:2], self.values)


def create_matrix(blocks: Blocks) -> PETSc.Mat:
    """An empty PETSc matrix with room for the pattern."""
    (starts, columns, _), unknowns = blocks.pattern, blocks.unknowns
    widths = (unknowns >= 0).sum(axis=1, dtype=np.int8)[columns]
    owners = np.searchsorted(blocks.ranges, unknowns[:, 0], side="right").astype(np.int32)
    is_foreign = np.repeat(np.tile(owners, 2), np.diff(starts)) != owners[columns]
    owned, total, lengths = int(np.diff(blocks.ranges)[blocks.comm.rank]), int(blocks.ranges[-1]), []
    for chosen, limit in ((~is_foreign, owned), (is_foreign, total - owned)):
        before = np.append(np.int32(0), np.cumsum(widths * chosen, dtype=np.int32))
        own = np.append(np.diff(before[starts]).reshape(2, -1).sum(axis=0), 0)
        # Ranks that share a row both count the couplings on their border, so this may be a little generous.
        lengths.append(np.minimum(blocks.summed(own[:, None]).array, limit).astype(PETSc.IntType))
    return PETSc.Mat().createAIJ([(owned, total)] * 2, nnz=tuple(lengths), comm=blocks.comm)


def growing_matrix(owned: int, per_row: int, comm: MPI.Comm) -> PETSc.Mat:
    """For a small matrix, whose rows are not worth counting."""
    matrix = PETSc.Mat().createAIJ([(owned, None)] * 2, nnz=(per_row, per_row), comm=comm)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    return matrix


def set_values(
    matrix: PETSc.Mat,
    rows: np.ndarray,
    unknowns: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Make a matrix the sum of all ranks' compressed rows of blocks. `unknowns` numbers their columns."""
    if matrix.assembled:
        matrix.zeroEntries()
    # In pieces, so that the copies stay in the processor's cache.
    for first in range(0, len(rows), piece := 2048):
        bounds = starts[first : first + piece + 1]
        chosen = slice(bounds[0], bounds[-1])
        pattern = 2 * (bounds - bounds[0]), unknowns.take(columns[chosen], axis=0)
        for part in range(2):
            entries = np.ascontiguousarray(values[chosen, part], float)
            matrix.setValuesIJV(*pattern, entries, True, rows[first : first + piece, part].copy())
    matrix.assemble()
