"""Real scans and terrain run from one command. `benchmarks/surfaces.py` tries each at five sizes."""

import numpy as np
import pytest
from common import mass_drift, real_file, tonertu

import tonertu_fenicsx as tt


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("drosophila_embryo.obj", {"geometry.size": 14}),
        ("spot.obj", {"geometry.scale": 150}),
        ("hugo_site.asc", {"geometry.size": 18}),
    ],
)
def test_real_surfaces_run_from_a_random_start(tmp_path, name, changes):
    run = tt.load_case(real_file(name), changes | {"time.end": 500, "output.every": 100}).run(
        tmp_path, quiet=True
    )
    assert mass_drift(run) < 1e-10
    assert 0.6 < run.diagnostics["mean_speed"][-1] < 1.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("zebrafish.obj", {"geometry.size": 9}),
        ("zebrafish.obj", {"geometry.size": 6.3}),
        ("fly_brain.ply", {"geometry.scale": 8e-4}),
    ],
)
def test_faulty_scans_run(tmp_path, name, changes):
    run = tt.load_case(real_file(name), changes | {"time.end": 2, "output.every": 2}).run(
        tmp_path, quiet=True
    )
    assert mass_drift(run) < 1e-10


@pytest.mark.slow
def test_a_machined_part_keeps_its_flat_top():
    old, new = (tt.load_surface(real_file("machined_part.stl"), scale=70, size=size) for size in (None, 14))
    assert np.ptp(new.points[:, 2]) == pytest.approx(np.ptp(old.points[:, 2]), rel=1e-6)
    assert tt.describe(new).min_quality > 0.1


def test_a_cell_in_micrometres_is_offered_parameters_in_its_own_units():
    printed = tonertu("mesh", "sphere", "--set", "geometry.radius=1.4", "geometry.size=0.3").stdout
    offered = printed.partition("--set ")[2].partition(", which")[0].split()
    assert "geometry.scale by about 70" in printed
    assert (
        "Warning"
        not in tonertu("mesh", "sphere", "--set", "geometry.radius=1.4", "geometry.size=0.3", *offered).stdout
    )
