"""Fixtures that the tests of several packages share."""

import shutil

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


@pytest.fixture
def tab():
    """A browser's page, with no network."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_context(offline=True).new_page()
        browser.close()
