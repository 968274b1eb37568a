"""Pathlines: the ways that things carried by a changing flow have come, by the midpoint rule with projection.

dx/dt = v(x, t), with v linear in time between frames
"""

import numpy as np

from ..surfaces.mesh.locate import cell_tree, nearest_places
from .sources import Source
from .streamlines import by_line

_FEWEST_STEPS, _MOST_STEPS = 30, 300
# A line ends where a step carries it this share of its length off the surface, as at a rim.
_OFF_SURFACE = 0.3


def pathlines(source: Source, frame: int, ends: np.ndarray, duration: float) -> list[np.ndarray]:
    """The (k, 3) points of the paths that reach `ends` at a frame, over up to so long before it."""
    surface, times, tree = source.surface, source.times, cell_tree(source.surface)
    if not (duration := min(duration, times[frame] - times[0])) or not len(ends):
        return []
    fastest = np.fmax.reduce(np.linalg.norm(source.fields(frame)[1], axis=1), initial=0)
    passed = np.count_nonzero(times[: frame + 1] > times[frame] - duration)
    steps = int(
        np.clip(max(2 * duration * fastest / surface.element_size, passed), _FEWEST_STEPS, _MOST_STEPS)
    )
    step = duration / steps

    def landed(points: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        later = int(np.clip(np.searchsorted(times, time), 1, frame))
        share = (time - times[later - 1]) / (times[later] - times[later - 1])
        places = nearest_places(surface, points, tree)
        after, before = (places.values(source.fields(index)[1]) for index in (later, later - 1))
        return places.values(surface.points), before + share * (after - before)

    lines, (here, velocity) = np.arange(len(ends)), landed(ends, times[frame])
    found = [(lines, here)]
    for time in times[frame] - step * np.arange(steps):
        goes_on = np.isfinite(velocity[:, 0])
        if not len(lines := lines[goes_on]):
            break
        middle = landed(here[goes_on] - step / 2 * velocity[goes_on], time - step / 2)[1]
        move = step * np.nan_to_num(middle)
        here, velocity = landed(aim := here[goes_on] - move, time - step)
        is_off = (
            np.linalg.norm(here - aim, axis=1)
            > _OFF_SURFACE * np.linalg.norm(move, axis=1) + 1e-6 * surface.element_size
        )
        velocity[is_off | np.isnan(middle[:, 0])] = np.nan
        found.append((lines, here))
    return by_line(found[::-1])
