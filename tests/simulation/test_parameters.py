"""Parameters that vary over the surface, or are changed."""

from dataclasses import replace

import numpy as np
import pytest
from common import doubly_periodic, rectangle, simulate
from dolfinx import fem

import tonertu_fenicsx as tt


def test_a_varying_parameter_sets_the_local_speed_however_it_is_given():
    surface = rectangle(40, 100, 4, 20)
    values = 0.1 + 0.002 * surface.points[:, 1]
    surface = replace(surface, point_data={"stickiness": values})
    boundary = dict(list(doubly_periodic(40, 100).items())[:2], default="free-slip")
    for beta in (
        "0.1 + 0.002 * y",
        "alpha / 5 + y / 500",
        lambda x, y, z: 0.1 + 0.002 * y,
        lambda x: 0.1 + 0.002 * x[1],
        "stickiness",
        values,
    ):
        simulation = simulate(
            surface, 150, tt.Model(beta=beta, D=0), {"velocity": [1, 0, 0]}, boundary=boundary
        )
        assert np.abs(simulation.fields()[1][:, 0] - np.sqrt(0.1 / values)).max() < 1e-3


def test_dolfinx_functions_follow_the_run_and_constants_can_change():
    simulation = tt.Simulation(rectangle(40, 40, 3, 3), boundary=doubly_periodic(40, 40), tolerance=1e-7)
    simulation.start(velocity=[0.5, 0, 0])
    velocity = simulation.velocity
    simulation.parameters["beta"].value = 0.025
    simulation.run(200, quiet=True)
    assert isinstance(velocity, fem.Function)
    assert velocity.x.array[::3] == pytest.approx(2, abs=1e-4)
    assert simulation.ts.getType() == "bdf"
