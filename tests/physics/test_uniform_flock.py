"""The quoted speeds and times, against the eigenvalues of the linearised equations."""

import numpy as np
import pytest

import tonertu_fenicsx as tt
from tonertu_fenicsx.physics.parameters import ParameterValues
from tonertu_fenicsx.physics.uniform_flock import uniform_flock


@pytest.fixture(scope="module")
def quoted():
    surface = tt.load_surface("plane", size=100)
    return lambda **model: uniform_flock(ParameterValues(tt.Model(**model), surface), 0.3, 1.0, 9e4)


@pytest.mark.parametrize("seed", range(5))
def test_long_waves_and_relaxation_follow_the_dispersion_relation(quoted, seed):
    lows, highs = [0.1, 0.05, -2, 2, 5, -1, -0.5, -0.2], [1, 0.5, 0.2, 10, 30, 1.5, 0.5, 0.5]
    names = "alpha", "beta", "rho_c", "sigma", "D", "lambda_", "lambda2", "lambda3"
    alpha, beta, rho_c, sigma, D, lam, lam2, lam3 = values = np.random.default_rng(seed).uniform(lows, highs)
    found, v = quoted(**dict(zip(names, values, strict=True))), np.sqrt(alpha * (0.3 - rho_c) / beta)

    def rates(p, q):
        moving = np.array(
            [
                [v * p, 0.3 * p, 0.3 * q],
                [sigma * p, (lam + lam2 + 2 * lam3) * v * p, lam2 * v * q],
                [sigma * q, 2 * lam3 * v * q, lam * v * p],
            ]
        )
        local = np.array([[0, 0, 0], [alpha * v, -2 * beta * v**2, 0], [0, 0, 0]])
        return sorted(np.linalg.eigvals(local - 1j * moving), key=lambda rate: rate.real)

    fast, *waves = rates(1e-6, 0)
    assert found["speed"] == pytest.approx(v)
    assert found["speed_relaxation"] == pytest.approx(-1 / fast.real, rel=1e-4)
    assert sorted(-np.imag(waves) / 1e-6) == pytest.approx(
        [found["sound_slow"], found["sound_fast"]], rel=1e-3
    )
    assert found["sound_across"] == pytest.approx(abs(rates(0, 1e-6)[-1].imag) / 1e-6, rel=1e-3)
    assert found["coupling_length"] == pytest.approx(np.sqrt(D / (alpha * (0.3 - rho_c))), rel=1e-4)


def test_a_crowd_with_a_goal_has_the_kinematic_waves_of_its_flux(quoted):
    found = quoted(ordering=-2, beta=0, goal="left", goal_strength="2 * 1.3 * exp(-rho / 0.2)")
    speed = 1.3 * np.exp(-1.5)
    assert [found["speed"], found["sound_slow"]] == pytest.approx([speed, speed * (1 - 1.5)], rel=1e-4)


def test_a_flock_at_rest_has_no_direction_and_one_with_no_brake_no_speed(quoted):
    at_rest = quoted(rho_c=0.5)
    assert (at_rest["speed"], at_rest["speed_relaxation"]) == pytest.approx((0, 10))
    assert np.isnan([at_rest["sound_fast"], quoted(beta=0)["speed"]]).all()
