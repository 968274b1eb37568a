"""The weak form of a model on a space, F(t, u, du/dt) = 0, and its Jacobian.

This is the method of lines with surface finite elements (Dziuk and Elliott, Acta Numerica 22, 2013):
F = integral (du/dt - terms).w dA for each test function w, with the inertia on dv/dt. UFL differentiates it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.algorithms import extract_type
from ufl.classes import CompoundDerivative, Expr, Zero
from ufl.corealg.traversal import unique_pre_traversal

from ..inputs.layout import DENSITY, VELOCITY
from ..physics.moving_frame import frame_terms
from ..physics.open_boundaries import capped_density, held_value, outside_pressure, outward_flux
from ..physics.positivity import Limiter
from ..physics.symbolic import state_symbols
from ..physics.terms import STANDARD_TERMS, Fields, Term, default_ordering
from ..support.errors import InputError, suggest
from .boundaries import BoundaryPart
from .conservation import with_uniform_test
from .custom_terms import custom_form
from .discretisation import Discretisation
from .space import Space
from .substitution import replaced


@dataclass(frozen=True)
class Ingredients:
    """What the forms are made from. While these are equal, the forms need not be made again.

    `scales` has each field's typical size. The ordering and the inertia are the default ones unless they are
    `stated`. `non_negative` and `held` are as in `EvaluatedModel`.
    """

    terms: dict[str, Term]
    parameters: dict[str, Expr]
    outside_densities: dict[str, Expr]
    scales: dict[str, Expr]
    stated: set[str]
    carried: tuple[str, ...]
    non_negative: tuple[str, ...]
    held: dict[tuple[str, str], str]


class Forms:
    """A model's equations in UFL.

    Attributes:
        residual: F, less the limiter.
        outflows: the rate at which mass leaves through each open boundary.
        custom: the form of each term that is not a standard one.
    """

    def __init__(self, on: Discretisation, made_of: Ingredients) -> None:
        self._on, self._coefficients, self.ingredients = on, on.coefficients, made_of
        space, coefficients, boundaries = on.space, on.coefficients, on.boundaries
        self._boundary = _BoundaryMeasures(space, boundaries)
        domain, parameters = space.mesh.ufl_domain(), SimpleNamespace(**made_of.parameters)
        values, rates, tests = map(
            coefficients.split, (coefficients.state, coefficients.rate, ufl.TestFunction(space.functions))
        )
        self._rates, self._tests = rates, tests
        ordering = (
            parameters.ordering
            if "ordering" in made_of.stated
            else default_ordering(parameters, values[DENSITY])
        )
        auxiliary = on.auxiliary
        self._fields = f = Fields(
            values[DENSITY],
            values[VELOCITY],
            tests[DENSITY],
            tests[VELOCITY],
            parameters=parameters,
            position=ufl.SpatialCoordinate(domain),
            time=coefficients.time,
            mesh=domain,
            boundary=self._boundary,
            find=lambda name: ordering if name == "ordering" else auxiliary(name),
            scalars={name: (values[name], tests[name]) for name in on.layout.further},
            carried=made_of.carried,
        )
        self._dx = dx = ufl.Measure("dx", domain, metadata={"quadrature_degree": space.quadrature_degree})

        self._balances: dict[str, list[tuple[ufl.Integral, Expr]]] = {}
        inertias = {VELOCITY: parameters.inertia} if "inertia" in made_of.stated else {}
        self._storage = (
            sum(inertias.get(name, 1) * ufl.inner(rates[name], tests[name]) for name in rates) * dx
        )
        residual = self._storage
        self.custom: dict[str, ufl.Form] = {}
        for name, term in made_of.terms.items():
            if term is STANDARD_TERMS.get(name):
                if not isinstance(integrand := term(f), Zero | int):
                    residual -= integrand * dx
            elif (form := custom_form(name, term, f, dx, space.surface, coefficients)) is not None:
                self.custom[name] = form
                residual -= form
        self.outflows = {}
        for name, outside in made_of.outside_densities.items():
            ds, is_outlet = self._boundary(name), boundaries[name].condition.type == "outflow"
            flux = outward_flux(f, f.density, 0.0 if is_outlet else outside)
            self.outflows[name] = flux * ds
            residual += flux * f.density_test * ds
            for field in f.carried:
                key = None if is_outlet else made_of.held.get((field, name))
                entering = made_of.parameters[key] if key else 0.0
                residual += outward_flux(f, f.field(field), entering) * f.test(field) * ds
            for limiter in self._limiters():
                if limiter.is_carried:
                    residual -= limiter.at_outlet() * ds
            if is_outlet:
                residual -= outside_pressure(f, outside, self._potential_drop(outside)) * ds
        for (field, name), key in made_of.held.items():
            residual -= held_value(f, field, made_of.parameters[key], space.scalar_degree) * self._boundary(
                name
            )
        self.residual = residual

    def jacobian(self, residual: ufl.Form) -> ufl.Form:
        """shift dF/d(du/dt) + stiffness dF/du, so that one kernel gives any mixture of the two."""
        trial, given = ufl.TrialFunction(self._on.space.functions), self._coefficients
        by_state, by_rate = (
            ufl.derivative(residual, function, trial) for function in (given.state, given.rate)
        )
        return given.stiffness * by_state + given.shift * by_rate

    @cached_property
    def limiter(self) -> ufl.Form:
        """The part of F that keeps fields non-negative, apart since few cells need it."""
        return self._limiter_in(None)

    @cached_property
    def moving(self) -> ufl.Form:
        """What a moving frame adds to F."""
        made_of, turning = self.ingredients, self._coefficients.frame[1]
        inertia = made_of.parameters["inertia"] if "inertia" in made_of.stated else 1
        return -frame_terms(self._fields, self._frame_velocity, turning, inertia) * self._dx

    @cached_property
    def moving_limiter(self) -> ufl.Form:
        """The `limiter` in that frame, where upwind is another way."""
        return self._limiter_in(self._frame_velocity)

    @cached_property
    def _frame_velocity(self) -> Expr:
        velocity, turning = self._coefficients.frame
        centre = fem.Constant(self._on.space.mesh, self._on.centre)
        return velocity + ufl.cross(turning, self._fields.position - centre)

    def _limiter_in(self, frame: Expr | None) -> ufl.Form:
        return -sum(each.in_cells(self._rates[each.name]) for each in self._limiters(frame)) * self._dx

    def balances(self, name: str) -> list[tuple[ufl.Integral, Expr]]:
        """The integrals that may change a scalar's total, each with its integrand for a test function of
        one."""
        if name not in self._balances:
            component = list(self._tests).index(name)
            # Most terms are plainly the velocity's, and leaving them out shortens every start.
            remainders = (
                (integral, with_uniform_test(integral.integrand(), component))
                for integral in self.residual.integrals()
                if integral not in self._storage.integrals()
                and self._tests[name] in set(unique_pre_traversal(integral.integrand()))
            )
            self._balances[name] = [(integral, left) for integral, left in remainders if left is not None]
        return self._balances[name]

    def _limiters(self, frame: Expr | None = None) -> list[Limiter]:
        degree, scales = self._on.space.scalar_degree, self.ingredients.scales
        return [
            Limiter(self._fields, name, degree, self._coefficients.reference_position, scales[name], frame)
            for name in (self.ingredients.non_negative if self._on.positivity else ())
        ]

    def _potential_drop(self, outside: Expr) -> Expr | float:
        """From the density at an outflow down to that outside it."""
        if "potential_force" not in self.ingredients.terms:
            return 0.0
        potential, density = self.ingredients.parameters["potential"], self.symbols["rho"]
        return potential - replaced(potential, {density: capped_density(density, outside)})

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        """What formulas mean by the names of the state."""
        given, made_of = self._coefficients, self.ingredients
        return state_symbols(given.time, given.split(given.state), made_of.scales, made_of.non_negative)

    @cached_property
    def depends_on_time(self) -> bool:
        return any(constant is self._coefficients.time for constant in self.residual.constants())

    @cached_property
    def differentiates_normal(self) -> bool:
        """Whether a custom term does, which gives zero on flat facets."""
        derivatives = (
            derivative
            for form in self.custom.values()
            for derivative in extract_type(form, CompoundDerivative)
        )
        return any(extract_type(derivative, ufl.CellNormal) for derivative in derivatives)


class _BoundaryMeasures:
    """Called with a boundary's name, it gives the measure on that boundary."""

    def __init__(self, space: Space, boundaries: Mapping[str, BoundaryPart]) -> None:
        self._space, self._boundaries = space, boundaries

    def __call__(self, name: str) -> ufl.Measure:
        if name not in self._boundaries:
            raise InputError(f"The surface has no boundary '{name}'. {suggest(name, self._boundaries)}")
        number, degree = list(self._boundaries).index(name) + 1, self._space.quadrature_degree
        return ufl.Measure("ds", self._space.mesh, number, {"quadrature_degree": degree}, self._facet_tags)

    @cached_property
    def _facet_tags(self) -> mesh.MeshTags:
        space = self._space
        space.mesh.topology.create_connectivity(2, 1)
        space.mesh.topology.create_connectivity(1, 2)
        facets = space.mesh.topology.connectivity(2, 1).array.reshape(-1, 3)
        numbers = np.zeros((len(space.surface.cells), 3), np.int32)
        for number, part in enumerate(self._boundaries.values(), start=1):
            # Basix numbers an edge by the corner opposite to it.
            numbers[part.cells, (part.sides + 2) % 3] = number
        local = numbers[space.cell_numbers]
        order = np.argsort(facets[local > 0])
        return mesh.meshtags(space.mesh, 1, facets[local > 0][order], local[local > 0][order])
