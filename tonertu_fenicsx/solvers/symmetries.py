"""Finding the directions in which a state can move at no cost, because the surface is symmetric."""

import numpy as np
from petsc4py import PETSc

from ..discretisation.directions import inward_directions
from ..discretisation.system import System
from ..surfaces.mesh import triangle

# A rigid motion counts as sliding along the surface if no more than this share of it leaves the surface.
_LEAK = 0.03
# A change of less than this, in units of the typical density and speed, is discretisation error.
_NEGLIGIBLE = 0.01


class Symmetries:
    """The rigid motions that map the surface onto itself, and what they do to a state."""

    def __init__(self, system: System) -> None:
        self._system, space = system, system.space
        surface, self._radius = space.surface, system.scales.length / np.sqrt(4 * np.pi)
        arms = (surface.points - surface.points.mean(axis=0)) / self._radius
        conditions = [(arms, space.gather(system.constraints.normals))]
        for stretch in system.stretches.values():
            if stretch.condition.type != "periodic":
                nodes = np.unique(stretch.nodes)
                conditions.append((arms[nodes], inward_directions(surface, stretch)[nodes]))
        # A motion a + w x r has the component a.n + w.(r x n) along n.
        rows = [np.hstack([normal, np.cross(arm, normal)]) / np.sqrt(len(arm)) for arm, normal in conditions]
        leaks, motions = np.linalg.eigh(sum(part.T @ part for part in rows))
        self._motions, self._arms = motions.T[leaks < _LEAK**2], arms

    def directions(self, unknowns: PETSc.Vec, mass: PETSc.Mat) -> list[PETSc.Vec]:
        """The changes that these motions make to a state: massless, and orthonormal under `mass`."""
        if not len(self._motions):
            return []
        system = self._system
        system.load(0.0, unknowns)
        fields = np.column_stack([system.space.gather(field) for field in system.space.read(system.state)])
        gradients = self._gradients(fields)
        changes = []
        for shift, turn in self._motions.reshape(-1, 2, 3):
            change = -self._radius * np.einsum("nx,nxf->nf", shift + np.cross(turn, self._arms), gradients)
            state = np.zeros_like(system.state)
            system.space.write(state, change[:, 0], change[:, 1:] + np.cross(turn, fields[:, 1:]))
            vector, uniform = system.constraints.fit(state), system.density_indicator
            vector.axpy(-system.mass_weights.dot(vector) / system.mass_weights.dot(uniform), uniform)
            changes.append(vector)
        sizes, mixtures = np.linalg.eigh(inner_products(changes, changes, mass))
        kept = sizes > _NEGLIGIBLE**2 * system.space.area * system.scales.speed**2
        return combinations(changes, mixtures[:, kept] / np.sqrt(sizes[kept]))

    def _gradients(self, fields: np.ndarray) -> np.ndarray:
        """The (nodes, 3, fields) surface gradients, as means over the cells at each node."""
        surface = self._system.space.surface
        sums = np.zeros((len(fields), 3, fields.shape[1]))
        for column, at in enumerate(triangle.nodes(surface.order)):
            jacobians = np.stack(triangle.tangents(surface.points, surface.cells, at), axis=1)
            slopes = np.stack(triangle.tangents(fields, surface.cells, at), axis=1)
            in_plane = np.linalg.solve(jacobians @ jacobians.swapaxes(1, 2), slopes)
            np.add.at(sums, surface.cells[:, column], jacobians.swapaxes(1, 2) @ in_plane)
        return sums / np.bincount(surface.cells.ravel())[:, None, None]


def inner_products(left: list[PETSc.Vec], right: list[PETSc.Vec], mass: PETSc.Mat) -> np.ndarray:
    products = np.zeros((len(left), len(right)))
    for column, vector in enumerate(right):
        weighted = mass * vector
        products[:, column] = [other.dot(weighted) for other in left]
    return products


def combinations(vectors: list[PETSc.Vec], weights: np.ndarray) -> list[PETSc.Vec]:
    """A linear combination of the vectors for each column of weights."""
    results = []
    for column in weights.T:
        results.append(vectors[0].duplicate())
        results[-1].zeroEntries()
        results[-1].maxpy(column, vectors)
    return results
