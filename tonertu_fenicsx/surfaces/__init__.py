"""From a script, scan or terrain to a checked triangle surface."""

from .cad.height_field import HeightField
from .cad.scripts import builtin_geometries
from .cost import memory_needed
from .load import load_surface
from .mesh.curvature import curvature
from .mesh.nodes import with_order
from .mesh.report import describe
from .mesh.surface import Surface
from .readers.distributed import from_dolfinx
from .save import save_surface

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
