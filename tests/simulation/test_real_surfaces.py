"""Real scans and terrain run as they are."""

import pytest
from common import mass_drift, real_file

import tonertu_fenicsx as tt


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
