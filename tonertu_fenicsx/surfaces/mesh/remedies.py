"""Which option would remove a sliver, given how the mesh was made."""

import numpy as np

from .boundaries import has_own_name
from .loops import BoundaryLoops
from .quality import SLIVER, qualities
from .surface import Surface, nominal_size
from .topology import Edges

# The notes that these steps leave begin so.
REMESHED, SMOOTHED = "Remeshed", "Smoothing"
# A hole of more element sizes than this is part of the shape.
_WIDEST_HOLE = 5


def remedy_for_sliver(surface: Surface, point: np.ndarray, prefix: str = "") -> str:
    """A sentence of advice on the sliver at a point, which never asks for what is set already.

    `prefix` goes before the names of options.
    """
    size = nominal_size(surface)
    is_remeshed, is_smoothed = (
        any(note.startswith(step) for note in surface.notes) for step in (REMESHED, SMOOTHED)
    )
    edges = Edges(surface.cells)
    if _is_between_named_rims(surface, edges, point, size):
        return "It is a thin strip between named boundaries, which remeshing keeps. Widen it or cut it out."
    if not is_remeshed and surface.size is None:
        return f"Set {prefix}size = {size:.2g}, to remesh it."
    if width := _width_of_holes_near(surface, edges, point, size):
        # The option is applied before remeshing, which may have narrowed the holes.
        return f"It is beside a hole: set {prefix}close_holes = {1.1 * width + 0.3 * size:.2g}."
    removal = "Remove the thin detail there from the shape"
    if not is_remeshed:
        return f"{removal}."
    return f"{removal}, or if it is noise " + (
        f"raise {prefix}smooth." if is_smoothed else f"set {prefix}smooth = 20."
    )


def _is_between_named_rims(surface: Surface, edges: Edges, point: np.ndarray, size: float) -> bool:
    corners = surface.cells[qualities(surface.points, surface.cells) < SLIVER, :3]
    is_near = (np.linalg.norm(surface.points[corners] - point, axis=2) < size).any(axis=1)
    is_named = np.isin(corners, edges.boundary[has_own_name(surface, edges.boundary)]).any(axis=1)
    return bool((is_near & is_named & np.isin(corners, edges.boundary).all(axis=1)).any())


def _width_of_holes_near(surface: Surface, edges: Edges, point: np.ndarray, size: float) -> float:
    """That of the widest small hole within an element of the point, or zero."""
    if not len(edges.boundary):
        return 0
    loops = BoundaryLoops(surface, edges)
    near = loops.of_edge[(np.linalg.norm(surface.points[edges.boundary] - point, axis=2) < size).any(axis=1)]
    widths = loops.widths[near[loops.is_hole[near]]]
    return float(widths[widths < _WIDEST_HOLE * size].max(initial=0))
