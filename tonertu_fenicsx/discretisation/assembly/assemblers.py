"""Two ways to assemble a form: in batches of cells where that is possible, and by DOLFINx elsewhere."""

import ctypes

import numpy as np
import ufl
from dolfinx import fem

from ...runtime.native import address
from ..constraints import Constraints
from ..matrices import BlockMatrix
from .compiler import compile_batched, compile_standard


class BatchedAssembler:
    """Assembles an integral over all cells with vector instructions, applying C cell by cell.

    `cells`, if given, are those outside which the integrand is zero at present.
    """

    def __init__(self, form: ufl.Form, constraints: Constraints) -> None:
        space = constraints.space
        self._all_cells = np.arange(len(space.cell_nodes), dtype=np.int32)
        self._constraints = constraints
        self._constants = [np.empty(0), *(constant.value.reshape(-1) for constant in form.constants())]
        self._packed_constants = np.concatenate(self._constants)
        self._constants_address = address(self._packed_constants)
        self._library = compile_batched(form, not space.surface.points[:, 2].any(), space.comm)
        self._test_address = ctypes.c_void_p(space.functions.dofmap.list.ctypes.data)
        inputs = [(each.x.array, each.function_space.dofmap.list) for each in form.coefficients()]
        inputs.append((space.mesh.geometry.x, space.geometry_dofs))
        # The kernel reads these arrays through raw pointers, so they are kept alive here.
        self._inputs = inputs
        self._values, self._dofs = (
            (ctypes.c_void_p * len(inputs))(*(array.ctypes.data for array in arrays))
            for arrays in zip(*inputs, strict=True)
        )

    def add_vector(self, vector: np.ndarray, cells: np.ndarray | None = None) -> None:
        self._library.add_vector(*self._arguments(cells), self._test_address, address(vector))

    def add_matrix(self, matrix: BlockMatrix, scales: np.ndarray, cells: np.ndarray | None = None) -> None:
        """`scales` multiplies the entries by the field of their row, and then by that of their column."""
        blocks, is_single = matrix.blocks, matrix.values.dtype == np.float32
        arrays = self._constraints.frames, *blocks.pattern, scales, matrix.values
        self._library.add_matrix(
            *self._arguments(cells), blocks.layout.address, *map(address, arrays), is_single
        )

    def _arguments(self, cells: np.ndarray | None) -> tuple[object, ...]:
        cells = self._all_cells if cells is None else cells
        np.concatenate(self._constants, out=self._packed_constants)
        return address(cells), ctypes.c_int64(len(cells)), self._values, self._dofs, self._constants_address


class StandardAssembler:
    """Assembles any form with DOLFINx, and then applies C."""

    def __init__(self, form: ufl.Form, constraints: Constraints) -> None:
        self._form, self._constraints = compile_standard(form, constraints.space.comm), constraints

    def add_vector(self, vector: np.ndarray, cells: np.ndarray | None = None) -> None:
        fem.assemble_vector(vector, self._form)

    def add_matrix(self, matrix: BlockMatrix, scales: np.ndarray, cells: np.ndarray | None = None) -> None:
        local_c, kinds = self._constraints.matrix, self._constraints.field_of_blocks
        local = fem.assemble_matrix(self._form).to_scipy(ghosted=True)[: local_c.shape[0], : local_c.shape[0]]
        reduced = (local_c.T @ local @ local_c).tocoo()
        (rows, within_row), (columns, within_column) = divmod(reduced.row, 2), divmod(reduced.col, 2)
        places = matrix.blocks.slots_of(rows, columns), within_row, within_column
        matrix.values[places] += reduced.data * scales[kinds[rows, within_row], kinds[columns, within_column]]


type Assembler = BatchedAssembler | StandardAssembler


def assemblers(form: ufl.Form, constraints: Constraints, vectorise: bool) -> list[Assembler]:
    """Assemblers that together cover a form."""
    batched: list[ufl.Integral] = []
    others: list[ufl.Integral] = []
    for integral in form.integrals():
        everywhere = integral.integral_type() == "cell" and integral.subdomain_id() == "everywhere"
        (batched if vectorise and everywhere else others).append(integral)
    return [
        *([BatchedAssembler(ufl.Form(batched), constraints)] if batched else []),
        *([StandardAssembler(ufl.Form(others), constraints)] if others else []),
    ]
