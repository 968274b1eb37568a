"""A height function over a polygon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...inputs.formulas import Formula
from ...runtime.isolation import isolated
from ...support.errors import InputError
from ..mesh.sizes import Size
from ..mesh.surface import COAST, Surface, place
from .meshing import ELEMENTS_ACROSS, add_polygon, generate, impose_size
from .session import session

MAX_OUTLINE_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class HeightField:
    """The surface z = function(x, y) inside a polygon, whose rim is named "coast". Give it to `load_surface`.

    Args:
        function: the height, in length units. It takes and returns NumPy arrays, or is a formula in x and y.
        outline: the (k, 2) corners of the polygon, in order and in length units.
    """

    function: Callable[[np.ndarray, np.ndarray], Any] | str
    outline: Any


def mesh_height_field(field: HeightField, size: Size | None, scale: float, order: int) -> Surface:
    outline = _checked_outline(field.outline)
    size = size or float(np.hypot(*np.ptp(outline, axis=0))) / ELEMENTS_ACROSS
    plan = isolated("Gmsh cannot mesh the outline.", _mesh_polygon, outline, size, scale, order)
    x, y, _ = plan.points.T.copy()
    if isinstance(field.function, str):
        heights = Formula(field.function, "xy")(x=x, y=y)
    elif callable(field.function):
        heights = field.function(x, y)
    else:
        raise InputError("A HeightField's first argument is a function of x and y, or a formula.")
    points = plan.points.copy()
    try:
        points[:, 2] = heights
    except (TypeError, ValueError):
        raise InputError(
            "The height function must return one number for each x and y that it is given."
        ) from None
    if len(broken := np.flatnonzero(~np.isfinite(points[:, 2]))):
        raise InputError(
            f"The height is not finite at {place(plan.points[broken[0]])}. Correct the function."
        )
    return replace(plan, points=points)


def _checked_outline(given: Any) -> np.ndarray:
    try:
        outline = np.array(given, dtype=float)
    except (TypeError, ValueError):
        outline = np.empty(0)
    if outline.shape[1:] != (2,) or not np.isfinite(outline).all() or len(outline) > MAX_OUTLINE_POINTS:
        raise InputError(
            f"The outline must be a list of at most {MAX_OUTLINE_POINTS:,} finite (x, y) corners."
        )
    steps = np.linalg.norm(np.roll(outline, -1, axis=0) - outline, axis=1)
    outline = outline[steps > 1e-9 * steps.sum()]
    if len(outline) < 3 or np.linalg.matrix_rank(outline - outline[0]) < 2:
        raise InputError("The outline needs at least three corners that are not on one line.")
    starts = outline @ [1, 1j]
    sides = np.roll(starts, -1) - starts
    for index, (start, side) in enumerate(zip(starts, sides, strict=True)):
        # In these coordinates the side runs from 0 to 1 along the real axis.
        begin, step = (starts[index + 2 :] - start) / side, sides[index + 2 :] / side
        straddles = begin.imag * (begin + step).imag < -1e-18
        crossing = begin.real[straddles] - (begin.imag * step.real)[straddles] / step.imag[straddles]
        if ((crossing > 1e-9) & (crossing < 1 - 1e-9)).any():
            raise InputError(
                f"The outline crosses itself after ({start.real:g}, {start.imag:g}). List corners in order."
            )
    return outline


def _mesh_polygon(outline: np.ndarray, size: Size, scale: float, order: int) -> Surface:
    with session("the outline") as gmsh:
        geo = gmsh.model.geo
        lines = add_polygon(geo, [outline])
        geo.synchronize()
        gmsh.model.addPhysicalGroup(1, lines, name=COAST)
        impose_size(gmsh, size)
        return generate(gmsh, size, scale, order)
