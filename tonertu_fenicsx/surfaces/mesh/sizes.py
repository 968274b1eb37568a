"""Element sizes that vary over a surface."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SizeField:
    """The element size wanted at each of some points of a surface. Elsewhere, that of the nearest holds."""

    points: np.ndarray
    sizes: np.ndarray

    def __truediv__(self, scale: float) -> "SizeField":
        """The same field in other units of length."""
        return SizeField(self.points / scale, self.sizes / scale)

    def at(self, points: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        return self.sizes[KDTree(self.points).query(points)[1]]


type Size = float | SizeField


def smallest(size: Size) -> float:
    return float(size.sizes.min()) if isinstance(size, SizeField) else size


def largest(size: Size) -> float:
    return float(size.sizes.max()) if isinstance(size, SizeField) else size
