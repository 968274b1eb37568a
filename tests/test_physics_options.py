"""Boundaries, varying parameters, optional terms and starts, each against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from common import ROTATION, doubly_periodic, grid, mass_drift, rectangle, rms, simulate
from dolfinx import fem

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper import exact


@pytest.fixture(scope="module")
def sphere():
    return tt.load_surface("sphere", size=20)


def test_projected_operators_on_a_sphere(sphere):
    mesh = tt.Simulation(sphere).mesh
    x = ufl.SpatialCoordinate(mesh)
    normal, up = x / 100, ufl.as_vector([0, 0, 1])
    rising, turning = up - normal * normal[2], ufl.cross(up, x)
    pairs = [
        (tt.projector(mesh), ufl.Identity(3) - ufl.outer(normal, normal)),
        (tt.gradient(x[2]), rising),
        (tt.gradient(rising), -normal[2] / 100 * tt.projector(mesh)),
        (tt.divergence(rising), -2 * normal[2] / 100),
        (tt.covariant_derivative(turning, turning), x[2] * rising),
    ]
    dx = ufl.dx(mesh, degree=4)
    for computed, expected in pairs:
        error, size = (
            fem.assemble_scalar(fem.form(ufl.inner(f, f) * dx)) for f in (computed - expected, expected)
        )
        assert error < 0.005**2 * size


def test_uniform_flow_crosses_a_doubly_periodic_square_and_its_corners(tmp_path):
    surface, heading = rectangle(100, 100, 16, 16), np.array([0.6, 0.8, 0])
    # Without pressure or a preferred speed, density is simply carried along.
    model = tt.Model(sigma=0, alpha=0, beta=0)
    start = {"density": "0.25 + 0.05 * cos(2 * pi * x / 100) * cos(2 * pi * y / 100)", "velocity": heading}
    simulation = simulate(surface, 50, model, start, tmp_path, boundary=doubly_periodic(100, 100))
    x, y, _ = (surface.points - 50 * heading).T
    assert rms(simulation.fields()[0] - 0.25 - 0.05 * np.cos(np.pi * x / 50) * np.cos(np.pi * y / 50)) < 1e-3
    assert np.abs(simulation.fields()[1] - heading).max() < 1e-6
    assert mass_drift(tt.open_run(tmp_path)) < 1e-10


def test_free_slip_on_curved_walls_keeps_the_flow_along_them(tmp_path):
    (tmp_path / "ring.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 100}; Disk(2) = {0, 0, 0, 50};'
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    )
    surface = tt.load_surface(tmp_path / "ring.geo", size=8)
    radius = np.linalg.norm(surface.points, axis=1)
    # At D = 0 this is steady: the flow has the preferred speed, and pressure supplies its turning.
    density = 0.05 + 0.2 * (radius / 75) ** 0.5
    speed = np.sqrt(5 * (density - 0.05))
    start = {"density": density, "velocity": np.cross([0, 0, 1], surface.points) * (speed / radius)[:, None]}
    simulation = simulate(surface, 100, tt.Model(D=0), start, boundary={"default": "free-slip"})
    velocity = simulation.fields()[1]
    on_wall = (radius < 50.001) | (radius > 99.999)
    assert np.abs(np.sum(velocity * surface.points, axis=1) / radius)[on_wall].max() < 1e-3
    assert rms(np.linalg.norm(velocity, axis=1) - speed) < 2e-3


def test_free_slip_stops_only_in_corners():
    surface = rectangle(100, 60, 10, 6)
    velocity = simulate(
        surface, 5, start={"velocity": [0.6, 0.8, 0]}, boundary={"default": "free-slip"}
    ).fields()[1]
    x, y, _ = surface.points.T
    ends, sides = (x == 0) | (x == 100), (y == 0) | (y == 60)
    assert np.abs(velocity[ends, 0]).max() < 1e-12
    assert np.abs(velocity[sides, 1]).max() < 1e-12
    assert np.array_equal(~velocity.any(axis=1), ends & sides)


def test_inflow_fills_a_channel_and_the_mass_balance_closes(tmp_path):
    changes = {"geometry.length": 200, "geometry.size": 12, "time.end": 3000, "initial.density": 0.1}
    changes |= {"initial.velocity": [0.5, 0, 0], "boundary.left": "inflow", "boundary.right": "outflow"}
    run = tt.load_case("channel", changes | {"boundary.walls": "free-slip"}).run(tmp_path, quiet=True)
    table = run.diagnostics
    assert table["mass"][-1] > 2 * table["mass"][0]
    assert np.abs(table["mass"] - table["mass"][0] - table["mass_gained"]).max() < 1e-4 * table["mass"][-1]
    assert table["outflow_left"][-1] == pytest.approx(-0.25 * 100)
    assert table["outflow_right"][-1] == pytest.approx(0.25 * 100, rel=1e-3)
    assert tt.flux(run, [(20, -50, 0), (20, 50, 0)])["flux"][-1] == pytest.approx(25, rel=1e-3)


def test_an_outlet_lets_nothing_into_an_empty_channel(tmp_path):
    changes = {"geometry.length": 200, "geometry.size": 16, "time.end": 800, "initial.density": 0}
    changes |= {"initial.velocity": [0, 0, 0], "boundary.left": "inflow", "boundary.right": "outflow"}
    table = tt.load_case("channel", changes).run(tmp_path, quiet=True).diagnostics
    assert table["outflow_right"].min() > -1e-9
    assert table["outflow_right"][-1] == pytest.approx(-table["outflow_left"][-1], rel=0.01)
    assert table["min_density"].min() > -1e-3 * 0.25


def test_a_prescribed_inflow_profile_is_carried_down_the_channel():
    surface = tt.load_surface("channel", length=200, size=10)
    inflow = tt.Boundary("inflow", velocity=lambda x, y, z: exact.channel_speed(y, 10))
    simulation = tt.Simulation(surface, boundary={"left": inflow, "right": "outflow"})
    simulation.start(velocity=[1, 0, 0])
    tt.steady(simulation, quiet=True)
    assert np.abs(simulation.fields()[1][:, 0] - exact.channel_speed(surface.points[:, 1], 10)).max() < 3e-3


def test_turnover_and_diffusion_decay_a_harmonic_at_the_exact_rate(tmp_path):
    sphere = tt.load_surface("sphere", size=10)
    model = tt.Model(alpha=0, sigma=0, diffusion=20, source=0.002, decay=0.005)
    start = {"density": "0.25 + 0.1 * z / 100", "velocity": [0, 0, 0]}
    density = simulate(sphere, 100, model, start, tmp_path).fields()[0]
    expected = (
        0.4 - 0.15 * np.exp(-0.5) + 0.001 * sphere.points[:, 2] * np.exp(-(0.005 + 20 * 2 / 100**2) * 100)
    )
    assert rms(density - expected) < 1e-4
    table = tt.open_run(tmp_path).diagnostics
    assert table["mass"] - table["mass"][0] == pytest.approx(
        table["mass_gained"], abs=1e-4 * table["mass"][0]
    )


def test_gravity_balances_pressure_and_equals_a_body_force(sphere):
    results = []
    for model in (tt.Model(zeta=0.01, alpha=-0.5), tt.Model(force=(0, 0, -0.01), alpha=-0.5)):
        simulation = tt.Simulation(sphere, model)
        simulation.start(velocity=[0, 0, 0])
        tt.steady(simulation, quiet=True)
        results.append(simulation.fields()[0])
    assert rms(results[0] - (0.25 - 0.001 * sphere.points[:, 2])) < 3e-4
    assert np.abs(results[0] - results[1]).max() < 1e-9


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


def test_terms_can_be_added_replaced_and_removed():
    def drag(f):
        return -f.parameters.friction * ufl.dot(f.velocity, f.velocity_test)

    surface, boundary = rectangle(40, 40, 3, 3), doubly_periodic(40, 40)
    expected = [
        (tt.Model().with_term("drag", drag, friction=0.064), 300, 0.6),
        (tt.Model().with_term("preferred_speed", drag, friction=0.05), 20, np.exp(-1)),
        (tt.Model(beta=1).without_term("preferred_speed"), 20, 1),
    ]
    for model, end, speed in expected:
        velocity = simulate(surface, end, model, {"velocity": [1, 0, 0]}, boundary=boundary).fields()[1]
        assert velocity[:, 0] == pytest.approx(speed, abs=2e-4)


def test_a_term_may_act_on_a_boundary():
    """A slip length: D v' = -friction v at the wall turns a driven flow into a raised parabola."""

    def wall_friction(f):
        return -2 * ufl.dot(f.velocity, f.velocity_test) * f.boundary("walls")

    model = tt.Model(alpha=0, beta=0, force=(0.01, 0, 0)).with_term("wall friction", wall_friction)
    simulation = tt.Simulation(
        tt.load_surface("channel", length=60, size=15), model, boundary={"walls": "free-slip"}
    )
    simulation.start(velocity=[0, 0, 0])
    tt.steady(simulation, quiet=True)
    y = simulation.surface.points[:, 1]
    assert simulation.fields()[1][:, 0] == pytest.approx(0.01 * 50 / 2 + 0.01 * (2500 - y**2) / 20, abs=1e-6)


