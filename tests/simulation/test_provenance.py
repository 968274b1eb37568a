"""A run's folder tells which model held when."""

import shutil

import numpy as np
import pytest
from common import ROOT, doubly_periodic, rectangle, small_channel, tonertu

import tonertu_fenicsx as tt


def history(run, key):
    return [
        (part["start"], part["end"], part["model"] and part["model"][key]) for part in run.info["segments"]
    ]


def edit_sigma(folder):
    path = folder / "case.toml"
    path.write_text(path.read_text().replace("sigma = 10.0", "sigma = 40.0"))


def test_an_edited_case_file_is_recorded_as_a_change_and_said_aloud(tmp_path):
    small_channel({"geometry.size": 20, "time.end": 2}).run(tmp_path, quiet=True)
    assert "Warning" not in tonertu("resume", tmp_path, "--set", "time.end=3").stdout.split("t = ")[-1]
    assert not (tmp_path / "case.toml").read_text().startswith("#")
    edit_sigma(tmp_path)
    said = tonertu("resume", tmp_path, "--set", "time.end=5", "-q", ranks=2).stderr
    assert said.count("changes at t = 3 s: model.sigma from 10 to 40") == 1
    assert history(tt.open_run(tmp_path), "sigma") == [(0, 2, 10), (2, 3, 10), (3, 5, 40)]
    assert (tmp_path / "case.toml").read_text().startswith("# This model holds only from t = 3")


@pytest.mark.slow
def test_a_resume_in_python_notices_another_number_function_term_or_boundary(tmp_path, capsys):
    def drag(strength):
        return lambda f: -strength * f.velocity[0] * f.velocity_test[0]

    def go_on(end, sigma=10, slope=0.1, strength=0.1, walls="no-slip"):
        model = tt.Model(sigma=sigma, D=lambda x, y, z: 10 + slope * x).with_term("drag", drag(strength))
        simulation = tt.Simulation(rectangle(40, 40, 3, 3), model, boundary={"default": walls})
        if end > 1:
            simulation.resume(tmp_path)
        simulation.run(end, tmp_path, quiet=True)
        return capsys.readouterr().err

    assert go_on(1) == go_on(2) == ""
    assert "model.sigma from 10 to 5" in go_on(3, sigma=5)
    said = go_on(4, sigma=5, slope=0.2, strength=0.2, walls="free-slip")
    assert all(name in said for name in ("model.D", "model.terms", "boundary.default"))
    assert "sigma" not in said


def test_an_observers_change_holds_from_its_own_time(tmp_path):
    def push(simulation):
        if simulation.time == 500:
            simulation.parameters["force"].value = [0.001, 0, 0]

    simulation = tt.Simulation(
        rectangle(40, 40, 3, 3), tt.Model(alpha=0, beta=0), boundary=doubly_periodic(40, 40)
    )
    simulation.start(velocity=[0, 0, 0])
    run = simulation.run(600, tmp_path, every=100, observers=[push], quiet=True)
    assert run.fields()[1][:, 0] == pytest.approx(0.1, rel=1e-4)
    assert history(run, "force") == [(0, 500, [0, 0, 0]), (500, 600, [0.001, 0, 0])]


def test_each_frame_of_a_branch_has_its_model(tmp_path):
    simulation = small_channel({"geometry.size": 20, "initial.velocity": [1, 0, 0]}).simulation()
    tt.continuation(simulation, "D", [5, 6, 7], tmp_path, stability=False, quiet=True)
    assert [(start, value) for start, _, value in history(tt.open_run(tmp_path), "D")] == [
        (0, 5),
        (1, 6),
        (2, 7),
    ]


def test_an_edit_of_a_format_1_run_leaves_its_past_unknown_and_not_wrong(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run")
    edit_sigma(folder)
    run = tt.resume(folder, {"time.end": 3}, quiet=True)
    assert "from one that was not recorded" in capsys.readouterr().err
    assert history(run, "sigma") == [(0, 1.5, None), (1.5, 3, 40)]
    assert np.isclose(run.info["segments"][0]["dimensionless_groups"]["sigma rho_c/U^2"], 0.5)
