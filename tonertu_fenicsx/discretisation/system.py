"""The discrete equations in terms of the unknowns: what every solver works on."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..inputs.values import Evaluator
from ..physics.model import Model
from ..physics.parameters import Scales, evaluate_parameters
from ..physics.positivity import needs_correction
from ..runtime.parallel import together
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from .assembly.assemblers import Assembler, assemblers
from .assembly.compiler import compile_standard
from .boundaries import BoundarySettings, assign_boundaries
from .constraints import Constraints
from .forms import Forms
from .openings import evaluate_openings
from .periodicity import join_periodic
from .space import Space
from .sparsity import create_matrix

# Those of the plain scheme, and those of the correction.
type _Assemblers = tuple[list[Assembler], list[Assembler]]


class System:
    """The residual C^T F and the Jacobian C^T J C of a model on a surface.

    Forms are compiled when first used, so that bad input is reported before any long work.

    Attributes:
        density_indicator: one at the density unknowns, and zero elsewhere.
        mass_weights: its product with the unknowns is the mass.
    """

    def __init__(
        self,
        surface: Surface,
        model: Model,
        boundary: BoundarySettings,
        comm: MPI.Comm,
        *,
        positivity: bool = True,
        vectorise: bool = True,
    ) -> None:
        self.comm, self._vectorise = comm, vectorise
        self.evaluator: Evaluator
        with together(comm):
            self.values, self.evaluator = evaluate_parameters(model, surface)
            self.stretches = assign_boundaries(surface, boundary)
            joined = join_periodic(surface, self.stretches)
            outside_densities, inflow_velocity = evaluate_openings(surface, self.stretches, self.evaluator)
            if len(surface.cells) < comm.size:
                raise InputError(
                    f"{len(surface.cells)} triangles cannot keep {comm.size} ranks busy. Use fewer."
                )
        self.space = space = Space(surface, comm)
        means = {name: space.mean(value) for name, value in self.values.items() if name != "force"}
        self.scales = Scales(means, float(np.sqrt(space.area)))
        self.keeps_positive = positivity and space.density_degree == 1
        scale = self.scales.density if self.keeps_positive else None
        self.forms = Forms(space, model, self.values, self.stretches, outside_densities, scale)
        self.constraints = Constraints(
            space, self.stretches, joined, inflow_velocity, (self.scales.density, self.scales.speed)
        )
        self.state = self.forms.state.x.array
        self._local_residual = np.zeros_like(self.state)
        self._state_view, self._rate_view, self._residual_view = map(
            self.constraints.wrap, (self.state, self.forms.rate.x.array, self._local_residual)
        )
        self.density_indicator = self.create_vector()
        self.density_indicator.array[self.constraints.density_rows] = 1
        self.mass_weights = self.constraints.restricted(space.density_weights(len(self.state)))

    @property
    def conserves_mass(self) -> bool:
        """Whether nothing in the equations can add or remove mass. Collective."""
        turnover = [self.forms.parameters[name] for name in ("source", "decay")]
        active = any((p.value if isinstance(p, fem.Constant) else p.x.array).any() for p in turnover)
        return not (
            self.comm.allreduce(bool(active), MPI.LOR) or self.forms.outflows or self.forms.custom_sources
        )

    def create_vector(self) -> PETSc.Vec:
        return self.constraints.matrix.createVecRight()

    def create_matrix(self) -> PETSc.Mat:
        """An empty matrix with room for the Jacobian."""
        matrix = create_matrix(self.constraints)
        if not self._vectorise:
            # SciPy's products drop zeros, and PETSc would then give up their room.
            unknowns = self.constraints.cell_unknowns
            zeros = np.zeros((len(unknowns), unknowns.shape[1] ** 2))
            matrix.setValuesRCV(unknowns, unknowns, zeros, PETSc.InsertMode.ADD_VALUES)
            matrix.assemble()
        return matrix

    def compile(self) -> None:
        """Compile the forms now rather than at their first use."""
        _ = self._residual_assemblers, self._jacobian_assemblers

    def load(self, time: float, unknowns: PETSc.Vec, rate: PETSc.Vec | None = None) -> None:
        """Put a state into the DOLFINx functions that the forms read. No rate means a zero rate."""
        self.forms.time.value = time
        self.constraints.expand(unknowns, self._state_view)
        if rate is None:
            self._rate_view.zeroEntries()
        else:
            self.constraints.matrix.mult(rate, self._rate_view)

    def residual(self, out: PETSc.Vec) -> None:
        """C^T F at the loaded state."""
        self._local_residual[:] = 0
        for assembler in chain(*self._residual_assemblers):
            assembler.add_vector(self._local_residual)
        self.constraints.matrix.multTranspose(self._residual_view, out)

    def jacobian(
        self, out: PETSc.Mat, shift: float = 0.0, stiffness: float = 1.0, corrected: bool = True
    ) -> None:
        """shift M + stiffness K at the loaded state, where M = dF/d(dx/dt) and K = dF/dx.

        Unless `corrected`, the correction that keeps density non-negative is left out.
        """
        self.forms.shift.value, self.forms.stiffness.value = shift, stiffness
        if out.assembled:
            out.zeroEntries()
        plain, correction = self._jacobian_assemblers
        for assembler in plain + correction if corrected else plain:
            assembler.add_matrix(out)
        out.assemble()

    def is_correcting(self) -> bool:
        """Whether the correction that keeps density non-negative acts anywhere in the loaded state."""
        active = (
            self.keeps_positive and len(_cells_to_correct(self.state, self.space, self.scales.density)) > 0
        )
        return self.comm.allreduce(active, max)

    def lowest_density(self, unknowns: PETSc.Vec) -> float:
        lowest = unknowns.array_r.take(self.constraints.density_rows).min(initial=np.inf)
        return self.comm.allreduce(float(lowest), min) * self.constraints.density_scale

    def mass_gain_rate(self) -> float:
        """The rate at which all sources and openings together add mass, at the loaded state."""
        self._rate_view.zeroEntries()
        residual = self.create_vector()
        self.residual(residual)
        return -residual.dot(self.density_indicator) / self.constraints.density_scale

    def outflow_rates(self) -> dict[str, float]:
        """The rate at which mass leaves through each open boundary, at the loaded state."""
        return {name: self.comm.allreduce(fem.assemble_scalar(form)) for name, form in self._outflows.items()}

    @cached_property
    def _outflows(self) -> dict[str, fem.Form]:
        return {name: compile_standard(form, self.comm) for name, form in self.forms.outflows.items()}

    @cached_property
    def _residual_assemblers(self) -> _Assemblers:
        return self._assemblers(lambda form: form)

    @cached_property
    def _jacobian_assemblers(self) -> _Assemblers:
        return self._assemblers(self.forms.jacobian)

    def _assemblers(self, derive: Callable[[ufl.Form], ufl.Form]) -> _Assemblers:
        plain = assemblers(derive(self.forms.residual), self.constraints, self._vectorise)
        if self.forms.correction is None:
            return plain, []
        support = partial(_cells_to_correct, self.state, self.space, self.scales.density)
        return plain, assemblers(derive(self.forms.correction), self.constraints, self._vectorise, support)


def _cells_to_correct(state: np.ndarray, space: Space, mean_density: float) -> np.ndarray:
    densities = state.take(space.density_dofs)
    if not needs_correction(
        float(densities.min(initial=np.inf)), float(densities.max(initial=0)), mean_density
    ):
        return np.empty(0, np.int32)
    corners = state.take(space.cell_density_dofs.T)
    chosen = needs_correction(corners.min(axis=0), corners.max(axis=0), mean_density)
    return np.flatnonzero(chosen).astype(np.int32)
