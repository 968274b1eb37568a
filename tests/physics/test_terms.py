"""The operators, the optional terms and users' own, each against a closed form."""

import numpy as np
import pytest
import ufl
from common import doubly_periodic, rectangle, rms, simulate
from dolfinx import fem

import tonertu_fenicsx as tt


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


@pytest.mark.slow
@pytest.mark.parametrize("vectorise", [True, False])
def test_a_term_may_use_the_sizes_of_cells_and_the_gradient_of_a_uniform_parameter(vectorise):
    def drag(f):
        rate = ufl.CellVolume(f.mesh) / ufl.CellDiameter(f.mesh) ** 2
        return ufl.dot(tt.gradient(f.parameters.sigma) - rate * f.velocity, f.velocity_test)

    def drift(f):
        return ufl.dot(tt.project(tt.gradient(f.parameters.sigma)), f.velocity_test)

    model = tt.Model(alpha=0, beta=0).with_term("drag", drag).with_term("drift", drift)
    settings = {"boundary": doubly_periodic(40, 40), "vectorise": vectorise}
    simulation = simulate(rectangle(40, 40, 3, 3), 4, model, {"velocity": [1, 0, 0]}, **settings)
    # Half a square's area over its diagonal squared is a quarter.
    assert simulation.fields()[1][:, 0] == pytest.approx(np.exp(-1), abs=2e-4)


def test_the_gradient_of_a_varying_parameter_acts():
    model = tt.Model(alpha=0, beta=0, sigma=0, D=0).with_term(
        "slope", lambda f: ufl.dot(tt.gradient(f.parameters.food), f.velocity_test), food=0
    )
    simulation = tt.Simulation(
        rectangle(40, 40, 4, 4), model, boundary=dict(list(doubly_periodic(40, 40).items())[:2])
    )
    simulation.start(velocity=[0, 0, 0])
    simulation.parameters["food"] = "0.001 * y"
    simulation.run(1, quiet=True)
    assert np.median(simulation.fields()[1][:, 1]) == pytest.approx(0.001, rel=0.1)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda f: ufl.bessel_I(0, f.density) * f.density_test, "bessel_I"),
        (lambda f: f.density_test**2, "linear in"),
        (lambda f: f.density_test + 1, "linear in"),
        (lambda f: ufl.sin(f.velocity_test[0]), "linear in"),
        (lambda f: f.parameters.missing * f.density_test, "missing"),
        (lambda f: ufl.FacetNormal(f.mesh)[0] * f.density_test, "cannot be used"),
        (lambda f: ufl.cell_avg(f.density) * f.density_test, "cannot be used"),
    ],
)
def test_a_term_that_cannot_work_gets_one_message_with_its_name(sphere, tmp_path, term, words):
    with pytest.raises(tt.InputError, match=f"^The term 'mine' .*{words}"):
        simulate(sphere, 1, tt.Model().with_term("mine", term), output=tmp_path / "run")
    assert not (tmp_path / "run").exists()
