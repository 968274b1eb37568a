"""The discrete equations F(t, x, dx/dt; parameters) = 0, by Galerkin's method: what every solver works on."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..physics.field_ranges import fed_sizes
from ..physics.model import Model
from ..physics.regime import Regime
from ..physics.scales import Motion, Scales, scales_for, typical_density
from ..runtime.parallel import summed
from ..support.errors import InputError
from .assembly.assemblers import Assembler
from .coefficients import HeldValues
from .compiled import CompiledForms
from .conservation import closed_pieces
from .discretisation import Discretisation
from .evaluated_model import EvaluatedModel
from .forms import Forms
from .matrices import BlockMatrix
from .openings import Openings

# In crossing times: the longest step of a model that uses t, and the span of a boundary value's derivative.
_DRIVEN_STEP, _NUDGE = 0.1, 1e-8


class Point(NamedTuple):
    """Where the equations are evaluated. No rate means that nothing changes.

    They are stated in a moving `frame` if there is one: its velocity at the surface's centre, and then its
    angular velocity, in the user's units.
    """

    time: float
    unknowns: PETSc.Vec
    rate: PETSc.Vec | None = None
    frame: np.ndarray | None = None


class NodalPoint(NamedTuple):
    """The same from values at all the surface's nodes, such as data, which need not obey the constraints."""

    time: float
    fields: FieldValues
    rates: FieldValues
    openings: Openings


