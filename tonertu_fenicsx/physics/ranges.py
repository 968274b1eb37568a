"""The values that each parameter may take."""

from collections.abc import Callable

import numpy as np

from ..support.errors import InputError

_NON_NEGATIVE = ("rho_c", "beta", "sigma", "D", "diffusion", "source", "decay")


def check_range(name: str, value: np.ndarray, place: Callable[[np.ndarray], str] = lambda _: "") -> None:
    """Refuse a value at which the equations make no sense. `place` puts words to where that is."""
    if name in _NON_NEGATIVE and (value < 0).any():
        raise InputError(f"model.{name} is negative{place(value < 0)}. Make it zero or more.")
    if name == "rho0" and ((value < 0).any() or not value.any()):
        raise InputError(f"model.rho0 is not positive{place(value <= 0)}. Make it above zero.")
