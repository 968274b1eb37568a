"""A smooth surface through the vertices of a flat mesh: cubic point-normal triangles (Vlachos, 2001)."""

from dataclasses import replace

import numpy as np

from ..mesh.nodes import with_order
from ..mesh.surface import Surface
from ..mesh.topology import components, next_side
from .features import Features, dot, unit

_AREA_ALLOWANCE = 0.006
_PLANE_TO_FILLET_AREA = 8


def smooth_fit(flat: Surface, features: Features) -> Surface:
    """Cubic triangles with nearly the area of the flat ones."""
    cubic = with_order(flat, 3)
    fit = _bent(cubic, flat.points, features)
    excess = fit.area / flat.area - 1
    if abs(excess) <= _AREA_ALLOWANCE:
        return fit
    # Coarse facets cut well inside the surface through their corners. Sink it towards their middles.
    centres = cubic.cells[:, 9]
    sag = np.zeros_like(flat.points)
    np.add.at(sag, flat.cells, (cubic.points[centres] - fit.points[centres])[:, None])
    sag /= np.bincount(flat.cells.ravel())[:, None]
    sag[features.nodes] = 0
    change = _bent(cubic, flat.points + sag, features).area / flat.area - 1 - excess
    depth = np.clip((np.copysign(_AREA_ALLOWANCE, excess) - excess) / change, 0, 1.5) if change else 0
    return _bent(cubic, flat.points + depth * sag, features)


def _bent(cubic: Surface, vertices: np.ndarray, features: Features) -> Surface:
    edges = features.edges
    sides = edges.first_side.copy()
    sides[edges.of_side[features.sides]] = features.sides
    ends = vertices[edges.sides[sides]]
    chords = ends[:, ::-1] - ends
    normals = _corner_normals(vertices, features)[np.column_stack([sides, next_side(sides)])]
    tangents = unit(chords - dot(chords, normals)[..., None] * normals)
    tangents[edges.of_side[features.sides]] = features.tangents
    # With handles of this length a Bezier curve follows a circular arc to sixth order.
    cosines = dot(tangents, unit(chords))
    handles = ends + tangents * (np.linalg.norm(chords, axis=2) / (1.5 * (1 + cosines)))[..., None]
    points = np.empty_like(cubic.points)
    points[: len(vertices)] = vertices
    thirds = (8 * ends + 12 * handles + 6 * handles[:, ::-1] + ends[:, ::-1]) / 27
    points[cubic.side_nodes(sides)[:, 1:3]] = thirds
    cells = cubic.cells
    points[cells[:, 9]] = points[cells[:, 3:9]].sum(axis=1) / 4 - points[cells[:, :3]].sum(axis=1) / 6
    return replace(cubic, points=points)


def _corner_normals(vertices: np.ndarray, features: Features) -> np.ndarray:
    """The normal, up to its sign, at each corner of each cell. Max's weights (1999) are exact on a sphere."""
    edges = features.edges
    fan = edges.fans(features.is_smooth)
    forward = vertices[edges.sides[:, 1]] - vertices[edges.sides[:, 0]]
    backward = -np.roll(forward.reshape(-1, 3, 3), 1, axis=1).reshape(-1, 3)
    shares = np.cross(forward, backward) / (dot(forward, forward) * dot(backward, backward))[:, None]
    # A Moebius strip has no side to call the front, so each fan chooses its own.
    front = np.empty((fan.max() + 1, 3))
    front[fan] = shares
    if not edges.orientation()[1].all():
        shares *= np.sign(dot(shares, front[fan]))[:, None]
    # Planes beside a CAD fillet stay flat, rather than bulging to meet its first facet.
    shares.reshape(-1, 3, 3)[_wide_planes(np.cross(forward[::3], backward[::3]), features)] *= 1e9
    normals = np.column_stack([np.bincount(fan, share) for share in shares.T])
    # A fan that a curve cuts short is lopsided, but the curve's tangent is known well.
    on_curves = fan[np.column_stack([features.sides, next_side(features.sides)])]
    regular = ~np.isin(features.nodes, features.corners)
    on_curves, along = on_curves[regular], features.tangents[regular]
    normals[on_curves] -= dot(normals[on_curves], along)[:, None] * along
    return unit(normals)[fan]


def _wide_planes(normals: np.ndarray, features: Features) -> np.ndarray:
    """The cells of planes, of two cells or more, that are far larger than a plane that they blend into."""
    pairs = features.edges.side_pairs[features.is_smooth] // 3
    directions = unit(normals)[pairs]
    coplanar = np.linalg.norm(np.cross(directions[:, 0], directions[:, 1]), axis=1) < 1e-5
    plane = components(len(normals), pairs[coplanar])
    areas = np.bincount(plane, np.linalg.norm(normals, axis=1))
    one, other = plane[np.vstack([pairs, pairs[:, ::-1]])].T
    is_wide = (areas[one] > _PLANE_TO_FILLET_AREA * areas[other]) & (np.bincount(plane)[one] > 1)
    return np.isin(plane, one[is_wide])
