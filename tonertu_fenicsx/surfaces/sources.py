"""Choosing the reader by the file's extension."""

import os
from collections.abc import Callable
from pathlib import Path

from ..support.errors import InputError
from .cad.files import read_msh
from .mesh.surface import Surface
from .readers.facets import read_obj, read_off, read_stl
from .readers.numbers import MAX_FILE_BYTES
from .readers.ply import read_ply
from .readers.rasters import read_esri, read_geotiff
from .readers.vtk import read_vtk
from .readers.xdmf import read_xdmf
from .readers.xyz import read_xyz

_MESHES: dict[str, Callable[[Path], Surface]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".off": read_off,
    ".msh": read_msh,
    **dict.fromkeys((".vtk", ".vtp", ".vtu"), read_vtk),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    **dict.fromkeys((".csv", ".tsv", ".xyz", ".txt"), read_xyz),
}
_GRIDS = {".asc": read_esri, ".tif": read_geotiff, ".tiff": read_geotiff}
STEP_SUFFIXES = (".step", ".stp")
SUFFIXES = (*_MESHES, *_GRIDS, *STEP_SUFFIXES, ".geo")


def check_file(path: Path) -> None:
    if not os.path.isfile(path):
        problem = "is not a file" if os.path.exists(path) else "does not exist"
        raise InputError(f"'{path}' {problem}. Check the path.")
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"'{path}' is of no known format. Its name must end in one of {' '.join(SUFFIXES)}.")
    if not os.access(path, os.R_OK):
        raise InputError(f"Cannot read '{path}': permission denied.")
    if not (size := path.stat().st_size):
        raise InputError(f"'{path}' is empty. Export or copy it again.")
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"'{path}' is larger than the limit of {MAX_FILE_BYTES / 2**30:g} GiB. Simplify or crop it."
        )


def read_file(path: Path, size: float | None) -> Surface:
    """A mesh or terrain. Large grids are thinned if they are going to be remeshed to `size` anyway."""
    suffix = path.suffix.lower()
    return _GRIDS[suffix](path, size) if suffix in _GRIDS else _MESHES[suffix](path)
