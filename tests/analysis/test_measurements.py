"""Probes, lines, profiles and fluxes against closed forms."""

import numpy as np
import pytest
from common import grid, icosphere, joined, simulate, tonertu

import tonertu_fenicsx as tt


def test_measurements_of_rigid_rotation(sloshing):
    first = {name: values[0] for name, values in sloshing.diagnostics.items()}
    assert first["angular_momentum_z"] == pytest.approx(0.25 * 4 * np.pi * 1e4 * 100 * 2 / 3, rel=1e-4)
    assert first["polar_order"] < 1e-5
    assert tt.probe(sloshing, (0, 70.71, 70.71))["vx"][0] == pytest.approx(-np.sqrt(0.5), abs=1e-4)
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


@pytest.mark.slow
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


@pytest.mark.parametrize("steepness", [0, 0.01, 0.02, 0.2, -0.02])
@pytest.mark.parametrize("winding", [1, -1])
def test_the_flux_has_one_sign_on_any_bowl_or_hill(tmp_path, steepness, winding):
    u, v, faces = grid(12, 12)
    x, y = 200 * u - 100, 200 * v - 100
    surface = tt.load_surface((np.column_stack([x, y, steepness * (x**2 + y**2)]), faces[:, ::winding]))
    simulate(surface, 1e-3, start={"velocity": [1, 0, 0]}, output=tmp_path, every=1)
    # Walking along +y and seen from above, +x is to the right.
    assert (
        tt.flux(tt.open_run(tmp_path), [(0, y, steepness * y**2) for y in (-50 / 3, 0, 50 / 3)])["flux"][0]
        > 5
    )


def test_the_flux_on_each_of_two_balls_is_seen_from_outside(tmp_path):
    points, faces = icosphere(50, 2)
    simulate(
        tt.load_surface(joined((points, faces), (points, faces[:, ::-1]))),
        1e-3,
        start={"velocity": [0, 1, 0]},
        output=tmp_path,
        every=1,
    )
    for centre in (0, 150):
        path = [(50 * np.cos(angle), centre, 50 * np.sin(angle)) for angle in (-0.5, 0, 0.5)]
        assert tt.flux(tt.open_run(tmp_path), path)["flux"][0] == pytest.approx(0.25 * 50, rel=0.03)


def test_a_point_off_the_surface_is_said_to_be_moved(sloshing, tmp_path):
    with pytest.warns(UserWarning, match=r"moved by 4900 to \(100, "):
        tt.along_line(sloshing, [(0, 100, 0), (5000, 0, 0)])
    assert (
        "moved by 4900"
        in tonertu("measure", sloshing.folder, "--at", "5000,0,0", "-o", tmp_path / "far.csv").stdout
    )
    assert (
        "moved"
        not in tonertu("measure", sloshing.folder, "--at", "100,0,0", "-o", tmp_path / "on.csv").stdout
    )
