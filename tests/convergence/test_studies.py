"""A convergence study's folder, and the cases and geometries that it must cope with."""

import signal
import subprocess
import time

import numpy as np
import pytest
import pyvista
from common import ROTATION, assert_one_message, command, icosphere, small_channel, tonertu
from true_errors import BAND, FRONT, front

import tonertu_fenicsx as tt
from tonertu_fenicsx.convergence.planning import AccuracySearch

SPHERE = ["sphere", "--set", "geometry.size=25", "time.end=200", "output.every=50", "--accuracy", "2e-3"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "sphere"
    return folder, tonertu("converge", *SPHERE, "-o", folder).stdout


def table_of(folder):
    return np.genfromtxt(folder / "convergence.csv", delimiter=",", names=True, usecols=range(5))


@pytest.mark.slow
def test_the_folder_opens_as_the_accepted_run(study):
    folder, printed = study
    table, run = table_of(folder), tt.open_run(folder)
    assert table.dtype.names == ("triangles", "degree", "tolerance", "density_error", "velocity_error")
    assert (len(run.surface.cells), run.surface.order) == (table["triangles"][-1], table["degree"][-1])
    assert max(table["density_error"][-1], table["velocity_error"][-1]) <= 2e-3
    assert printed.count("It should take about") == len(table)
    assert all((folder / name).stat().st_size > 10_000 for name in ("convergence.png", "error.png"))


@pytest.mark.slow
def test_a_finished_study_is_not_run_again_nor_taken_for_another(study):
    folder, _ = study
    assert "It should take" not in tonertu("converge", *SPHERE, "-o", folder).stdout
    refused = tonertu("converge", *SPHERE[:-1], "1e-2", "-o", folder, status=2)
    assert_one_message(refused.stderr, "holds the study of another")


def test_the_accepted_case_serves_a_sweep(study, tmp_path):
    folder, _ = study
    table = tt.sweep(folder / "case.toml", {"model.D": [10, 20]}, tmp_path, workers=1, quiet=True)
    again = tt.open_run(tmp_path / table["folder"][0])
    np.testing.assert_allclose(again.fields(-1)[0], tt.open_run(folder).fields(-1)[0], atol=1e-6)


@pytest.mark.slow
def test_a_killed_study_goes_on_on_two_ranks(study, tmp_path):
    process = subprocess.Popen(command("converge", *SPHERE, "-o", tmp_path), stdout=subprocess.DEVNULL)
    while not any(tmp_path.glob("runs/03-*/frames/*.vtu")) and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    assert "Run 1 " not in tonertu("converge", *SPHERE, "-o", tmp_path, ranks=2).stdout
    assert table_of(tmp_path)["density_error"][-1] == pytest.approx(
        table_of(study[0])["density_error"][-1], rel=0.5
    )


@pytest.mark.slow
def test_errors_in_space_and_time_are_told_apart(tmp_path):
    changes = {"geometry.size": 14, "time.end": 400, "output.every": 200}
    tight, loose = (
        tt.converge(
            tt.load_case("sphere", changes | {"time.tolerance": tolerance}),
            tmp_path / str(tolerance),
            quiet=True,
        ).table
        for tolerance in (1e-6, 1e-2)
    )
    assert tight["time_error"][-1] < 0.2 * tight["space_error"][-1]
    assert loose["time_error"][-1] > 3 * loose["space_error"][-1]
    assert loose["space_error"][-1] == pytest.approx(tight["space_error"][-1], rel=0.5)


@pytest.mark.slow
def test_a_drifting_band_is_compared_by_its_late_behaviour(tmp_path):
    case = BAND.changed({"geometry.size": 2.5, "time.end": 500, "output.diagnostics_every": 0.5})
    result = tt.converge(case, tmp_path, quiet=True)
    late = {name: index for index, name in enumerate(result.late["quantity"])}
    assert 20 < result.comparable_until < 300
    coarse, fine = (float(result.late[column][late["period"]]) for column in ("value", "reference"))
    # A resolved band has a period of 30.0 s.
    assert abs(fine - 30) < abs(coarse - 30) / 2 < 1
    assert not result.late["agrees"][late["period"]]
    assert "cannot be compared" in str(result)
    assert (tmp_path / "late.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("start", [{}, {"initial.correlation": 20}], ids=["by node", "smooth"])
def test_a_random_start_converges(tmp_path, start):
    result = tt.converge(
        small_channel({"time.end": 60, "output.every": 20, **start}), tmp_path, accuracy=0.02, quiet=True
    )
    assert result.error <= 0.02
    assert result.surface.periodic == (("left", "right"),)
    assert set(result.surface.boundaries) == {"left", "right", "walls"}


@pytest.mark.slow
def test_a_scan_is_refined_where_it_is_needed_and_keeps_its_data(tmp_path):

    ball = pyvista.PolyData.from_regular_faces(*icosphere(100, 4))
    ball["height"] = ball.points[:, 2]
    ball.save(tmp_path / "ball.vtp")
    geometry = {"file": str(tmp_path / "ball.vtp"), "size": 22}
    case = tt.Case(FRONT.tables | {"geometry": geometry})
    result = tt.converge(case, tmp_path / "study", accuracy=0.01, quiet=True)
    surface, densities = result.surface, result.fields(-1)[0][result.surface.cells]
    np.testing.assert_allclose(surface.point_data["height"], surface.points[:, 2], atol=0.2)
    steepest = np.argsort(np.ptp(densities, axis=1) / np.sqrt(surface.cell_areas))[-100:]
    assert surface.cell_areas[steepest].mean() < np.median(surface.cell_areas)
    assert front(result) < 0.015


@pytest.mark.slow
def test_sides_that_only_the_case_makes_periodic_stay_so(tmp_path):
    sides = {"top": {"type": "periodic", "where": "y>4.9"}, "bottom": {"type": "periodic", "where": "y<-4.9"}}
    case = tt.Case(BAND.tables | {"boundary": sides}).changed(
        {"geometry.width": 10, "geometry.size": 2.5, "time.end": 20}
    )
    assert tt.converge(case, tmp_path, accuracy=3e-3, quiet=True).error <= 3e-3


@pytest.mark.slow
def test_a_verdict_of_stability_gets_an_error_bar(tmp_path):
    """An axisymmetric calculation gives this band a growth rate of 1.618e-4."""
    changes = {"model.rho0": 0.0625, "model.sigma": 20, "geometry.size": 25, "initial.velocity": ROTATION}
    result = tt.converge(tt.load_case("sphere", changes), tmp_path, of="stability", quiet=True)
    assert result.verdict == "unstable"
    assert abs(result.table["growth_rate"][-1] - 1.618e-4) < 2 * result.table["growth_rate_error"][-1] + 1e-7


def test_a_run_that_stops_when_steady_is_compared_up_to_then(tmp_path):
    case = small_channel({"initial.velocity": [0.5, 0, 0], "time.end": 5000, "time.steady": 1e-3})
    result = tt.converge(case, tmp_path, quiet=True)
    assert result.times[-1] < 1000
    assert result.error < 2e-3


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--accuracy", "0"], "accuracy should be"),
        (["--accuracy", "1e-8"], "GiB"),
        (["--set", "initial.correlation=5"], "initial.correlation is for"),
        (["--set", "model.D=1/0"], "model.D"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, monkeypatch, words, expected):
    monkeypatch.setenv("TONERTU_MEMORY_GIB", "1")
    refused = tonertu("converge", *SPHERE[:-2], *words, "-o", tmp_path / "study", status=2)
    assert_one_message(refused.stderr, expected)
    assert len(list(tmp_path.glob("study/runs/*"))) <= 1


@pytest.mark.slow
def test_a_reference_that_falls_short_is_not_made_again(tmp_path, monkeypatch):
    def ask_twice(search):
        search._begin()
        for _ in range(2):
            search._add_reference(search._study.trials[0])
        return search._study.trials[-1]

    monkeypatch.setattr(AccuracySearch, "run", ask_twice)
    case = tt.load_case("sphere", {"geometry.size": 25, "time.end": 100})
    tt.converge(case, tmp_path, accuracy=0.02, quiet=True)
    first, second = (tt.open_run(run).surface for run in sorted(tmp_path.glob("runs/*-reference")))
    assert len(second.cells) > 2 * len(first.cells)
