"""Handing the curvature of coarse facets on to a finer mesh of them.

A mesh that keeps close to the facets shows their edges as ridges, whose curvature grows as its elements
shrink. So osculating jets are fitted to the old vertices instead, on each side of a crease apart. Their shape
operators are interpolated over each facet, with barycentric weights w, after the least rotation R that takes
each one's normal to the interpolated normal:

    S = Σ w R S Rᵀ

That change of frame is from Rusinkiewicz (2004), Symposium on 3D Data Processing, Visualization and
Transmission, 486.
"""

from dataclasses import replace

import numpy as np

from ..mesh import triangle
from ..mesh.distance import BoxTree
from ..mesh.jets import RINGS, adjacency, fitted_jets
from ..mesh.nodes import is_curved, with_order
from ..mesh.normals import dot, node_normals, unit
from ..mesh.quality import flat_normals
from ..mesh.sizes import Size, nominal, size_at
from ..mesh.stored_curvature import stored_curvature, with_stored_curvature
from ..mesh.surface import Surface
from .creases import faces_and_creases
from .draft import Draft
from .noise import FINE, rough_vertices, widened

# A node within this share of the size of a crease is on it, and belongs to neither side.
_ON_CREASE = 0.1


def with_curvature_of(old: Surface, new: Surface, size: Size, origin: np.ndarray, length: float) -> Surface:
    """`new`, which carries the curvature of `old` wherever that has coarse facets, or carried one itself.

    `size` is in coordinates that start from `origin` and have the unit `length`.
    """
    typical = nominal(size)
    stored = stored_curvature(old)
    sampled = old if stored or is_curved(old) else with_order(replace(old, point_data={}), 1)
    flat = Surface((sampled.points - origin) / length, sampled.flat_triangles)
    draft, longest = Draft.of(flat), np.zeros(len(flat.points))
    edges = draft.edges
    np.maximum.at(longest, edges.nodes, draft.lengths[:, None])
    coarseness = longest * sampled.order / np.minimum(size_at(size, flat.points), typical)
    if not stored and coarseness.max() <= FINE:
        return new
    faces, is_crease = faces_and_creases(flat, edges, typical)
    creases = edges.sides[edges.side_pairs[is_crease, 0]]
    is_rough = widened(draft, rough_vertices(Draft.of(flat, creases), typical), typical)
    is_coarse = (coarseness > np.where(is_rough, 1, FINE))[flat.cells].any(axis=1) & (faces < 0)
    is_inherited = stored[0].any(axis=1)[flat.cells] if stored else np.zeros(flat.cells.shape, bool)

    points = (new.points - origin) / length
    cells, at = BoxTree(flat.points, flat.cells).closest(points)
    is_chosen, ring = (is_coarse | is_inherited.any(axis=1))[cells], adjacency(new)
    if not is_chosen.any():
        return new
    # The mesh's own jets would see the facets' edges from this far away.
    for _ in range(RINGS):
        is_chosen = ring @ is_chosen
    if len(creases):
        gaps = BoxTree(flat.points, creases).distances(points)
        is_chosen &= (gaps > _ON_CREASE * size_at(size, points)) | is_inherited[cells].all(axis=1)

    beside = faces[edges.side_pairs // 3]
    normals, shapes = _at_corners(flat, edges.fans(~is_crease & (beside[:, 0] == beside[:, 1])))
    if stored:
        nodes = flat.cells[is_inherited]
        normals[is_inherited], shapes[is_inherited] = stored[0][nodes], length * stored[1][nodes]
    # On a one-sided surface, the corners of a cell need not agree.
    signs = np.where(dot(normals, flat_normals(flat.points, flat.cells)[:, None]) < 0, -1, 1)[..., None]
    normals, shapes = _interpolated((signs * normals)[cells], (signs[..., None] * shapes)[cells], at)
    return with_stored_curvature(
        new, normals * is_chosen[:, None], shapes * is_chosen[:, None, None] / length
    )


def _at_corners(flat: Surface, fans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal and shape operator at each corner of each cell, on the surface cut open between the fans."""
    points = np.empty((fans.max() + 1, 3))
    points[fans] = flat.points[flat.cells.ravel()]
    cut = Surface(points, fans.reshape(-1, 3))
    # The mean of uneven facets' normals is poor, so the jets are fitted again over their own.
    normals, shapes = fitted_jets(cut, fitted_jets(cut, node_normals(cut))[0])
    return normals[cut.cells], shapes[cut.cells]


def _interpolated(normals: np.ndarray, shapes: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the values at the three corners round each point, and its reference coordinates."""
    weights = triangle.basis(1, at)
    normal = unit(np.einsum("pc,pcx->px", weights, normals))
    # On tangent vectors, the least rotation is the reflection along the bisector of the two normals.
    bisectors = unit(normals + normal[:, None])
    rotations = np.eye(3) - 2 * bisectors[..., None] * bisectors[..., None, :]
    return normal, np.einsum("pc,pcxy->pxy", weights, rotations @ shapes @ rotations)
