"""Angle-weighted vertex normals, which define the plane that each node's velocity lies in.

n is the unit vector along Σ θ n_cell, where θ is a cell's angle at the node.

Thürmer and Wüthrich (1998), Journal of Graphics Tools 3(1), 43.
"""

import numpy as np

from . import triangle
from .surface import Surface


def node_normals(surface: Surface, joined: np.ndarray | None = None) -> np.ndarray:
    """Unit normals, as the mean over the cells at each node weighted by their angles there.

    `joined` maps nodes to those that they are one with. Where neighbouring cells disagree on their
    orientation, as somewhere on a Moebius strip they must, the normal is the axis of n n summed over them.
    """
    cells = surface.cells if joined is None else joined[surface.cells]
    count = len(surface.points)
    normals = unit(triangle.normals(surface.points, surface.cells, triangle.nodes(surface.order))).swapaxes(
        0, 1
    )
    corners = surface.points[surface.cells[:, :3]]
    sides = unit(corners[:, [1, 2, 0]] - corners)
    normals[:, :3] *= np.arccos(np.clip(-np.sum(sides * sides[:, [2, 0, 1]], axis=2), -1, 1))[:, :, None]
    sums = np.column_stack(
        [np.bincount(cells.ravel(), normals[..., axis].ravel(), count) for axis in range(3)]
    )

    directed = (cells[:, :3].astype(np.int64) * count + cells[:, [1, 2, 0]]).ravel()
    ordered = np.sort(directed)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        seam = np.unique(cells[np.isin(directed, repeated).reshape(-1, 3).any(axis=1)])
        axes = np.linalg.eigh(sum_dyads(cells, normals, count)[seam])[1][:, :, 2]
        sums[seam] = axes
    return unit(sums if joined is None else sums[joined])


def normals_at(surface: Surface, joined: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """`node_normals` at some nodes, from no more than the two rings of cells round them that decide it."""
    if len(nodes) < len(surface.points):
        is_reached, cells = np.zeros(len(joined), bool), joined[surface.cells]
        is_reached[joined[nodes]] = True
        is_reached[cells[is_reached[cells].any(axis=1)]] = True
        surface = Surface(surface.points, surface.cells[is_reached[cells].any(axis=1)])
    return node_normals(surface, joined)[nodes]


def tangent_frames(normals: np.ndarray) -> np.ndarray:
    """(n, 2, 3) unit vectors across each normal."""
    first = unit(reject(np.eye(3)[np.abs(normals).argmin(axis=1)], normals))
    return np.stack([first, np.cross(normals, first)], axis=1)


def sum_dyads(index: np.ndarray, vectors: np.ndarray, count: int) -> np.ndarray:
    """The (count, 3, 3) sums of u u over the vectors u that share an index."""
    index, vectors = index.ravel(), vectors.reshape(-1, 3)
    sums = np.empty((count, 3, 3))
    for i in range(3):
        for j in range(i + 1):
            sums[:, i, j] = sums[:, j, i] = np.bincount(index, vectors[:, i] * vectors[:, j], count)
    return sums


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def reject(vectors: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Vectors less their parts along unit axes."""
    return vectors - axes * dot(vectors, axes)[..., None]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors scaled to length one; zero stays zero."""
    return vectors / np.maximum(np.sqrt(dot(vectors, vectors)), 1e-300)[..., None]
