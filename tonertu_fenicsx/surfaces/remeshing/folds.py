"""Untangling fold-overs, where a scan's triangles have flipped over their neighbours, by the local operations
of `healing.py`.
"""

from dataclasses import replace

import numpy as np

from ..mending.pieces import tally
from ..mesh.distance import BoxTree
from ..mesh.nodes import with_order, without_unused_nodes
from ..mesh.quality import FOLD, bends
from ..mesh.surface import Surface
from ..mesh.topology import Edges
from .draft import Draft
from .edits import Aims, Reference
from .healing import folded_cells, healed


def without_folds(surface: Surface, allowance: float) -> Surface:
    """A flipped triangle is folded on two sides and smaller than a neighbour. One on a blade is not."""
    edges = Edges(surface.cells)
    pairs = edges.side_pairs[np.abs(bends(surface.points, surface.cells, edges)) > FOLD]
    cells, areas = pairs // 3, surface.cell_areas
    is_flipped = np.bincount(cells.ravel(), minlength=len(areas)) > 1
    is_flipped &= np.isin(np.arange(len(areas)), cells[areas[cells] < 0.9 * areas[cells[:, ::-1]]])
    if not is_flipped.any():
        return surface
    flat = with_order(surface, 1)
    draft = Draft.of(flat, Edges(flat.cells).sides[pairs[~is_flipped[cells].any(axis=1), 0]])
    aims = Aims(0, np.zeros(len(flat.points)), np.full(len(flat.points), np.inf))
    mended = healed(draft, Reference(flat.points, flat.cells, 4 * allowance), allowance, aims)
    if folded_cells(mended).sum() >= folded_cells(draft).sum():
        return surface
    result = without_unused_nodes(
        replace(mended.as_surface(flat), point_data=flat.point_data, notes=flat.notes)
    )
    corners = flat.points[flat.cells[is_flipped]].reshape(-1, 3)
    moved = BoxTree(result.points, result.cells).distances(corners).max()
    return result.with_note(
        f"Unfolded {tally(surface, is_flipped, 'flipped triangles')}, "
        f"which moved the surface by up to {moved:.2g}."
    )
