"""What must hold in every run: mass, tangency, symmetry, positivity, and one answer by any method."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from common import ROTATION, mass_drift, moebius, rms, simulate, torus
from dolfinx import fem
from scipy.spatial.transform import Rotation

import tonertu_fenicsx as tt
from tonertu_fenicsx.physics.positivity import _EMPTY, _ONSET, needs_correction


@pytest.fixture(scope="module")
def island():
    return tt.load_surface("island", size=45)


@pytest.mark.parametrize(
    "settings",
    [
        {"linear": "auto"},
        {"linear": "ilu"},
        {"linear": "multigrid"},
        {"linear": "direct"},
        {"vectorise": False},
        {"petsc": {"pc_type": "jacobi"}},
        # Plain Newton has no remedy for mass, so this shows that the scheme itself conserves it.
        {"linear": "direct", "petsc": {"snes_type": "newtonls", "snes_rtol": 1e-6, "ksp_type": "preonly"}},
    ],
    ids=str,
)
def test_every_solver_conserves_mass_and_gives_the_same_answer(island, tmp_path, settings):
    start = {"density": "0.3 * (y > 0)", "velocity": ROTATION}
    simulation = simulate(island, 30, tt.Model(zeta=0.05), start, tmp_path, **settings)
    space = simulation.density.function_space.mesh
    integral = fem.assemble_scalar(fem.form(simulation.density * ufl.dx(space, degree=4)))
    run = tt.open_run(tmp_path)
    assert mass_drift(run) < 1e-10
    assert integral == pytest.approx(run.diagnostics["mass"][0], rel=1e-10)
    reference = simulate(island, 30, tt.Model(zeta=0.05), start)
    assert rms(simulation.fields()[1] - reference.fields()[1]) < 1e-4


def test_a_stalled_method_gives_way_to_a_robust_one(island):
    simulation = simulate(island, 20, petsc={"ksp_max_it": 1, "ksp_rtol": 1e-3})
    assert simulation.statistics["linear_methods"] == ["ilu", "direct"]
    assert rms(simulation.fields()[1] - simulate(island, 20).fields()[1]) < 1e-4


def test_velocity_is_tangent_at_the_nodes():
    simulation = simulate(tt.load_surface("sphere", size=15), 20)
    velocity, points = simulation.fields()[1], simulation.surface.points
    normals = simulation._system.space.gather(simulation._system.constraints.normals)
    assert rms(velocity) > 0.01
    assert np.abs(np.sum(velocity * normals, axis=1)).max() < 1e-14
    assert np.linalg.norm(np.cross(normals, points / 100), axis=1).max() < 1e-3


def test_a_random_start_has_unit_speed_and_no_preferred_direction():
    simulation = tt.Simulation(tt.load_surface("cylinder"))
    first = simulation.fields()[1]
    assert np.linalg.norm(first, axis=1) == pytest.approx(1)
    counts = np.histogram(np.arcsin(first[:, 2]), 6, (-np.pi / 2, np.pi / 2))[0]
    assert counts / counts.mean() == pytest.approx(1, abs=0.15)
    simulation.start(seed=2)
    assert rms(simulation.fields()[1] - first) > 0.5


@pytest.mark.parametrize("walls", ["no-slip", "free-slip"])
def test_turning_the_mesh_and_the_start_turns_the_solution(island, walls):
    turn = Rotation.random(random_state=3).as_matrix()
    density = 0.25 + 0.05 * np.sin(island.points[:, 0] / 60)
    velocity = np.cross([0.001, 0.002, 0.004], island.points)
    results = [
        simulate(
            replace(island, points=island.points @ matrix.T),
            40,
            start={"density": density, "velocity": velocity @ matrix.T},
            boundary={"default": walls},
            tolerance=1e-9,
        ).fields()
        for matrix in (np.eye(3), turn)
    ]
    assert np.abs(results[1][0] - results[0][0]).max() < 1e-6
    assert np.abs(results[1][1] - results[0][1] @ turn.T).max() < 1e-6


def test_changing_the_units_changes_nothing_else(island):
    """Lengths in micrometres, and so densities 1e12 times smaller."""
    model = tt.Model(rho0=0.25e-12, rho_c=0.05e-12, alpha=0.5e12, beta=0.1e-12, sigma=10e24, D=10e12)
    density, velocity = simulate(replace(island, points=1e6 * island.points), 30, model).fields()
    expected = simulate(island, 30).fields()
    assert rms(density * 1e12 - expected[0]) < 1e-5
    assert rms(velocity / 1e6 - expected[1]) < 1e-5


@pytest.mark.parametrize("shape", [torus, moebius])
def test_torus_and_moebius_strip_order_with_mass_conserved(tmp_path, shape):
    simulate(shape(32), 300, output=tmp_path, boundary={"default": "free-slip"})
    run = tt.open_run(tmp_path)
    assert mass_drift(run) < 1e-10
    assert 0.6 < run.diagnostics["mean_speed"][-1] < 1.1


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("wedge", {"geometry.size": 14, "time.end": 400}),
        ("racetrack", {"geometry.size": 60, "time.end": 1000}),
        ("island", {"geometry.size": 30, "time.end": 400}),
        ("island", {"geometry.size": 30, "time.end": 400, "model.zeta": 0.2}),
    ],
    ids=["wedge", "racetrack", "island", "steep island"],
)
def test_density_stays_non_negative_where_the_plain_scheme_fails(tmp_path, case, changes):
    run = tt.load_case(case, changes).run(tmp_path / "default", quiet=True)
    assert run.info["segments"][0]["lowest_density"] > -1e-3 * run.case["model"]["rho0"]
    assert run.diagnostics["min_density"].min() > -1e-3 * run.case["model"]["rho0"]
    assert mass_drift(run) < 1e-10

    plain = tt.load_case(case, changes | {"solver.positivity": False}).simulation()
    plain.run(
        changes["time.end"], observers=[lambda plain: plain.statistics["lowest_density"] < -0.005], quiet=True
    )
    assert plain.statistics["lowest_density"] < -0.005


def test_the_correction_is_skipped_only_where_it_is_zero():
    corners = np.sort(10 ** np.random.default_rng(0).uniform(-2.5, 0.5, (200_000, 3)), axis=1)
    skipped = corners[~needs_correction(corners[:, 0], corners[:, 2], 1.0)]
    a, b = skipped, np.roll(skipped, 1, axis=1)
    assert len(skipped) > 1000
    assert (4 * a * b / ((a + b) ** 2 + _EMPTY**2)).min() >= _ONSET


def test_batched_kernels_match_dolfinx_and_the_jacobian_matches_differences(island):
    def odd(f):
        x, speed = f.position, ufl.sqrt(1 + ufl.dot(f.velocity, f.velocity))
        inside = ufl.And(ufl.gt(x[0], 0), ufl.Not(ufl.Or(ufl.lt(x[1], -50), ufl.ge(x[2], 20))))
        rate = ufl.conditional(inside, ufl.exp(-speed), abs(f.density - 0.11) ** 1.5) + ufl.min_value(
            speed, 1.2
        )
        return 0.01 * rate * ufl.dot(f.velocity, f.velocity_test)

    model = tt.Model(zeta=0.1, D="10 + z / 10", decay=0.01).with_term("odd", odd)
    generator, results = np.random.default_rng(1), []
    density = generator.uniform(0.001, 0.4, len(island.points))
    for vectorise in (False, True):
        simulation = tt.Simulation(island, model, vectorise=vectorise)
        simulation.start(density)
        system, state = simulation._system, simulation.unknowns

        def residual(unknowns, system=system):
            system.load(0, unknowns, 0.7 * unknowns)
            system.residual(out := system.create_vector())
            return out.array.copy()

        direction, matrix = system.create_vector(), system.create_matrix()
        direction.array[:] = np.random.default_rng(2).standard_normal(direction.size)
        value = residual(state)
        system.jacobian(matrix, shift=0.7)
        results.append(np.array([value, (matrix * direction).array]))
    assert np.abs(results[1] - results[0]).max() < 1e-12 * np.abs(results[0]).max()
    difference = (residual(state + 1e-7 * direction) - residual(state - 1e-7 * direction)) / 2e-7
    assert rms(difference - results[1][1]) < 1e-6 * rms(difference)
