"""Block incomplete LU factorisation with no fill, ILU(0), in single precision: what most steps are solved
with.

A = L U - R, with L and U in the pattern of A (Saad, Iterative Methods for Sparse Linear Systems, 2003). A
sweep is x += (L U)^-1 (b - A x), with Anderson's acceleration of depth one (Walker and Ni, SIAM J. Numer.
Anal. 49, 2011).
"""

import ctypes
import math
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..discretisation.blocks import Blocks, Exchange
from ..discretisation.discretisation import Discretisation
from ..discretisation.matrices import BlockMatrix, Derivative, growing_matrix, set_values
from ..runtime.native import Record, address, library_of
from .options import ChosenOptions


class BlockJacobian:
    """Updates need only two digits, so single precision does, and halves the traffic with memory.

    Each rank eliminates its own unknowns, and those on the borders between ranks are solved for last, by
    PETSc. So no matrix is copied, and the number of sweeps grows only slowly with the ranks.
    To be `frugal` with memory, the factors are kept in half as many bits.
    """

    def __init__(self, on: Discretisation, frugal: bool = False) -> None:
        self._blocks = blocks = on.constraints.blocks
        flags = (f"-DSHORT_FACTORS={frugal:d}",)
        self._library = library_of(Path(__file__).with_suffix(".c"), on.comm, flags)
        self._matrix = BlockMatrix(blocks, np.float32)
        self._factors = np.zeros(self._matrix.values.shape, np.uint16 if frugal else np.float32)
        self._row = np.zeros((2 * np.diff(blocks.pattern.starts).max(initial=0) + 1, 2, 2), np.float32)
        self._kinds: list[np.ndarray] = [on.constraints.frames, on.constraints.field_of_blocks]
        self._masses: np.ndarray | None = None
        vectors = np.zeros((5, blocks.count + 1, 2), np.float32)
        arrays = *blocks.pattern[:2], self._matrix.values, self._factors, *vectors
        self._problem = Record(blocks.layout, blocks.count, blocks.interior, *arrays)
        self._sums = np.zeros(3)
        self._address, self._sums_address = self._problem.address, address(self._sums)
        self._border = _Border(blocks, vectors[2, :-1]) if len(blocks.shared) else None

    def forget(self) -> None:
        self._masses = None

    def assemble(self, derivative: Derivative, shift: float) -> None:
        """The mass matrix passes through the same room first, and at most one number is kept of a block."""
        if self._masses is None:
            # The limiter comes and goes, and a stale share of it could make the matrix indefinite.
            derivative(self._matrix, shift=1, stiffness=0, limited=False)
            masses = np.empty(len(self._matrix.values), np.float32)
            count = self._library.take_masses(self._address, *map(address, (*self._kinds, masses)))
            self._masses = masses[:count].copy()
        derivative(self._matrix, shift)

    def add_mass(self, _: Derivative, amount: float) -> None:
        assert self._masses is not None
        arrays = map(address, (*self._kinds, self._masses))
        self._library.add_masses(self._address, *arrays, ctypes.c_double(amount))

    def factorise(self) -> None:
        place_of = np.zeros(self._blocks.count, np.int32)
        self._library.factorise(self._address, address(place_of), address(self._row))
        if self._border is not None:
            self._border.factorise(self._factors)

    def sweep(self, right: PETSc.Vec | None) -> tuple[float, float]:
        """Start on a right-hand side, or go on with the last, and return the norm of the change twice.

        The second is what remains of it in the best blend with the sweep before, which is the one that is
        taken. That is Anderson's acceleration, and nearly as good as GMRES.
        """
        blocks, sums = self._blocks, self._sums
        if right is None:
            self._library.begin_next_sweep(self._address)
        else:
            self._library.begin_sweep(self._address, blocks.to_read(right, ghosts=False))
        if self._border is not None:
            self._border.solve()
        self._library.end_sweep(self._address, self._sums_address)
        if blocks.comm.size > 1:
            blocks.comm.Allreduce(MPI.IN_PLACE, sums)
        squares, overlap, difference = sums.tolist()
        back = overlap / difference if right is None and difference > 0 else 0.0
        self._library.advance(self._address, ctypes.c_double(back))
        return math.sqrt(squares), math.sqrt(abs(squares - back * overlap) if back else squares)

    def take_solution(self, solution: PETSc.Vec) -> None:
        self._library.take_solution(self._address, self._blocks.address_of(solution.array))

    def multiply(self, vector: PETSc.Vec, out: PETSc.Vec, transposed: bool = False) -> None:
        self._library.read_operand(self._address, self._blocks.to_read(vector))
        self._library.add_product(self._address, self._blocks.to_fill(out), transposed)
        self._blocks.add_ghosts(out)


class _Border:
    """The equations that remain for the shared unknowns. They lie along lines, so their factors are small."""

    def __init__(self, blocks: Blocks, change: np.ndarray) -> None:
        self._blocks, self._change = blocks, change[blocks.interior :]
        # Both places of a block get a number, and padding gets an equation of its own.
        unknowns = blocks.unknowns[blocks.interior :]
        self._numbers = np.full_like(blocks.unknowns, -1)
        self._numbers[blocks.interior :] = 2 * np.searchsorted(blocks.shared, unknowns[:, :1]) + np.arange(2)
        self._padding = self._numbers[blocks.interior :][unknowns < 0]
        self._matrix = growing_matrix(2 * int(blocks.owns(blocks.shared).sum()), 60, blocks.comm)
        self._right, self._solution = self._matrix.createVecs()
        self._local = np.zeros(self._change.shape)
        self._exchange = Exchange(self._right, self._numbers[blocks.interior :], self._local)
        self._solver = PETSc.PC().create(blocks.comm)
        self._solver.setOptionsPrefix("border_")

    def factorise(self, factors: np.ndarray) -> None:
        blocks, (starts, columns, _) = self._blocks, self._blocks.pattern
        rows, starts = self._numbers[blocks.interior :], starts[blocks.count + blocks.interior :]
        values = factors[starts[0] :]
        if values.dtype == np.uint16:
            values = (values.astype(np.uint32) << 16).view(np.float32)
        set_values(self._matrix, rows, self._numbers, starts - starts[0], columns[starts[0] :], values)
        self._solution.zeroEntries()
        self._solution.setValues(self._padding, np.ones(len(self._padding)))
        self._solution.assemble()
        self._matrix.setDiagonal(self._solution, PETSc.InsertMode.ADD_VALUES)
        self._solver.setOperators(self._matrix)
        with ChosenOptions({}).applied({"border_pc_type": "asm", "border_sub_pc_type": "ilu"}):
            self._solver.setFromOptions()
            self._solver.setUp()
            self._solver.setUpOnBlocks()

    def solve(self) -> None:
        """Replace the ranks' parts of the right-hand side by the solution."""
        self._local[:] = self._change
        self._right.zeroEntries()
        self._exchange.add_to(self._right)
        self._solver.apply(self._right, self._solution)
        self._exchange.fetch(self._solution)
        self._change[:] = self._local
