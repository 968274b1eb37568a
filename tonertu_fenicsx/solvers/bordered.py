"""Newton's linear system, bordered by a phase condition for each symmetry (Beyn and Thuemmler, SIAM J. Appl.
Dyn. Syst. 3, 2004), and solved by block elimination:

    (M / tau + K) u + M S a = F,    S^T M u = 0.

The columns of S are the changes that rigid motions make to the state. A mesh breaks a surface's symmetries
slightly, so a pattern creeps along them for ever. The update u does not follow; M S a is that drift.

In a moving frame, the derivative of F by the frame's motion takes the place of M S, and a updates that
motion. This is the freezing method of the same paper.
"""

import math

import numpy as np
from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from .frames import frame_derivatives
from .linear import direct_solver
from .options import ChosenOptions
from .symmetries import Symmetries, combinations, inner_products


class BorderedJacobian:
    """The `matrix` M / tau + K and its factors, at one point at a time. Every method is collective.

    Attributes:
        width: how many motions the border holds.
    """

    def __init__(self, on: Discretisation, options: ChosenOptions) -> None:
        self.matrix, self.mass = on.create_matrix(), on.create_matrix()
        self._linear = direct_solver(on, options)
        self._directions: list[PETSc.Vec] = []
        self.width = 0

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
        self._directions, self._frames = [], np.zeros((0, 0 if at.frame is None else 6))
        self.width = 0

    def border(self, symmetries: Symmetries, system: System, at: Point, slower_than: float) -> None:
        """Hold the state still along the motions that it resists at less than this rate."""
        candidates, frames, _ = symmetries.directions(at.unknowns, self.mass)
        columns = self._columns_of(candidates, frames, system, at)
        responses = list(map(self._solved, columns))
        overlaps = inner_products(candidates, responses, self.mass)
        if not candidates or not np.isfinite(overlaps).all():
            return
        left, times, right = self.mass.comm.tompi4py().bcast(np.linalg.svd(overlaps))
        if (held := times > 1 / slower_than).any():
            self._directions, self._columns, self._responses = candidates, columns, responses
            self._frames, self.width = frames[:, : self._frames.shape[1]], int(held.sum())
            self._elimination = right[held].T @ (left[:, held].T / times[held, None])

    def solve(self, residual: PETSc.Vec) -> tuple[PETSc.Vec, np.ndarray]:
        """The update u, and the amounts a."""
        update = self._solved(residual)
        if not self._directions:
            return update, np.zeros(0)
        amounts = self._elimination @ inner_products(self._directions, [update], self.mass)
        return update - combinations(self._responses, amounts)[0], amounts[:, 0]

    def drift(self, amounts: np.ndarray) -> PETSc.Vec:
        """The part of a residual that these amounts stand for. A moving frame leaves none."""
        if not len(amounts) or self._frames.size:
            return self._weights * 0
        return combinations(self._columns, amounts[:, None])[0]

    def frame_change(self, amounts: np.ndarray) -> np.ndarray:
        """The update of a moving frame. It is empty if there is none."""
        return amounts @ self._frames

    def fitted_frame(self, symmetries: Symmetries, system: System, at: Point) -> np.ndarray:
        """The motion that leaves the least residual, and has no part that leaves the state as it is."""
        at = at._replace(frame=np.zeros(6))
        frames = symmetries.directions(at.unknowns, self.mass).frames
        system.residual(at, residual := system.create_vector())
        rates = list(map(self.rates, [*frame_derivatives(system, at, frames), residual]))
        products = inner_products(rates, rates, self.mass)
        if not np.isfinite(products).all():
            return np.zeros(6)
        return system.comm.bcast(-np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0] @ frames)

    def _columns_of(
        self, directions: list[PETSc.Vec], frames: np.ndarray, system: System, at: Point
    ) -> list[PETSc.Vec]:
        if at.frame is None:
            return [self.mass * direction for direction in directions]
        return frame_derivatives(system, at, frames)

    def _solved(self, right: PETSc.Vec) -> PETSc.Vec:
        solution = right.duplicate()
        self._linear.solve(right, solution)
        return solution
