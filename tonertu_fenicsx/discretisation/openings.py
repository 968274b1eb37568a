"""The densities and velocities that inflow and outflow boundaries prescribe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inputs.values import Evaluator
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from .boundaries import Stretch
from .directions import inward_directions


def evaluate_openings(
    surface: Surface, stretches: Mapping[str, Stretch], evaluator: Evaluator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The density outside each open boundary, and the inflow velocity at the surface's nodes."""
    densities, velocity = {}, np.zeros_like(surface.points)
    for name, stretch in stretches.items():
        condition, nodes = stretch.condition, np.unique(stretch.nodes)
        if condition.type not in ("inflow", "outflow"):
            continue
        # A formula need make sense only on its own boundary.
        known = {key: value[nodes] if np.ndim(value) else value for key, value in evaluator.known.items()}
        local = Evaluator(surface.points[nodes], known)
        density = local.scalar(
            f"boundary.{name}.density", "rho0" if condition.density is None else condition.density
        )
        if (density < 0).any():
            raise InputError(
                f"boundary.{name}.density is negative{local.place(density < 0)}. Make it zero or more."
            )
        densities[name] = density
        if density.ndim:
            densities[name] = np.zeros(len(surface.points))
            densities[name][nodes] = density
        if condition.type == "inflow":
            label = f"boundary.{name}.velocity"
            given: Any = condition.velocity
            if given is None:
                given = np.sqrt(np.maximum(known["alpha"] * (density - known["rho_c"]), 0) / known["beta"])
            if local.is_vector(given):
                velocity[nodes] = local.vector(label, given)
            else:
                speed = local.scalar(label, given)
                velocity[nodes] = speed[..., None] * inward_directions(surface, stretch)[nodes]
    return densities, velocity
