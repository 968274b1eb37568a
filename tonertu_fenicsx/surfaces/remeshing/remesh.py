"""Remeshing that keeps shape, topology, boundaries and area."""

from dataclasses import replace

import numpy as np

from ...support.errors import InputError
from ..cost import check_size_fits, triangles_for
from ..mending.degenerate import unfolded
from ..mesh.boundaries import boundary_labels, with_named_boundaries
from ..mesh.nodes import with_order, without_unused_nodes
from ..mesh.report import euler_characteristic
from ..mesh.sizes import Size, SizeField, largest
from ..mesh.surface import Surface
from ..mesh.topology import Edges
from .features import Features
from .mmg import layout
from .patches import smooth_fit
from .projection import projected

AREA_TOLERANCE = 0.01
# How far flat triangles may stray, relative to their size. Each is tried until the area is kept.
_STRAYS = (0.1, 0.03, 0.01, 0.003)
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


def remeshed(surface: Surface, wanted: Size, order: int) -> Surface:
    """Triangles of about the wanted size, smaller where the checked `surface` curves tightly."""
    size = largest(wanted)
    check_size_fits(surface.area, size, order)
    # Map coordinates would cost the geometric searches most of their digits.
    origin = surface.points.mean(axis=0)
    field = SizeField(wanted.points - origin, wanted.sizes) if isinstance(wanted, SizeField) else None
    source = _with_short_periodic_edges(replace(surface, points=surface.points - origin), field or size)
    flat = with_order(source, 1)
    features = Features(flat)
    target = source if source.order > 1 else smooth_fit(flat, features)
    if abs(target.area / surface.area - 1) > 0.8 * AREA_TOLERANCE:
        target = source
    flat = with_order(target, 1)
    size = min(size, np.ptp(flat.points, axis=0).max() / 2)
    for stray in _STRAYS:
        mesh, curves = layout(
            flat, features, field or size, stray * (float(np.median(field.sizes)) if field else size)
        )
        mesh = projected(mesh, curves, target, features)
        if order > 1:
            mesh = projected(with_order(mesh, order), curves, target, features)
        result = unfolded(
            replace(
                mesh,
                points=mesh.points + origin,
                notes=surface.notes,
                size=None if field else largest(wanted),
            )
        )
        edges = Edges(result.cells)
        change = result.area / surface.area - 1
        same_topology = euler_characteristic(edges) == euler_characteristic(features.edges)
        if abs(change) < AREA_TOLERANCE and same_topology and edges.cell_count.max() <= 2:
            if not field and len(result.cells) > max(1000, 3 * triangles_for(surface.area, size)):
                result = result.with_note(
                    "Fine detail made most triangles smaller than size. If it is noise, set smooth = 20."
                )
            return without_unused_nodes(with_named_boundaries(result, edges)).with_note(
                f"Remeshed {len(surface.cells)} triangles to {len(result.cells)}, "
                f"which changed the area by {change:+.2%}."
            )
    raise InputError(
        f"Remeshing to size {size:g} cannot keep the shape (the area changes by {change:+.1%}). "
        "Use a smaller size, or set smooth = 20 if the surface is rough."
    )


def _with_short_periodic_edges(surface: Surface, size: Size) -> Surface:
    """Mmg must leave periodic edges alone, so halve all edges until those are short enough."""
    names = [name for pair in surface.periodic for name in pair]
    while names:
        ends = surface.points[np.vstack([surface.boundaries[name] for name in names])]
        wanted = size.at(ends.mean(axis=1)) if isinstance(size, SizeField) else size
        if np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / wanted) < 1.5:
            break
        if surface.order == 1:
            surface = smooth_fit(surface, Features(surface))
        surface = _quartered(with_order(surface, 2))
    return surface


def _quartered(quadratic: Surface) -> Surface:
    edges = Edges(quadratic.cells)
    nodes = quadratic.side_nodes(edges.boundary_sides)
    labels = boundary_labels(quadratic, edges.boundary)
    boundaries = {
        name: nodes[labels == label][:, [0, 1, 1, 2]].reshape(-1, 2)
        for label, name in enumerate(quadratic.boundaries)
    }
    return replace(quadratic, cells=quadratic.cells[:, _QUARTERS].reshape(-1, 3), boundaries=boundaries)
