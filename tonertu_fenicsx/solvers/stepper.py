"""Backward differentiation formulas (BDF) of variable step and order, through PETSc's TS.

Each step solves F(t, x, p'(t)) = 0, where the polynomial p passes through x and the last few steps' ends
(Hairer and Wanner, Solving Ordinary Differential Equations II, 1996; Abhyankar et al., arXiv:1806.01437).
"""

import math
from typing import Any
from weakref import proxy

import numpy as np
from petsc4py import PETSc

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from ..inputs.settings import TimeSettings
from ..inputs.signals import Foresight
from ..support.errors import InputError, RunError
from .failures import FailureWatch
from .linear import LinearSolver
from .newton import ModifiedNewton
from .options import ChosenOptions, Options
from .orders import LARGEST_GROWTH, OrderControl, set_order
from .overdamped import ForceBalance
from .short_waves import ShortWaves

# PETSc's other methods need an explicit du/dt, and give a frozen or wrong state for these equations.
_METHODS = ("bdf", "beuler", "cn", "theta", "alpha")
# No step leaves a non-negative field below this fraction of its scale: it is taken again, shorter.
NEGATIVE_LIMIT = -1e-3
# In crossing times. Beyond it, round-off would make the matrix singular in the direction of mass.
_LONGEST_STEP = 1e6


