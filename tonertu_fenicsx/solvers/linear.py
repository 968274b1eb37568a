"""Solving (shift M + K) x = b, by a method that is chosen as the run goes.

That is preconditioned Richardson sweeps or GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986), with
ILU(0), multigrid or a direct solve. On huge meshes ILU(0) has BiCGStab in place of GMRES (van der Vorst, SIAM
J. Sci. Stat. Comput. 13, 1992).
"""

import math

from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.matrices import Derivative
from .ilu import BlockJacobian
from .jacobians import PetscJacobian, Shell
from .multigrid import attach_levels, prolongations
from .options import ChosenOptions, Options

# Newton's iteration makes up for the rest, so a rough solve is enough.
_REDUCTION = 0.03
# A solve has failed if it leaves more than this share of both the error and the residual.
_MOST_LEFT = 0.2
# Sweeps give way to GMRES if one leaves more than this fraction of the error, or after this many.
_SLOW_SWEEP, _MOST_SWEEPS = 0.85, 15
# They return once GMRES needs this few iterations, or with the same preconditioner only half as many.
_FEW_ITERATIONS = 10
# A method is left once it needs more iterations than this on average.
_SLOW_ITERATIONS = {"ilu": 20, "multigrid": 40, "direct": float("inf")}
# Below this many unknowns a factorisation is cheaper than multigrid.
_SMALL = 12_000
# Above this many it takes too much memory to be chosen unasked.
_HUGE = 1_500_000
# Above this many, ILU saves memory by shorter factors, and by BiCGStab's six vectors for up to 34 of GMRES.
_FRUGAL = 1_000_000
_MUMPS_OUT_OF_MEMORY = -5, -7, -13, -19


