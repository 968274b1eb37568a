"""The fitted random changes of velocity, as the one force that a case's [noise] can state.

The filter has two: a force of that form, and kicks that are white in time. Where the kicks matter, the force
stands for both by the method of moments. It has their power at low frequencies, which is what moves the
flock, and their power's mean squared wavenumber and mean correlation time.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from ..inputs.layout import VELOCITY
from .assimilation import Assimilation, Evaluation, Guess
from .modes import Modes
from .noise import LENGTH, STRENGTH, TIME, Noise

# The powers of length and time in the units of the case's [noise].
FORCE_UNITS = {"strength": (1, -2), "length": (1, 0), "time": (0, 1)}
# Kicks matter if they make this share of the mean square random change of velocity in a step, and their RMS
# is the second share of the speed. Weaker ones may be the mesh's own error.
_LEAST_SHARE, _LEAST_KICK = 0.25, 0.02
# A run needs a correlation time, so kicks are given this share of the time between frames.
_KICK_TIME = 0.25
# A velocity that follows a force at once cannot tell it from its own errors, unless it lasts so many frames.
_LEAST_TIMED = 2


class Force(NamedTuple):
    """In units of the scales and the usual step, but for the length."""

    strength: float
    length: float
    time: float


class FittedForce:
    """Gives a case's [noise] for any guess near an optimum.

    Attributes:
        share_of_kicks: of the mean square random change of velocity in a step; zero if they do not matter.
        is_followed: whether a small inertia lets the velocity follow the force within a frame.
        is_too_brief: whether that leaves its strength and time unknown.
    """

    def __init__(self, level: Assimilation, optimum: Evaluation) -> None:
        self._level, self._moving = level, level.modes.slices[VELOCITY]
        kicked, forced = Noise(level.layout, optimum.guess.noise).random_changes(self._moving)
        matters = kicked > max(_LEAST_SHARE * (kicked + forced), _LEAST_KICK**2)
        self.share_of_kicks = kicked / (kicked + forced) if matters else 0.0
        problem, noise = level.problem, optimum.guess.noise
        self.is_followed = bool(
            problem.impulses > 1
            and (STRENGTH in noise or matters)
            and (not level.galerkin.has_mass.all() or np.median(level.damping(optimum)[self._moving]) > 1)
        )
        self.is_too_brief = self.is_followed and (matters or np.exp(noise[TIME]) < _LEAST_TIMED)
        # Kicks come at a step's end, but of a force's variance only this share lasts until then.
        self._lasting = exprel(-2 * level.damping(optimum)[self._moving]) if matters else None

    def __call__(self, guess: Guess) -> dict[str, float]:
        """Empty if there is no force."""
        problem, modes, force = self._level.problem, self._level.modes, None
        if STRENGTH in guess.noise:
            strength, length, time = np.exp([guess.noise[name] for name in (STRENGTH, LENGTH, TIME)])
            force = Force(strength, length * modes.area**0.5 / 10, time)
        if self._lasting is not None:
            kicks = Noise(self._level.layout, guess.noise).kicks[self._moving]
            force = merged(modes, force, kicks / self._lasting, problem.shortest_force)
        if force is None:
            return {}
        # The filter's force is an acceleration, unless the flock is overdamped.
        inertia = problem.inertia_at(guess.coordinates) or 1
        values = np.array(force) * [inertia * problem.scales[VELOCITY] / problem.step, 1, problem.step]
        return dict(zip(FORCE_UNITS, values.tolist(), strict=True))


def merged(modes: Modes, force: Force | None, kicks: np.ndarray, shortest: float) -> Force:
    """One force for another and for `kicks`, the variance that each mode of velocity gains in a step."""

    def powers(each: Force) -> np.ndarray:
        return np.sqrt(2 * np.pi) * each.time * each.strength**2 * modes.force_shares(each.length)

    squares, total, time = modes.squares[modes.slices[VELOCITY]], kicks, _KICK_TIME
    if force is not None:
        total = kicks + powers(force)
        time = force.time + (_KICK_TIME - force.time) * kicks.sum() / total.sum()

    def excess(length: float) -> float:
        return np.average(squares, weights=modes.force_shares(length)) - np.average(squares, weights=total)

    longest = modes.area**0.5
    if excess(shortest) <= 0:
        length = shortest
    else:
        length = longest if excess(longest) >= 0 else brentq(excess, shortest, longest, xtol=1e-12 * longest)
    return Force(np.sqrt(total.sum() / powers(Force(1, length, time)).sum()), length, time)
