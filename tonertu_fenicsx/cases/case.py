"""A checked case, and the simulation that it describes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..inputs.settings import CASE_FORMAT, FROM_PYTHON
from ..results.folder import check_free
from ..results.run import CASE, RECORD, SURFACE, Run
from ..runtime.environment import start_mpi
from ..runtime.parallel import on_root, world
from ..simulation.loading import shared_surface
from ..support.errors import InputError
from ..support.wording import option
from ..surfaces import Surface
from . import building
from .files import builtin_cases, read_tables, set_key
from .schema import CaseSettings, check_tables

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ..simulation.simulation import Simulation


class Case:
    """Everything that defines a run, checked. `load_case` makes one from a file.

    Args:
        tables: a dictionary with the layout and the units of a case file.
        terms: a Python file whose functions are added to the model as terms. It is run as a program.

    Attributes:
        tables: a copy of those that were given.
    """

    def __init__(self, tables: Mapping[str, Any], terms: str | os.PathLike[str] | None = None) -> None:
        self.tables, self.terms = deepcopy(dict(tables)), None if terms is None else Path(terms).absolute()
        if isinstance(model := self.tables.get("model"), dict) and model.pop("terms", None) and not terms:
            raise InputError(
                "This case has custom terms, which are never run unasked. Name their file with "
                f"{option('terms')}, or set up the same Simulation in your script and call its resume or "
                "start_from method."
            )
        check_tables(self.tables)

    def __repr__(self) -> str:
        return f"Case({self.tables!r})"

    def changed(self, changes: Mapping[str, Any]) -> Case:
        """Make a variant of this case, which itself stays as it is.

        Args:
            changes: values for dotted keys, in the case's units, as in `{"model.sigma": 5}`.

        Returns:
            The new case.
        """
        return load_case(self, changes)

    def simulation(self, comm: Comm | None = None) -> Simulation:
        """Set the case up without running it.

        Args:
            comm: the MPI ranks that share the work; all by default.

        Returns:
            The simulation, at its start.
        """
        start_mpi()
        comm = comm or world()
        settings = settings_of(self)
        on_root(comm, lambda: building.check_quickly(settings))
        simulation = building.simulation_on(shared_surface(comm, self.surface), settings, comm)
        building.start(simulation, settings)
        return simulation

    def run(
        self,
        output: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        quiet: bool = False,
        comm: Comm | None = None,
    ) -> Run:
        """Simulate the case to its `time.end`.

        Args:
            output: the folder for the results.
            overwrite: replace the files of an earlier run in that folder.
            quiet: print nothing but warnings.
            comm: the MPI ranks that share the work; all by default.

        Returns:
            The stored run.
        """
        start_mpi()
        on_root(comm or world(), lambda: check_free(Path(output), overwrite=overwrite))
        return building.advance(self.simulation(comm), settings_of(self), output, quiet, overwrite=overwrite)

    def surface(self) -> Surface:
        """Make the case's surface, in this process alone.

        Returns:
            The surface, after any scaling and remeshing.
        """
        return building.surface_of(settings_of(self))


def settings_of(case: Case) -> CaseSettings:
    return check_tables(case.tables)._replace(terms=case.terms)


def stored_tables(case: Case) -> dict[str, Any]:
    """The tables for a file. They name any custom terms, so that it is not run without them by mistake."""
    terms = {"model": case.tables.get("model", {}) | {"terms": [case.terms.name]}} if case.terms else {}
    return {"format": CASE_FORMAT} | case.tables | terms


def load_case(
    source: str | os.PathLike[str] | Case,
    changes: Mapping[str, Any] | None = None,
    *,
    terms: str | os.PathLike[str] | None = None,
) -> Case:
    """Read a case, and check it.

    Args:
        source: a TOML file, a built-in name, a surface file or a `Case`. A run's folder stands for that
            run's case, on the same mesh, started from its last frame.
        changes: values for dotted keys, in the case's units, as in `{"model.sigma": 5}`.
        terms: a Python file whose functions are added to the model as terms. It is run as a program.

    Returns:
        The case. Nothing is meshed or solved yet.
    """
    if isinstance(source, Case):
        tables, terms = deepcopy(source.tables), terms or source.terms
    elif os.path.isfile(Path(source, RECORD)) and str(source) not in builtin_cases():
        stored = Run(source)
        tables = stored_case(stored, terms).tables | {"initial": {"run": str(stored.folder)}}
        for key in {f"fields.{name}.initial" for name in stored.layout.further} & {*(changes or {})}:
            raise InputError(
                f"{key} cannot apply, since the run in '{source}' gives that start. Use its case.toml."
            )
        if not any(key.startswith("geometry.") for key in changes or {}):
            tables["geometry"] = {"file": str(stored.folder / SURFACE)}
    else:
        tables = read_tables(source)
    for key, value in (changes or {}).items():
        set_key(tables, key, value.tolist() if hasattr(value, "tolist") else value)
    return Case(tables, terms)


def stored_case(run: Run, terms: str | os.PathLike[str] | None) -> Case:
    """The case of a stored run, unless part of its physics exists only in a script."""
    tables = read_tables(run.folder / CASE)
    values = [value for key, value in tables.get("model", {}).items() if key != "terms"]
    for table in tables.get("fields", {}).values() if isinstance(tables.get("fields"), dict) else ():
        # The frames take the place of a start.
        if isinstance(table, dict) and table.get("initial") == FROM_PYTHON:
            del table["initial"]
    if FROM_PYTHON in str([values, *map(tables.get, ("parameters", "boundary", "fields"))]):
        raise InputError(
            f"The run in '{run.folder}' uses terms, functions or arrays from a script. Set up the same "
            "Simulation there, and call its resume or start_from method."
        )
    return Case(tables, terms)
