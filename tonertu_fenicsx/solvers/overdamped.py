"""The velocity of a flock with no inertia, at which the forces balance.

Its equations are then differential-algebraic, of index one (Hairer and Wanner, Solving Ordinary Differential
Equations II, 1996): the scalars s evolve, and F_v(s, v) = 0 gives the velocity. BDF solves them as they
stand, but from consistent values alone. Those come from pseudo-transient continuation (Kelley and Keyes, SIAM
J. Numer. Anal. 35, 1998), so that of several balances it finds one that a flock with a little inertia would.
"""

import math

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from ..inputs.layout import DENSITY, VELOCITY
from ..support.errors import InputError, RunError
from .linear import direct_solver
from .options import ChosenOptions

_CONVERGED, _MOST_ITERATIONS, _MOST_HALVINGS = 1e-9, 200, 30
# Pseudo-time steps lengthen once they change the velocity by less than this share.
_NEAR = 0.03
_INVERSE_ITERATIONS = 30
# A flow that meets less drag than this share of D over the area is left to the mesh's errors.
_LEAST_DRAG = 0.05


class ForceBalance:
    """The velocity's equations alone, for scalars that are held. Every method is collective."""

    def __init__(self, system: System) -> None:
        self._system, self._matrix = system, system.create_matrix()
        self._linear = direct_solver(system.discretisation, ChosenOptions({}))
        self._is_velocity = system.constraints.by_field({VELOCITY: 1.0})
        first = self._is_velocity.getOwnershipRange()[0]
        self._scalar_rows = (first + np.flatnonzero(self._is_velocity.array_r == 0)).astype(PETSc.IntType)

    def factorise(self, at: Point, shift: float = 0.0) -> None:
        """shift M + K, where M has the inertia of `System.inertial`."""
        self._system.inertial.jacobian(at, self._matrix, shift)
        self._matrix.zeroRowsColumns(self._scalar_rows)
        self._linear.setOperators(self._matrix)

    def solved(self, right: PETSc.Vec) -> PETSc.Vec:
        """For the velocity's rows of a vector. The result has no scalars."""
        solution = right.duplicate()
        self._linear.solve(right * self._is_velocity, solution)
        return solution

    def balance(self, time: float, unknowns: PETSc.Vec) -> None:
        """Replace the velocity by one at which the forces balance."""
        system, at = self._system, Point(time, unknowns)
        if not (forces := self._forces(at)).norm():
            return
        # Without braking there is one balance, so Newton's method may go straight to it.
        is_braked = not system.parameters.is_zero("beta")
        shift = highest = 2 * self._growth_rate(at) * is_braked
        for _ in range(_MOST_ITERATIONS):
            self.factorise(at, shift)
            update, most = self.solved(forces), 10 * forces.norm()
            for _ in range(_MOST_HALVINGS):
                if (forces := self._forces(Point(time, unknowns - update))).norm() <= most:
                    break
                update.scale(0.5)
            unknowns.axpy(-1, update)
            left, size = self.solved(forces).norm(), (unknowns * self._is_velocity).norm()
            if left <= _CONVERGED * max(size, math.sqrt(unknowns.size)):
                return
            if not math.isfinite(left):
                break
            shift = highest * min(1, left / (_NEAR * size or left))
        raise RunError(
            f"At t = {time:.6g} {system.units.time}, no velocity was found at which the forces balance, as "
            "model.inertia = 0 needs. Add friction, as a negative model.ordering, or inertia."
        )

    def doubt(self, at: Point) -> str | None:
        """A warning if some flow meets almost no drag. One that drives itself is refused."""
        system, mass = self._system, self._system.create_matrix()
        system.inertial.jacobian(at, mass, shift=1, stiffness=0, limited=False)
        self.factorise(at, shift := self._growth_rate(at))
        noise = np.random.default_rng(0).standard_normal((len(system.surface.points), system.layout.width))
        flow, rate = system.nearest_unknowns(system.layout.unpack(noise)), math.inf
        for _ in range(_INVERSE_ITERATIONS):
            weighted = mass * flow
            if not (size := (flow := self.solved(weighted)).norm()):
                return None
            rate = flow.dot(weighted) / flow.dot(mass * flow) - shift
            flow.scale(1 / size)
        drag, least = rate * system.regime.inertia, _LEAST_DRAG * system.regime.means["D"] / system.space.area
        if not drag > -10 * least:
            raise InputError(
                "With model.inertia = 0, this flock would speed up without bound, since its ordering "
                "outweighs all drag. Give it inertia, lower model.ordering, or start it moving."
            )
        if drag >= least:
            return None
        return (
            "with model.inertia = 0, one flow meets almost no drag, such as a turn of the whole flock, so "
            "the mesh's errors decide its speed. Add friction, as a negative model.ordering, or inertia."
        )

    def _forces(self, at: Point) -> PETSc.Vec:
        self._system.residual(at, residual := self._system.create_vector())
        return residual * self._is_velocity

    def _growth_rate(self, at: Point) -> float:
        """The most at which ordering could make a velocity grow, under the inertia of M."""
        system, parameters = self._system, self._system.parameters
        state = parameters.state_of(at.time, fields := system.fields(at))
        values = {name: parameters.trial(name, state) for name in parameters.ordering_names}
        return (
            float(np.nanmax(parameters.ordering(values, fields[DENSITY]), initial=0)) / system.regime.inertia
        )
