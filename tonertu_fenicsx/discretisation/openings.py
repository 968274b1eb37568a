"""The densities and velocities that inflow and outflow boundaries prescribe."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..inputs.values import Evaluator
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from .boundaries import Stretch
from .directions import inward_directions


class Openings(NamedTuple):
    """The density outside each open boundary, and the inflow velocity, at the surface's nodes."""

    densities: dict[str, np.ndarray]
    velocity: np.ndarray


def evaluate_openings(surface: Surface, stretches: Mapping[str, Stretch], evaluator: Evaluator) -> Openings:
    densities, velocity = {}, np.zeros_like(surface.points)
    for name, stretch in stretches.items():
        condition, nodes = stretch.condition, np.unique(stretch.nodes)
        if condition.type not in ("inflow", "outflow"):
            continue
        # A formula need make sense only on its own boundary.
        local = evaluator.at(nodes)
        density = local.scalar(
            f"boundary.{name}.density", "rho0" if condition.density is None else condition.density
        )
        if (density < 0).any():
            raise InputError(
                f"boundary.{name}.density is negative{local.place(density < 0)}. Make it zero or more."
            )
        densities[name] = density
        if density.ndim:
            densities[name] = np.full(len(surface.points), density.min())
            densities[name][nodes] = density
        if condition.type == "inflow":
            label = f"boundary.{name}.velocity"
            given: Any = condition.velocity
            if given is None:
                given = _preferred_speed(label, local.known, density)
            if local.is_vector(given):
                velocity[nodes] = local.vector(label, given)
            else:
                speed = local.scalar(label, given)
                velocity[nodes] = speed[..., None] * inward_directions(surface, stretch)[nodes]
    return Openings(densities, velocity)


def _preferred_speed(label: str, known: Mapping[str, Any], density: np.ndarray) -> np.ndarray:
    if not {"alpha", "rho_c", "beta"} <= known.keys() or not np.all(known["beta"]):
        raise InputError(
            f"{label} is needed, since this model has no fixed preferred speed. Give an inward speed."
        )
    return np.sqrt(np.maximum(known["alpha"] * (density - known["rho_c"]), 0) / known["beta"])
