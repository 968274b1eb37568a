"""How far and how long a velocity stays alike.

    C = <v · v'> / <(|v|² + |v'|²) / 2>

The mean is over pairs at one distance or one lag, weighted by mass. In space, v' is first carried to v along
the surface. A flock that moves as one has C = 1 however it is disturbed, so C is also given for the
fluctuations: about each frame's rigid motion (Cavagna et al., PNAS 107, 2010), or each place's mean in time.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from ..results.table import Table
from ..surfaces.mesh.locate import evenly_spaced
from ..surfaces.mesh.normals import dot, node_normals, tangent_frames
from ..surfaces.mesh.surface import Surface
from ..surfaces.mesh.transport import transport_to

_MOST_SOURCES, _MOST_PAIRS, _BINS = 100, 1_000_000, 60
# Fluctuations below this share of the speed are the error of the numbers, and get no correlation.
_LEAST_FLUCTUATION = 1e-3


def in_space(
    surface: Surface, states: Iterable[tuple[np.ndarray, np.ndarray]], has_data: np.ndarray
) -> Table:
    """`states` gives each frame's weights and velocities at the nodes, both zero where there are no data."""
    frames, count = tangent_frames(node_normals(surface)), len(surface.points)
    known = np.flatnonzero(has_data)
    sources = known[
        evenly_spaced(surface.points[known], int(np.clip(_MOST_PAIRS // count, 6, _MOST_SOURCES)))
    ]
    distances, turns = transport_to(surface, frames, sources)
    reach = distances[np.isfinite(distances) & has_data].max() / 2
    width = max(reach / _BINS, surface.element_size / surface.order)
    source, node = np.nonzero((distances <= reach) & has_data)
    bins = np.ceil(distances[source, node] / width).astype(int)
    shape = len(sources), bins.max() + 1
    ring = np.ravel_multi_index((source, bins), shape)

    def summing(values: np.ndarray) -> csr_array:
        return csr_array((values, (ring, node)), (shape[0] * shape[1], count))

    plain, far = summing(np.ones(len(node))), summing(distances[source, node])
    carry = [[summing(turns[source, node, i, j]) for j in range(2)] for i in range(2)]
    rigid = _rigid_motions(surface.points, frames)
    products, squares, pairs, lengths = (
        np.zeros((2, shape[1])),
        np.zeros((2, shape[1])),
        *np.zeros((2, shape[1])),
    )
    for weights, velocity in states:
        own, whole = weights[sources], dot(frames, velocity[:, None])
        roots = np.sqrt(weights)[:, None]
        motion = np.linalg.lstsq((roots[..., None] * rigid).reshape(-1, 6), (roots * whole).ravel(), 1e-6)[0]
        around = (plain @ weights).reshape(shape)
        pairs, lengths = pairs + own @ around, lengths + own @ (far @ weights).reshape(shape)
        for kind, flow in enumerate((whole, whole - rigid @ motion)):
            for i, row in enumerate(carry):
                carried = row[0] @ (weights * flow[:, 0]) + row[1] @ (weights * flow[:, 1])
                products[kind] += (own * flow[sources, i]) @ carried.reshape(shape)
            power = weights * dot(flow, flow)
            squares[kind] += (power[sources] @ around + own @ (plain @ power).reshape(shape)) / 2
    return _table("distance", lengths, pairs, products, squares)


def in_time(times: np.ndarray, weights: np.ndarray, velocities: np.ndarray) -> Table:
    """From (frames, places) weights and (frames, places, 3) velocities, up to half the span."""
    lags = np.abs(times - times[:, None])
    usual = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    is_used = lags <= np.ptp(times) / 2
    bins = np.unique(np.round(lags[is_used] / usual), return_inverse=True)[1]
    roots = np.sqrt(weights)
    mean = (weights[..., None] * velocities).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)[:, None]
    products, squares = [], []
    for flow in (velocities, velocities - mean):
        weighted = (roots[..., None] * flow).reshape(len(times), -1)
        products.append(np.bincount(bins, (weighted @ weighted.T)[is_used]))
        squares.append(np.bincount(bins, ((roots * dot(flow, flow)) @ roots.T)[is_used]))
    pairs = (roots @ roots.T)[is_used]
    return _table(
        "lag",
        np.bincount(bins, pairs * lags[is_used]),
        np.bincount(bins, pairs),
        np.array(products),
        np.array(squares),
    )


def decay(table: Table, column: str) -> float:
    """Where a correlation first falls to 1/e: infinite if it never does, and NaN if there is none."""
    across, values = next(iter(table.values())), table[column]
    if len(values) < 2 or not np.isfinite(values[:2]).all():
        return np.nan
    if not len(below := np.flatnonzero(values < 1 / np.e)):
        return np.inf
    around = [below[0], below[0] - 1]
    return float(np.interp(1 / np.e, values[around], across[around]))


def _rigid_motions(points: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """(n, 2, 6): the tangent parts of three translations and three rotations."""
    arms = points - points.mean(axis=0)
    return np.concatenate([frames, np.cross((arms / np.abs(arms).max())[:, None], frames)], axis=2)


def _table(
    name: str, sums: np.ndarray, pairs: np.ndarray, products: np.ndarray, squares: np.ndarray
) -> Table:
    is_filled = pairs > 0
    is_felt = squares > [[0], [_LEAST_FLUCTUATION**2]] * squares[0]
    velocity, fluctuation = (products / np.where(is_felt, squares, np.nan))[:, is_filled]
    return Table(
        {
            name: sums[is_filled] / pairs[is_filled],
            "correlation": velocity,
            "fluctuation_correlation": fluctuation,
        }
    )
