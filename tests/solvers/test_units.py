"""Answers and step counts do not depend on the units."""

from dataclasses import replace

from common import rms, simulate

import tonertu_fenicsx as tt


def test_changing_the_units_changes_nothing_else(island):
    """Lengths in micrometres, and so densities 1e12 times smaller."""
    model = tt.Model(rho0=0.25e-12, rho_c=0.05e-12, alpha=0.5e12, beta=0.1e-12, sigma=10e24, D=10e12)
    density, velocity = simulate(replace(island, points=1e6 * island.points), 30, model).fields()
    expected = simulate(island, 30).fields()
    assert rms(density * 1e12 - expected[0]) < 1e-5
    assert rms(velocity / 1e6 - expected[1]) < 1e-5
