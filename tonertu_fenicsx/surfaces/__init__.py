"""From a script, scan or terrain to a checked triangle surface."""

from .cad.scripts import builtin_geometries
from .load import load_surface
from .nodes import with_order
from .surface import Surface

__all__ = ["Surface", "builtin_geometries", "load_surface", "with_order"]
