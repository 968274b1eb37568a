"""How well a mesh resolves a field, from the kinks that the field has between cells."""

import numpy as np

from . import triangle
from .normals import reject, unit
from .surface import Surface
from .topology import Edges

# For each degree, the RMS error of a best fit for a jump of one in the slope, and in the second derivative,
# in units of the cell's width, as it is in one dimension. The slopes of an even degree hardly jump.
_ERROR_PER_JUMP = {1: (0.037, 0.0), 2: (0.04, 0.005), 3: (0.02, 0.0)}


class Roughness:
    """Estimates each cell's error from the jumps of a field's derivatives across its edges.

    A smooth field has no such jumps, so those of a finite element field are its error's. Periodic seams
    and boundaries add nothing. `cells` restricts the work, and the results, to some cells.
    """

    def __init__(self, surface: Surface, cells: np.ndarray | slice = slice(None)) -> None:
        pairs, chosen = Edges(surface.cells).side_pairs, np.zeros(len(surface.cells), bool)
        chosen[cells] = True
        pairs = pairs[chosen[pairs // 3].any(axis=1)]
        self._order, self._count, self._chosen = surface.order, len(surface.cells), cells
        self._cells, sides = np.divmod(pairs, 3)
        self._nodes = surface.cells[self._cells]

        # Indices: edges (e), the two cells at each (s), reference axes (r, q), nodes (k) and space (x).
        points, middles, ends = (
            surface.points[self._nodes],
            triangle.nodes(2)[3:],
            triangle.nodes(1)[triangle.EDGES],
        )
        slopes = _slopes(surface.order, middles)[sides]
        jacobians = slopes @ points
        edges = np.einsum("esr,esrx->esx", (ends[:, 1] - ends[:, 0])[sides], jacobians)
        inward = unit(reject(np.einsum("esr,esrx->esx", 1 / 3 - middles[sides], jacobians), unit(edges)))
        self._normals = unit(np.cross(edges[:, 0], inward[:, 0] - inward[:, 1]))
        widths = 2 * surface.cell_areas[self._cells].mean(axis=1) / np.linalg.norm(edges[:, 0], axis=1)

        def in_reference(vectors: np.ndarray) -> np.ndarray:
            return np.linalg.solve(jacobians @ jacobians.swapaxes(2, 3), jacobians @ vectors[..., None])[
                ..., 0
            ]

        steps = in_reference(widths[:, None, None] * inward)
        # Central differences are exact here, since the slopes are at most quadratic.
        bends = np.stack(
            [
                _slopes(surface.order, middles + d) - _slopes(surface.order, middles - d)
                for d in np.eye(2) / 2
            ],
            1,
        )
        second = np.einsum("esr,esq,esrqk->esk", steps, steps, bends[sides])
        second -= np.einsum("esr,esrk->esk", in_reference(np.einsum("esk,eskx->esx", second, points)), slopes)
        first = np.einsum("esr,esrk->esk", steps, slopes)
        self._weights = np.stack([first, second * [[1], [-1]]], axis=1).reshape(
            len(pairs), 2, 2 * points.shape[2]
        )

    def squared_errors(self, density: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's mean square error of a density, and of a velocity, given at the surface's nodes."""
        jumps = (
            self._weights
            @ np.column_stack([density, velocity])[
                self._nodes.reshape(len(self._nodes), self._weights.shape[2])
            ]
        )
        # The surface's own bending is no error of the velocity.
        tangent = reject(jumps[..., 1:], self._normals[:, None])
        return (
            self._by_cell(jumps[..., 0] ** 2, max(self._order - 1, 1)),
            self._by_cell(np.einsum("ejx,ejx->ej", tangent, tangent), self._order),
        )

    def _by_cell(self, squares: np.ndarray, degree: int) -> np.ndarray:
        of_edges = np.einsum("ej,j->e", squares, np.square(_ERROR_PER_JUMP[degree]))
        return np.bincount(self._cells.ravel(), np.repeat(of_edges, 2), self._count)[self._chosen]


def _slopes(order: int, at: np.ndarray) -> np.ndarray:
    return np.stack([triangle.basis(order, at, axis) for axis in range(2)], axis=1)
