"""The full equations, formulas of the state and the user's own parameters, from a case alone."""

import numpy as np
import pytest
import ufl
from common import TANGLE, assert_one_message, error_against_spectral, rms, small_channel, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.simulation.simulation import state_of

ALL_TERMS = {"D": 30, "lambda2": 0.3, "lambda3": -0.2, "D_bulk": 8, "sigma": "10*(1 + k*rho)"}
FLOWING = {"initial.velocity": [1, 0, 0], "geometry.size": 14, "time.end": 20, "output.every": 10}
DRAG = "import ufl\n\ndef drag(f):\n    return -f.parameters.k * ufl.dot(f.velocity, f.velocity_test)\n"


def test_all_terms_match_a_spectral_calculation(tmp_path):
    tables = {"geometry": {"name": "sphere", "size": 6.7}, "parameters": {"k": 2}, "model": ALL_TERMS}
    case = tt.Case(tables | {"initial": {"velocity": TANGLE}, "time": {"end": 100}, "output": {"every": 100}})
    assert error_against_spectral(case.run(tmp_path, quiet=True), "sphere_all_terms") < 6e-4


def test_the_catenoids_band_has_its_closed_form():
    """With no coupling, rho - rho_c goes as cosh^eta(z / waist), and here eta is 1/2."""
    simulation = tt.load_case("catenoid").simulation()
    tt.continuation(simulation, "D", [10, 3, 1], stability=False, quiet=True)
    heights = np.linspace(-1, 1, 2001)
    mean = np.average(np.cosh(heights) ** 0.5, weights=np.cosh(heights) ** 2)
    exact = 0.05 + 0.2 * np.cosh(simulation.surface.points[:, 2] / 60) ** 0.5 / mean
    assert np.abs(simulation.fields()[0] / exact - 1).max() < 0.01


def test_a_term_that_is_off_is_not_in_the_forms_and_numbers_compile_nothing():
    simulation = small_channel({"parameters.k": 2, "model.sigma": "5 * k"}).simulation()
    state = state_of(simulation)
    assert len(state.system.forms.ingredients.terms) == 9
    simulation.parameters["lambda2"] = 0.3
    forms = state.system.forms
    assert len(forms.ingredients.terms) == 10
    for name, value in (("lambda2", 0), ("lambda2", -1), ("k", 3)):
        simulation.parameters[name] = value
    assert state.system.forms is forms
    assert simulation.parameters["sigma"].value == 15


@pytest.mark.slow
def test_a_falling_speed_law_is_continued_in_a_parameter_of_ones_own():
    law = {"parameters.jam": 1, "model.ordering": "0.1 * (1 - rho / jam)^2", "boundary.default": "free-slip"}
    branch = tt.continuation(small_channel(FLOWING | law).simulation(), "parameters.jam", [1, 2], quiet=True)
    assert branch.table["mean_speed"] == pytest.approx([0.75, 0.875])
    assert branch.table["stable"].all()


@pytest.mark.slow
def test_names_that_programs_already_use_keep_their_meaning():
    def braking(f):
        return -(f.parameters.D2 + f.parameters.ordering) * ufl.dot(f.velocity, f.velocity_test)

    surface = tt.load_surface("channel", length=100, width=50, size=14)
    surface.point_data.update(
        lambda2=np.full(len(surface.points), 0.1), mean_curvature=np.ones(len(surface.points))
    )
    model = tt.Model(beta="lambda2 * mean_curvature").with_term("noise", braking, D2=-0.01, ordering=0.046)
    simulation = tt.Simulation(surface, model, boundary={"default": "free-slip"})
    simulation.start(velocity=[1, 0, 0])
    simulation.run(200, quiet=True)
    assert simulation.fields()[1][:, 0] == pytest.approx(0.8, abs=1e-4)


@pytest.mark.slow
def test_an_inflow_follows_the_time_across_a_resume(tmp_path):
    """With no pressure or ordering, an oscillating inflow sends a viscous wave of known depth inwards."""
    inflow = {"type": "inflow", "velocity": [0, "1e-3 * sin(t / 4)", 0], "density": "0.25 + 0.01 * sin(t)"}
    tables = {
        "geometry": {"name": "plane", "length": 80, "width": 8, "size": 2},
        "model": {"alpha": 0, "beta": 0, "lambda": 0},
        "boundary": {"left": inflow},
        "initial": {"velocity": [0, "1e-3 * exp(-(x + 40) / 80^0.5) * sin(-(x + 40) / 80^0.5)", 0]},
        "time": {"end": 10, "tolerance": 1e-8},
    }
    tt.Case(tables).run(tmp_path, quiet=True)
    run = tt.resume(tmp_path, {"time.end": 30}, quiet=True)
    depth = (run.surface.points[:, 0] + 40) / np.sqrt(80)
    assert rms(1e3 * run.fields()[1][:, 1] - np.exp(-depth) * np.sin(7.5 - depth)) < 3e-4
    with pytest.raises(tt.InputError, match="depends on time"):
        tt.steady(tt.Case(tables).simulation(), quiet=True)


