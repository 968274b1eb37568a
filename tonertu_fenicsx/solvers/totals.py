"""Satisfying the sum of each scalar's equations on each piece exactly, however rough a solve was.

It is a Newton step within the span of one multiple of each field on each piece. The fields are corrected
together, so that a sum of them which reactions conserve is exact too.
"""

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import System
from ..runtime.parallel import summed
from .ilu import BlockJacobian
from .jacobians import PetscJacobian


class ExactTotals:
    """For the steps from one start. Every method is collective."""

    def __init__(self, system: System, start: PETSc.Vec) -> None:
        self._system, self._at_start = system, system.masses.of(start)
        self._rows = [system.constraints.rows[field.name] for field in system.masses.fields]

    def linearise(self, jacobian: BlockJacobian | PetscJacobian, shift: float) -> None:
        """Keep the sum of each field's rows of K: how a change of the unknowns alters its sources."""
        system, masses = self._system, self._system.masses
        if system.closed.all():
            return
        sums = system.create_vector()
        self._sources = np.zeros((len(masses.fields), sums.local_size))
        for row, field, rows in zip(self._sources, masses.fields, self._rows, strict=True):
            indicator = system.constraints.by_field({field.name: 1 / system.storage_factor})
            jacobian.multiply(indicator, sums, transposed=True)
            row[:] = sums.array_r
            row[rows] -= shift * masses.weights_of(field.name)
        self._by_field = [self._sources[:, rows] for rows in self._rows]

    def restore(self, unknowns: PETSc.Vec, residual: PETSc.Vec, update: PETSc.Vec, shift: float) -> None:
        """After the unknowns, which had this residual, have lost this update."""
        system, masses = self._system, self._system.masses
        if not system.closed.all():
            self._balance(unknowns, residual.array_r, update.array_r, shift)
        if system.closed.any():
            # There, that sum says that the total is constant. Put so, round-off cannot build up.
            masses.restore(unknowns, self._at_start, system.closed)

    def _balance(self, unknowns: PETSc.Vec, residual: np.ndarray, update: np.ndarray, shift: float) -> None:
        system, masses, count = self._system, self._system.masses, len(self._rows)
        shape, storage = masses.shape(unknowns), shift * masses.weights
        left = masses.sums(
            residual.take(masses.rows) / system.storage_factor - storage * update.take(masses.rows)
        )
        own = masses.sums(storage * shape).reshape(count, -1).T
        columns = zip(self._by_field, shape.reshape(count, -1), self._rows, strict=True)
        local = np.stack(
            [self._products(self._sources, update), *(self._products(*each) for each in columns)], -1
        )
        totals = summed(system.comm, local.ravel()).reshape(local.shape)
        # By piece, then by the field whose equation it is, and then by the field that is changed.
        left, response = (
            left.reshape(count, -1).T - totals[..., 0],
            totals[..., 1:] + own[..., None] * np.eye(count),
        )
        is_open = ~system.closed.reshape(count, -1).T
        response = np.where(is_open[..., None] & is_open[:, None], response, np.eye(count))
        masses.add(unknowns, np.linalg.solve(response, -(is_open * left)[..., None])[..., 0].T.ravel(), shape)

    def _products(
        self, matrix: np.ndarray, vector: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Of each row with a vector of these unknowns, on this rank's part of each piece: (pieces, rows)."""
        masses = self._system.masses
        if masses.piece_count == 1:
            return np.einsum("ru,u->r", matrix, vector)[None]
        pieces = masses.piece_of_unknowns[rows]
        return np.transpose([np.bincount(pieces, row * vector, masses.piece_count) for row in matrix])
