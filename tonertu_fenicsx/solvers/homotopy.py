"""A fixed-point homotopy (Chow, Mallet-Paret and Yorke, Math. Comp. 32, 1978), for a steady state that the
flow only ever circles. From x = start at tau = 0, it follows the solution of

    M (x - start) / tau + F(x) = 0

as tau grows, with Newton's method as the corrector.
"""

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from ..runtime.signals import check_signals
from .bordered import BorderedJacobian

# In crossing times. After a step this long, Newton's method can do the rest.
_LONG_ENOUGH = 100
# Newton's iteration has converged, or diverged, once its largest update is below or above these.
_CONVERGED, _DIVERGED = 0.02, 2
_ITERATIONS_PER_STEP = 4


def fixed_point_homotopy(
    system: System,
    time: float,
    start: PETSc.Vec,
    jacobian: BorderedJacobian,
    step: float,
    budget: int,
) -> PETSc.Vec | None:
    """The end of one very long implicit Euler step from a start, or None if `budget` solves do not reach it.

    It is found through ever longer steps that all begin at the start. Steps that follow one another would
    follow an oscillation too, and long ones alone are too nonlinear for Newton's method.
    """
    reached, reached_step, growth = start, 0.0, 3.0
    residual = system.create_vector()
    while budget > 0 and growth > 1.02:
        trial, size = reached.copy(), np.inf
        for _ in range(_ITERATIONS_PER_STEP):
            check_signals(system.comm)
            system.inertial.residual(at := Point(time, trial, (trial - start) / step), residual)
            jacobian.factorise(system, at, step)
            update, _ = jacobian.solve(residual)
            trial.axpy(-1, update)
            budget, size = budget - 1, update.norm(PETSc.NormType.INFINITY)
            if not _CONVERGED < size < _DIVERGED:
                break
        if size <= _CONVERGED:
            if step > _LONG_ENOUGH * system.scales.crossing_time:
                return trial
            reached, reached_step, growth = trial, step, min(growth**1.5, 4)
        else:
            growth = growth**0.5
        step = growth * reached_step if reached_step else step / 4
    return None