def direct_options(on: Discretisation, copies: int = 1) -> Options:
    """PETSc's own LU solves small problems fastest, and MUMPS factorises large ones faster."""
    if on.comm.size == 1 and copies**2 * on.size < _SMALL:
        return {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
    return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def direct_solver(on: Discretisation, options: ChosenOptions) -> PETSc.KSP:
    solver = PETSc.KSP().create(on.comm)
    with options.applied({"ksp_type": "preonly", **direct_options(on)}):
        solver.setFromOptions()
    return solver


def _check_memory(pc: PETSc.PC) -> None:
    """PETSc takes MUMPS's failure to allocate for a failed solve, which a shorter step might mend."""
    is_mumps = pc.getType() == "lu" and pc.getFactorSolverType() == "mumps"
    if is_mumps and pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_OUT_OF_MEMORY:
        raise MemoryError("in the direct solver")


class LinearSolver:
    """The Jacobian, and GMRES with a preconditioner that is kept until `refresh` is called.

    Incomplete factorisation is cheapest while steps are short. When it slows or fails, "auto" moves on to
    multigrid and then to a direct solve, and it moves back once steps are much shorter again.

    Attributes:
        shift: that of the Jacobian, and `preconditioned_shift` that for which the preconditioner is made.
        placeholder: a matrix for PETSc's callbacks, which holds no numbers itself.
    """

    def __init__(self, on: Discretisation, snes: PETSc.SNES, method: str, options: ChosenOptions) -> None:
        self._on, self._ksp, self._options = on, snes.getKSP(), options
        size, self._is_frugal = on.size, on.size > _FRUGAL
        methods = ["ilu", *["multigrid"] * (size >= _SMALL), *["direct"] * (size <= _HUGE)]
        self._methods = ["ilu"] if options.gives("pc_type") else methods if method == "auto" else [method]
        self._may_sweep = not options.gives("ksp_")
        # Another SNES, or options for PETSc's preconditioners, need PETSc's matrix.
        self._may_use_blocks = snes.getType() == "python" and not options.gives(("pc_", "sub_", "mat_"))
        self._shell, sizes = Shell(), (on.constraints.size, size)
        self.placeholder = PETSc.Mat().createPython([sizes] * 2, self._shell, on.comm)
        self._jacobian: BlockJacobian | PetscJacobian | None = None
        self._prolongations: list[PETSc.Mat] = []
        self.shift = self.preconditioned_shift = self._shift_at_escalation = 0.0
        self.methods_used: list[str] = []
        self.setups = self.iterations = 0
        self._recent_iterations, self._sweeping = 0.0, False
        self._use(0)

    def forget(self) -> None:
        """The model may have changed, and with it the units of the mass matrix."""
        if self._jacobian is not None:
            self._jacobian.forget()

    def assemble(self, derivative: Derivative, shift: float) -> BlockJacobian | PetscJacobian:
        """The Jacobian, in the form that the preconditioner needs."""
        if self._jacobian is None or isinstance(self._jacobian, BlockJacobian) != self._uses_blocks:
            # The two are too large to be held at once.
            self._jacobian, self._stale = None, True
            self._ksp.setOperators(self.placeholder)
            self._jacobian = (
                BlockJacobian(self._on, self._is_frugal)
                if self._uses_blocks
                else PetscJacobian(self._on, self._ksp)
            )
        self._jacobian.assemble(derivative, shift)
        self.shift = shift
        return self._jacobian

    def move_to(self, derivative: Derivative, shift: float) -> None:
        """Change the Jacobian's shift with the mass matrix, which is far cheaper than assembling it."""
        if self._jacobian is not None:
            self._jacobian.add_mass(derivative, shift - self.shift)
        self.shift = shift

    def refresh(self, shift: float) -> None:
        """Rebuild the preconditioner at the next solve."""
        if self._method_index and shift > 3 * self._shift_at_escalation:
            self._use(0)
        self.preconditioned_shift, self._stale = shift, True

    def solve(
        self, derivative: Derivative, right: PETSc.Vec, solution: PETSc.Vec, allowance: float = 0.0
    ) -> bool:
        """Whether the solve converged, if need be after moving to a more robust method.

        An error whose norm is below `allowance` need not be reduced further. `derivative` is assembled only
        for a method that needs another kind of matrix.
        """
        if self._recent_iterations > _SLOW_ITERATIONS[self._methods[self._method_index]]:
            self._escalate()
        while True:
            if self._stale:
                self._set_up(derivative)
            # The SNES undoes this whenever it asks for the Jacobian, and each new shift would cost a set-up.
            self._ksp.pc.setReusePreconditioner(True)
            if self._sweeping:
                if self._sweep(right, solution, allowance):
                    return True
                self._few_iterations = _FEW_ITERATIONS // 2
            self._ksp.solve(right, solution)
            # An iteration of BiCGStab does the work of two. It still counts as one towards multigrid, which
            # needs several times the memory.
            iterations = self._ksp.its * (2 if self._ksp.getType() == "bcgs" else 1)
            self.iterations += iterations
            self._recent_iterations += 0.2 * (self._ksp.its - self._recent_iterations)
            is_solved = self._ksp.reason > 0 and self._true_residual_is_small(right, solution)
            self._sweeping = self._may_sweep and is_solved and iterations <= self._few_iterations
            self._sweep_ratio = 1.0
            if is_solved or not self._escalate():
                return is_solved

    @property
    def _uses_blocks(self) -> bool:
        """A script may have put another preconditioner in the place of ours."""
        preconditioner = self._ksp.pc
        return preconditioner.getType() == "python" and preconditioner.getPythonContext() is self._shell

    def _true_residual_is_small(self, right: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """An unstable factorisation blows up one direction. GMRES removes that alone, and claims success."""
        if self._ksp.norm <= _MOST_LEFT * solution.norm():
            return True
        self._ksp.getOperators()[0].mult(solution, remainder := right.duplicate())
        remainder.aypx(-1, right)
        left = remainder.norm()
        remainder.destroy()
        return left <= _MOST_LEFT * right.norm()

    def _sweep(self, right: PETSc.Vec, solution: PETSc.Vec, allowance: float) -> bool:
        """With a good preconditioner, sweeps do the work of as many GMRES steps at half the cost."""
        assert self._jacobian is not None
        _, left = self._jacobian.sweep(right)
        self.iterations += 1
        allowance = max(allowance, _REDUCTION * left)
        for _ in range(_MOST_SWEEPS):
            if not left * self._sweep_ratio > allowance:
                self._jacobian.take_solution(solution)
                return math.isfinite(left)
            previous, (change, left) = left, self._jacobian.sweep(None)
            self.iterations += 1
            if not (left < _SLOW_SWEEP * previous and change < previous):
                break
            # The changes to come add up as a geometric series.
            self._sweep_ratio = max(change / (previous - change), 1.01 * _REDUCTION)
        return False

    def _set_up(self, derivative: Derivative) -> None:
        if isinstance(self._jacobian, BlockJacobian) != self._uses_blocks:
            self.assemble(derivative, self.shift)
        if isinstance(self._jacobian, BlockJacobian):
            self._jacobian.factorise()
            self._shell.stand_for(self._jacobian)
        matrix = self._jacobian.matrix if isinstance(self._jacobian, PetscJacobian) else self.placeholder
        # A parallel AXPY does not mark the matrix as changed, and PETSc would then skip the set-up.
        matrix.stateIncrease()
        self._ksp.setOperators(matrix)
        self._ksp.pc.setReusePreconditioner(False)
        # Inner solvers read their options only now.
        with self._options.applied(self._defaults):
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()
        _check_memory(self._ksp.pc)
        self._stale, self._few_iterations = False, _FEW_ITERATIONS
        self.setups += 1

    def _escalate(self) -> bool:
        if self._method_index + 1 == len(self._methods):
            return False
        self._shift_at_escalation = self.preconditioned_shift
        self._use(self._method_index + 1)
        return True

    def _use(self, index: int) -> None:
        on, method = self._on, self._methods[index]
        self._method_index, self._stale, self._sweeping, self._recent_iterations = index, True, False, 0.0
        if method not in self.methods_used:
            self.methods_used.append(method)
        preconditioner = PETSc.PC().create(on.comm)
        ilu = {"pc_type": "ilu"} if on.comm.size == 1 else {"pc_type": "asm", "sub_pc_type": "ilu"}
        defaults: Options = direct_options(on) if method == "direct" else ilu
        if method == "ilu" and self._may_use_blocks:
            preconditioner.setType("python")
            preconditioner.setPythonContext(self._shell)
            defaults = {"ksp_type": "bcgs"} if self._is_frugal and self._may_sweep else {}
        if method == "multigrid":
            self._prolongations = self._prolongations or prolongations(on.constraints)
            defaults = attach_levels(preconditioner, self._prolongations, ilu)
        self._defaults = {"ksp_type": "gmres", "ksp_rtol": _REDUCTION, "ksp_max_it": 120, **defaults}
        self._ksp.setPC(preconditioner)
        with self._options.applied(self._defaults):
            self._ksp.setFromOptions()
