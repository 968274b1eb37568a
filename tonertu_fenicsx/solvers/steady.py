"""Steady states by pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).

    x_k+1 = x_k - (M / tau_k + K)^-1 F(x_k)

These are linearly implicit Euler steps of M dx/dt + F(x) = 0, with K = dF/dx, which become Newton steps as
tau grows. It grows for as long as the linearised equations predict the next residual well.
"""

import weakref
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from ..inputs.settings import SteadySettings
from ..runtime.signals import check_signals, pending_signal
from ..support.errors import RunError
from ..support.wording import option
from ..surfaces.mesh.surface import place
from .bordered import BorderedJacobian
from .conserved import ConservedSums
from .homotopy import fixed_point_homotopy
from .options import ChosenOptions
from .stepper import NEGATIVE_LIMIT
from .symmetries import Symmetries

# In crossing times. The step never becomes infinite, because M/step is what keeps the matrix regular
# in the direction of mass, and makes every update conserve it.
_LONGEST_STEP = 1e4
# Symmetries are sought once steps are longer than this, when the state has nearly stopped changing.
_SETTLED_STEP = 10
# A state that slides along a symmetry by more than this per crossing time is travelling, not steady.
LARGEST_DRIFT = 0.01
# A rigid motion is held unless a step would damp it by this factor, as gravity or a varying parameter may.
_FREE_DECAY = 50

_Reason = PETSc.SNES.ConvergedReason


