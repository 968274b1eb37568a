"""What crosses an inflow or outflow boundary, or one that holds a further field at a value.

Density and carried fields cross by the upwind flux, rho v.m. An outflow has the natural, or "do-nothing",
condition (Heywood, Rannacher and Turek, Int. J. Numer. Methods Fluids 22, 1996) with a pressure outside it.
"""

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..inputs.formulas import Expression, applied
from ..inputs.separation import ZERO
from ..support.errors import InputError
from .formulas import ParameterFormulas
from .model import declaration_of
from .parameters import ParameterValues
from .regime import preferred_speed
from .terms import Fields, of_field

# Nitsche's penalty for a linear field, in units of the diffusion over the cell's height.
_PENALTY = 50
# Densities that differ by less than this share are equal but for round-off.
_ROUND_OFF = 1e-12


def outward_flux(f: Fields, inside: Expr, entering: Expr | float) -> Expr:
    """rho v.m along the outward conormal m, with rho, or a carried field, taken from upwind."""
    speed = ufl.dot(f.velocity, ufl.FacetNormal(f.mesh))
    return speed * ufl.conditional(ufl.gt(speed, 0), inside, entering)


def held_value(f: Fields, name: str, value: Expr, degree: int) -> Expr:
    """c = value, by Nitsche's method (Abh. Math. Sem. Univ. Hamburg 36, 1971). Diffusion alone holds it."""
    c, q, outward = f.field(name), f.test(name), ufl.FacetNormal(f.mesh)
    across = ufl.dot(ufl.JacobianInverse(f.mesh), outward)
    penalty = _PENALTY * degree**2 * ufl.sqrt(ufl.dot(across, across))
    flux, test_flux = (ufl.dot(ufl.grad(each), outward) for each in (c, q))
    return of_field(f, name, "diffusion") * (flux * q + (c - value) * (test_flux - penalty * q))


def capped_density(density: Expr, outside: Expr) -> Expr:
    """The lesser of the two. A uniform start is on this kink, and round-off must not pick its Jacobian."""
    return ufl.conditional(ufl.gt(density, (1 + _ROUND_OFF) * outside), outside, density)


def outside_pressure(f: Fields, outside_density: Expr, potential_drop: Expr | float) -> Expr:
    """The traction D G m = sigma max(rho - rho_outside, 0) m, by which a crowd presses out.

    Without it nothing keeps the density from piling up at an outlet where waves are faster than the flow.
    A potential that rises with the density adds its own drop.
    """
    push = f.parameters.sigma * (f.density - capped_density(f.density, outside_density))
    if not isinstance(potential_drop, float):
        push = ufl.max_value(push + potential_drop, 0)
    return push * ufl.dot(ufl.FacetNormal(f.mesh), f.velocity_test)


def preferred_inflow_speed(
    label: str, parameters: ParameterValues, nodes: np.ndarray, time: float, density: np.ndarray
) -> np.ndarray:
    """The speed of an inflow that states none, at some nodes."""
    known = parameters.evaluator_at(nodes, t=time, rho=density).known
    used = {"beta", *parameters.ordering_names}
    if not used <= known.keys() or not np.all(known["beta"]):
        raise InputError(
            f"{label} is needed, since this model has no fixed preferred speed. Give an inward speed."
        )
    return preferred_speed(parameters.ordering(known, density), known["beta"])


def preferred_inflow_formula(
    parameters: ParameterValues, formulas: ParameterFormulas, density: Expression
) -> Expression:
    """The same anywhere along the boundary."""
    if "ordering" in parameters.on:
        ordering = formulas.parsed("ordering", **dict.fromkeys(parameters.state_names & {"rho"}, density))
    else:
        ordering = formulas.parsed(str(declaration_of("ordering").default), rho=density)
    return applied("sqrt", applied("Div", applied("max", ordering, ZERO), formulas.parsed("beta")))
