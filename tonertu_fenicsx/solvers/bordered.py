"""Newton's linear system, bordered by a phase condition for each symmetry (Beyn and Thuemmler, SIAM J. Appl.
Dyn. Syst. 3, 2004), and solved by block elimination:

    (M / tau + K) u + M S a = F,    S^T M u = 0.

The columns of S are the changes that rigid motions make to the state. A mesh breaks a surface's symmetries
slightly, so a pattern creeps along them for ever. The update u does not follow; M S a is that drift.
"""

import math

import numpy as np
from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from .linear import direct_solver
from .options import ChosenOptions
from .symmetries import Symmetries, combinations, inner_products


class BorderedJacobian:
    """The `matrix` M / tau + K and its factors, at one point at a time. Every method is collective."""

    def __init__(self, on: Discretisation, options: ChosenOptions) -> None:
        self.matrix, self.mass = on.create_matrix(), on.create_matrix()
        self._linear = direct_solver(on, options)
        self._directions: list[PETSc.Vec] = []

    def measure_in(self, system: System, at: Point) -> None:
        """Take the `mass` matrix and the scales from this system."""
        system.inertial.jacobian(at, self.mass, shift=1, stiffness=0, limited=False)
        self._weights, self._crossing = self.mass.getDiagonal(), system.scales.crossing_time

    def rates(self, residual: PETSc.Vec) -> PETSc.Vec:
        """About how far each unknown would move in a crossing time."""
        return residual / self._weights * self._crossing

    def size(self, residual: PETSc.Vec) -> float:
        """The RMS of the `rates`."""
        return self.rates(residual).norm() / math.sqrt(residual.size)

    def factorise(self, system: System, at: Point, step: float) -> None:
        """With tau = `step`, and no border yet."""
        system.inertial.jacobian(at, self.matrix, shift=1 / step)
        self._linear.setOperators(self.matrix)
        self._directions = []

    def border(self, symmetries: Symmetries, unknowns: PETSc.Vec, slower_than: float) -> None:
        """Hold the state still along the motions that it resists at less than this rate."""
        candidates = symmetries.directions(unknowns, self.mass)
        responses = [self._solved(self.mass * direction) for direction in candidates]
        overlaps = inner_products(candidates, responses, self.mass)
        if not candidates or not np.isfinite(overlaps).all():
            return
        left, times, right = self.mass.comm.tompi4py().bcast(np.linalg.svd(overlaps))
        if (held := times > 1 / slower_than).any():
            self._directions, self._responses = candidates, responses
            self._elimination = right[held].T @ (left[:, held].T / times[held, None])

    def solve(self, residual: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        """The update, and the part of the residual that is only drift."""
        update = self._solved(residual)
        if not self._directions:
            return update, residual * 0
        amounts = self._elimination @ inner_products(self._directions, [update], self.mass)
        return (
            update - combinations(self._responses, amounts)[0],
            self.mass * combinations(self._directions, amounts)[0],
        )

    def _solved(self, right: PETSc.Vec) -> PETSc.Vec:
        solution = right.duplicate()
        self._linear.solve(right, solution)
        return solution
