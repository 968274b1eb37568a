"""Two ways to assemble a form: in batches of cells where that is possible, and by DOLFINx elsewhere."""

import ctypes
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..constraints import Constraints
from .compiler import compile_batched, compile_standard

_CELLS_PER_CHUNK = 256
_ADD = PETSc.InsertMode.ADD_VALUES

type Support = Callable[[], np.ndarray]


class BatchedAssembler:
    """Assembles an integral over all cells with vector instructions, applying C cell by cell.

    `support`, if given, returns the cells outside which the integrand is zero at present.
    """

    def __init__(self, form: ufl.Form, constraints: Constraints, support: Support | None) -> None:
        space = constraints.space
        all_cells = np.arange(len(space.cell_nodes), dtype=np.int32)
        self._cells = support or (lambda: all_cells)
        self._constraints = constraints
        self._constants = [np.empty(0), *(constant.value.reshape(-1) for constant in form.constants())]
        self._packed_constants = np.concatenate(self._constants)
        self._constants_address = _address(self._packed_constants)
        self._library = compile_batched(form, space.comm)
        self._test_dofs = np.array(space.functions.dofmap.list, np.int32)
        self._test_address = _address(self._test_dofs)
        inputs = [
            (
                function.x.array,
                _unblocked(function.function_space.dofmap.list, function.function_space.dofmap.bs),
            )
            for function in form.coefficients()
        ]
        inputs.append((space.mesh.geometry.x, _unblocked(space.mesh.geometry.dofmaps[0], 3)))
        # The kernel reads these arrays through raw pointers, so they are kept alive here.
        self._inputs = inputs
        self._values, self._dofs = (
            (ctypes.c_void_p * len(inputs))(*(array.ctypes.data for array in arrays))
            for arrays in zip(*inputs, strict=True)
        )

    def add_vector(self, vector: np.ndarray) -> None:
        cells = self._cells()
        if len(cells):
            self._library.add_vector(*self._arguments(cells), self._test_address, _address(vector))

    def add_matrix(self, matrix: PETSc.Mat) -> None:
        constraints, cells = self._constraints, self._cells()
        reduction = constraints.cell_frames.ctypes, constraints.cell_order.ctypes
        blocks = np.empty((_CELLS_PER_CHUNK, constraints.cell_unknowns.shape[1] ** 2))
        for start in range(0, len(cells), _CELLS_PER_CHUNK):
            chunk = cells[start : start + _CELLS_PER_CHUNK]
            self._library.cell_matrices(*self._arguments(chunk), *reduction, blocks.ctypes)
            unknowns = constraints.cell_unknowns[chunk]
            matrix.setValuesRCV(unknowns, unknowns, blocks[: len(unknowns)], _ADD)

    def _arguments(self, cells: np.ndarray) -> tuple[object, ...]:
        np.concatenate(self._constants, out=self._packed_constants)
        return _address(cells), ctypes.c_int64(len(cells)), self._values, self._dofs, self._constants_address


class StandardAssembler:
    """Assembles any form with DOLFINx, and then applies C."""

    def __init__(self, form: ufl.Form, constraints: Constraints) -> None:
        from scipy import sparse

        self._form = compile_standard(form, constraints.space.comm)
        starts, columns, entries = constraints.matrix.getValuesCSR()
        self._unknowns, compact = np.unique(columns, return_inverse=True)
        self._local_c = sparse.csr_array((entries, compact, starts), (len(starts) - 1, len(self._unknowns)))

    def add_vector(self, vector: np.ndarray) -> None:
        fem.assemble_vector(vector, self._form)

    def add_matrix(self, matrix: PETSc.Mat) -> None:
        size = self._local_c.shape[0]
        local = fem.assemble_matrix(self._form).to_scipy(ghosted=True)[:size, :size]
        reduced = (self._local_c.T @ local @ self._local_c).tocoo()
        if reduced.nnz:
            rows, columns = self._unknowns[reduced.row, None], self._unknowns[reduced.col, None]
            matrix.setValuesRCV(rows, columns, reduced.data[:, None], _ADD)


type Assembler = BatchedAssembler | StandardAssembler


def assemblers(
    form: ufl.Form, constraints: Constraints, vectorise: bool, support: Support | None = None
) -> list[Assembler]:
    """Assemblers that together cover a form."""
    batched: list[ufl.Integral] = []
    others: list[ufl.Integral] = []
    for integral in form.integrals():
        everywhere = integral.integral_type() == "cell" and integral.subdomain_id() == "everywhere"
        (batched if vectorise and everywhere else others).append(integral)
    return [
        *([BatchedAssembler(ufl.Form(batched), constraints, support)] if batched else []),
        *([StandardAssembler(ufl.Form(others), constraints)] if others else []),
    ]


def _address(array: np.ndarray) -> ctypes.c_void_p:
    """Several times quicker than passing `array.ctypes`, which matters on small meshes."""
    return (
        ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(array)))
        if array.size
        else ctypes.c_void_p()
    )


def _unblocked(dofs: np.ndarray, block: int) -> np.ndarray:
    if block > 1:
        dofs = block * dofs[:, :, None] + np.arange(block)
    return np.ascontiguousarray(dofs, np.int32)
