"""The equations as seen from a frame that moves rigidly, at the velocity u = v + w x r.

Where that motion is a symmetry, a scalar c and the flock's velocity V gain the terms

    dc/dt = div(c u),    inertia dV/dt = inertia [(u.grad) V - w x V].

V is still measured against the surface. A pattern that travels at u is a steady state of these equations.
"""

import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from .terms import Fields


def frame_terms(f: Fields, velocity: Expr, turning: Expr, inertia: Expr | float) -> Expr:
    """The scalars' are integrated by parts, so that their totals are conserved exactly."""
    scalars = [(f.density, f.density_test), *f.scalars.values()]
    carried = dot(grad(f.velocity), velocity) - ufl.cross(turning, f.velocity)
    return inertia * dot(carried, f.velocity_test) - sum(c * dot(velocity, grad(q)) for c, q in scalars)
