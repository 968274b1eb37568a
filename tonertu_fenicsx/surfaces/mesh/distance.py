"""Closest points on flat triangles, and the Hausdorff distance to them, by a bounding volume hierarchy.

From A to B that distance is the maximum over a in A of the minimum over b in B of |a - b|. It is bounded by
branch and bound: a triangle of A is bisected until its three corners are all near one triangle of B, for then
so is all of it.

Tang, Lee and Kim (2009), ACM Transactions on Graphics 28(3), 74.
"""

import ctypes
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...runtime.native import Record, address, library_of

# With no fused multiply-adds, every CPU and compiler breaks ties alike. -O3 only compiles more slowly.
GEOMETRY_FLAGS = ("-O2", "-ffp-contract=off")
_MOST_PER_LEAF, _SPARE_SAMPLES = 2, 10_000
# The records of distance.c.
_ITEM = np.dtype([("middle", float, 3), ("cell", np.int64)])
_SAMPLE = np.dtype([("at", float, 3), ("square", float), ("foot", float, 2), ("cell", np.int64)])
_SURVEY = np.dtype([("sampling", float, 4), ("greatest", float), ("room", np.int64), ("count", np.int64)])


class Sampling(NamedTuple):
    """Samples are `spacing` apart at most, and those beyond `listed` are far.

    If none is beyond `enough`, then no point at all is beyond `limit`, which must be greater.
    """

    spacing: float
    listed: float
    enough: float
    limit: float


class Deviation(NamedTuple):
    """The greatest distance of each triangle's samples, and the far samples with their distances."""

    greatest: np.ndarray
    places: np.ndarray
    gaps: np.ndarray


class BoxTree:
    """Some triangles or segments, arranged for finding the nearest. `record` is the tree in C."""

    def __init__(self, nodes: np.ndarray, simplices: np.ndarray) -> None:
        self._is_flat = simplices.shape[1] == 3
        self._nodes = np.array(nodes, float, order="C")
        self._cells = np.array(simplices[:, [0, 1, -1]], np.int64, order="C")
        count = len(simplices)
        leaves = 1 << ((count - 1) // _MOST_PER_LEAF).bit_length()
        self._boxes = np.empty((2 * leaves, 6))
        self.record, items = (
            Record(count, leaves, self._nodes, self._cells, self._boxes),
            np.empty(count, _ITEM),
        )
        _library().sort_cells(self.record.address, address(items))
        self._order = items["cell"].copy()
        self._cells[:] = self._cells.take(self._order, axis=0)
        _library().fit_boxes(self.record.address)

    def closest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest simplex to each point, and the reference coordinates of its foot in that."""
        found = self._nearest(points)
        at = found["foot"].copy() if self._is_flat else found["foot"].sum(axis=1, keepdims=True)
        return self._order[found["cell"]], at

    def feet(self, points: np.ndarray) -> np.ndarray:
        found = self._nearest(points)
        origin, *ends = self._nodes[self._cells[found["cell"]].T]
        return origin + np.einsum("pe,epx->px", found["foot"], ends - origin)

    def distances(self, points: np.ndarray) -> np.ndarray:
        return np.sqrt(self._nearest(points)["square"])

    def deviation(self, nodes: np.ndarray, triangles: np.ndarray, sampling: Sampling) -> Deviation:
        """How far some other triangles are from these."""
        nodes, triangles = np.array(nodes, float, order="C"), np.array(triangles, np.int64, order="C")
        room, greatest = len(triangles) + _SPARE_SAMPLES, np.empty(len(triangles))
        while True:
            survey, listed = np.array([(sampling, 0, room, 0)], _SURVEY), np.empty(room, _SAMPLE)
            arrays = nodes, triangles, survey, np.zeros(len(nodes), _SAMPLE), listed, greatest
            _library().find_farthest(
                self.record.address, ctypes.c_int64(len(triangles)), *map(address, arrays)
            )
            if (room := int(survey["count"][0])) <= len(listed):
                far = listed[:room]
                return Deviation(greatest, far["at"], np.sqrt(far["square"]))

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        points, found = np.array(points, float, order="C"), np.empty(len(points), _SAMPLE)
        _library().find_nearest(
            self.record.address, ctypes.c_int64(len(points)), address(points), address(found)
        )
        return found


@cache
def _library() -> ctypes.CDLL:
    return library_of(Path(__file__).with_suffix(".c"), flags=GEOMETRY_FLAGS)
