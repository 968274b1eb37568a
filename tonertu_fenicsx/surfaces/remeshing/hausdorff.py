"""The two-sided Hausdorff distance between an old surface and a series of new meshes.

Each mesh differs from the last in a few cells. A new cell that is the same to the last bit keeps its
distance, and so does an old triangle that is beyond the limit from every cell that has come or gone.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..mesh.distance import BoxTree, Sampling
from ..mesh.nodes import with_order
from ..mesh.surface import Surface
from .edits import Reference


class Distances(NamedTuple):
    """The greatest each way, the far samples with the worst first, and the new cell nearest to each."""

    from_old: float
    to_old: float
    far_points: np.ndarray
    far_cells: np.ndarray


def facets(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and flat triangles that are measured: nine for a curved cell."""
    fine = with_order(replace(surface, point_data={}), 3) if surface.order > 1 else surface
    return fine.points, fine.flat_triangles


class HausdorffGauge:
    """Call it with each mesh in turn."""

    def __init__(self, old: Reference, sampling: Sampling) -> None:
        self._old, self._sampling = old, sampling
        self._from_old = np.full(len(old.cells), np.inf)
        self._to_old: dict[bytes, float] = {}
        self._keys: list[bytes] = []
        self._points, self._pieces = np.empty((0, 3)), np.empty((0, 1, 3), int)

    def __call__(self, mesh: Surface) -> Distances:
        old, sampling, (points, triangles) = self._old, self._sampling, facets(mesh)
        pieces, tree = triangles.reshape(len(mesh.cells), -1, 3), BoxTree(points, triangles)
        keys = [nodes.tobytes() for nodes in mesh.points[mesh.cells]]

        stale = self._from_old > sampling.listed
        if not stale.all():
            stale |= self._is_near(self._points, self._pieces[_missing(self._keys, keys)])
            stale |= self._is_near(points, pieces[_missing(keys, self._keys)])
        there = tree.deviation(old.points, old.cells[stale], sampling)
        self._from_old[stale] = there.greatest

        to_old = np.array([self._to_old.get(key, np.inf) for key in keys])
        stale = to_old > sampling.listed
        back = old.tree.deviation(points, pieces[stale].reshape(-1, 3), sampling)
        to_old[stale] = back.greatest.reshape(-1, pieces.shape[1]).max(axis=1)
        self._to_old = dict(zip(keys, to_old, strict=True))
        self._keys, self._points, self._pieces = keys, points, pieces

        far = np.vstack([there.places, back.places])[np.argsort(-np.append(there.gaps, back.gaps))]
        return Distances(self._from_old.max(), to_old.max(), far, tree.closest(far)[0] // pieces.shape[1])

    def _is_near(self, points: np.ndarray, pieces: np.ndarray) -> np.ndarray | bool:
        """Which old triangles may be within the limit of these."""
        centres, radii = self._balls
        limit = self._sampling.limit
        return len(pieces) > 0 and BoxTree(points, pieces.reshape(-1, 3)).distances(centres) <= radii + limit

    @cached_property
    def _balls(self) -> tuple[np.ndarray, np.ndarray]:
        corners = self._old.points[self._old.cells]
        centres = corners.mean(axis=1)
        return centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)


def _missing(keys: list[bytes], others: list[bytes]) -> np.ndarray:
    known = set(others)
    return np.array([key not in known for key in keys])
