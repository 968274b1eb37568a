"""The equations: their parameters, and one function for each term of their right-hand sides.

A term takes the `Fields` and returns itself times a test function: q for the density equation, w for the
velocity equation. Since w is tangent, the normal part of a force drops out without a projection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import ufl
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from ..inputs.values import Scalar, Vector
from .declarations import parameter
from .operators import covariant_derivative, gradient, project


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Each with its default, its powers of length, time and density, and its range."""

    rho0: Scalar = parameter(0.25, density=1, sign="positive")
    rho_c: Scalar = parameter(0.05, density=1, sign="non-negative")
    alpha: Scalar = parameter(0.5, time=-1, density=-1)
    beta: Scalar = parameter(0.1, length=-2, time=1, sign="non-negative")
    sigma: Scalar = parameter(10.0, length=2, time=-2, density=-1, sign="non-negative")
    D: Scalar = parameter(10.0, length=2, time=-1, sign="non-negative")
    lambda_: Scalar = parameter(1.0)
    zeta: Scalar = parameter(0.0, length=1, time=-2)
    diffusion: Scalar = parameter(0.0, length=2, time=-1, sign="non-negative")
    source: Scalar = parameter(0.0, time=-1, density=1, sign="non-negative")
    decay: Scalar = parameter(0.0, time=-1, sign="non-negative")
    force: Vector = parameter((0.0, 0.0, 0.0), length=1, time=-2)


@dataclass(frozen=True)
class Fields:
    """The UFL expressions that a term is made of.

    `parameters` has an attribute for each parameter of the model. `boundary(name)` is the measure of a
    named boundary, for a term that returns a whole form rather than an integrand.
    """

    density: Expr
    velocity: Expr
    density_test: Expr
    velocity_test: Expr
    parameters: SimpleNamespace
    position: Expr
    time: Expr
    mesh: ufl.Mesh
    boundary: Callable[[str], ufl.Measure]


type Term = Callable[[Fields], Expr | ufl.Form]


def transport(f: Fields) -> Expr:
    """d rho/dt = -div(rho v), integrated by parts so that mass is conserved exactly."""
    return f.density * dot(f.velocity, grad(f.density_test))


def diffusion(f: Fields) -> Expr:
    """d rho/dt = div(diffusion grad(rho))"""
    return -f.parameters.diffusion * dot(gradient(f.density), gradient(f.density_test))


def turnover(f: Fields) -> Expr:
    """d rho/dt = source - decay rho"""
    return (f.parameters.source - f.parameters.decay * f.density) * f.density_test


def preferred_speed(f: Fields) -> Expr:
    """dv/dt = [alpha (rho - rho_c) - beta |v|^2] v"""
    p, v = f.parameters, f.velocity
    return (p.alpha * (f.density - p.rho_c) - p.beta * dot(v, v)) * dot(v, f.velocity_test)


def pressure(f: Fields) -> Expr:
    """dv/dt = -sigma grad(rho)"""
    return -f.parameters.sigma * dot(gradient(f.density), f.velocity_test)


def neighbour_coupling(f: Fields) -> Expr:
    """dv/dt = P div(D G), integrated by parts."""
    return -f.parameters.D * inner(gradient(f.velocity), grad(f.velocity_test))


def advection(f: Fields) -> Expr:
    """dv/dt = -lambda G v"""
    return -f.parameters.lambda_ * dot(covariant_derivative(f.velocity, f.velocity), f.velocity_test)


def gravity(f: Fields) -> Expr:
    """dv/dt = -zeta P k"""
    return -f.parameters.zeta * dot(project(ufl.as_vector([0, 0, 1]), f.mesh), f.velocity_test)


def body_force(f: Fields) -> Expr:
    """dv/dt = P force"""
    return dot(project(f.parameters.force, f.mesh), f.velocity_test)


STANDARD_TERMS: dict[str, Term] = {
    term.__name__: term
    for term in (
        transport,
        diffusion,
        turnover,
        preferred_speed,
        pressure,
        neighbour_coupling,
        advection,
        gravity,
        body_force,
    )
}
