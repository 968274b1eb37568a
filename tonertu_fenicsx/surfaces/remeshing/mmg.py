"""The call to Mmg's surface remesher."""

import numpy as np

from ...support.errors import InputError
from ..isolation import isolated
from ..surface import Surface
from .features import Features

_FAILURE = "Remeshing failed. Try a smaller size, or smooth the surface, or leave size out."


def layout(flat: Surface, features: Features, size: float, tolerance: float) -> tuple[Surface, np.ndarray]:
    """New flat triangles within `tolerance` of the old, and those of their edges that lie on features."""
    names = list(flat.boundaries)
    # The two sides of a periodic pair must keep matching nodes.
    frozen = np.isin(features.labels, [names.index(name) for pair in flat.periodic for name in pair])
    points, cells, curves, labels = isolated(
        _FAILURE, _run, flat, features.nodes, features.labels, features.corners, frozen, size, tolerance
    )
    boundaries = {name: curves[labels == label] for label, name in enumerate(names)}
    return Surface(points, cells, boundaries, flat.periodic), curves[labels >= 0]


def _run(
    flat: Surface,
    curves: np.ndarray,
    labels: np.ndarray,
    corners: np.ndarray,
    frozen: np.ndarray,
    size: float,
    tolerance: float,
) -> tuple[np.ndarray, ...]:
    from mmgpy import MmgMeshS

    mesh = MmgMeshS()
    mesh.set_mesh_size(vertices=len(flat.points), triangles=len(flat.cells), edges=len(curves))
    mesh.set_vertices(np.ascontiguousarray(flat.points))
    mesh.set_triangles(np.ascontiguousarray(flat.cells, dtype=np.int32))
    if len(curves):
        mesh.set_edges(np.ascontiguousarray(curves, dtype=np.int32), (labels + 1).astype(np.int64))
        mesh.set_ridge_edges(np.arange(len(curves), dtype=np.int32))
        mesh.set_required_edges(np.flatnonzero(frozen).astype(np.int32))
        mesh.set_corners(corners.astype(np.int32))
        mesh.set_required_vertices(corners.astype(np.int32))
    try:
        mesh.remesh(hsiz=size, hausd=tolerance, angle=0, verbose=-1)
    except RuntimeError:
        raise InputError(_FAILURE) from None
    curves, references = mesh.get_edges_with_refs()
    return mesh.get_vertices(), mesh.get_triangles().astype(np.int64), curves.astype(np.int64), references - 1
