"""Repairing what has one right answer, and refusing the rest."""

from dataclasses import replace

import numpy as np

from ...support.errors import InputError
from ..mesh.boundaries import boundary_labels, with_named_boundaries
from ..mesh.nodes import with_merged_nodes, without_unused_nodes
from ..mesh.polygons import row_groups
from ..mesh.surface import Surface, place
from ..mesh.topology import Edges, components, next_side
from .degenerate import without_degenerate_cells

_MIRRORED = {1: [0, 2, 1], 2: [0, 2, 1, 5, 4, 3], 3: [0, 2, 1, 8, 7, 6, 5, 4, 3, 9]}
# Squared areas must neither overflow nor vanish.
_EXTENTS = (1e-30, 1e30)


def repaired(surface: Surface, keep_largest: bool = False) -> Surface:
    """A manifold surface with named boundaries, whose notes say what was changed."""
    _check_coordinates(surface)
    count = len(surface.points)
    surface = without_unused_nodes(surface)
    if unused := count - len(surface.points):
        surface = surface.with_note(f"Removed {unused} unused vertices.")
    surface = without_degenerate_cells(_welded(surface))
    edges = Edges(surface.cells)
    _check_edges(surface, edges)
    for step in (_without_pinches, _largest_piece if keep_largest else _with_pieces_noted, _oriented):
        cells = surface.cells
        surface = step(surface, edges)
        if surface.cells is not cells:
            edges = Edges(surface.cells)
    return without_unused_nodes(with_named_boundaries(surface, edges))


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
    from scipy.spatial import KDTree

    lengths = np.linalg.norm(
        surface.points[surface.cells[:, 0]] - surface.points[surface.cells[:, 1]], axis=1
    )
    # About the round-off of single precision, unless the triangles are nearly that small.
    tolerance = min(1e-6 * np.ptp(surface.points, axis=0).max(), 1e-3 * np.median(lengths))
    group = components(
        len(nodes), KDTree(surface.points[nodes]).query_pairs(tolerance, output_type="ndarray")
    )
    return np.unique(group, return_index=True)[1][group]


def _check_edges(surface: Surface, edges: Edges) -> None:
    if len(crowded := np.flatnonzero(edges.cell_count > 2)):
        others = f", as are {len(crowded) - 1} other edges by three or more" if len(crowded) > 1 else ""
        raise InputError(
            f"The edge at {place(surface.points[edges.nodes[crowded[0]]])} is shared by "
            f"{edges.cell_count[crowded[0]]} triangles{others}. A surface cannot branch: "
            "remove these non-manifold edges in a mesh editor such as MeshLab."
        )


def _without_pinches(surface: Surface, edges: Edges) -> Surface:
    """Where sheets touch at a single vertex nothing can flow, so each sheet gets its own copy."""
    fan = edges.fans()
    node_of_fan = np.empty(fan.max() + 1, dtype=np.int64)
    node_of_fan[fan] = edges.sides[:, 0]
    extra = np.ones(len(node_of_fan), dtype=bool)
    extra[np.unique(node_of_fan, return_index=True)[1]] = False
    if not extra.any():
        return surface
    rows = np.concatenate([np.arange(len(surface.points)), node_of_fan[extra]])
    node_of_fan[extra] = np.arange(len(surface.points), len(rows))
    corners = node_of_fan[fan]
    boundary = corners[np.column_stack([edges.boundary_sides, next_side(edges.boundary_sides)])]
    labels = boundary_labels(surface, edges.boundary)
    return replace(
        surface,
        points=surface.points[rows],
        cells=np.column_stack([corners.reshape(-1, 3), surface.cells[:, 3:]]),
        boundaries={name: boundary[labels == label] for label, name in enumerate(surface.boundaries)},
        point_data={name: values[rows] for name, values in surface.point_data.items()},
    ).with_note(
        f"Separated sheets that touched at {extra.sum()} points, one at {place(surface.points[rows[-1]])}."
    )


def _with_pieces_noted(surface: Surface, edges: Edges) -> Surface:
    if not edges.cell_components.any():
        return surface
    areas = np.bincount(edges.cell_components, surface.cell_areas)
    note = (
        f"The surface has {len(areas)} separate components, the largest with {areas.max() / areas.sum():.1%} "
        "of the area. Set keep_largest to keep only that one."
    )
    return surface if note in surface.notes else surface.with_note(note)


def _largest_piece(surface: Surface, edges: Edges) -> Surface:
    if not edges.cell_components.any():
        return surface
    areas = np.bincount(edges.cell_components, surface.cell_areas)
    return replace(surface, cells=surface.cells[edges.cell_components == areas.argmax()]).with_note(
        f"Kept the largest of {len(areas)} components, with {areas.max() / areas.sum():.1%} of the area."
    )


def _oriented(surface: Surface, edges: Edges) -> Surface:
    flip, two_sided = edges.orientation()
    if not (flip := flip & two_sided).any():
        return surface
    cells = np.where(flip[:, None], surface.cells[:, _MIRRORED[surface.order]], surface.cells)
    return replace(surface, cells=cells).with_note(
        f"Flipped {flip.sum()} triangles to face as their neighbours do."
    )
