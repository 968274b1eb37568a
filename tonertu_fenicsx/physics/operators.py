"""Calculus on a surface by projection, or tangential calculus (Dziuk and Elliott, Acta Numerica 22, 2013).

With P = I - n n, the gradient of a scalar is P grad(rho), and that of a tangent vector is P grad(v) P.
"""

import ufl
from ufl.classes import Expr, Zero


def projector(mesh: ufl.Mesh) -> Expr:
    """Give the projector on the tangent plane, P = I - n n, for a custom term.

    The sign of the normal n drops out, so the surface needs no orientation.

    Args:
        mesh: as in `Fields.mesh`.

    Returns:
        A 3 by 3 UFL tensor, with no unit.
    """
    normal = _normal(mesh)
    return ufl.Identity(3) - ufl.outer(normal, normal / ufl.dot(normal, normal))


def _normal(mesh: ufl.Mesh) -> Expr:
    """Of any length."""
    jacobian = ufl.Jacobian(mesh)
    return ufl.cross(jacobian[:, 0], jacobian[:, 1])


def project(field: Expr, mesh: ufl.Mesh | None = None) -> Expr:
    """Take the tangent part of a vector, for a custom term.

    Args:
        field: a UFL vector u, of three components.
        mesh: as in `Fields.mesh`. Only a constant vector needs it.

    Returns:
        P u, in the field's unit.
    """
    if isinstance(field, Zero):
        return field
    # This takes half the arithmetic of a product with P.
    normal = _normal(mesh or ufl.domain.extract_unique_domain(field))
    return field - ufl.outer(normal, 1 / ufl.dot(normal, normal) * ufl.dot(normal, field))


def gradient(field: Expr) -> Expr:
    """Take the gradient within the surface, for a custom term.

    Args:
        field: a UFL scalar rho, or a tangent vector v.

    Returns:
        The vector grad(rho), or the tensor G = P grad(v), in the field's unit per length.
    """
    return project(_derivative(field)) if field.ufl_shape else _derivative(field)


def divergence(field: Expr) -> Expr:
    """Take the divergence within the surface, for a custom term.

    Args:
        field: a UFL tangent vector v, or a tensor G.

    Returns:
        The scalar div(v), or the vector P div(G), in the field's unit per length.
    """
    derivative, (i, j) = _derivative(field), ufl.indices(2)
    return project(ufl.as_vector(derivative[i, j, j], i)) if len(field.ufl_shape) == 2 else ufl.tr(derivative)


def covariant_derivative(field: Expr, direction: Expr) -> Expr:
    """Take the change of a vector along a direction, as seen from within the surface, for a custom term.

    Args:
        field: a UFL tangent vector v.
        direction: a UFL tangent vector u, of any size.

    Returns:
        The tangent vector P grad(v) u, in the product of their units per length.
    """
    return project(ufl.dot(_derivative(field), direction))


def _derivative(field: Expr) -> Expr:
    """UFL's `grad` of a finite element field is already tangential, but it takes grad(x) to be I, not P."""
    if ufl.algorithms.extract_type(field, ufl.SpatialCoordinate):
        return ufl.dot(ufl.grad(field), projector(ufl.domain.extract_unique_domain(field)))
    return ufl.grad(field)
