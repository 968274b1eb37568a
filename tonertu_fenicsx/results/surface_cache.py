"""A cache of prepared surfaces, under a hash of their files' content, the settings and the code."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import surfaces
from ..support.cache import cache_folder, taking_turns
from ..support.errors import TonerTuError
from ..surfaces.cad.scripts import builtin_scripts
from .surface_file import read_surface, write_surface

# Beyond either, the surfaces that were used longest ago are deleted.
_MOST_SURFACES, _MOST_BYTES = 64, 2**30
# Those of `load_surface`, which takes longer to import than the cache takes to read.
_DEFAULTS = {"scale": 1.0, "order": 2, "smooth": 0, "keep_largest": False, "close_holes": False}
_COUNTS, _OPTIONAL = ("order", "smooth"), ("size", "threshold")


def prepared_surface(source: Any, options: Mapping[str, Any]) -> surfaces.Surface:
    """What `load_surface` gives. A file or a built-in geometry is prepared only the first time."""
    if (key := _key(source, options)) is None:
        return surfaces.load_surface(source, **options)
    entry = cache_folder() / f"mesh-{key}.npz"
    with ExitStack() as turn:
        # The cases of a sweep wait for the first of them. Entries share locks, which are never deleted.
        with suppress(OSError):
            turn.enter_context(taking_turns(entry.with_name(f"meshes-{key[:2]}")))
        # The cache is a convenience, so neither a damaged entry nor a full disk is an error.
        with suppress(TonerTuError):
            surface = read_surface(entry)
            with suppress(OSError):
                os.utime(entry)
            return surface
        surface = surfaces.load_surface(source, **options)
        with suppress(OSError, ValueError, TypeError):
            # The file may have been saved again while it was being read.
            if _key(source, options) == key:
                write_surface(surface, entry)
                _make_room(entry.parent)
    return surface


def _key(source: Any, options: Mapping[str, Any]) -> str | None:
    """None if the surface depends on more than can be hashed, or if `load_surface` has a fault to name."""
    if not isinstance(source, str | os.PathLike) or (settings := _settings(options)) is None:
        return None
    try:
        if isinstance(source, str) and source in builtin_scripts():
            files: dict[str, Path] | None = {"built in": builtin_scripts()[source]}
        else:
            from ..surfaces.dependencies import files_behind

            files = files_behind(Path(os.path.expanduser(source)))
        contents = {name: _digest(path) for name, path in (files or {}).items()}
    except (OSError, TonerTuError):
        return None
    return hashlib.sha256(repr((contents, settings, _code())).encode()).hexdigest()[:32] if files else None


def _settings(options: Mapping[str, Any]) -> dict[str, Any] | None:
    """The same however they are written: with or without a default, and with a length of 4 or of 4.0."""
    settings = {}
    for name, value in sorted((_DEFAULTS | dict(options)).items()):
        parts = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(part, int | float | None) for part in parts):
            return None
        is_length = type(value) is int and name not in _COUNTS and abs(value) < 2**53
        if value is not None or name not in _OPTIONAL:
            settings[name] = float(value) if is_length or isinstance(value, float) else value
    return settings


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _code() -> list[tuple[str, int, int]]:
    """It changes with Gmsh and with our own meshing code."""
    gmsh = find_spec("gmsh")
    files = sorted(
        file for file in Path(surfaces.__file__).parent.rglob("*") if file.suffix in (".py", ".c", ".h")
    )
    files += [Path(gmsh.origin)] if gmsh and gmsh.origin else []
    return [(str(file), (status := file.stat()).st_mtime_ns, status.st_size) for file in files]


def _make_room(folder: Path) -> None:
    entries, total = {file: file.stat() for file in folder.glob("mesh-*.npz")}, 0
    for count, file in enumerate(sorted(entries, key=lambda file: -entries[file].st_mtime_ns)):
        total += entries[file].st_size
        if count >= _MOST_SURFACES or total > _MOST_BYTES:
            file.unlink(missing_ok=True)
