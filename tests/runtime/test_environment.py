"""Launchers, the installation, and what is loaded when."""

import os
import sys

from common import assert_one_message, command, execute

import tonertu_fenicsx as tt


def test_copies_started_by_another_mpi_are_refused(tmp_path):
    environment = os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    result = execute(command("run", "sphere", "-o", tmp_path / "out"), 2, env=environment)
    assert_one_message(result.stderr, "4 separate copies")


def test_help_and_reading_a_run_start_no_solver(tmp_path):
    tt.load_case("sphere", {"geometry.size": 40, "time.end": 1}).run(tmp_path, quiet=True)
    script = f"""
import contextlib, sys, tonertu_fenicsx as tt, tonertu_fenicsx.cli
with contextlib.suppress(SystemExit):
    tonertu_fenicsx.cli.main(["--help"])
assert "numpy" not in sys.modules
assert tt.open_run({str(tmp_path)!r}).frame(-1)["density"].size
assert not {{"dolfinx", "mpi4py.MPI", "petsc4py", "gmsh"}} & set(sys.modules)
"""
    assert "usage: tonertu" in execute([sys.executable, "-c", script]).stdout
