"""The runs of a convergence study: making each one, or taking it up where it was left."""

import io
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import tonertu_fenicsx as tt

from ..cases import building
from ..cases.case import Case, settings_of
from ..cases.schema import CaseSettings
from ..results.folder import holds_frames
from ..results.run import SURFACE, Run
from ..runtime.parallel import on_root
from ..runtime.voice import Voice
from ..simulation.simulation import Simulation, state_of
from ..solvers.conserved import ConservedSums
from ..support.files import replacing
from ..surfaces.cost import GIB, ORDER_FACTORS, memory_needed, run_seconds
from ..surfaces.mesh.surface import Surface
from .indicators import ErrorIndicators

RUNS, FINDINGS = "runs", "trial.npz"
# The indicator counts from the first frame on, or from this share of the run if that is sooner.
_FIRST_SAMPLE = 0.05
# Where a flow is uniform, this stands in for the indicator of a thousand triangles, so that it still falls.
_LEAST_INDICATOR = 1e-7
# Noise has this many times a cell's diffusion time to become a field that other meshes can hold.
_SMOOTHING = 0.5


def cost_of(triangles: float, degree: int) -> float:
    """In arbitrary units. Steps shorten a little as the mesh gets finer."""
    return ORDER_FACTORS[degree] * triangles**1.15


@dataclass(frozen=True, eq=False)
class Trial:
    """A finished run.

    Attributes:
        cell_errors: (spans, cells) mean squares of the indicator of resolution, in each span of the run.
        leading: the leading eigenvalue, in a study of stability.
    """

    role: str
    run: Run
    tolerance: float
    cell_errors: np.ndarray
    leading: complex
    seconds: float

    @property
    def surface(self) -> Surface:
        return self.run.surface

    @property
    def cost(self) -> float:
        return cost_of(len(self.surface.cells), self.surface.order)

    @property
    def worst_place(self) -> np.ndarray:
        surface = self.surface
        return surface.points[surface.cells[(self.cell_errors.max(axis=0) * surface.cell_areas).argmax()]]

    @cached_property
    def indicator(self) -> float:
        """The RMS over the surface, in the worst span."""
        surface = self.surface
        least = _LEAST_INDICATOR * (1000 / len(surface.cells)) ** (max(surface.order, 2) / 2)
        return float(np.sqrt((self.cell_errors @ surface.cell_areas).max() / surface.area + least**2))


