"""The state from which a run starts."""

import numpy as np
from petsc4py import PETSc

from ..inputs.values import Scalar, Vector
from ..runtime.parallel import together
from ..support.errors import InputError, suggest
from ..surfaces.mesh.normals import reject, unit
from .system import System


def starting_unknowns(
    system: System, density: Scalar, velocity: Vector, seed: int, normalise: bool
) -> PETSc.Vec:
    """The unknowns nearest to the given fields; `normalise` scales the density to a mean of rho0."""
    space, evaluator = system.space, system.evaluator
    count = len(space.surface.points)
    random = isinstance(velocity, str) and velocity == "random"
    with together(system.comm):
        if isinstance(velocity, str) and not random and not evaluator.is_vector(velocity):
            choices = ["random", *filter(evaluator.is_vector, evaluator.known)]
            raise InputError(
                f"initial.velocity is {velocity!r}, but needs three formulas or a name. "
                f"{suggest(velocity, choices)}"
            )
        densities = evaluator.scalar("initial.density", density)
        # A stored run may carry a trace of negative density, and must still serve as a start.
        negative = densities < -1e-3 * system.scales.density
        if negative.any() and system.keeps_positive:
            raise InputError(f"initial.density is negative{evaluator.place(negative)}. Make it zero or more.")
        if random:
            velocities = np.random.default_rng(seed).standard_normal((count, 3))[system.constraints.joined]
        else:
            velocities = np.broadcast_to(evaluator.vector("initial.velocity", velocity), (count, 3))
    space.write(system.state, np.broadcast_to(densities, count), velocities)
    if random:
        # The tangent part of a Gaussian vector points in a uniformly random direction.
        tangent = reject(velocities[space.nodes], system.constraints.normals)
        system.state[space.velocity_dofs] = system.scales.speed * unit(tangent)

    unknowns = system.constraints.fit(system.state)
    if normalise:
        mean = system.mass_weights.dot(unknowns) / space.area
        if mean <= 0:
            raise InputError("initial.density is zero everywhere, so it cannot be scaled to rho0. Check it.")
        unknowns.array[system.constraints.density_rows] *= system.scales.density / mean
    return unknowns
