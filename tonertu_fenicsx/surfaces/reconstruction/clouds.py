"""A sheet or a closed surface through noisy points in space.

Marching cubes finds where the height over the points' quadrics is zero. A morphological closing then cuts
away what lies beyond the points: all that an empty disc, too large to be chance, can reach.
"""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...support.errors import InputError
from ..mending.pieces import without_specks
from ..mesh.nodes import without_unused_nodes
from ..mesh.polygons import row_groups
from ..mesh.surface import WARNING, Surface
from ..mesh.topology import Edges
from .contours import level_set
from .quadrics import NEIGHBOURS, Quadrics

FEWEST_POINTS = 30
_MOST_POINTS, _MOST_CELLS = 8000, 2e7
# In spacings of the points: the radius of a gap that is no chance (e^-20 for each), and the step of the grid.
_GAP, _STEP = 2.5, 0.6
# Points that scatter by more than this share of a neighbourhood's radius lie on no surface.
_MOST_SCATTER = 0.28


class FillsVolumeError(InputError):
    """The points lie on no surface."""


def is_slab(points: np.ndarray) -> bool:
    """Whether the points lie in a thin level layer, at heights that have nothing to do with their places."""
    spreads = points.std(axis=0)
    if spreads[2] <= 1e-9 * spreads.max():
        return True
    plan = points[:, :2] - points[:, :2].mean(axis=0)
    if spreads[2] > 0.25 * np.linalg.det(plan.T @ plan / len(plan)).clip(0) ** 0.25:
        return False
    # One point from each column, so that no neighbourhood is a single track.
    shuffled = np.random.default_rng(0).permutation(points)
    sites = shuffled[row_groups(np.floor(shuffled[:, :2] / (spreads.max() / 10)))[0]]
    return len(sites) < FEWEST_POINTS or Quadrics(sites).noise > 0.5 * spreads[2]


def has_overhangs(points: np.ndarray) -> bool:
    """Whether many of the points have one far above or below them, so that they are no terrain."""
    if len(points) < FEWEST_POINTS:
        return False
    points = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]
    above = KDTree(points[:, :2]).query(points[:, :2], 4)[1]
    reach = KDTree(points).query(points, [9])[0]
    return bool(np.mean((np.abs(points[above, 2] - points[:, 2:]) > 2 * reach).any(axis=1)) > 0.25)


def is_noisy_sheet(points: np.ndarray) -> bool:
    """Whether heights scatter about a smooth shape. Land is rough on all scales, so small fits do best."""
    if not 10 * NEIGHBOURS[2] <= len(points) <= _MOST_POINTS:
        return False
    quadrics = Quadrics(points - points.mean(axis=0))
    return quadrics.count >= NEIGHBOURS[3] and 0.04 < quadrics.noise / np.median(quadrics.spacings) < 1


def reconstructed(points: np.ndarray, visits: np.ndarray | None = None) -> Surface:
    """Uneven flat triangles, to be remeshed. Points with the same number in `visits` are one track."""
    origin, width = points.mean(axis=0), float(np.linalg.norm(np.ptp(points, axis=0)))
    sites = _without_strays(_thinned((points - origin) / (width or 1), visits))
    if len(sites) < FEWEST_POINTS:
        raise FillsVolumeError(
            f"The points are at too few places for a surface, which takes {FEWEST_POINTS}."
        )
    quadrics = Quadrics(sites)
    spacing = float(np.median(quadrics.spacings))
    if quadrics.noise > _MOST_SCATTER * spacing * np.sqrt(quadrics.count / np.pi):
        raise FillsVolumeError("The points fill a volume, or scatter too much to lie on one surface.")
    rough = _trimmed(_zero_set(quadrics, spacing), quadrics)
    if not rough.n_cells:
        raise FillsVolumeError("No surface passes through the points.")
    surface = without_specks(
        without_unused_nodes(Surface(np.array(rough.points, float), rough.regular_faces.astype(np.int64))),
        False,
        20 * spacing**2,
    )
    notes = [
        f"Made a smooth surface through {len(points):,} points, which scatter about it by "
        f"{width * quadrics.noise:.2g}. Detail below about {3 * width * spacing:.2g} is lost."
    ]
    if (missed := np.mean(KDTree(surface.points).query(sites)[0] > 4 * quadrics.noise + spacing)) > 0.05:
        notes.append(f"{WARNING}the surface misses {missed:.0%} of the points. Look at it before you use it.")
    return Surface(
        origin + width * surface.points, surface.cells, notes=tuple(notes), size=2 * width * spacing
    )


