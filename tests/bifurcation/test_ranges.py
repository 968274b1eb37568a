"""Branches over a range: folds, branch points and Hopf points, against closed forms.

A uniform flock obeys (a - beta v^2) v + f = 0, with a = alpha (rho - rho_c).
"""

import shutil
import signal
import subprocess
import time
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest
from common import ROOT, assert_one_message, command, slow, tonertu
from matplotlib.figure import Figure
from scipy.optimize import brentq

import tonertu_fenicsx as tt
from tonertu_fenicsx.bifurcation.logbook import Logbook
from tonertu_fenicsx.results.continuation_file import read_continuation, write_continuation

STORED = ROOT / "tests/stored/continuation-1"
FOLD = 2 / 3 * 0.1 * np.sqrt(1 / 3)
TABLES = {
    "geometry": {"name": "channel", "length": 20, "width": 10, "size": 7},
    "parameters": {"f": 0, "p": 0},
    "model": {"force": ["f", 0, 0]},
    "boundary": {"default": "free-slip"},
    "initial": {"velocity": [1, 0, 0]},
}


def flock(changes=None):
    return tt.Case(TABLES).changed(changes or {}).simulation()


def follow(parameter, span, changes=None, **options):
    return tt.continuation(flock(changes), parameter, span=span, quiet=True, **options)


def stopping_after(monkeypatch, rows):
    """As a kill would: between a frame and the record of it."""
    commit = Logbook.commit

    def failing(log, **points):
        if len(log.progress.rows) > rows:
            monkeypatch.setattr(Logbook, "commit", commit)
            raise KeyboardInterrupt
        commit(log, **points)

    monkeypatch.setattr(Logbook, "commit", failing)
    return pytest.raises(KeyboardInterrupt)


def assert_same_tables(folder, other):
    for name in ("branch.csv", "events.csv"):
        one, two = (pandas.read_csv(each / name) for each in (folder, other))
        pandas.testing.assert_frame_equal(one, two, rtol=1e-4, atol=1e-5)
    run = tt.open_run(folder)
    count = len(pandas.read_csv(folder / "branch.csv"))
    assert run.times.tolist() == run.diagnostics["time"].tolist() == list(range(count))
    assert len(run.info["segments"]) == count


@pytest.fixture(scope="module")
def s_curve(tmp_path_factory):
    return follow("f", (0.1, -0.1), output=(folder := tmp_path_factory.mktemp("s"))), folder


@pytest.fixture
def case_file(s_curve, tmp_path):
    return shutil.copy(s_curve[1] / "case.toml", tmp_path)


def test_the_forced_flock_has_both_folds_and_is_unstable_between_them(s_curve):
    branch, folder = s_curve
    events, table = (pandas.read_csv(folder / name) for name in ("events.csv", "branch.csv"))
    assert events["kind"].tolist() == ["fold", "fold"]
    assert events["value"].tolist() == pytest.approx([-FOLD, FOLD], rel=1e-6)
    assert table["f"][events["row"]].tolist() == events["value"].tolist()
    v = table["mean_vx"]
    assert (np.diff(v) < 0).all()
    assert table["f"].tolist() == pytest.approx((0.1 * v**3 - 0.1 * v).tolist(), abs=1e-8)
    assert table["f"].iloc[[0, -1]].tolist() == [0.1, -0.1]
    expected = np.where(table["event"] == "fold", "undecided", np.where(v**2 > 1 / 3, "stable", "unstable"))
    assert table["verdict"].tolist() == expected.tolist()
    assert [change for *_, change in branch.crossings] == ["loses", "gains"]
    assert branch.complete


def test_the_diagram_is_solid_where_stable_and_has_a_picture_at_each_fold(s_curve, tmp_path):
    for source in s_curve:
        axes = tt.plot_branch(source, ax=Figure().subplots())
        *curves, marks = axes.lines
        assert [line.get_linestyle() for line in curves] == ["-", "--", "-"]
        assert curves[1].get_ydata()[[0, -1]] == pytest.approx([3**-0.5, -(3**-0.5)], abs=1e-4)
        assert marks.get_xdata() == pytest.approx([-FOLD, FOLD])
    tt.plot_branch(s_curve[1], tmp_path / "figure.svg", "mean_speed", size="85mm")
    drawing = ElementTree.parse(tmp_path / "figure.svg")
    texts = {each.text for each in drawing.iterfind(".//{*}text")}
    assert {"B: f = \N{MINUS SIGN}0.03849", "C: f = 0.03849", "mean speed (m/s)", "unstable"} <= texts
    with pytest.raises(tt.InputError, match="Did you mean 'mean_speed'"):
        tt.plot_branch(s_curve[1], column="meanspeed")


