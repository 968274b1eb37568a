"""Doing work on one rank so that its result, or its failure, reaches all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    import numpy as np


def world() -> Comm:
    from mpi4py import MPI

    return MPI.COMM_WORLD


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank if the block, which must not communicate, raises on any."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = next((error for error in comm.allgather(failure) if error is not None), None)
    if first is not None:
        raise failure or first


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Call `work` on rank 0 alone and give its result to every rank."""
    if comm.size == 1:
        return work()
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def summed(comm: Comm, values: np.ndarray) -> np.ndarray:
    """The sum over the ranks. For small arrays in a loop, `allreduce` spends most of its time pickling."""
    total = values.astype(float)
    if comm.size > 1:
        comm.Allreduce(total.copy(), total)
    return total
