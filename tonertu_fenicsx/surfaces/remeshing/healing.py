"""Mesh improvement by passes of edge collapses, edge flips and tangential relaxation.

These remove fold-overs, slivers and short edges, and with the right aims they remesh a whole surface.

Botsch and Kobbelt (2004), Symposium on Geometry Processing, 185.
"""

from collections.abc import Callable

import numpy as np

from ..mesh.quality import FOLD, bends, qualities
from .draft import Draft
from .edits import Aims, Editor, Reference

_MOST_PASSES = 40
# Nodes are not moved while a pass still removes this share of the cells.
_COARSENING = 0.2


def folded_cells(draft: Draft) -> np.ndarray:
    """Those that double back on a neighbour, across an edge that is no crease."""
    pairs, angles = draft.edges.side_pairs, bends(draft.points, draft.cells, draft.edges)
    is_fold = (draft.edge_labels[draft.edges.of_side[pairs[:, 0]]] < 0) & (np.abs(angles) > FOLD)
    return np.bincount(pairs[is_fold].ravel() // 3, minlength=len(draft.cells)) > 0


def healed(
    draft: Draft,
    reference: Reference,
    tolerance: float,
    aims: Aims,
    project: Callable[[np.ndarray], np.ndarray] | None = None,
    start: np.ndarray | None = None,
) -> Draft:
    """A draft that is nearer to the aims, and within `tolerance` of the reference wherever it was.

    Nodes slide only if `project` puts points back on the surface. Edits spread from the `start` nodes, or
    else from all that miss an aim.
    """
    is_active = np.zeros(len(draft.points), bool)
    is_active[_nodes_to_mend(draft, aims) if start is None else start] = True
    if not is_active.any():
        return draft
    editor = Editor(draft, reference, tolerance, aims, is_active)
    for _ in range(_MOST_PASSES):
        flips, collapses = editor.flip(), editor.collapse()
        moves = 0
        if project and 2 * collapses < _COARSENING * len(editor.triangles):
            nodes = editor.movable()
            # One that was left off the surface may find its place straight above it.
            far = nodes[np.isin(nodes, aims.far)]
            places = np.vstack([editor.points[far], _centres(editor.points, editor.triangles)[nodes]])
            moves = editor.move(np.append(far, nodes), project(places))
        if not flips + collapses + moves:
            break
    return editor.draft


def _nodes_to_mend(draft: Draft, aims: Aims) -> np.ndarray:
    is_bad = (qualities(draft.points, draft.cells) < aims.poor) | folded_cells(draft)
    is_short = draft.lengths < aims.shortest[draft.edges.nodes].min(axis=1)
    return np.concatenate([draft.cells[is_bad], draft.edges.nodes[is_short], aims.far], axis=None).astype(int)


def _centres(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The mean of each inner node's neighbours."""
    nodes, count = cells.ravel(), len(points)
    totals = [np.bincount(nodes, np.repeat(axis[cells].sum(axis=1), 3), count) for axis in points.T]
    return (np.transpose(totals) / np.maximum(np.bincount(nodes, minlength=count), 1)[:, None] - points) / 2
