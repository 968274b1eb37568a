"""A cache of the built-in geometries' meshes, since starting Gmsh takes a tenth of a short run."""

import hashlib
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import surfaces
from ..results.surface_file import read_surface, write_surface
from ..support.cache import cache_folder
from ..support.errors import TonerTuError
from ..surfaces.cad.scripts import builtin_scripts

_MOST_MESHES, _MOST_TRIANGLES = 32, 100_000


def builtin_surface(name: str, options: dict[str, Any]) -> surfaces.Surface:
    if not all(isinstance(value, int | float | None) for value in options.values()):
        return surfaces.load_surface(name, **options)
    path = cache_folder() / f"mesh-{_fingerprint(name, options)}.npz"
    with suppress(TonerTuError):
        return read_surface(path)
    surface = surfaces.load_surface(name, **options)
    # The cache is a convenience, so neither a full disk nor another process in it is an error.
    with suppress(OSError, TonerTuError):
        if len(surface.cells) <= _MOST_TRIANGLES:
            write_surface(surface, path)
        for old in sorted(path.parent.glob("mesh-*.npz"), key=lambda file: file.stat().st_mtime)[
            :-_MOST_MESHES
        ]:
            old.unlink()
    return surface


def _fingerprint(name: str, options: dict[str, Any]) -> str:
    """It changes with the script, with Gmsh and with our own meshing code."""
    gmsh = find_spec("gmsh")
    files = [builtin_scripts()[name], *sorted(Path(surfaces.__file__).parent.rglob("*.py"))]
    files += [Path(gmsh.origin)] if gmsh and gmsh.origin else []
    stamps = [(str(file), (status := file.stat()).st_mtime_ns, status.st_size) for file in files]
    return hashlib.sha256(repr((stamps, sorted(options.items()))).encode()).hexdigest()[:32]
