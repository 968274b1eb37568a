"""Choosing the order of the BDF method, and a step at which that order is stable, as a run goes."""

import ctypes
import math
from collections.abc import Callable
from functools import cache

import numpy as np
from petsc4py import PETSc

from .history import History
from .short_waves import ShortWaves

# The share of the longest accurate step that is taken, as in PETSc's own control.
_SAFETY = 0.9
# High orders amplify their own errors if steps lengthen faster than this.
LARGEST_GROWTH = 1.25

# An order above 2 amplifies damped waves that turn by more than about this angle in a step.
_UNSTABLE_TURN = {3: 0.4, 4: 0.6, 5: 0.9}
# Such waves are a ripple once they make this share of the tolerance, and stop the steps from lengthening.
_RIPPLE = 0.1
# The order is then held to steps shorter by this factor, at which the ripple decays.
_CUT = 0.85
# A hold loosens slowly for this many steps, and then quickly, since the flow may have changed.
_HOLD_STEPS, _SLOW_RELEASE, _QUICK_RELEASE = 30, 1.01, 1.05

# Order 5 first answers a ripple with these further terms, which double its error and shrink its unstable lobe
# from Re(h lambda) > -2.3 to -0.75. That clears the waves that the flow damps at about sigma rho / D.
_WIDENING, _WIDE_ERROR = {6: -1.0, 7: 0.53, 8: 0.05}, 2
# The mesh's shortest waves are damped far less, so they also lose these terms, times the step, at its end.
# The weights of both minimise the largest growth of such waves, for Im(h lambda) up to 9.
_DAMPING = {2: 0.51, 3: -0.36}
# The plain formula returns once steps are this much shorter than the one at which it rippled.
_NARROWING = 0.5
# A step's error is the next difference over this.
_ERROR_DIVISOR = {k: (k + 1) * sum(1 / j for j in range(1, k + 1)) for k in range(2, 6)}

# Errors on a lasting motion add up, so there a lower order gets only this share of the tolerance,
_LOWER_SHARE = 0.1
# and may damp or amplify the motion by only this much for each radian.
_LOWER_DISTORTION = 1e-4
# Both give way as the square root of a tolerance above this one.
_STRICT_TOLERANCE = 1e-5
# For each lower order, the factor and the power of the angle per step in its distortion.
_DISTORTION = {2: (1 / 4, 3), 3: (1 / 4, 3), 4: (1 / 3, 5)}
# Even the highest order must not sustain a weakly damped wave, so it turns one by at most this in a step.
_LARGEST_TURN = {2: math.inf, 3: 0.16, 4: 0.31, 5: 0.65}

# A motion of less than this many tolerances is left to order 2, which damps it.
_NEGLIGIBLE = 2
# But a motion that grows does so by at most this exponent in a step, since longer steps would damp it.
_GROWTH_PER_STEP = 0.3
# Changes below this in a step, in the unknowns' units, are round-off.
_ROUND_OFF = 1e-12


