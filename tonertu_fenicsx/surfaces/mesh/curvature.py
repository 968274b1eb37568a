"""Curvature at the nodes, from a cubic fitted to the vertices round each, so that flat facets have it too."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...support.errors import InputError
from .nodes import is_curved, with_order
from .normals import dot, node_normals, reject, unit
from .sides import facing_normals
from .surface import Surface
from .topology import Edges

_POWERS = np.array([(1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)])
# Where the neighbours are too few to fix a term, these penalties set it to zero, the highest first.
_PENALTIES = np.array([1e-12] * 2 + [1e-9] * 3 + [1e-5] * 4)
# A neighbour whose normal makes a smaller cosine than this lies beyond a crease.
_SAME_FACE = 0.3
_NODES_PER_CHUNK = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Curvature:
    """What `curvature` found, at each of a surface's n points. A ball's curvature is positive.

    Attributes:
        gaussian: (n,) the product of the principal curvatures, per area.
        anisotropy: (n, 3, 3) the difference of their squares, times the projector on the more curved axis.
    """

    gaussian: np.ndarray
    anisotropy: np.ndarray
    _signed: tuple[np.ndarray, np.ndarray] | None

    @property
    def normal(self) -> np.ndarray:
        """(n, 3) unit vectors that point outwards, or up on a terrain."""
        return self._with_sign("The normal")[0]

    @property
    def shape_operator(self) -> np.ndarray:
        """(n, 3, 3) the surface gradient of the normal, per length."""
        return self._with_sign("The shape operator")[1]

    @property
    def mean(self) -> np.ndarray:
        """(n,) the mean of the principal curvatures, per length."""
        return np.trace(self._with_sign("Mean curvature")[1], axis1=1, axis2=2) / 2

    def _with_sign(self, what: str) -> tuple[np.ndarray, np.ndarray]:
        if self._signed is None:
            raise InputError(
                f"{what} needs an outside, and this surface is one-sided. Use gaussian_curvature or "
                "curvature_alignment, which do not."
            )
        return self._signed


@lru_cache(maxsize=2)
def curvature(surface: Surface) -> Curvature:
    """Estimate a surface's normal and curvature, even if its facets are flat.

    Args:
        surface: if it is one-sided, as a Möbius strip is, it has only Gaussian curvature.

    Returns:
        The `normal`, the `shape_operator` and `mean` curvature (per length), and the `gaussian` (per area).
    """
    # The other nodes of a flat facet lie inside the true surface, so they take their values from the corners.
    sampled = surface if is_curved(surface) else with_order(replace(surface, point_data={}), 1)
    is_two_sided = Edges(surface.cells).orientation()[1].all()
    normals, shapes = _fitted(sampled, facing_normals(sampled) if is_two_sided else node_normals(sampled))
    squares = shapes @ shapes
    trace, square_trace = (np.trace(tensors, axis1=1, axis2=2) for tensors in (shapes, squares))
    gaussian = (trace**2 - square_trace) / 2
    least = (square_trace - np.sqrt(np.maximum(square_trace**2 - 4 * gaussian**2, 0))) / 2
    anisotropy = squares - least[:, None, None] * (np.eye(3) - normals[:, :, None] * normals[:, None])
    found = {"gaussian": gaussian, "anisotropy": anisotropy, "normals": normals, "shapes": shapes}
    if sampled is not surface:
        spread = with_order(replace(sampled, point_data=found), surface.order)
        numbers = np.empty(len(surface.points), int)
        numbers[surface.cells] = spread.cells
        found = {name: values[numbers] for name, values in spread.point_data.items()}
    signed = (unit(found["normals"]), found["shapes"]) if is_two_sided else None
    return Curvature(found["gaussian"], found["anisotropy"], signed)


def _fitted(surface: Surface, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Better normals, and the shape operators."""
    from scipy.sparse import csr_array, diags_array

    count, edges = len(surface.points), Edges(surface.flat_triangles)
    links = np.vstack([edges.nodes, edges.nodes[:, ::-1], np.repeat(np.arange(count), 2).reshape(-1, 2)])
    ring = csr_array((np.ones(len(links), bool), links.T), (count, count))
    is_rim = np.isin(np.arange(count), edges.boundary)
    parts = []
    for nodes in np.array_split(np.arange(count), count // _NODES_PER_CHUNK + 1):
        near = ring[nodes] @ ring
        # On a boundary the neighbours lie on one side, so it takes a third ring.
        near = near + diags_array(is_rim[nodes], dtype=bool) @ near @ ring
        parts.append(_fit(surface.points, normals, nodes, near.indptr, near.indices))
    return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])


def _fit(
    points: np.ndarray, normals: np.ndarray, nodes: np.ndarray, bounds: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Node i of `nodes` has the neighbours `others[bounds[i] : bounds[i + 1]]`."""
    up, starts, counts = normals[nodes], bounds[:-1], np.diff(bounds)
    row = np.repeat(np.arange(len(nodes)), counts)
    first = unit(reject(np.eye(3)[np.abs(up).argmin(axis=1)], up))
    frames = np.stack([first, np.cross(up, first)], axis=1)
    offsets = points[others] - points[nodes[row]]
    plan, heights = dot(frames[row], offsets[:, None]), dot(offsets, up[row])
    # In coordinates in which the neighbours are spread alike both ways, so that long triangles do as well.
    spread = np.add.reduceat(plan[:, :, None] * plan[:, None], starts) / counts[:, None, None]
    spread += 1e-12 * np.trace(spread, axis1=1, axis2=2)[:, None, None] * np.eye(2)
    evening = np.linalg.inv(np.linalg.cholesky(spread))
    even = dot(evening[row], plan[:, None])
    terms = np.prod(even[:, None] ** _POWERS, axis=2)
    # So that they describe circular arcs rather than parabolas, which would overrate the curvature.
    terms[:, 2:5] *= 1 + np.minimum(heights**2 / (dot(plan, plan) + 1e-300), 1)[:, None]
    weighted = (
        terms * (np.exp(-dot(even, even)) * (np.abs(dot(normals[others], up[row])) > _SAME_FACE))[:, None]
    )
    matrices = np.add.reduceat(weighted[:, :, None] * terms[:, None], starts) + np.diag(_PENALTIES)
    fit = np.linalg.solve(matrices, np.add.reduceat(weighted * heights[:, None], starts)[..., None])[..., 0]

    axes = evening @ frames
    slopes = np.einsum("na,nax->nx", fit[:, :2], axes)
    bends = axes.transpose(0, 2, 1) @ (fit[:, [[2, 3], [3, 4]]] * [[2, 1], [1, 2]]) @ axes
    better = unit(up - slopes)
    tangent = np.eye(3) - better[:, :, None] * better[:, None]
    return better, -dot(better, up)[:, None, None] * (tangent @ bends @ tangent)
