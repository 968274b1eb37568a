"""Probes, lines, profiles and fluxes against closed forms."""

import numpy as np
import pytest
from common import tonertu

import tonertu_fenicsx as tt


def test_measurements_of_rigid_rotation(sloshing):
    first = {name: values[0] for name, values in sloshing.diagnostics.items()}
    assert first["angular_momentum_z"] == pytest.approx(0.25 * 4 * np.pi * 1e4 * 100 * 2 / 3, rel=1e-4)
    assert first["polar_order"] < 1e-5
    assert tt.probe(sloshing, (0, 150, 150))["vx"][0] == pytest.approx(-np.sqrt(0.5), abs=1e-4)
    bands = tt.profile(sloshing, "latitude", frame=0)
    assert bands["v_east"] == pytest.approx(np.cos(np.radians(bands["latitude"])), abs=1e-3)
    assert tt.profile(sloshing, "longitude", frame=0)["density"] == pytest.approx(0.25)
    # Walking north on the outside, east is to the right.
    assert tt.flux(sloshing, [(0, 0, -100), (100, 0, 0), (0, 0, 100)])["flux"][0] == pytest.approx(
        50, rel=1e-3
    )
    assert tt.along_line(sloshing, [(100, 0, 0), (0, 0, 100)])["distance"][-1] == pytest.approx(
        50 * np.pi, rel=1e-4
    )


@pytest.mark.parametrize(
    "words",
    [
        ["defects"],
        ["measure", "--at", "-100,0,0"],
        ["measure", "--flux", "0,0,-100", "100,0,0"],
        ["measure", "--profile", "latitude"],
    ],
    ids=" ".join,
)
def test_measuring_commands_write_a_table_and_a_plot(sloshing, tmp_path, words):
    tonertu(words[0], sloshing.folder, *words[1:], "-o", tmp_path / "out.csv", ranks=2)
    assert len((tmp_path / "out.csv").read_text().splitlines()) > 20
    assert (tmp_path / "out.png").stat().st_size > 5000
