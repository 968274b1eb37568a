"""A result that the mesh does not resolve says so, and one that it does says nothing."""

import re

import numpy as np
import pytest
from common import BAND, folded_sheet, simulate, small_channel

import tonertu_fenicsx as tt
from tonertu_fenicsx.simulation import resolution

ISLAND = {"initial.velocity": ["-sin((y-10)/90)", "x/170*cos((y-10)/90)", "0"], "time.end": 400}


def warnings_of(case, folder, capsys):
    run = case.run(folder)
    printed = capsys.readouterr()
    return run, "\n".join(line for line in (printed.out + printed.err).splitlines() if "Warning" in line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        tt.load_case("island", ISLAND),
        tt.Case(BAND).changed({"time.end": 600}),
        tt.load_case("sphere", {"model.sigma": 0, "geometry.size": 20, "time.end": 300}),
        tt.load_case("sphere", {"model.sigma": 0, "geometry.size": 10, "time.end": 300}),
        tt.load_case("sphere", {"model.D": 0, "geometry.size": 14}),
    ],
    ids=["island", "band", "no pressure", "no pressure, finer", "no coupling"],
)
def test_an_unresolved_run_says_when_where_and_what_to_try(tmp_path, capsys, case):
    run, warned = warnings_of(case, tmp_path, capsys)
    found = re.search(r"at t = \S+ s, near \(.+\).*geometry.size = ([\d.]+).*tt\.converge", warned)
    assert float(found[1]) < run.surface.size
    assert run.info["segments"][-1]["warning"] in warned
    assert "crease" not in warned


@pytest.mark.slow
def test_the_diffusion_advised_for_a_carried_step_damps_its_ripples(tmp_path, capsys):
    case = tt.Case(
        {
            "geometry": {"name": "channel", "width": 50, "size": 10},
            "boundary": {"default": "free-slip"},
            "fields": {"dye": {"initial": "x < 0", "carried": True}},
            "initial": {"velocity": [1, 0, 0]},
            "time": {"end": 100},
            "output": {"every": 50},
        }
    )
    rippled, warned = warnings_of(case, tmp_path / "rippled", capsys)
    advised = float(re.search(r"fields\.dye\.diffusion = (\S+)\.$", warned)[1])
    damped, warned = warnings_of(case.changed({"fields.dye.diffusion": advised}), tmp_path / "damped", capsys)
    assert tt.field(damped, "dye").max() < 1.02 < 1.1 < tt.field(rippled, "dye").max()
    assert "no diffusion" not in warned


def test_a_crease_is_named_as_the_cause(tmp_path):
    simulate(
        folded_sheet(8, 90),
        30,
        start={"velocity": [1, 0, 1]},
        output=tmp_path,
        boundary={"default": "free-slip"},
    )
    assert re.search(r"near \(0, .*is a crease", tt.open_run(tmp_path).info["segments"][0]["warning"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["channel", "sphere"])
def test_a_resolved_run_is_left_in_peace(tmp_path, capsys, name):
    run, warned = warnings_of(tt.load_case(name), tmp_path, capsys)
    assert not warned
    assert 0 < run.diagnostics["resolution_error"][-1] < resolution.RMS_LIMIT


def test_the_size_printed_is_the_size_set(capsys):
    tt.load_case("island", {"geometry.size": 40}).simulation().run(1e-3)
    assert "and size 40 m," in capsys.readouterr().out


def test_the_indicator_falls_as_the_error_does(tmp_path):
    cases = [tt.load_case("sphere", {"geometry.size": size, "time.end": 200}) for size in (20, 10)]
    coarse, fine = (case.run(tmp_path / str(index), quiet=True) for index, case in enumerate(cases))
    assert 3 < coarse.diagnostics["resolution_error"][-1] / fine.diagnostics["resolution_error"][-1] < 5


def test_a_mesh_too_fine_for_its_tolerance_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(resolution, "_COSTLY_MESH", 2000)
    case = tt.load_case("sphere", {"geometry.size": 10, "time.tolerance": 1e-3, "time.end": 200})
    assert "Try time.tolerance" in warnings_of(case, tmp_path, capsys)[1]


@pytest.mark.slow
def test_steady_states_and_modes_are_watched_too(capsys):
    tt.steady(
        small_channel({"model.D": 0.5, "geometry.size": 14, "initial.velocity": [1, 0, 0]}).simulation()
    )
    assert "does not resolve this steady state" in "".join(capsys.readouterr())
    spot = {"model.rho_c": "0.26 - 0.25 * exp(-(x^2 + y^2) / 7^2)", "model.alpha": 3, "model.D": 2}
    tt.stability(small_channel(spot | {"geometry.size": 14, "initial.velocity": [0, 0, 0]}).simulation())
    assert "does not resolve the leading mode" in "".join(capsys.readouterr())


def test_a_smooth_random_start_is_the_same_on_every_mesh(tmp_path):
    line, samples = [(-50, 3, 0), (50, 3, 0)], []
    for size, seed in ((6, 1), (3, 1), (6, 2)):
        changes = {"geometry.size": size, "initial.correlation": 15, "initial.seed": seed, "time.end": 1e-6}
        run = small_channel(changes).run(tmp_path / f"{size}-{seed}", quiet=True)
        samples.append(tt.along_line(run, line, 0, samples=50)["vx"])
    assert np.abs(samples[0] - samples[1]).max() < 0.01
    assert np.abs(samples[0] - samples[2]).max() > 0.3