class OrderControl:
    """Picks the order that allows the longest step, from one start onwards.

    Left alone, error control lengthens the steps of a high order until it sustains a ripple of about the
    tolerance. So order 5 is made more stable when it ripples. If that fails, or at another order, the order
    is held below the step at which it rippled. A lower one takes over when it can follow the motion
    faithfully with longer steps, or when no motion is left.
    """

    def __init__(self, highest: int, tolerance: float, time: float, unknowns: PETSc.Vec) -> None:
        self._history, self._tolerance = History(highest + 2, time, unknowns), tolerance
        self._slack = math.sqrt(max(tolerance / _STRICT_TOLERANCE, 1))
        self.order = min(2, highest)
        # For each order that has misbehaved: at which step of the run, and the length that it is held to.
        self._holds: dict[int, tuple[int, float]] = {}
        self._rippling_steps, self._step_before_ripple, self._ripple_at_hold = 0, 0.0, _RIPPLE
        self._rate, self._widened_at = math.inf, 0.0

    def choose(self, time: float, unknowns: PETSc.Vec, allowed_error: float, longest: float) -> float:
        """Take in a step's end, set `order` for the next step, and return the most that it may be long."""
        history = self._history
        history.add(time, unknowns)
        longest = min(longest, history.step * min(LARGEST_GROWTH, self._growth_limit()))
        orders = range(2, len(history.sizes) - 1)
        if not orders:
            return longest
        errors = {k: history.sizes[k + 1] / allowed_error / _ERROR_DIVISOR[k] for k in orders}
        if history.step < _NARROWING * self._widened_at:
            self._widened_at = 0.0
        self._watch_for_ripple(errors[self.order])
        if self._widened_at:
            errors[5] *= _WIDE_ERROR
        if history.amplitude < _NEGLIGIBLE * self._tolerance:
            self.order = 2
            return longest
        steps = {
            k: min(self._accurate_step(k, errors[k], k < orders[-1]), self._stable_step(k), longest)
            for k in orders
        }
        best = max(reversed(orders), key=lambda k: steps[k])
        self.order = min(best, self.order + 1)
        # Any sharper cut that accuracy needs is PETSc's to make.
        return max(steps[best], _CUT * history.step)

    @property
    def is_wide(self) -> bool:
        return self.order == 5 and self._widened_at > 0

    def widen(self, time: float, unknowns: PETSc.Vec, rate: PETSc.Vec) -> float:
        """Make BDF's rate that of the present formula, and return what this adds to the shift."""
        return self._history.add_terms(_WIDENING, time, unknowns, rate) if self.is_wide else 0.0

    def damp(self, time: float, step: float, unknowns: PETSc.Vec, waves: ShortWaves, loss: PETSc.Vec) -> None:
        """End a step of the wide formula. `loss` is room to work in."""
        loss.zeroEntries()
        self._history.add_terms(_DAMPING, time, unknowns, loss)
        waves.keep(loss)
        # The waves may be real, so no more is taken than a step may be wrong by.
        allowed = 2 * self._tolerance * math.sqrt(loss.size)
        unknowns.axpy(-min(step, allowed / (loss.norm() + 1e-300)), loss)

    def note_overshoot(self, step: float) -> None:
        """The last step had to be shortened to this, since the present order drove a density negative."""
        self._history.expect_transient(math.tau)
        self._holds |= dict.fromkeys(range(max(self.order, 3), 6), (self._history.steps, step))

    def _accurate_step(self, order: int, error: float, is_lower: bool) -> float:
        history = self._history
        if not is_lower or history.is_transient:
            turn = math.inf if history.is_transient else _LARGEST_TURN[order]
            return history.step * min(_SAFETY * error ** (-1 / (order + 1)), turn / history.turn)
        factor, power = _DISTORTION[order]
        return history.step * min(
            _SAFETY * (min(_LOWER_SHARE * self._slack, 1) / error) ** (1 / (order + 1)),
            (_LOWER_DISTORTION * self._slack / factor) ** (1 / power) / history.turn,
        )

    def _stable_step(self, order: int) -> float:
        since, step = self._holds.get(order, (0, math.inf))
        age = min(self._history.steps - since, 1000)
        return step * _SLOW_RELEASE**age * _QUICK_RELEASE ** max(age - _HOLD_STEPS, 0)

    def _watch_for_ripple(self, error: float) -> None:
        order, step, sizes = self.order, self._history.step, self._history.sizes
        # Under a hold, a ripple that is smaller than it was is on its way out.
        held = self._history.steps - self._holds.get(order, (-_HOLD_STEPS,))[0] < _HOLD_STEPS
        ripples = (
            error > (self._ripple_at_hold if held else _RIPPLE)
            and sizes[order + 1] > _UNSTABLE_TURN.get(order, math.inf) * sizes[order]
        )
        if not ripples or _CUT * step > self._step_before_ripple:
            self._rippling_steps, self._step_before_ripple = 0, step
        self._rippling_steps += ripples
        # A kink in the solution shows in the differences for as many steps as they span. A ripple stays.
        if self._rippling_steps > order + 1:
            is_widened = order == 5 and not self._widened_at and self._history.steps > max(_WIDENING)
            self._widened_at = step if is_widened else self._widened_at
            self._holds[order] = self._history.steps, math.inf if is_widened else _CUT * step
            self._rippling_steps, self._ripple_at_hold = 0, error

    def _growth_limit(self) -> float:
        """Follow a growing disturbance however small, or an unstable state would pass for a steady one."""
        change, step = self._history.sizes[1], self._history.step
        earlier, self._rate = self._rate, max(change, _ROUND_OFF) / step
        if change < _ROUND_OFF or self._rate <= earlier:
            return math.inf
        return max(_GROWTH_PER_STEP / math.log(self._rate / earlier), 1)


def set_order(ts: PETSc.TS, order: int) -> None:
    """PETSc lowers the order at once, and raises it by one at each step."""
    _order_setter()(ts.handle, order)


@cache
def _order_setter() -> Callable[[int, int], int]:
    """petsc4py does not wrap this function, but its extension module links to it."""
    function = ctypes.CDLL(PETSc.__file__).TSBDFSetOrder
    function.argtypes = ctypes.c_void_p, np.ctypeslib.as_ctypes_type(PETSc.IntType)
    return function
