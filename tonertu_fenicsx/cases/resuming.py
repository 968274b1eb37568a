"""Continuing a stored run from its own folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..results.continuation_file import read_continuation
from ..results.folder import extending, holds_frames
from ..results.run import CASE, Run
from ..runtime.environment import start_mpi
from ..runtime.parallel import on_root, world
from ..runtime.voice import Voice
from ..support.errors import InputError
from ..support.locks import FolderLock
from ..surfaces import Surface
from .building import advance, simulation_on, start
from .case import Case, settings_of, stored_case

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from ..bifurcation.branch import Branch


def resume(
    folder: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    *,
    terms: str | os.PathLike[str] | None = None,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Run:
    """Continue an interrupted run or continuation, or extend a finished run, on any number of ranks.

    Args:
        folder: the run's.
        changes: values for keys of [time], [output], [solver] and [units], in the run's units, as in
            `{"time.end": 2000}`.
        terms: the Python file of custom terms, if the run has any.
        quiet: print nothing but warnings.
        comm: the MPI ranks that share the work; all by default.

    Returns:
        The whole run, with its earlier frames.
    """
    resumed(folder, changes or {}, terms, quiet, comm)
    return Run(folder)


def resumed(
    folder: str | os.PathLike[str],
    changes: Mapping[str, Any],
    terms: str | os.PathLike[str] | None,
    quiet: bool,
    comm: Comm | None,
) -> Branch | None:
    """Do the work of `resume`, and give the branch if that is what went on."""
    start_mpi()
    comm = comm or world()
    for key in changes:
        if not key.startswith(("time.", "output.", "solver.", "units.")) or key == "solver.degree":
            raise InputError(
                f"'{key}' cannot change within a run. Start a new one with initial.run = '{folder}'."
            )

    def read() -> tuple[Case, Surface | None]:
        stored = Run(folder)
        with FolderLock(stored.folder):
            started = holds_frames(stored.folder)
            if not started and not (stored.folder / CASE).exists():
                raise InputError(f"The run in '{folder}' stopped before it began. Start it again.")
            return stored_case(stored, terms).changed(changes), stored.surface if started else None

    case, surface = on_root(comm, read)
    if surface is None:
        case.run(folder, quiet=quiet, comm=comm)
        return None
    index = on_root(comm, lambda: _continuation_in(Path(folder), changes))
    if index is not None and not index["points"]:
        Voice(comm.rank, quiet).say(f"The continuation in '{folder}' has ended, so there is nothing to do.")
        return None
    settings = settings_of(case)
    simulation = simulation_on(surface, settings, comm)
    if index is not None:
        from ..bifurcation.continuation import continuation

        # The masses along the branch may follow the start.
        start(simulation, settings)
        return continuation(simulation, output=folder, quiet=quiet, **index["request"])
    simulation.resume(folder)
    with extending(Path(folder)) if comm.rank == 0 else nullcontext():
        advance(simulation, settings, folder, quiet)
    return None


def _continuation_in(folder: Path, changes: Mapping[str, Any]) -> dict[str, Any] | None:
    """The index of its progress, unless its last state is to be run on in time."""
    segments = Run(folder).info["segments"]
    if "time.end" in changes or any("tolerance" in segment for segment in segments):
        return None
    stored = read_continuation(folder)
    return stored[0] if stored and (stored[0]["points"] or stored[0]["request"]["span"]) else None
