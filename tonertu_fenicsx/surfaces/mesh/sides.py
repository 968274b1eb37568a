"""Which side of a surface is its upper or outer one, whatever way its triangles are wound."""

import numpy as np

from . import triangle
from .normals import node_normals
from .surface import Surface
from .topology import Edges

# A piece is a terrain or a bowl if, seen from above, at least this share of it shows the same side.
_ONE_WAY_UP = 0.95
# Sums below this share of their terms' possible size are zero, as the volume of a flat piece is.
_NOTHING = 1e-3


def has_overhangs(surface: Surface) -> bool:
    """Whether it has more than one height over some place, or stands upright."""
    upward = facing_normals(surface)[:, 2]
    return not Edges(surface.cells).orientation()[1].all() or upward.min() < -0.05 or upward.max() < 0.05


def facing_normals(surface: Surface) -> np.ndarray:
    """Unit normals at the nodes: upwards on a piece without overhangs, and outwards on any other.

    A flat upright piece faces +x, or else +y. On a one-sided piece the normals must flip somewhere.
    """
    edges = Edges(surface.cells)
    flipped, pieces = edges.orientation()[0], edges.cell_components
    normals = (
        triangle.normals(surface.points, surface.cells, np.full(2, 1 / 3)) * np.where(flipped, -1, 1)[:, None]
    )
    sizes, middles = np.linalg.norm(normals, axis=1), surface.points[surface.cells].mean(axis=1)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(pieces, values)

    arms = middles - (np.array([sums(sizes * axis) for axis in middles.T]) / sums(sizes)).T[pieces]
    x, y, up = (sums(axis) / sums(sizes) for axis in normals.T)
    outward = sums(np.sum(normals * arms, axis=1)) / sums(sizes * np.linalg.norm(arms, axis=1) + 1e-300)
    is_terrain = np.abs(up) > np.maximum(
        (2 * _ONE_WAY_UP - 1) * sums(np.abs(normals[:, 2])) / sums(sizes), _NOTHING
    )
    votes = np.select([is_terrain, np.abs(outward) > _NOTHING, np.abs(x) > _NOTHING], [up, outward, x], y)
    normals *= np.where(votes < 0, -1, 1)[pieces, None]

    at_nodes, wanted = node_normals(surface), np.zeros_like(surface.points)
    np.add.at(wanted, surface.cells, normals[:, None])
    return at_nodes * np.where(np.sum(at_nodes * wanted, axis=1) < 0, -1, 1)[:, None]
