"""Launchers, the installation, and what is loaded when."""

import os
import sys

import pytest
from common import ROOT, assert_one_message, command, execute

import tonertu_fenicsx as tt
from tonertu_fenicsx.runtime.environment import check_version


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


def test_a_serial_run_in_a_slurm_shell_runs_or_says_how_to(tmp_path):
    words = command("run", "sphere", "-o", tmp_path / "out", "--set", "geometry.size=40", "time.end=1")
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert_one_message(execute(words, 2, env=environment).stderr, "unset SLURM_STEP_NUM_TASKS")
    assert "Finished" in execute(words, env=environment | {"SLURM_PTY_PORT": "1234"}).stdout


def test_a_petsc_that_is_too_old_is_refused():
    check_version("PETSc", "3.100.0")
    with pytest.raises(tt.InputError, match=r"PETSc 3.24.2 is too old: 3.25 or newer"):
        check_version("PETSc", "3.24.2")


def test_the_container_is_built_for_the_tested_platform():
    recipe = (ROOT / "docker/Dockerfile").read_text()
    assert "ARG PLATFORM=linux/amd64\nFROM --platform=${PLATFORM} " in recipe
