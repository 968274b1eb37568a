"""Distances along a surface from a few nodes, and the parallel transport of tangent vectors back to them.

Dijkstra's shortest paths may step to a neighbour's neighbour's neighbour, which keeps them within about 1% of
the geodesics. A vector is carried along each step by the least turn between the two tangent planes.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from .jets import adjacency
from .normals import unit
from .surface import Surface


class Transport(NamedTuple):
    """From each source to each node. A vector's two components are by the node's `tangent_frames`."""

    distances: np.ndarray
    turns: np.ndarray


def transport_to(surface: Surface, frames: np.ndarray, sources: np.ndarray) -> Transport:
    """The distance is infinite between separate pieces."""
    ring = adjacency(surface)
    first, second = (ring @ ring @ ring if len(surface.points) < 100_000 else ring @ ring).nonzero()
    lengths = np.linalg.norm(surface.points[first] - surface.points[second], axis=1)
    graph = csr_array((lengths, (first, second)), ring.shape)
    distances, before = csgraph.dijkstra(graph, indices=sources, return_predecessors=True)
    turns = np.empty((*distances.shape, 2, 2), "f4")
    for turn, above in zip(turns, before, strict=True):
        above = np.where(above < 0, np.arange(len(above)), above)
        turn[:] = _nearest_isometry(frames[above] @ frames.swapaxes(1, 2))
        # Each pass doubles the number of steps towards the source that a turn stands for.
        while (above[above] != above).any():
            turn[:], above = turn[above] @ turn, above[above]
    return Transport(distances, turns)


def _nearest_isometry(matrices: np.ndarray) -> np.ndarray:
    """A rotation, or a reflection where two normals are on opposite sides, as on a Möbius strip."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    sign = np.where(a * d < b * c, -1, 1)
    cosine, sine = unit(np.column_stack([a + sign * d, c - sign * b])).T
    return np.array([[cosine, -sign * sine], [sine, sign * cosine]]).transpose(2, 0, 1)
