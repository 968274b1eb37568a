"""The reference surface onto which a new mesh is projected: the old one, denoised (`noise.py`) and made of
PN triangles (`patches.py`) between its creases (`creases.py`).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mesh.distance import BoxTree
from ..mesh.nodes import is_curved, with_order
from ..mesh.quality import bends
from ..mesh.surface import Surface
from ..mesh.topology import Edges
from .creases import faces_and_creases
from .draft import Draft
from .features import Features
from .noise import denoised, with_ears_flipped, zigzags
from .patches import smooth_fit

# The shares of the allowed distance that may go to ironing out noise, and to rounding facets.
_NOISE, _ROUNDING = 0.45, 0.5
# A facet that would be rounded by so many times more stays flat, with creases where it bends this much.
_STIFF, _LEAST_CREASE = 2, np.radians(3)


@dataclass(frozen=True, eq=False)
class Target:
    """`flat` has the corners and the cells of `surface`, and `features` are those of `flat`."""

    surface: Surface
    flat: Surface
    features: Features
    is_denoised: bool = False

    @cached_property
    def tree(self) -> BoxTree:
        return BoxTree(self.flat.points, self.flat.cells)

    @cached_property
    def curve_tree(self) -> BoxTree:
        return BoxTree(self.flat.points, self.features.nodes)


def target_of(surface: Surface, size: float, limit: float) -> Target:
    """Within `limit` of the surface, with room left for a mesh's own departure from it."""
    flat = with_order(surface, 1)
    if is_curved(surface):
        edges = Edges(flat.cells)
        return Target(surface, flat, Features(flat, edges, faces_and_creases(flat, edges, size)[1]))
    flat = with_ears_flipped(flat, size, 0.2 * limit)
    edges = Edges(flat.cells)
    faces, is_crease = faces_and_creases(flat, edges, size)
    draft = Draft.of(flat, edges.sides[edges.side_pairs[is_crease, 0]])
    points = denoised(flat, draft, faces, size, _NOISE * limit)
    moved = np.linalg.norm(points - flat.points, axis=1)
    faces[(moved[flat.cells] > 0).any(axis=1)] = -1
    flat = replace(flat, points=points)
    allowances = np.maximum(_ROUNDING * limit - moved[flat.cells].max(axis=1), 0.05 * limit)
    mild = zigzags(draft, limit)
    features = Features(flat, edges, is_crease, mild=mild)
    fit, excess = smooth_fit(flat, features, faces, allowances)
    if (is_stiff := excess * allowances > _STIFF * _ROUNDING * limit).any():
        is_bent = np.abs(bends(points, flat.cells, edges)) > _LEAST_CREASE
        is_crease = is_crease | (is_bent & is_stiff[edges.side_pairs // 3].any(axis=1))
        features = Features(flat, edges, is_crease, flat.cells[is_stiff].ravel(), mild)
        fit = smooth_fit(flat, features, faces, np.where(is_stiff, 0, allowances))[0]
    return Target(fit, with_order(fit, 1), features, bool(moved.any()))