class System:
    """The residual C^T F and the Jacobian C^T J C of one model. Every method is collective.

    A system never changes, and each result depends only on the arguments. `with_model` and `with_scales`
    give other systems. The unknowns are in units of the `scales`, and each equation is in those units per
    crossing time on a typical cell. So the solvers see the same numbers whatever units the user chose.

    Attributes:
        storage_factor: what the mass balance of a piece, over its scale, is multiplied by in its equations.
        sizes: the scale of each field.
        limited: the fields that the positivity limiter acts on.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        evaluated: EvaluatedModel,
        scales: Scales,
        earlier: CompiledForms | None = None,
    ) -> None:
        """The `earlier` forms serve again if they have the same terms and ingredients."""
        self.discretisation = on = discretisation
        self.evaluated, self.scales = evaluated, scales
        self.model, self.parameters = evaluated.model, evaluated.parameters
        self.comm, self.surface, self.layout, self.units = on.comm, on.surface, on.layout, on.units
        self.space, self.constraints, self.masses = on.space, on.constraints, on.masses
        self.boundaries, self.size = on.boundaries, on.size
        self.create_vector, self.create_matrix = on.create_vector, on.create_matrix

        self.limited = evaluated.non_negative if on.positivity else ()
        self.is_overdamped = self.parameters.is_overdamped
        self.sizes = sizes = {field.name: scales.of(field) for field in on.layout}
        self.storage_factor = scales.crossing_time * len(on.surface.cells) / on.space.area
        self._scales_by_element = by_element = np.array(
            [sizes[field.name] for field in on.layout.by_element], float
        )
        self._row_factors = self.storage_factor / by_element
        self._block_factors = self.storage_factor * by_element / by_element[:, None]

        self._held = self._true_values = HeldValues(on.coefficients)
        ingredients = evaluated.ingredients(self._held, sizes, earlier.forms.ingredients if earlier else None)
        if earlier is None or ingredients != earlier.forms.ingredients:
            earlier = CompiledForms(Forms(on, ingredients), on.constraints, on.vectorise)
        self._compiled, self.forms = earlier, earlier.forms
        self._boundary_time, self._boundary_state = math.nan, self._boundary_values(evaluated.openings)

    @classmethod
    def of(cls, discretisation: Discretisation, model: Model) -> "System":
        """With the scales that the parameters suggest."""
        evaluated = EvaluatedModel(discretisation, model)
        starts = {name: float(np.abs(each).max()) for name, each in evaluated.parameters.initial.items()}
        motion = Motion(crowding=evaluated.entering_density, fields=starts)
        return cls(discretisation, evaluated, _scales_of(evaluated, motion, 0.0))

    def with_model(
        self, model: Model, amend: Callable[[Openings, float], Openings] | None = None
    ) -> "System":
        """In the same scales. `amend` changes the boundary values that the model states for a time."""
        evaluated = EvaluatedModel(self.discretisation, model, amend)
        return System(self.discretisation, evaluated, self.scales, self._compiled)

    def with_scales(self, scales: Scales) -> "System":
        if scales == self.scales:
            return self
        return System(self.discretisation, self.evaluated, scales, self._compiled)

    def rescaled(self, unknowns: PETSc.Vec) -> "System":
        """In the scales that suit this model and a state."""
        speeds = np.linalg.norm(self.fields(Point(0.0, unknowns))[VELOCITY], axis=1)
        return self.with_scales(_scales_of(self.evaluated, self.motion(unknowns), float(speeds.max())))

    @property
    def unknown_scales(self) -> PETSc.Vec:
        """The size that a value of one stands for, for each unknown."""
        return self.constraints.by_field(self.sizes)

    def converted(self, unknowns: PETSc.Vec, source: "System") -> PETSc.Vec:
        """The same fields as another system's unknowns, in this one's scales."""
        return unknowns * (source.unknown_scales / self.unknown_scales)

    @cached_property
    def regime(self) -> Regime:
        return self.evaluated.regime(self.scales.density)

    @cached_property
    def closed(self) -> np.ndarray:
        """For each of the `masses`, whether nothing in the equations can change it."""
        return closed_pieces(self.discretisation, self.forms.balances, self._held)

    @property
    def keeps_mass(self) -> bool:
        """Whether the density's own are all `closed`."""
        return bool(self.closed[: self.masses.piece_count].all())

    @cached_property
    def non_negative_rows(self) -> np.ndarray:
        """Which of this rank's unknowns belong to the fields that should be so."""
        return np.concatenate([self.constraints.rows[name] for name in self.evaluated.non_negative])

    @property
    def inertial(self) -> "System":
        """The same steady equations, with enough inertia for M to serve as a norm and in pseudo-time."""
        return self._with_inertia or self

    @cached_property
    def _with_inertia(self) -> "System | None":
        if "inertia" not in self.parameters.on or "inertia" in self.parameters.live:
            return None
        system = System(self.discretisation, self.evaluated, self.scales, self._compiled)
        system._held.hold("inertia", np.full_like(self.parameters.values["inertia"], self.regime.inertia))
        system._true_values = self._true_values
        return system

    @property
    def depends_on_time(self) -> bool:
        return self._terms_use_time or self.evaluated.depends_on_time

    @cached_property
    def _terms_use_time(self) -> bool:
        return self.forms.depends_on_time or self._held.change_in(self.forms.residual)

    @property
    def longest_step(self) -> float:
        """Error control cannot foresee what t does within a longer step. Infinite if nothing uses t."""
        is_timed = self._terms_use_time or self.evaluated.openings.depend_on_time
        noise = self.model.noise_settings
        return min(
            _DRIVEN_STEP * self.scales.crossing_time if is_timed else math.inf,
            noise.time if noise else math.inf,
        )

    def compile(self) -> None:
        """Compile the forms now rather than at their first use."""
        _ = self._compiled.residual, self._compiled.jacobian

    def residual(self, at: Point | NodalPoint, out: PETSc.Vec) -> bool:
        """Put C^T F into `out`, and say whether the positivity limiter had a part in it."""
        self.expose(at)
        local = np.zeros(self.space.size)
        for assembler in self._compiled.residual:
            assembler.add_vector(local)
        limited = self._cells_to_limit()
        for assembler, cells in self._further_assemblers(at, limited, jacobian=False):
            assembler.add_vector(local, cells)
        self.constraints.restricted(local, out, self._row_factors)
        return limited is not None

    def jacobian(
        self,
        at: Point | NodalPoint,
        out: PETSc.Mat | BlockMatrix,
        shift: float = 0.0,
        stiffness: float = 1.0,
        limited: bool = True,
    ) -> None:
        """shift M + stiffness K, where M = dF/d(dx/dt) and K = dF/dx. Unless `limited`, with no limiter."""
        self.expose(at)
        coefficients = self.discretisation.coefficients
        coefficients.shift.value, coefficients.stiffness.value = shift, stiffness
        local = out if isinstance(out, BlockMatrix) else BlockMatrix(self.constraints.blocks, float)
        local.values.fill(0)
        for assembler in self._compiled.jacobian:
            assembler.add_matrix(local, self._block_factors)
        to_limit = self._cells_to_limit() if limited else None
        for assembler, cells in self._further_assemblers(at, to_limit, jacobian=True):
            assembler.add_matrix(local, self._block_factors, cells)
        if local is not out:
            local.copy_to(out)

    def local_fields(self, at: Point) -> FieldValues:
        """At this rank's nodes."""
        self.expose(at)
        return self.space.read(self.discretisation.coefficients.state_array)

    def fields(self, at: Point) -> FieldValues:
        """At all the surface's nodes."""
        return self.space.gather_fields(self.local_fields(at))

    def expanded(self, unknowns: PETSc.Vec) -> np.ndarray:
        """A state's array, without what the boundaries prescribe."""
        self.constraints.expand(unknowns, self._scales_by_element, state := np.zeros(self.space.size))
        return state

    def local_change(self, change: PETSc.Vec) -> FieldValues:
        """What a change of the unknowns, such as a mode, does to the fields at this rank's nodes."""
        return self.space.read(self.expanded(change))

    def nearest_unknowns(self, fields: FieldValues) -> PETSc.Vec:
        """To fields at all the surface's nodes: their tangent part, averaged over periodic partners."""
        return self.constraints.fit(self.space.written(fields)) / self.unknown_scales

    def motion(self, unknowns: PETSc.Vec) -> Motion:
        """In the user's units. A flock that an inflow brings counts as one that is there."""
        density, velocity = (
            unknowns.array_r.take(self.constraints.rows[name]) for name in (DENSITY, VELOCITY)
        )
        # The corners of quadratic cells stand for no area, but may hold all of a narrow peak.
        areas = np.maximum(self.masses.weights_of(DENSITY), 1e-3 * self.space.area / self.size)
        masses = areas * np.maximum(density, 0)
        local = [areas.sum(), masses.sum(), masses @ density, velocity @ velocity, len(velocity)]
        for name in self.layout.further:
            sizes = np.abs(unknowns.array_r.take(self.constraints.rows[name]))
            local += [areas @ sizes, areas @ sizes**2]
        area, mass, squares, speeds, count, *moments = summed(self.comm, np.array(local)).tolist()
        further = zip(self.layout.further, moments[::2], moments[1::2], strict=True)
        return Motion(
            self.scales.density * mass / area,
            max(self.scales.density * squares / (mass or 1), self.evaluated.entering_density),
            self.scales.speed * math.sqrt(2 * speeds / (count or 1)),
            {name: self.sizes[name] * second / (first or 1) for name, first, second in further},
        )

    def mass(self, unknowns: PETSc.Vec) -> float:
        """The integral of the density, in the user's units."""
        local = self.masses.weights_of(DENSITY) @ unknowns.array_r.take(self.constraints.rows[DENSITY])
        return self.comm.allreduce(float(local)) * self.scales.density

    def lowest_values(self, unknowns: PETSc.Vec) -> np.ndarray:
        """Of each field that should be non-negative, over its scale. The density's is the first."""
        values, rows = unknowns.array_r, self.constraints.rows
        lowest = np.array(
            [values.take(rows[name]).min(initial=np.inf) for name in self.evaluated.non_negative]
        )
        self.comm.Allreduce(MPI.IN_PLACE, lowest, MPI.MIN)
        return lowest

    def mass_gain_rate(self, at: Point) -> float:
        """The rate at which all sources and openings together add mass."""
        self.residual(at._replace(rate=None), residual := self.create_vector())
        total = self.comm.allreduce(float(residual.array_r[self.constraints.rows[DENSITY]].sum()))
        residual.destroy()
        return -total * self.scales.density / self.storage_factor

    def outflow_rates(self, at: Point) -> dict[str, float]:
        """The rate at which mass leaves through each open boundary."""
        if forms := self._compiled.outflows:
            self.expose(at)
        return {name: self.comm.allreduce(fem.assemble_scalar(form)) for name, form in forms.items()}

    def expose(self, at: Point | NodalPoint) -> None:
        """Put the parameters and a point into the DOLFINx objects. Only users who read those need call it."""
        coefficients = self.discretisation.coefficients
        if self._held.write(at.time):
            self.discretisation.auxiliary.move_to(self.model, at.time)
        state, rate = coefficients.state_array, coefficients.rate_array
        if isinstance(at, NodalPoint):
            state[:], rate[:] = self.space.written(at.fields), self.space.written(at.rates)
            boundary = self._boundary_values(at.openings)
        else:
            boundary = self._boundary_at(at.time)
            self.constraints.expand(at.unknowns, self._scales_by_element, state)
            if boundary.offset is not None:
                state += boundary.offset
            if at.rate is None:
                rate.fill(0)
            else:
                self.constraints.expand(at.rate, self._scales_by_element, rate)
                if boundary.offset_rate is not None:
                    rate += boundary.offset_rate
        for name, density in boundary.openings.densities.items():
            self._held.override(("outside", name), density)
        for key, values in boundary.openings.fields.items():
            self._held.override(self.evaluated.held[key], values)

    def _further_assemblers(
        self, at: Point | NodalPoint, limited: np.ndarray | None, jacobian: bool
    ) -> Iterator[tuple[Assembler, np.ndarray | None]]:
        """Those of the limiter and of a moving frame, each with its cells."""
        frame = at.frame if isinstance(at, Point) else None
        if frame is not None:
            velocity, turning = self.discretisation.coefficients.frame
            velocity.value, turning.value = frame[:3], frame[3:]
            # The frame's terms are part of the steady equations, so a borrowed inertia is none of theirs.
            self._true_values.write(at.time)
            yield from ((each, None) for each in self._compiled.part("moving", jacobian))
        if limited is not None:
            limiter = self._compiled.part("limiter" if frame is None else "moving_limiter", jacobian)
            yield from ((each, limited) for each in limiter)

    def _cells_to_limit(self) -> np.ndarray | None:
        """This rank's, or None if no rank has any."""
        if not self.limited:
            return None
        sizes = {name: self.sizes[name] for name in self.limited}
        cells = self.discretisation.limited_cells(self.discretisation.coefficients.state_array, sizes)
        return cells if summed(self.comm, np.array([len(cells)]))[0] else None

    def _boundary_at(self, time: float) -> "_BoundaryState":
        """The last is kept, since a step evaluates one time over and over."""
        if self.evaluated.openings.depend_on_time and time != self._boundary_time:
            self._boundary_time = time
            # A step may overshoot the time for which a formula is meant. The time loop reports a real fault.
            with suppress(InputError):
                self._boundary_state = self._boundary_values(now := self.evaluated.openings_at(time))
                nudge = _NUDGE * (self.scales.crossing_time + abs(time))
                change = self.evaluated.openings_at(time + nudge).velocity - now.velocity
                # Across a jump there is no rate.
                if np.abs(change).max() < 1e-3 * self.scales.speed:
                    rate = self.constraints.offset_for(change / nudge)
                    self._boundary_state = self._boundary_state._replace(offset_rate=rate)
        return self._boundary_state

    def _boundary_values(self, openings: Openings) -> "_BoundaryState":
        return _BoundaryState(openings, self.constraints.offset_for(openings.velocity), None)


class _BoundaryState(NamedTuple):
    """The offsets are the prescribed part of the finite element state, and of its rate."""

    openings: Openings
    offset: np.ndarray | None
    offset_rate: np.ndarray | None


def _scales_of(evaluated: EvaluatedModel, motion: Motion, top_speed: float) -> Scales:
    openings = evaluated.openings
    regime = evaluated.regime(typical_density(evaluated.expected_density, motion))
    scales = scales_for(
        regime, motion.rms_speed, max(top_speed, float(np.linalg.norm(openings.velocity, axis=1).max()))
    )
    return scales.with_fields(motion.fields, fed_sizes(evaluated.parameters, scales, motion.fields))
