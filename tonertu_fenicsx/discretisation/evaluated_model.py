"""A model on a discretised surface: its checked values, and what its forms are to be made from."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property

import numpy as np
from ufl.core.expr import Expr

from ..inputs.formulas import Expression
from ..inputs.signals import Signal, signals_in
from ..physics.declarations import field_parameter
from ..physics.field_ranges import non_negative_fields
from ..physics.formulas import ParameterFormulas
from ..physics.model import Model
from ..physics.parameters import ParameterValues
from ..physics.regime import Regime, regime_of
from ..physics.symbolic import state_symbols, symbolic_parameters
from ..physics.well_posed import check_potential, check_short_waves
from ..runtime.parallel import together
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from .auxiliary_fields import check_goal
from .boundaries import held_parts
from .coefficients import Cellwise, HeldValues, Uniform
from .discretisation import Discretisation
from .forms import Ingredients
from .openings import Openings, StatedOpenings
from .projection import CellValues
from .quadrature import Integrand


def checked_parameters(model: Model, surface: Surface) -> tuple[ParameterValues, ParameterFormulas]:
    """This needs no discretisation, and so compiles nothing."""
    parameters = ParameterValues(model, surface)
    formulas = ParameterFormulas(parameters)
    check_short_waves(parameters, parameters.rest)
    check_potential(parameters, formulas)
    return parameters, formulas


class EvaluatedModel:
    """Making one is collective, and refuses a model whose parameters or inflows make no sense here.

    Attributes:
        openings: at time zero.
        non_negative: the fields that formulas never see below a trace, and that the limiter may act on.
        held: for each further field and each boundary on which it has a value, the parameter that gives that.
    """

    def __init__(
        self, on: Discretisation, model: Model, amend: Callable[[Openings, float], Openings] | None = None
    ) -> None:
        self._on, self.model, self._amend = on, model, amend
        self._projections: dict[Hashable, CellValues] = {}
        with together(on.comm):
            if model.layout != on.layout:
                raise InputError(
                    f"A simulation keeps the fields that it was made with, {list(on.layout.further)}. "
                    "Make a new Simulation for this model."
                )
            self.parameters, self.formulas = checked_parameters(model, on.surface)
            self.non_negative = non_negative_fields(self.parameters, self.formulas)
            self.held = {
                (name, part): field_parameter(name, "boundary", key)
                for name, each in self.parameters.fields.items()
                for part, key in held_parts(name, each.boundary, on.boundaries).items()
            }
            check_goal(model, on.boundaries)
            self._is_noisy = model.noise_settings is not None
            self._openings = StatedOpenings(on.open_edges, on.is_no_slip, self.parameters, self.formulas)
            self._stated = self._openings(0.0)
        self.openings = amend(self._stated, 0.0) if amend else self._stated
        self.held |= {
            (name, part): field_parameter(name, "outside", part) for name, part in self.openings.fields
        }

    @property
    def depends_on_time(self) -> bool:
        return self._is_noisy or self.openings.depend_on_time

    @property
    def expected_density(self) -> float:
        return self.parameters.mean_density(self._on.space.node_areas)

    @property
    def entering_density(self) -> float:
        """The highest at any inflow."""
        inflows = (name for name, part in self._on.boundaries.items() if part.condition.type == "inflow")
        return max((float(self.openings.densities[name].max()) for name in inflows), default=0.0)

    @cached_property
    def signals(self) -> list[Signal]:
        """What the formulas of parameters and openings do in time."""
        formulas, everywhere = self.formulas, np.arange(len(self._on.surface.points))
        timed = [*((part, everywhere) for part in formulas.timed()), *self._openings.formulas]
        return signals_in(timed, formulas.variables, formulas.data)

    def regime(self, density: float) -> Regime:
        return regime_of(self.parameters, self._on.space.node_areas, density)

    def openings_at(self, time: float) -> Openings:
        openings = self._stated
        if openings.depend_on_time:
            openings = self._openings(time)
        return self._amend(openings, time) if self._amend else openings

    def ingredients(
        self, held: HeldValues, sizes: Mapping[str, float], earlier: Ingredients | None
    ) -> Ingredients:
        """`sizes` are the fields' typical ones. Any term of the `earlier` forms stays in these."""
        coefficients = self._on.coefficients
        scales = {name: held.hold(("scale", name), size) for name, size in sizes.items()}
        state = state_symbols(
            coefficients.time, coefficients.split(coefficients.state), scales, self.non_negative
        )
        holder = _Holder(self._on, self.formulas, held, self._projections)
        imposed = {
            self.held[key]: held.hold(self.held[key], value) for key, value in self.openings.fields.items()
        }
        return Ingredients(
            # So a number may pass through zero with no compiling.
            self.parameters.terms(also=earlier.terms if earlier else ()),
            symbolic_parameters(self.parameters, self.formulas, state, holder) | imposed,
            {name: held.hold(("outside", name), value) for name, value in self.openings.densities.items()},
            scales,
            self.parameters.on & {"ordering", "inertia"},
            self.parameters.carried,
            self.non_negative,
            self.held,
        )


class _Holder:
    """Puts the parts of formulas into coefficients. `projections` keeps those that are costly to find."""

    def __init__(
        self,
        on: Discretisation,
        formulas: ParameterFormulas,
        held: HeldValues,
        projections: dict[Hashable, CellValues],
    ) -> None:
        self._on, self._formulas, self._held, self._projections = on, formulas, held, projections

    def nodal(self, name: Hashable, value: np.ndarray, vector: bool = False) -> Expr:
        return self._held.hold(name, value, vector)

    def timed(self, name: Hashable, part: Expression) -> Expr:
        data = self._formulas.data
        return self._held.follow(name, Uniform, lambda time: part.evaluate(data | {"t": time}))

    def projected(self, name: Hashable, part: Expression) -> Expr:
        project, data, functions = self._on.projection, self._formulas.data, self._formulas.functions
        if part.names & self._formulas.variables.time:
            return self._held.follow(
                name, Cellwise, lambda time: project(Integrand(part, data | {"t": time}, functions))
            )
        if name not in self._projections:
            self._projections[name] = project(Integrand(part, data, functions))
        return self._held.hold(name, self._projections[name])
