"""Solving with the Jacobian, by a method that is chosen as the run goes."""

from petsc4py import PETSc

from ..discretisation.system import System
from .multigrid import attach_levels, prolongations
from .options import Options, petsc_options

# Newton's iteration makes up for the rest, so a rough solve is enough.
_REDUCTION = 0.03
# A method is left once it needs more iterations than this on average.
_SLOW_ITERATIONS = {"ilu": 7, "multigrid": 40, "direct": float("inf")}
# Below this many unknowns a factorisation is cheaper than multigrid.
_SMALL = 12_000
# Above this many it takes too much memory to be chosen unasked.
_HUGE = 1_500_000


def direct_options(system: System, copies: int = 1) -> Options:
    """PETSc's own LU solves small problems fastest, and MUMPS factorises large ones faster."""
    if system.comm.size == 1 and copies**2 * system.density_indicator.size < _SMALL:
        return {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
    return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def direct_solver(system: System, options: Options) -> PETSc.KSP:
    solver = PETSc.KSP().create(system.comm)
    with petsc_options({"ksp_type": "preonly", **direct_options(system)}, options):
        solver.setFromOptions()
    return solver


class LinearSolver:
    """GMRES with a preconditioner that is kept until `refresh` is called.

    Incomplete factorisation is cheapest while steps are short. When it slows or fails, "auto" moves on to
    multigrid and then to a direct solve, and it moves back once steps are much shorter again.
    """

    def __init__(self, system: System, ksp: PETSc.KSP, method: str, options: Options) -> None:
        self._system, self._ksp, self._options = system, ksp, options
        given = {name.lstrip("-") for name in (*options, *PETSc.Options().getAll())}
        size = system.density_indicator.size
        ladder = ["ilu", *["multigrid"] * (size >= _SMALL), *["direct"] * (size <= _HUGE)]
        self._ladder = ["ilu"] if "pc_type" in given else ladder if method == "auto" else [method]
        self._may_sweep = not any(name.startswith("ksp_") for name in given)
        self._remainder, self._correction = system.create_vector(), system.create_vector()
        self._prolongations: list[PETSc.Mat] = []
        self.shift = self._shift_at_escalation = 0.0
        self.methods_used: list[str] = []
        self.setups = self.iterations = 0
        self._use(0)

    def refresh(self, matrix: PETSc.Mat, shift: float) -> None:
        """Rebuild the preconditioner at the next solve."""
        if self._rung and shift > 3 * self._shift_at_escalation:
            self._use(0)
        self._matrix, self.shift, self._stale = matrix, shift, True

    def solve(self, right: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """Whether the solve converged, if need be after moving to a more robust method."""
        if self._recent_iterations > _SLOW_ITERATIONS[self._ladder[self._rung]]:
            self._escalate()
        while True:
            if self._stale:
                self._set_up()
            self._ksp.pc.setReusePreconditioner(True)
            if self._sweeping and self._sweep_twice(right, solution):
                return True
            self._ksp.solve(right, solution)
            self.iterations += self._ksp.its
            self._recent_iterations += 0.2 * (self._ksp.its - self._recent_iterations)
            self._sweeping = self._may_sweep and self._ksp.reason > 0 and self._ksp.its <= 2
            if self._ksp.reason > 0 or not self._escalate():
                return self._ksp.reason > 0

    def _sweep_twice(self, right: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """With a good preconditioner two plain sweeps do the work of two GMRES steps, at 60% of the cost."""
        self._ksp.pc.apply(right, solution)
        self._matrix.mult(solution, self._remainder)
        self._remainder.aypx(-1, right)
        self._ksp.pc.apply(self._remainder, self._correction)
        solution.axpy(1, self._correction)
        self.iterations += 2
        return self._correction.norm() ** 2 <= _REDUCTION * solution.norm() ** 2

    def _set_up(self) -> None:
        self._ksp.setOperators(self._matrix)
        self._ksp.pc.setReusePreconditioner(False)
        # Inner solvers read their options only now.
        with petsc_options(self._defaults, self._options):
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
        with petsc_options(self._defaults, self._options):
            self._ksp.setFromOptions()