@pytest.mark.parametrize(("ordering", "end"), [(0.1, 1e4), slow(1e-4, 1)])
def test_a_loop_is_found_however_narrow_it_is_beside_the_range(ordering, end):
    branch = follow("f", (end, -end), {"model.rho_c": 0.25 - 2 * ordering}, stability=False)
    fold = 2 / 3 * ordering * np.sqrt(ordering / 0.3)
    assert branch.special_points["value"] == pytest.approx([-fold, fold], rel=1e-4)


def test_a_branch_of_one_point_can_be_drawn():
    branch = tt.continuation(flock(), "f", [0, -1], stability=False, quiet=True)
    (line,) = tt.plot_branch(branch, column="mean_vx", ax=Figure().subplots()).lines
    assert line.get_xydata() == pytest.approx(np.array([[0, 1]]))


def test_a_branch_may_leave_the_range_where_it_came_in():
    branch = follow("f", (0, -1), stability=False)
    assert branch.complete
    assert (branch.table["f"][-1], branch.table["mean_vx"][-1]) == (0, pytest.approx(0, abs=1e-7))


def test_both_sides_of_a_pitchfork_are_reached_from_rest():
    branch = follow("rho_c", (0.3, 0.24), {"initial.velocity": [0, 0, 0]}, switch=1, stability=False)
    table = branch.table
    assert [event[:2] for event in branch.events] == [("branch", pytest.approx(0.25, abs=1e-6))]
    moving = table["branch"] > 0
    assert table["mean_vx"][moving] ** 2 == pytest.approx(5 * (0.25 - table["rho_c"][moving]), abs=1e-6)
    ends = [table["mean_vx"][table["branch"] == number][-1] for number in range(3)]
    assert sorted(ends) == pytest.approx([-(0.05**0.5), 0, 0.05**0.5])
    assert len(tt.plot_branch(branch).axes) == 5


def test_the_tip_of_a_pitchfork_is_no_fold(capsys):
    branch = follow("rho_c", (0.2, 0.3), switch=2, stability=False)
    assert [event[:2] for event in branch.events] == [("branch", pytest.approx(0.25, abs=1e-6))]
    assert branch.table["mean_vx"][[0, -1]] == pytest.approx([0.5, -0.5])
    assert "no branch point 2 to switch at: the branch has 1" in capsys.readouterr().err


@pytest.mark.slow
def test_the_other_branch_of_a_transcritical_point_is_followed():
    field = {"fields.c.initial": 0, "fields.c.source": "p*c - c^2", "fields.c.non_negative": False}
    table = follow("p", (-1, 1), field | {"fields.c.diffusion": 50}, switch=1, stability=False).table
    other = table["branch"] > 0
    assert table["max_c"][other] == pytest.approx(table["p"][other], abs=1e-6)
    assert (table["p"][other].min(), table["p"][other].max()) == (-1, 1)


@pytest.mark.slow
def test_hopf_points_beyond_the_first_follow_the_dispersion_relation():
    """Waves along a uniform flock, with the other parameters of the `bands` case."""

    def eigenvalue(density, number):
        v, q = np.sqrt(density - 1), 2 * np.pi * number / 50
        matrix = [[-1j * q * v, -1j * q * density], [v - 0.5j * q, -2 * v**2 - q**2 - 1j * q * v]]
        return max(np.linalg.eigvals(matrix), key=np.real)

    changes = {"geometry.size": 1.5, "geometry.width": 3, "initial.density": "rho0"}
    branch = tt.continuation(tt.load_case("bands", changes).simulation(), "rho0", span=(2, 1.6), quiet=True)
    points = branch.special_points
    assert points["kind"].tolist() == ["hopf"] * 3
    for number, (value, frequency) in enumerate(zip(points["value"], points["frequency"], strict=True), 1):
        expected = brentq(lambda density, number=number: eigenvalue(density, number).real, 1.5, 2)
        assert value == pytest.approx(expected, rel=2e-3)
        assert frequency == pytest.approx(abs(eigenvalue(expected, number).imag), rel=5e-3)
    assert branch.crossings == [(points["value"][0], points["frequency"][0], "loses")]


@pytest.mark.slow
def test_a_band_on_a_sphere_dies_down_to_rest_at_the_closed_form():
    """A rigid turn decays at D / R^2."""
    simulation = tt.load_case("sphere", {"geometry.size": 40}).simulation()
    (merge,) = tt.continuation(simulation, "rho_c", [0.24, 0.3], stability=False, quiet=True).events
    assert (merge.kind, merge.first) == ("merge", pytest.approx(0.25 - 10 / 100**2 / 0.5, abs=1e-5))


