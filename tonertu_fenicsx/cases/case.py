"""A checked case, and the simulation that it describes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..inputs.settings import FROM_PYTHON
from ..results.folder import check_free
from ..results.run import CASE, RECORD, SURFACE, Run
from ..results.surface_file import read_surface
from ..runtime.environment import start_mpi
from ..runtime.parallel import on_root, world
from ..simulation.schedule import Schedule
from ..support.errors import InputError, suggest
from ..surfaces import Surface, builtin_geometries, load_surface, with_order
from .files import builtin_cases, read_tables, set_key
from .schema import check_tables

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ..physics.model import Model
    from ..simulation.simulation import Simulation


class Case:
    """Everything that defines a run. `tables` has the layout of a case file."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.tables = deepcopy(dict(tables))
        self._settings = check_tables(self.tables)
        Schedule.plan(self._settings["time"].end, self._settings["output"])

    def __repr__(self) -> str:
        return f"Case({self.tables!r})"

    def changed(self, changes: Mapping[str, Any]) -> Case:
        """A copy with dotted keys changed, as in `{"model.sigma": 5}`."""
        return load_case(self, changes)

    def simulation(self, comm: Comm | None = None) -> Simulation:
        """The simulation at its start."""
        start_mpi()
        comm = comm or world()
        initial = self._settings["initial"]
        on_root(comm, self._check_quickly)
        simulation = self._simulation_on(on_root(comm, self.surface), comm)
        if initial.run is None:
            simulation.start(
                initial.density, initial.velocity, seed=initial.seed, normalise=initial.normalise
            )
        else:
            simulation.start_from(initial.run, initial.time, normalise=initial.normalise)
        return simulation

    def run(self, output: str | os.PathLike[str], *, quiet: bool = False, comm: Comm | None = None) -> Run:
        """Simulate the case into a new folder."""
        start_mpi()
        on_root(comm or world(), lambda: check_free(Path(output)))
        return self._advance(self.simulation(comm), output, quiet)

    def surface(self) -> Surface:
        """The case's surface, made in this process alone."""
        geometry, degree = self._settings["geometry"], self._settings["solver"].degree
        options = geometry.model_dump(exclude={"name", "file"})
        if geometry.name is not None:
            if geometry.name not in builtin_geometries():
                hint = (
                    "Give a path as geometry.file."
                    if "." in geometry.name
                    else suggest(geometry.name, builtin_geometries())
                )
                raise InputError(f"There is no built-in geometry '{geometry.name}'. {hint}")
            return load_surface(geometry.name, order=degree, **options)
        path = Path(geometry.file)
        if path.suffix != ".npz":
            return load_surface(path, order=degree, **options)
        if geometry.model_dump(exclude_defaults=True).keys() == {"file"}:
            return with_order(read_surface(path), degree)
        return load_surface(read_surface(path), order=degree, **options)

    def _model(self) -> Model:
        from ..physics.model import Model

        table = self._settings["model"]
        return Model(**{name: getattr(table, name) for name in table.model_fields_set})

    def _check_quickly(self) -> None:
        """Find what mistakes can be found before a mesh is made, which may take long."""
        from ..discretisation.boundaries import as_condition

        for name, setting in self._settings["boundary"].items():
            as_condition(name, setting)
        if self._settings["initial"].run is not None:
            Run(self._settings["initial"].run)

    def _simulation_on(self, surface: Surface, comm: Comm) -> Simulation:
        from ..simulation.simulation import Simulation

        settings = self._settings
        simulation = Simulation(
            surface,
            self._model(),
            boundary=settings["boundary"],
            **settings["time"].model_dump(include={"tolerance", "order", "max_step"}),
            **settings["solver"].model_dump(exclude={"degree"}),
            comm=comm,
        )
        geometry = settings["geometry"]
        defaults = builtin_geometries().get(geometry.name, {}) if geometry.scale == 1 else {}
        simulation._case["geometry"] = defaults | geometry.model_dump(exclude_none=True)
        return simulation

    def _advance(self, simulation: Simulation, output: str | os.PathLike[str], quiet: bool) -> Run:
        stops = self._settings["time"].model_dump(include={"end", "steady", "wall_limit"})
        simulation.run(output=output, quiet=quiet, **stops, **self._settings["output"].model_dump())
        return Run(output)


def load_case(source: str | os.PathLike[str] | Case, changes: Mapping[str, Any] | None = None) -> Case:
    """A case from a TOML file, a built-in name or a surface file, with dotted keys changed.

    A run's folder stands for that run's case, on the same mesh, started from its last frame.
    """
    if isinstance(source, Case):
        tables = deepcopy(source.tables)
    elif os.path.isfile(Path(source, RECORD)) and str(source) not in builtin_cases():
        stored = Run(source)
        tables = stored_case(stored).tables | {"initial": {"run": str(stored.folder)}}
        if not any(key.startswith("geometry.") for key in changes or {}):
            tables["geometry"] = {"file": str(stored.folder / SURFACE)}
    else:
        tables = read_tables(source)
    for key, value in (changes or {}).items():
        set_key(tables, key, value.tolist() if hasattr(value, "tolist") else value)
    return Case(tables)


def stored_case(run: Run) -> Case:
    """The case of a stored run, unless part of its physics exists only in a script."""
    tables = read_tables(run.folder / CASE)
    if "terms" in tables.get("model", {}) or FROM_PYTHON in str(
        [tables.get("model"), tables.get("boundary")]
    ):
        raise InputError(
            f"The run in '{run.folder}' uses terms, functions or arrays from a script. Set up the same "
            "Simulation there, and call its resume or start_from method."
        )
    return Case(tables)
