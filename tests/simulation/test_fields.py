"""Further fields in runs: totals, signs, sizes, boundaries and refusals."""

import math
import tomllib

import numpy as np
import pytest
import tomli_w
from common import ROTATION, assert_one_message, icosphere, joined, rectangle, simulate, slow, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.quantities import NAMED
from tonertu_fenicsx.physics.fields import MAX_FIELDS, check_field_names
from tonertu_fenicsx.physics.parameters import COMPONENTS, SHAPE_NAMES, STATE_NAMES
from tonertu_fenicsx.simulation.simulation import state_of

AT_REST = {"velocity": [0, 0, 0]}
TWO_STATES = {
    "geometry": {"name": "sphere", "size": 25},
    "model": {"potential": "0.3*a"},
    "fields": {
        "dye": {"initial": "x > 0", "carried": True},
        "a": {"initial": "2 + y/100", "carried": True, "diffusion": 3, "source": "0.02*b - 0.01*a*rho"},
        "b": {"initial": 0, "diffusion": 8, "source": "0.01*a*rho - 0.02*b"},
    },
    "initial": {"velocity": ROTATION},
    "time": {"end": 100},
    "output": {"every": 25},
}


def strip(order=2):
    return rectangle(100, 5, 60, 2, order)


def resting(**fields):
    """A flock that friction holds still."""
    return tt.Model(ordering=-1, fields=fields)


