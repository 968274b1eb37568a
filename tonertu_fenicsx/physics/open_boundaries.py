"""What crosses an inflow or outflow boundary."""

import ufl
from ufl.core.expr import Expr

from .terms import Fields


def outward_flux(f: Fields, outside_density: Expr) -> Expr:
    """rho v.m along the outward conormal m, with rho taken from upwind."""
    speed = ufl.dot(f.velocity, ufl.FacetNormal(f.mesh))
    return speed * ufl.conditional(ufl.gt(speed, 0), f.density, outside_density)


def outside_pressure(f: Fields, outside_density: Expr) -> Expr:
    """The traction D G m = sigma (rho - rho_outside) m, which lets the flock press on what lies outside.

    Without it nothing fixes the density level at a subsonic outlet, and waves gain energy there.
    """
    push = f.parameters.sigma * (f.density - outside_density)
    return push * ufl.dot(ufl.FacetNormal(f.mesh), f.velocity_test)
