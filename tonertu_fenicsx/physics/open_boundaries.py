"""What crosses an inflow or outflow boundary."""

import ufl
from ufl.core.expr import Expr

from .terms import Fields


def outward_flux(f: Fields, entering_density: Expr | float) -> Expr:
    """rho v.m along the outward conormal m, with rho taken from upwind."""
    speed = ufl.dot(f.velocity, ufl.FacetNormal(f.mesh))
    return speed * ufl.conditional(ufl.gt(speed, 0), f.density, entering_density)


def outside_pressure(f: Fields, outside_density: Expr) -> Expr:
    """The traction D G m = sigma max(rho - rho_outside, 0) m, by which a crowd presses out.

    Without it nothing keeps the density from piling up at an outlet where waves are faster than the flow.
    """
    push = f.parameters.sigma * ufl.max_value(f.density - outside_density, 0)
    return push * ufl.dot(ufl.FacetNormal(f.mesh), f.velocity_test)
