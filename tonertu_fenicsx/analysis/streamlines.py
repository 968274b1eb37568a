"""Streamlines of one state on the curved surface, by the Adams-Bashforth method of order 4 with projection.

    dx/ds = v / |v|, and each step ends at the nearest place on the surface

See Hairer, Lubich and Wanner (2006), Geometric Numerical Integration, section IV.4. Pictures space the lines
by the distance test of Jobard and Lefer (1997), Visualization in Scientific Computing '97, 43.
"""

from typing import Any

import numpy as np

from ..support.errors import InputError
from ..surfaces.mesh.locate import cell_tree, evenly_spaced, nearest_places
from ..surfaces.mesh.normals import dot
from ..surfaces.mesh.surface import Surface
from .measurements import checked_points
from .sources import frame_of, source_of

# Steps across the surface: enough for half an element each, within these limits.
_FEWEST, _MOST = 120, 500
# Adams and Bashforth's weights, by how many directions are known. They need one search for each step.
_WEIGHTS = ((1.0,), (1.5, -0.5), (23 / 12, -16 / 12, 5 / 12), (55 / 24, -59 / 24, 37 / 24, -9 / 24))
# A line ends where the flow is this much slower than its fastest, or carries it this share of a step away.
_AT_REST, _OFF_SURFACE = 1e-4, 0.3


def streamlines(source: Any, starts: Any, frame: int = -1, length: float | None = None) -> list[np.ndarray]:
    """Follow one frame's velocity downstream from some points.

    A line ends at a boundary, at rest, where it closes on itself, or after `length`.

    Args:
        source: a run or its folder, a simulation, or a dataset such as `spectrum.mode(0)`.
        starts: points (x, y, z) on the surface, in length units.
        frame: the frame's number, from 0; -1 is the last.
        length: of the longest line, in length units; four times the root of the area by default.

    Returns:
        For each start, the (k, 3) points of its line, in length units.
    """
    states = source_of(source)
    tracer, seeds = (
        Tracer(states.surface, states.surface.area**0.5),
        checked_points(states.surface, starts, least=1),
    )
    length = 4 * states.surface.area**0.5 if length is None else length
    if not 0 < length <= 100 * states.surface.area**0.5:
        raise InputError(
            f"length should be above zero and at most 100 times the root of the area, not {length!r}."
        )
    return tracer.trace(states.fields(frame_of(states, frame))[1], seeds, np.ones(len(seeds)), length)


def by_line(steps: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """Each line's points, from the numbers and the points of the lines that went on at each step."""
    owners, points = (np.concatenate(part) for part in zip(*steps, strict=True))
    return np.split(points[np.argsort(owners, kind="stable")], np.cumsum(np.bincount(owners))[:-1])


class Tracer:
    """`size` is that of the part of the surface that matters."""

    def __init__(self, surface: Surface, size: float) -> None:
        self._surface, self._tree = surface, cell_tree(surface)
        self._step = float(np.clip(surface.element_size / 2, size / _MOST, size / _FEWEST))

    def trace(
        self, velocity: np.ndarray, seeds: np.ndarray, signs: np.ndarray, length: float
    ) -> list[np.ndarray]:
        """Downstream from the seeds whose sign is 1, and upstream from the others."""
        steps = int(np.ceil(length / self._step))
        step, slowest = length / steps, _AT_REST * np.fmax.reduce(np.linalg.norm(velocity, axis=1))

        def landed(points: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            places = nearest_places(self._surface, points, self._tree)
            flow = places.values(velocity) * signs[lines, None]
            speeds = np.linalg.norm(flow, axis=1, keepdims=True)
            return places.values(self._surface.points), flow / np.where(speeds > slowest, speeds, np.nan)

        lines = np.arange(len(seeds))
        first, first_heading = here, heading = landed(seeds, lines)
        found, headings, goes_on = [(lines, here)], [heading], np.isfinite(heading).all(axis=1)
        for number in range(steps):
            lines, here, headings = lines[goes_on], here[goes_on], [each[goes_on] for each in headings]
            if not len(lines):
                break
            # The first step has no earlier direction to go by, so it takes that of its own middle.
            direction = np.tensordot(_WEIGHTS[len(headings) - 1], headings, 1)
            direction = direction if number else np.nan_to_num(landed(here + step / 2 * direction, lines)[1])
            there, heading = landed(aim := here + step * direction, lines)
            home = first[lines] - here
            is_closed = (number > 3) & (dot(home, direction) > 0) & (dot(home, direction) <= step)
            is_closed &= np.linalg.norm(np.cross(home, direction), axis=1) < step / 4
            is_closed &= dot(direction, first_heading[lines]) > 0.8
            is_sound = (np.linalg.norm(there - aim, axis=1) < _OFF_SURFACE * step) & (
                dot(heading, direction) > 0
            )
            here = np.where(is_closed[:, None], first[lines], there)
            found.append((lines, here))
            headings, goes_on = [heading, *headings[:3]], is_sound & ~is_closed
        return by_line(found)

    def spread(self, velocity: np.ndarray, points: np.ndarray, area: float, count: int) -> list[np.ndarray]:
        """Lines through some of these points, about `count` to the side of their area, that keep apart."""
        from scipy.spatial import KDTree

        gap, seeds = area**0.5 / count, points[evenly_spaced(points, count**2 // 2)]
        halves = self.trace(velocity, np.tile(seeds, (2, 1)), np.repeat([1.0, -1.0], len(seeds)), area**0.5)
        lines: list[np.ndarray] = []
        tree = KDTree(np.empty((0, 3)))
        for seed, ahead, behind in zip(seeds, halves, halves[len(seeds) :], strict=False):
            if tree.query(seed)[0] < 0.8 * gap:
                continue
            ahead = self._until_crowded(ahead, tree, gap / 2, ahead[:0])
            behind = self._until_crowded(behind, tree, gap / 2, ahead)
            if (len(ahead) + len(behind)) * self._step > 2 * gap:
                lines.append(np.vstack([behind[:0:-1], ahead]))
                tree = KDTree(np.vstack(lines))
        return lines

    def _until_crowded(self, line: np.ndarray, others: Any, gap: float, other_half: np.ndarray) -> np.ndarray:
        """Up to where it nears another line, or its own other half or an earlier turn."""
        from scipy.spatial.distance import cdist

        whole, near = np.vstack([other_half[::-1], line]), int(2 * gap / self._step) + 2
        is_earlier = np.arange(len(whole)) < np.arange(len(other_half), len(whole))[:, None] - near
        distances = np.where(is_earlier, cdist(line, whole), np.inf).min(axis=1)
        is_crowded = (others.query(line)[0] < gap) | (distances < self._step)
        return line[: is_crowded.argmax() + 1] if is_crowded.any() else line