class SteadySolver:
    """A Python SNES. Unstable states are found too, since long steps damp growing modes as well.

    Attributes:
        residuals: the RMS rate of change per crossing time, in units of the typical density and speed,
            after each iteration of the last solve.
        drift: the same for the motion along the surface's symmetries, which the residuals leave out.
        frame: if the state may be `travelling`, the motion of the frame in which it is steady.
    """

    def __init__(
        self, system: System, settings: SteadySettings, options: ChosenOptions, travelling: bool = False
    ) -> None:
        self._system, self._settings, self._options = system, settings, options
        self._jacobian = BorderedJacobian(system.discretisation, options)
        self.residuals: list[float] = []
        self.drift, self.frame = 0.0, np.zeros(6) if travelling else None

    def find(self, time: float, unknowns: PETSc.Vec, homotopy: bool = False) -> None:
        """Replace the unknowns by a steady state of the same masses.

        With `homotopy`, a failure is followed by a fixed-point homotopy from the same start.
        """
        system, scales = self._system, self._system.scales
        first_step = 0.5 / max(system.regime.local_rate, 10 / scales.crossing_time)
        system.compile()
        if self.frame is not None:
            self._freeze(time, unknowns)
            return
        try:
            self._with_any_symmetries(time, unknowns, first_step)
        except RunError as failure:
            budget = self._settings.max_iterations if homotopy else 0
            closer = fixed_point_homotopy(system, time, unknowns, self._jacobian, first_step, budget)
            if closer is None:
                raise
            try:
                self._with_any_symmetries(time, closer, _SETTLED_STEP * scales.crossing_time)
            except RunError:
                raise failure from None
            closer.copy(unknowns)

    def _freeze(self, time: float, unknowns: PETSc.Vec) -> None:
        """The pattern must have formed already, so the steps are long from the first."""
        system, at = self._system, Point(time, unknowns)
        symmetries = Symmetries.of_frames(system, at)
        self._jacobian.measure_in(system, at)
        count = len(symmetries.directions(unknowns, self._jacobian.mass).frames)
        self.frame = self._jacobian.fitted_frame(symmetries, system, at)
        self._attempt(time, unknowns, system.scales.crossing_time, symmetries)
        # A pattern that has died away on the way leaves a motion that no longer moves anything.
        if len(symmetries.directions(unknowns, self._jacobian.mass).frames) < count:
            self._freeze(time, unknowns)

    def _with_any_symmetries(self, time: float, unknowns: PETSc.Vec, first: float) -> None:
        symmetries = Symmetries(self._system)
        try:
            self._attempt(time, unknowns, first, symmetries)
        except RunError:
            # A jump in a parameter is so ragged on the mesh that it hides a symmetry which it keeps.
            of_shape = Symmetries(self._system, of_shape_alone=True)
            if of_shape.count == symmetries.count:
                raise
            self._attempt(time, unknowns, first, of_shape)

    def _attempt(self, time: float, unknowns: PETSc.Vec, first: float, symmetries: Symmetries) -> None:
        system = self._system
        self._time, self._step, self._shortest_step = time, first, 1e-4 * first
        self._symmetries = symmetries
        snes = PETSc.SNES().createPython(self, system.comm)
        snes.setFunction(partial(_residual, weakref.proxy(self)), system.create_vector())
        with self._options.applied({}, only=("snes_monitor",)):
            snes.setFromOptions()
        trial = unknowns.copy()
        snes.solve(None, trial)
        found = snes.reason > 0
        snes.destroy()
        check_signals(system.comm)
        if not found:
            raise RunError(
                f"No steady state was found in {len(self.residuals) - 1} iterations; the least residual was "
                f"{min(self.residuals):.2g}, and most is left at {self._worst_place(trial)}. There may be "
                "none near this start. Try another start, or the end of a run."
            )
        if found_flaw := flaw(system, trial, self.drift):
            raise RunError(f"No steady state was found: the one nearest to this start {found_flaw}")
        trial.copy(unknowns)

    def _worst_place(self, unknowns: PETSc.Vec) -> str:
        system, residual = self._system, self._system.create_vector()
        self.residual_of(unknowns, residual)
        return place(
            system.surface.points[system.constraints.sizes_at_nodes(self._jacobian.rates(residual)).argmax()]
        )

    def residual_of(self, unknowns: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.residual(Point(self._time, unknowns, None, self.frame), out)

    def solve(self, snes: PETSc.SNES, _: PETSc.Vec | None, unknowns: PETSc.Vec) -> None:
        """PETSc's entry point."""
        system, crossing = self._system, self._system.scales.crossing_time
        masses, conserved = system.masses.of(unknowns), ConservedSums(system, Point(self._time, unknowns))
        residual, remainder = system.create_vector(), system.create_vector()
        snes.computeFunction(unknowns, residual)
        self._jacobian.measure_in(system, Point(self._time, unknowns))
        size, mass = self._jacobian.size, self._jacobian.mass
        self.residuals, self.drift = [size(residual)], 0.0
        while not self.residuals[-1] <= self._settings.tolerance:
            exhausted = (
                len(self.residuals) > self._settings.max_iterations or self._step < self._shortest_step
            )
            if exhausted or pending_signal(system.comm):
                snes.setConvergedReason(_Reason.DIVERGED_MAX_IT)
                return
            snes.setIterationNumber(len(self.residuals))
            update, amounts = self._update(unknowns, residual)
            trial, drift, frame = unknowns - update, self._jacobian.drift(amounts), self.frame
            if frame is not None:
                self.frame = frame - self._jacobian.frame_change(amounts)
            conserved.restore(trial, masses)
            snes.computeFunction(trial, remainder)
            # What the linear model failed to predict, beside what it set out to remove.
            mismatch = size(remainder - drift - mass * update / self._step) / self.residuals[-1]
            if mismatch < 1 or (mismatch < 1e3 and update.norm(PETSc.NormType.INFINITY) < 0.02):
                trial.copy(unknowns)
                remainder.copy(residual)
                self.drift = size(drift)
                self.residuals.append(size(residual - drift))
                self._step *= np.clip(0.4 / (mismatch + 1e-9), 0.7, 8)
                # What is left may be mere drift, which short steps would follow for ever.
                least = _SETTLED_STEP * crossing if self.residuals[-1] < LARGEST_DRIFT else 0
                self._step = np.clip(self._step, least, _LONGEST_STEP * crossing)
            else:
                self.residuals.append(self.residuals[-1])
                self._step, self.frame = self._step / 4, frame
            snes.monitor(len(self.residuals) - 1, self.residuals[-1])
        snes.setConvergedReason(_Reason.CONVERGED_FNORM_ABS)

    def _update(self, unknowns: PETSc.Vec, residual: PETSc.Vec) -> tuple[PETSc.Vec, np.ndarray]:
        """One implicit Euler step, and the amounts of motion along the symmetries that it leaves out."""
        system, at = self._system, Point(self._time, unknowns, None, self.frame)
        self._jacobian.factorise(system, at, self._step)
        if self.frame is not None:
            self._jacobian.border(self._symmetries, system, at, np.inf)
        elif self._step >= _SETTLED_STEP * system.scales.crossing_time:
            self._jacobian.border(self._symmetries, system, at, _FREE_DECAY / self._step)
        return self._jacobian.solve(residual)


def flaw(system: System, unknowns: PETSc.Vec, drift: float) -> str | None:
    """What keeps a solution of the equations from being a steady state, with the remedy."""
    if drift > LARGEST_DRIFT:
        return (
            f"travels along the surface. Ask for that with {option('travelling', True)}, or try a symmetric "
            "start or a smaller geometry.size."
        )
    for name, lowest in zip(system.limited, system.lowest_values(unknowns), strict=False):
        if lowest < NEGATIVE_LIMIT:
            return f"has a negative {name}. Try the end of a run as the start, or a smaller geometry.size."
    return None


def _residual(solver: SteadySolver, _: PETSc.SNES, unknowns: PETSc.Vec, out: PETSc.Vec) -> None:
    solver.residual_of(unknowns, out)
