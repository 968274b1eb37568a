"""The Kelly error indicator, from the jumps of a field's derivatives across edges.

A cell's squared error is the sum over its edges of (c1 h [du/dn])² + (c2 h² [d²u/dn²])², with [ ] the jump.

Kelly, Gago, Zienkiewicz and Babuška (1983), International Journal for Numerical Methods in Engineering
19, 1593.
"""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from ...inputs.layout import FieldValues
from ...runtime.native import Record, address, library_of
from . import triangle
from .normals import dot, reject, unit
from .surface import Surface
from .topology import Edges

# For each order of the surface, the RMS error of a scalar and of the velocity for a jump of one in the
# gradient, and in the second derivative, in units of the cell's width. Those of linear fields are a best
# fit's in one dimension. The others were fitted, to within a factor of 1.5, to flows on spheres and in
# channels.
_ERROR_PER_JUMP = {
    1: ((0.037, 0.0), (0.037, 0.0)),
    2: ((0.037, 0.0), (0.04, 0.005)),
    3: ((0.022, 0.003), (0.045, 0.0)),
}
_MOST_AREA_RATIO = 4
_EDGES_PER_CHUNK = 2000


class Roughness:
    """Estimates the error in each cell from the jumps of a field's derivatives across its edges.

    A smooth field has no such jumps, so those of a finite element field are its error's. Periodic seams
    and boundaries add nothing. `pairs` may be some of the inner edges' `side_pairs`.

    Attributes:
        areas: for each edge, that of its two cells.
        middles: of the edges.
        nodes: of each edge's two cells.
        straightness: the cosine of the angle by which the surface bends at each edge's middle.
    """

    def __init__(self, surface: Surface, pairs: np.ndarray | None = None) -> None:
        pairs = Edges(surface.cells).side_pairs if pairs is None else pairs
        self._order, self._count, self._cells = surface.order, len(surface.cells), pairs // 3
        self.nodes = surface.cells[self._cells].reshape(len(pairs), 2 * surface.cells.shape[1])
        self.nodes = np.ascontiguousarray(self.nodes, np.int32)
        self.areas = surface.cell_areas[self._cells].sum(axis=1)
        self.middles = surface.points[surface.side_nodes(pairs[:, 0])].mean(axis=1)
        chunks = np.array_split(pairs, len(pairs) // _EDGES_PER_CHUNK + 1)
        weights, normals, self.straightness = map(
            np.concatenate, zip(*(_jump_weights(surface, chunk) for chunk in chunks), strict=True)
        )
        self._edges = Record(*self.nodes.shape, self.nodes, *map(np.ascontiguousarray, (weights, normals)))

    def by_edge(self, fields: FieldValues) -> FieldValues:
        """What each edge adds to its cells' mean square error of each field, given at all the nodes."""
        factors, squares = np.square(_ERROR_PER_JUMP[self._order]), {}
        for name, values in fields.items():
            is_vector, squares[name] = values.ndim - 1, np.empty(len(self.nodes))
            arrays = np.ascontiguousarray(values, float), factors[is_vector], squares[name]
            _library().sum_squared_jumps(self._edges.address, is_vector, *map(address, arrays))
        return squares

    def squared_errors(self, fields: FieldValues) -> FieldValues:
        """Each cell's mean square error of each field."""
        return {
            name: np.bincount(self._cells.ravel(), np.repeat(squares, 2), self._count).astype(float)
            for name, squares in self.by_edge(fields).items()
        }


@cache
def _library() -> ctypes.CDLL:
    return library_of(Path(__file__).with_suffix(".c"))


def _jump_weights(surface: Surface, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the middle of each edge: its nodes' weights in both jumps, the normal, and the straightness."""
    # Indices: edges (e), the two cells at each (s), reference axes (r, q), nodes (k) and space (x).
    cells, sides = np.divmod(pairs, 3)
    points, middles, ends = (
        surface.points[surface.cells[cells]],
        triangle.nodes(2)[3:],
        triangle.nodes(1)[triangle.EDGES],
    )
    gradients = _gradients(surface.order, middles)[sides]
    jacobians = gradients @ points
    edges = np.einsum("esr,esrx->esx", (ends[:, 1] - ends[:, 0])[sides], jacobians)
    inward = unit(reject(np.einsum("esr,esrx->esx", 1 / 3 - middles[sides], jacobians), unit(edges)))
    # The steep gradient across a sliver acts over its own width, not over its neighbour's.
    areas = surface.cell_areas[cells]
    areas = np.minimum(areas, _MOST_AREA_RATIO * areas[:, ::-1])
    widths = areas.sum(axis=1) / np.linalg.norm(edges[:, 0], axis=1)
    # These turn a vector in space into the change of the reference coordinates along it.
    normals = np.cross(jacobians[:, :, 0], jacobians[:, :, 1])
    normals /= np.einsum("esx,esx->es", normals, normals)[..., None]
    duals = np.stack([np.cross(jacobians[:, :, 1], normals), np.cross(normals, jacobians[:, :, 0])], axis=2)

    steps = np.einsum("esrx,esx->esr", duals, widths[:, None, None] * inward)
    first = np.einsum("esr,esrk->esk", steps, gradients)
    # Central differences are exact here, since the gradients are at most quadratic.
    hessians = np.stack(
        [
            _gradients(surface.order, middles + d) - _gradients(surface.order, middles - d)
            for d in np.eye(2) / 2
        ],
        axis=1,
    )
    second = np.einsum("esq,esqk->esk", steps, np.einsum("esr,esrqk->esqk", steps, hessians[sides]))
    swerve = np.einsum("esrx,esx->esr", duals, np.einsum("esk,eskx->esx", second, points))
    second -= np.einsum("esr,esrk->esk", swerve, gradients)
    weights = np.stack([first, second * [[1], [-1]]], axis=-1)
    return weights, unit(np.cross(edges[:, 0], inward[:, 0] - inward[:, 1])), -dot(inward[:, 0], inward[:, 1])


def _gradients(order: int, at: np.ndarray) -> np.ndarray:
    return np.stack([triangle.basis(order, at, axis) for axis in range(2)], axis=1)
