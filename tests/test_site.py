"""The manual as `make docs` builds it, in a real browser with no network."""

import sys

import pytest
from common import ROOT, execute

import tonertu_fenicsx as tt


@pytest.mark.slow
def test_the_site_typesets_and_searches_offline(tab, tmp_path):
    options = "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs/site"
    execute([sys.executable, "-m", "sphinx", *options, ROOT / "docs", tmp_path])
    trouble = []
    for event in ("pageerror", "requestfailed"):
        tab.on(event, lambda found: trouble.append(found))
    for page in tmp_path.glob("*.html"):
        tab.goto(page.as_uri())
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), page.name
        assert not tab.locator("merror").count(), page.name
        assert "$$" not in tab.inner_text("article"), page.name
    assert not trouble

    tab.goto((tmp_path / "model.html").as_uri())
    above, below = (part.bounding_box() for part in tab.locator("mfrac").first.locator("> *").all())
    assert above["y"] + above["height"] <= below["y"]

    tab.goto((tmp_path / "reference.html").as_uri())
    assert all(tab.locator(f'[id="tonertu_fenicsx.{name}"]').count() == 1 for name in tt.__all__)
    assert "lambda_ \N{EN DASH} self-advection" in tab.inner_text("article")
    assert "not public API" not in tab.inner_text("article")

    tab.fill("input.sidebar-search", "kymograph")
    tab.press("input.sidebar-search", "Enter")
    for page in ("gallery", "reference"):
        tab.wait_for_selector(f'#search-results a[href^="{page}.html"]')
