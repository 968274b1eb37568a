"""The densities and velocities that inflow and outflow boundaries prescribe.

They are set at the nodes, which miss a door's ends, a narrow jet, and the flow beside a no-slip wall. So an
edge whose nodes misjudge its flux takes its mean values, and an inflow's density is then scaled so that

    integral rho_h v_h.m ds = integral rho v.m ds,  over the boundary as it was stated.
"""

from collections.abc import Mapping
from functools import reduce
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..inputs.formulas import Expression, applied, named
from ..inputs.separation import times
from ..physics.formulas import ParameterFormulas
from ..physics.open_boundaries import preferred_inflow_formula, preferred_inflow_speed
from ..physics.parameters import ParameterValues
from ..support.errors import InputError
from ..surfaces.mesh.normals import dot
from ..surfaces.mesh.surface import Surface
from .boundaries import BoundaryPart
from .directions import inward_directions
from .extents import segments, whole
from .quadrature import INWARD, AdaptiveQuadrature, Integrand

_TOLERANCE = 1e-4
# Nodes misjudge an edge's flux if they are off by the first share of it, and by the second of the largest.
_MISJUDGED, _NEGLIGIBLE = 0.1, 1e-3


class Openings(NamedTuple):
    """The density outside each open boundary, and the inflow velocity, at the surface's nodes at one time.

    `fields` holds further ones at values that no parameter states, by the field's name and the boundary's.
    """

    densities: dict[str, np.ndarray]
    velocity: np.ndarray
    depend_on_time: bool
    fields: Mapping[tuple[str, str], np.ndarray] = MappingProxyType({})


