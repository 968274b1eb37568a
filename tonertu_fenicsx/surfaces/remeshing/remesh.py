"""Isotropic remeshing with a bound on the Hausdorff distance: a tenth of the element size.

It keeps the topology, the boundaries and the creases.

Botsch, Kobbelt, Pauly, Alliez and Lévy (2010), Polygon Mesh Processing, A K Peters, chapter 6.
"""

from dataclasses import replace
from operator import attrgetter

import numpy as np

from ...support.errors import InputError
from ..cost import check_size_fits, triangles_for
from ..mending.degenerate import unfolded
from ..mending.pieces import without_specks
from ..mesh.boundaries import with_named_boundaries
from ..mesh.nodes import without_unused_nodes
from ..mesh.remedies import REMESHED, remedy_for_sliver
from ..mesh.sizes import Size, SizeField, largest, nominal
from ..mesh.stored_curvature import without_stored_curvature
from ..mesh.surface import WARNING, Surface, place
from ..mesh.topology import Edges
from .curvature_transfer import with_curvature_of
from .finishing import LIMIT, Candidate, RemeshingProblem
from .folds import without_folds

# The shares of the limit that edits may take. Each is tried until the mesh is near, and a smooth shape keeps
# its area.
_SHARES, _AREA_TOLERANCE = (0.8, 0.3, 0.1), 0.01
_SMOOTHING = "If it is noise, set smooth = 20."


def remeshed(surface: Surface, wanted: Size, order: int) -> Surface:
    """Triangles of about the wanted size, smaller where the checked `surface` curves tightly."""
    check_size_fits(surface.area, largest(wanted), order)
    # Map coordinates would cost the searches most of their digits.
    origin = surface.points.mean(axis=0)
    unit = min(nominal(wanted), np.ptp(surface.points, axis=0).max() / 2)
    size = replace(wanted, points=wanted.points - origin) / unit if isinstance(wanted, SizeField) else 1.0
    surface = without_unused_nodes(without_specks(surface, False, 1 / triangles_for(1, unit)))
    surface = without_folds(surface, LIMIT * unit / 2)
    old = without_stored_curvature(replace(surface, points=(surface.points - origin) / unit))
    candidate = _best(old, size, order)
    if not candidate.is_near:
        raise InputError(
            f"Remeshing to size {largest(wanted):g} cannot keep the shape near "
            f"{place(origin + unit * candidate.far_points[0])}. Use a smaller size. {_SMOOTHING}"
        )
    notes = [note for note in surface.notes if not note.startswith(WARNING)]
    if candidate.is_denoised:
        notes.append("Ironed out roughness that is finer than size.")
    result = replace(candidate.mesh, points=origin + unit * candidate.mesh.points, notes=tuple(notes))
    result = unfolded(replace(result, size=None if isinstance(wanted, SizeField) else wanted))
    result = with_curvature_of(surface, result, size, origin, unit)
    if result.size and len(result.cells) > max(1000, 3 * triangles_for(surface.area, unit)):
        result = result.with_note(f"Fine detail made most triangles smaller than size. {_SMOOTHING}")
    result = with_named_boundaries(result, Edges(result.cells))
    summary = (
        f"{REMESHED} {len(surface.cells)} triangles to {len(result.cells)}, which changed the area by "
        f"{result.area / surface.area - 1:+.2%}. The greatest distance is {unit * candidate.from_old:.3g} "
        f"from the old surface to the new, and {unit * candidate.to_old:.3g} back."
    )
    if len(candidate.faults):
        where = origin + unit * candidate.faults[0]
        result = result.with_note(
            f"{WARNING}the shape is as thin as a blade at {len(candidate.faults)} triangles, one at "
            f"{place(where)}, and flow there is not to be trusted. "
            + remedy_for_sliver(result.with_note(summary), where)
        )
    return result.with_note(summary)


def _best(surface: Surface, size: Size, order: int) -> Candidate:
    problem, candidates = RemeshingProblem(surface, size, order), []
    for attempt, share in enumerate(_SHARES):
        candidates.append(latest := problem.solve(share, from_target=attempt > 0))
        keeps_area = latest.is_denoised or abs(latest.mesh.area / surface.area - 1) < _AREA_TOLERANCE
        if latest.is_near and keeps_area:
            return latest
    if not any(candidate.is_near for candidate in candidates):
        # The last resort is to keep to the old triangles, with no smooth surface through them.
        candidates.append(RemeshingProblem(surface, size, order, is_literal=True).solve(_SHARES[-1], False))
    return min(reversed(candidates), key=attrgetter("rank"))
