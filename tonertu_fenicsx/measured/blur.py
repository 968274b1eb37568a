"""Heat kernel smoothing, which follows the surface and so never reaches across a wall or a gap.

Diffusing for a time width^2 / 2 is close to a Gaussian of that width. Each of n implicit Euler steps solves
(M + width^2 / (2 n) K) u' = M u, with the cotangent Laplacian K and lumped masses M (Desbrun, Meyer,
Schroeder and Barr, SIGGRAPH 1999).
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph, diags_array
from scipy.sparse.linalg import splu

from ..surfaces.mesh.normals import dot, node_normals, unit
from ..surfaces.mesh.surface import Surface

# So many implicit steps come close to a Gaussian.
_STEPS = 3


class LinearMesh:
    """The flat triangles between a surface's nodes. Periodic partners count as one `place`.

    Attributes:
        places: the place of each node.
        nodes: a node of each place.
        stiffness, areas: the Laplacian's matrix and its lumped masses, by place.
        widths_in_use: how many widths keep their factorisations.
    """

    def __init__(self, surface: Surface, joined: np.ndarray) -> None:
        self.surface, self.joined = surface, joined
        self.nodes, self.places = np.unique(joined, return_inverse=True)
        triangles, count = surface.flat_triangles, len(self.nodes)
        corners = surface.points[triangles]
        ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
        doubled = np.linalg.norm(np.cross(ahead, behind), axis=2)
        self.areas = np.bincount(self.places[triangles].ravel(), doubled.ravel() / 6, count)
        self._edges = tuple(self.places[np.roll(triangles, turn, axis=1)].ravel() for turn in (-1, 1))
        self._lengths = np.linalg.norm(ahead - behind, axis=2).ravel()
        weights = coo_array(((dot(ahead, behind) / doubled / 2).ravel(), self._edges), (count, count))
        # Obtuse angles would give negative weights, and so negative densities.
        self.stiffness = csgraph.laplacian((weights + weights.T).maximum(0)).tocsc()
        facing = unit(np.cross(ahead[:, 0], behind[:, 0]))[:, None]
        # Each corner's gradient, times a third of its triangle's area, goes to all three corners.
        shares, ends = np.cross(facing, behind - ahead) / 6, self.places[triangles]
        pairs = np.repeat(ends, 3, axis=1).ravel(), np.tile(ends, 3).ravel()
        self._gradients = [
            coo_array((np.tile(part, 3).ravel() / self.areas[pairs[0]], pairs), (count, count)).tocsr()
            for part in shares.transpose(2, 0, 1)
        ]
        self._solvers: dict[float, Any] = {}
        self.widths_in_use = 2

    @cached_property
    def normals(self) -> np.ndarray:
        return node_normals(self.surface, self.joined)[self.nodes]

    @cached_property
    def node_areas(self) -> np.ndarray:
        return (self.areas / np.bincount(self.places))[self.places]

    def sums(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of (n, k) values, by the place of each one's node."""
        places = self.places[nodes]
        return np.column_stack([np.bincount(places, column, len(self.areas)) for column in values.T])

    def blurred(self, amounts: np.ndarray, width: float) -> np.ndarray:
        """Amounts per area, once (places, k) amounts have spread with this standard deviation."""
        if width not in self._solvers:
            matrix = diags_array(self.areas) + width**2 / (2 * _STEPS) * self.stiffness
            kept = list(self._solvers.items())[1 - self.widths_in_use :]
            self._solvers = dict(kept) | {width: splu(matrix.tocsc())}
        for _ in range(_STEPS):
            amounts = self.areas[:, None] * self._solvers[width].solve(amounts)
        return amounts / self.areas[:, None]

    def at_points(self, field: np.ndarray, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A (places, k) field at some points, from its value and gradient at their nearest nodes."""
        places, offsets = self.places[nodes], points - self.surface.points[nodes]
        return field[places] + sum(
            (gradient @ field)[places] * offsets[:, [axis]] for axis, gradient in enumerate(self._gradients)
        )

    def gradient(self, field: np.ndarray) -> np.ndarray:
        """(3, places, k) derivatives of a (places, k) field along the axes."""
        return np.array([gradient @ field for gradient in self._gradients])

    def distances(self, is_source: np.ndarray) -> np.ndarray:
        """Along the edges, from each place to the nearest of some."""
        if not is_source.any():
            return np.full(len(self.areas), np.inf)
        return csgraph.dijkstra(self._graph, False, np.flatnonzero(is_source), min_only=True)

    def distances_from(self, nodes: np.ndarray) -> np.ndarray:
        """The same from each node to the nearest of some."""
        return self.distances(np.isin(np.arange(len(self.areas)), self.places[nodes]))[self.places]

    @cached_property
    def _graph(self) -> Any:
        shape = (len(self.areas),) * 2
        graph = coo_array((self._lengths, self._edges), shape).tocsr()
        graph.data /= coo_array((np.ones(len(self._lengths)), self._edges), shape).tocsr().data
        return graph
