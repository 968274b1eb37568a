"""Which route `make install` takes, and what a failure leaves. Stand-ins take the place of the installers."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from common import ROOT, execute

TOOLS = ("bash", "cat", "cksum", "dirname", "find", "head", "mkdir", "mv", "rm", "rmdir", "touch")


def program(path, text):
    path.write_text(f"#!{shutil.which('bash')}\n{text}\n")
    path.chmod(0o755)


def install(checkout, variables):
    return subprocess.run(
        ["bash", checkout / "scripts/install.sh"],
        env={"PATH": str(checkout / "bin"), **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # As a job in a terminal, even if the tests were started in the background.
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.fixture
def checkout(tmp_path):
    """One in which both routes fail at their first step, and `.venv` holds a user's file."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt", "environment.yml"):
        shutil.copy(ROOT / name, tmp_path)
    program(tmp_path / "scripts/prerequisites.sh", "echo looked for the wheel >&2; exit 1")
    for folder in ("bin", ".venv"):
        (tmp_path / folder).mkdir()
    for tool in TOOLS:
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    (tmp_path / ".venv/mine").write_text("kept")
    return tmp_path


@pytest.mark.parametrize(
    ("managers", "variables", "steps"),
    [
        ([], {}, ["None of micromamba", "looked for the wheel"]),
        (["conda"], {}, ["Creating", "conda env update", "failed, so DOLFINx", "looked for the wheel"]),
        (["conda", "mamba", "micromamba"], {"ROUTE": "conda"}, ["Creating", "micromamba env update"]),
        (["conda"], {"ROUTE": "wheel"}, ["looked for the wheel"]),
        (["conda"], {"PYTHON": "python3"}, ["looked for the wheel"]),
        (["conda"], {"ROUTE": "conda", "PYTHON": "python3"}, ["Leave out PYTHON"]),
        ([], {"ROUTE": "conda"}, ["use: make install ROUTE=wheel"]),
        ([], {"ROUTE": "pip"}, ["Choose from: conda, wheel, auto"]),
    ],
)
def test_the_route_is_said_and_a_failure_leaves_the_environment_as_it_was(
    checkout, managers, variables, steps
):
    for name in managers:
        program(checkout / "bin" / name, f'echo {name} "$@"; touch .venv/half; exit 1')
    outcome = install(checkout, variables)
    assert outcome.returncode == 1
    assert all(step in line for step, line in zip(steps, outcome.stdout.splitlines(), strict=True)), outcome
    assert {path.name: path.read_text() for path in (checkout / ".venv").iterdir()} == {"mine": "kept"}


def test_ctrl_c_ends_the_install_even_if_conda_reports_success(checkout):
    program(checkout / "bin/micromamba", "trap '' INT; kill -INT 0")
    outcome = install(checkout, {})
    assert outcome.returncode == 130
    assert len(outcome.stdout.splitlines()) == 1, outcome.stdout
    assert [path.name for path in (checkout / ".venv").iterdir()] == ["mine"]


def test_conda_is_not_started_for_a_path_with_a_space(tmp_path):
    words = ["bash", ROOT / "scripts/conda_environment.sh", "no-such-manager", tmp_path / "my runs"]
    assert "a path with no spaces" in execute(words, status=1).stderr


def test_activation_gives_this_environments_commands():
    prefix = Path(sys.prefix)
    if not (prefix / ".installed").exists():
        pytest.skip("this environment was not made by make install")
    script = 'source "$1/bin/activate" && type -P tonertu python mpirun && deactivate && ! type -P tonertu'
    found = execute(["bash", "-c", script, "bash", prefix], env={"PATH": os.defpath}).stdout.splitlines()
    assert [Path(line).parent.resolve() for line in found] == [(prefix / "bin").resolve()] * 3
