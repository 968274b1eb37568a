"""Steady states, branches, verdicts, studies, sweeps and pictures of models with further fields."""

from functools import cache

import numpy as np
import pytest
import tomli_w
from common import ROTATION, pixels, real_file, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.simulation.simulation import state_of
from tonertu_fenicsx.solvers.symmetries import Symmetries

pytestmark = pytest.mark.slow

STILL = {"rho0": 1, "ordering": -1, "sigma": 1, "D": 1, "diffusion": 1}
SCHNAKENBERG = {
    "u": {"initial": 1, "diffusion": 1, "source": "6*(0.1 - u + u^2*w)"},
    "w": {"initial": 0.9, "diffusion": 10, "source": "6*(0.9 - u^2*w)"},
}
DYE = {
    "geometry": {"name": "sphere", "size": 25},
    "initial": {"velocity": ROTATION},
    "fields": {"c": {"initial": "2 + x*y/5000", "diffusion": 20}},
    "time": {"end": 50},
}


@cache
def ball():
    return tt.load_surface("sphere", radius=1, size=0.3)


def at_rest(fields, **extra):
    simulation = tt.Simulation(ball(), tt.Model(**STILL, fields=fields, extra=extra))
    simulation.start(velocity=[0, 0, 0])
    return simulation


def test_continuation_finds_turings_threshold_in_a_fields_diffusion():
    branch = tt.continuation(at_rest(SCHNAKENBERG), "fields.w.diffusion", [7, 10], quiet=True)
    ((value, frequency, change),) = branch.crossings
    assert (value, frequency, change) == (pytest.approx(60 / 7, rel=2e-3), 0, "loses")


def test_a_sum_that_reactions_conserve_is_neutral_and_is_kept_along_a_branch():
    fields = {
        "a": {"initial": "n", "diffusion": 0.1, "source": "k*b - 2*a"},
        "b": {"initial": 100, "diffusion": 1, "source": "(2*a - k*b)/2"},
    }
    spectrum = tt.stability(at_rest(fields, k=1, n=1000), quiet=True)
    assert (spectrum.verdict, spectrum.neutral.count("mass")) == ("stable", 2)
    by_rate = tt.continuation(at_rest(fields, k=1, n=1000), "k", [1, 2, 4], stability=False, quiet=True)
    assert by_rate.table["max_a"] == pytest.approx([240, 400, 600], rel=1e-7)
    by_total = tt.continuation(at_rest(fields, k=1, n=1000), "n", [100, 300], stability=False, quiet=True)
    assert by_total.table["max_a"] == pytest.approx([60, 100], rel=1e-7)


def test_a_source_that_only_looks_flat_is_not_called_stable():
    fields = {"a": {"initial": 0, "diffusion": 1, "source": "a^3"}, "b": {"initial": 1, "source": "1 - b"}}
    assert tt.stability(at_rest(fields), quiet=True).verdict == "undecided"


def test_the_velocitys_components_break_a_symmetry():
    for source, count in (("speed - c", 3), ("vz - c", 1), ("vx*vy - c", 0)):
        assert Symmetries(state_of(at_rest({"c": {"initial": "x", "source": source}})).system).count == count


def test_a_chemical_clock_in_a_still_flock_is_not_steady(tmp_path):
    brusselator = {
        "u": {"initial": 1.2, "diffusion": 1, "source": "1 - 4*u + u^2*w"},
        "w": {"initial": 3, "diffusion": 1, "source": "3*u - u^2*w"},
    }
    run = at_rest(brusselator).run(100, tmp_path, steady=1e-3, quiet=True)
    behaviour = tt.classify(run)
    assert (run.info["status"], behaviour.kind) == ("finished", "oscillating")
    assert behaviour.period == pytest.approx(7.157, rel=0.01)


def test_a_run_stops_once_its_fields_have_settled_or_gone(tmp_path):
    fields = {"gone": {"initial": "1 + z", "source": "-0.1*gone"}, "fed": {"source": "1 - 0.05*fed"}}
    run = at_rest(fields).run(3000, tmp_path, steady=1e-3, quiet=True)
    assert (run.info["status"], tt.classify(run).kind) == ("steady", "steady")
    assert tt.field(run, "fed") == pytest.approx(20, rel=1e-3)


def test_a_polarised_cortex_is_stable_and_free_to_turn():
    simulation = tt.load_case("cortex", {"geometry.size": 2.5}).simulation()
    simulation.run(500, quiet=True)
    spectrum = tt.stability(simulation, quiet=True)
    assert (spectrum.verdict, spectrum.neutral.count("symmetry")) == ("stable", 2)
    assert simulation.fields()[0].max() > 4


def test_the_picture_of_a_mode_shows_the_field_that_it_is_in_on_two_ranks(tmp_path):
    case = {"geometry": {"name": "sphere", "radius": 1, "size": 0.3}, "model": STILL, "fields": SCHNAKENBERG}
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case | {"initial": {"velocity": [0, 0, 0]}}))
    tonertu("stability", tmp_path / "case.toml", "-o", tmp_path / "run", ranks=2)
    rates = np.loadtxt(tmp_path / "run/eigenvalues.csv", delimiter=",", skiprows=1, usecols=0)
    assert rates[:3] == pytest.approx(np.linalg.eigvals([[2.8, 6], [-10.8, -26]]).max(), rel=0.01)
    red, _, blue = pixels(tmp_path / "run/mode.png").T
    assert min((red > blue + 80).mean(), (blue > red + 80).mean()) > 0.01


def test_a_study_measures_a_fields_error(tmp_path):
    run = tt.converge(tt.Case(DYE), tmp_path, quiet=True)
    x, y, _ = run.surface.points.T
    errors = [
        np.sqrt(np.mean((tt.field(run, "c", frame) - 2 - x * y / 5000 * np.exp(-0.012 * time)) ** 2)) / 2.07
        for frame, time in enumerate(run.times)
    ]
    assert 0.7 < run.table["error_c"][-1] / max(errors[1:]) < 2
    assert run.error >= run.table["error_c"][-1]
    assert "Error of c" in tt.report(run).read_text()


def test_a_sweep_varies_a_fields_key_and_measurements_have_its_column(tmp_path):
    table = tt.sweep(tt.Case(DYE), {"fields.c.diffusion": [10, 30]}, tmp_path, workers=1, quiet=True)
    assert table["spread_c"][0] / table["spread_c"][1] == pytest.approx(np.exp(0.6), rel=0.02)
    run = tt.open_run(tmp_path / table["folder"][0])
    assert tt.probe(run, (0, 0, 100))["c"] == pytest.approx(2, abs=0.02)
    assert tt.profile(run, "longitude", 0, bins=4)["c"] - 2 == pytest.approx(
        0.4244 * np.array([1, -1, 1, -1]), rel=0.05
    )


def test_a_turing_pattern_forms_on_a_real_scan(tmp_path):
    changes = {"geometry.size": 16, "parameters.wavelength": 160}
    run = tt.load_case("turing", changes | {"geometry.file": real_file("drosophila_embryo.obj")}).run(
        tmp_path, quiet=True
    )
    assert run.diagnostics["spread_u"][-1] > 0.1
    assert run.diagnostics["mean_speed"][-1] > 0.005 * 160
