"""Fixtures that the tests of several packages share."""

import mpi4py.MPI  # noqa: F401  DOLFINx must find MPI already loaded.

import pytest

import tonertu_fenicsx as tt


@pytest.fixture(scope="session")
def island():
    return tt.load_surface("island", size=45)


@pytest.fixture(scope="session")
def sloshing(tmp_path_factory):
    return tt.load_case("sphere", {"geometry.size": 10, "time.end": 2500, "output.every": 100}).run(
        tmp_path_factory.mktemp("sloshing"), quiet=True
    )


@pytest.fixture(scope="session")
def sphere():
    return tt.load_surface("sphere", size=20)
