"""Order selection and step size control for BDF, with stability limit detection and a stabilised order 5.

With backward differences D^j, a step of length h takes h y' = sum_j w_j D^j y / j. BDF of order k has w_j = 1
up to j = k. Its local error e is estimated from D^(k+1) y, the elementary controller allows the step h
(tolerance / e)^(1 / (k + 1)), and the order with the longest step is taken (Gear, Numerical Initial Value
Problems in Ordinary Differential Equations, 1971). Stability limits are detected from the same differences,
as in CVODE (Hindmarsh et al., ACM Trans. Math. Softw. 31, 2005), but by a simpler test.

The stabilised formula is a numerical differentiation formula, or NDF (Klopfenstein, RCA Review 32, 1971;
Shampine and Reichelt, SIAM J. Sci. Comput. 18, 1997), with one term more. Its time filter is of the
Robert-Asselin kind (Asselin, Mon. Weather Rev. 100, 1972). docs/time-stepping.md derives the weights.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache

import numpy as np
from petsc4py import PETSc

from .history import History
from .short_waves import ShortWaves

# The safety factor of the elementary controller, as in PETSc's own.
_SAFETY = 0.9
# The largest ratio of successive steps. High orders amplify their own errors if steps lengthen faster.
LARGEST_GROWTH = 1.25

# Stability limit detection. Beyond this angle per step, an order amplifies an undamped wave by over 0.5%.
_UNSTABLE_ANGLE = {3: 0.4, 4: 0.6, 5: 0.9}
# Such waves are a spurious oscillation once they make this share of the tolerance, and steps stop growing.
_OSCILLATION_SHARE = 0.1
# The order's stability limit is then taken to be this share of the step.
_CUT = 0.85
# A limit is relaxed slowly for this many steps, and then quickly, since the flow may have changed.
_LIMIT_STEPS, _SLOW_RELAXATION, _QUICK_RELAXATION = 30, 1.01, 1.05

# The further weights w_j of the stabilised formula. w_6 doubles the error constant, and w_7 then minimises
# Gear's abscissa: the formula is stable for Re(h lambda) < -0.75, and BDF5 only below -2.33.
_STABILISING_WEIGHTS = {6: -1.0, 7: 0.63}
# The time filter takes nu (y_n - y_n-1 - y_n-2 + y_n-3) / 2 from the density's short waves: these weights.
_NU = 1 / 4
_FILTER_WEIGHTS = {2: 2 * _NU, 3: -3 / 2 * _NU}
# It would feed a wave that turns by under 60 degrees in a step. Successive losses show that angle.
_FED_COSINE = 0.5
# The plain formula returns once steps are this much shorter than the one at which it was unstable.
_PLAIN_AGAIN = 0.5
# A step's local error is the next backward difference over this.
_ERROR_DIVISOR = {k: (k + 1) * sum(1 / j for j in range(1, k + 1)) for k in range(2, 6)}

# Errors on a lasting motion add up, so there a lower order gets only this share of the tolerance,
_LOWER_SHARE = 0.1
# and an amplitude error of only this much for each radian.
_LOWER_AMPLITUDE_ERROR = 1e-4
# Both give way as the square root of a tolerance above this one.
_STRICT_TOLERANCE = 1e-5
# For each lower order, the factor and the power of the angle per step in its amplitude error.
_AMPLITUDE_ERROR = {2: (1 / 4, 3), 3: (1 / 4, 3), 4: (1 / 3, 5)}
# Even the highest order must not sustain a weakly damped wave, so it turns one by at most this in a step.
# There orders 3 and 4 amplify it by 1e-3 per radian, and both formulas of order 5 still damp it.
_LARGEST_ANGLE, _LARGEST_STABILISED_ANGLE = {2: math.inf, 3: 0.16, 4: 0.31, 5: 0.65}, 0.5

# A motion of less than this many tolerances is left to order 2, which damps it.
_NEGLIGIBLE = 2
# But a motion that grows does so by at most this exponent in a step, since longer steps would damp it.
_GROWTH_PER_STEP = 0.3
# Changes below this in a step, in the unknowns' units, are round-off.
_ROUND_OFF = 1e-12


class OrderControl:
    """Picks the order that allows the longest step, from one start onwards.

    Left alone, error control lengthens the steps of a high order up to its stability limit, where it sustains
    a spurious oscillation of about the tolerance. Order 5 then changes to the stabilised formula. If that
    oscillates too, or at another order, the order's steps are kept below the limit. A lower one takes over
    when it can follow the motion faithfully with longer steps, or when no motion is left.
    """

    def __init__(self, highest: int, tolerance: float, time: float, unknowns: PETSc.Vec) -> None:
        self._history, self._tolerance = History(highest + 2, time, unknowns), tolerance
        self._slack = math.sqrt(max(tolerance / _STRICT_TOLERANCE, 1))
        self.order = min(2, highest)
        # For each order that has met its stability limit: at which step of the run, and the limit.
        self._limits: dict[int, tuple[int, float]] = {}
        self._unstable_steps, self._last_stable_step, self._error_at_limit = 0, 0.0, _OSCILLATION_SHARE
        self._rate, self._stabilised_at = math.inf, 0.0
        self._last_loss: PETSc.Vec | None = None

    def choose(self, time: float, unknowns: PETSc.Vec, allowed_error: float, longest: float) -> float:
        """Take in a step's end, set `order` for the next step, and return the most that it may be long."""
        history = self._history
        history.add(time, unknowns)
        longest = min(longest, history.step * min(LARGEST_GROWTH, self._growth_limit()))
        orders = range(2, len(history.sizes) - 1)
        if not orders:
            return longest
        errors = {k: history.sizes[k + 1] / allowed_error / _ERROR_DIVISOR[k] for k in orders}
        if history.step < _PLAIN_AGAIN * self._stabilised_at:
            self._stabilised_at = 0.0
        self._detect_stability_limit(errors[self.order])
        if self._stabilised_at:
            errors[5] *= 1 - _STABILISING_WEIGHTS[6]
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
    def is_stabilised(self) -> bool:
        return self.order == 5 and self._stabilised_at > 0

    def stabilise(self, time: float, unknowns: PETSc.Vec, rate: PETSc.Vec) -> float:
        """Make BDF's rate that of the present formula, and return what this adds to the shift."""
        return (
            self._history.add_terms(_STABILISING_WEIGHTS, time, unknowns, rate) if self.is_stabilised else 0.0
        )

    def filter(
        self, time: float, step: float, unknowns: PETSc.Vec, waves: ShortWaves, loss: PETSc.Vec
    ) -> None:
        """Apply the time filter at the end of a stabilised step. `loss` is room to work in."""
        loss.zeroEntries()
        self._history.add_terms(_FILTER_WEIGHTS, time, unknowns, loss)
        waves.keep(loss)
        earlier, size = self._last_loss, loss.norm()
        would_feed = earlier is not None and loss.dot(earlier) > _FED_COSINE * size * earlier.norm()
        self._last_loss = loss.copy(earlier)
        if would_feed:
            return
        # The waves may be real, so no more is taken than a step may be wrong by.
        allowed = 2 * self._tolerance * math.sqrt(loss.size)
        unknowns.axpy(-min(step, allowed / (size + 1e-300)), loss)

    def note_overshoot(self, step: float) -> None:
        """The last step had to be shortened to this, since the present order drove a density negative."""
        self._history.expect_transient(math.tau)
        self._limits |= dict.fromkeys(range(max(self.order, 3), 6), (self._history.steps, step))

    def _accurate_step(self, order: int, error: float, is_lower: bool) -> float:
        history = self._history
        if not is_lower or history.is_transient:
            angle = _LARGEST_STABILISED_ANGLE if order == 5 and self._stabilised_at else _LARGEST_ANGLE[order]
            angle = math.inf if history.is_transient else angle
            return history.step * min(_SAFETY * error ** (-1 / (order + 1)), angle / history.angle)
        factor, power = _AMPLITUDE_ERROR[order]
        return history.step * min(
            _SAFETY * (min(_LOWER_SHARE * self._slack, 1) / error) ** (1 / (order + 1)),
            (_LOWER_AMPLITUDE_ERROR * self._slack / factor) ** (1 / power) / history.angle,
        )

    def _stable_step(self, order: int) -> float:
        since, step = self._limits.get(order, (0, math.inf))
        age = min(self._history.steps - since, 1000)
        return step * _SLOW_RELAXATION**age * _QUICK_RELAXATION ** max(age - _LIMIT_STEPS, 0)

    def _detect_stability_limit(self, error: float) -> None:
        order, step, sizes = self.order, self._history.step, self._history.sizes
        # Under a limit, an oscillation that is smaller than it was is on its way out.
        is_limited = self._history.steps - self._limits.get(order, (-_LIMIT_STEPS,))[0] < _LIMIT_STEPS
        oscillates = (
            error > (self._error_at_limit if is_limited else _OSCILLATION_SHARE)
            and sizes[order + 1] > _UNSTABLE_ANGLE.get(order, math.inf) * sizes[order]
        )
        if not oscillates or _CUT * step > self._last_stable_step:
            self._unstable_steps, self._last_stable_step = 0, step
        self._unstable_steps += oscillates
        # A kink in time shows in the differences for as many steps as they span. An instability stays.
        if self._unstable_steps > order + 1:
            stabilises = self._may_stabilise()
            self._stabilised_at = step if stabilises else self._stabilised_at
            self._limits[order] = self._history.steps, math.inf if stabilises else _CUT * step
            self._unstable_steps, self._error_at_limit = 0, error

    def _may_stabilise(self) -> bool:
        return self.order == 5 and not self._stabilised_at and self._history.steps > max(_STABILISING_WEIGHTS)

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
