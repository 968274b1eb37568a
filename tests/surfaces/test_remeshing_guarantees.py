"""Remeshing keeps to the shape, and what it hands on can be stepped. TONERTU_TEST_CASES widens the search."""

import os
import re
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from common import mass_drift, real_file
from damaged_surfaces import damaged
from surface_shapes import ball, moebius, sheet, torus

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces import describe, load_surface
from tonertu_fenicsx.surfaces.mesh import triangle
from tonertu_fenicsx.surfaces.mesh.distance import Sampling
from tonertu_fenicsx.surfaces.remeshing.edits import Reference
from tonertu_fenicsx.surfaces.remeshing.hausdorff import HausdorffGauge


def samples(surface, count=20_000):
    random = np.random.default_rng(0)
    cells = random.choice(surface.cells, count, p=surface.cell_areas / surface.area)
    weights = triangle.basis(surface.order, random.dirichlet([0.5] * 3, count)[:, :2])
    return np.vstack([surface.points, np.einsum("pn,pnx->px", weights, surface.points[cells])])


def distance(one, other, both_ways=True):
    """The greatest, from random points."""
    gaps = []
    for start, end in [(one, other), (other, one)][: 1 + both_ways]:
        facets = end.to_pyvista().extract_surface(nonlinear_subdivision=3, algorithm="dataset_surface")
        gaps.append(
            np.abs(
                pyvista.PolyData(samples(start)).compute_implicit_distance(facets)["implicit_distance"]
            ).max()
        )
    return max(gaps)


def prism(outline, height=100):
    count = len(outline)
    walls = [(i, (i + 1) % count, count + (i + 1) % count, count + i) for i in range(count)]
    return [(x, y, z) for z in (0, height) for x, y in outline], [
        *walls,
        range(count),
        range(count, 2 * count),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 14, 45])
@pytest.mark.parametrize("corner", [(170, 80), (140, 90), (197, 97)], ids=["bevel", "shallow", "narrow"])
def test_flat_faces_stay_flat(size, corner):
    part = prism([(0, 0), (200, 0), (200, corner[1]), (corner[0], 100), (0, 100)])
    old, new = load_surface(part), load_surface(part, size=size)
    assert new.points[:, 1].max() == pytest.approx(100, abs=1e-9)
    # VTK subdivides the curved cells in single precision.
    assert distance(old, new) < (1e-4 if 100 - corner[1] > size / 10 else size / 10)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 10, 16, 40])
def test_the_distance_is_reported_and_below_a_tenth_of_the_size(size):
    points, faces = ball(42, 60)
    new = load_surface((points, faces), size=size)
    true = distance(load_surface((points, faces)), new)
    reported = max(map(float, re.search(r"distance is (\S+) .* and (\S+) back", new.notes[-1]).groups()))
    assert true < size / 10
    assert reported == pytest.approx(true, abs=size / 100)


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 12, 16])
def test_a_folded_sliver_is_warned_of_or_healed(size):
    points, faces = ball(42, 60)
    a, b, c = faces[0]
    tip = 0.5005 * (points[a] + points[b]) - 0.001 * points[c]
    folded = np.vstack([points, tip]), [*faces[1:], [a, b, 42], [b, c, 42], [c, a, 42]]
    assert re.match("Warning: .*slivers.*folds.*Set size", load_surface(folded).notes[-1])
    new = load_surface(folded, size=size)
    assert describe(new).min_quality > 0.3
    assert "Warning" not in " ".join(new.notes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 279])
def test_a_notch_in_a_sharp_ridge_cannot_hide_between_samples(seed):
    mesh, size, _ = damaged(seed)
    assert distance(load_surface(mesh), load_surface(mesh, size=size)) < size / 10


@pytest.mark.slow
def test_noise_is_not_kept_as_creases():
    points, faces = ball(12_000, 100)
    noisy = points * (1 + np.random.default_rng(0).uniform(-0.01, 0.01, (len(points), 1))), faces
    new = load_surface(noisy, size=20)
    assert len(new.cells) < 2.5 * new.area / (0.433 * 20**2)
    assert new.area == pytest.approx(4e4 * np.pi, rel=0.005)


