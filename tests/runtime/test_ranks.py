"""Any number of ranks gives the same answer, and none is left waiting."""

import numpy as np
import pytest
import pyvista
from common import execute, mass_drift, python_command, rms, slow, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.discretisation.ordering import _FEW_CELLS
from tonertu_fenicsx.results.surface_file import write_surface
from tonertu_fenicsx.surfaces.mesh.surface import Surface

CASES = {
    "periodic obstacle": ["obstacle", "--set", "geometry.size=16"],
    "island": ["island", "--set", "geometry.size=45", "boundary.coast=free-slip", "solver.linear=direct"],
    "open, cubic": [
        "channel",
        "--set",
        "geometry.size=30",
        "boundary.left=inflow",
        "boundary.right=outflow",
        "solver.degree=3",
    ],
    "multigrid": [
        "cylinder",
        "--set",
        "initial.velocity=random",
        "geometry.size=16",
        "solver.linear=multigrid",
    ],
}


@pytest.mark.parametrize("name", [name if name == "periodic obstacle" else slow(name) for name in CASES])
def test_ranks_agree_to_the_time_tolerance(tmp_path, name):
    runs = []
    for ranks in (1, 2, 3) if name in ("periodic obstacle", "island") else (1, 2):
        changes = "time.end=20", "output.every=10", "time.tolerance=1e-5"
        tonertu("run", *CASES[name], *changes, "-o", tmp_path / str(ranks), ranks=ranks)
        runs.append(tt.open_run(tmp_path / str(ranks)))
        assert runs[-1].info["segments"][0]["ranks"] == ranks
    for run in runs[1:]:
        assert np.abs(run.fields(0)[1] - runs[0].fields(0)[1]).max() < 1e-12
        assert rms(run.fields()[0] - runs[0].fields()[0]) < 1e-5 * 0.25 * 3
        assert rms(run.fields()[1] - runs[0].fields()[1]) < 1e-5 * 3
        assert name.startswith("open") or mass_drift(run) < 1e-10
        assert np.array_equal(pyvista.read(run.folder / "frames/000002.vtu")["velocity"], run.fields()[1])


@pytest.mark.slow
def test_with_direct_solves_ranks_agree_to_round_off(tmp_path):
    fields = []
    for ranks in (1, 2, 3):
        changes = "time.end=20", "solver.linear=direct"
        tonertu("run", *CASES["open, cubic"], *changes, "-o", tmp_path / str(ranks), ranks=ranks)
        fields.append(np.column_stack(tt.open_run(tmp_path / str(ranks)).fields()))
    assert max(rms(each - fields[0]) for each in fields[1:]) < 1e-10


def test_the_preconditioner_keeps_up_on_two_ranks(tmp_path):
    iterations = []
    for ranks in (1, 2):
        tonertu(
            "run",
            "sphere",
            "--set",
            "geometry.size=10",
            "time.end=60",
            "-o",
            tmp_path / str(ranks),
            ranks=ranks,
        )
        iterations.append(tt.open_run(tmp_path / str(ranks)).info["segments"][0]["linear_iterations"])
    assert iterations[1] < 1.5 * iterations[0]


@pytest.mark.slow
def test_ranks_agree_where_a_piece_of_the_surface_touches_no_border(tmp_path):
    ball = tt.load_surface("sphere", size=9)
    assert 3 * len(ball.cells) > _FEW_CELLS
    # The cut between two ranks goes through the middle ball alone.
    points = np.vstack([ball.points + np.array([300 * k, 0, 0]) for k in range(3)])
    cells = np.vstack([ball.cells + k * len(ball.points) for k in range(3)])
    write_surface(Surface(points, cells), path := tmp_path / "balls.npz")
    fields = []
    for ranks in (1, 2, 3):
        changes = "time.end=20", "initial.velocity=[0, -z/100, y/100]"
        tonertu("run", path, "--set", *changes, "-o", tmp_path / str(ranks), ranks=ranks)
        fields.append(tt.open_run(tmp_path / str(ranks)).fields()[1])
    assert max(rms(each - fields[0]) for each in fields[1:]) < 3e-5


def test_an_error_on_one_rank_ends_them_all():
    script = """
import tonertu_fenicsx as tt
def observer(simulation):
    if simulation.comm.rank == 1 and simulation.time > 1:
        raise KeyError("only here")
tt.Simulation(tt.load_surface("sphere", size=40)).run(100, observers=[observer])
"""
    assert "only here" in execute(python_command("-c", script, ranks=2), status=1).stderr


def test_a_rank_whose_log_is_closed_still_ends_them_all_with_its_whole_message():
    script = """
import sys
from tonertu_fenicsx.runtime.environment import abort_on_uncaught_errors
from tonertu_fenicsx.runtime.parallel import world
abort_on_uncaught_errors()
if world().rank == 1:
    sys.stdout.close()
    raise RuntimeError("line\\n" * 50_000 + "the end")
world().Barrier()
"""
    assert "line\n" * 50_000 + "the end" in execute(python_command("-c", script, ranks=2), status=1).stderr


def test_a_distributed_dolfinx_mesh_is_a_surface():
    script = """
import tonertu_fenicsx as tt
from mpi4py import MPI
from dolfinx import mesh
simulation = tt.Simulation(mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (100, 50)], (8, 4)))
simulation.run(1, quiet=True)
assert abs(simulation.surface.area - 5000) < 1e-6 and simulation.fields()[0].shape == (17 * 9,)
"""
    execute(python_command("-c", script, ranks=2))
