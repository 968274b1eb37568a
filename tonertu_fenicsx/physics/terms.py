"""The equations: their parameters, and one function for each term of their right-hand sides.

A term takes the `Fields` and returns itself times a test function: q for a scalar's equation, w for the
velocity equation, whose left side is inertia dv/dt. Since w is tangent, the normal part of a force drops
out without a projection.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import ufl
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from ..inputs.values import Scalar, Vector
from ..support.errors import InputError, suggest
from .declarations import field_parameter, parameter
from .operators import covariant_derivative, divergence, gradient, project


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Each with its default, its powers of length, time and density, and its range."""

    rho0: Scalar = parameter(0.25, density=1, sign="positive")
    rho_c: Scalar = parameter(0.05, density=1)
    alpha: Scalar = parameter(0.5, time=-1, density=-1)
    beta: Scalar = parameter(0.1, length=-2, time=1, sign="non-negative")
    sigma: Scalar = parameter(10.0, length=2, time=-2, density=-1, sign="non-negative", may_fall=True)
    D: Scalar = parameter(10.0, length=2, time=-1, sign="non-negative")
    lambda_: Scalar = parameter(1.0)
    zeta: Scalar = parameter(0.0, length=1, time=-2)
    diffusion: Scalar = parameter(0.0, length=2, time=-1, sign="non-negative")
    source: Scalar = parameter(0.0, time=-1, density=1, sign="non-negative", is_load=True)
    decay: Scalar = parameter(0.0, time=-1, sign="non-negative", is_load=True)
    force: Vector = parameter((0.0, 0.0, 0.0), length=1, time=-2, is_load=True)
    ordering: Scalar = parameter("alpha*(rho - rho_c)", time=-1, switches="ordering")
    lambda2: Scalar = parameter(0.0, switches="compression")
    lambda3: Scalar = parameter(0.0, switches="speed_pressure")
    D_bulk: Scalar = parameter(0.0, length=2, time=-1, switches="bulk_coupling")
    D2: Scalar = parameter(0.0, time=1, sign="non-negative", switches="streamwise_coupling")
    curvature_alignment: Scalar = parameter(
        0.0, length=2, time=-1, sign="non-negative", switches="curvature_alignment"
    )
    goal_strength: Scalar = parameter(0.0, length=1, time=-2, switches="goal")
    inertia: Scalar = parameter(1.0, sign="non-negative", switches="inertia")
    potential: Scalar = parameter(0.0, length=2, time=-2, switches="potential_force")
    sigma2: Scalar = parameter(0.0, density=-1, switches="streamwise_pressure")


@dataclass(frozen=True)
class Fields:
    """The UFL expressions that a term is made of. The solver gives one to each term.

    Attributes:
        density: rho, per area.
        velocity: v, a tangent vector of three components (length/time).
        density_test: the test function that multiplies a term of d rho/dt.
        velocity_test: the test function that a term of dv/dt is dotted with.
        parameters: has an attribute for each parameter of the model.
        position: the vector (x, y, z), in length units.
        time: t, in time units.
        mesh: the UFL mesh.
        boundary: `boundary(name)` is the measure of a named boundary, for a term that returns a whole form
            rather than an integrand.
        find: for the standard terms alone.
        scalars: the same; `field` and `test` give the further fields.
        carried: the names of the further fields that the flock carries.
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
    find: Callable[[str], Expr] = NotImplemented
    scalars: Mapping[str, tuple[Expr, Expr]] = NotImplemented
    carried: tuple[str, ...] = ()

    def field(self, name: str) -> Expr:
        """Give a further field of the model.

        Args:
            name: as in `Model.fields`.

        Returns:
            A UFL scalar, in the field's own unit.
        """
        return self._scalar(name)[0]

    def test(self, name: str) -> Expr:
        """Give the test function that multiplies a term of a further field's rate of change.

        Args:
            name: as in `Model.fields`.

        Returns:
            A UFL scalar, with no unit.
        """
        return self._scalar(name)[1]

    def _scalar(self, name: str) -> tuple[Expr, Expr]:
        if name not in self.scalars:
            raise InputError(
                f"A term uses the field '{name}', which the model lacks. {suggest(name, self.scalars)}"
            )
        return self.scalars[name]

    @property
    def normal(self) -> Expr:
        """Outwards, or up on a terrain. This and the curvatures are smooth, even on flat facets."""
        return self.find("normal")

    @property
    def shape_operator(self) -> Expr:
        """The surface gradient of the normal, per length."""
        return self.find("shape_operator")

    @property
    def mean_curvature(self) -> Expr:
        """The mean of the principal curvatures, per length. A ball's is positive."""
        return self.find("mean_curvature")

    @property
    def gaussian_curvature(self) -> Expr:
        """The product of the principal curvatures, per area."""
        return self.find("gaussian_curvature")