class OpenEdges:
    """The geometry of one open boundary, which every rank has whole.

    Attributes:
        stated: quadrature on the boundary as it was stated, whose edges have these `lengths`.
    """

    def __init__(self, surface: Surface, part: BoundaryPart) -> None:
        self.part, self.cells = part, surface.cells[part.cells]
        self.inward, points = inward_directions(surface, part), surface.points[self.cells]
        self.stated = AdaptiveQuadrature(self.cells, points, segments(part.sides, part.extents))
        meshed = AdaptiveQuadrature(self.cells, points, segments(part.sides, whole(len(points))))
        self._shapes, self._weights, self._normals = meshed.on_edges()
        self.lengths, self.whole_lengths = self.stated.on_edges()[1].sum(axis=1), self._weights.sum(axis=1)

    def fluxes(self, density: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Inwards at each quadrature point of each edge, from nodal values as the forms read them."""
        if density.ndim:
            nodal = density[self.cells, None]
            density = (self._shapes @ nodal)[..., 0].clip(nodal.min(axis=1), nodal.max(axis=1))
        return self._weights * density * dot(self._shapes @ velocity[self.cells], self._normals)


class StatedOpenings:
    """Called with a time, it gives the `Openings` that a model's boundaries state."""

    def __init__(
        self,
        edges: Mapping[str, OpenEdges],
        walls: np.ndarray,
        parameters: ParameterValues,
        formulas: ParameterFormulas,
    ) -> None:
        """`walls` says which of the surface's nodes are held at rest."""
        self._walls = walls
        self._each = {name: _Opening(name, each, parameters, formulas) for name, each in edges.items()}
        self.formulas = [
            (expression, each.edges.part.nodes.ravel())
            for each in self._each.values()
            for expression in (each.density, *each.velocity)
        ]
        self._is_timed = any(expression.names & formulas.variables.time for expression, _ in self.formulas)

    def __call__(self, time: float) -> Openings:
        velocity = np.zeros((len(self._walls), 3))
        found = {name: each.fill(time, velocity) for name, each in self._each.items()}
        densities, moving = {}, velocity * ~self._walls[:, None] if found else velocity
        for name, (density, stated) in found.items():
            edges = self._each[name].edges
            nodes = edges.part.nodes
            most = density.max() * np.linalg.norm(velocity[nodes], axis=2).max(axis=1) @ edges.whole_lengths
            fluxes = edges.fluxes(density, moving)
            if stated is not None and abs(missing := stated - fluxes.sum()) > 1e-12 * most:
                entering = fluxes.clip(0).sum()
                if missing > 10 * entering + _NEGLIGIBLE * most:
                    raise InputError(
                        f"boundary.{name} can let nothing in, since no-slip walls hold all its nodes at "
                        "rest. Lower geometry.size."
                    )
                if entering > _NEGLIGIBLE * most:
                    density = density * max(1 + missing / entering, 0)
            densities[name] = np.asarray(density)
        return Openings(densities, velocity, self._is_timed)


class _Opening:
    """One boundary's `density` and `velocity` as expressions: a vector, an inward speed, or none at an
    outflow."""

    def __init__(
        self, name: str, edges: OpenEdges, parameters: ParameterValues, formulas: ParameterFormulas
    ) -> None:
        self._label, self.edges, self._parameters, self._formulas = (
            f"boundary.{name}",
            edges,
            parameters,
            formulas,
        )
        self._condition = condition = edges.part.condition
        self._given_density = "rho0" if condition.density is None else condition.density
        # A formula need make sense only on its own boundary, so one that is stated for whole edges alone.
        is_whole, nodes = edges.part.shares == 1, edges.part.nodes
        is_tabulated = any(isinstance(each, np.ndarray) for each in (condition.density, condition.velocity))
        self._nodes = np.unique(nodes if is_tabulated else nodes[is_whole])
        self._is_partial = ~is_whole
        density, velocity = self._at_nodes(0.0)
        (self.density,) = self._expressions("density", self._given_density, density, is_vector=False)
        if condition.type == "outflow":
            self.velocity = []
        elif condition.velocity is None:
            self.velocity = [preferred_inflow_formula(parameters, formulas, self.density)]
        else:
            self.velocity = self._expressions("velocity", condition.velocity, velocity, self._is_vector)

    def fill(self, time: float, velocity: np.ndarray) -> tuple[np.ndarray, float | None]:
        """Put in this boundary's velocities. Returns its density, and an inflow's stated net flux."""
        edges, (density, given) = self.edges, self._at_nodes(time)
        varies = bool(self.density.names & self._formulas.variables.position) or density.ndim > 0
        density = self._spread(density) if varies else density
        if not self.velocity:
            return density, None
        nodes, is_vector = edges.part.nodes, len(self.velocity) == 3
        velocity[nodes] = 0
        velocity[self._nodes] = given if is_vector else given[..., None] * edges.inward[self._nodes]

        speed = self.velocity[0]
        if is_vector:
            speed = reduce(lambda a, b: applied("Add", a, b), map(times, self.velocity, map(named, INWARD)))
        stated = self._integrals(times(self.density, speed), time)
        seen = edges.fluxes(density, velocity)
        sizes = np.maximum(np.abs(stated), np.abs(seen).sum(axis=1))
        most = max(sizes.max(), density.max() * np.abs(velocity[nodes]).max() * edges.lengths.mean())
        error = np.abs(stated - seen.sum(axis=1))
        is_rough = self._is_partial | (error > np.maximum(_MISJUDGED * sizes, _NEGLIGIBLE * most))
        if is_rough.any():
            means = np.column_stack(
                [self._integrals(each, time) / edges.whole_lengths for each in self.velocity]
            )
            vectors = means[:, None] if is_vector else means[:, None] * edges.inward[nodes]
            self._average(velocity, vectors, is_rough)
            if varies:
                volumes, plain = (
                    self._integrals(speed, time),
                    self._integrals(self.density, time) / edges.lengths,
                )
                is_carried = (volumes > 0) & (stated > 0)
                self._average(density, np.divide(stated, volumes, plain, where=is_carried), is_rough)
        return density, float(stated.sum())

    def _at_nodes(self, time: float) -> tuple[np.ndarray, Any]:
        """The checked density and velocity."""
        local, label = self._parameters.evaluator_at(self._nodes, t=time), f"{self._label}.velocity"
        density = local.scalar(f"{self._label}.density", self._given_density)
        if (density < 0).any():
            raise InputError(
                f"{self._label}.density is negative{local.place(density < 0)}. Make it zero or more."
            )
        given: Any = self._condition.velocity
        if self._condition.type == "outflow":
            return density, None
        if given is None:
            return density, preferred_inflow_speed(label, self._parameters, self._nodes, time, density)
        self._is_vector = local.is_vector(given)
        return density, (local.vector if self._is_vector else local.scalar)(label, given)

    def _expressions(self, key: str, given: Any, values: np.ndarray, is_vector: bool) -> list[Expression]:
        nodal = self._spread(values) if values.ndim > is_vector else values
        return self._formulas.components(f"{self._label}.{key}", given, is_vector, nodal)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Over the whole surface, with the lowest elsewhere."""
        lowest = values.min(axis=0) if values.ndim and len(values) else values.sum(axis=0)
        whole = np.full((len(self.edges.inward), *values.shape[1:]), lowest)
        whole[self._nodes] = values
        return whole

    def _integrals(self, expression: Expression, time: float) -> np.ndarray:
        formulas = self._formulas
        data = formulas.data | dict.fromkeys(formulas.variables.time, time)
        if expression.names.isdisjoint([*formulas.variables.position, *INWARD]):
            return expression.evaluate(data) * self.edges.lengths
        totals = self.edges.stated(Integrand(expression, data, formulas.functions), _TOLERANCE).totals
        if not np.isfinite(totals).all():
            raise InputError(f"{self._label} has a value that is not finite. Look for a division by zero.")
        return totals

    def _average(self, values: np.ndarray, means: np.ndarray, chosen: np.ndarray) -> None:
        """Give the nodes that only the chosen edges have the mean of those edges' means."""
        nodes, sums = self.edges.part.nodes, np.zeros(values.shape)
        np.add.at(sums, nodes[chosen], (means if means.ndim > 1 else means[:, None])[chosen])
        counts, own = np.bincount(nodes[chosen].ravel()), np.setdiff1d(nodes[chosen], nodes[~chosen])
        values[own] = (sums[own].T / counts[own]).T