@pytest.fixture(scope="module")
def two_states(tmp_path_factory):
    return tt.Case(TWO_STATES).run(tmp_path_factory.mktemp("two_states"), quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_totals_hold_to_round_off_and_a_resume_agrees_on_any_ranks(two_states, ranks, tmp_path):
    (tmp_path / "case.toml").write_text(tomli_w.dumps(TWO_STATES))
    tonertu("run", tmp_path / "case.toml", "-o", tmp_path / "run", "--set", "time.end=50", ranks=ranks)
    resumed = tonertu("resume", tmp_path / "run", "--set", "time.end=100", ranks=ranks % 3 + 1)
    assert "changes" not in resumed.stdout + resumed.stderr
    run = tt.open_run(tmp_path / "run")
    table = run.diagnostics
    for total in (table["mass"], table["total_dye"], table["total_a"] + table["total_b"]):
        assert np.ptp(total) < 1e-12 * total[0]
    assert table["total_b"][-1] > 0.1 * table["total_a"][-1]
    assert table["min_dye"].min() > -1e-3
    for name in ("density", "dye", "a", "b"):
        assert run.frame()[name] == pytest.approx(two_states.frame()[name], abs=2e-3)


@pytest.mark.slow
def test_without_the_limiter_a_sharp_dye_turns_negative(tmp_path):
    run = tt.Case(TWO_STATES).changed({"fields.dye.non_negative": False}).run(tmp_path, quiet=True)
    assert run.diagnostics["min_dye"].min() < -0.05


@pytest.mark.slow
def test_each_piece_keeps_its_own_total():
    surface = tt.load_surface(joined(icosphere(50, 1), icosphere(30, 1)))
    fields = {"a": {"initial": "1 + (y > 100)", "source": "0.1*(b - a)"}, "b": {"source": "0.1*(a - b)"}}
    frame = simulate(surface, 100, resting(**fields), AT_REST).frame()
    assert frame["b"] == pytest.approx((1 + (surface.points[:, 1] > 100)) / 2, rel=1e-4)
    assert frame["a"] + frame["b"] == pytest.approx(1 + (surface.points[:, 1] > 100), rel=1e-7)


@pytest.mark.parametrize(("order", "vectorise"), [(2, True), slow(3, True), slow(2, False)])
def test_diffusion_and_a_source_follow_their_closed_forms(order, vectorise):
    model = resting(dye={"initial": "3 + cos(pi*x/100)", "diffusion": 5}, age={"source": "rho - 0.01*age"})
    frame = simulate(strip(order), 100, model, AT_REST, vectorise=vectorise).frame()
    wave = math.exp(-5 * math.pi**2 / 100) * np.cos(np.pi * frame.points[:, 0] / 100)
    assert frame["dye"] == pytest.approx(3 + wave, abs=2e-3)
    assert frame["age"] == pytest.approx(25 * (1 - math.exp(-1)), rel=1e-3)


@pytest.mark.parametrize(("size", "late"), [(1e-12, False), (1, False), (-1e9, False), slow(1e-12, True)])
def test_a_field_from_nothing_is_as_accurate_in_any_unit(size, late):
    source = f"{size}*{'(t > 1e4)*' * late}cos(0.3*(t - {1e4 * late})) - 0.2*c"
    simulation = simulate(rectangle(100, 5, 4, 1), 50 + 1e4 * late, resting(c={"source": source}), AT_REST)
    exact = (0.2 * math.cos(15) + 0.3 * math.sin(15) - 0.2 * math.exp(-10)) / 0.13
    assert tt.field(simulation, "c") / size == pytest.approx(exact, rel=2e-3)


@pytest.mark.slow
def test_a_field_of_round_off_does_not_hold_the_steps_back():
    plain = simulate(strip(), 1000, resting(), AT_REST)
    fed = simulate(strip(), 1000, resting(c={"source": "rho - rho0 - c"}), AT_REST)
    assert fed.statistics["steps"] < 2 * plain.statistics["steps"]


@pytest.mark.parametrize("order", [2, slow(3)])
def test_boundary_values_give_a_morphogens_gradient(order):
    ends = {
        "left": {"type": "no-slip", "where": "x < 0.1"},
        "right": {"type": "no-slip", "where": "x > 99.9"},
    }
    model = resting(c={"diffusion": 4, "source": "-0.01*c", "boundary": {"left": 2, "right": "x/100"}})
    simulation = tt.Simulation(strip(order), model, boundary=ends)
    simulation.start(**AT_REST)
    tt.steady(simulation, quiet=True)
    x = simulation.surface.points[:, 0]
    exact = (2 * np.sinh((100 - x) / 20) + np.sinh(x / 20)) / np.sinh(5)
    assert tt.field(simulation, "c") == pytest.approx(exact, abs=3e-3)


@pytest.mark.slow
def test_a_carried_field_enters_with_its_value_and_leaves():
    ends = {
        "default": "free-slip",
        "inlet": {"type": "inflow", "where": "x < 0.1"},
        "outlet": {"type": "outflow", "where": "x > 99.9"},
    }
    fields = {
        "c": {"carried": True, "source": "-0.01*c", "boundary": {"inlet": 3}},
        "washed": {"carried": True, "initial": 1},
    }
    frame = simulate(strip(), 400, tt.Model(fields=fields), {"velocity": [1, 0, 0]}, boundary=ends).frame()
    assert frame["c"] == pytest.approx(3 * np.exp(-0.01 * frame.points[:, 0]), abs=0.01)
    assert np.abs(frame["washed"]).max() < 1e-3


@pytest.mark.slow
def test_a_potential_of_the_density_is_a_pressure_at_an_outflow_too():
    ends = {
        "default": "free-slip",
        "inlet": {"type": "inflow", "where": "x < 0.1", "density": 0.4},
        "outlet": {"type": "outflow", "where": "x > 99.9"},
    }
    plain, other = (
        simulate(strip(), 150, model, {"velocity": [1, 0, 0]}, boundary=ends).fields()
        for model in (tt.Model(), tt.Model(sigma=0, potential="10*rho + 7"))
    )
    assert np.ptp(plain[0]) > 0.02
    assert np.column_stack(other) == pytest.approx(np.column_stack(plain), abs=1e-3)


@pytest.mark.parametrize(
    ("table", "is_kept"),
    [
        ({"carried": True}, True),
        ({"carried": True, "initial": "1 + x", "source": "rho*speed - c*(1 + d^2) + sqrt(c)"}, True),
        ({"carried": True, "initial": "x - 1"}, False),
        ({"carried": True, "source": "sin(t)"}, False),
        ({"carried": True, "source": "d"}, False),
        ({"carried": True, "source": "vx"}, False),
        ({"carried": True, "boundary": {"default": -1}}, False),
        ({"initial": 1, "source": "rho - c^2"}, False),
        ({"source": "rho - (c/2)^1.5"}, True),
        ({"initial": 1, "source": "d", "non_negative": True}, True),
    ],
)
def test_a_carried_field_is_kept_non_negative_only_if_it_must_stay_so(table, is_kept):
    simulation = tt.Simulation(rectangle(10, 10, 2, 2), resting(c=table, d={}))
    assert ("c" in state_of(simulation).system.limited) == is_kept


@pytest.mark.slow
def test_a_field_that_is_declared_non_negative_and_drained_says_so():
    with pytest.raises(tt.RunError, match=r"field c turns negative.*non_negative = false"):
        simulate(strip(), 10, resting(c={"initial": 1, "source": -1, "non_negative": True}), AT_REST)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fields.c.source": "a*rho"}, "fields.c.source: .*unknown name 'a'"),
        ({"fields.conc.initial": 1, "model.potential": "conk"}, "Did you mean 'conc'"),
        ({"fields.c.difusion": 1}, "Unknown key 'fields.c.difusion'. Did you mean 'diffusion'"),
        ({"fields.c": 1}, "should be a table"),
        ({"fields.c.carried": "yes"}, "should be a boolean"),
        ({"fields.c.initial": [1, 2, 3]}, "number or a formula"),
        ({"fields.c.diffusion": -1}, "fields.c.diffusion is negative"),
        ({"fields.c.initial": "log(x)"}, "fields.c.initial is not a finite number"),
        ({"fields.c.initial": "x", "fields.c.non_negative": True}, "starts negative"),
        *(
            ({f"fields.{name}.initial": 1}, "already has a meaning")
            for name in ("rho", "D", "sin", "vx", "e")
        ),
        ({"fields.c.initial": 1, "fields.max_c.initial": 1}, "already has a meaning"),
        ({"fields.c.initial": 1, "parameters.c": 1}, "both a field and a parameter"),
        ({'fields.a"b.initial': 1}, "cannot use the name"),
        ({f"fields.c{number}.initial": 1 for number in range(MAX_FIELDS + 1)}, "limit is 8"),
        ({"fields.c.initial": "1 + c"}, "start of c is circular"),
        ({"fields.a.initial": "b", "fields.b.initial": "p", "parameters.p": "2*a"}, "circular"),
        ({"fields.c.source": "p", "parameters.p": "q", "parameters.q": "p + c"}, "depend on each other"),
        ({"fields.c.initial": 1, "model.rho0": "c"}, "rho0 is the mean density"),
        ({"fields.c.boundary.wall": 1}, "no boundary 'wall'. Did you mean 'walls'"),
        ({"fields.c.boundary.left": 1}, "periodic"),
        ({"model.potential": "rho", "parameters.potential": 1}, "both"),
        ({"model.potential": "rho > 0.3"}, "potential jumps"),
        ({"model.potential": "where(x > 0, rho, 0)"}, "potential jumps"),
        ({"model.sigma": -1}, "pressure falls with density.*Raise model.diffusion"),
        ({"model.potential": "-11*rho"}, "potential has a negative slope.*Raise model.diffusion"),
        ({"model.sigma": -1, "model.diffusion": 1, "model.D": 0}, "Raise model.D or model.diffusion"),
        (
            {"model.potential": "-3*c", "fields.c.initial": 1, "fields.c.carried": True},
            "falls with c.*Raise fields.c.diffusion",
        ),
        ({"model.inertia": "x > 0"}, "inertia is zero at"),
        ({"model.inertia": -1}, "inertia is negative"),
        ({"model.inertia": 0, "model.D": 0}, "nothing resists"),
    ],
)
def test_a_mistake_is_refused_before_any_form_is_compiled(changes, words):
    with pytest.raises(tt.InputError, match=words):
        tt.load_case("channel", {"geometry.size": 50} | changes).simulation()


