"""Every method of solving gives one answer."""

import pytest
import ufl
from common import ROTATION, mass_drift, rms, simulate
from dolfinx import fem

import tonertu_fenicsx as tt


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
