"""Finding the place on a surface that is nearest to a point in space."""

from dataclasses import dataclass

import numpy as np

from . import triangle
from .surface import Surface

_CANDIDATES = 12
_POINTS_PER_CHUNK = 20_000


@dataclass(frozen=True)
class Places:
    """Places on a surface, each as the nodes of a cell and their shares in a value there."""

    nodes: np.ndarray
    shares: np.ndarray

    def values(self, nodal: np.ndarray) -> np.ndarray:
        """A field given at the surface's nodes, at these places."""
        return np.einsum("pk,pk...->p...", self.shares, nodal[self.nodes])


def nearest_places(surface: Surface, points: np.ndarray) -> Places:
    """The nearest place on the curved cells to each of the (n, 3) points."""
    from scipy.spatial import KDTree

    tree = KDTree(surface.points[surface.cells[:, :3]].mean(axis=1))
    count = min(_CANDIDATES, len(surface.cells))
    nodes, shares = [], []
    for chunk in np.array_split(points, len(points) // _POINTS_PER_CHUNK + 1):
        candidates = surface.cells[tree.query(chunk, range(1, count + 1))[1]]
        targets = np.broadcast_to(chunk[:, None], (len(chunk), count, 3))
        corners = surface.points[candidates[..., :3]]
        reference = _nearest_in_triangle(
            corners[..., 0, :], corners[..., 1:, :] - corners[..., :1, :], targets
        )
        cell_points = surface.points[candidates]
        for _ in range(3 if surface.order > 1 else 0):
            reference = _improved(surface.order, cell_points, reference, targets)
        weights = triangle.basis(surface.order, reference)
        best = np.linalg.norm(_combine(weights, cell_points) - targets, axis=-1).argmin(axis=1)
        nodes.append(candidates[np.arange(len(chunk)), best])
        shares.append(weights[np.arange(len(chunk)), best])
    return Places(np.concatenate(nodes), np.concatenate(shares))


def _improved(order: int, cell_points: np.ndarray, reference: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Step towards the nearest point of the flat triangle that touches each cell at the present estimate."""
    sides = np.stack([triangle.basis(order, reference, axis) for axis in range(2)], axis=-2) @ cell_points
    origin = _combine(triangle.basis(order, reference), cell_points) - _combine(reference, sides)
    step = _nearest_in_triangle(origin, sides, targets) - reference
    # From far off a convex surface the whole step overshoots, so stop at the bottom of a parabola.
    start, middle, end = (
        np.square(_combine(triangle.basis(order, reference + part * step), cell_points) - targets).sum(
            axis=-1
        )
        for part in (0, 0.5, 1)
    )
    bend = np.maximum(4 * (start - 2 * middle + end), 1e-300)
    return reference + np.clip(3 * start - 4 * middle + end, 0, bend)[..., None] / bend[..., None] * step


def _nearest_in_triangle(origin: np.ndarray, sides: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Reference coordinates of the nearest points in flat triangles: inside, or else on an edge."""
    offsets = targets - origin
    metric = sides @ sides.swapaxes(-1, -2)
    inside = np.linalg.solve(metric, sides @ offsets[..., None])[..., 0]
    best, least = inside, np.where((inside.min(axis=-1) >= 0) & (inside.sum(axis=-1) <= 1), -1.0, np.inf)
    for start, end in triangle.nodes(1)[triangle.EDGES]:
        along, gap = (end - start) @ sides, offsets - start @ sides
        fraction = np.clip(np.sum(along * gap, axis=-1) / np.sum(along * along, axis=-1), 0, 1)[..., None]
        distance = np.linalg.norm(gap - fraction * along, axis=-1)
        best = np.where((distance < least)[..., None], start + fraction * (end - start), best)
        least = np.minimum(least, distance)
    return best


def _combine(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (weights[..., None, :] @ vectors)[..., 0, :]
