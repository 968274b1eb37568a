"""From polygons and volume cells to triangles."""

import numpy as np


def triangulated(polygons: np.ndarray) -> np.ndarray:
    """Fans from the first corner of (m, k) convex polygons."""
    fan = [(0, corner, corner + 1) for corner in range(1, polygons.shape[1] - 1)]
    return polygons[:, fan].reshape(-1, 3)


def row_groups(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each group of equal rows, and the group of each row. Faster than `np.unique`."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    group = np.empty(len(rows), dtype=np.int64)
    group[order] = np.cumsum(is_new) - 1
    return order[is_new], group


def skin(faces: np.ndarray, corners: int) -> np.ndarray:
    """Of the faces of all volume cells, those that only one cell has."""
    _, group = row_groups(np.sort(faces[:, :corners], axis=1))
    return faces[np.bincount(group)[group] == 1]
