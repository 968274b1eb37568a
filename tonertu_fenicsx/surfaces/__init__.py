"""From a script, scan or terrain to a checked triangle surface.

The names here load on first use, since a run on a prepared mesh needs no reader, mender or remesher.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .mesh.surface import Surface

if TYPE_CHECKING:
    from .cad.height_field import HeightField
    from .cad.scripts import builtin_geometries
    from .cost import memory_needed
    from .load import load_surface
    from .mesh.curvature import curvature
    from .mesh.nodes import with_order
    from .mesh.report import describe
    from .readers.distributed import from_dolfinx
    from .save import save_surface

_HOMES = {
    "HeightField": "cad.height_field",
    "builtin_geometries": "cad.scripts",
    "curvature": "mesh.curvature",
    "describe": "mesh.report",
    "from_dolfinx": "readers.distributed",
    "load_surface": "load",
    "memory_needed": "cost",
    "save_surface": "save",
    "with_order": "mesh.nodes",
}
__all__ = [
    "HeightField",
    "Surface",
    "builtin_geometries",
    "curvature",
    "describe",
    "from_dolfinx",
    "load_surface",
    "memory_needed",
    "save_surface",
    "with_order",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
