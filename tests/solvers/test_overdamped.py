"""Flocks with no inertia."""

import numpy as np
import pytest
from common import rectangle, simulate

import tonertu_fenicsx as tt

VISCOUS = {"inertia": 0, "beta": 0, "lambda_": 0}


def test_the_velocity_balances_the_force_from_the_first_frame_and_after_a_switch(tmp_path):
    """Brinkman's flow between two walls."""
    changes = {"model.inertia": 0, "model.beta": 0, "model.ordering": -0.004, "geometry.length": 40}
    changes |= {"model.force": ["0.004*(1 + (t > 5))", 0, 0], "time.end": 10, "output.every": 2}
    run = tt.load_case("channel", changes).run(tmp_path, quiet=True)
    profile = 1 - np.cosh(run.surface.points[:, 1] / 50) / np.cosh(1)
    for frame, factor in ((0, 1), (2, 1), (3, 2), (5, 2)):
        assert tt.field(run, "vx", frame) == pytest.approx(factor * profile, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_friction_and_pressure_are_a_diffusion_in_any_unit_of_force(unit):
    model = tt.Model(**VISCOUS, D=0, ordering=-2 * unit, sigma=40 * unit)
    start = {"density": "0.25 + 1e-3*cos(pi*x/100)"}
    simulation = simulate(
        rectangle(100, 5, 40, 1), 200, model, start, boundary={"default": "free-slip"}, tolerance=1e-7
    )
    wave = (
        1e-3 * np.exp(-5 * (np.pi / 100) ** 2 * 200) * np.cos(np.pi * simulation.surface.points[:, 0] / 100)
    )
    assert simulation.fields()[0] - 0.25 == pytest.approx(wave, abs=4e-6)
    assert simulation.statistics["steps"] < 150


@pytest.mark.slow
def test_a_flock_that_drives_itself_finds_its_steady_profile_at_once():
    changes = {"model.inertia": 0, "model.D": 50, "geometry.length": 50, "initial.velocity": [0.1, 0, 0]}
    simulation = tt.load_case("channel", changes).simulation()
    simulation.run(1, quiet=True)
    assert simulation.fields()[1][:, 0].max() == pytest.approx(0.8056, abs=5e-3)


@pytest.mark.slow
def test_a_velocity_that_nothing_decides_is_refused_or_doubted(tmp_path):
    ball = tt.load_surface("sphere", size=25)
    with pytest.raises(tt.InputError, match="without bound"):
        simulate(ball, 1, tt.Model(inertia=0), {"velocity": [0, 0, 0]})
    frictionless = tt.Simulation(ball, tt.Model(**VISCOUS, ordering="D*gaussian_curvature", diffusion=1))
    frictionless.start(velocity=[0, 0, 0])
    assert "almost no drag" in frictionless.run(1, tmp_path, quiet=True).info["segments"][0]["warning"]
