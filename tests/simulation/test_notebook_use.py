"""Units, replacing a run, and what objects and messages say in Python."""

import os
import re

import numpy as np
import pytest
from common import ROTATION, SMALL_SPHERE, execute, python_command, small_channel, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.cli import main
from tonertu_fenicsx.support.locks import FolderLock

UNITS = {"units.length": "µm", "units.time": "min"}


def small(changes=None):
    return tt.load_case("sphere", {"geometry.size": 40, "time.end": 4, "output.every": 1} | (changes or {}))


def names_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*")}


@pytest.mark.slow
def test_units_label_messages_tables_and_pictures_and_change_no_number(tmp_path, capsys):
    plain, run = small().run(tmp_path / "plain", quiet=True), small(UNITS).run(tmp_path / "run")
    assert np.array_equal(run.fields()[1], plain.fields()[1])
    run = tt.resume(run.folder, {"time.end": 5})
    spectrum = tt.stability(
        small_channel(UNITS | {"geometry.size": 25, "initial.velocity": [1, 0, 0]}).simulation(), near=0
    )
    said = capsys.readouterr().out + f"{run!r} {tt.profile(run)!r} {spectrum.table!r}"
    for figure, source in enumerate([run, run.frame(), spectrum.mode(0)]):
        tt.plot(source, tmp_path / f"{figure}.svg")
    tt.plot_curves(tt.flux(run, [(100, 0, 0), (0, 100, 0)]), tmp_path / "3.svg")
    drawn = " ".join(
        re.findall(r">([^<>]+)</text>", "".join(path.read_text() for path in tmp_path.glob("*.svg")))
    )
    assert all(
        words in said for words in ("t = 5 min", "µm/min", "rad/min", "density (1/µm²)", "noise (1/min)")
    )
    assert all(words in drawn for words in ("t = 5 min", "50 µm", "flux (1/min)", "arbitrary units"))
    # Only the wall clock is in seconds.
    assert not re.findall(r"\d [ms]\b|[/(][ms]\b", re.sub(r"in [\d.]+ s\.", "", said + drawn))


@pytest.mark.parametrize(
    ("heading", "times", "options"),
    [
        ("t (min)", [0, 1, 2], {}),
        ("t", [0, 1, 2], {}),
        ("t (s)", [0, 60, 120], {}),
        ("frame", [0, 30, 60], {"fps": 0.5}),
    ],
)
def test_measured_data_are_brought_to_the_cases_units(tmp_path, heading, times, options):
    starts = np.random.default_rng(0).uniform([-45, -20], [35, 20], (300, 2))
    rows = [
        (number, time, (x + 3 * minute) / 1000, y / 1000)
        for minute, time in enumerate(times)
        for number, (x, y) in enumerate(starts)
    ]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=f"id,{heading},x (mm),y (mm)", comments="")
    run = tt.flow(small_channel(UNITS), tmp_path / "a.csv", tmp_path / "flow", quiet=True, **options)
    assert run.times == pytest.approx([0, 1, 2])
    assert run.diagnostics["mean_vx"] == pytest.approx(3)


def test_overwrite_replaces_a_runs_own_files_and_no_others(tmp_path):
    small({"time.end": 9}).run(tmp_path, quiet=True)
    mine = {"notes.txt", "frames/000003.png", "frames/1_mine.vtu.bak", "branch.csv"}
    for name in mine:
        (tmp_path / name).write_text("mine")
    with pytest.raises(tt.InputError, match=r"overwrite=True, or continue it with tt\.resume"):
        small().run(tmp_path)
    run = small({"geometry.size": 50}).run(tmp_path, overwrite=True, quiet=True)
    assert list(run.times) == [0, 1, 2, 3, 4]
    assert len(run.info["segments"]) == 1
    assert "frames/000005.vtu" not in names_in(tmp_path)
    assert all((tmp_path / name).read_text() == "mine" for name in mine)


