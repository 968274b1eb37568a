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
from ..runtime.environment import start_mpi
from ..runtime.parallel import on_root, world
from ..support.errors import InputError
from ..surfaces import Surface
from . import building
from .files import builtin_cases, read_tables, set_key
from .schema import check_tables

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ..simulation.simulation import Simulation


class Case:
    """Everything that defines a run. `tables` has the layout of a case file."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.tables = deepcopy(dict(tables))
        check_tables(self.tables)

    def __repr__(self) -> str:
        return f"Case({self.tables!r})"

    def changed(self, changes: Mapping[str, Any]) -> Case:
        """A copy with dotted keys changed, as in `{"model.sigma": 5}`."""
        return load_case(self, changes)

    def simulation(self, comm: Comm | None = None) -> Simulation:
        """The simulation at its start."""
        start_mpi()
        comm = comm or world()
        settings = check_tables(self.tables)
        on_root(comm, lambda: building.check_quickly(settings))
        simulation = building.simulation_on(on_root(comm, self.surface), settings, comm)
        building.start(simulation, settings)
        return simulation

    def run(self, output: str | os.PathLike[str], *, quiet: bool = False, comm: Comm | None = None) -> Run:
        """Simulate the case into a new folder."""
        start_mpi()
        on_root(comm or world(), lambda: check_free(Path(output)))
        return building.advance(self.simulation(comm), check_tables(self.tables), output, quiet)

    def surface(self) -> Surface:
        """The case's surface, made in this process alone."""
        return building.surface_of(check_tables(self.tables))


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
