"""The state from which a run starts."""

from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..inputs.random_fields import smooth_random_vectors
from ..inputs.values import Scalar, Vector
from ..physics.declarations import field_parameter
from ..runtime.parallel import together
from ..support.errors import InputError, suggest
from ..surfaces.mesh.normals import reject, unit
from .limiter import lift_undershoots
from .periodicity import periods_of
from .system import Point, System

# Of its largest value: how far below zero a stored field may be, where it was not limited.
_UNDERSHOOT = 0.01


@dataclass(frozen=True)
class Start:
    """A start as the user stated it. `normalise` scales the density to a mean of rho0.

    `fields` are further ones from a stored run, which take the place of the model's own starts.
    """

    density: Scalar
    velocity: Vector
    seed: int
    normalise: bool
    correlation: float | None = None
    fields: FieldValues = field(default_factory=dict, metadata={"is_stated": False})

    @property
    def is_random(self) -> bool:
        return isinstance(self.velocity, str) and self.velocity == "random"

    @property
    def is_noise(self) -> bool:
        """Whether each node has a random direction of its own."""
        return self.is_random and self.correlation is None


def started(system: System, start: Start) -> tuple[System, PETSc.Vec]:
    """The system in the scales that suit a start, and its unknowns that are nearest to that start."""
    space, evaluator, count = system.space, system.parameters.evaluator, len(system.surface.points)
    limited = system.limited
    with together(system.comm):
        if (
            isinstance(start.velocity, str)
            and not start.is_random
            and not evaluator.is_vector(start.velocity)
        ):
            choices = ["random", *filter(evaluator.is_vector, evaluator.known)]
            raise InputError(
                f"initial.velocity is {start.velocity!r}, but needs three formulas or a name. "
                f"{suggest(start.velocity, choices)}"
            )
        densities = np.broadcast_to(evaluator.scalar("initial.density", start.density), count)
        # A stored run may carry a trace of negative density, and must still serve as a start.
        negative = densities < -1e-3 * max(system.evaluated.expected_density, densities.max())
        if negative.any() and limited and space.scalar_degree == 1:
            raise InputError(f"initial.density is negative{evaluator.place(negative)}. Make it zero or more.")
        if start.normalise and not densities.max() > 0:
            raise InputError("initial.density is zero everywhere, so it cannot be scaled to rho0. Check it.")
        if start.correlation is not None and not start.is_random:
            raise InputError('initial.correlation is for velocity = "random". Remove one of the two.')
        given = np.zeros(3) if start.is_random else evaluator.vector("initial.velocity", start.velocity)
    fields = {name: np.zeros(count) for name in system.layout.further}
    fields |= {DENSITY: densities, VELOCITY: np.broadcast_to(given, (count, 3))}
    if start.normalise:
        fields[DENSITY] = (
            densities * system.evaluated.expected_density / _mean(system, system.nearest_unknowns(fields))
        )
    system = system.rescaled(system.nearest_unknowns(fields))
    if start.is_random:
        fields[VELOCITY] = system.scales.speed * _random_flow(system, start)
    if system.layout.further:
        flock = system.fields(Point(0.0, system.nearest_unknowns(fields)))
        with together(system.comm):
            fields |= _further_fields(
                system, {name: flock[name] for name in (DENSITY, VELOCITY)} | start.fields
            )
        # The flock's own scales stay, since a random start's speed came from them.
        suited = system.rescaled(system.nearest_unknowns(fields)).scales
        system = system.with_scales(system.scales.with_fields(suited.peaks, suited.fed))
    unknowns = system.nearest_unknowns(fields)
    if limited and space.scalar_degree == 2 and not negative.any():
        # A quadratic through a jump dips below zero beside it.
        masses = system.masses.of(unknowns)
        state = system.expanded(unknowns)
        for name in limited:
            lift_undershoots(state, space, name)
        unknowns = system.constraints.fit(state) / system.unknown_scales
        system.masses.restore(unknowns, masses, masses > 0)
    return system, unknowns


def _further_fields(system: System, given: FieldValues) -> FieldValues:
    """Those that are not `given` with the flock are as the model states them, with its boundary values."""
    parameters, count = system.parameters, len(system.surface.points)
    stored = {name: given[name] for name in parameters.fields.keys() & given.keys()}
    state = parameters.state_of(0.0, given)
    starts = {
        name: np.array(np.broadcast_to(each, count))
        for name, each in parameters.starts(state | stored).items()
    }
    for (name, part), key in system.evaluated.held.items():
        if name not in stored:
            # Else the first steps would put the value there, and drain the nodes beside it.
            value, diffusion = (
                np.broadcast_to(parameters.trial(each, state | starts), count)
                for each in (key, field_parameter(name, "diffusion"))
            )
            nodes = system.boundaries[part].nodes.ravel()
            starts[name][nodes] = np.where(diffusion > 0, value, starts[name])[nodes]
    for name in system.evaluated.non_negative[1:]:
        if (negative := starts[name] < -_UNDERSHOOT * starts[name].max()).any():
            raise InputError(
                f"The field {name} starts negative{parameters.evaluator.place(negative)}. Make it zero or "
                f"more, or set fields.{name}.non_negative = false."
            )
    return starts


def _mean(system: System, unknowns: PETSc.Vec) -> float:
    if (mass := system.mass(unknowns)) <= 0:
        raise InputError("initial.density has no mass on this mesh. Widen it, or lower geometry.size.")
    return mass / system.space.area


def _random_flow(system: System, start: Start) -> np.ndarray:
    """Velocities with an RMS of one, at this rank's nodes among all the surface's."""
    space, joined, flow = system.space, system.constraints.joined, np.zeros_like(system.surface.points)
    if start.correlation is None:
        # The tangent part of a Gaussian vector points in a uniformly random direction.
        noise = np.random.default_rng(start.seed).standard_normal(flow.shape)[joined]
        flow[space.nodes] = unit(reject(noise[space.nodes], system.constraints.normals))
    else:
        points, periods = system.surface.points[space.nodes], periods_of(system.surface, joined)
        # Two of the three components are tangent.
        flow[space.nodes] = smooth_random_vectors(points, start.correlation, start.seed, periods) / np.sqrt(2)
    return flow
