"""Arnoldi's method (Quart. Appl. Math. 9, 1951), for a few steps from a start that the caller chooses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class RitzPairs(NamedTuple):
    """Estimates of eigenvalues, each with its residual. A column of `mixtures` weights the `basis`."""

    values: np.ndarray
    errors: np.ndarray
    mixtures: np.ndarray
    basis: list[Any]


def arnoldi(
    operator: Callable[[Any], Any], start: Any, inner: Callable[[Any, Any], Any], steps: int
) -> RitzPairs:
    """For any vectors that can be subtracted and scaled. There are no pairs if a product is not finite."""
    basis, columns = [1 / abs(inner(start, start)) ** 0.5 * start], []
    for count in range(1, steps + 1):
        vector, column = operator(basis[-1]), np.zeros(count)
        for _ in range(2):
            along = [inner(earlier, vector) for earlier in basis]
            for amount, earlier in zip(along, basis, strict=True):
                vector = vector - amount * earlier
            column = column + along
        left = abs(inner(vector, vector)) ** 0.5
        columns.append(np.append(column, left))
        if count == steps or not left > 1e-10 * max(np.abs(each).max() for each in columns):
            break
        basis.append(1 / left * vector)
    hessenberg = np.transpose([np.pad(column, (0, count + 1 - len(column))) for column in columns])[:-1]
    if not np.isfinite(hessenberg).all():
        return RitzPairs(np.zeros(0), np.zeros(0), np.zeros((0, 0)), [])
    values, mixtures = np.linalg.eig(hessenberg)
    return RitzPairs(values, left * np.abs(mixtures[-1]), mixtures, basis)
