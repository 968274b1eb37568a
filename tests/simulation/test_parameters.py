"""Parameters that vary over the surface, or are changed."""

from dataclasses import replace

import numpy as np
import pytest
from common import doubly_periodic, final_fields, rectangle, simulate, small_channel
from dolfinx import fem

import tonertu_fenicsx as tt


@pytest.mark.slow
def test_a_varying_parameter_sets_the_local_speed_however_it_is_given():
    surface = rectangle(40, 100, 4, 20)
    values = 0.1 + 0.002 * surface.points[:, 1]
    surface = replace(surface, point_data={"stickiness": values})
    boundary = dict(list(doubly_periodic(40, 100).items())[:2], default="free-slip")
    for beta in (
        "0.1 + 0.002 * y",
        "alpha / 5 + y / 500",
        lambda x, y, z: 0.1 + 0.002 * y,
        lambda x: 0.1 + 0.002 * x[1],
        "stickiness",
        values,
    ):
        simulation = simulate(
            surface, 150, tt.Model(beta=beta, D=0), {"velocity": [1, 0, 0]}, boundary=boundary
        )
        assert np.abs(simulation.fields()[1][:, 0] - np.sqrt(0.1 / values)).max() < 1e-3


def test_dolfinx_functions_follow_the_run_and_constants_can_change():
    simulation = tt.Simulation(rectangle(40, 40, 3, 3), boundary=doubly_periodic(40, 40), tolerance=1e-7)
    simulation.start(velocity=[0.5, 0, 0])
    velocity = simulation.velocity
    simulation.parameters["beta"].value = 0.025
    simulation.run(200, quiet=True)
    assert isinstance(velocity, fem.Function)
    assert velocity.x.array[::3] == pytest.approx(2, abs=1e-4)
    assert simulation.ts.getType() == "bdf"


def test_a_jump_in_a_parameter_does_not_blow_the_flow_up():
    simulation = small_channel({"model.D": "where(x>3,500,5)", "initial.velocity": [1, 0, 0]}).simulation()
    assert 0.5 < np.linalg.norm(final_fields(simulation, 30)[:, 1:], axis=1).max() < 1.1


@pytest.mark.parametrize("degree", [2, 3])
def test_a_parameter_stays_within_its_nodal_range_however_it_is_given_or_changed(degree):
    seen = []

    def spy(f):
        seen.append(f.parameters.D)
        return 0

    surface = rectangle(40, 40, 4, 4, degree)
    jumps = np.where(np.random.default_rng(0).random(len(surface.points)) < 0.3, 500.0, 5.0)
    simulation = tt.Simulation(surface, tt.Model(D="where(x + y > 33, 500, 5)").with_term("spy", spy))
    points = np.random.default_rng(1).dirichlet([1, 1, 1], 40)[:, :2]
    sample = fem.Expression(seen[-1], points)
    for change in (None, jumps, lambda x, y, z: np.where(x > 13, 5, 500)):
        if change is not None:
            simulation.parameters["D"] = change
        values = sample.eval(simulation.mesh, np.arange(len(surface.cells), dtype=np.int32))
        assert (values.min(), values.max()) == (5, 500)
        assert np.mean((values > 5) & (values < 500)) > 0.05


def assign(simulation, name, value):
    simulation.parameters[name] = value


def edit_in_place(simulation, name, value):
    simulation.parameters[name].value = value


def replace_model(simulation, name, value):
    simulation.model = replace(simulation.model, **{name: value})


@pytest.mark.slow
@pytest.mark.parametrize("change", [assign, edit_in_place, replace_model])
@pytest.mark.parametrize(("name", "value"), [("sigma", 40), ("alpha", 2), ("rho0", 0.6)])
def test_a_change_reaches_other_parameters_the_inflow_the_scales_and_the_start(change, name, value):
    surface, model = rectangle(60, 30, 5, 3), tt.Model(beta="0.05 + 0.1 * alpha", D="sigma")
    boundary = {"in": {"type": "inflow", "where": "x < 1"}, "out": {"type": "outflow", "where": "x > 59"}}
    changed = tt.Simulation(surface, model, boundary=boundary)
    change(changed, name, value)
    fresh = tt.Simulation(surface, replace(model, **{name: value}), boundary=boundary)
    assert np.abs(final_fields(changed, 10) - final_fields(fresh, 10)).max() < 1e-9
    assert changed.model.parameters == fresh.model.parameters


def test_a_parameter_may_start_to_vary_and_be_edited_as_a_function():
    simulation = tt.Simulation(rectangle(40, 40, 3, 3), boundary=doubly_periodic(40, 40), tolerance=1e-7)
    simulation.start(velocity=[0.5, 0, 0])
    simulation.parameters["beta"] = "0.4 + 0 * x"
    assert final_fields(simulation, 200)[:, 1] == pytest.approx(0.5, abs=1e-4)
    simulation.parameters["beta"].x.array[:] = 0.025
    assert final_fields(simulation, 400)[:, 1] == pytest.approx(2, abs=1e-4)


def test_a_bad_change_is_refused_and_leaves_the_model_as_it_was():
    simulation = tt.Simulation(rectangle(40, 40, 3, 3), tt.Model(D="30 - sigma"))
    for name, value, message in (("sigma", 40, "model.D is negative"), ("sigam", 1, "Did you mean 'sigma'")):
        with pytest.raises(tt.InputError, match=message):
            simulation.parameters[name] = value
    assert (simulation.model.sigma, simulation.parameters["D"].value) == (10, 20)
    assert "sigam" not in simulation.parameters


def test_formulas_of_the_state_and_the_time_against_closed_forms():
    surface, boundary = rectangle(40, 40, 3, 3), doubly_periodic(40, 40)
    # The speed settles where alpha (rho - rho_c) = beta speed^2, while the density follows its source.
    model = tt.Model(beta="0.8 * speed", alpha="2 * rho", source="0.01 * exp(-t / 10)")
    simulation = simulate(surface, 300, model, {"velocity": [1, 0, 0]}, boundary=boundary, tolerance=1e-7)
    assert simulation.fields()[0] == pytest.approx(0.35, abs=1e-5)
    assert simulation.fields()[1][:, 0] == pytest.approx((2 * 0.35 * 0.3 / 0.8) ** (1 / 3), abs=1e-5)


@pytest.mark.slow
def test_a_formula_of_the_state_is_watched_and_point_data_keeps_its_name():
    surface = rectangle(40, 40, 3, 3)
    with pytest.raises(tt.RunError, match=r"At t = .* model.D is negative"):
        simulate(surface, 10, tt.Model(D="10 - 100 * (t > 2) * (x > 39.9)"))
    named = replace(surface, point_data={"t": np.full(len(surface.points), 3.0)})
    assert tt.Simulation(named, tt.Model(D="2 * t")).parameters["D"].x.array == pytest.approx(6)
