"""Closest-point projection of measured points onto a surface.

A point x goes to its foot point x - ((x - p) . n) n, with p the nearest node and n the normal there.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..surfaces.mesh.boundaries import is_on_rim
from ..surfaces.mesh.locate import nearest_places
from ..surfaces.mesh.normals import dot, node_normals
from ..surfaces.mesh.sides import has_overhangs
from ..surfaces.mesh.surface import Surface

# In extents of the surface: how far from it a point may lie. In elements: how far beyond its rim.
_WITHIN, _BEYOND = 0.05, 0.05
_CHUNK = 500_000


class FootPoints(NamedTuple):
    """For each point: its place on the surface, the nearest node, its distance, and whether it is kept."""

    points: np.ndarray
    nodes: np.ndarray
    distances: np.ndarray
    is_on: np.ndarray


class Projector:
    """A surface, ready to take points from space or from above."""

    def __init__(self, surface: Surface, within: float | None) -> None:
        self.surface, self.normals = surface, node_normals(surface)
        self.within = within or _WITHIN * surface.area**0.5
        self.is_level = np.ptp(surface.points[:, 2]) < 1e-9 * surface.area**0.5
        self._trees: dict[int, Any] = {}
        self._is_rim = is_on_rim(surface)
        triangles, self._reach = surface.flat_triangles, np.zeros(len(surface.points))
        sides = surface.points[triangles] - surface.points[np.roll(triangles, 1, axis=1)]
        np.maximum.at(self._reach, triangles, np.linalg.norm(sides, axis=2).max(axis=1, keepdims=True))

    @cached_property
    def has_overhangs(self) -> bool:
        return has_overhangs(self.surface)

    def foot_points(self, points: np.ndarray, from_above: bool) -> FootPoints:
        parts = [
            self._foot_points(part, 2 if from_above else 3)
            for part in np.array_split(points, len(points) // _CHUNK + 1)
        ]
        return FootPoints(*map(np.concatenate, zip(*parts, strict=True)))

    def _foot_points(self, points: np.ndarray, axes: int) -> FootPoints:
        """On the tangent plane of the nearest node. Only beside a rim is the exact place needed."""
        surface = self.surface
        if axes not in self._trees:
            self._trees[axes] = KDTree(surface.points[:, :axes])
        gaps, nodes = self._trees[axes].query(points[:, :axes])
        normals, offsets = self.normals[nodes], points - surface.points[nodes]
        if axes == 2:
            points = points - np.outer(dot(offsets, normals) / upward(normals), [0, 0, 1])
            heights = np.zeros(len(points))
        else:
            heights = dot(offsets, normals)
        foot_points = points - heights[:, None] * normals
        is_on = (np.abs(heights) <= self.within) & (gaps <= np.hypot(heights, self._reach[nodes]))
        if len(rim := np.flatnonzero(is_on & self._is_rim[nodes])):
            beyond = (foot_points[rim] - nearest_places(surface, foot_points[rim]).values(surface.points))[
                :, :axes
            ]
            is_on[rim] = np.linalg.norm(beyond, axis=1) <= 2 * _BEYOND * self._reach[nodes[rim]]
        return FootPoints(foot_points, nodes, np.abs(heights), is_on)


def upward(normals: np.ndarray) -> np.ndarray:
    """The z of each normal, kept from zero."""
    return np.copysign(np.maximum(np.abs(normals[:, 2]), 0.05), normals[:, 2])
