"""Adaptive implicit BDF steps through PETSc TS."""

from functools import partial
from typing import Any

from petsc4py import PETSc

from ..discretisation.system import System
from ..support.errors import InputError, RunError
from .linear import LinearSolver
from .newton import KeptJacobianNewton
from .options import Options, petsc_options

# A run whose steps shrink below this fraction of the first one has met a singularity.
_SMALLEST_STEP = 1e-7
# No step leaves a density below this fraction of rho0: it is taken again, shorter.
_NEGATIVE_LIMIT = -1e-3


class Stepper:
    """Takes steps as long as the tolerance allows. States between steps come from the BDF polynomial, so
    neither the frames nor the end of a run change the steps that it takes."""

    def __init__(
        self,
        system: System,
        *,
        tolerance: float,
        order: int,
        max_step: float | None,
        linear_solver: str,
        options: Options,
    ) -> None:
        self._system, self._max_step = system, max_step
        self._unknowns, self._scratch = system.create_vector(), system.create_vector()
        matrix = system.create_matrix()
        self.ts = ts = PETSc.TS().create(system.comm)
        snes = ts.getSNES()
        defaults: dict[str, Any] = {
            "ts_type": "bdf",
            "ts_bdf_order": order,
            "ts_atol": tolerance,
            "ts_rtol": tolerance,
            "ts_adapt_type": "basic",
            "ts_adapt_dt_min": 0,
            # High-order BDF amplifies its own errors if steps lengthen quickly.
            "ts_adapt_clip": "0.1,1.25",
            "ts_max_step_rejections": 30,
            "ts_max_snes_failures": "unlimited",
            "ts_error_if_step_fails": False,
            "ts_exact_final_time": "stepover",
            "snes_type": "python",
            **({} if max_step is None else {"ts_adapt_dt_max": max_step}),
        }
        ts.setIFunction(partial(_residual, system), system.create_vector())
        ts.setMaxTime(1e300)
        ts.setSolution(self._unknowns)
        ts.setTimeStep(self._first_step())
        try:
            with petsc_options(defaults, options):
                ts.setFromOptions()
            self._linear = LinearSolver(system, snes.getKSP(), linear_solver, options)
        except PETSc.Error as error:
            raise InputError(f"PETSc refused solver.petsc: {str(error).splitlines()[-1]}") from None
        self._initial_step = ts.getTimeStep()
        self._newton = KeptJacobianNewton(system, self._linear, matrix, 2 * tolerance)
        if snes.getType() == "python":
            snes.setPythonContext(self._newton)
            ts.setIJacobian(partial(_kept_jacobian, self._newton), matrix)
        else:
            ts.setIJacobian(partial(_exact_jacobian, system), matrix)
        self._earlier_steps, self._lowest_density = 0, float("inf")

    @property
    def time(self) -> float:
        """Where the last step ended."""
        return self.ts.getTime()

    @property
    def statistics(self) -> dict[str, Any]:
        return {
            "steps": self._earlier_steps + self.ts.getStepNumber(),
            "rejected_steps": self.ts.getStepRejections(),
            "newton_iterations": self.ts.getSNESIterations(),
            "linear_iterations": self._linear.iterations,
            "jacobian_assemblies": self._newton.assemblies,
            "preconditioner_setups": self._linear.setups,
            "linear_methods": self._linear.methods_used,
            "lowest_density": self._lowest_density,
        }

    def restart(self, time: float, unknowns: PETSc.Vec) -> None:
        """Start afresh, at low order and with a short step."""
        self._earlier_steps += self.ts.getStepNumber()
        unknowns.copy(self._unknowns)
        self.ts.setTime(time)
        self.ts.setStepNumber(0)
        self.ts.setTimeStep(self._initial_step)
        self.ts.setConvergedReason(0)
        self.ts.setUp()
        self.ts.restartStep()
        self._newton.restart(unknowns)
        self._start_density = self._system.lowest_density(unknowns)
        self._note_lowest_density()
        self.ts.monitor(0, time, self._unknowns)

    def step(self) -> None:
        ts = self.ts
        ts.step()
        if ts.reason < 0 or ts.getTimeStep() < _SMALLEST_STEP * self._initial_step:
            raise RunError(
                f"The run diverged at t = {self.time:.6g} s. Try a smaller geometry.size, a "
                "larger model.D or "
                "model.beta, or a tighter time.tolerance, and check that no term makes the fields unbounded "
                "or drains an empty place."
            )
        self._note_lowest_density()
        ts.monitor(ts.getStepNumber(), self.time, self._unknowns)

    def sample(self, time: float, out: PETSc.Vec) -> None:
        """The unknowns at a time within the last step."""
        if time == self.time:
            self._unknowns.copy(out)
        else:
            self.ts.interpolate(time, out)

    def sample_rate(self, time: float, out: PETSc.Vec) -> None:
        """The rate of change of the unknowns at a time within the last step; zero before the first."""
        if self.ts.getStepNumber() == 0:
            out.zeroEntries()
            return
        start = self.ts.getPrevTime()
        nudge = 1e-3 * (self.time - start)
        before, after = max(time - nudge, start), min(time + nudge, self.time)
        self.sample(after, out)
        self.sample(before, self._scratch)
        out.axpby(1 / (before - after), 1 / (after - before), self._scratch)

    def _note_lowest_density(self) -> None:
        system = self._system
        lowest = system.lowest_density(self._unknowns)
        self._lowest_density = min(self._lowest_density, lowest)
        if system.keeps_positive:
            # The floor gives way a little at each step, since BDF cannot stop a falling value dead.
            unit = system.scales.density
            limit = min(self._start_density - 1e-4 * unit, _NEGATIVE_LIMIT * unit)
            self._newton.density_floor = max(min(lowest - 1e-5 * unit, 0.2 * _NEGATIVE_LIMIT * unit), limit)

    def _first_step(self) -> float:
        scales, size = self._system.scales, self._system.space.surface.element_size
        rates = [
            abs(scales.ordering_rate),
            (scales.speed + scales.wave_speed) / size,
            scales.means["D"] / size**2,
        ]
        return min(0.01 / max(rates), self._max_step or float("inf"))


# These are plain functions so that PETSc's references to them form no cycle with the stepper.
def _residual(
    system: System, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec
) -> None:
    system.load(time, x, rate)
    system.residual(out)


def _kept_jacobian(
    newton: KeptJacobianNewton,
    _: PETSc.TS,
    time: float,
    x: PETSc.Vec,
    rate: PETSc.Vec,
    shift: float,
    *__: object,
) -> None:
    newton.update_jacobian(time, x, rate, shift)


def _exact_jacobian(
    system: System, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, *out: PETSc.Mat
) -> None:
    system.load(time, x, rate)
    system.jacobian(out[1], shift)
