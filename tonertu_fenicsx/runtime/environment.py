"""Checks of the process and the installation, made before any work."""

from __future__ import annotations

import os
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import TracebackType

from ..support.errors import InputError
from .parallel import world

# How launchers tell a process the size of its job, and its place in it.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched() -> tuple[int, int]:
    """The size and rank that the launcher announced, without starting MPI; (1, 0) without one."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


def start_mpi() -> None:
    """Load MPI, as must be done before DOLFINx or PETSc, and refuse a launch by another MPI's mpirun."""
    if find_spec("dolfinx") is None:
        raise InputError(
            "DOLFINx 0.11 is not installed. On this platform, get it from conda-forge: see docs/install.md."
        )
    copies = launched()[0]
    # mpi4py warns of the same thing, at greater length and without the fix.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ranks = world().size
    if ranks == 1 and copies > 1:
        own = Path(sys.executable).with_name("mpirun")
        launcher = f"'{own}'" if own.exists() else "the mpirun of the MPI that DOLFINx was built with"
        raise InputError(f"A launcher of another MPI started {copies} separate copies. Use {launcher}.")


@cache
def abort_on_uncaught_errors() -> None:
    """Make an exception that ends one rank end them all, rather than leave the others waiting."""
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        report(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        world().Abort(getattr(error, "exit_status", 1))

    if world().size > 1:
        sys.excepthook = report_and_abort
