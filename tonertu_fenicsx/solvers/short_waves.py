"""The part of a density that varies from node to node.

It is what a Shapiro filter (Rev. Geophys. 8, 1970) would remove: S = (1 - H^m)^n, with H a local mean.
"""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.matrices import growing_matrix
from ..inputs.layout import DENSITY

# With H the mean over the cells at a node, the filter is (1 - H^3)^2. It passes three quarters of a wave that
# is three elements long, and the fourth power of the wavenumber for long ones.
_MEANS, _PASSES = 3, 2


class ShortWaves:
    """A filter for linear densities. What it returns has no mass. Collective."""

    def __init__(self, on: Discretisation) -> None:
        self._on = on

    def keep(self, vector: PETSc.Vec) -> None:
        """Replace a vector of unknowns by the short waves of its density."""
        rows, (mean, short, smooth, smoother) = self._on.constraints.rows[DENSITY], self._parts
        short.array[:] = vector.array_r.take(rows)
        for _ in range(_PASSES):
            short.copy(smooth)
            for _ in range(_MEANS):
                mean.mult(smooth, smoother)
                smooth, smoother = smoother, smooth
            short.axpy(-1, smooth)
        vector.zeroEntries()
        vector.array[rows] = short.array_r

    @cached_property
    def _parts(self) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        on, constraints, blocks = self._on, self._on.constraints, self._on.constraints.blocks
        mean = growing_matrix(len(constraints.rows[DENSITY]), 12, on.comm)
        numbers = on.create_vector()
        numbers.array[constraints.rows[DENSITY]] = np.arange(*mean.getOwnershipRange())
        # The density is the first of the scalars.
        corners = blocks.values(numbers)[blocks.of_cells[:, :3], 0].astype(PETSc.IntType)
        # As exchanges between a cell's corners, which keep both the mass and a uniform density exactly.
        areas = on.surface.cell_areas[on.space.cell_numbers]
        if len(areas):
            mean.setValuesRCV(corners, corners, np.outer(areas, 1 / 9 - np.eye(3) / 3), True)
        mean.assemble()
        short, smooth = mean.createVecs()
        short.array[:] = 1 / on.masses.weights_of(DENSITY)
        mean.diagonalScale(short)
        mean.shift(1)
        return mean, short, smooth, smooth.duplicate()
