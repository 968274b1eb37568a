"""Normals and shape operators by osculating jet fitting.

Round each node, the surface's height over its tangent plane is fitted by weighted least squares with

    h(u) (1 + cos θ) / 2 = g·u + u·B u / 2 + higher terms,

where θ is the angle between the normals there and at the node. The gradient g corrects the normal, and the
Hessian B gives the shape operator. The factor is our own: it makes the fit exact on spheres and cylinders.
A jet of degree d gives B to the order d - 1, so cubic triangles get quartic jets, and all others cubic ones.

Cazals and Pouget (2005), Computer Aided Geometric Design 22, 121.
"""

from typing import Any

import numpy as np

from .boundaries import is_on_rim
from .normals import dot, tangent_frames, unit
from .surface import Surface
from .topology import Edges

# Where the neighbours are too few to fix a term, these penalties on each degree set it to zero: first the
# highest terms, and then the gradient, which the normal has nearly done already.
_PENALTIES, _GRADIENT_PENALTY = {1: 0, 2: 1e-9, 3: 1e-5, 4: 1e-4}, 1e-8
# A neighbour whose normal makes a smaller cosine than this lies beyond a crease.
_SAME_FACE = 0.3
_NODES_PER_CHUNK = 4000
# The fit at an inner node uses so many rings of neighbours.
RINGS = 2


def adjacency(surface: Surface) -> Any:
    """A sparse matrix that is true for each node and itself, and for each of its neighbours."""
    from scipy.sparse import csr_array

    count, pairs = len(surface.points), Edges(surface.flat_triangles).nodes
    links = np.vstack([pairs, pairs[:, ::-1], np.repeat(np.arange(count), 2).reshape(-1, 2)])
    return csr_array((np.ones(len(links), bool), links.T), (count, count))


def fitted_jets(surface: Surface, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Better normals than the given (n, 3) ones, on the same side, and the (n, 3, 3) shape operators."""
    from scipy.sparse import diags_array

    count, ring = len(surface.points), adjacency(surface)
    is_rim = is_on_rim(surface)
    parts, degree = [], max(surface.order + 1, 3)
    for nodes in np.array_split(np.arange(count), count // _NODES_PER_CHUNK + 1):
        near = ring[nodes] @ ring
        # On a boundary the neighbours lie on one side, so it takes a third ring.
        near = near + diags_array(is_rim[nodes], dtype=bool) @ near @ ring
        parts.append(_fit(surface.points, normals, nodes, near.indptr, near.indices, degree))
    return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])


def _fit(
    points: np.ndarray,
    normals: np.ndarray,
    nodes: np.ndarray,
    bounds: np.ndarray,
    others: np.ndarray,
    degree: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Node i of `nodes` has the neighbours `others[bounds[i] : bounds[i + 1]]`."""
    up, starts, counts = normals[nodes], bounds[:-1], np.diff(bounds)
    row = np.repeat(np.arange(len(nodes)), counts)
    frames = tangent_frames(up)
    offsets, cosines = points[others] - points[nodes[row]], np.abs(dot(normals[others], up[row]))
    plan, heights = dot(frames[row], offsets[:, None]), dot(offsets, up[row]) * (1 + cosines) / 2
    # In whitened coordinates the neighbours are spread alike both ways, so long triangles do as well.
    moments = np.add.reduceat(plan[:, :, None] * plan[:, None], starts) / counts[:, None, None]
    squared_radii = np.trace(moments, axis1=1, axis2=2)[:, None, None]
    whitening = np.linalg.inv(np.linalg.cholesky(moments + 1e-12 * squared_radii * np.eye(2)))
    whitened = dot(whitening[row], plan[:, None])
    powers = np.array([(total - k, k) for total in range(1, degree + 1) for k in range(total + 1)])
    xs, ys = (np.vander(axis, 2 * degree + 1, increasing=True).T.copy() for axis in whitened.T)
    xs *= np.exp(-dot(whitened, whitened)) * (cosines > _SAME_FACE)
    # The normal equations have few distinct entries: the weighted moments up to twice the degree.
    products, entries = np.unique((powers[:, None] + powers).reshape(-1, 2), axis=0, return_inverse=True)
    sums = np.array([np.add.reduceat(xs[i] * ys[j], starts) for i, j in products])
    matrices = sums.T[:, entries.reshape(len(powers), -1)]
    loads = np.array([np.add.reduceat(xs[i] * ys[j] * heights, starts) for i, j in powers]).T
    matrices += np.diag([_PENALTIES[total] for total in powers.sum(axis=1)])
    matrices[:, :2, :2] += _GRADIENT_PENALTY * squared_radii * whitening @ whitening.swapaxes(1, 2)
    fit = np.linalg.solve(matrices, loads[..., None])[..., 0]

    axes = whitening @ frames
    gradients = np.einsum("na,nax->nx", fit[:, :2], axes)
    hessians = axes.transpose(0, 2, 1) @ (fit[:, [[2, 3], [3, 4]]] * [[2, 1], [1, 2]]) @ axes
    better = unit(up - gradients)
    tangent = np.eye(3) - better[:, :, None] * better[:, None]
    return better, -dot(better, up)[:, None, None] * (tangent @ hessians @ tangent)
