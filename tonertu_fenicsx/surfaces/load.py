"""The one way in: from any source to a checked surface."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.settings import by_axis, checked_scale
from ..support.errors import InputError, suggest
from ..support.modules import is_instance
from .cad import live
from .cad.files import mesh_step
from .cad.height_field import HeightField, mesh_height_field
from .cad.scripts import builtin_scripts, mesh_script
from .mending.degenerate import unfolded
from .mending.repair import repaired
from .mending.smoothing import smoothed
from .mesh.boundaries import with_named_boundaries
from .mesh.nodes import check_order, with_order, without_unused_nodes
from .mesh.quality import with_poor_elements_noted
from .mesh.sizes import Size, SizeField, nominal, smallest
from .mesh.surface import WARNING, Surface
from .mesh.topology import Edges
from .readers.arrays import from_arrays
from .readers.distributed import from_dolfinx
from .readers.vtk import from_pyvista
from .remeshing.remesh import remeshed
from .sources import SCRIPT, STACK, STEP, format_of, read_file

MAX_SMOOTHING_PASSES = 1000
# Without a size, the root of a rebuilt surface's area spans so many triangles.
_ACROSS = 35
# Meshes an exact shape, given the size in the shape's own units, the scale and the order.
type _Mesher = Callable[[Size | None, float, int], Surface]


def load_surface(
    source: Any,
    *,
    size: Size | None = None,
    scale: Any = 1.0,
    order: int = 2,
    smooth: int = 0,
    keep_largest: bool = False,
    close_holes: bool | float = False,
    **parameters: float,
) -> Surface:
    """A checked triangle surface. It is made in this process alone, whatever MPI is doing.

    Args:
        source: a built-in name, a path, a (vertices, faces) pair, (n, 3) points, a PyVista dataset,
            `gmsh.model`, a DOLFINx mesh on one rank, a `HeightField` or a `Surface`.
        size: the element size after scaling. Without it a mesh is used as it is.
        scale: multiplies the coordinates. A mesh, points or a mask may have one for each axis.
        order: of the triangles, from 1 (flat) to 3.
        smooth: passes of smoothing, for a mesh with voxel staircases.
        keep_largest: drop all components but the one with the largest area.
        close_holes: close the small holes, or those up to this width after scaling.
        parameters: values for the constants that a Gmsh script declares, or an image's `threshold`.
    """
    stretch = None
    if isinstance(scale, list | tuple | np.ndarray):
        stretch, scale = _stretch(scale), 1.0
    _check_options(size, scale, order, smooth, close_holes)
    builtin = isinstance(source, str) and source in builtin_scripts()
    if isinstance(source, str | os.PathLike):
        source = builtin_scripts()[str(source)] if builtin else _existing_file(Path(source))
    own_size = None if size is None else size / scale
    try:
        is_stack = isinstance(source, Path) and format_of(source) == STACK
        threshold = parameters.pop("threshold", None) if is_stack else None
        if mesher := _mesher(source, parameters):
            if stretch is not None:
                raise InputError("An exact shape takes one scale for all its axes. Give a single number.")
            if smooth:
                raise InputError("smooth is for meshes and terrain, and this shape is exact. Leave it out.")
            surface = without_unused_nodes(_scaled(mesher(own_size, scale, order), scale))
            if builtin:
                return unfolded(with_named_boundaries(surface, Edges(surface.cells)))
            return unfolded(repaired(surface, keep_largest, close_holes, is_exact=True))
        if is_stack:
            from .reconstruction.stacks import read_stack

            surface = read_stack(source, threshold, stretch is not None or scale != 1)
        else:
            surface = _mesh(source, None if own_size is None else smallest(own_size), scale)
        if stretch is not None:
            surface = replace(surface, points=surface.points * stretch, projection=None)
        if is_rebuilt := is_stack or not len(surface.cells):
            surface = surface if is_stack else _through_points(surface)
            size = size or scale * min(surface.area**0.5 / _ACROSS, surface.size or np.inf)
        # Remeshing answers the warnings about triangles, but not those about where they came from.
        doubts = [note for note in surface.notes if note.startswith(WARNING) and is_rebuilt]
        projection = surface.projection and (surface.projection[0], scale * surface.projection[1])
        surface = repaired(
            _scaled(surface, scale), keep_largest, close_holes, None if size is None else nominal(size)
        )
        if smooth:
            surface = smoothed(surface, smooth)
        if size is not None:
            surface = remeshed(surface, size, order)
            return replace(surface, notes=(*surface.notes, *doubts), projection=projection)
        surface = with_order(surface, order) if surface.order == 1 else unfolded(with_order(surface, order))
        return replace(with_poor_elements_noted(surface), projection=projection)
    except InputError as error:
        if isinstance(source, Path) and not builtin and str(source) not in str(error):
            raise InputError(f"'{source}': {error}") from None
        raise


def _stretch(scale: Any) -> np.ndarray:
    try:
        return np.array(by_axis(checked_scale(scale)))
    except ValueError as need:
        raise InputError(f"scale {need}, not {scale!r:.60}.") from None


def _through_points(cloud: Surface) -> Surface:
    from .reconstruction.clouds import FEWEST_POINTS, reconstructed

    points = cloud.points[np.isfinite(cloud.points).all(axis=1)]
    if len(points) < FEWEST_POINTS:
        raise InputError(f"There are no faces, and a point cloud needs {FEWEST_POINTS} points or more.")
    surface = reconstructed(points)
    rims = {name: Edges(surface.cells).boundary for name in cloud.boundaries}
    return replace(surface, boundaries=rims, notes=(*cloud.notes, *surface.notes))


def _check_options(size: Any, scale: Any, order: Any, smooth: Any, close_holes: Any) -> None:
    check_order(order)
    for name, value in (
        ("scale", scale),
        ("close_holes", 1 if isinstance(close_holes, bool) else close_holes),
        ("size", 1 if size is None or isinstance(size, SizeField) else size),
    ):
        if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
            raise InputError(f"{name} must be a positive number, not {value!r}.")
        if not 1e-20 <= float(value) <= 1e20:
            raise InputError(f"{name} must be between 1e-20 and 1e20, not {value!r}.")
    if (
        isinstance(smooth, bool)
        or not isinstance(smooth, Integral)
        or not 0 <= int(smooth) <= MAX_SMOOTHING_PASSES
    ):
        raise InputError(
            f"smooth is a number of passes from 0 to {MAX_SMOOTHING_PASSES}, not {smooth!r}. Try 20."
        )


def _existing_file(path: Path) -> Path:
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):
        raise InputError(f"There is no built-in geometry '{path}'. {suggest(str(path), builtin_scripts())}")
    return Path(os.path.expanduser(path))


def _mesher(source: Any, parameters: Mapping[str, float]) -> _Mesher | None:
    """How to mesh a source that is an exact shape, or None if it is a mesh already."""
    kind = format_of(source) if isinstance(source, Path) else None
    if kind == SCRIPT:
        return partial(mesh_script, source, given=parameters)
    for name in parameters:
        options = ("size", "scale", "order", "smooth", "keep_largest", "close_holes")
        raise InputError(f"Only Gmsh scripts have parameters such as '{name}'. {suggest(name, options)}")
    if kind == STEP:
        return partial(mesh_step, source)
    if isinstance(source, HeightField):
        return partial(mesh_height_field, source)
    if _is_gmsh_model(source) and not live.is_meshed(source):
        return live.mesh_model
    return None


def _mesh(source: Any, size: float | None, scale: float) -> Surface:
    if isinstance(source, Surface):
        return source
    if isinstance(source, Path):
        return read_file(source, size, scale)
    if isinstance(source, tuple | list) and len(source) == 2:
        return from_arrays(*source)
    if isinstance(source, np.ndarray) and source.shape[1:] == (3,) and source.dtype.kind in "iuf":
        return Surface.of_points(source)
    if _is_gmsh_model(source):
        return live.read_model(source)
    if is_instance(source, "pyvista", "DataSet") or is_instance(source, "pyvista", "MultiBlock"):
        return from_pyvista(source)
    if is_instance(source, "dolfinx.mesh", "Mesh"):
        if source.comm.size > 1:
            raise InputError("This DOLFINx mesh is distributed. Call from_dolfinx(mesh) on every rank first.")
        return from_dolfinx(source)
    raise InputError(
        f"Cannot make a surface from a {type(source).__name__}. Give a built-in name, a path, "
        "(vertices, faces), points, a PyVista dataset, gmsh.model, a DOLFINx mesh or a HeightField."
    )


def _is_gmsh_model(source: Any) -> bool:
    gmsh = sys.modules.get("gmsh")
    return gmsh is not None and (source is gmsh.model or isinstance(source, gmsh.model))


def _scaled(surface: Surface, scale: float) -> Surface:
    return replace(surface, points=surface.points * scale, size=surface.size and surface.size * scale)
