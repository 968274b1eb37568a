"""The ways to start a run."""

import numpy as np
import pytest
from common import ROTATION, grid, simulate

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper import exact


def test_a_wedge_is_scaled_to_the_mean_density(tmp_path):
    run = tt.load_case("wedge", {"geometry.size": 20, "time.end": 1}).run(tmp_path, quiet=True)
    x, y, _ = run.surface.points.T
    assert run.diagnostics["mass"][0] == pytest.approx(0.0625 * run.surface.area, rel=1e-6)
    assert not run.fields(0)[0][(x < -20) | (y < -20)].any()


def test_a_start_from_point_data_of_a_file(tmp_path):
    u, v, faces = grid(8, 8)
    dataset = tt.Surface(np.column_stack([100 * u, 100 * v, 0 * u]), faces).to_pyvista()
    dataset["actin"], dataset["flow"] = 0.1 + 0.2 * u, np.column_stack([v, 0 * u, 0 * u])
    dataset.save(tmp_path / "film.vtu")
    simulation = tt.load_case(
        tmp_path / "film.vtu", {"initial.density": "2 * actin", "initial.velocity": "flow"}
    ).simulation()
    (density, velocity), (x, y, _) = simulation.fields(), simulation.surface.points.T
    inside = (np.abs(x - 50) < 49) & (np.abs(y - 50) < 49)
    assert density == pytest.approx(0.2 + 0.004 * x)
    assert velocity[inside, 0] == pytest.approx(y[inside] / 100)


def test_a_start_from_a_run_on_another_mesh(sphere, tmp_path):
    simulate(sphere, 100, start={"velocity": ROTATION}, output=tmp_path / "coarse", every=50)
    changes = {"geometry.size": 12, "initial.run": tmp_path / "coarse", "initial.time": 50, "time.end": 150}
    run = tt.load_case("sphere", changes).run(tmp_path / "fine", quiet=True)
    assert exact.sphere_transient_error(run.surface.points, run.fields()[0], 200) < 2e-3
    with pytest.raises(tt.InputError, match="another shape"):
        tt.load_case("sphere", changes | {"geometry.radius": 50}).simulation()
