"""Making a user's term into a form that can be compiled, or refusing it by name."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import ufl
from ufl.algorithms import compute_form_data, expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch
from ufl.classes import BesselI, BesselK, Expr, Zero

from ..physics.terms import Fields, Term
from ..support.errors import InputError, TonerTuError
from ..surfaces.mesh import triangle
from ..surfaces.mesh.surface import Surface
from .coefficients import Coefficients

_CELL_SIZES = (
    ufl.CellVolume,
    ufl.CellDiameter,
    ufl.MaxCellEdgeLength,
    ufl.MinCellEdgeLength,
    ufl.Circumradius,
)
_NOT_LINEAR = (
    "must return a scalar that is linear in density_test or velocity_test, "
    "such as dot(force, fields.velocity_test)"
)


def custom_form(
    name: str, term: Term, fields: Fields, dx: ufl.Measure, surface: Surface, coefficients: Coefficients
) -> ufl.Form | None:
    """The term's form, or None if it vanishes, as one with the gradient of a uniform parameter does."""
    with blaming(name):
        form = term(fields)
        if isinstance(form, Zero | int | float) and not form:
            return None
        if isinstance(form, Expr) and not form.ufl_shape:
            form = form * dx
        if isinstance(form, ufl.Form) and all(
            isinstance(expand_derivatives(part.integrand()), Zero) for part in form.integrals()
        ):
            return None
        if not isinstance(form, ufl.Form) or len(form.arguments()) != 1:
            raise InputError(f"The term '{name}' {_NOT_LINEAR}.")
        if any(part.integral_type() not in ("cell", "exterior_facet") for part in form.integrals()):
            raise InputError(f"The term '{name}' may be integrated only over cells and boundaries.")
        if extract_type(form, (BesselI, BesselK)):
            raise InputError(f"The term '{name}' uses bessel_I or bessel_K, which C lacks. Use a series.")
        # UFL defines these on flat cells alone.
        sizes = {
            size: coefficients.by_cell(_cell_sizes(size, surface)) for size in extract_type(form, _CELL_SIZES)
        }
        form = ufl.replace(form, sizes) if sizes else form
        compute_form_data(form)
    return form


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever UFL, FFCx or the term itself raises into one message that names the term."""
    try:
        yield
    except TonerTuError:
        raise
    except ArityMismatch:
        raise InputError(f"The term '{name}' {_NOT_LINEAR}.") from None
    except Exception as error:
        words = " ".join(str(error).split())[:200].rstrip(".")
        raise InputError(
            f"The term '{name}' cannot be used ({type(error).__name__}: {words}). Rewrite it."
        ) from error


def _cell_sizes(size: Expr, surface: Surface) -> np.ndarray:
    ends = surface.points[surface.cells[:, triangle.EDGES]]
    sides = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    match size:
        case ufl.CellVolume():
            return surface.cell_areas
        case ufl.MinCellEdgeLength():
            return sides.min(axis=1)
        case ufl.Circumradius():
            return sides.prod(axis=1) / (4 * surface.cell_areas)
    return sides.max(axis=1)
