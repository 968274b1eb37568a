"""Repairs, refusals and topology."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from surface_shapes import CUBE_POINTS, CUBE_QUADS, CUBE_TRIANGLES, ball, moebius, sheet, torus

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import describe, load_surface
from tonertu_fenicsx.surfaces.mesh.topology import components


@pytest.mark.parametrize("seed", range(5))
def test_components_agree_with_scipy(seed):
    links = np.random.default_rng(seed).integers(0, 500, (300, 2))
    expected = connected_components(coo_array((np.ones(300), links.T), shape=(500, 500)), directed=False)[1]
    assert np.array_equal(components(500, links), expected)


def test_a_messy_cube():
    faces = np.vstack([CUBE_TRIANGLES, CUBE_TRIANGLES[:1], [[0, 0, 1]]])
    faces[3] = faces[3, ::-1]
    points = np.vstack([CUBE_POINTS[faces].reshape(-1, 3), [[9, 9, np.nan]]])
    surface = load_surface((points, np.arange(faces.size).reshape(-1, 3)), order=1)
    assert (len(surface.points), len(surface.cells)) == (8, 12)
    assert np.linalg.det(surface.points[surface.cells]).sum() / 6 == pytest.approx(1)
    for phrase in ("1 unused", "34 duplicate", "1 repeated", "1 triangles of no area", "Flipped 1"):
        assert phrase in " ".join(surface.notes)


@pytest.mark.parametrize("position", [0.5, 0])
def test_removing_a_sliver_leaves_no_crack(position):
    faces = [face for face in CUBE_TRIANGLES.tolist() if face != [0, 1, 5]] + [
        [0, 8, 5],
        [8, 1, 5],
        [0, 1, 8],
    ]
    found = describe(load_surface((np.vstack([CUBE_POINTS, [position, 0, 0]]), faces)))
    assert (found.area, found.euler_characteristic, found.boundary_loops) == (pytest.approx(6), 2, 0)
    assert found.min_quality > 0.3


def test_a_concave_polygon():
    assert load_surface(([[0, 0], [2, 1], [4, 0], [2, 3]], [[0, 1, 2, 3]])).area == pytest.approx(4)


def test_sheets_that_touch_at_a_point_are_separated():
    found = describe(load_surface(([[0, 0], [1, 0], [1, 1], [-1, 0], [-1, -1]], [[0, 1, 2], [0, 3, 4]])))
    assert (found.components, found.boundary_loops, found.euler_characteristic) == (2, 2, 2)


def test_components_are_reported_or_dropped():
    pair = np.vstack([CUBE_POINTS, 2 * CUBE_POINTS + 5]), np.vstack([CUBE_QUADS, CUBE_QUADS + 8])
    assert "keep_largest" in load_surface(pair).notes[-1]
    assert load_surface(pair, keep_largest=True).area == pytest.approx(24)


@pytest.mark.parametrize(("shape", "loops", "orientable"), [(torus, 0, True), (moebius, 1, False)])
def test_seams_close(shape, loops, orientable):
    found = describe(load_surface(sheet(shape, 24, 8)))
    assert (found.euler_characteristic, found.boundary_loops, found.orientable) == (0, loops, orientable)


def test_loops_are_named_longest_first():
    ring = sheet(lambda u, v: ((1 + v) * np.cos(2 * np.pi * u), (1 + v) * np.sin(2 * np.pi * u), 0 * u), 6, 2)
    assert describe(load_surface(ring)).boundary_lengths == pytest.approx({"boundary_1": 12, "boundary_2": 6})


def test_a_folded_curved_triangle_is_flattened():
    surface = load_surface(ball(50))
    surface.points[surface.cells[0, 3]] = surface.points[surface.cells[0, 2]]
    assert "Flattened" in load_surface(surface).notes[-1]


@pytest.mark.parametrize(
    ("points", "faces", "message"),
    [
        ([[0, 0, 0], [1, 0, np.nan], [0, 1, 0]], [[0, 1, 2]], "Vertex 2.*NaN"),
        (CUBE_POINTS, [[0, 1, 8]], "Face 1 uses a vertex"),
        (CUBE_POINTS, [[0, 1, 2.5]], "whole numbers"),
        (CUBE_POINTS, [], "no faces"),
        ([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]], "any area"),
    ],
)
def test_refusals(points, faces, message):
    with pytest.raises(InputError, match=message):
        load_surface((points, faces))