class Stepper:
    """Takes steps as long as the tolerance allows. States between steps come from the BDF polynomial, so
    neither the frames nor the end of a run change the steps that it takes.

    Attributes:
        equations_time: that of the equations which the last step solved. It is a trace short of `time` if
            that step ended on a jump in a formula, after which the next one starts afresh.
        doubt: any warning about the balance of forces at the start.
    """

    def __init__(
        self, on: Discretisation, timing: TimeSettings, linear_method: str, options: ChosenOptions
    ) -> None:
        self._timing = timing
        self._unknowns, self._scratch = on.create_vector(), on.create_vector()
        self.ts = ts = PETSc.TS().create(on.comm)
        self._equations = equations = _Equations()
        ts.setIFunction(equations.residual, on.create_vector())
        ts.setMaxTime(1e300)
        ts.setSolution(self._unknowns)
        try:
            self._configure(options)
            self._linear = LinearSolver(on, ts.getSNES(), linear_method, options)
        except PETSc.Error as error:
            if not options.gives(""):
                raise
            raise InputError(f"PETSc refused solver.petsc: {str(error).splitlines()[-1]}") from None
        self._chosen_first_step = ts.getTimeStep() if options.gives(("ts_time_step", "ts_dt")) else None
        self._newton = ModifiedNewton(self._linear, timing.tolerance, self._scratch)
        equations.newton = proxy(self._newton)
        if ts.getSNES().getType() == "python":
            ts.getSNES().setPythonContext(equations)
            ts.setIJacobian(equations.kept_jacobian, self._linear.placeholder)
        else:
            ts.setIJacobian(equations.exact_jacobian, on.create_matrix())
        self._chooses_order = ts.getType() == "bdf" and not options.gives(("ts_bdf_order", "ts_adapt_type"))
        self._short_waves = ShortWaves(on)
        self._earlier_steps, self._lowest_density = 0, math.inf
        self.doubt: str | None = None

    @property
    def time(self) -> float:
        """Where the last step ended."""
        return self.ts.getTime()

    @property
    def steps(self) -> int:
        return self._earlier_steps + self.ts.getStepNumber()

    @property
    def statistics(self) -> dict[str, Any]:
        return {
            "steps": self.steps,
            "rejected_steps": self.ts.getStepRejections(),
            "newton_iterations": self.ts.getSNESIterations(),
            "linear_iterations": self._linear.iterations,
            "jacobian_assemblies": self._newton.assemblies,
            "preconditioner_setups": self._linear.setups,
            "linear_methods": self._linear.methods_used,
            "lowest_density": self._lowest_density,
        }

    def restart(self, system: System, time: float, unknowns: PETSc.Vec, same_run: bool = False) -> None:
        """Start afresh, at low order and with a short step. The `same_run` keeps its idea of a failure."""
        self._system, self._equations.system, ts = system, proxy(system), self.ts
        longest = min(system.longest_step, _LONGEST_STEP * system.scales.crossing_time)
        self._longest_step = min(self._timing.max_step or longest, self._step_limit)
        self._earlier_steps += ts.getStepNumber()
        unknowns.copy(self._unknowns)
        signals, first = system.evaluated.signals, min(self._first_step(), self._longest_step)
        self._foresight = foresight = Foresight(signals, time, first)
        if (switch := foresight.next_switch(time, first)) and foresight.is_upon(time, switch):
            self._foresight = Foresight(signals, time := switch.after, first)
        if system.is_overdamped:
            (forces := ForceBalance(system)).balance(time, self._unknowns)
            self.doubt = self.doubt if same_run else forces.doubt(Point(time, self._unknowns))
        unknowns = self._unknowns
        ts.setTime(time)
        ts.setStepNumber(0)
        self.equations_time = time
        ts.setTimeStep(self._chosen_first_step or first)
        ts.setConvergedReason(0)
        ts.setUp()
        ts.restartStep()
        if self._chooses_order:
            self._orders = OrderControl(self._timing.order, self._timing.tolerance, time, unknowns)
            self._equations.orders = proxy(self._orders)
            set_order(ts, self._orders.order)
        self._newton.restart(system, unknowns)
        if not same_run:
            self._failures = FailureWatch(system, time, unknowns, ts.getTimeStep())
        self._lowest_at_start = system.lowest_values(unknowns)
        self._note_lowest(self._lowest_at_start)
        ts.monitor(0, time, self._unknowns)

    def step(self) -> None:
        ts = self.ts
        self.pass_switch()
        self._newton.drained, start = False, self.time
        ts.setTimeStep(step := self._foresight.longest_step(start, ts.getTimeStep()))
        switch = self._foresight.next_switch(start, step)
        while switch and start + ts.getTimeStep() > switch.before:
            ts.setTimeStep(ts.getTimeStep() - math.ulp(switch.before))
        ts.step()
        try:
            self._failures.check(self._system, ts, self._newton)
        except RunError:
            if self.doubt:
                raise RunError(f"The run cannot go on at t = {self.time:.6g}: {self.doubt}") from None
            raise
        lowest = self._newton.lowest
        self._note_lowest(self._system.lowest_values(self._unknowns) if lowest is None else lowest)
        longest = self._longest_step
        if self._chooses_order:
            step = self.time - ts.getPrevTime()
            # Beside an empty region short waves are the flow's own, and a change could make density negative.
            if (
                self._orders.is_stabilised
                and self._system.space.scalar_degree == 1
                and not self._newton.is_limited
            ):
                self._orders.filter(self.time, step, self._unknowns, self._short_waves, self._scratch)
            if self._newton.drained:
                self._orders.note_overshoot(step)
            longest = self._orders.choose(self.time, self._unknowns, max(ts.getTolerances()), longest)
            set_order(ts, self._orders.order)
        ts.setTimeStep(min(ts.getTimeStep(), longest, self._longest_step))
        ts.monitor(ts.getStepNumber(), self.time, self._unknowns)
        self.equations_time = self.time
        if switch and self._foresight.is_upon(self.time, switch):
            ts.setTime(switch.after)

    def pass_switch(self) -> bool:
        """Start afresh if the last step ended on a jump, and say whether it did."""
        if is_on_switch := self.equations_time != self.time:
            self._unknowns.copy(self._scratch)
            self.restart(self._system, self.time, self._scratch, same_run=True)
        return is_on_switch

    def sample(self, time: float, out: PETSc.Vec) -> None:
        """The unknowns at a time within the last step."""
        if time == self.time or self.ts.getStepNumber() == 0:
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

    def _configure(self, options: ChosenOptions) -> None:
        with options.applied({"ts_type": "bdf"}):
            method = PETSc.Options().getString("ts_type")
        if method not in _METHODS:
            raise InputError(
                f"solver.petsc.ts_type = {method!r} cannot solve these equations, whose du/dt is implicit. "
                f"Choose from: {', '.join(_METHODS)}."
            )
        defaults: Options = {
            "ts_type": "bdf",
            "ts_bdf_order": self._timing.order,
            "ts_atol": self._timing.tolerance,
            "ts_rtol": self._timing.tolerance,
            "ts_adapt_type": "basic",
            "ts_adapt_dt_min": 0,
            "ts_adapt_dt_max": 1e300,
            "ts_adapt_clip": f"0.1,{LARGEST_GROWTH}",
            "ts_max_step_rejections": 30,
            "ts_max_snes_failures": "unlimited",
            "ts_error_if_step_fails": False,
            "ts_exact_final_time": "stepover",
            # Our iteration relies on BDF's accurate first guess.
            "snes_type": "python" if method == "bdf" else "newtonls",
        }
        with options.applied(defaults):
            self.ts.setFromOptions()
        self._step_limit = self.ts.getStepLimits()[1]

    def _note_lowest(self, lowest: np.ndarray) -> None:
        self._lowest_density = min(self._lowest_density, float(lowest[0]) * self._system.scales.density)
        if self._system.limited:
            # The floor gives way a little at each step, since BDF cannot stop a falling value dead.
            limit = np.minimum(self._lowest_at_start - 1e-4, NEGATIVE_LIMIT)
            self._newton.floors = np.maximum(np.minimum(lowest - 1e-5, 0.2 * NEGATIVE_LIMIT), limit)

    def _first_step(self) -> float:
        """A small part of the time in which the fastest process acts on one element."""
        scales, size = self._system.scales, self._system.surface.element_size
        share = min(max(10 * math.sqrt(self._timing.tolerance), 0.01), 0.1)
        regime = self._system.regime
        fastest = regime.fastest_rate(size, regime.means["inertia"])
        return share / max((scales.speed + scales.wave_speed) / size, fastest)


class _Equations:
    """What PETSc calls for the residual and the Jacobian.

    It holds weak references alone. In parallel PETSc destroys a TS late, in `garbage_cleanup`, and loses
    track of any PETSc object that is let go just then, with the communicators that this keeps alive.
    """

    newton: ModifiedNewton
    system: System

    def __init__(self) -> None:
        self._added_shift = 0.0
        self.orders: OrderControl | None = None

    def residual(self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, out: PETSc.Vec) -> None:
        # PETSc works the rate out anew for each residual, and hands the same vector on to the Jacobian.
        self._added_shift = self.orders.stabilise(time, x, rate) if self.orders else 0.0
        self.newton.is_limited = self.system.residual(Point(time, x, rate), out)

    def exact_jacobian(
        self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, *out: PETSc.Mat
    ) -> None:
        self.system.jacobian(Point(time, x, rate), out[1], shift + self._added_shift)

    def kept_jacobian(
        self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, *out: PETSc.Mat
    ) -> None:
        self.newton.update_jacobian(Point(time, x, rate), shift + self._added_shift)

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, x: PETSc.Vec) -> None:
        self.newton.solve(snes, x)
