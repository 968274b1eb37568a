"""From polygons and volume cells to triangles."""

import numpy as np

from ...support.errors import InputError
from .surface import Surface, place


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


def from_polygons(points: np.ndarray, sizes: np.ndarray, corners: np.ndarray) -> Surface:
    """The surface of faces with `sizes` corners each, all listed in `corners` and counted from 0."""
    if not len(sizes):
        raise InputError("There are no faces: is the file cut off? Give a point cloud as a table or as PLY.")
    if sizes.min() < 3:
        raise InputError(f"Face {sizes.argmin() + 1} has fewer than three corners: is the file cut off?")
    ends = np.cumsum(sizes)
    if len(wrong := np.flatnonzero((corners < 0) | (corners >= len(points)))):
        face = np.searchsorted(ends, wrong[0], side="right") + 1
        raise InputError(f"Face {face} uses a vertex that is not among the {len(points)} vertices.")
    points = np.asarray(points, dtype=float)
    corners = corners.astype(np.int64)
    blocks = [corners[ends[sizes == size, None] - size + np.arange(size)] for size in np.unique(sizes)]
    surface = Surface(points, np.vstack([_split(points, block) for block in blocks]))
    split = np.count_nonzero(sizes > 3)
    return surface.with_note(f"Split {split} polygons into triangles.") if split else surface


def _split(points: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """Fans where they do not fold over, and VTK's ear clipping for the concave rest."""
    if polygons.shape[1] == 3:
        return polygons
    spokes = points[polygons[:, 1:]] - points[polygons[:, :1]]
    normals = np.cross(spokes[:, :-1], spokes[:, 1:])
    facing = np.einsum("pki,pi->pk", normals, normals.sum(axis=1))
    is_concave = facing.min(axis=1) < -1e-9 * facing.max(axis=1)
    if not is_concave.any():
        return triangulated(polygons)
    import pyvista

    concave = polygons[is_concave]
    # Each from its own first corner, so that far-off coordinates lose no digits.
    corners = (points[concave] - points[concave[:, :1]]).reshape(-1, 3)
    apart = pyvista.PolyData.from_regular_faces(corners, np.arange(concave.size).reshape(concave.shape))
    with pyvista.vtk_verbosity("off"):
        triangles = apart.triangulate().faces.reshape(-1, 4)[:, 1:]
    counts = np.bincount(triangles[:, 0] // concave.shape[1], minlength=len(concave))
    distinct = np.count_nonzero(
        np.linalg.norm(points[concave] - points[np.roll(concave, 1, axis=1)], axis=2), axis=1
    )
    if (counts < distinct - 2).any():
        where = place(points[concave[(counts - distinct).argmin()]])
        raise InputError(f"The polygon at {where} crosses itself. Export the mesh as triangles.")
    return np.vstack([triangulated(polygons[~is_concave]), concave.ravel()[triangles]])
