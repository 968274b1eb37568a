"""The weak form of a model on a space, F(t, u, du/dt) = 0, and its Jacobian."""

from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..physics.model import Model
from ..physics.open_boundaries import outside_pressure, outward_flux
from ..physics.positivity import positivity_correction
from ..physics.terms import STANDARD_TERMS, Fields, Term
from ..support.errors import InputError, suggest
from .boundaries import Stretch
from .space import Space


class Forms:
    """Holds the DOLFINx functions and constants that the forms read.

    Attributes:
        residual: F, less the correction.
        correction: the part of F that keeps density non-negative, apart since few cells need it.
        outflows: the rate at which mass leaves through each open boundary.
        custom_sources: whether a custom term enters the density equation.
    """

    def __init__(
        self,
        space: Space,
        model: Model,
        values: Mapping[str, np.ndarray],
        stretches: Mapping[str, Stretch],
        outside_densities: Mapping[str, np.ndarray],
        positivity_scale: float | None,
    ) -> None:
        self._space, self._stretches = space, stretches
        self._quadrature = {"quadrature_degree": space.quadrature_degree}
        self.state, self.rate = fem.Function(space.functions), fem.Function(space.functions)
        self.time, self.shift, self.stiffness = (fem.Constant(space.mesh, 0.0) for _ in range(3))
        self.parameters = {name: self._coefficient(value, name == "force") for name, value in values.items()}
        domain = space.mesh.ufl_domain()
        density, velocity = ufl.split(self.state)
        density_test, velocity_test = ufl.TestFunctions(space.functions)
        self.fields = f = Fields(
            density,
            velocity,
            density_test,
            velocity_test,
            parameters=SimpleNamespace(**self.parameters),
            position=ufl.SpatialCoordinate(domain),
            time=self.time,
            mesh=domain,
            boundary=self._boundary_measure,
        )
        self.dx = ufl.Measure("dx", domain, metadata=self._quadrature)

        density_rate, velocity_rate = ufl.split(self.rate)
        residual = (density_rate * f.density_test + ufl.dot(velocity_rate, f.velocity_test)) * self.dx
        self.custom_sources = False
        for name, term in model.terms.items():
            residual -= self._integral(name, term)
        self.correction = None
        if positivity_scale is not None:
            scale = fem.Constant(space.mesh, positivity_scale)
            self.correction = (
                -positivity_correction(f, density_rate, space.reference_position(), scale) * self.dx
            )
        self.outflows = {}
        for name, values_outside in outside_densities.items():
            outside, ds = self._coefficient(values_outside), self._boundary_measure(name)
            is_outlet = stretches[name].condition.type == "outflow"
            flux = outward_flux(f, 0.0 if is_outlet else outside)
            self.outflows[name] = flux * ds
            residual += flux * f.density_test * ds
            if is_outlet:
                residual -= outside_pressure(f, outside) * ds
        self.residual = residual

    def jacobian(self, residual: ufl.Form) -> ufl.Form:
        """shift dF/d(du/dt) + stiffness dF/du, so that one kernel gives any mixture of the two."""
        trial = ufl.TrialFunction(self._space.functions)
        by_state, by_rate = (
            ufl.derivative(residual, function, trial) for function in (self.state, self.rate)
        )
        return self.stiffness * by_state + self.shift * by_rate

    def _coefficient(self, value: np.ndarray, vector: bool = False) -> fem.Constant | fem.Function:
        uniform = value.ndim == int(vector)
        return fem.Constant(self._space.mesh, value.copy()) if uniform else self._space.function(value)

    def _integral(self, name: str, term: Term) -> ufl.Form:
        form = term(self.fields)
        if isinstance(form, Expr) and not form.ufl_shape:
            form = form * self.dx
        if term is STANDARD_TERMS.get(name):
            return form
        if not isinstance(form, ufl.Form) or len(form.arguments()) != 1:
            raise InputError(
                f"The term '{name}' must return a scalar that is linear in density_test or velocity_test, "
                "such as dot(force, fields.velocity_test)."
            )
        if any(part.integral_type() not in ("cell", "exterior_facet") for part in form.integrals()):
            raise InputError(f"The term '{name}' may be integrated only over cells and boundaries.")
        nodes = (node for part in form.integrals() for node in unique_pre_traversal(part.integrand()))
        self.custom_sources |= self.fields.density_test in set(nodes)
        return form

    def _boundary_measure(self, name: str) -> ufl.Measure:
        if name not in self._stretches:
            raise InputError(f"The surface has no boundary '{name}'. {suggest(name, self._stretches)}")
        number = list(self._stretches).index(name) + 1
        return ufl.Measure("ds", self._space.mesh, number, self._quadrature, self._facet_tags)

    @cached_property
    def _facet_tags(self) -> mesh.MeshTags:
        space = self._space
        space.mesh.topology.create_connectivity(2, 1)
        space.mesh.topology.create_connectivity(1, 2)
        facets = space.mesh.topology.connectivity(2, 1).array.reshape(-1, 3)
        numbers = np.zeros((len(space.surface.cells), 3), np.int32)
        for number, stretch in enumerate(self._stretches.values(), start=1):
            # Basix numbers an edge by the corner opposite to it.
            numbers[stretch.cells, (stretch.sides + 2) % 3] = number
        local = numbers[space.cell_numbers]
        order = np.argsort(facets[local > 0])
        return mesh.meshtags(space.mesh, 1, facets[local > 0][order], local[local > 0][order])
