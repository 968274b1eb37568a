"""The fitted random changes of velocity, as the one force that a case's [noise] can state.

The filter has two: a force of that form, and kicks that are white in time. Where the kicks matter, the force
stands for both by the method of moments. It has their power at low frequencies, which is what moves the
flock, and their power's mean squared wavenumber and mean correlation time.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..inputs.layout import VELOCITY
from .assimilation import Assimilation, Guess
from .modes import Modes
from .noise import LENGTH, STRENGTH, TIME, Noise

# The powers of length and time in the units of the case's [noise].
FORCE_UNITS = {"strength": (1, -2), "length": (1, 0), "time": (0, 1)}
# Kicks matter if they make this share of the mean square random change of velocity in a step, and their RMS
# is the second share of the speed. Weaker ones may be the mesh's own error.
_LEAST_SHARE, _LEAST_KICK = 0.25, 0.02
# A run needs a correlation time, so kicks are given this share of the time between frames.
KICK_TIME = 0.25


class Force(NamedTuple):
    """In units of the scales and the usual step, but for the length."""

    strength: float
    length: float
    time: float


def share_of_kicks(level: Assimilation, guess: Guess) -> float:
    """Of the mean square random change of velocity in a step; zero if they do not matter."""
    kicked, forced = Noise(level.layout, guess.noise).random_changes(level.modes.slices[VELOCITY])
    matters = kicked > max(_LEAST_SHARE * (kicked + forced), _LEAST_KICK**2)
    return kicked / (kicked + forced) if matters else 0.0


def force_of(level: Assimilation, guess: Guess, with_kicks: bool) -> dict[str, float]:
    """As a case's [noise] has it; empty if there is none."""
    problem, modes, force = level.problem, level.modes, None
    if STRENGTH in guess.noise:
        strength, length, time = np.exp([guess.noise[name] for name in (STRENGTH, LENGTH, TIME)])
        force = Force(strength, length * modes.area**0.5 / 10, time)
    if with_kicks:
        kicks = Noise(level.layout, guess.noise).kicks[modes.slices[VELOCITY]]
        force = merged(modes, force, kicks, problem.shortest_force)
    if force is None:
        return {}
    values = np.array(force) * [problem.scales[VELOCITY] / problem.step, 1, problem.step]
    return dict(zip(FORCE_UNITS, values.tolist(), strict=True))


def merged(modes: Modes, force: Force | None, kicks: np.ndarray, shortest: float) -> Force:
    """One force for another and for `kicks`, the variance that each mode of velocity gains in a step."""

    def powers(each: Force) -> np.ndarray:
        return np.sqrt(2 * np.pi) * each.time * each.strength**2 * modes.force_shares(each.length)

    squares, total, time = modes.squares[modes.slices[VELOCITY]], kicks, KICK_TIME
    if force is not None:
        total = kicks + powers(force)
        time = force.time + (KICK_TIME - force.time) * kicks.sum() / total.sum()

    def excess(length: float) -> float:
        return np.average(squares, weights=modes.force_shares(length)) - np.average(squares, weights=total)

    longest = modes.area**0.5
    if excess(shortest) <= 0:
        length = shortest
    else:
        length = longest if excess(longest) >= 0 else brentq(excess, shortest, longest, xtol=1e-12 * longest)
    return Force(np.sqrt(total.sum() / powers(Force(1, length, time)).sum()), length, time)
