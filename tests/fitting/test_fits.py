"""Fits of data whose truth is known. The data come from a finer mesh, and the fits begin at the defaults."""

import json
import re
import shutil
import signal
import subprocess

import numpy as np
import pytest
from common import ROOT, assert_one_message, command, rms, tonertu
from twins import PLANE, TRUTH, sampled, saved, truth

import tonertu_fenicsx as tt
from tonertu_fenicsx.fitting import stages
from tonertu_fenicsx.fitting.assimilation import Assimilation, Guess
from tonertu_fenicsx.fitting.galerkin import Galerkin
from tonertu_fenicsx.fitting.kalman import Step
from tonertu_fenicsx.surfaces.mesh.locate import nearest_places


@pytest.fixture(scope="module")
def flock(tmp_path_factory):
    return truth(tmp_path_factory.mktemp("truth"))


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Without the slow pictures, which one test draws."""
    monkeypatch.setattr("tonertu_fenicsx.fitting.report.side_by_side", lambda *_: [])

    def fit(*recordings, case=PLANE, names=tuple(TRUTH), density=True, **options):
        paths = [saved(tmp_path / f"{number}.csv", rows, density) for number, rows in enumerate(recordings)]
        return tt.fit(case, paths, names, tmp_path / "fit", modes=30, workers=1, quiet=True, **options)

    return fit


def assert_recovered(table, expected, within):
    """A 95% interval may miss, but one half as wide again hardly does."""
    values, margins = table["value"], (table["high"] - table["low"]) / 2
    assert (np.abs(values - list(expected)) < 1.5 * margins).all(), table
    assert (margins < within * np.abs(values)).all(), table


@pytest.mark.slow
def test_the_command_fits_on_two_ranks_across_an_interruption_and_reports(tmp_path, flock):
    name = "<b>&herd.csv"
    saved(tmp_path / name, sampled(flock))
    words = ["fit", "plane", "--set", "geometry.length=120", "geometry.width=120", "geometry.size=10"]
    words += ["--data", name, "--fit", ",".join(TRUTH), "--modes", "30", "-o", "fit"]
    with subprocess.Popen(
        command(*words), cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as first:
        next(line for line in first.stdout if "last fifth" in line)
        first.send_signal(signal.SIGINT)
        assert "again to go on" in first.communicate()[1]
    assert "Going on" in tonertu(*words, cwd=tmp_path, ranks=2).stdout

    folder = tmp_path / "fit"
    table = np.genfromtxt(folder / "fit.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert_recovered(table[:6], TRUTH.values(), 0.2)
    speeds = table[np.isin(table["parameter"], ["speed", "sound_fast", "sound_slow"])]
    assert_recovered(speeds, 1.1**0.5 * np.array([1, 1 + 0.3 / 0.44, 0.7]), 0.1)
    assert_recovered(table[-2:], [0.015, 0.05], 0.2)
    assert json.loads((folder / "fit.json").read_text())["outcome"] == "fits"
    scores = np.genfromtxt(folder / "forecast.csv", delimiter=",", names=True)
    assert (scores["model"] < 0.8 * np.minimum(scores["no_change"], scores["time_average"])).all()
    page = (folder / "report.html").read_text()
    assert "The model fits" in page
    assert page.count("data:image/png") == 6
    assert "<b>" not in page
    assert "&lt;b&gt;&amp;herd" in page

    assert len(tt.open_run(folder / "data").times) == 19
    forecast, later = (
        tt.resume(folder / "model", {"time.end": 100}, quiet=True),
        truth(tmp_path / "later", {"time.end": 100}),
    )
    ours, theirs = (tt.along_line(run, [(-60, -50, 0), (60, 40, 0)]) for run in (forecast, later))
    assert rms(ours["density"] / theirs["density"] - 1) < 0.03
    assert rms(ours["vy"] - theirs["vy"]) < 0.05
    elsewhere = tt.load_case(folder / "fitted.toml", {"geometry.name": "obstacle", "time.end": 1})
    assert elsewhere.run(tmp_path / "obstacle", quiet=True).case["model"]["rho0"] == pytest.approx(
        0.3, rel=0.03
    )
    assert_one_message(tonertu(*words, "--end", "50", cwd=tmp_path, status=2).stderr, "other data")


@pytest.mark.slow
def test_velocity_alone_from_two_recordings_in_other_units(fit, flock, tmp_path):
    other = truth(tmp_path / "other", {"initial.velocity": "random", "initial.correlation": 30})
    recordings = [
        sampled(run, seed) * [1, 1e-3, 1e-3, 1, 1e-3, 1e-3] for seed, run in enumerate((flock, other))
    ]
    case = PLANE.changed({"geometry.scale": 1e-3, "geometry.size": 0.01, "model.rho0": 3e5})
    found = fit(*recordings, case=case, density=False)
    assert_recovered(found.table, np.array(list(TRUTH.values())) * [1e-6, 1e6, 1e6, 1e-12, 1e-6, 1], 0.25)
    assert found.fits


@pytest.mark.slow
def test_a_view_that_cuts_the_flock_with_spurious_vectors(fit, flock):
    rows = sampled(flock, reach=40)
    rows[::97, 4:] = [6, -5]
    sides = {
        "geometry.length": 80,
        "geometry.width": 80,
        "boundary.left": "no-slip",
        "boundary.top": "no-slip",
    }
    found = fit(rows, case=PLANE.changed(sides))
    assert_recovered(found.table, TRUTH.values(), 0.5)
    assert found.fits


@pytest.fixture
def fit_of_tracks(tmp_path, flock, monkeypatch):
    """The density is not seen, so the search has a long ridge to follow."""

    def velocity(points, frame):
        return nearest_places(flock.surface, (points + 60) % 120 - 60).values(flock.fields(frame)[1])

    monkeypatch.setattr("tonertu_fenicsx.fitting.report.side_by_side", lambda *_: [])
    random, rows = np.random.default_rng(0), []
    points = random.uniform(-60, 60, (400, 3)) * [1, 1, 0]
    for frame, time in enumerate(flock.times[:-1]):
        seen = (points[:, :2] + 60) % 120 - 60 + random.normal(0, 0.1, (400, 2))
        rows += [np.column_stack([np.arange(400), np.full(400, time), seen])] * (frame > 1)
        first = velocity(points, frame)
        points = points + 3.5 * (first + velocity(points + 3.5 * first, frame + 1)) / 2
    np.savetxt(tmp_path / "tracks.txt", np.vstack(rows), header="id t x y")
    model = {f"model.{name}": value for name, value in TRUTH.items()} | {"model.rho0": 0.3}
    case = PLANE.changed(model | {"parameters.c": 2, "model.sigma": "c^2 / rho0"})
    return lambda: tt.fit(
        case, tmp_path / "tracks.txt", "c,D", tmp_path / "fit", normalise=True, modes=30, quiet=True
    )


@pytest.mark.slow
def test_a_search_that_is_cut_short_cannot_tell(fit_of_tracks, monkeypatch):
    monkeypatch.setattr(stages, "_ENOUGH", stages._ENOUGH | {stages._WHOLE: (0.4, 6)})
    found = fit_of_tracks()
    assert found.outcome == "cannot tell"
    assert "did not settle" in found.verdict


@pytest.mark.slow
def test_tracks_give_a_parameter_of_ones_own(fit_of_tracks):
    found = fit_of_tracks()
    assert found.table["value"] == pytest.approx([1.8**0.5, 20], rel=0.05)
    assert found.case.tables["parameters"]["c"] == pytest.approx(found.table["value"][0])


@pytest.mark.slow
def test_a_missing_term_is_named_and_auto_finds_it(fit, tmp_path):
    rows = sampled(truth(tmp_path / "other", {"model.lambda2": 0.7}))
    found = fit(rows)
    assert (found.outcome, found.fits) == ("does not fit", False)
    assert re.search("does not fit.*ask for lambda2 near 0.[678]", (found.folder / "report.html").read_text())
    found = fit(rows, names="auto", overwrite=True)
    assert set(found.table["parameter"]) == {*TRUTH, "lambda2"}
    assert_recovered(
        found.table, [(TRUTH | {"lambda2": 0.7})[name] for name in found.table["parameter"]], 0.25
    )
    assert found.fits


@pytest.mark.slow
def test_a_random_force_is_fitted_with_a_negative_threshold_and_goes_into_the_case(fit, tmp_path):
    force = {"noise.strength": 0.02, "noise.length": 20, "noise.time": 8}
    model = TRUTH | {"alpha": 0.25, "rho_c": -0.08, "sigma": 1.5}
    changes = force | {f"model.{name}": value for name, value in model.items()} | {"time.end": 210}
    found = fit(sampled(truth(tmp_path / "other", changes)))
    assert found.fits
    assert_recovered(found.table, model.values(), 0.7)
    assert_recovered({name: column[:3] for name, column in found.quantities.items()}, force.values(), 0.3)
    stored = tt.load_case(found.folder / "fitted.toml").tables
    assert [*stored["noise"].values()] == pytest.approx(found.quantities["value"][:3], rel=1e-7)
    assert [stored["model"][name] for name in model] == pytest.approx(found.table["value"], rel=1e-7)
    assert found.statistics["model"][[0, 3]] == pytest.approx(found.statistics["data"][[0, 3]], rel=0.1)


@pytest.mark.slow
def test_a_force_too_brief_to_time_still_goes_into_the_case(fit, tmp_path, monkeypatch):
    """The filter is denied its force, so that its kicks alone must stand for the true one."""
    model = {f"model.{name}": value for name, value in (TRUTH | {"rho0": 0.3}).items()}
    force = {"noise.strength": 0.12, "noise.length": 10, "noise.time": 0.3, "time.end": 140}
    rows = sampled(truth(tmp_path / "other", force))
    monkeypatch.setattr(stages, "_NO_FORCE", np.inf)
    found = fit(rows, case=PLANE.changed(model), names=["sigma"])
    stored = tt.load_case(found.folder / "fitted.toml").tables["noise"]
    assert stored["strength"] ** 2 * stored["time"] == pytest.approx(0.12**2 * 0.3, rel=0.35)
    assert stored["length"] == pytest.approx(10, rel=0.25)
    assert found.quantities["status"][:3].tolist() == ["determined", "determined", "held"]
    assert found.statistics["model"][4] == pytest.approx(found.statistics["data"][4], rel=0.3)
    assert "too brief to time" in " ".join(found.remarks)


@pytest.mark.slow
@pytest.mark.parametrize(("rho_c", "warns"), [(-2.0, True), (0.05, False)])
def test_a_model_that_moves_where_nobody_is_gets_a_remark(fit, flock, rho_c, warns):
    case = PLANE.changed({"model.rho_c": rho_c, "model.alpha": 0.077 / (0.3 - rho_c), "model.beta": 0.07})
    found = fit(sampled(flock, sites=60), case=case, names=["sigma"], end=25)
    assert ("where nobody is" in " ".join(found.remarks)) == warns


@pytest.mark.slow
def test_errors_that_last_are_not_taken_for_the_flock(fit, flock):
    rows, random = sampled(flock, noise=0), np.random.default_rng(0)
    errors = random.normal(0, [0.015, 0.05, 0.05], (19, 250, 3))
    for frame in range(1, 19):
        errors[frame] = 0.8 * errors[frame - 1] + 0.6 * errors[frame]
    rows[:, 3:] += errors.reshape(-1, 3)
    found = fit(rows)
    assert_recovered(found.table, TRUTH.values(), 0.3)
    assert found.fits
    time = re.search(r"error of measurement lasts, for about (\d+)", " ".join(found.remarks))[1]
    assert float(time) == pytest.approx(-3.5 / np.log(0.8), rel=0.3)
    assert found.quantities["value"][-2:] == pytest.approx([0.015, 0.05], rel=0.2)


@pytest.mark.slow
def test_walkers_that_ignore_each_other_are_not_said_to_fit_on_a_surface_of_their_own(tmp_path):
    random = np.random.default_rng(0)
    headings = random.uniform(0, 7, 300) + np.cumsum(random.normal(0, 0.4, (25, 300)), axis=0)
    places = random.uniform(0, 100, (300, 2)) + np.cumsum(
        np.dstack([np.cos(headings), np.sin(headings)]), axis=0
    )
    np.save(tmp_path / "walkers.npy", np.abs((places + 100) % 200 - 100))
    words = (
        "--data",
        "walkers.npy",
        "--fps",
        "1",
        "--fit",
        "auto",
        "--modes",
        "12",
        "--set",
        "units.length=mm",
    )
    tonertu("fit", *words, "-o", "fit", cwd=tmp_path)
    assert json.loads((tmp_path / "fit/fit.json").read_text())["outcome"] != "fits"
    (tmp_path / "fit").rename(tmp_path / "moved")
    run = tt.load_case(tmp_path / "moved/fitted.toml", {"time.end": 1}).run(tmp_path / "run", quiet=True)
    assert run.diagnostics["mass"][-1] == pytest.approx(300, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_fit_goes_on(tmp_path, capsys, monkeypatch, version):
    monkeypatch.setattr("tonertu_fenicsx.fitting.report.side_by_side", lambda *_: [])
    folder, inputs = (
        shutil.copytree(ROOT / f"tests/stored/fit-{version}/fit", tmp_path / "fit"),
        ROOT / "tests/stored/fit-1",
    )
    stored = tt.load_case(folder / "fitted.toml").tables["model"]
    found = tt.fit(inputs / "case.toml", inputs / "data.csv", "sigma,D", folder, modes=10)
    assert "Going on" in capsys.readouterr().out
    assert found.table["value"] == pytest.approx([stored["sigma"], stored["D"]], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.001, 1, [1, 0, 0]], ids=str)
def test_a_uniform_flock_leaves_coupling_undetermined(fit, flock, noise):
    rows = sampled(flock)
    rows[:, 3:] = [0.25, 1, 0] + noise * np.random.default_rng(1).normal(
        0, [0.015, 0.05, 0.05], (len(rows), 3)
    )
    found = fit(rows, names=["alpha", "beta", "D"])
    assert np.isnan(found.table["value"]).all()
    assert found.table["high"].tolist() == [np.inf] * 3
    assert found.outcome == "cannot tell"
    assert found.quantities["value"][3] == pytest.approx(1, rel=0.01)
    assert found.case.tables["model"]["alpha"] * 0.2 == pytest.approx(
        found.case.tables["model"]["beta"], rel=0.02
    )
    page = (found.folder / "report.html").read_text()
    assert "D undetermined" in page
    assert "alpha beta^-1 is 4.9" in page or "alpha beta^-1 is 5" in page


@pytest.mark.slow
def test_exact_data_of_a_uniform_flock_that_speeds_up_give_its_rates(fit, flock):
    rows, rate, beta = sampled(flock), 0.3 * (0.25 - 0.05), 0.05
    squares = 1 / (beta / rate + (1 / 0.2**2 - beta / rate) * np.exp(-2 * rate * rows[:, 0]))
    rows[:, 3:] = np.outer(squares**0.5, [0, 1, 0]) + np.array([0.25, 0, 0])
    assert fit(rows, names=["alpha", "beta"]).table["value"] == pytest.approx([0.3, beta], rel=0.01)


@pytest.mark.slow
def test_the_tangent_linear_model_agrees_with_differences_of_the_solver(fit, flock, monkeypatch):
    """By each parameter and by some modes, over a short step."""

    class Checked(Exception):
        pass

    def check(self):
        problem, (frames,) = self.problem, self.problem.sequences
        level = Assimilation(problem, problem.count, problem.coarse, problem.coarse, 1e-10)
        noise = {name: prior.centre for name, prior in problem.priors.items()}
        guess, modes = Guess(problem.parameters.plausible, noise), level.modes
        monkeypatch.setattr(level, "spans", lambda start, end: [(start, start + 0.02)] * (end > start))
        evaluation = level.evaluate(guess, [frames[:2]])
        (step,) = (event for event in evaluation.filtered.events if isinstance(event, Step))
        (found,) = level.linearisations(guess, range(6), [step])
        start = evaluation.estimates[frames[0]].state.astype(float)

        def change(coordinates, amplitudes):
            ends = []
            for sign in (-1, 1):
                level.begin(guess._replace(coordinates=guess.coordinates + sign * coordinates), frames[0])
                ends.append(level.followed(start + sign * modes.state(amplitudes), step.reference.span)[1])
            return level.galerkin.amplitudes(ends[1] - ends[0]) / 2

        for index, size in enumerate(guess.coordinates[:6] / 50):
            plain = change(size * np.eye(len(guess.coordinates))[index], np.zeros(modes.count)) / size
            assert rms(found.moves[:, index] - plain) < 2e-3 * rms(plain), index
        for index, unit in list(enumerate(np.eye(modes.count)))[1::20]:
            plain = change(0, 0.01 * unit) / 0.01 - unit
            assert rms(step.propagator.matrix(slice(0))[:, index] - unit - plain) < 2e-3 * rms(plain), index
        raise Checked

    monkeypatch.setattr(Galerkin, "precision", np.float64)
    monkeypatch.setattr(stages.Stages, "run", check)
    with pytest.raises(Checked):
        fit(sampled(flock))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["sigam"]}, "Did you mean 'sigma'"),
        ({"names": ["force"]}, "not a plain number"),
        ({"cut": ["lef"]}, "Did you mean 'left'"),
        ({"end": 12}, "needs 4 or more"),
        ({"start": 500}, "Widen"),
        ({"window": -1}, "greater than 0"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused_before_anything_is_written(
    fit, flock, tmp_path, options, message
):
    with pytest.raises(tt.InputError, match=message):
        fit(sampled(flock, sites=40), **options)
    assert not (tmp_path / "fit").exists()
