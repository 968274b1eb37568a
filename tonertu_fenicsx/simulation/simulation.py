"""The Python face of the solver, which the command line also uses."""

import os
from collections.abc import Callable, Iterable, Mapping, MutableMapping
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from petsc4py import PETSc

from ..discretisation.boundaries import BoundarySettings
from ..discretisation.start import Start
from ..discretisation.system import System
from ..inputs.settings import OutputSettings, SolverSettings, StartSettings, TimeSettings, UnitSettings
from ..inputs.values import Scalar, Vector
from ..physics.model import Model
from ..results.run import Run, as_dataset, latest_state
from ..runtime.environment import abort_on_uncaught_errors
from ..runtime.parallel import on_root
from ..runtime.voice import Voice
from ..solvers.options import Options
from ..support.errors import InputError
from ..support.units import Units
from ..support.wording import either
from ..surfaces.cost import check_mesh_fits
from ..surfaces.mesh.surface import Surface
from .loading import load_surface, transferred_fields
from .march import march
from .parameters import LiveParameters
from .provenance import Provenance
from .state import State

type Observer = Callable[["Simulation"], bool | None]

_TIME, _OUTPUT, _SOLVER, _START = TimeSettings(), OutputSettings(), SolverSettings(), StartSettings()


class Simulation:
    """A model on a surface, with a state that `run` moves on. Under MPI, make every call on all ranks.

    Args:
        surface: a `Surface`, whose order is the degree of the velocity, or a source for `load_surface`.
        model: the parameters and terms; the paper's by default.
        boundary: a condition for each named boundary, and for "default".
        tolerance, order, max_step: as in a case's [time] table.
        linear, positivity, vectorise, petsc: as in a case's [solver] table.
        units: the keys of a case's [units] table.
        comm: the ranks that share the work.
    """

    def __init__(
        self,
        surface: Any,
        model: Model | None = None,
        *,
        boundary: BoundarySettings | None = None,
        tolerance: float = _TIME.tolerance,
        order: int = _TIME.order,
        max_step: float | None = None,
        linear: str = _SOLVER.linear,
        positivity: bool = _SOLVER.positivity,
        vectorise: bool = _SOLVER.vectorise,
        petsc: Options | None = None,
        units: Mapping[str, str] | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        abort_on_uncaught_errors()
        timing = TimeSettings.checked({"tolerance": tolerance, "order": order, "max_step": max_step})
        solver = {
            "linear": linear,
            "positivity": positivity,
            "vectorise": vectorise,
            "petsc": dict(petsc or {}),
        }
        provenance = Provenance(boundary or {}, SolverSettings.checked(solver))
        labels = UnitSettings.checked(units or {}, "units.").labels
        self.comm = comm
        self.surface: Surface = surface if isinstance(surface, Surface) else load_surface(surface, comm=comm)
        on_root(comm, lambda: check_mesh_fits(len(self.surface.cells), self.surface.order))
        # In parallel, PETSc frees what earlier simulations left only when all ranks ask it to.
        PETSc.garbage_cleanup(comm)
        system = System(self.surface, model or Model(), provenance.boundary, provenance.solver, comm, labels)
        self._state = State(system, timing, provenance)
        self.start()

    def __repr__(self) -> str:
        mesh = f"{len(self.surface.cells):,} triangles of degree {self.surface.order}"
        return f"<Simulation of {self.model!r} on {mesh}, at t = {self.time:g} {self.units.time}>"

    def start(
        self,
        density: Scalar = "rho0",
        velocity: Vector = "random",
        *,
        seed: int = _START.seed,
        normalise: bool = False,
        correlation: float | None = None,
    ) -> None:
        """Set the state, and the time to zero. The arguments are the keys of a case's [initial] table."""
        options = {"seed": seed, "normalise": bool(normalise), "correlation": correlation}
        self._state.begin(Start(density, velocity, **StartSettings.checked(options, "initial.").as_dict()))

    def start_from(
        self, run: Run | str | os.PathLike[str], time: float | None = None, *, normalise: bool = False
    ) -> None:
        """Start at time zero from the last frame of a run, or that nearest `time`, on any mesh."""
        folder = run.folder if isinstance(run, Run) else Path(run).absolute()
        self.start(
            *on_root(self.comm, lambda: transferred_fields(Run(folder), time, self.surface)),
            normalise=normalise,
        )
        self._state.provenance.initial = {"run": str(folder), "normalise": normalise} | (
            {} if time is None else {"time": float(time)}
        )

    def resume(self, folder: str | os.PathLike[str]) -> None:
        """Take up the latest state of a run on this surface. `run` with that output then continues it."""

        def read() -> tuple[Any, ...]:
            stored = Run(folder)
            latest, points = latest_state(stored), stored.surface.points
            if (
                points.shape != self.surface.points.shape
                or np.abs(points - self.surface.points).max() > 1e-4 * self.surface.element_size
            ):
                raise InputError(
                    f"The run in '{folder}' is on another mesh. Use its `surface`, or `start_from`."
                )
            return latest, latest.fields(stored.surface), stored.case

        latest, fields, case = on_root(self.comm, read)
        self._state.resume(fields, latest.time, latest.mass_gained, Path(folder).resolve())
        self._state.provenance.geometry, self._state.provenance.initial = case["geometry"], case["initial"]

    def run(
        self,
        end: float,
        output: str | os.PathLike[str] | None = None,
        *,
        every: float | None = None,
        diagnostics_every: float | None = None,
        checkpoint_every: float = _OUTPUT.checkpoint_every,
        steady: float | None = None,
        wall_limit: float | None = None,
        observers: Iterable[Observer] = (),
        overwrite: bool = False,
        quiet: bool = False,
    ) -> Run | None:
        """Step on to the time `end`. With an `output` folder, store the run there and return it.

        Each observer is called with this simulation at every diagnostics row, and stops the run by
        returning True. `overwrite` replaces the files of another run in that folder. The other arguments
        are those of a case's [time] and [output] tables.
        """
        state = self._state
        stops = {"end": end, "steady": steady, "wall_limit": wall_limit}
        timing = TimeSettings.checked(state.timing.as_dict() | stops)
        intervals = {
            "every": every,
            "diagnostics_every": diagnostics_every,
            "checkpoint_every": checkpoint_every,
        }
        recording = OutputSettings.checked(intervals)
        if timing.end < self.time:
            raise InputError(
                f"time.end = {end:g} is before the run's present time, {self.time:g} "
                f"{state.system.units.time}. Raise it{either('', ', or call start() to begin again')}."
            )
        folder = None if output is None else Path(output)
        if folder is not None and not state.continues(folder):
            on_root(self.comm, lambda: state.check_folder(folder, (), overwrite))
        state.take_up_edits()
        watchers = [partial(observer, self) for observer in observers]
        march(state, timing, recording, folder, watchers, Voice(self.comm.rank, quiet), overwrite)
        return None if folder is None else Run(folder)

    @property
    def time(self) -> float:
        """Of the present state."""
        return self._state.time

    @time.setter
    def time(self, time: float) -> None:
        self._state.show(time)

    @property
    def unknowns(self) -> PETSc.Vec:
        """The present state, as the PETSc vector that the solvers work on."""
        return self._state.unknowns

    @unknowns.setter
    def unknowns(self, unknowns: PETSc.Vec) -> None:
        self._state.unknowns = unknowns

    @property
    def model(self) -> Model:
        """The model that holds now, with any changes to `parameters`. Another may be put in its place."""
        return self._state.system.model

    @model.setter
    def model(self, model: Model) -> None:
        self._state.change_model(model)

    @property
    def parameters(self) -> MutableMapping[str, Any]:
        """Each parameter's DOLFINx object. Set one, or its values, and all that derives from it follows."""
        return LiveParameters(self._state)

    @property
    def units(self) -> Units:
        """The names of the units of `length` and `time`."""
        return self._state.system.units

    @property
    def mesh(self) -> mesh.Mesh:
        return self._state.system.space.mesh

    @property
    def density(self) -> fem.Function:
        """The density as a DOLFINx function, which follows the run. Change the state with `start`."""
        return self._state.function(0)

    @property
    def velocity(self) -> fem.Function:
        """The velocity as a DOLFINx function, which follows the run."""
        return self._state.function(1)

    @property
    def ts(self) -> PETSc.TS:
        """The time stepper, and through it the SNES and the KSP."""
        return self._state.stepper.ts

    @property
    def statistics(self) -> dict[str, Any]:
        """Counts of steps, iterations and assemblies so far, and the lowest density at any step."""
        return self._state.stepper.statistics

    def fields(self) -> tuple[np.ndarray, np.ndarray]:
        """The density (n,) and velocity (n, 3) at `surface.points`, gathered on every rank."""
        density, velocity = map(self._state.system.space.gather, self._state.local_fields())
        return density, velocity

    def frame(self) -> Any:
        """The present state as a PyVista dataset with point data "density" and "velocity"."""
        return as_dataset(self.surface, self.fields(), self.time, self.units)


def state_of(simulation: Simulation) -> State:
    """The state behind a simulation, for the packages that work on it. It is not public API."""
    state = simulation._state  # noqa: SLF001
    state.take_up_edits()
    return state
