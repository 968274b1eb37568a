"""The curves and corners of a flat mesh that remeshing must keep."""

import numpy as np

from ..mesh import triangle
from ..mesh.boundaries import boundary_labels
from ..mesh.surface import Surface
from ..mesh.topology import Edges

_CREASE_ANGLE = np.radians(59)
_CORNER_ANGLE = np.radians(50)
_KINK_ANGLE = np.radians(15)
# An edge this much longer than the next was drawn as a straight line, not sampled from a curve.
_STRAIGHT_RATIO = 4


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


class Features:
    """Boundaries and creases.

    Attributes:
        is_smooth: for each inner edge, that it is no crease.
        sides: one side of each feature edge.
        labels: the position of each one's boundary name, or `crease_label`.
        tangents: (k, 2, 3) the direction of the curve on leaving each end of these edges.
        corners: the nodes at which curves end, meet or turn sharply.
    """

    def __init__(self, surface: Surface) -> None:
        self.edges = edges = Edges(surface.cells)
        normals = unit(triangle.normals(surface.points, surface.cells, np.zeros(2)))
        one, other = edges.side_pairs.T
        signs = np.where(edges.sides[one, 0] == edges.sides[other, 0], -1, 1)
        self.is_smooth = signs * dot(normals[one // 3], normals[other // 3]) > np.cos(_CREASE_ANGLE)
        creases = one[~self.is_smooth]
        self.crease_label = len(surface.boundaries)
        self.sides = np.concatenate([edges.boundary_sides, creases])
        self.labels = np.concatenate(
            [boundary_labels(surface, edges.boundary), np.full(len(creases), self.crease_label)]
        )
        self.nodes = edges.sides[self.sides]
        self.tangents, self.corners = _follow_curves(surface.points, self.nodes, self.labels)


def _follow_curves(
    points: np.ndarray, pairs: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # End 2 e + i is at node i of edge e, and `end ^ 1` is the far end of the same edge.
    nodes = pairs.ravel()
    chords = points[pairs[:, ::-1].ravel()] - points[nodes]
    lengths, tangents = np.linalg.norm(chords, axis=1), unit(chords)
    by_node = np.argsort(nodes, kind="stable")
    one, other = by_node[np.bincount(nodes)[nodes[by_node]] == 2].reshape(-1, 2).T
    turn = np.zeros(len(nodes))
    turn[one] = turn[other] = np.arccos(np.clip(-dot(tangents[one], tangents[other]), -1, 1))
    turn[turn > _CORNER_ANGLE] = np.inf
    gentle = np.where(np.isfinite(turn), turn, 0)
    is_kink = turn[one] > np.maximum(_KINK_ANGLE, 4 * np.maximum(gentle[one ^ 1], gentle[other ^ 1]))
    passes = ~is_kink & (labels[one // 2] == labels[other // 2])
    one, other = one[passes], other[passes]
    # The tangent of the circle through three points.
    circle = unit(tangents[one] * lengths[other, None] - tangents[other] * lengths[one, None])
    for end, neighbour, sign in ((one, other, 1), (other, one, -1)):
        straight = lengths[end] > _STRAIGHT_RATIO * lengths[neighbour]
        circle[straight] = sign * tangents[end[straight]]
    tangents[one], tangents[other] = circle, -circle
    return tangents.reshape(-1, 2, 3), np.setdiff1d(nodes, nodes[one])