def _thinned(points: np.ndarray, visits: np.ndarray | None) -> np.ndarray:
    """The means in the finest cubes that leave few enough, and that are each visited by several tracks."""
    if visits is None and len(distinct := row_groups(points)[0]) <= _MOST_POINTS:
        return points[distinct]
    if visits is not None and np.bincount(visits).max() == 1:
        return _thinned(points, None)
    chosen = np.random.default_rng(0).permutation(len(points))[:400_000]
    points, visits = points[chosen], None if visits is None else visits[chosen]
    for side in 1 / 200 * 1.2 ** np.arange(14):
        first, cubes = row_groups(np.floor(points / side))
        pairs = (
            len(first) * np.inf if visits is None else len(row_groups(np.column_stack([cubes, visits]))[0])
        )
        if len(first) <= _MOST_POINTS and (pairs > 2.5 * len(first) or len(first) < 600):
            break
    return np.column_stack([np.bincount(cubes, axis) for axis in points.T]) / np.bincount(cubes)[:, None]


def _without_strays(points: np.ndarray) -> np.ndarray:
    """Less those that are far lonelier than their neighbours, by a simple local outlier factor."""
    if len(points) < FEWEST_POINTS:
        return points
    gaps, near = KDTree(points).query(points, 13)
    loneliness = gaps.mean(axis=1)
    return points[loneliness < 2 * np.median(loneliness[near[:, 1:]], axis=1)]


def _zero_set(quadrics: Quadrics, spacing: float) -> Any:
    """As far from the points as the closing must look."""
    points = quadrics.points
    reach = (_GAP + 2) * np.clip(quadrics.spacings, spacing, 4 * spacing)
    low, high = points.min(axis=0) - reach.max(), points.max(axis=0) + reach.max()
    step = max(
        _STEP * float(np.quantile(quadrics.spacings, 0.25)),
        float(np.prod(high - low) / _MOST_CELLS) ** (1 / 3),
    )
    is_empty = np.ones(np.ceil((high - low) / step).astype(int) + 1, bool)
    is_empty[tuple(np.round((points - low) / step).astype(int).T)] = False
    band = np.argwhere(ndimage.distance_transform_edt(is_empty, step) < reach.max() + step)
    gaps, nearest = quadrics.tree.query(low + step * band)
    band = band[gaps < reach[nearest] + step]
    heights = np.full(is_empty.shape, np.nan, "f4")
    heights[tuple(band.T)] = quadrics(low + step * band) / step
    return level_set(heights, 0).scale(step).translate(low)


def _trimmed(mesh: Any, quadrics: Quadrics) -> Any:
    if not mesh.n_cells:
        return mesh
    gaps, nearest = quadrics.tree.query(mesh.points)
    spacings = quadrics.spacings[nearest]
    # Where points crowd along lines, as traced slices do, the gaps between those are no holes.
    is_void = gaps > _GAP * np.maximum(spacings, np.median(quadrics.spacings))
    is_void[Edges(mesh.regular_faces).boundary] = True
    if not is_void.any():
        return mesh
    # Each empty disc reaches its nearest point. The rim is a mean gap short of that, less what noise adds.
    share = float(np.median((gaps / spacings)[gaps < 1.2 * spacings]))
    voids = np.flatnonzero(is_void)
    distances, near = KDTree(mesh.points[voids]).query(mesh.points, range(1, min(60, len(voids)) + 1))
    usual = np.median(quadrics.spacings[quadrics.tree.query(mesh.points, FEWEST_POINTS)[1]], axis=1)
    depths = (distances - gaps[voids][near]).min(axis=1) + 0.9 * share * usual - quadrics.noise / 2
    mesh.point_data["depth"] = np.where(is_void, np.minimum(depths, -0.01 * usual), depths)
    return mesh.clip_scalar(scalars="depth", invert=False).triangulate().clean()