@pytest.mark.parametrize(
    "changes",
    [
        {"model.sigma": -1, "model.diffusion": 1},
        {"model.sigma": -1, "model.diffusion": 1, "model.D": 0, "model.ordering": -0.3},
        {"model.potential": "-10*rho"},
        {"model.potential": "where(rho > 0.3, (rho - 0.3)^2, 0) + max(rho, 1) + rho*(x > 0)"},
        {"model.potential": "-3*c", "fields.c.initial": 1},
    ],
)
def test_a_well_posed_pressure_is_accepted(changes):
    assert tt.load_case("channel", {"geometry.size": 50} | changes).simulation().time == 0


@pytest.mark.slow
def test_a_run_stops_when_its_pressure_begins_to_fall():
    with pytest.raises(tt.RunError, match=r"At t = .*pressure falls with density"):
        simulate(strip(), 100, tt.Model(ordering=-1, source=0.01, potential="-10*rho^2"), AT_REST)


def test_a_refusal_is_one_line_and_needs_no_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "false")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    changes = "geometry.size=50", "fields.c.source=cc"
    result = tonertu("run", "channel", "-o", tmp_path / "run", "--set", *changes, status=2)
    assert_one_message(result.stderr, "unknown name 'cc'")
    assert not (tmp_path / "run").exists()