def test_a_term_without_a_test_function_is_refused(sphere):
    with pytest.raises(tt.InputError, match=r"'bad' must .* velocity_test"):
        tt.Simulation(sphere, tt.Model().with_term("bad", lambda f: f.velocity))


def test_a_wedge_is_scaled_to_the_mean_density(tmp_path):
    run = tt.load_case("wedge", {"geometry.size": 20, "time.end": 1}).run(tmp_path, quiet=True)
    x, y, _ = run.surface.points.T
    assert run.diagnostics["mass"][0] == pytest.approx(0.0625 * run.surface.area, rel=1e-6)
    assert not run.fields(0)[0][(x < -20) | (y < -20)].any()


def test_a_start_from_point_data_of_a_file(tmp_path):
    u, v, faces = grid(8, 8)
    dataset = tt.Surface(np.column_stack([100 * u, 100 * v, 0 * u]), faces).to_pyvista()
    dataset["actin"], dataset["flow"] = 0.1 + 0.2 * u, np.column_stack([v, 0 * u, 0 * u])
    dataset.save(tmp_path / "film.vtu")
    simulation = tt.load_case(
        tmp_path / "film.vtu", {"initial.density": "2 * actin", "initial.velocity": "flow"}
    ).simulation()
    (density, velocity), (x, y, _) = simulation.fields(), simulation.surface.points.T
    inside = (np.abs(x - 50) < 49) & (np.abs(y - 50) < 49)
    assert density == pytest.approx(0.2 + 0.004 * x)
    assert velocity[inside, 0] == pytest.approx(y[inside] / 100)


def test_a_start_from_a_run_on_another_mesh(sphere, tmp_path):
    simulate(sphere, 100, start={"velocity": ROTATION}, output=tmp_path / "coarse", every=50)
    changes = {"geometry.size": 12, "initial.run": tmp_path / "coarse", "initial.time": 50, "time.end": 150}
    run = tt.load_case("sphere", changes).run(tmp_path / "fine", quiet=True)
    assert exact.sphere_transient_error(run.surface.points, run.fields()[0], 200) < 2e-3
    with pytest.raises(tt.InputError, match="another shape"):
        tt.load_case("sphere", changes | {"geometry.radius": 50}).simulation()


def test_dolfinx_functions_follow_the_run_and_constants_can_change():
    simulation = tt.Simulation(rectangle(40, 40, 3, 3), boundary=doubly_periodic(40, 40), tolerance=1e-7)
    simulation.start(velocity=[0.5, 0, 0])
    velocity = simulation.velocity
    simulation.parameters["beta"].value = 0.025
    simulation.run(200, quiet=True)
    assert isinstance(velocity, fem.Function)
    assert velocity.x.array[::3] == pytest.approx(2, abs=1e-4)
    assert simulation.ts.getType() == "bdf"
