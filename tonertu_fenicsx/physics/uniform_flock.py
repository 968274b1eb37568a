"""What physicists quote of a model: the speeds, times and lengths of its uniform flock on a plane.

With the drive F = (ordering - beta v^2) v + goal_strength, the flock moves at the v for which F = 0. Over
long distances the speed follows the density, v(rho), which leaves two waves. At an angle a to the flow they
travel at

    (c1 + c2) cos(a) / 2 +- sqrt((c1 - c2)^2 cos(a)^2 / 4 + c0^2 sin(a)^2),

where c1 = d(rho v)/d rho, c2 = lambda v and c0^2 = rho (sigma + 2 lambda3 v dv/d rho) (Toner and Tu, Phys.
Rev. E 58, 1998).
"""

import numpy as np
from scipy.optimize import brentq

from .parameters import ParameterValues

# The powers of length and time in each one's unit.
QUANTITIES = {
    "speed": (1, -1),
    "sound_fast": (1, -1),
    "sound_slow": (1, -1),
    "sound_across": (1, -1),
    "speed_relaxation": (0, 1),
    "heading_relaxation": (0, 1),
    "coupling_length": (1, 0),
}
_STEP = 1e-5


def uniform_flock(parameters: ParameterValues, density: float, speed: float, area: float) -> dict[str, float]:
    """The `QUANTITIES`, with each parameter at its mean. One that does not exist is NaN.

    Args:
        parameters: the model's.
        density: the flock's.
        speed: a typical one. Of several steady speeds, the stable one nearest to it is taken.
        area: the surface's, whose root is the longest wavelength.
    """

    def means(rho: float, v: float) -> dict[str, float]:
        values = parameters.at_state(0.0, np.array(rho), np.array(v))
        return {name: float(np.mean(value)) for name, value in values.items()}

    def drive(v: float, rho: float = density) -> float:
        p = means(rho, v)
        return (p["ordering"] - p["beta"] * v**2) * v + abs(p["goal_strength"])

    trials = speed * np.geomspace(1e-3, 1e2, 21)
    signs = np.array([drive(v) > 0 for v in trials])
    falls = np.flatnonzero(signs[:-1] & ~signs[1:])
    if signs[-1] and not len(falls):
        return dict.fromkeys(QUANTITIES, np.nan)
    roots = [brentq(drive, *trials[index : index + 2], xtol=1e-14 * speed) for index in falls]
    v = min(roots, key=lambda root: abs(root - speed), default=0.0)
    p, rate = means(density, v), (drive(v) - drive(v + _STEP * speed)) / (_STEP * speed)
    slope = (drive(v, density * (1 + _STEP)) - drive(v)) / (_STEP * density * rate) if v else 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        across = np.sqrt(density * (p["sigma"] + 2 * p["lambda3"] * v * slope))
        along = (v + density * slope, p["lambda_"] * v) if v else (np.nan, np.nan)
        # A flock with a goal turns to it as fast as it regains its speed; any other only follows its
        # neighbours.
        turning = np.float64(4 * np.pi**2 * p["D"] / area + (abs(p["goal_strength"]) / v if v else rate))
        found = (
            v,
            max(along),
            min(along),
            across,
            1 / np.float64(rate),
            1 / turning,
            np.sqrt(2 * p["D"] / np.float64(rate)),
        )
    return dict(zip(QUANTITIES, map(float, found), strict=True))
