"""Walls, openings and periodic sides, each against a closed form."""

import numpy as np
import pytest
from common import doubly_periodic, folded_sheet, mass_drift, rectangle, rms, simulate

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper import exact


def test_uniform_flow_crosses_a_doubly_periodic_square_and_its_corners(tmp_path):
    surface, heading = rectangle(100, 100, 16, 16), np.array([0.6, 0.8, 0])
    # Without pressure or a preferred speed, density is simply carried along.
    model = tt.Model(sigma=0, alpha=0, beta=0)
    start = {"density": "0.25 + 0.05 * cos(2 * pi * x / 100) * cos(2 * pi * y / 100)", "velocity": heading}
    simulation = simulate(surface, 50, model, start, tmp_path, boundary=doubly_periodic(100, 100))
    x, y, _ = (surface.points - 50 * heading).T
    assert rms(simulation.fields()[0] - 0.25 - 0.05 * np.cos(np.pi * x / 50) * np.cos(np.pi * y / 50)) < 1e-3
    assert np.abs(simulation.fields()[1] - heading).max() < 1e-6
    assert mass_drift(tt.open_run(tmp_path)) < 1e-10


def test_free_slip_on_curved_walls_keeps_the_flow_along_them(tmp_path):
    (tmp_path / "ring.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 100}; Disk(2) = {0, 0, 0, 50};'
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    )
    surface = tt.load_surface(tmp_path / "ring.geo", size=8)
    radius = np.linalg.norm(surface.points, axis=1)
    # At D = 0 this is steady: the flow has the preferred speed, and pressure supplies its turning.
    density = 0.05 + 0.2 * (radius / 75) ** 0.5
    speed = np.sqrt(5 * (density - 0.05))
    start = {"density": density, "velocity": np.cross([0, 0, 1], surface.points) * (speed / radius)[:, None]}
    simulation = simulate(surface, 100, tt.Model(D=0), start, boundary={"default": "free-slip"})
    velocity = simulation.fields()[1]
    on_wall = (radius < 50.001) | (radius > 99.999)
    assert np.abs(np.sum(velocity * surface.points, axis=1) / radius)[on_wall].max() < 1e-3
    assert rms(np.linalg.norm(velocity, axis=1) - speed) < 2e-3


def test_free_slip_stops_only_in_corners():
    surface = rectangle(100, 60, 10, 6)
    velocity = simulate(
        surface, 5, start={"velocity": [0.6, 0.8, 0]}, boundary={"default": "free-slip"}
    ).fields()[1]
    x, y, _ = surface.points.T
    ends, sides = (x == 0) | (x == 100), (y == 0) | (y == 60)
    assert np.abs(velocity[ends, 0]).max() < 1e-12
    assert np.abs(velocity[sides, 1]).max() < 1e-12
    assert np.array_equal(~velocity.any(axis=1), ends & sides)


def test_the_flow_on_a_folded_sheet_converges_to_that_on_a_flat_one():
    """Its walls turn in space at the fold, but not within the sheet, so they have no corner there."""

    def density(rows, degrees):
        surface = folded_sheet(rows, degrees)
        x, y, z = surface.points.T
        along, rise = np.hypot(x, z) * np.sign(x + z), np.radians(degrees) * (1 + np.sign(x + z)) / 2
        speed = np.cos(np.pi * along / 200) * np.cos(np.pi * y / 100)
        start = {"velocity": speed[:, None] * np.column_stack([np.cos(rise), 0 * rise, np.sin(rise)])}
        fields = simulate(surface, 60, start=start, boundary={"default": "free-slip"}).fields()
        return fields[0][np.lexsort((y.round(6), along.round(6)))] / 0.25

    coarse, fine = (rms(density(rows, 90) - density(rows, 0)) for rows in (6, 18))
    assert fine < min(0.01, coarse / 2)


def test_inflow_fills_a_channel_and_the_mass_balance_closes(tmp_path):
    changes = {"geometry.length": 200, "geometry.size": 12, "time.end": 3000, "initial.density": 0.1}
    changes |= {"initial.velocity": [0.5, 0, 0], "boundary.left": "inflow", "boundary.right": "outflow"}
    run = tt.load_case("channel", changes | {"boundary.walls": "free-slip"}).run(tmp_path, quiet=True)
    table = run.diagnostics
    assert table["mass"][-1] > 2 * table["mass"][0]
    assert np.abs(table["mass"] - table["mass"][0] - table["mass_gained"]).max() < 1e-4 * table["mass"][-1]
    assert table["outflow_left"][-1] == pytest.approx(-0.25 * 100)
    assert table["outflow_right"][-1] == pytest.approx(0.25 * 100, rel=1e-3)
    assert tt.flux(run, [(20, -50, 0), (20, 50, 0)])["flux"][-1] == pytest.approx(25, rel=1e-3)


def test_an_outlet_lets_nothing_into_an_empty_channel(tmp_path):
    changes = {"geometry.length": 200, "geometry.size": 16, "time.end": 800, "initial.density": 0}
    changes |= {"initial.velocity": [0, 0, 0], "boundary.left": "inflow", "boundary.right": "outflow"}
    table = tt.load_case("channel", changes).run(tmp_path, quiet=True).diagnostics
    assert table["outflow_right"].min() > -1e-9
    assert table["outflow_right"][-1] == pytest.approx(-table["outflow_left"][-1], rel=0.01)
    assert table["min_density"].min() > -1e-3 * 0.25


def test_a_prescribed_inflow_profile_is_carried_down_the_channel():
    surface = tt.load_surface("channel", length=200, size=10)
    inflow = tt.Boundary("inflow", velocity=lambda x, y, z: exact.channel_speed(y, 10))
    simulation = tt.Simulation(surface, boundary={"left": inflow, "right": "outflow"})
    simulation.start(velocity=[1, 0, 0])
    tt.steady(simulation, quiet=True)
    assert np.abs(simulation.fields()[1][:, 0] - exact.channel_speed(surface.points[:, 1], 10)).max() < 3e-3
