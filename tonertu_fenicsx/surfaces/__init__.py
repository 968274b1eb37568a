"""From a script, scan or terrain to a checked triangle surface."""

from .cad.height_field import HeightField
from .cad.scripts import builtin_geometries
from .cost import memory_needed
from .load import load_surface
from .nodes import with_order
from .readers.distributed import from_dolfinx
from .report import describe
from .save import save_surface
from .surface import Surface

__all__ = [
    "HeightField",
    "Surface",
    "builtin_geometries",
    "describe",
    "from_dolfinx",
    "load_surface",
    "memory_needed",
    "save_surface",
    "with_order",
]
