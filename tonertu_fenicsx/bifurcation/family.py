"""The steady equations F(x, p) = 0 as one parameter p of a simulation varies."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..discretisation.start import started
from ..discretisation.system import Point, System
from ..physics.model import find_parameter, label_of, with_parameters
from ..physics.scales import Scales
from ..simulation.state import State
from ..solvers.conserved import ConservedSums
from ..support.errors import InputError
from .settling import refuse_time_dependence

MAX_VALUES = 10_000


class Family:
    """All that derives from the parameter follows it: other parameters, inflows and the start's mass.

    Making one is collective. It refuses a range at whose ends the model makes no sense.

    Attributes:
        values: those to visit, and `low` and `high` the ends of their range.
    """

    def __init__(self, state: State, parameter: str, values: Any) -> None:
        self._state, self._latest = state, state.system
        self._name = find_parameter(state.system.model, parameter)
        self.label, parameters = label_of(self._name), state.system.parameters
        if parameters.values[self._name].ndim or self._name in parameters.live:
            raise InputError(
                f"'{self.label}' is not a uniform parameter of the model. Choose one that is a number."
            )
        self.values = self._checked(values)
        self.low, self.high = min(self.values), max(self.values)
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
        self.impose_masses(state.system, imposed := state.unknowns.copy(), state.unknowns)
        # Round-off must not keep a start from being known as one.
        if (imposed - state.unknowns).norm(PETSc.NormType.INFINITY) > 1e-12:
            imposed.copy(state.unknowns)

    def system(self, value: float, scales: Scales) -> System:
        # Each is made from the last, so that a term stays compiled when its parameter is zero.
        model = with_parameters(self._latest.model, {self._name: value})
        self._latest = self._latest.with_model(model).with_scales(scales)
        return self._latest

    def impose_masses(self, system: System, unknowns: PETSc.Vec, origin: PETSc.Vec) -> None:
        """Give each closed piece the mass that goes with a system, or else that which it has in `origin`."""
        masses, own = system.masses.of(origin), slice(system.masses.piece_count)
        if self._follows_mean:
            total = system.evaluated.expected_density * system.space.area / system.scales.density
            masses[own] = self._shares[own] * total
        if self._follows_start.any():
            started_with = self._start_masses(system) / system.masses.by_field(system.sizes)
            # Fields that turn into each other follow their starts together.
            follows = self._follows_start | (~system.closed & (self._follows_start & ~system.closed).any())
            masses = np.where(follows, started_with, masses)
        ConservedSums(system, Point(0.0, origin)).restore(unknowns, masses)

    def _checked(self, values: Any) -> list[float]:
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError):
            array = np.zeros(0)
        if array.ndim != 1 or not 2 <= len(array) <= MAX_VALUES or not np.isfinite(array).all():
            raise InputError(f"Give from 2 to {MAX_VALUES:,} finite values of {self.label} to pass through.")
        return array.tolist()

    def _start_masses(self, system: System) -> np.ndarray:
        if self._state.start is None:
            return np.zeros(system.masses.count)
        system, unknowns = started(system, self._state.start)
        return system.masses.of(unknowns) * system.masses.by_field(system.sizes)


def _differ(samples: Any, size: float = 0.0) -> bool:
    return not np.allclose(samples, samples[0], rtol=1e-12, atol=1e-14 * size)
