"""Marching cubes (Lorensen and Cline, SIGGRAPH 1987), by VTK."""

from typing import Any

import numpy as np


def level_set(values: np.ndarray, level: float) -> Any:
    """PyVista's triangles, in the indices of a 3D array. Cubes with a NaN at a corner have none."""
    import pyvista

    grid, is_unknown = pyvista.ImageData(dimensions=values.shape), np.isnan(values)
    # A value on the level itself would give triangles of no area.
    shifted = np.where(is_unknown, 1, values - level).astype("f4")
    grid["values"] = np.where(np.abs(shifted) < 1e-3, 1e-3, shifted).ravel(order="F")
    mesh = grid.contour([0], method="marching_cubes", compute_normals=False, compute_scalars=False)
    if not mesh.n_cells:
        return mesh
    points, faces = np.array(mesh.points, float), mesh.regular_faces
    # Each vertex lies on an edge of the grid, between two values.
    is_sound = ~(
        is_unknown[tuple(np.floor(points).astype(int).T)] | is_unknown[tuple(np.ceil(points).astype(int).T)]
    )
    used, faces = np.unique(faces[is_sound[faces].all(axis=1)], return_inverse=True)
    return (
        pyvista.PolyData.from_regular_faces(points[used], faces.reshape(-1, 3))
        if len(used)
        else pyvista.PolyData()
    )
