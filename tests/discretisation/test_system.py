"""The equations are a function of state, time and parameters, and a further field is only data."""

import numpy as np
import pytest
from common import rectangle

import tonertu_fenicsx as tt
from tonertu_fenicsx.discretisation.system import Point
from tonertu_fenicsx.physics.model import with_parameters
from tonertu_fenicsx.simulation.simulation import state_of

DOOR = {"type": "inflow", "where": "x < 0.1 and y < 23", "density": "0.3 + 0.1*sin(t)", "velocity": "1 + t/9"}


def test_results_do_not_depend_on_the_order_of_calls():
    model = tt.Model(source="0.01*(x < 30)*(1 + sin(t))", noise={"strength": 0.1, "length": 30, "time": 5})
    first = state_of(tt.Simulation(rectangle(100, 50, 6, 3), model, boundary={"door": DOOR})).system
    second = first.with_model(with_parameters(model, {"source": "0.03*(y < 20)*(2 + cos(t))", "D": 3}))
    rng, calls = np.random.default_rng(0), []
    for system in (first, second, first.with_scales(type(first.scales)(1.0, 2.0, 3.0, 70.0))):
        for time in (0.0, 7.0):
            unknowns, rate = system.create_vector(), system.create_vector()
            unknowns.array[:], rate.array[:] = rng.uniform(0, 1, (2, system.size))
            calls += [(system, Point(time, unknowns, rate), kind) for kind in ("residual", "jacobian")]

    def result(system, at, kind):
        if kind == "residual":
            system.residual(at, vector := system.create_vector())
            return vector.array.copy()
        system.jacobian(at, matrix := system.create_matrix(), shift=0.3)
        return matrix.getValuesCSR()[2]

    expected = [result(*call) for call in calls]
    assert not np.allclose(expected[0], expected[2])
    for index in rng.integers(len(calls), size=60):
        assert np.array_equal(result(*calls[index]), expected[index])


@pytest.mark.parametrize("model", [tt.Model(), tt.Model(potential="3*rho**2")])
def test_round_off_does_not_pick_the_jacobian_of_a_uniform_flock_at_an_outflow(model):
    boundary = {"exit": {"type": "outflow", "where": "x > 99"}}
    simulation = tt.Simulation(rectangle(100, 50, 6, 3), model, boundary=boundary)
    simulation.start(velocity=[1, 0, 0])
    system, entries = state_of(simulation).system, []
    for factor in (1 - 1e-14, 1 + 1e-14):
        system.jacobian(Point(0.0, simulation.unknowns * factor), matrix := system.create_matrix())
        entries.append(matrix.getValuesCSR()[2])
    assert np.abs(entries[0] - entries[1]).max() < 1e-10 * np.abs(entries[0]).max()


@pytest.mark.parametrize(
    ("model", "boundary", "is_closed"),
    [
        (tt.Model(diffusion="1 + x"), {}, True),
        (tt.Model(decay=0.1), {}, False),
        (tt.Model(decay=0.1).without_term("turnover"), {}, True),
        (tt.Model().with_term("births", lambda f: 0.1 * f.density * f.density_test), {}, False),
        (tt.Model().with_term("drift", lambda f: f.density * f.density_test.dx(0)), {}, True),
        (tt.Model(source="t > 5"), {}, False),
        (tt.Model(), {"door": DOOR}, False),
    ],
)
def test_conservation_is_read_from_the_equations(model, boundary, is_closed):
    simulation = tt.Simulation(rectangle(100, 50, 6, 3), model, boundary=boundary)
    assert state_of(simulation).system.closed.tolist() == [is_closed]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_normalised_start_has_the_mean_density(order):
    simulation = tt.Simulation(rectangle(100, 50, 6, 3, order))
    simulation.start("1e-5*(x < 31)", normalise=True)
    state = state_of(simulation)
    assert state.system.mass(state.unknowns) == pytest.approx(0.25 * 5000, rel=1e-12)
