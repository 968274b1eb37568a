"""The call to Mmg's surface remesher."""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ..mesh.report import qualities
from ..mesh.sizes import Size, SizeField, largest, smallest
from ..mesh.surface import Surface
from .features import Features

_FAILURE = "Remeshing failed. Try a smaller size, or smooth the surface, or leave size out."
_POOR_QUALITY = 0.3
_RETRIES = 3


class _Mesh(NamedTuple):
    points: np.ndarray
    cells: np.ndarray
    curves: np.ndarray
    labels: np.ndarray

    @property
    def qualities(self) -> np.ndarray:
        return qualities(Surface(self.points, self.cells))


def layout(flat: Surface, features: Features, size: Size, tolerance: float) -> tuple[Surface, np.ndarray]:
    """New flat triangles within `tolerance` of the old, and those of their edges that lie on features."""
    names = list(flat.boundaries)
    # The two sides of a periodic pair must keep matching nodes.
    frozen = [names.index(name) for pair in flat.periodic for name in pair]
    old = _Mesh(flat.points, flat.cells, features.nodes, features.labels)
    new = isolated(_FAILURE, _best_layout, old, features.corners, frozen, size, tolerance)
    boundaries = {name: new.curves[new.labels == label] for label, name in enumerate(names)}
    return Surface(new.points, new.cells, boundaries, flat.periodic), new.curves


def _best_layout(old: _Mesh, corners: np.ndarray, frozen: list[int], size: Size, tolerance: float) -> _Mesh:
    from scipy.spatial import KDTree

    best = latest = _run(old, corners, frozen, size, tolerance)
    if isinstance(size, SizeField):
        # Mmg reads sizes at the old mesh's vertices, which may be too few to show how they vary.
        best = latest = _run(best, KDTree(best.points).query(old.points[corners])[1], frozen, size, tolerance)
    for _ in range(_RETRIES):
        if best.qualities.min() > _POOR_QUALITY:
            break
        # Mmg cuts a one-sided surface far from its first triangle, and leaves slivers along the cut.
        latest = latest._replace(cells=np.roll(latest.cells, -latest.qualities.argmin(), axis=0))
        latest = _run(latest, KDTree(latest.points).query(old.points[corners])[1], frozen, size, tolerance)
        best = max(best, latest, key=lambda mesh: mesh.qualities.min())
    return best


def _run(old: _Mesh, corners: np.ndarray, frozen: list[int], size: Size, tolerance: float) -> _Mesh:
    from mmgpy import MmgMeshS

    mesh = MmgMeshS()
    mesh.set_mesh_size(vertices=len(old.points), triangles=len(old.cells), edges=len(old.curves))
    mesh.set_vertices(np.ascontiguousarray(old.points))
    mesh.set_triangles(np.ascontiguousarray(old.cells, dtype=np.int32))
    if len(old.curves):
        mesh.set_edges(np.ascontiguousarray(old.curves, dtype=np.int32), (old.labels + 1).astype(np.int64))
        mesh.set_ridge_edges(np.arange(len(old.curves), dtype=np.int32))
        mesh.set_required_edges(np.flatnonzero(np.isin(old.labels, frozen)).astype(np.int32))
        mesh.set_corners(corners.astype(np.int32))
        mesh.set_required_vertices(corners.astype(np.int32))
    sizes: dict[str, Any] = {"hsiz": size}
    if isinstance(size, SizeField):
        mesh["metric"] = size.at(old.points)[:, None]
        sizes = {"hmin": smallest(size) / 8, "hmax": largest(size), "hgrad": 1.6}
    try:
        mesh.remesh(**sizes, hausd=tolerance, angle=0, verbose=-1)
    except RuntimeError:
        raise InputError(_FAILURE) from None
    curves, references = mesh.get_edges_with_refs()
    ours = references > 0
    cells = mesh.get_triangles().astype(np.int64)
    return _Mesh(mesh.get_vertices(), cells, curves[ours].astype(np.int64), references[ours] - 1)
