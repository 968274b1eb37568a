"""Calculus on a surface by projection. UFL's `grad` on a manifold is already tangential."""

import ufl
from ufl.core.expr import Expr


def projector(mesh: ufl.Mesh) -> Expr:
    """P = I - n n. The sign of n drops out, so the surface needs no orientation."""
    jacobian = ufl.Jacobian(mesh)
    normal = ufl.cross(jacobian[:, 0], jacobian[:, 1])
    return ufl.Identity(3) - ufl.outer(normal, normal / ufl.dot(normal, normal))


def project(field: Expr, mesh: ufl.Mesh | None = None) -> Expr:
    """P u: the tangent part of a vector. A constant vector must be given the mesh."""
    return ufl.dot(projector(mesh or ufl.domain.extract_unique_domain(field)), field)


def gradient(field: Expr) -> Expr:
    """The surface gradient: grad(rho) of a scalar, and G = P grad(v) of a tangent vector."""
    return project(ufl.grad(field)) if field.ufl_shape else ufl.grad(field)


def divergence(field: Expr) -> Expr:
    """The surface divergence: tr(G) of a tangent vector, and P div(G) of a tensor."""
    return project(ufl.div(field)) if len(field.ufl_shape) == 2 else ufl.div(field)


def covariant_derivative(field: Expr, direction: Expr) -> Expr:
    """G u: the change of a tangent vector along a direction, as seen from within the surface."""
    return project(ufl.dot(ufl.grad(field), direction))
