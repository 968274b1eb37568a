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
from ..discretisation.discretisation import Discretisation
from ..discretisation.evaluated_model import checked_parameters
from ..discretisation.start import Start
from ..discretisation.system import System
from ..inputs.layout import DENSITY, VELOCITY
from ..inputs.settings import OutputSettings, SolverSettings, StartSettings, TimeSettings, UnitSettings
from ..inputs.values import Scalar, Vector
from ..physics.model import Model
from ..results.run import Run, as_dataset, latest_state
from ..runtime.environment import abort_on_uncaught_errors
from ..runtime.parallel import on_root, together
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
        boundary: a `Boundary`, or its type, for each named boundary and for "default". Walls are no-slip
            unless given.
        tolerance: the RMS error allowed in a step, as a fraction of the typical density and speed.
        order: the highest that the BDF time stepping may choose, from 1 to 5.
        max_step: the longest step, in time units.
        linear: the linear solver: "auto", "ilu", "multigrid" or "direct".
        positivity: keep the density non-negative, and any further fields that should be.
        vectorise: False assembles with DOLFINx's own loops: the same numbers, several times slower.
        petsc: PETSc options, such as `{"ts_monitor": True}`.
        units: names for "length" and "time", as in `{"length": "µm"}`. They only label; nothing is converted.
        comm: the MPI ranks that share the work; all by default.

    Attributes:
        surface: the mesh that it is solved on.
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
        model = model or Model()
        if model.fields:
            with together(comm):
                checked_parameters(model, self.surface)
        on = Discretisation(self.surface, model.layout, provenance.boundary, provenance.solver, comm, labels)
        self._state = State(System.of(on, model), timing, provenance)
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
        """Set the state, and the time to zero. Until this is called, the start is that of the defaults.

        Further fields take the `initial` values that the model gives them.

        Args:
            density: per area: a number, a formula, a function of (x, y, z), or an array over the nodes.
            velocity: three such components (length/time), which are projected on the surface; the name of
                vector point data; or "random", for the preferred speed in a random direction at each node.
            seed: of the random start, which is the same on any number of ranks.
            normalise: scale the density so that its mean is rho0.
            correlation: makes the random start smooth over this distance, in length units, and the same on
                every mesh.
        """
        options = {"seed": seed, "normalise": bool(normalise), "correlation": correlation}
        self._state.begin(Start(density, velocity, **StartSettings.checked(options, "initial.").as_dict()))

    def start_from(
        self, run: Run | str | os.PathLike[str], time: float | None = None, *, normalise: bool = False
    ) -> None:
        """Start at time zero from a stored frame, on any mesh of the same shape.

        A further field that the frame lacks takes its `initial` value.

        Args:
            run: a run, or its folder.
            time: take the frame nearest to this, in time units; the last by default.
            normalise: scale the density so that its mean is rho0.
        """
        folder = run.folder if isinstance(run, Run) else Path(run).absolute()
        names = self._state.system.layout.columns
        fields = on_root(self.comm, lambda: transferred_fields(Run(folder), time, self.surface, names))
        self._state.begin(
            Start(fields.pop(DENSITY), fields.pop(VELOCITY), _START.seed, bool(normalise), None, fields)
        )
        self._state.provenance.initial = {"run": str(folder), "normalise": normalise} | (
            {} if time is None else {"time": float(time)}
        )

    def resume(self, folder: str | os.PathLike[str]) -> None:
        """Take up the latest state of a stored run. `run` with that output then continues it.

        Unlike the function `resume`, this works for runs with Python functions or arrays in their model.

        Args:
            folder: the run's. It must be on this same mesh.
        """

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
            if latest.layout.further != (further := self._state.system.layout.further):
                raise InputError(
                    f"The run in '{folder}' has the fields {list(latest.layout.further)}, and this model "
                    f"{list(further)}. Give it the same, or start a new run from that one."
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
        """Step on in time. Call it again to go further.

        Args:
            end: the simulated time to reach, in time units.
            output: a folder in which to store the run.
            every: the simulated time between frames; a hundredth of `end` by default.
            diagnostics_every: the same for rows of diagnostics; about a tenth of a crossing time by default.
            checkpoint_every: real seconds between checkpoints.
            steady: stop once the fields change by less than this fraction per crossing time. Try 1e-3.
            wall_limit: write a checkpoint and stop after so many real seconds.
            observers: functions that are given this simulation at every row of diagnostics. One stops the
                run by returning True.
            overwrite: replace the files of an earlier run in that folder.
            quiet: print nothing but warnings.

        Returns:
            The stored run, or None without an `output`.

        Raises:
            RunError: if the solver fails, or `wall_limit` is reached.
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
        """The simulated time of the present state, in time units."""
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
        """The surface as a DOLFINx mesh."""
        return self._state.system.space.mesh

    @property
    def density(self) -> fem.Function:
        """The density as a DOLFINx function, which follows the run. Change the state with `start`."""
        return self._state.function(DENSITY)

    @property
    def velocity(self) -> fem.Function:
        """The velocity as a DOLFINx function, which follows the run."""
        return self._state.function(VELOCITY)

    @property
    def ts(self) -> PETSc.TS:
        """The time stepper, and through it the SNES and the KSP."""
        return self._state.stepper.ts

    @property
    def statistics(self) -> dict[str, Any]:
        """Counts of steps, iterations and assemblies so far, and the lowest density at any step."""
        return self._state.stepper.statistics

    def fields(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the present state as arrays, whole on every rank.

        Returns:
            The density (n,), per area, and the velocity (n, 3), in length/time, at `surface.points`.
        """
        fields = self._state.fields()
        return fields[DENSITY], fields[VELOCITY]

    def frame(self) -> Any:
        """Give the present state for PyVista.

        Returns:
            A dataset with point data "density" (per area) and "velocity" (length/time), and further fields.
        """
        return as_dataset(self.surface, self._state.fields(), self.time, self.units)


def state_of(simulation: Simulation) -> State:
    """The state behind a simulation, for the packages that work on it. It is not public API."""
    state = simulation._state  # noqa: SLF001
    state.take_up_edits()
    return state
