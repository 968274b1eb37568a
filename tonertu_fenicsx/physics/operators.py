"""Calculus on a surface by projection."""

import ufl
from ufl.classes import Expr, Zero


def projector(mesh: ufl.Mesh) -> Expr:
    """P = I - n n. The sign of n drops out, so the surface needs no orientation."""
    jacobian = ufl.Jacobian(mesh)
    normal = ufl.cross(jacobian[:, 0], jacobian[:, 1])
    return ufl.Identity(3) - ufl.outer(normal, normal / ufl.dot(normal, normal))


def project(field: Expr, mesh: ufl.Mesh | None = None) -> Expr:
    """P u: the tangent part of a vector. A constant vector must be given the mesh."""
    if isinstance(field, Zero):
        return field
    return ufl.dot(projector(mesh or ufl.domain.extract_unique_domain(field)), field)


def gradient(field: Expr) -> Expr:
    """The surface gradient: grad(rho) of a scalar, and G = P grad(v) of a tangent vector."""
    return project(_derivative(field)) if field.ufl_shape else _derivative(field)


def divergence(field: Expr) -> Expr:
    """The surface divergence: tr(G) of a tangent vector, and P div(G) of a tensor."""
    derivative, (i, j) = _derivative(field), ufl.indices(2)
    return project(ufl.as_vector(derivative[i, j, j], i)) if len(field.ufl_shape) == 2 else ufl.tr(derivative)


def covariant_derivative(field: Expr, direction: Expr) -> Expr:
    """G u: the change of a tangent vector along a direction, as seen from within the surface."""
    return project(ufl.dot(_derivative(field), direction))


def _derivative(field: Expr) -> Expr:
    """UFL's `grad` of a finite element field is already tangential, but it takes grad(x) to be I, not P."""
    if ufl.algorithms.extract_type(field, ufl.SpatialCoordinate):
        return ufl.dot(ufl.grad(field), projector(ufl.domain.extract_unique_domain(field)))
    return ufl.grad(field)
