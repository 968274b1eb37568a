"""Solving with the Jacobian, by a method that is chosen as the run goes."""

import math

from petsc4py import PETSc

from ..discretisation.system import System
from .multigrid import attach_levels, prolongations
from .options import ChosenOptions, Options

# Newton's iteration makes up for the rest, so a rough solve is enough.
_REDUCTION = 0.03
# A solve has failed if it leaves more than this share of both the error and the residual.
_MOST_LEFT = 0.2
# Plain sweeps give way to GMRES if one leaves more than this fraction of the error.
_SLOW_SWEEP = 0.4
# A method is left once it needs more iterations than this on average.
_SLOW_ITERATIONS = {"ilu": 20, "multigrid": 40, "direct": float("inf")}
# Below this many unknowns a factorisation is cheaper than multigrid.
_SMALL = 12_000
# Above this many it takes too much memory to be chosen unasked.
_HUGE = 1_500_000


def direct_options(system: System, copies: int = 1) -> Options:
    """PETSc's own LU solves small problems fastest, and MUMPS factorises large ones faster."""
    if system.comm.size == 1 and copies**2 * system.size < _SMALL:
        return {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
    return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def direct_solver(system: System, options: ChosenOptions) -> PETSc.KSP:
    solver = PETSc.KSP().create(system.comm)
    with options.applied({"ksp_type": "preonly", **direct_options(system)}):
        solver.setFromOptions()
    return solver


class LinearSolver:
    """GMRES with a preconditioner that is kept until `refresh` is called.

    Incomplete factorisation is cheapest while steps are short. When it slows or fails, "auto" moves on to
    multigrid and then to a direct solve, and it moves back once steps are much shorter again.
    """

    def __init__(self, system: System, ksp: PETSc.KSP, method: str, options: ChosenOptions) -> None:
        self._system, self._ksp, self._options = system, ksp, options
        size = system.size
        ladder = ["ilu", *["multigrid"] * (size >= _SMALL), *["direct"] * (size <= _HUGE)]
        self._ladder = ["ilu"] if options.gives("pc_type") else ladder if method == "auto" else [method]
        self._may_sweep = not options.gives("ksp_")
        self._remainder, self._correction = system.create_vector(), system.create_vector()
        self._prolongations: list[PETSc.Mat] = []
        self.shift = self._shift_at_escalation = 0.0
        self.methods_used: list[str] = []
        self.setups = self.iterations = 0
        self._recent_iterations, self._sweeping = 0.0, False
        self._use(0)

    def refresh(self, matrix: PETSc.Mat, shift: float) -> None:
        """Rebuild the preconditioner at the next solve."""
        if self._rung and shift > 3 * self._shift_at_escalation:
            self._use(0)
        self._matrix, self.shift, self._stale = matrix, shift, True

    def solve(self, right: PETSc.Vec, solution: PETSc.Vec, allowance: float = 0.0) -> bool:
        """Whether the solve converged, if need be after moving to a more robust method.

        An error whose norm is below `allowance` need not be reduced further.
        """
        if self._recent_iterations > _SLOW_ITERATIONS[self._ladder[self._rung]]:
            self._escalate()
        while True:
            if self._stale:
                self._set_up()
            self._ksp.pc.setReusePreconditioner(True)
            if self._sweeping and self._sweep(right, solution, allowance):
                return True
            self._ksp.solve(right, solution)
            self.iterations += self._ksp.its
            self._recent_iterations += 0.2 * (self._ksp.its - self._recent_iterations)
            is_solved = self._ksp.reason > 0 and self._is_genuine(right, solution)
            self._sweeping = self._may_sweep and is_solved and self._ksp.its <= 3
            self._sweep_ratio = _SLOW_SWEEP
            if is_solved or not self._escalate():
                return is_solved

    def _is_genuine(self, right: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """An unstable factorisation blows up one direction. GMRES removes that alone, and claims success."""
        if self._ksp.norm <= _MOST_LEFT * solution.norm():
            return True
        self._matrix.mult(solution, self._remainder)
        self._remainder.aypx(-1, right)
        return self._remainder.norm() <= _MOST_LEFT * right.norm()

    def _sweep(self, right: PETSc.Vec, solution: PETSc.Vec, allowance: float) -> bool:
        """With a good preconditioner, plain sweeps do the work of as many GMRES steps at 60% of the cost."""
        self._ksp.pc.apply(right, solution)
        self.iterations += 1
        change = solution.norm()
        allowance = max(allowance, _REDUCTION * change)
        while change * self._sweep_ratio > allowance:
            self._matrix.mult(solution, self._remainder)
            self._remainder.aypx(-1, right)
            self._ksp.pc.apply(self._remainder, self._correction)
            solution.axpy(1, self._correction)
            self.iterations += 1
            previous, change = change, self._correction.norm()
            if not change < _SLOW_SWEEP * previous:
                return False
            self._sweep_ratio = max(change / previous, 1.01 * _REDUCTION)
        return math.isfinite(change)

    def _set_up(self) -> None:
        # A parallel AXPY does not mark the matrix as changed, and PETSc would then skip the set-up.
        self._matrix.stateIncrease()
        self._ksp.setOperators(self._matrix)
        self._ksp.pc.setReusePreconditioner(False)
        # Inner solvers read their options only now.
        with self._options.applied(self._defaults):
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()
        self._stale = False
        self.setups += 1

    def _escalate(self) -> bool:
        if self._rung + 1 == len(self._ladder):
            return False
        self._shift_at_escalation = self.shift
        self._use(self._rung + 1)
        return True

    def _use(self, rung: int) -> None:
        system, method = self._system, self._ladder[rung]
        self._rung, self._stale, self._sweeping, self._recent_iterations = rung, True, False, 0.0
        if method not in self.methods_used:
            self.methods_used.append(method)
        preconditioner = PETSc.PC().create(system.comm)
        incomplete = {"pc_type": "ilu"} if system.comm.size == 1 else {"pc_type": "asm", "sub_pc_type": "ilu"}
        defaults: Options = direct_options(system) if method == "direct" else incomplete
        if method == "multigrid":
            self._prolongations = self._prolongations or prolongations(system.constraints)
            defaults = attach_levels(preconditioner, self._prolongations, incomplete)
        self._defaults = {"ksp_type": "gmres", "ksp_rtol": _REDUCTION, "ksp_max_it": 120, **defaults}
        self._ksp.setPC(preconditioner)
        with self._options.applied(self._defaults):
            self._ksp.setFromOptions()
