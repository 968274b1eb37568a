"""Edges of three or more triangles, specks and holes."""

import re

import numpy as np
import pytest
import pyvista
from surface_shapes import CUBE_POINTS, CUBE_QUADS, ball, sheet

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import describe, load_surface

POINTS, FACES = ball(42, 60)
BALL_AREA = load_surface((POINTS, FACES)).area
A, B, C = FACES[0]


def cubes(*places):
    """Each with all of its faces, as a voxel program writes them."""
    quads = np.vstack([CUBE_QUADS + 8 * index for index in range(len(places))])
    corners = np.vstack([CUBE_POINTS + place for place in places])
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    # From its lowest corner, so that two faces in one place are split alike.
    quads = numbers[quads]
    return points, np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)


@pytest.mark.parametrize(
    "extra",
    [
        [[A, B, 42]],
        [[A, B, 42], [B, A, 42]],
        [[A, B, 42], [B, C, 42], [C, A, 42]],
        [[A, B, 42], [B, C, 43], [C, A, 44]],
    ],
    ids=["fin", "two-sided fin", "blister", "a fin on each side of a face"],
)
def test_a_flap_is_dropped_with_its_count_and_area(extra):
    surface = load_surface(
        (np.vstack([POINTS, 1.2 * POINTS[[A, B, C]].mean(axis=0) + np.eye(3)]), [*FACES, *extra])
    )
    found = describe(surface)
    assert (found.euler_characteristic, found.boundary_loops) == (2, 0)
    assert found.area == pytest.approx(BALL_AREA, rel=0.01 if len(np.unique(extra)) == 4 else 1e-12)
    assert re.search(r"Dropped \d .*of area", " ".join(surface.notes))


@pytest.mark.parametrize(
    ("places", "area", "components", "euler"),
    [
        ([(0, 0, 0), (1, 1, 0)], 12, 2, 4),
        ([(0, 0, 0), (1, 0, 0)], 10, 1, 2),
        ([(0, 0, 0), (1, 1, 0), (0, -1, 0), (1, -1, 0), (2, -1, 0), (2, 0, 0), (2, 1, 0)], 30, 1, 2),
    ],
    ids=["along an edge", "face to face", "a ring that touches itself"],
)
def test_solids_that_touch(places, area, components, euler):
    found = describe(load_surface(cubes(*places)))
    assert (found.area, found.components, found.euler_characteristic) == (
        pytest.approx(area),
        components,
        euler,
    )


@pytest.mark.parametrize("seed", range(8))
def test_any_heap_of_voxels_has_a_closed_skin(seed):
    is_full = np.random.default_rng(seed).random((5, 5, 5)) < 0.6
    faces = sum(np.count_nonzero(np.diff(np.pad(is_full, 1), axis=axis)) for axis in range(3))
    found = describe(load_surface(cubes(*np.argwhere(is_full))))
    assert (found.area, found.boundary_loops, found.orientable) == (pytest.approx(faces), 0, True)


@pytest.mark.parametrize("keep_largest", [True, False])
def test_a_fault_in_a_speck_does_not_count(keep_largest):
    speck = 200 + np.vstack([np.zeros(3), np.eye(3), [0, -1, 0]])
    mesh = np.vstack([POINTS, speck]), [*FACES, [42, 43, 44], [42, 43, 45], [42, 43, 46]]
    assert len(load_surface(mesh, keep_largest=keep_largest).cells) == 80


def test_large_sheets_that_branch_are_refused_and_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = [sheet(lambda u, v, a=angle: (u * np.cos(a), u * np.sin(a), v), 4, 4) for angle in (0, 2, 4)]
    book = (
        np.vstack([points for points, _ in pages]),
        np.vstack([quads + 25 * n for n, (_, quads) in enumerate(pages)]),
    )
    with pytest.raises(
        InputError, match=r"edge at \(0, 0, [\d.]+\) is shared by 3.*cannot branch"
    ) as refusal:
        load_surface(book)
    (path,) = tmp_path.iterdir()
    assert path.name in str(refusal.value)
    shown = pyvista.read(path)
    assert (shown["branching"].sum(), len(np.unique(shown["sheet"]))) == (12, 3)


def test_small_holes_are_offered_and_closed():
    points, faces = ball(600, 60)
    holed = points, faces[~np.isin(faces, [0, 300]).any(axis=1)]
    assert "2 holes" in load_surface(holed).notes[1]
    for order in (1, 2):
        closed = load_surface(load_surface(holed, order=order), close_holes=True)
        assert (describe(closed).boundary_loops, describe(closed).euler_characteristic) == (0, 2)
        assert closed.area == pytest.approx(load_surface((points, faces)).area, rel=1e-3)
    assert describe(load_surface(holed, close_holes=5)).boundary_loops == 2
    plate = sheet(lambda u, v: (u, v, 0 * u), 4, 4)
    assert load_surface(plate, close_holes=100).area == pytest.approx(1)
