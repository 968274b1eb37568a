"""The rigid motion of a frame in which a pattern is to be at rest."""

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System

# Of the typical speed: the difference that gives dF/dc. Only the limiter keeps F from being linear in c.
_DIFFERENCE = 1e-5


def frame_speed(system: System, frame: np.ndarray) -> float:
    """About how fast a frame moves over the surface."""
    radius = system.scales.length / np.sqrt(4 * np.pi)
    return float(np.hypot(np.linalg.norm(frame[:3]), radius * np.linalg.norm(frame[3:])))


def frame_derivatives(system: System, at: Point, motions: np.ndarray) -> list[PETSc.Vec]:
    """dF/dc along each row of (k, 6) motions, where c is that of the point's frame. Collective."""
    system.residual(at, residual := system.create_vector())
    masses, derivatives = system.masses, []
    for motion in motions:
        step = _DIFFERENCE * system.scales.speed / (frame_speed(system, motion) or 1)
        system.residual(at._replace(frame=at.frame + step * motion), moved := system.create_vector())
        derivatives.append(change := (moved - residual) / step)
        # A frame changes no total, and the solvers would magnify the round-off that says otherwise.
        masses.add(change, -masses.sums(change.array_r.take(masses.rows)) / masses.areas, masses.weights)
    return derivatives
