"""Smoothing away voxel staircases."""

from dataclasses import replace

import numpy as np

from ..mesh.nodes import with_order
from ..mesh.surface import Surface
from ..mesh.topology import Edges

# Taubin's filter: the second step, backwards, undoes the shrinking that the first would cause.
_STEPS = (0.5, -0.505)


def smoothed(surface: Surface, passes: int) -> Surface:
    """Flat triangles after so many passes of a low-pass filter. The boundary stays where it is."""
    from scipy.sparse import csr_array

    surface = with_order(surface, 1)
    edges = Edges(surface.cells)
    rows, columns = np.vstack([edges.nodes, edges.nodes[:, ::-1]]).T
    average = csr_array((1 / np.bincount(rows)[rows], (rows, columns)))
    is_free = np.ones((len(surface.points), 1))
    is_free[edges.boundary] = 0
    points = surface.points.copy()
    for step in _STEPS * passes:
        points += step * is_free * (average @ points - points)
    result = replace(surface, points=points)
    return result.with_note(f"Smoothing changed the area by {result.area / surface.area - 1:+.1%}.")