def test_no_field_can_take_a_name_that_formulas_or_pictures_have():
    for name in (*NAMED, *SHAPE_NAMES, *STATE_NAMES, *COMPONENTS):
        with pytest.raises(tt.InputError, match="already has a meaning"):
            check_field_names([name])


@pytest.mark.parametrize("name", ["vx", "potential", "inertia", "sigma2"])
def test_point_data_and_parameters_keep_their_names(name):
    flat = rectangle(10, 10, 2, 2)
    marked = tt.Surface(
        flat.points, flat.cells, flat.boundaries, point_data={name: 0.2 + 0 * flat.points[:, 0]}
    )
    case = tt.Case({"geometry": {"name": "plane"}, "parameters": {name: 0.2}})
    for surface, extra in ((marked, {}), (flat, case.tables["parameters"])):
        simulation = simulate(surface, 1, tt.Model(decay=name, extra=extra), AT_REST)
        assert simulation.fields()[0] == pytest.approx(0.25 * math.exp(-0.2), rel=1e-3)
    with pytest.raises(tt.InputError, match="point data"):
        tt.Simulation(tt.Surface(flat.points, flat.cells, point_data={"c": flat.points[:, 0]}), resting(c={}))


def test_a_fields_parameters_change_like_any_other(tmp_path):
    simulation = tt.Simulation(rectangle(10, 10, 2, 2), resting(c={"initial": lambda x, y, z: 1 + 0 * x}))
    simulation.start(**AT_REST)
    simulation.run(1, tmp_path, quiet=True)
    simulation.parameters["fields.c.source"] = 2
    run = simulation.run(2, tmp_path, quiet=True)
    assert tt.field(run, "c") == pytest.approx(3, rel=1e-4)
    assert tt.field(run, "fields.c.source", 0) == pytest.approx(0)
    assert tomllib.loads((tmp_path / "case.toml").read_text())["fields"]["c"]["source"] == 2
    # The frames stand in for a start that only the script had.
    assert tt.field(tt.resume(tmp_path, {"time.end": 3}, quiet=True), "c") == pytest.approx(5, rel=1e-4)
    for other in (resting(), resting(d={})):
        with pytest.raises(tt.InputError, match="new Simulation"):
            simulation.model = other
        with pytest.raises(tt.InputError, match="has the fields"):
            tt.Simulation(simulation.surface, other).resume(tmp_path)


@pytest.mark.slow
def test_a_run_starts_from_stored_fields_on_another_mesh(two_states):
    changes = {"geometry.size": 20, "fields.new.initial": "2*a + rho"}
    frame = tt.load_case(two_states.folder, changes).simulation().frame()
    assert frame["a"].mean() == pytest.approx(two_states.frame()["a"].mean(), rel=0.02)
    assert frame["new"] == pytest.approx(2 * frame["a"] + frame["density"], rel=0.02)
    with pytest.raises(tt.InputError, match="gives that start"):
        tt.load_case(two_states.folder, {"fields.a.initial": 1})


@pytest.mark.slow
def test_the_most_fields_with_the_longest_names_are_stored(tmp_path):
    names = [f"{'long' * 8:.31}{number}" for number in range(MAX_FIELDS - 1)] + ["points"]
    fields = {name: {"initial": number, "source": 1} for number, name in enumerate(names)}
    simulate(rectangle(10, 10, 2, 2), 1, resting(**fields), AT_REST, tmp_path)
    for number, name in enumerate(names):
        assert tt.field(tmp_path, name) == pytest.approx(number + 1, rel=1e-4)
