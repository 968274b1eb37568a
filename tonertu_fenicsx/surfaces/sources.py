"""Knowing a file by its content, or failing that by its extension, and choosing its reader."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..support.errors import InputError
from ..support.text import encoding_of
from .cad.files import read_medit, read_msh
from .mesh.surface import Surface
from .readers.facets import read_obj, read_off, read_stl
from .readers.numbers import MAX_FILE_BYTES
from .readers.ply import read_ply
from .readers.vtk import read_vtk
from .readers.xdmf import read_xdmf
from .terrain.rasters import read_esri, read_raster
from .terrain.xyz import read_xyz

# A format goes by its usual extension.
_MESHES: dict[str, Callable[[Path], Surface]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".off": read_off,
    ".msh": read_msh,
    ".mesh": read_medit,
    ".vtk": read_vtk,
    ".xdmf": read_xdmf,
}
_DRIVERS = {
    ".tif": "GTiff",
    ".hgt": "SRTMHGT",
    ".dem": "USGSDEM",
    ".dt1": "DTED",
    ".img": "HFA",
    ".bil": "EHdr",
}
TERRAIN: dict[str, Callable[[Path, float | None, float], Surface]] = {
    ".asc": read_esri,
    ".csv": read_xyz,
    **{suffix: partial(read_raster, driver) for suffix, driver in _DRIVERS.items()},
}
STEP, SCRIPT, STACK = ".step", ".geo", ".nii"
_ALIASES = {
    ".vtk": ".vtp .vtu",
    ".xdmf": ".xmf",
    ".csv": ".tsv .xyz .txt .dat .pts",
    ".tif": ".tiff",
    ".dt1": ".dt0 .dt2",
    ".bil": ".flt",
    STEP: ".stp",
}
_BY_SUFFIX = {
    suffix: kind for kind in (*_MESHES, *TERRAIN, STEP) for suffix in (kind, *_ALIASES.get(kind, "").split())
}
# What the start of a file's text looks like. The first match holds.
_SIGNS = {
    ".img": r"\AEHFA_HEADER_TAG",
    ".ply": r"(?i)\A\s*ply\s+(format|comment)",
    ".msh": r"\A\s*\$MeshFormat",
    ".vtk": r"(?i)\A\s*# vtk|<VTKFile",
    ".xdmf": r"<Xdmf",
    STEP: r"\A\s*ISO-10303-21;",
    ".mesh": r"^\s*MeshVersionFormatted",
    ".stl": r"(?i)\A\s*solid\b.*\s+facet\s",
    ".off": r"\A\s*(ST)?C?N?OFF\s+[\d#]",
    ".asc": r"(?i)^\s*(ncols|nrows)\s+\d",
    ".obj": r"^v([ \t]+[-+.,\deE]+){3}",
}
_NUMBER_ROW = r"^[ \t\"]*([-+]?[\d.]+(e[-+]?\d+)?[ \t,;\"]+){2}[-+]?[\d.]"
_HINTS = {
    ".gii .white .pial": "Read it with nibabel, and pass its vertices and faces to load_surface.",
    ".glb .gltf .fbx .dae .3ds .3mf .blend .wrl .x3d .usdz": "Export it as OBJ or PLY, as Blender can.",
    ".iges .igs .brep .dwg .dxf .sldprt .3dm .f3d": "Export it from your CAD program as STEP or STL.",
    ".nrrd .mha .mrc .czi .lif .nd2 .ims .dcm .vti": "It is an image: save its mask as TIFF or NIfTI.",
    ".las .laz .e57 .shp .gpkg .nc .grd .adf": "Convert it to a GeoTIFF of heights, as QGIS can.",
    ".xlsx .xls .ods": "It is a spreadsheet: save the table as CSV.",
    ".zip .gz .bz2 .xz .7z .tar": "It is an archive: unpack it first.",
}


def format_of(path: Path) -> str:
    """The usual extension of the file's format. A script is a program, so only its name makes it one."""
    _check_file(path)
    suffix = path.suffix.lower()
    if suffix == SCRIPT:
        return SCRIPT
    with path.open("rb") as file:
        start = file.read(8192)
    if path.stat().st_size == 84 + 50 * int.from_bytes(start[80:84], "little"):
        return ".stl"
    if suffix == STACK or path.name.lower().endswith(".nii.gz") or start[344:348] == b"n+1\0":
        return STACK
    if re.match(rb"II[*+]\0|MM\0[*+]", start):
        from .reconstruction.stacks import is_stack

        return STACK if is_stack(path) else ".tif"
    text = start.decode(encoding_of(start), "replace").replace("\r", "\n")
    if kind := next((kind for kind, sign in _SIGNS.items() if re.search(sign, text, re.MULTILINE)), None):
        return kind
    hint = next((hint for suffixes, hint in _HINTS.items() if suffix in suffixes.split()), None)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b\x08")) and not hint:
        hint = "It is a spreadsheet or an archive: save the table as CSV, or unpack it."
    named = _BY_SUFFIX.get(suffix)
    if not hint and named in (None, ".asc") and re.search(_NUMBER_ROW, text, re.MULTILINE | re.IGNORECASE):
        return ".csv"
    if hint or named is None:
        hint = hint or f"Save it as one of {' '.join([*_MESHES, *TERRAIN, STEP, STACK])}."
        raise InputError(f"'{path}' is of no known format. {hint}")
    return named


def _check_file(path: Path) -> None:
    if not os.path.isfile(path):
        problem = "is not a file" if os.path.exists(path) else "does not exist"
        raise InputError(f"'{path}' {problem}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"Cannot read '{path}': permission denied.")
    if not (size := path.stat().st_size):
        raise InputError(f"'{path}' is empty. Export or copy it again.")
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"'{path}' is larger than the limit of {MAX_FILE_BYTES / 2**30:g} GiB. Simplify or crop it."
        )


def read_file(path: Path, size: float | None, scale: float) -> Surface:
    """A mesh, a terrain, or points with no cells. A large grid is thinned for remeshing to `size`."""
    kind = format_of(path)
    return TERRAIN[kind](path, size, scale) if kind in TERRAIN else _MESHES[kind](path)
