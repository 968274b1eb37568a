"""The tree of boxes and its bound on distance, against looking at every triangle and at many points."""

import numpy as np
import pytest
import shapely
from surface_shapes import ball

from tonertu_fenicsx.surfaces.mesh import distance
from tonertu_fenicsx.surfaces.mesh.distance import BoxTree, Sampling

SAMPLING = Sampling(spacing=0.5, listed=0.08, enough=0.09, limit=0.1)


def to_segments(points, starts, ends):
    chords, offsets = ends - starts, points[:, None] - starts
    shares = np.clip((offsets * chords).sum(axis=2) / np.maximum((chords**2).sum(axis=1), 1e-300), 0, 1)
    return np.linalg.norm(offsets - shares[..., None] * chords, axis=2)


def plain_distances(points, corners):
    """To the nearest edge, or to a triangle's plane from the inner side of all its edges."""
    sides = [(corners[:, i], corners[:, (i + 1) % 3]) for i in range(3)]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    sizes = np.linalg.norm(normals, axis=1)
    is_over = np.all(
        [(np.cross(b - a, points[:, None] - a) * normals).sum(axis=2) > 0 for a, b in sides], axis=0
    )
    heights = np.abs(((points[:, None] - corners[:, 0]) * normals).sum(axis=2)) / np.maximum(sizes, 1e-300)
    gaps = [
        np.where(is_over & (sizes > 1e-12), heights, np.inf),
        *(to_segments(points, *side) for side in sides),
    ]
    return np.min(gaps, axis=(0, 2))


@pytest.mark.parametrize("count", [1, 2, 3, 5, 64, 65, 300])
def test_the_nearest_of_wildly_uneven_triangles_is_found(count):
    random = np.random.default_rng(count)
    spreads = 10 ** random.uniform(-4, 1, (count, 1, 1))
    corners = random.normal(0, 3, (count, 1, 3)) + spreads * random.normal(size=(count, 3, 3))
    # Some are lines, some are points, and some are there twice.
    corners[1::7, 2], corners[2::11, 1:] = corners[1::7, :2].mean(axis=1), corners[2::11, :1]
    corners[4::5] = corners[0]
    points = np.vstack([random.normal(0, 5, (200, 3)), corners.mean(axis=1), corners[:, 0]])
    tree = BoxTree(corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3))
    expected, (cells, at) = plain_distances(points, corners), tree.closest(points)
    feet = corners[cells, 0] + np.einsum("pe,pex->px", at, corners[cells, 1:] - corners[cells, :1])
    assert tree.distances(points) == pytest.approx(expected, abs=1e-9)
    assert np.linalg.norm(feet - points, axis=1) == pytest.approx(expected, abs=1e-9)
    assert tree.feet(points) == pytest.approx(feet, abs=1e-12)


def test_the_nearest_segment_is_found():
    random = np.random.default_rng(0)
    nodes, points = random.normal(size=(2, 100, 3))
    pairs = np.column_stack([np.arange(99), np.arange(1, 100)])
    found, along = BoxTree(nodes, pairs).closest(points)
    feet = nodes[found] + along * (nodes[found + 1] - nodes[found])
    expected = to_segments(points, nodes[:-1], nodes[1:]).min(axis=1)
    assert np.linalg.norm(feet - points, axis=1) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_no_hole_wider_than_the_limit_hides_between_samples(seed):
    random = np.random.default_rng(seed)
    radius = random.uniform(0.101, 0.12) if seed % 2 else random.uniform(0.02, 0.089)
    hole = shapely.Point(random.uniform(0.5, 3, 2)).buffer(radius, quad_segs=16)
    pieces = shapely.constrained_delaunay_triangles(shapely.box(-1, -1, 11, 11) - hole)
    plan = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    tree = BoxTree(np.pad(plan, [(0, 0), (0, 1)]), np.arange(len(plan)).reshape(-1, 3))
    found = tree.deviation([[0, 0, 0], [10, 0, 0], [0, 10, 0]], [[0, 1, 2]], SAMPLING)
    assert found.greatest[0] <= radius
    assert (found.greatest[0] > SAMPLING.enough) == (radius > SAMPLING.limit)
    assert shapely.contains_xy(hole, *found.places.T[:2]).all()


def test_all_far_samples_are_listed_however_many(monkeypatch):
    points, faces = ball(40, 3)
    tree = BoxTree(2 * points, faces)
    roomy = tree.deviation(points, faces, SAMPLING)
    monkeypatch.setattr(distance, "_SPARE_SAMPLES", 0)
    cramped = tree.deviation(points, faces, SAMPLING)
    assert len(roomy.gaps) > 10 * len(faces)
    assert np.array_equal(cramped.places, roomy.places)
    assert roomy.gaps == pytest.approx(plain_distances(roomy.places, 2 * points[faces]))
