"""Following a steady state through a parameter's values."""

import numpy as np
import pytest
from common import rms, rotating_sphere, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper import exact


def test_the_channels_rest_state_loses_stability_where_theory_says(tmp_path):
    changes = ["initial.velocity=[0,0,0]", "geometry.length=150"]
    result = tonertu("continuation", "channel", "-o", tmp_path, "--vary", "D=130:90:3", "--set", *changes)
    found = float(result.stdout.split("loses stability at D = ")[1].split(",")[0])
    assert found == pytest.approx(0.1 * (100 / np.pi) ** 2, rel=0.005)
    assert len(tt.open_run(tmp_path).times) == 3
    assert (tmp_path / "branch.png").exists()


@pytest.mark.parametrize("eta", [0.5, 1, 2])
def test_continuation_in_coupling_approaches_the_closed_form_band(tmp_path, eta):
    simulation = rotating_sphere(8, {"model.alpha": 2, "model.sigma": 20 / eta})
    assert tt.continuation(simulation, "D", [40, 10, 2.5], tmp_path, stability=False, quiet=True).complete
    run = tt.open_run(tmp_path)
    band = exact.band_density(np.hypot(*run.surface.points.T[:2]) / 100, eta)
    errors = [rms(run.fields(index)[0] - band) / rms(band) for index in range(3)]
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 0.01
