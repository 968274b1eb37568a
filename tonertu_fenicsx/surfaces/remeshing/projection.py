"""Moving the nodes of a new mesh onto the surface that it stands for."""

from dataclasses import replace

import numpy as np

from ..mesh import triangle
from ..mesh.surface import Surface
from ..mesh.topology import Edges, edge_keys
from .features import Features, dot

_BLOCK = 100_000


def projected(mesh: Surface, curves: np.ndarray, target: Surface, features: Features) -> Surface:
    """`mesh` on `target`, with its data. The edges in `curves` stay on its boundaries and creases."""
    cells, at = _nearest(target, target.cells[:, :3], mesh.points)
    for start in range(0, len(cells), _BLOCK):
        block = slice(start, start + _BLOCK)
        at[block] = _polished(target, cells[block], at[block], mesh.points[block])
    if len(curves):
        sides = np.flatnonzero(np.isin(edge_keys(Edges(mesh.cells).sides), edge_keys(curves)))
        nodes = np.unique(mesh.side_nodes(sides))
        nearest, along = _nearest(target, target.side_nodes(features.sides)[:, [0, -1]], mesh.points[nodes])
        sides = features.sides[nearest]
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


def _nearest(target: Surface, simplices: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest flat triangle or segment to each point, and the reference coordinates in it."""
    import pyvista

    kind = pyvista.CellType.TRIANGLE if simplices.shape[1] == 3 else pyvista.CellType.LINE
    used, compact = np.unique(simplices, return_inverse=True)
    grid = pyvista.UnstructuredGrid({kind: compact.reshape(simplices.shape)}, target.points[used])
    found, feet = grid.find_closest_cell(points, return_closest_point=True)
    corners = target.points[simplices[found]]
    return found, _least_squares(corners[:, 1:] - corners[:, :1], feet - corners[:, 0])


def _polished(target: Surface, cells: np.ndarray, at: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A Gauss-Newton step from the foot on the flat triangle to the foot on the curved one."""
    nodes = target.points[target.cells[cells]]
    here, *slopes = (
        np.einsum("pn,pni->pi", triangle.basis(target.order, at, axis), nodes) for axis in (None, 0, 1)
    )
    # The patch is trusted only a little beyond its own edges.
    return at + np.clip(_least_squares(np.stack(slopes, axis=1), points - here), -0.1, 0.1)


def _least_squares(axes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    metric = axes @ axes.transpose(0, 2, 1)
    metric += 1e-14 * np.trace(metric, axis1=1, axis2=2)[:, None, None] * np.eye(axes.shape[1])
    return np.linalg.solve(metric, dot(axes, offsets[:, None])[..., None])[..., 0]