def test_a_branch_that_cannot_go_on_says_why_and_keeps_its_rows(tmp_path, capsys):
    branch = follow(
        "p", (0.3, 1), {"parameters.f": "where(p > 0.4, 0.1, 0)"}, output=tmp_path, stability=False
    )
    assert not branch.complete
    assert "beyond p = 0.4: the state changes abruptly" in capsys.readouterr().err
    assert len(pandas.read_csv(tmp_path / "branch.csv")) == len(tt.open_run(tmp_path).times) > 2
    assert pandas.read_csv(tmp_path / "events.csv").empty


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"span": (1, 1)}, "two different finite numbers"),
        ({"span": (0, 1, 2)}, "two different finite numbers"),
        ({"span": (0, np.inf)}, "two different finite numbers"),
        ({}, "Give either"),
        ({"span": (0, 1), "values": [0, 1]}, "Give either"),
        ({"values": [0, 1], "switch": 1}, "needs a `span`"),
        ({"span": (0, 1), "switch": 0}, "switch should be"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, arguments, words):
    with pytest.raises(tt.InputError, match=words):
        tt.continuation(flock(), "f", output=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_same_call_goes_on_unless_the_model_is_another(s_curve, tmp_path, monkeypatch):
    with stopping_after(monkeypatch, 15):
        follow("f", (0.1, -0.1), output=tmp_path)
    with pytest.raises(tt.InputError, match="another mesh, model or start"):
        follow("f", (0.1, -0.1), {"model.beta": 0.2}, output=tmp_path)
    with pytest.raises(tt.InputError, match="already holds a run"):
        follow("f", (0.1, -0.2), output=tmp_path)
    assert repr(follow("f", (0.1, -0.1), output=tmp_path)) == repr(s_curve[0])
    assert_same_tables(tmp_path, s_curve[1])
    assert len(tt.resume(tmp_path, quiet=True).times) == len(s_curve[0].table["f"])
    tt.steady(flock(), tmp_path, overwrite=True, quiet=True)
    assert not {"events.csv", "branch.csv", "continuation.npz"} & {path.name for path in tmp_path.iterdir()}


def test_listed_values_go_on_too_with_the_mass_of_their_start(tmp_path, monkeypatch):
    at_rest = {"initial.velocity": [0, 0, 0], "initial.density": "0.1 + p", "model.rho_c": 0.3}
    with stopping_after(monkeypatch, 2):
        tt.continuation(flock(at_rest), "p", [0.1, 0.2, 0.3, 0.4], tmp_path, quiet=True)
    assert tt.resume(tmp_path, quiet=True).diagnostics["max_density"] == pytest.approx([0.2, 0.3, 0.4, 0.5])
    ((change, _, value, _),) = read_continuation(tmp_path)[0]["changes"]
    assert (change, value) == ("loses", pytest.approx(0.2, abs=1e-6))


@pytest.mark.slow
def test_a_continuation_of_format_1_goes_on_and_a_newer_one_is_refused(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    index, arrays = read_continuation(folder)
    tt.resume(folder, quiet=True)
    table = pandas.read_csv(folder / "branch.csv")
    assert table["f"][:3].tolist() == pytest.approx(pandas.read_csv(STORED / "branch.csv")["f"].tolist())
    assert pandas.read_csv(folder / "events.csv")["value"].tolist() == pytest.approx([-FOLD])
    write_continuation(folder, index | {"format": 2}, arrays)
    with pytest.raises(tt.InputError, match="newer release"):
        tt.resume(folder)
    (folder / "continuation.npz").write_bytes(b"PK")
    with pytest.raises(tt.InputError, match="damaged"):
        tt.resume(folder)


@pytest.mark.slow
def test_a_killed_command_goes_on_with_two_ranks_to_the_same_diagram(s_curve, case_file, tmp_path):
    words = command("continuation", case_file, "--vary", "f=0.1:-0.1", "-o", folder := tmp_path / "out", "-q")
    for frame in ("000005.vtu", "000009.vtu"):
        with subprocess.Popen(words) as process:
            while process.poll() is None and not (folder / "frames" / frame).exists():
                time.sleep(0.01)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert "Going on after" in tonertu("resume", folder, ranks=2).stdout
    assert_same_tables(folder, s_curve[1])
    assert (folder / "branch.png").exists()
    tonertu("plot", folder, "--branch", "mean_speed", "-o", tmp_path / "figure.pdf", "--size", "85mm")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    refusal = tonertu("continuation", case_file, "--vary", "f=0.1:x", "-o", tmp_path / "no", status=2)
    assert_one_message(refusal.stderr, "should be numbers")
