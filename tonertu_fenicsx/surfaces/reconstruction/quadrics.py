"""A smooth surface near noisy points, as a blend of the quadrics that fit each point's neighbours.

The blend is a partition of unity (Ohtake, Belyaev, Alexa, Turk and Seidel, ACM Trans. Graph. 22, 2003). The
number of neighbours comes from leave-one-out cross-validation, and the sides are made to agree along a
minimum spanning tree (Hoppe, DeRose, Duchamp, McDonald and Stuetzle, SIGGRAPH 1992).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from ..mesh.normals import dot
from ..mesh.topology import side_components

NEIGHBOURS = (20, 30, 45, 70, 100, 150)
_BLENDED, _CHUNK = 12, 20_000
# The most neighbours are taken whose error is within this factor of the least.
_AS_GOOD = 1.01


class _Fits(NamedTuple):
    """`frames` has two tangents and a normal for each point, in its rows, over its neighbourhood's radius."""

    frames: np.ndarray
    radii: np.ndarray
    coefficients: np.ndarray


class Quadrics:
    """Called with places, it gives their signed heights over the surface.

    Attributes:
        spacings: at each point, the root of the area for one.
        count: how many neighbours each quadric fits.
        noise: the standard deviation of the points about the surface.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points, self.tree = points, KDTree(points)
        counts = [count for count in NEIGHBOURS if count < len(points) / 4] or [
            min(NEIGHBOURS[0], len(points) - 1)
        ]
        gaps, near = self.tree.query(points, counts[-1] + 1)
        stride = len(points) // 1500 + 1
        misses = [
            np.abs(fits.coefficients[:, 0] * fits.radii)
            for fits in (self._fitted(near[::stride, 0], near[::stride, 1 : count + 1]) for count in counts)
        ]
        errors = np.mean(misses, axis=1)
        best = int(np.flatnonzero(errors <= _AS_GOOD * errors.min())[-1])
        self.count, self.noise = counts[best], 1.48 * float(np.median(misses[best]))
        enough = min(max(self.count, 30), counts[-1])
        self.spacings = gaps[:, enough] * np.sqrt(np.pi / enough)
        self._fits = self._fitted(near[:, 0], near[:, : self.count + 1])
        signs = _agreeing(self._fits.frames[:, 2], points, near[:, 1:_BLENDED])
        self._fits.frames[:, 2] *= signs[:, None]
        self._fits.coefficients[:] *= signs[:, None]

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return np.concatenate([*map(self._heights, np.array_split(places, len(places) // _CHUNK + 1))])

    def _heights(self, places: np.ndarray) -> np.ndarray:
        gaps, near = self.tree.query(places, _BLENDED + 1)
        # A weight falls to zero before its point leaves the nearest few, so the blend has no jump.
        weights, near = (gaps[:, -1:] ** 2 - gaps[:, :-1] ** 2) + 1e-300, near[:, :-1]
        radii = self._fits.radii[near]
        local = (
            dot(self._fits.frames[near], (places[:, None] - self.points[near])[:, :, None]) / radii[..., None]
        )
        heights = radii * (local[..., 2] - dot(_terms(local), self._fits.coefficients[near]))
        return dot(weights, heights) / weights.sum(axis=1)

    def _fitted(self, centres: np.ndarray, near: np.ndarray) -> _Fits:
        offsets = self.points[near] - self.points[centres, None]
        radii = 1.05 * np.linalg.norm(offsets[:, -1], axis=1)
        offsets /= radii[:, None, None]
        weights = (1 - dot(offsets, offsets))[..., None]
        centred = offsets - (weights * offsets).sum(axis=1, keepdims=True) / weights.sum(
            axis=1, keepdims=True
        )
        frames = (
            np.linalg.eigh((weights * centred).swapaxes(1, 2) @ centred)[1].swapaxes(1, 2)[:, ::-1].copy()
        )
        local = offsets @ frames.swapaxes(1, 2)
        terms = _terms(local)
        weighted = (weights * terms).swapaxes(1, 2)
        # The penalty keeps a quadric flat where its points lie along a line.
        matrices = weighted @ terms + np.diag([1e-9, 1e-5, 1e-5, 1e-3, 1e-3, 1e-3])
        return _Fits(frames, radii, np.linalg.solve(matrices, weighted @ local[..., 2:])[..., 0])


def _terms(local: np.ndarray) -> np.ndarray:
    u, v = local[..., 0], local[..., 1]
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)


def _agreeing(normals: np.ndarray, points: np.ndarray, near: np.ndarray) -> np.ndarray:
    """A sign for each normal, passed on between those that are most nearly parallel and side by side."""
    count = len(points)
    first, second = np.repeat(np.arange(count), near.shape[1]), near.ravel()
    steps = points[second] - points[first]
    steepness = (np.abs(dot(steps, normals[first])) + np.abs(dot(steps, normals[second]))) / np.linalg.norm(
        steps, axis=1
    )
    costs = 1.001 - np.abs(dot(normals[first], normals[second])) + steepness / 4
    tree = csgraph.minimum_spanning_tree(coo_array((costs, (first, second)), (count, count))).tocoo()
    disagree = dot(normals[tree.row], normals[tree.col]) < 0
    front, back = side_components(count, np.column_stack([tree.row, tree.col]), disagree)
    signs, pieces = np.where(front < back, 1.0, -1.0), np.minimum(front, back)
    middles = (
        np.column_stack([np.bincount(pieces, axis) for axis in points.T])[pieces]
        / np.bincount(pieces)[pieces, None]
    )
    return signs * np.where(np.bincount(pieces, signs * dot(normals, points - middles)) < 0, -1, 1)[pieces]
