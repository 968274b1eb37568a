"""The cells on which the positivity limiter of `physics/positivity.py` has to be assembled."""

from collections.abc import Mapping
from ctypes import c_double
from functools import reduce
from pathlib import Path

import numpy as np

from ..physics.positivity import coefficients_of, limiter_bounds
from ..runtime.native import Record, address, library_of
from .space import Space


class LimitedCells:
    """Finds this rank's cells on which the limiter may be other than zero."""

    def __init__(self, space: Space) -> None:
        self._degree, self._library = (
            space.scalar_degree,
            library_of(Path(__file__).with_suffix(".c"), space.comm),
        )
        dofs, self._fields = space.functions.dofmap.list, {}
        for number, (name, own) in enumerate(space.cell_scalar_dofs.items()):
            first, bernstein = number * own.shape[1], coefficients_of(np.eye(own.shape[1]))
            self._fields[name] = Record(*own.shape, dofs.shape[1], dofs.reshape(-1)[first:], bernstein)
        self._found = np.empty(len(dofs), np.int32)

    def __call__(self, state: np.ndarray, sizes: Mapping[str, float]) -> np.ndarray:
        """In a state's array, for the fields that have these typical sizes."""
        return reduce(np.union1d, [self._for_field(state, name, size) for name, size in sizes.items()])

    def _for_field(self, state: np.ndarray, name: str, size: float) -> np.ndarray:
        bounds = map(c_double, limiter_bounds(size, self._degree))
        count = self._library.find_uneven(
            self._fields[name].address, address(state), *bounds, address(self._found)
        )
        return self._found[:count].copy()


def lift_undershoots(state: np.ndarray, space: Space, name: str) -> None:
    """Raise the middles of edges just so far that no coefficient of a quadratic field is negative."""
    dofs = space.cell_scalar_dofs[name].T
    state[dofs[3:]] -= np.minimum(coefficients_of(state.take(dofs))[3:], 0) / 2
