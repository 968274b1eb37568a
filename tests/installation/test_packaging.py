"""The package works once installed outside the checkout, with its geometries, cases and C sources."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest

import tonertu_fenicsx as tt

CHECKOUT = Path(__file__).resolve().parents[2]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")


def call(*command: str | Path, folder: Path) -> str:
    # These would lead Python back to the checkout, or Git to the checkout's own index.
    variables = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "GIT_"))}
    # An empty cache makes the run compile its kernels from the installed C sources.
    variables["TONERTU_CACHE"] = str(folder / "cache")
    outcome = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=600)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
    return outcome.stdout.strip()


def built_wheel(folder: Path) -> str:
    call(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, CHECKOUT, folder=folder)
    (wheel,) = folder.glob("*.whl")
    return str(wheel)


def git_url(folder: Path) -> str:
    """A repository of the working tree as it is now, so that uncommitted changes are tested too."""
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    repository = folder / "source.git"
    call("git", "init", "--bare", repository, folder=folder)
    git = ("git", "-C", CHECKOUT, "--git-dir", repository, "--work-tree", CHECKOUT)
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    call(*git, "add", "--all", folder=folder)
    call(*git, *author, "commit", "--no-gpg-sign", "--no-verify", "--message", "Snapshot", folder=folder)
    return f"git+{repository.as_uri()}"


def borrow_dependencies(prefix: Path) -> None:
    """Lend the running environment's packages, which take minutes to install, to the one at `prefix`."""
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    # Python reads no .pth files in a folder added this way, so the editable install stays hidden.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("platlib") + "\n")
    # mpi4py looks for the MPI library under the prefix of the running environment.
    for library in Path(sys.prefix, "lib").glob("libmpi*"):
        (prefix / "lib" / library.name).symlink_to(library)
    if (plugins := Path(sys.prefix, "lib", "mpich")).is_dir():
        (prefix / "lib" / "mpich").symlink_to(plugins)


@pytest.mark.slow
@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_installed_command_runs_a_builtin_case(source, tmp_path):
    prefix = tmp_path / "environment"
    python = prefix / "bin" / "python"
    venv.create(prefix, symlinks=True)
    call(*PIP, "--python", python, "install", "--no-deps", source(tmp_path), folder=tmp_path)
    borrow_dependencies(prefix)

    imported = call(python, "-c", "import tonertu_fenicsx; print(tonertu_fenicsx.__file__)", folder=tmp_path)
    assert Path(imported).is_relative_to(prefix)
    assert all(Path(imported).with_name(name).exists() for name in ("py.typed", "__init__.pyi"))
    shipped = {script.name for script in Path(imported).with_name("geometries").glob("*.geo")}
    assert shipped == {script.name for script in (CHECKOUT / "geometries").glob("*.geo")}

    arguments = ("run", "sphere", "-o", "run", "--set", "geometry.size=40", "time.end=5")
    call(prefix / "bin" / "tonertu", *arguments, folder=tmp_path)
    run = tt.open_run(tmp_path / "run")
    assert run.times[-1] == 5
    assert np.ptp(run.frame(-1)["density"]) > 0
    np.testing.assert_allclose(run.diagnostics["mass"], run.diagnostics["mass"][0], rtol=1e-10)
