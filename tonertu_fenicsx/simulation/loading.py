"""Bringing surfaces and stored fields to every rank."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import surfaces
from ..inputs.layout import FieldValues
from ..results.run import Run
from ..results.surface_cache import prepared_surface
from ..runtime.parallel import on_root, world
from ..support.errors import InputError
from ..support.wording import either
from ..surfaces.mesh.locate import nearest_places

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

_LEAST_MEASURED = 0.8


def load_surface(source: Any, *, comm: Comm | None = None, **options: Any) -> surfaces.Surface:
    """Make a checked mesh of triangles from a name, a file or a Python object.

    The same file and options again come from the cache.

    Args:
        source: a built-in name, a path, a (vertices, faces) pair, (n, 3) points, a PyVista dataset,
            `gmsh.model`, a DOLFINx mesh, a `HeightField` or a `Surface`.
        comm: the MPI ranks that get the surface, which the first of them makes; all by default.
        **options: those below, and values for the constants that a Gmsh script declares, such as `radius`.

    Keyword Args:
        size: the triangles' edge length, in length units after scaling. Without it a mesh is used as it is.
        scale: multiplies the coordinates. A mesh, points or a mask may have one for each axis.
        threshold: for a TIFF or NIfTI stack, the value that parts inside from outside.
        order: of the triangles and of the velocity on them, from 1 to 3; 2 by default.
        smooth: passes of smoothing, for a mesh with voxel staircases.
        keep_largest: drop all components but the one with the largest area.
        close_holes: True to close the small holes, or the largest width to close, in length units.

    Returns:
        The surface. Its `notes` say what was repaired.
    """
    if "dolfinx.mesh" in sys.modules and isinstance(source, sys.modules["dolfinx.mesh"].Mesh):
        source = surfaces.from_dolfinx(source)
    return shared_surface(comm or world(), lambda: prepared_surface(source, options))


def shared_surface(comm: Comm, make: Callable[[], surfaces.Surface]) -> surfaces.Surface:
    """Make a surface on rank 0, and give it to all ranks with the areas that each would else work out."""

    def measured() -> surfaces.Surface:
        _ = (surface := make()).cell_areas
        return surface

    return on_root(comm, measured)


def transferred_fields(
    run: Run, time: float | None, surface: surfaces.Surface, names: Collection[str]
) -> FieldValues:
    """Those of the named fields that a frame has, at the nodes of a surface that may be meshed otherwise."""
    stored = run.all_fields(-1 if time is None else run.index_at(time))
    fields = {name: _filled(run, name, values) for name, values in stored.items() if name in names}
    if np.array_equal(run.surface.points, surface.points):
        return fields
    places = nearest_places(run.surface, surface.points)
    gap = np.linalg.norm(places.values(run.surface.points) - surface.points, axis=1).max()
    if gap > 0.1 * np.sqrt(surface.area):
        raise InputError(
            f"The run in '{run.folder}' is on another shape: part of this surface is {gap:.3g} away from it. "
            "Check geometry.scale and the geometry's other keys."
        )
    return {name: places.values(values) for name, values in fields.items()}


def _filled(run: Run, name: str, field: np.ndarray) -> np.ndarray:
    """A measured field, with each gap taking the nearest value."""
    if not np.isnan(field).any():
        return field
    from scipy.spatial import KDTree

    points = run.surface.points
    known = np.flatnonzero(np.isfinite(field.reshape(len(points), -1)[:, 0]))
    if len(known) < _LEAST_MEASURED * len(points):
        raise InputError(
            f"'{run.folder}' has a {name} on only {len(known) / len(points):.0%} of its surface, too "
            f"little to start from. {either("'tonertu fit'", 'tt.fit')} finds a whole state."
        )
    return field[known[KDTree(points[known]).query(points)[1]]]