def test_a_boundary_value_that_leaves_its_range_stops_the_run():
    sides = {"left": {"type": "inflow", "density": "0.25 - t / 40"}, "right": "outflow"}
    with pytest.raises(tt.RunError, match=r"At t = 1\d.*boundary.left.density is negative"):
        tt.Case(small_channel(FLOWING).tables | {"boundary": sides}).simulation().run(30, quiet=True)


@pytest.mark.slow
def test_terms_come_from_a_file_only_when_it_is_named(tmp_path):
    (tmp_path / "drag.py").write_text(DRAG + "\nopen('ran', 'w').close()\n")
    case = ["channel", "--set", "geometry.length=60", "geometry.size=20", "boundary.default=free-slip"]
    case += ["initial.velocity=[1,0,0]", "parameters.k=0.036", "time.end=100"]
    tonertu("run", *case, "--terms", "drag.py", "-o", "run", cwd=tmp_path)
    (tmp_path / "ran").unlink()
    for words in (
        ["resume", "run"],
        ["run", "run/case.toml", "-o", "again"],
        ["steady", "run", "-o", "again"],
    ):
        assert_one_message(tonertu(*words, cwd=tmp_path, status=2).stderr, "--terms")
    assert not (tmp_path / "ran").exists()
    assert (
        "changes"
        not in tonertu(
            "resume", "run", "--terms", "drag.py", "--set", "time.end=200", cwd=tmp_path, ranks=2
        ).stdout
    )
    assert tt.open_run(tmp_path / "run").diagnostics["mean_speed"][-1] == pytest.approx(0.8, abs=1e-4)
    tonertu(
        "sweep", *case, "--vary", "parameters.k=0,0.064", "--terms", "drag.py", "-o", "grid", cwd=tmp_path
    )
    speeds = np.genfromtxt(tmp_path / "grid/sweep.csv", delimiter=",", names=True)["mean_speed"]
    assert speeds == pytest.approx([1, 0.6], abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.D_bulk": -11}, "D . D_bulk is negative"),
        ({"model.D2": -1}, "D2 is negative"),
        ({"model.goal_strength": 1}, "needs a goal"),
        ({"model.goal": "wals"}, "no boundary 'wals'.*walls"),
        ({"noise.strength": 0.1}, "noise.length and noise.time"),
        ({"parameters.rho": 1}, "cannot use the name"),
        ({"parameters.sigma": 1}, r"belongs in \[model\]"),
        ({"parameters.k": 1, "model.k": 2}, r"belongs in \[parameters\]"),
        ({"parameters.k": [1]}, "finite number"),
        ({"parameters.k": "D", "model.D": "k"}, "depend on each other"),
        ({"model.D": "mean_curvatur"}, "mean_curvature"),
    ],
)
def test_a_choice_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(tt.InputError, match=message):
        small_channel(changes).simulation()


@pytest.mark.parametrize(
    ("text", "message"), [("x = (", "SyntaxError"), ("\n1 / 0", "line 2"), ("x = 1", "no term")]
)
def test_a_faulty_file_of_terms_is_refused(tmp_path, text, message):
    (tmp_path / "terms.py").write_text(text)
    with pytest.raises(tt.InputError, match=message):
        tt.load_case("sphere", terms=tmp_path / "terms.py").simulation()


@pytest.mark.slow
def test_actin_that_decays_before_it_returns_flows_steadily_rearward():
    changes = {"model.decay": 1, "geometry.size": 0.2, "time.tolerance": 1e-4}
    simulation = tt.load_case("actin-source", changes).simulation()
    simulation.run(8, quiet=True)
    tt.steady(simulation, quiet=True)
    assert np.mean(tt.field(simulation, "v_along") < 0) > 0.99


@pytest.mark.slow
def test_quincke_rollers_make_one_vortex(tmp_path):
    changes = {"geometry.size": 0.012, "time.end": 1.5, "time.tolerance": 1e-4, "output.every": 1.5}
    run = tt.load_case("quincke", changes).run(tmp_path, quiet=True)
    assert np.abs(np.mean(np.sign(tt.field(run, "x*vy - y*vx")))) > 0.98
    assert tt.probe(run, (0, 0, 0))["density"][-1] < 0.1 * tt.probe(run, (0.095, 0, 0))["density"][-1]
