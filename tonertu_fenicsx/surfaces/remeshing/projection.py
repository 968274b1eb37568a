"""Closest-point projection of a new mesh's nodes onto the surface that it stands for.

The closest point of a flat triangle is refined by a Gauss-Newton step on |x(u, v) - p|² over the curved one.
"""

from dataclasses import replace

import numpy as np

from ..mesh import triangle
from ..mesh.normals import dot, unit
from ..mesh.quality import flat_normals, qualities
from ..mesh.surface import Surface
from ..mesh.topology import Edges, edge_keys
from .target import Target

_BLOCK = 100_000
# No node of a curved edge is moved by more than this share of its length, nor a corner so as to spoil a cell.
_MOST_BOW, _SPOILT = 0.2, 0.5


def snapped(mesh: Surface, curves: np.ndarray, target: Target) -> Surface:
    """`mesh` on the target, as far as its cells stay sound. Corners move only while it is flat."""
    moved = projected(mesh, curves, target)
    points, cells = moved.points.copy(), mesh.cells[:, :3]
    if mesh.order > 1:
        points[cells] = mesh.points[cells]
        lengths = np.linalg.norm(mesh.points[cells] - mesh.points[cells[:, [1, 2, 0]]], axis=2)
        # An edge's bow must also be small beside the height of its cell.
        farthest = np.full(len(points), np.inf)
        heights = np.linalg.norm(flat_normals(mesh.points, cells), axis=1) / (lengths.max(axis=1) + 1e-300)
        np.minimum.at(farthest, mesh.cells, 1.5 * _MOST_BOW * heights[:, None] + 1e-300)
        moves = points - mesh.points
        shares = farthest / np.maximum(np.linalg.norm(moves, axis=1), farthest)
        return replace(
            moved, points=np.where(shares[:, None] < 1, mesh.points + shares[:, None] * moves, points)
        )
    normals, least = unit(flat_normals(mesh.points, cells)), _SPOILT * qualities(mesh.points, cells)
    while True:
        is_spoilt = (qualities(points, cells) < least) | (
            dot(unit(flat_normals(points, cells)), normals) < _SPOILT
        )
        nodes = cells[is_spoilt]
        if np.array_equal(points[nodes], mesh.points[nodes]):
            return replace(moved, points=points)
        points[nodes] = mesh.points[nodes]


def projected(mesh: Surface, curves: np.ndarray, onto: Target) -> Surface:
    """`mesh` on the target, with its data. The edges in `curves` stay on its boundaries and creases."""
    target, features = onto.surface, onto.features
    cells, at = onto.tree.closest(mesh.points)
    for start in range(0, len(cells), _BLOCK):
        block = slice(start, start + _BLOCK)
        at[block] = _polished(target, cells[block], at[block], mesh.points[block])
    if len(curves):
        sides = np.flatnonzero(np.isin(edge_keys(Edges(mesh.cells).sides), edge_keys(curves)))
        nodes = np.unique(mesh.side_nodes(sides))
        found, along = onto.curve_tree.closest(mesh.points[nodes])
        sides = features.sides[found]
        start, end = triangle.nodes(1)[triangle.EDGES[sides % 3].T]
        cells[nodes], at[nodes] = sides // 3, start + np.clip(along, 0, 1) * (end - start)
    weights = triangle.basis(target.order, at)
    # Data is interpolated from inside the cell, so that it keeps its range.
    inside = np.maximum(at, 0) / np.maximum(np.maximum(at, 0).sum(axis=1, keepdims=True), 1)
    data_weights = triangle.basis(target.order, inside)

    def sample(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        result = np.zeros((len(cells), *values.shape[1:]))
        for weight, nodes in zip(weights.T, target.cells[cells].T, strict=True):
            result += (weight * values[nodes].T).T
        return result

    data = {name: sample(values, data_weights) for name, values in target.point_data.items()}
    return replace(mesh, points=sample(target.points, weights), point_data=data)


def _polished(target: Surface, cells: np.ndarray, at: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A Gauss-Newton step from the foot on the flat triangle to the foot on the curved one."""
    nodes = target.points[target.cells[cells]]
    here, first, second = (
        np.einsum("pn,pni->pi", triangle.basis(target.order, at, axis), nodes) for axis in (None, 0, 1)
    )
    a, b, c = dot(first, first), dot(first, second), dot(second, second)
    p, q = dot(first, points - here), dot(second, points - here)
    step = np.array([c * p - b * q, a * q - b * p]) / (a * c - b * b + 1e-14 * (a + c) ** 2 + 1e-300)
    # The patch is trusted only a little beyond its own edges.
    return at + np.clip(step.T, -0.1, 0.1)
