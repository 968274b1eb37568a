"""Tracks as their links: each a velocity at the middle of the time, and of the way, between two spots.

A central difference at a spot spans two links, and so shares half its way with the next one. A filter would
take that for memory in the flock.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..discretisation.periodicity import periods_of
from ..measured.blur import LinearMesh
from ..measured.recordings import Recording
from ..surfaces.mesh.normals import reject

# A link at a periodic side is true if it is no faster than this many times most others.
_FASTEST = 2


def links_of(recording: Recording, mesh: LinearMesh) -> tuple[Recording, np.ndarray]:
    """A recording at the times between this one's, and the individuals that each row stands for.

    A spot counts for a half on any side on which it has no link, where it is, and with no velocity.
    """
    assert recording.individuals is not None and recording.is_central is not None
    times, points, surface = recording.times, recording.points, mesh.surface
    ticks = np.repeat(np.arange(len(times)), np.diff(recording.bounds))
    order = np.argsort(recording.individuals, kind="stable")
    is_next = (np.diff(recording.individuals[order]) == 0) & (np.diff(ticks[order]) == 1)
    before, after = order[:-1][is_next], order[1:][is_next]

    periods = periods_of(surface, mesh.joined)
    centre, to_cycles = (surface.points.min(axis=0) + surface.points.max(axis=0)) / 2, np.linalg.pinv(periods)
    ways = points[after] - points[before]
    cycles = np.round(ways @ to_cycles)
    ways -= cycles @ periods
    velocity = ways / np.diff(times)[ticks[before], None]
    speeds = np.linalg.norm(velocity, axis=1)
    # A link that was kept has a central spot at one end, or else gave both its ends their velocity.
    is_link = recording.is_central[before] | recording.is_central[after]
    is_link |= np.linalg.norm(recording.velocity[before] - velocity, axis=1) <= speeds / 5
    is_at_side = np.zeros(len(points), bool)
    is_at_side[np.append(before[cycles.any(axis=1)], after[cycles.any(axis=1)])] = True
    is_link |= is_at_side[before] & (speeds < _FASTEST * np.quantile(np.append(speeds[is_link], 0), 0.9))
    before, after, velocity = before[is_link], after[is_link], velocity[is_link]
    middles = points[before] + ways[is_link] / 2
    middles -= np.round((middles - centre) @ to_cycles) @ periods
    nodes = KDTree(surface.points).query(middles)[1]

    last = np.setdiff1d(np.flatnonzero(ticks < len(times) - 1), before)
    first = np.setdiff1d(np.flatnonzero(ticks > 0), after)
    ends = np.append(last, first)
    intervals = np.concatenate([ticks[before], ticks[last], ticks[first] - 1])
    order = np.argsort(intervals, kind="stable")
    velocity = reject(velocity, mesh.normals[mesh.places[nodes]])
    # Each individual gives a further field on every other link, or frames would share their spots' errors.
    is_used = (ticks[before] + recording.individuals[before]) % 2 == 0
    further = {
        name: np.append(
            np.where(is_used, (each[before] + each[after]) / 2, np.nan), np.full(len(ends), np.nan)
        )[order]
        for name, each in recording.further.items()
    }
    links = replace(
        recording,
        times=(times[1:] + times[:-1]) / 2,
        bounds=np.searchsorted(intervals[order], np.arange(len(times))),
        points=np.vstack([middles, points[ends]])[order],
        nodes=np.append(nodes, recording.nodes[ends])[order],
        velocity=np.vstack([velocity, np.full((len(ends), 3), np.nan)])[order],
        individuals=recording.individuals[np.append(before, ends)][order],
        is_central=None,
        further=further,
    )
    return links, np.repeat([1, 0.5], [len(before), len(ends)])[order]