class RefinementStudy:
    """Runs one case on different meshes, in numbered folders. Every method is collective.

    A study asks for the same runs in the same order each time, so one that is there is not made again.
    `subject` is "run", "steady" or "stability".
    """

    def __init__(self, case: Case, folder: Path, subject: str, comm: MPI.Comm, voice: Voice) -> None:
        self.case, self.subject, self.comm, self.voice = case, subject, comm, voice
        self.trials: list[Trial] = []
        self.notes: list[str] = []
        self._folder, self._count, self._began = folder / RUNS, 0, time.monotonic()
        # The keys that make later runs start and end as the first did.
        self._like_first: dict[str, Any] = {}

    def obtain(self, role: str, make_surface: Callable[[], Surface], changes: dict[str, Any]) -> Trial:
        """The next run. `make_surface` is called on one rank, and only if the run has not begun."""
        self._count += 1
        folder = self._folder / f"{self._count:02d}-{role}"
        # The time steps of a run on the first mesh are compared from the very same start.
        case = self.case.changed(changes if role == "time" else self._like_first | changes)
        if not on_root(self.comm, (folder / FINDINGS).exists):
            begun = on_root(self.comm, lambda: holds_frames(folder))
            surface = on_root(self.comm, (lambda: Run(folder).surface) if begun else make_surface)
            self._make(role, folder, surface, case, begun)
        trial = on_root(self.comm, lambda: _read(role, folder, settings_of(case).time.tolerance))
        self.trials.append(trial)
        if len(self.trials) == 1:
            self._follow(trial, case)
        return trial

    def _make(self, role: str, folder: Path, surface: Surface, case: Case, begun: bool) -> None:
        settings, began = self._within_wall_limit(case), time.monotonic()
        simulation = building.simulation_on(surface, settings, self.comm)
        state = state_of(simulation)
        if role not in ("case", "time"):
            state.provenance.geometry = {"file": SURFACE}
        self._announce(role, simulation, settings, begun)
        end, leading = settings.time.end, complex(np.nan)
        indicators = ErrorIndicators(state, min(_FIRST_SAMPLE * end, settings.output.every or end / 100), end)
        # The study measures what the runs' own warnings can only guess at.
        with redirect_stderr(io.StringIO()):
            if self.subject != "run":
                leading = self._settle(simulation, settings, None if begun else folder, indicators)
            else:
                if begun:
                    simulation.resume(folder)
                    on_root(self.comm, lambda: indicators.add_frames(Run(folder)))
                else:
                    building.start(simulation, settings)
                    if "initial.time" in self._like_first and role != "time":
                        simulation.time = self._like_first["initial.time"]
                building.advance(simulation, settings, folder, True, [indicators])
        indicators.add(end, state.fields())

        def store() -> None:
            with replacing(folder / FINDINGS) as partial:
                findings: dict[str, Any] = {
                    "cell_errors": indicators.by_span,
                    "leading": leading,
                    "seconds": time.monotonic() - began,
                }
                np.savez(partial, allow_pickle=False, **findings)

        on_root(self.comm, store)

    def _settle(
        self, simulation: Simulation, settings: CaseSettings, folder: Path | None, indicators: ErrorIndicators
    ) -> complex:
        building.start(simulation, settings_of(self.case))
        if self.trials:
            # The first state is the guess, so that all find the same one, but the masses are the case's own.
            system = state_of(simulation).system
            start = simulation.unknowns.copy()
            building.start(simulation, settings)
            masses = system.masses.of(state_of(simulation).system.converted(start, system))
            ConservedSums(system, state_of(simulation).point).restore(simulation.unknowns, masses)
        if self.subject == "steady":
            tt.steady(simulation, folder, quiet=True)
            return complex(np.nan)
        spectrum = tt.stability(simulation, folder, quiet=True)
        if spectrum.leading_index is not None:
            mode = spectrum.mode(spectrum.leading_index)
            indicators.add(0, dict(mode.point_data), is_mode=True)
        return spectrum.leading

    def _follow(self, first: Trial, case: Case) -> None:
        """Make later runs comparable with the first."""
        settings, run = settings_of(case), first.run
        from_run = {"initial.normalise": False, "initial.run": str(run.folder)}
        if self.subject != "run":
            self._like_first = from_run | {"initial.time": 0.0}
            return
        every, end = run.case["output"]["every"], float(run.times[-1])
        self.case = self.case.changed({"time.end": end, "time.steady": None, "output.every": every})
        initial = settings.initial
        if initial.run is None and initial.velocity == "random" and initial.correlation is None:
            smooth = self._smoothed_noise(first, case, min(every, end) / 2)
            self._like_first = from_run | {
                "initial.run": str(smooth.folder),
                "initial.time": float(smooth.times[-1]),
            }
            self.notes.append(
                "A random direction at each node belongs to one mesh, so other meshes start from its state "
                f"at t = {smooth.times[-1]:g} {smooth.units.time}. With initial.correlation, the start is "
                "the same on all."
            )

    def _smoothed_noise(self, first: Trial, case: Case, latest: float) -> Run:
        folder, scales = self._folder / "start", first.run.info["scales"]
        coupling = first.run.info["dimensionless_groups"]["D/(U L)"] * scales["speed"] * scales["length"]
        end = float(f"{min(_SMOOTHING * first.surface.element_size**2 / (coupling + 1e-300), latest):.2g}")
        if on_root(self.comm, lambda: holds_frames(folder)):
            return tt.resume(folder, terms=case.terms, quiet=True, comm=self.comm)
        settings = settings_of(case.changed({"time.end": end, "output.every": end, "time.steady": None}))
        simulation = building.simulation_on(first.surface, settings, self.comm)
        building.start(simulation, settings)
        return building.advance(simulation, settings, folder, True)

    def _within_wall_limit(self, case: Case) -> CaseSettings:
        """The limit is for the whole study."""
        if limit := settings_of(case).time.wall_limit:
            spent = self.comm.bcast(time.monotonic() - self._began)
            case = case.changed({"time.wall_limit": max(limit - spent, 1e-9)})
        return settings_of(case)

    def _announce(self, role: str, simulation: Simulation, settings: CaseSettings, begun: bool) -> None:
        surface, regime = simulation.surface, state_of(simulation).system.regime
        triangles, degree = len(surface.cells), surface.order
        steps = (
            settings.time.end * regime.steps_per_second(surface.element_size)
            if self.subject == "run"
            else 600
        )
        seconds = run_seconds(triangles, degree, steps)
        if self.trials:
            seconds = self.trials[-1].seconds * cost_of(triangles, degree) / self.trials[-1].cost
        tolerance = f", tolerance {settings.time.tolerance:g}" if self.subject == "run" else ""
        self.voice.say(
            f"{'Resuming run' if begun else 'Run'} {self._count} ({role}): {triangles:,} triangles of degree "
            f"{degree}{tolerance}. It should take about {float(f'{max(seconds, 1):.1g}'):,g} s and "
            f"{memory_needed(triangles, degree) / GIB:.2g} GiB."
        )


def _read(role: str, folder: Path, tolerance: float) -> Trial:
    with np.load(folder / FINDINGS, allow_pickle=False) as found:
        return Trial(
            role,
            Run(folder),
            tolerance,
            found["cell_errors"],
            complex(found["leading"]),
            float(found["seconds"]),
        )
