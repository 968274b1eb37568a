"""This rank's unknowns in blocks of two, and the pattern of the matrices that its cells add to."""

import ctypes
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..runtime.native import Record, address, library_of


class Pattern(NamedTuple):
    """Compressed rows, in halves: first each row's part left of the diagonal, and then the rest of each.

    In a shared row, the first half ends at the first shared column. `offsets` says how far into its half row
    each pair of each cell's blocks is, or 255 if that is further.
    """

    starts: np.ndarray
    columns: np.ndarray
    offsets: np.ndarray


class Blocks:
    """A block is a node's velocity, or the values of two scalars at one place, padded to two unknowns.

    Those that other ranks' cells use too come last, so that the others can be eliminated without them.

    Args:
        leaders: the first unknown of each of each cell's blocks, or -1 where it has none.
        widths: the number of unknowns in each of them.
        owned: how many unknowns this rank owns.

    Attributes:
        unknowns: (count, 2) of each block, with -1 as padding.
        interior: how many are this rank's alone.
        shared: the first unknowns of all ranks' shared blocks, in ascending order.
        of_cells: each cell's blocks; `count` stands for a missing one.
        places: (count + 1, 2) where each unknown is in this rank's part of a vector or, if negative, the
            complement of its place among the ghosts: one for padding, then the values that other ranks own.
        layout: what C code needs to know of them.
    """

    def __init__(self, leaders: np.ndarray, widths: np.ndarray, owned: int, comm: MPI.Comm) -> None:
        # Zeros that nothing writes to take up no memory.
        self.comm, self._template = (
            comm,
            PETSc.Vec().createWithArray(np.zeros(owned), (owned, None), comm=comm),
        )
        self.ranges, self._owned = self._template.getOwnershipRanges(), owned
        # The last place stands for -1.
        width_of = np.zeros(self.ranges[-1] + 1, np.int8)
        width_of[leaders] = widths
        firsts = np.flatnonzero(width_of)
        self.shared = np.unique(np.concatenate(comm.allgather(firsts[~self.owns(firsts)])))
        is_shared = np.isin(firsts, self.shared)
        firsts = np.append(firsts[~is_shared], firsts[is_shared])
        self.count, self.interior = len(firsts), int((~is_shared).sum())
        self.unknowns = np.column_stack([firsts, np.where(width_of[firsts] == 2, firsts + 1, -1)])
        self.unknowns = self.unknowns.astype(PETSc.IntType)
        number_of = np.full(len(width_of), self.count, np.int32)
        number_of[firsts] = np.arange(self.count)
        self.of_cells = np.ascontiguousarray(number_of[leaders])

        padded = np.pad(self.unknowns, ((0, 1), (0, 0)), constant_values=-1)
        is_ghost = (padded >= 0) & ~self.owns(padded)
        self.places = np.where(padded < 0, ~0, padded - self.ranges[comm.rank]).astype(np.int32, "C")
        self.places[is_ghost] = ~np.arange(1, is_ghost.sum() + 1)
        self._ghosts = np.zeros(1 + is_ghost.sum())
        self._exchange = (
            Exchange(self._template, padded[is_ghost], self._ghosts[1:]) if comm.size > 1 else None
        )
        self._library = library_of(Path(__file__).with_suffix(".c"), comm)
        self.layout = Record(
            self.count, self.interior, *leaders.shape, self.of_cells, self.places, self._ghosts
        )

    def to_read(self, vector: PETSc.Vec, ghosts: bool = True) -> ctypes.c_void_p:
        """The address of a vector's own part. The ghosts get their owners' values, or else zero."""
        self._ghosts.fill(0)
        if ghosts and self._exchange:
            self._exchange.fetch(vector)
        return self.address_of(vector.array_r)

    def to_fill(self, vector: PETSc.Vec) -> ctypes.c_void_p:
        """The same for a vector that is to be summed from zero. `add_ghosts` completes the sum."""
        self._ghosts.fill(0)
        vector.zeroEntries()
        return self.address_of(vector.array)

    def address_of(self, owned: np.ndarray) -> ctypes.c_void_p:
        """Of a vector's own part, whose length C code takes on trust."""
        if len(owned) != self._owned:
            raise ValueError(f"This rank has {self._owned} unknowns, not {len(owned)}.")
        return address(owned)

    def add_ghosts(self, vector: PETSc.Vec) -> None:
        if self._exchange:
            self._exchange.add_to(vector)

    def values(self, vector: PETSc.Vec) -> np.ndarray:
        """A vector's entries at the `places`."""
        self.to_read(vector)
        return np.append(vector.array_r, self._ghosts[::-1])[self.places]

    def summed(self, values: np.ndarray) -> PETSc.Vec:
        """The sum over the ranks of values at the `places`."""
        vector = self.create_vector()
        local = np.zeros(vector.local_size + len(self._ghosts))
        local[self.places] = values
        vector.array[:], self._ghosts[::-1] = np.split(local, [vector.local_size])
        self.add_ghosts(vector)
        return vector

    def owns(self, unknowns: np.ndarray) -> np.ndarray:
        return (unknowns >= self.ranges[self.comm.rank]) & (unknowns < self.ranges[self.comm.rank + 1])

    def create_vector(self) -> PETSc.Vec:
        vector = self._template.duplicate()
        vector.zeroEntries()
        return vector

    @cached_property
    def pattern(self) -> Pattern:
        """In which any two blocks of one cell are coupled."""
        layout, cells = self.layout.address, self.of_cells
        first_places, places = np.zeros(self.count + 3, np.int32), np.empty(cells.size, np.int32)
        self._library.list_places(layout, address(first_places), address(places))

        def append(ends: np.ndarray, columns: np.ndarray, offsets: np.ndarray) -> None:
            arrays = first_places, places, np.full(self.count, -1, np.int32), starts, ends, columns, offsets
            self._library.append_columns(layout, *map(address, arrays))

        starts = np.zeros(2 * self.count + 1, np.int32)
        append(starts[1:], np.empty(0), np.empty(0))
        np.cumsum(starts, out=starts)
        columns, offsets = np.empty(starts[-1], np.int32), np.zeros((*cells.shape, cells.shape[1]), np.uint8)
        append(starts.copy(), columns, offsets)
        return Pattern(starts, columns, offsets)

    def slots_of(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The places in the pattern of the blocks with these rows and columns."""
        wanted = rows.astype(np.int32), columns.astype(np.int32), np.empty(len(rows), np.int32)
        known = self.layout.address, *map(address, self.pattern[:2])
        self._library.find_slots(*known, ctypes.c_int64(len(rows)), *map(address, wanted))
        return wanted[-1]


class Exchange:
    """Carries a distributed vector's entries at `unknowns` to and from the same places of `local`."""

    def __init__(self, like: PETSc.Vec, unknowns: np.ndarray, local: np.ndarray) -> None:
        places = np.flatnonzero(unknowns >= 0).astype(PETSc.IntType)
        self._view = PETSc.Vec().createWithArray(local.reshape(-1), comm=PETSc.COMM_SELF)
        there, here = (
            PETSc.IS().createGeneral(at, PETSc.COMM_SELF) for at in (unknowns.flat[places], places)
        )
        self._scatter = PETSc.Scatter().create(like, there, self._view, here)

    def fetch(self, vector: PETSc.Vec) -> None:
        self._scatter.scatter(vector, self._view)

    def add_to(self, vector: PETSc.Vec) -> None:
        self._scatter.scatter(self._view, vector, True, True)
