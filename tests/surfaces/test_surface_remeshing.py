"""Remeshing and smoothing, against exact shapes."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from surface_shapes import CUBE_POINTS, CUBE_QUADS, ball, binary_stl, moebius, sheet, torus

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import describe, load_surface


def test_an_stl_sphere_comes_out_round(tmp_path):
    (tmp_path / "ball.stl").write_bytes(binary_stl(*ball(3502, 100)))
    sphere = load_surface(tmp_path / "ball.stl", size=10)
    # The facets themselves are up to 0.08 inside the sphere.
    assert np.linalg.norm(sphere.points, axis=1) == pytest.approx(100, abs=1e-3)
    assert sphere.element_size == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize(
    ("mesh", "size"), [(sheet(torus, 60, 24), 15), (sheet(moebius, 60, 6), 20), (ball(42, 100), 15)]
)
def test_topology_and_area_are_kept(mesh, size):
    old, new = describe(load_surface(mesh)), describe(load_surface(mesh, size=size))
    for name in ("euler_characteristic", "boundary_loops", "orientable", "components"):
        assert getattr(new, name) == getattr(old, name)
    assert new.area == pytest.approx(old.area, rel=0.01)
    assert new.min_quality > 0.3


def test_creases_stay_sharp_and_data_follows():
    cube = load_surface((CUBE_POINTS, CUBE_QUADS))
    cube = load_surface(replace(cube, point_data={"position": cube.points}), size=0.2, order=3)
    assert np.abs(cube.points - 0.5).max(axis=1) == pytest.approx(0.5)
    assert cube.area == pytest.approx(6)
    assert cube.point_data["position"] == pytest.approx(cube.points)


def test_planes_beside_fillets_stay_flat():
    angles = (np.linspace(0, 1, 5) + np.arange(4)[:, None]).ravel() * np.pi / 2
    centres = np.repeat([[50, 50], [-50, 50], [-50, -50], [50, -50]], 5, axis=0)
    outline = centres + 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    points = [(x, y, z) for z in (0, 100) for x, y in outline]
    walls = [(i, (i + 1) % 20, 20 + (i + 1) % 20, 20 + i) for i in range(20)]
    tube = load_surface((points, walls), size=12)
    distance = np.linalg.norm(np.maximum(np.abs(tube.points[:, :2]) - 50, 0), axis=1)
    assert distance == pytest.approx(10, abs=0.01)


def test_names_and_periodicity_are_kept():
    old = load_surface("obstacle", size=20)
    new = load_surface(old, size=8)
    assert describe(new).boundary_lengths == pytest.approx(describe(old).boundary_lengths, rel=1e-3)
    left, right = (np.sort(new.points[np.unique(new.boundaries[name]), 1]) for name in new.periodic[0])
    assert left == pytest.approx(right, abs=1e-8)
    assert np.diff(left).max() < 12


def test_elements_are_smaller_where_curvature_is_high():
    points, faces = ball(3000)
    cigar = load_surface((points * [20, 20, 100], faces), size=12)
    height = np.abs(cigar.points[cigar.cells[:, 0], 2])
    assert cigar.cell_areas[height > 95].mean() < 0.6 * cigar.cell_areas[height < 40].mean()


def test_a_hopeless_size_is_refused():
    with pytest.raises(InputError, match="GiB"):
        load_surface((CUBE_POINTS, CUBE_QUADS), size=1e-6)


def test_smoothing_removes_stairs_without_shrinking():
    voxels = pyvista.ImageData(dimensions=(29, 29, 29), origin=(-14, -14, -14))
    inside = np.linalg.norm(voxels.cell_centers().points, axis=1) < 12
    surface = load_surface(voxels.extract_cells(inside), smooth=20, order=1)
    radius = (3 * inside.sum() / (4 * np.pi)) ** (1 / 3)
    assert np.linalg.det(surface.points[surface.cells]).sum() / 6 == pytest.approx(inside.sum(), rel=0.01)
    # The staircase has half as much area again as the ball.
    assert surface.area == pytest.approx(4 * np.pi * radius**2, rel=0.02)


@pytest.mark.slow
@pytest.mark.skipif("TONERTU_TEST_DATA" not in os.environ, reason="TONERTU_TEST_DATA is not set")
@pytest.mark.parametrize(
    ("name", "scale", "vertices", "euler"),
    [("drosophila_embryo.obj", 1, 8434, 2), ("spot.obj", 150, 829, 2), ("hugo_site.asc", 1, 2152, 1)],
)
def test_real_files(name, scale, vertices, euler):
    original = load_surface(Path(os.environ["TONERTU_TEST_DATA"], name), scale=scale, order=1)
    assert len(original.points) == vertices
    found = describe(load_surface(original, size=12))
    assert (found.area, found.euler_characteristic) == (pytest.approx(original.area, rel=0.01), euler)
    assert found.min_quality > 0.25