@pytest.mark.slow
def test_a_staircase_coast_needs_no_small_triangles():
    points, quads = sheet(lambda u, v: (200 * u - 100, 200 * v - 100, 0 * u), 200, 200)
    disc = points, quads[np.linalg.norm(points[quads].mean(axis=1), axis=1) < 95]
    assert describe(load_surface(disc, size=20)).min_edge > 4


def test_a_coarser_mesh_keeps_periodic_pairs_and_names():
    old = load_surface(load_surface("obstacle", size=6, order=1), order=1)
    new = load_surface(old, size=14)
    assert distance(old, new) < 1.4
    assert describe(new).min_quality > 0.3
    assert (new.periodic, set(new.boundaries)) == (old.periodic, set(old.boundaries))
    assert len(new.cells) < len(old.cells) / 2


@pytest.mark.parametrize("seed", range(8))
def test_crumpled_sheets_keep_their_topology_rims_and_shape_at_any_size(seed):
    random = np.random.default_rng(seed)
    points, quads = sheet((torus, moebius)[seed % 2], 40, 12)
    old = load_surface((points, quads[random.uniform(size=len(quads)) > 0.01]), order=1)
    old = replace(old, points=old.points + random.normal(0, 0.05 * old.element_size, old.points.shape))
    size = old.element_size * 2 ** random.uniform(-1, 3)
    new = load_surface(old, size=size, order=1 + seed % 3)
    before, after = describe(old), describe(load_surface(replace(new, notes=()), order=new.order))
    assert after.triangles == len(new.cells)
    assert (after.euler_characteristic, after.boundary_loops) == (
        before.euler_characteristic,
        before.boundary_loops,
    )
    assert set(new.boundaries) == set(old.boundaries)
    assert distance(old, new) < size / 10


@pytest.mark.parametrize("order", [1, 2])
def test_measuring_only_what_changed_finds_what_measuring_everything_does(order):
    random, old = np.random.default_rng(order), Reference(*ball(500, 4), spacing=0.2)
    sampling = Sampling(spacing=0.5, listed=0.08, enough=0.09, limit=0.1)
    first = load_surface((old.points, old.cells), size=1, order=order)
    gauge, verdicts = HausdorffGauge(old, sampling), set()
    for _ in range(12):
        # Dents and holes come and go, in cells that change their numbers.
        points = first.points.copy()
        points[random.integers(len(points))] *= 1 + random.uniform(-0.04, 0.04)
        mesh = replace(
            first, points=points, cells=random.permutation(first.cells)[random.choice([0, 0, 1]) :]
        )
        quick, plain = gauge(mesh), HausdorffGauge(old, sampling)(mesh)
        assert quick[:2] == pytest.approx(plain[:2], abs=0.005)
        assert (max(quick[:2]) > 0.09) == (max(plain[:2]) > 0.09)
        assert len(quick.far_points) == len(plain.far_points)
        verdicts.add(max(plain[:2]) > 0.09)
    assert verdicts == {True, False}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("zebrafish.obj", 4), ("fly_brain.ply", 12_000)])
def test_a_rough_scan_gets_sound_triangles_of_about_the_size(name, size):
    new = load_surface(real_file(name), size=size)
    assert len(new.cells) < 1.6 * new.area / (0.433 * size**2)
    assert "Warning" not in " ".join(new.notes)
    assert distance(new, load_surface(real_file(name)), both_ways=False) < size / 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("TONERTU_TEST_CASES", 12))))
def test_a_damaged_surface_is_repaired_remeshed_and_stepped(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    mesh, size, story = damaged(seed)
    try:
        new = load_surface(mesh, size=size)
    except tt.InputError as refusal:
        assert re.search("cannot branch|cannot keep the shape", str(refusal)), story
        assert seed >= 12
        pytest.skip(f"Refused by name: {refusal}")
    old = load_surface(mesh)
    repairs = " ".join(new.notes[len(old.notes) - 1 :])
    if "Unfolded" not in repairs:
        assert distance(new, old, both_ways="specks" not in repairs) < size / 10, story
    run = tt.Simulation(new).run(20, tmp_path / "run", every=20, quiet=True)
    assert mass_drift(run) < 1e-10, story
    assert run.diagnostics["mean_speed"].max() < 2, story
