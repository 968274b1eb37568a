"""The Python face of the solver, which the command line also uses."""

import os
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from petsc4py import PETSc

from ..discretisation.boundaries import BoundarySettings
from ..discretisation.start import starting_unknowns
from ..discretisation.system import System
from ..inputs.settings import OutputSettings, SolverSettings, TimeSettings
from ..inputs.values import Scalar, Vector
from ..physics.model import Model
from ..recording.recorder import latest_state
from ..results.folder import check_free
from ..results.run import Run, as_dataset
from ..runtime.environment import abort_on_uncaught_errors
from ..runtime.parallel import on_root
from ..solvers.options import Options
from ..solvers.stepper import Stepper
from ..support.errors import InputError
from ..surfaces.cost import check_mesh_fits
from ..surfaces.mesh.surface import Surface
from .description import describe_case, describe_start
from .loading import load_surface, transferred_fields
from .march import march

type Observer = Callable[["Simulation"], bool | None]


class Simulation:
    """A model on a surface, with a state that `run` moves on. Under MPI, make every call on all ranks.

    Args:
        surface: a `Surface`, whose order is the degree of the velocity, or a source for `load_surface`.
        model: the parameters and terms; the paper's by default.
        boundary: a condition for each named boundary, and for "default".
        tolerance, order, max_step: as in a case's [time] table.
        linear, positivity, vectorise, petsc: as in a case's [solver] table.
        comm: the ranks that share the work.

    Attributes:
        time: of the present state.
        unknowns: the present state, as the PETSc vector that the solvers work on.
    """

    def __init__(
        self,
        surface: Any,
        model: Model | None = None,
        *,
        boundary: BoundarySettings | None = None,
        tolerance: float = 1e-5,
        order: int = 5,
        max_step: float | None = None,
        linear: str = "auto",
        positivity: bool = True,
        vectorise: bool = True,
        petsc: Options | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        abort_on_uncaught_errors()
        self._timing = TimeSettings.checked({"tolerance": tolerance, "order": order, "max_step": max_step})
        solver = {
            "linear": linear,
            "positivity": positivity,
            "vectorise": vectorise,
            "petsc": dict(petsc or {}),
        }
        self._solver = SolverSettings.checked(solver)
        self.comm, self.model = comm, model or Model()
        self.surface: Surface = surface if isinstance(surface, Surface) else load_surface(surface, comm=comm)
        on_root(comm, lambda: check_mesh_fits(len(self.surface.cells), self.surface.order))
        # In parallel, PETSc frees what earlier simulations left only when all ranks ask it to.
        PETSc.garbage_cleanup(comm)
        self._system = System(
            self.surface, self.model, boundary or {}, comm, positivity=positivity, vectorise=vectorise
        )
        self._case = describe_case(self.model, boundary or {}, {**solver, "degree": self.surface.order})
        self._handed_out: dict[int, fem.Function] = {}
        self._folder: Path | None = None
        self.start()

    def start(
        self, density: Scalar = "rho0", velocity: Vector = "random", *, seed: int = 1, normalise: bool = False
    ) -> None:
        """Set the state, and the time to zero. `normalise` scales the density to a mean of rho0."""
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"initial.seed should be a whole number, zero or more, not {seed!r}.")
        self.unknowns = starting_unknowns(self._system, density, velocity, seed, normalise)
        self._case["initial"] = describe_start(density, velocity, int(seed), normalise)
        self._mass_gained, self._folder = 0.0, None
        self._show(0.0)

    def start_from(
        self, run: Run | str | os.PathLike[str], time: float | None = None, *, normalise: bool = False
    ) -> None:
        """Start at time zero from the last frame of a run, or that nearest `time`, on any mesh."""
        folder = run.folder if isinstance(run, Run) else Path(run).absolute()
        self.start(
            *on_root(self.comm, lambda: transferred_fields(Run(folder), time, self.surface)),
            normalise=normalise,
        )
        self._case["initial"] = {"run": str(folder), "normalise": normalise} | (
            {} if time is None else {"time": float(time)}
        )

    def resume(self, folder: str | os.PathLike[str]) -> None:
        """Take up the latest state of a run on this surface. `run` with that output then continues it."""

        def read() -> tuple[Any, ...]:
            stored = Run(folder)
            latest, points = latest_state(stored), stored.surface.points
            if points.shape != self.surface.points.shape or not np.allclose(points, self.surface.points):
                raise InputError(
                    f"The run in '{folder}' is on another mesh. Use its `surface`, or `start_from`."
                )
            return latest, latest.fields(stored.surface), stored.case

        latest, fields, case = on_root(self.comm, read)
        self._system.space.write(self._system.state, *fields)
        self.unknowns = self._system.constraints.fit(self._system.state)
        self._case |= {table: case[table] for table in ("geometry", "initial")}
        self._mass_gained, self._folder = latest.mass_gained, Path(folder).resolve()
        self._show(latest.time)

    def run(
        self,
        end: float,
        output: str | os.PathLike[str] | None = None,
        *,
        every: float | None = None,
        diagnostics_every: float | None = None,
        checkpoint_every: float = 300.0,
        steady: float | None = None,
        wall_limit: float | None = None,
        observers: Iterable[Observer] = (),
        quiet: bool = False,
    ) -> Run | None:
        """Step on to the time `end`. With an `output` folder, store the run there and return it.

        Each observer is called with this simulation at every diagnostics row, and stops the run by
        returning True. The other arguments are those of a case's [time] and [output] tables.
        """
        stops = {"end": end, "steady": steady, "wall_limit": wall_limit}
        timing = TimeSettings.checked(self._timing.model_dump() | stops)
        intervals = {
            "every": every,
            "diagnostics_every": diagnostics_every,
            "checkpoint_every": checkpoint_every,
        }
        recording = OutputSettings.checked(intervals)
        if timing.end < self.time:
            raise InputError(
                f"time.end = {end:g} is before the run's present time, {self.time:g} s. Raise it."
            )
        folder = None if output is None else Path(output)
        if folder is not None and folder.resolve() != self._folder:
            on_root(self.comm, lambda: check_free(folder))
        march(self, timing, recording, folder, list(observers), quiet)
        return None if folder is None else Run(folder)

    @property
    def mesh(self) -> mesh.Mesh:
        return self._system.space.mesh

    @property
    def density(self) -> fem.Function:
        """The density as a DOLFINx function, which follows the run. Change the state with `start`."""
        return self._function(0)

    @property
    def velocity(self) -> fem.Function:
        """The velocity as a DOLFINx function, which follows the run."""
        return self._function(1)

    @property
    def parameters(self) -> dict[str, fem.Constant | fem.Function]:
        """The DOLFINx objects that the forms read. Their values may be changed between calls of `run`."""
        return self._system.forms.parameters

    @property
    def ts(self) -> PETSc.TS:
        """The time stepper, and through it the SNES and the KSP."""
        return self._stepper.ts

    @property
    def statistics(self) -> dict[str, Any]:
        """Counts of steps, iterations and assemblies so far, and the lowest density at any step."""
        return self._stepper.statistics

    def fields(self) -> tuple[np.ndarray, np.ndarray]:
        """The density (n,) and velocity (n, 3) at `surface.points`, gathered on every rank."""
        space = self._system.space
        density, velocity = map(space.gather, self._local_fields())
        return density, velocity

    def frame(self) -> Any:
        """The present state as a PyVista dataset with point data "density" and "velocity"."""
        return as_dataset(self.surface, self.fields(), self.time)

    @cached_property
    def _stepper(self) -> Stepper:
        timing, solver = self._timing, self._solver
        return Stepper(
            self._system,
            tolerance=timing.tolerance,
            order=timing.order,
            max_step=timing.max_step,
            linear_solver=solver.linear,
            options=solver.petsc,
        )

    def _local_fields(self) -> tuple[np.ndarray, np.ndarray]:
        self._system.load(self.time, self.unknowns)
        return self._system.space.read(self._system.state)

    def _show(self, time: float) -> None:
        """Declare `unknowns` to be the state at a time, and bring every view of it up to date."""
        self.time = time
        self._system.load(time, self.unknowns)
        for index, function in self._handed_out.items():
            function.interpolate(self._system.forms.state.sub(index))

    def _function(self, index: int) -> fem.Function:
        if index not in self._handed_out:
            self._system.load(self.time, self.unknowns)
            self._handed_out[index] = self._system.forms.state.sub(index).collapse()
            self._handed_out[index].name = ("density", "velocity")[index]
        return self._handed_out[index]
