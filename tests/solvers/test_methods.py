"""Every method of solving gives one answer."""

import re
from functools import partial

import pytest
import ufl
from common import ROTATION, final_fields, mass_drift, rms, rotating_sphere, simulate, small_channel
from dolfinx import fem

import tonertu_fenicsx as tt
from tonertu_fenicsx.discretisation.system import Point
from tonertu_fenicsx.simulation.simulation import state_of
from tonertu_fenicsx.solvers import linear
from tonertu_fenicsx.solvers.ilu import BlockJacobian
from tonertu_fenicsx.solvers.linear import LinearSolver


@pytest.mark.slow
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


@pytest.mark.parametrize("method", ["arkimex", "dirk", "rosw", "rk"])
def test_a_method_that_needs_an_explicit_rate_is_refused(island, tmp_path, method):
    with pytest.raises(tt.InputError, match=f"'{method}' cannot solve .* Choose from: bdf"):
        simulate(island, 1, output=tmp_path / "run", petsc={"ts_type": method})
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "error"), [("cn", 1e-4), ("theta", 1e-4), ("alpha", 1e-4), ("beuler", 3e-3)]
)
def test_petscs_other_implicit_methods_give_the_same_answer(method, error):
    case = small_channel(
        {
            "geometry.size": 15,
            "initial.velocity": [0.5, 0, 0],
            "initial.density": "0.25 + 0.05 * sin(pi * x / 50)",
        }
    )
    other = case.changed({"solver.petsc.ts_type": method})
    assert rms(final_fields(other.simulation(), 5) - final_fields(case.simulation(), 5)) < error


def test_a_misspelt_option_is_named_and_a_good_one_is_not(island, capsys):
    options = {"ksp_typ": "cg", "ksp_type": "gmres", "pc_factor_levels": 1, "eps_max_it": 30}
    simulate(island, 1, petsc=options)
    assert re.findall(r"solver.petsc.(\w+) is unused", capsys.readouterr().err) == ["ksp_typ"]


def test_a_preconditioner_that_blows_up_is_left_rather_than_believed(monkeypatch):
    """An incomplete factorisation does this at long steps on fine meshes."""

    class Unstable:
        def apply(self, _, right, out):
            right.copy(out)
            out.array[7] += 1e20 * right.sum()

    def use(solver, rung):
        original(solver, rung)
        if rung == 0:
            solver._ksp.pc.setType("python")
            solver._ksp.pc.setPythonContext(Unstable())

    sound, original = rotating_sphere(30), LinearSolver._use
    sound.run(50, quiet=True)
    monkeypatch.setattr(LinearSolver, "_use", use)
    misled = rotating_sphere(30)
    misled.run(50, quiet=True)
    assert "direct" in misled.statistics["linear_methods"]
    assert rms(misled.fields()[0] - sound.fields()[0]) < 1e-4


def test_our_factors_precondition_as_well_as_petscs_own(island):
    ours, theirs = (simulate(island, 30, petsc=petsc).statistics for petsc in ({}, {"pc_type": "ilu"}))
    assert ours["linear_methods"] == ["ilu"]
    assert ours["linear_iterations"] < 1.2 * theirs["linear_iterations"]


def test_a_preconditioner_is_kept_while_the_step_changes(monkeypatch):
    class Counting:
        setups = 0

        def setUp(self, preconditioner):
            self.setups += 1
            self.diagonal = preconditioner.getOperators()[1].getDiagonal()

        def apply(self, _, right, out):
            out.pointwiseDivide(right, self.diagonal)

    def use(solver, rung):
        original(solver, rung)
        solver._ksp.pc.setType("python")
        solver._ksp.pc.setPythonContext(counting)

    original, counting = LinearSolver._use, Counting()
    monkeypatch.setattr(LinearSolver, "_use", use)
    (simulation := rotating_sphere(30)).run(20, quiet=True)
    assert (
        counting.setups == simulation.statistics["preconditioner_setups"] < simulation.statistics["steps"] / 2
    )


def test_an_option_that_is_true_is_a_bare_switch(island, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    simulate(island, 0.1, petsc={"ts_monitor": True})
    assert "0 TS dt" in capfd.readouterr().out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_shift_by_the_kept_masses_gives_the_assembled_jacobian(order):
    surface = tt.load_surface("island", size=60, order=order)
    model = tt.Model(inertia="1 + (x / 200)**2", fields={"a": {"initial": 1}, "b": {"initial": 2}})
    simulation = tt.Simulation(surface, model, boundary={"default": "free-slip"})
    system, unknowns = state_of(simulation).system, simulation.unknowns
    derivative, products = partial(system.jacobian, Point(0, unknowns)), []
    (direction := system.create_vector()).setRandom()
    for assembled in (1, 5):
        jacobian = BlockJacobian(system.discretisation)
        jacobian.assemble(derivative, assembled)
        jacobian.add_mass(derivative, 5 - assembled)
        jacobian.multiply(direction, product := system.create_vector())
        products.append(product.array.copy())
    assert rms(products[0] - products[1]) < 1e-6 * rms(products[1])


@pytest.mark.slow
def test_sweeps_that_converge_slowly_give_the_answer_of_direct_solves(monkeypatch):
    def counted(solver, *arguments):
        before = solver.iterations
        if is_solved := original(solver, *arguments):
            counts.append(solver.iterations - before)
        return is_solved

    original, counts = LinearSolver._sweep, []
    monkeypatch.setattr(LinearSolver, "_sweep", counted)
    case = tt.load_case("sphere", {"geometry.size": 8, "model.D": 300})
    swept, direct = (case.changed({"solver.linear": method}).simulation() for method in ("ilu", "direct"))
    difference = final_fields(swept, 300) - final_fields(direct, 300)
    assert max(counts) >= 8
    assert rms(difference) < 1e-4


def test_the_method_for_huge_meshes_gives_the_same_answer(island, monkeypatch):
    model = tt.Model(D=300)
    usual = simulate(island, 30, model)
    monkeypatch.setattr(linear, "_FRUGAL", 0)
    monkeypatch.setattr(linear, "_FEW_ITERATIONS", 0)
    huge = simulate(island, 30, model)
    assert state_of(huge).stepper.ts.getSNES().getKSP().getType() == "bcgs"
    assert rms(huge.fields()[1] - usual.fields()[1]) < 1e-4