def test_overwrite_loses_nothing_to_a_mistake(tmp_path):
    run = small().run(tmp_path / "run", quiet=True)
    before = names_in(tmp_path)
    for case, message in (
        (small({"boundary.rim": "outflow"}), "rim"),
        (tt.load_case(run.folder), "is an input"),
    ):
        for attempt in (case.run, lambda *words, case=case, **options: tt.converge(case, *words, **options)):
            with pytest.raises(tt.InputError, match=message):
                attempt(run.folder, overwrite=True)
    with FolderLock(run.folder), pytest.raises(tt.InputError, match="Another process"):
        small().run(run.folder, overwrite=True, quiet=True)
    assert names_in(tmp_path) == before
    (tmp_path / "case.toml").write_text("mine")
    with pytest.raises(tt.InputError, match=r"already holds 'case\.toml'"):
        small().run(tmp_path, overwrite=True)


def test_a_simulation_does_not_go_on_with_a_run_that_has_replaced_its_own(tmp_path):
    first, second = small().simulation(), small({"model.D": 50}).simulation()
    for simulation in (first, second):
        simulation.run(2, tmp_path, every=1, overwrite=True, quiet=True)
    with pytest.raises(tt.InputError, match="already holds a run"):
        first.run(4, tmp_path, every=1)
    assert list(second.run(3, tmp_path, every=1, overwrite=True, quiet=True).times) == [0, 1, 2, 3]


def test_what_was_found_of_a_run_goes_with_it(tmp_path):
    case = small_channel({"geometry.size": 25, "initial.velocity": [1, 0, 0], "time.end": 2})
    for _ in range(2):
        tt.stability(case.simulation(), tmp_path, near=0, count=3, overwrite=True, quiet=True)
    tt.converge(case, tmp_path, overwrite=True, quiet=True)
    assert not {"eigenvalues.csv", "modes"} & names_in(tmp_path)
    case.run(tmp_path, overwrite=True, quiet=True)
    assert not {"convergence.csv", "runs"} & names_in(tmp_path)


def test_the_command_overwrites_on_two_ranks_and_otherwise_names_its_flag(tmp_path, capsys):
    small().run(tmp_path, quiet=True)
    assert main(["run", *SMALL_SPHERE, "-o", str(tmp_path)]) == 2
    assert "--overwrite, or continue it with 'tonertu resume'" in capsys.readouterr().err
    tonertu("run", *SMALL_SPHERE, "time.end=1", "output.every=1", "-o", tmp_path, "--overwrite", ranks=2)
    assert list(tt.open_run(tmp_path).times) == [0, 1]


def test_objects_say_what_they_are_in_a_few_lines(sphere, tmp_path):
    model = tt.Model(sigma=5, D=np.full(len(sphere.points), 10.0), zeta=0).without_term("advection")
    assert repr(model) == "Model(sigma=5, D=<array>, without advection)"
    simulation = tt.Simulation(sphere, model, units={"time": "h"})
    simulation.start(velocity=ROTATION)
    run = simulation.run(2, tmp_path, quiet=True)
    assert repr(simulation).endswith("triangles of degree 2, at t = 2 h>")
    assert "101 frames from t = 0 to 2 h" in repr(run)
    assert len(repr(run.diagnostics).splitlines()) == 11
    assert "&lt;b&gt;" in tt.Table({"<b>": np.ones(2)})._repr_html_()


@pytest.mark.slow
def test_a_locale_that_cannot_spell_a_unit_stops_nothing(tmp_path):
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    changes = {"geometry.size": 0.5, "time.end": 0.01}
    script = f"import tonertu_fenicsx as tt; tt.load_case('actin', {changes}).run('a')"
    assert "\\xb5m" in execute(python_command("-c", script), env=plain, cwd=tmp_path).stdout
    assert "actin" in tonertu("cases", env=plain).stdout
