"""Eigenvalues and verdicts against tabulated and closed-form answers."""

import csv

import numpy as np
import pytest
import pyvista
from common import doubly_periodic, rectangle, rotating_sphere, tonertu
from scipy.linalg import eigvals

import tonertu_fenicsx as tt

THIN = {"model.rho0": 0.0625, "model.sigma": 20}


def assert_among(values, expected):
    for value in expected:
        nearest = values[np.abs(values - value).argmin()]
        assert nearest.imag == pytest.approx(value.imag, rel=0.005)
        assert nearest.real == pytest.approx(value.real, rel=0.1, abs=1e-5)


def test_sphere_eigenvalues_and_neutral_modes():
    spectrum = tt.stability(rotating_sphere(10), quiet=True)
    assert_among(spectrum.eigenvalues, [-2.41e-5 + 0.025569j, -1.641e-3 + 0.040969j, -4.360e-3 + 0.055527j])
    assert sorted(filter(None, spectrum.neutral))[0] == "mass"
    # The band can tilt two ways, which the mesh may split into two real modes or one conjugate pair.
    tilts = spectrum.eigenvalues[np.array(spectrum.neutral) == "symmetry"]
    assert sum(2 if value.imag else 1 for value in tilts) == 2
    assert spectrum.stable
    assert str(spectrum).startswith("stable")


def test_the_thin_band_is_unstable_and_a_perturbation_grows_at_that_rate(tmp_path):
    simulation = rotating_sphere(12, THIN | {"time.tolerance": 1e-7})
    spectrum = tt.stability(simulation, quiet=True)
    assert_among(spectrum.eigenvalues, [1.618e-4 + 0.016156j, -1.629e-3 + 0.027581j])
    assert str(spectrum).startswith("unstable, growth rate")

    mode, (density, velocity) = spectrum.mode(spectrum.leading_index), simulation.fields()
    simulation.start(density + 1e-3 * mode["density"], velocity + 1e-3 * mode["velocity"])
    table = simulation.run(4000, tmp_path, every=4000, diagnostics_every=2, quiet=True).diagnostics
    slosh = table["centre_z"]
    tops = np.flatnonzero((slosh[1:-1] > slosh[:-2]) & (slosh[1:-1] > slosh[2:])) + 1
    assert np.polyfit(table["time"][tops], np.log(slosh[tops]), 1)[0] == pytest.approx(1.618e-4, rel=0.1)


def test_stability_near_a_frequency_on_two_ranks(tmp_path):
    tonertu(
        "stability",
        "sphere",
        "-o",
        tmp_path,
        "--near",
        0.041,
        "--count",
        6,
        "--set",
        "geometry.size=12",
        ranks=2,
    )
    with open(tmp_path / "eigenvalues.csv") as file:
        values = np.array(
            [complex(float(row["growth_rate"]), float(row["frequency"])) for row in csv.DictReader(file)]
        )
    assert_among(values, [-1.641e-3 + 0.040969j])
    assert pyvista.read(tmp_path / "modes" / "000_real.vtu")["density"].std() > 0
    assert (tmp_path / "spectrum.png").exists()


def test_the_uniform_flock_matches_its_dispersion_relation():
    """Plane waves about rho0 and speed 1 along x give a 3 x 3 problem for each wave vector."""
    length, width, rho0, alpha, beta, sigma, coupling = 200, 150, 0.25, 0.5, 0.1, 10, 10
    simulation = tt.Simulation(rectangle(length, width, 28, 21), boundary=doubly_periodic(length, width))
    simulation.start(velocity=[1, 0, 0])
    spectrum = tt.stability(simulation, up_to=0.1, quiet=True)
    expected = []
    for kx in 2 * np.pi / length * np.arange(-8, 9):
        for ky in 2 * np.pi / width * np.arange(-8, 9):
            carried = -1j * kx - coupling * (kx**2 + ky**2)
            matrix = [
                [-1j * kx, -1j * kx * rho0, -1j * ky * rho0],
                [alpha - 1j * kx * sigma, carried - 2 * beta, 0],
                [-1j * ky * sigma, 0, carried],
            ]
            expected.extend(eigvals(matrix))
    expected = np.array(expected)
    slow = expected[(expected.real > -0.02) & (expected.imag > 1e-9) & (expected.imag < 0.1)]
    assert len(slow) == 4
    for value in slow:
        assert np.abs(spectrum.eigenvalues - value).min() < 0.005 * abs(value)
    for value in spectrum.eigenvalues[spectrum.eigenvalues.real > -0.02]:
        assert np.abs(expected - value).min() < 0.005 * abs(value) + 1e-9
