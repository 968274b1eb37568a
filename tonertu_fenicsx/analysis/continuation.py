"""Following a steady state as a parameter changes, and finding where its stability does."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..inputs.settings import SearchSettings
from ..physics.ranges import check_range
from ..results.table import Table
from ..runtime.parallel import on_root
from ..simulation.simulation import Simulation
from ..solvers.steady import SteadySolver
from ..support.errors import InputError, RunError, suggest
from .stability import Spectrum, find_spectrum
from .steady import recording, settle

BRANCH = "branch.csv"
MAX_VALUES = 10_000
_HALVINGS = 6
_MEASURES = ("mass", "min_density", "max_density", "mean_speed", "polar_order")


@dataclass(frozen=True, repr=False)
class Branch:
    """Steady states along a parameter.

    Attributes:
        table: a row for each value reached. Row i is frame i of the stored run.
        crossings: (value, frequency, "loses" or "gains") wherever stability changes between two rows.
        complete: False if the branch ended early, as it does at a fold.
    """

    parameter: str
    table: Table
    crossings: list[tuple[float, float, str]]
    complete: bool

    def __repr__(self) -> str:
        values = self.table[self.parameter]
        lines = [f"Followed the steady state from {self.parameter} = {values[0]:g} to {values[-1]:g}."]
        for value, frequency, change in self.crossings:
            mode = (
                f"an oscillation of period {2 * np.pi / frequency:.5g} s"
                if frequency
                else "a mode that does not oscillate"
            )
            lines.append(f"It {change} stability at {self.parameter} = {value:.6g}, through {mode}.")
        if "stable" in self.table and not self.crossings:
            lines.append(f"It is {'stable' if self.table['stable'][0] else 'unstable'} at every value.")
        if not self.complete:
            lines.append("It could not be followed further: the branch folds back or ends there.")
        return "\n".join(lines)


def continuation(
    simulation: Simulation,
    parameter: str,
    values: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    stability: bool = True,
    up_to: float | None = None,
    count: int = 12,
    quiet: bool = False,
) -> Branch:
    """Find the steady state at the first of `values`, and follow it through the others.

    `up_to` and `count` are as for `stability`. The simulation is left at the last state reached.
    """
    SearchSettings.checked({"up_to": up_to, "count": count})
    parameter = parameter.removeprefix("model.")
    walker = _Walker(simulation, parameter, up_to, count)
    values = walker.checked(values)
    rows: list[dict[str, Any]] = []
    crossings, speaks = [], not quiet and simulation.comm.rank == 0
    with recording(simulation, output, (BRANCH,)) as record:
        walker.begin(values[0], quiet)
        for index, value in enumerate(values):
            if not walker.move_to(value):
                break
            measured = record(float(index))
            row = {parameter: value, **{name: measured[name] for name in _MEASURES}}
            if stability:
                spectrum = walker.spectrum()
                row |= {
                    "growth_rate": spectrum.leading.real,
                    "frequency": spectrum.leading.imag,
                    "stable": spectrum.stable,
                }
                if rows and rows[-1]["stable"] != row["stable"]:
                    crossings.append(
                        (*walker.find_crossing(rows[-1], row), "gains" if row["stable"] else "loses")
                    )
            rows.append(row)
            if speaks:
                print(
                    ", ".join(f"{name} = {item:.5g}" for name, item in row.items() if name != "stable"),
                    flush=True,
                )
            if output is not None:
                on_root(simulation.comm, lambda: Table.from_rows(rows).save(Path(output, BRANCH)))
    branch = Branch(parameter, Table.from_rows(rows), crossings, len(rows) == len(values))
    if speaks:
        print(branch, flush=True)
    return branch


class _Walker:
    """Keeps a simulation at a steady state while one of its parameters moves."""

    def __init__(self, simulation: Simulation, parameter: str, up_to: float | None, count: int) -> None:
        self._simulation, self._name, self._search = simulation, parameter, (up_to, count)
        uniform = {
            name.removesuffix("_"): item
            for name, item in simulation.parameters.items()
            if isinstance(item, fem.Constant) and not item.ufl_shape
        }
        if parameter not in uniform:
            raise InputError(
                f"'{parameter}' is not a uniform parameter of the model. {suggest(parameter, uniform)}"
            )
        self._constant, self._value = uniform[parameter], float(uniform[parameter].value)
        self._previous: tuple[float, PETSc.Vec] | None = None

    def checked(self, values: Any) -> list[float]:
        array = np.asarray(values, float)
        if array.ndim != 1 or not 2 <= len(array) <= MAX_VALUES or not np.isfinite(array).all():
            raise InputError(f"Give from 2 to {MAX_VALUES:,} finite values of {self._name} to pass through.")
        for value in array:
            check_range(self._name, value)
        return array.tolist()

    def begin(self, value: float, quiet: bool) -> None:
        self._set(value)
        settle(self._simulation, 1e-8, 200, quiet)
        self._solver = SteadySolver(self._simulation._system, 1e-8, 12, self._simulation._solver.petsc)

    def move_to(self, target: float, halvings: int = _HALVINGS) -> bool:
        """Predict along the secant and correct; on failure go half as far first."""
        simulation, start = self._simulation, self._value
        if target == start:
            return True
        state = simulation.unknowns.copy()
        if self._previous is not None:
            simulation.unknowns.axpy(
                (target - start) / (start - self._previous[0]), state - self._previous[1]
            )
        self._set(target)
        try:
            self._solver.find(simulation.time, simulation.unknowns, nearby=True)
        except RunError:
            self._set(start)
            state.copy(simulation.unknowns)
            return halvings > 0 and all(
                self.move_to(part, halvings - 1) for part in ((start + target) / 2, target)
            )
        self._previous = start, state
        return True

    def spectrum(self) -> Spectrum:
        return find_spectrum(self._simulation, None, *self._search)

    def find_crossing(self, before: dict[str, Any], after: dict[str, Any]) -> tuple[float, float]:
        """The value and frequency at which the growth rate is zero, between two rows."""
        from scipy.optimize import brentq

        known = {row[self._name]: complex(row["growth_rate"], row["frequency"]) for row in (before, after)}
        kept = self._previous, self._simulation.unknowns.copy()

        def growth(value: float) -> float:
            if value not in known:
                if not self.move_to(value):
                    raise RunError(
                        f"The steady state was lost at {self._name} = {value:g}. Take smaller steps."
                    )
                known[value] = self.spectrum().leading
            return known[value].real

        low, high = known
        crossing = min(known, key=lambda value: abs(growth(value)))
        if growth(low) * growth(high) < 0:
            crossing = brentq(growth, low, high, xtol=1e-3 * abs(high - low))
        self._set(high)
        self._previous = kept[0]
        kept[1].copy(self._simulation.unknowns)
        return crossing, known[crossing].imag

    def _set(self, value: float) -> None:
        self._constant.value, self._value = value, value
        if self._name == "rho0":
            # rho0 enters the equations only through the mass.
            system, unknowns = self._simulation._system, self._simulation.unknowns
            factor = value * system.space.area / system.mass_weights.dot(unknowns)
            unknowns.array[system.constraints.density_rows] *= factor