type Term = Callable[[Fields], Expr | ufl.Form]


def default_ordering(parameters: Any, density: Any) -> Any:
    """The rate at which motion builds up, in UFL or in numbers, unless the model states its own."""
    return parameters.alpha * (density - parameters.rho_c)


def of_field(f: Fields, name: str, key: str) -> Expr:
    """A further field's diffusion or source."""
    return getattr(f.parameters, field_parameter(name, key))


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
    """dv/dt = [ordering - beta |v|^2] v"""
    v = f.velocity
    return (f.find("ordering") - f.parameters.beta * dot(v, v)) * dot(v, f.velocity_test)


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


def compression(f: Fields) -> Expr:
    """dv/dt = -lambda2 div(v) v"""
    return -f.parameters.lambda2 * divergence(f.velocity) * dot(f.velocity, f.velocity_test)


def speed_pressure(f: Fields) -> Expr:
    """dv/dt = -lambda3 grad(|v|^2)"""
    return -f.parameters.lambda3 * dot(gradient(dot(f.velocity, f.velocity)), f.velocity_test)


def bulk_coupling(f: Fields) -> Expr:
    """dv/dt = grad(D_bulk div(v)), integrated by parts."""
    return -f.parameters.D_bulk * divergence(f.velocity) * divergence(f.velocity_test)


def streamwise_coupling(f: Fields) -> Expr:
    """dv/dt = D2 (v.grad)(v.grad) v, integrated by parts."""
    v, weighted = f.velocity, f.parameters.D2 * f.velocity_test
    return -dot(covariant_derivative(v, v), dot(grad(weighted), v) + divergence(v) * weighted)


def curvature_alignment(f: Fields) -> Expr:
    """dv/dt = -curvature_alignment (k1^2 - k2^2) (v.e1) e1, where the surface curves most along e1."""
    return -f.parameters.curvature_alignment * dot(dot(f.find("anisotropy"), f.velocity), f.velocity_test)


def goal(f: Fields) -> Expr:
    """dv/dt = goal_strength e, where the shortest way to the goal sets out along e."""
    return f.parameters.goal_strength * dot(f.find("heading"), f.velocity_test)


def noise(f: Fields) -> Expr:
    """dv/dt = P noise"""
    return dot(f.find("noise"), f.velocity_test)


def potential_force(f: Fields) -> Expr:
    """dv/dt = -grad(potential). Not by parts, so that a uniform one exerts no force at all."""
    return -dot(gradient(f.parameters.potential), f.velocity_test)


def streamwise_pressure(f: Fields) -> Expr:
    """dv/dt = -sigma2 (v.grad rho) v"""
    return -f.parameters.sigma2 * dot(f.velocity, gradient(f.density)) * dot(f.velocity, f.velocity_test)


def field_transport(f: Fields) -> Expr:
    """dc/dt = -div(c v) for each field that is carried, integrated by parts."""
    return sum(f.field(name) * dot(f.velocity, grad(f.test(name))) for name in f.carried)


def field_diffusion(f: Fields) -> Expr:
    """dc/dt = div(diffusion grad(c))"""
    return -sum(of_field(f, name, "diffusion") * dot(grad(c), grad(q)) for name, (c, q) in f.scalars.items())


def field_source(f: Fields) -> Expr:
    """dc/dt = source"""
    return sum(of_field(f, name, "source") * f.test(name) for name in f.scalars)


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
        compression,
        speed_pressure,
        bulk_coupling,
        streamwise_coupling,
        curvature_alignment,
        goal,
        noise,
        potential_force,
        streamwise_pressure,
        field_transport,
        field_diffusion,
        field_source,
    )
}
FIELD_TERMS = ("field_transport", "field_diffusion", "field_source")
