"""The steady equations F(x, p) = 0 as one parameter p of a simulation varies."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..discretisation.start import started
from ..discretisation.system import Point, System
from ..physics.model import find_parameter, label_of, with_parameters
from ..physics.scales import Scales
from ..simulation.state import State
from ..solvers.conserved import ConservedSums
from ..solvers.corrector import Equations
from ..solvers.extended import Extended, Metric
from ..support.errors import InputError
from .settling import refuse_time_dependence

MAX_VALUES = 10_000
# The difference that gives dF/dp: over the parameter's reach, and at least over the parameter itself.
_DIFFERENCE, _LEAST_DIFFERENCE = 1e-7, 1e-10


class Family:
    """All that derives from the parameter follows it: other parameters, inflows and the start's mass.

    Making one is collective. It refuses a range at whose ends the model makes no sense.

    Attributes:
        values: those to visit, and `low` and `high` the ends of their range.
        metric: in which that range has the length one.
    """

    def __init__(self, state: State, parameter: str, values: Any, is_range: bool = False) -> None:
        self._state, self._latest = state, state.system
        self._name = find_parameter(state.system.model, parameter)
        self.label, parameters = label_of(self._name), state.system.parameters
        if parameters.values[self._name].ndim or self._name in parameters.live:
            raise InputError(
                f"'{self.label}' is not a uniform parameter of the model. Choose one that is a number."
            )
        self.values = self._checked(values, is_range)
        self.low, self.high = min(self.values), max(self.values)
        self.metric = Metric(self.high - self.low or 1.0)
        try:
            sampled = sorted({*self.values[:2], self.low, self.high})
            samples = [self.system(value, state.system.scales) for value in sampled]
            for system in samples:
                refuse_time_dependence(system)
            totals = np.array([self._start_masses(system) for system in samples])
            by_field = np.split(totals, len(state.system.masses.fields), axis=1)
            sizes = [
                state.system.sizes[field.name] * state.system.space.area
                for field in state.system.masses.fields
            ]
            self._follows_start = np.repeat(
                list(map(_differ, by_field, sizes)), state.system.masses.piece_count
            )
        finally:
            state.show(state.time)
        # With a start that does not use it, rho0 could mean nothing but the mean density.
        self._follows_mean = _differ([system.evaluated.expected_density for system in samples])
        self._shares = np.zeros(state.system.masses.count)

    def enter(self) -> None:
        """Give the state the first value, and the masses that go with it."""
        state = self._state
        state.change_parameters({self._name: self.values[0]})
        if (mass := state.system.mass(state.unknowns)) > 0:
            self._shares = state.system.masses.of(state.unknowns) * state.system.scales.density / mass
        totals = self.masses_for(state.system, state.unknowns)
        ConservedSums(state.system, state.point).restore(imposed := state.unknowns.copy(), totals)
        # Round-off must not keep a start from being known as one.
        if (imposed - state.unknowns).norm(PETSc.NormType.INFINITY) > 1e-12:
            imposed.copy(state.unknowns)

    def system(self, value: float, scales: Scales) -> System:
        # Each is made from the last, so that a term stays compiled when its parameter is zero.
        model = with_parameters(self._latest.model, {self._name: value})
        self._latest = self._latest.with_model(model).with_scales(scales)
        return self._latest

    def masses_for(self, system: System, origin: PETSc.Vec) -> np.ndarray:
        """The mass of each piece that goes with a system, or else that which it has in `origin`."""
        masses, own = system.masses.of(origin), slice(system.masses.piece_count)
        if self._follows_mean:
            total = system.evaluated.expected_density * system.space.area / system.scales.density
            masses[own] = self._shares[own] * total
        if self._follows_start.any():
            started_with = self._start_masses(system) / system.masses.by_field(system.sizes)
            # Fields that turn into each other follow their starts together.
            follows = self._follows_start | (~system.closed & (self._follows_start & ~system.closed).any())
            masses = np.where(follows, started_with, masses)
        return masses

    def _checked(self, values: Any, is_range: bool) -> list[float]:
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            array = np.zeros(0)
        if is_range and (array.shape != (2,) or not np.isfinite(array).all() or array[0] == array[1]):
            raise InputError(f"Give the range of {self.label} as two different finite numbers.")
        if array.ndim != 1 or not 2 <= len(array) <= MAX_VALUES or not np.isfinite(array).all():
            raise InputError(f"Give from 2 to {MAX_VALUES:,} finite values of {self.label} to pass through.")
        return array.tolist()

    def _start_masses(self, system: System) -> np.ndarray:
        if self._state.start is None:
            return np.zeros(system.masses.count)
        system, unknowns = started(system, self._state.start)
        return system.masses.of(unknowns) * system.masses.by_field(system.sizes)


class FamilyEquations(Equations):
    """Those near one value, in the scales of a system, and with the masses that follow from its solution."""

    def __init__(self, family: Family, system: System, origin: Extended, value: float, reach: float) -> None:
        self._family, self._origin, self._reach, self.metric = family, origin, reach, family.metric
        first = system if value == origin.value else family.system(value, system.scales)
        super().__init__(first, Point(0.0, origin.unknowns))
        self._known = {value: (first, family.masses_for(first, origin.unknowns))}

    def system_at(self, point: Extended) -> System:
        if point.value not in self._known:
            system = self._family.system(point.value, self.system.scales)
            self._known[point.value] = system, self._family.masses_for(system, self._origin.unknowns)
        system, masses = self._known[point.value]
        self.conserved.restore(point.unknowns, masses)
        return system

    def beside(self, value: float) -> float:
        """Toward the middle of the range, since the model may be refused beyond its ends."""
        low, high = self._family.low, self._family.high
        change = min(max(_DIFFERENCE * self._reach, _LEAST_DIFFERENCE * abs(value)), (high - low) / 2)
        return value + math.copysign(change, (low + high) / 2 - value)


def _differ(samples: Any, size: float = 0.0) -> bool:
    return not np.allclose(samples, samples[0], rtol=1e-12, atol=1e-14 * size)
