"""Vertex and face arrays."""

from typing import Any

import numpy as np

from ...support.errors import InputError
from ..mesh.polygons import from_polygons
from ..mesh.surface import Surface
from .numbers import whole


def from_arrays(vertices: Any, faces: Any) -> Surface:
    """(n, 2 or 3) coordinates, and for each face its corners, counted from 0."""
    try:
        points = np.array(vertices, dtype=float)
        if isinstance(faces, np.ndarray) and faces.ndim == 2:
            sizes, corners = np.full(len(faces), faces.shape[1]), faces.ravel().astype(float)
        else:
            sizes = np.array([len(face) for face in faces], dtype=np.int64)
            corners = np.array([corner for face in faces for corner in face], dtype=float).reshape(
                sizes.sum()
            )
    except (TypeError, ValueError):
        raise InputError(
            "Give vertices as rows of coordinates, and faces as rows of vertex numbers."
        ) from None
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"The vertices must have the shape (n, 3) or (n, 2), not {points.shape}.")
    return from_polygons(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), sizes, whole(corners, "Faces"))
