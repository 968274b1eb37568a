"""The one way in: from any source to a checked surface."""

import math
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from ..support.errors import InputError, suggest
from .boundaries import with_named_boundaries
from .cad.files import read_msh
from .cad.scripts import builtin_scripts, mesh_script
from .nodes import check_order, with_order, without_unused_nodes
from .surface import Surface
from .topology import Edges


def load_surface(
    source: Any,
    *,
    size: float | None = None,
    scale: float = 1.0,
    order: int = 2,
    smooth: int = 0,
    keep_largest: bool = False,
    **parameters: float,
) -> Surface:
    """A checked triangle surface."""
    check_order(order)
    for name, value in (("scale", scale), ("size", 1 if size is None else size)):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    if isinstance(source, Surface):
        surface = source
    elif (path := builtin_scripts().get(source, Path(source))).suffix.lower() == ".geo":
        surface = mesh_script(path, size and size / scale, scale, order, parameters)
    elif path.suffix.lower() == ".msh":
        surface = read_msh(path)
    else:
        raise InputError(f"There is no geometry '{source}'. {suggest(str(source), builtin_scripts())}")
    surface = without_unused_nodes(replace(surface, points=surface.points * scale))
    return with_order(with_named_boundaries(surface, Edges(surface.cells)), order)
