"""Gmsh meshes."""

from pathlib import Path

from ...support.errors import InputError
from ..isolation import isolated
from ..surface import Surface
from .model import surface_of
from .session import session


def read_msh(path: Path) -> Surface:
    if not path.read_bytes().startswith(b"$MeshFormat"):
        raise InputError(f"'{path}' is not a Gmsh mesh.")
    return isolated(f"'{path}' is damaged.", _read, path)


def _read(path: Path) -> Surface:
    with session(f"'{path}'") as gmsh:
        gmsh.merge(str(path))
        return surface_of(gmsh.model)
