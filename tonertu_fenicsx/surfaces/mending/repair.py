"""Mesh repair by local operations: what has one right answer is mended, and the rest is refused.

Vertices are welded, the mesh is made manifold, degenerate triangles go, and all are oriented alike.

For a survey, see Attene, Campen and Kobbelt (2013), ACM Computing Surveys 45, article 15.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...support.errors import InputError
from ..mesh.boundaries import boundary_labels, with_named_boundaries
from ..mesh.nodes import with_merged_nodes, without_unused_nodes
from ..mesh.polygons import row_groups
from ..mesh.quality import NEEDLE
from ..mesh.surface import Surface, place
from ..mesh.topology import Edges, components
from .branching import unbranched
from .clustering import without_narrow_features, without_slivers_at_rims
from .degenerate import without_degenerate_cells
from .holes import with_holes_filled_or_noted
from .pieces import with_pieces_noted, without_pinches, without_specks

_MIRRORED = {1: [0, 2, 1], 2: [0, 2, 1, 5, 4, 3], 3: [0, 2, 1, 8, 7, 6, 5, 4, 3, 9]}
# Squared areas must neither overflow nor vanish.
_EXTENTS = (1e-30, 1e30)


def repaired(
    surface: Surface,
    keep_largest: bool = False,
    close_holes: bool | float = False,
    size: float | None = None,
    is_exact: bool = False,
) -> Surface:
    """A manifold surface with named boundaries, whose notes say what was changed.

    `size` is that of the elements to which it will be remeshed, if it will. An exact shape keeps its detail.
    """
    _check_coordinates(surface)
    count = len(surface.points)
    surface = without_unused_nodes(surface)
    if unused := count - len(surface.points):
        surface = surface.with_note(f"Removed {unused} unused vertices.")
    surface = _welded(surface)
    # Specks go first, so that no fault of theirs counts. Parting sheets may leave more.
    surface = unbranched(without_specks(surface, keep_largest))
    if (solid := without_degenerate_cells(surface)) is not surface:
        surface = unbranched(solid)
    surface = without_pinches(surface)
    if not is_exact:
        surface = _without_pinholes(surface, size)
    surface = without_specks(surface, keep_largest)
    edges = Edges(surface.cells)
    for step in (with_pieces_noted, partial(with_holes_filled_or_noted, close=close_holes), _oriented):
        cells = surface.cells
        surface = step(surface, edges)
        if surface.cells is not cells:
            edges = Edges(surface.cells)
    return without_unused_nodes(with_named_boundaries(surface, edges))


def _without_pinholes(surface: Surface, size: float | None) -> Surface:
    """Nor the bridges and handles that are as narrow."""
    if size:
        surface = with_holes_filled_or_noted(surface, Edges(surface.cells), 2 * NEEDLE * size)
    plain = without_narrow_features(surface, NEEDLE * size) if size else without_slivers_at_rims(surface)
    if plain is surface:
        return surface
    return without_pinches(unbranched(without_degenerate_cells(unbranched(plain))))


def _check_coordinates(surface: Surface) -> None:
    if not len(surface.cells):
        raise InputError("The surface has no triangles.")
    broken = ~np.isfinite(surface.points).all(axis=1)
    if len(nodes := surface.cells[broken[surface.cells]]):
        raise InputError(
            f"Vertex {nodes.min() + 1}, counting from 1, has a NaN or infinite coordinate: "
            f"{place(surface.points[nodes.min()])}. Correct or remove it."
        )
    largest = np.abs(surface.points[~broken]).max()
    if not _EXTENTS[0] < largest < _EXTENTS[1]:
        raise InputError(f"The largest coordinate is {largest:g}. Check the coordinates and the scale.")


def _welded(surface: Surface) -> Surface:
    """Close the seams where triangles have their own copies of a vertex. Named slits stay open."""
    for find_twins in (_equal_points, _near_points):
        edges = Edges(surface.cells)
        open_sides = edges.boundary_sides[boundary_labels(surface, edges.boundary) < 0]
        if not len(open_sides):
            break
        nodes = np.unique(surface.side_nodes(open_sides))
        survivor = np.arange(len(surface.points))
        survivor[nodes] = nodes[find_twins(surface, nodes)]
        if merged := np.count_nonzero(survivor[nodes] != nodes):
            kind = "duplicate" if find_twins is _equal_points else "nearly coincident"
            surface = with_merged_nodes(surface, survivor).with_note(f"Merged {merged} {kind} vertices.")
    return surface


def _equal_points(surface: Surface, nodes: np.ndarray) -> np.ndarray:
    first, group = row_groups(surface.points[nodes])
    return first[group]


def _near_points(surface: Surface, nodes: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(
        surface.points[surface.cells[:, 0]] - surface.points[surface.cells[:, 1]], axis=1
    )
    # About the round-off of single precision, unless the triangles are nearly that small.
    tolerance = min(1e-6 * np.ptp(surface.points, axis=0).max(), 1e-3 * np.median(lengths))
    # Points that are apart along one line are apart, and most scans are spared loading SciPy's search.
    if np.diff(np.sort(surface.points[nodes] @ [0.36, 0.48, 0.8])).min(initial=np.inf) > 2 * tolerance:
        return np.arange(len(nodes))
    from scipy.spatial import KDTree

    group = components(
        len(nodes), KDTree(surface.points[nodes]).query_pairs(tolerance, output_type="ndarray")
    )
    return np.unique(group, return_index=True)[1][group]


def _oriented(surface: Surface, edges: Edges) -> Surface:
    flip, two_sided = edges.orientation()
    if not (flip := flip & two_sided).any():
        return surface
    cells = np.where(flip[:, None], surface.cells[:, _MIRRORED[surface.order]], surface.cells)
    return replace(surface, cells=cells).with_note(
        f"Flipped {flip.sum()} triangles to face as their neighbours do."
    )
