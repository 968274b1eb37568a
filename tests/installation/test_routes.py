"""The official DOLFINx and the wheel give the same answers, and go on with each other's runs."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from common import execute, real_file

import tonertu_fenicsx as tt

pytestmark = pytest.mark.slow


@pytest.fixture
def routes():
    if "TONERTU_OTHER_VENV" not in os.environ:
        pytest.skip("TONERTU_OTHER_VENV does not name a .venv made by the other route")
    both = Path(sys.prefix), Path(os.environ["TONERTU_OTHER_VENV"])
    assert sum((prefix / "conda-meta").is_dir() for prefix in both) == 1
    return both


def unactivated(prefix, *words, ranks=1, **variables):
    """The command, with nothing of either environment on PATH."""
    launcher = [prefix / "bin/mpirun", "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"PATH": os.defpath} | {name: str(value) for name, value in variables.items()}
    return execute([*launcher, prefix / "bin/tonertu", *words], env=environment)


def assert_alike(one, other):
    assert np.array_equal(one.surface.cells, other.surface.cells)
    for ours, theirs in zip(one.fields(), other.fields(), strict=True):
        assert np.abs(ours - theirs).max() < 1e-6 * np.abs(ours).max()


@pytest.mark.parametrize("surface", ["island", "drosophila_embryo.obj"])
def test_both_routes_give_the_same_answer_on_two_ranks(routes, tmp_path, surface):
    source = real_file(surface) if "." in surface else surface
    changes = "geometry.size=20", "initial.correlation=100", "time.end=100"
    for number, prefix in enumerate(routes):
        unactivated(prefix, "run", source, "-o", tmp_path / str(number), "--set", *changes, ranks=2)
    assert_alike(*(tt.open_run(tmp_path / name) for name in "01"))


def test_each_route_resumes_the_others_run_and_compiles_its_own_kernels(routes, tmp_path):
    changes = "geometry.size=20", "boundary.left=inflow", "boundary.right=outflow", "output.every=5"
    case, cache, compiled = ("channel", "--set", *changes, "time.end=10"), tmp_path / "cache", []

    def libraries():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*.so")}

    for number, prefix in enumerate(routes):
        unactivated(prefix, "run", *case, "-o", tmp_path / str(number), TONERTU_CACHE=cache)
        compiled.append(libraries())
    assert len(compiled[1]) == 2 * len(compiled[0]) > 0
    assert compiled[0].items() <= compiled[1].items()

    for number, prefix in enumerate(reversed(routes)):
        words = "resume", tmp_path / str(number), "--set", "time.end=20"
        assert "the run changes" not in unactivated(prefix, *words, ranks=2, TONERTU_CACHE=cache).stdout
    assert libraries() == compiled[1]
    runs = [tt.open_run(tmp_path / name) for name in "01"]
    assert all(run.times.tolist() == [0, 5, 10, 15, 20] for run in runs)
    assert_alike(*runs)
