"""A run's page, in a real browser."""

import pytest
from common import ROOT, TANGLE

import tonertu_fenicsx as tt
from tonertu_fenicsx.cli import main

PIXELS = "document.getElementById('surface').toDataURL()"


@pytest.mark.slow
def test_the_page_turns_and_plays_offline_and_users_text_stays_text(tab, tmp_path):
    name, unit = "<img src=x onerror=alert(1)> & co", "</script><b>$x$"
    changes = {"geometry.size": 30, "initial.velocity": TANGLE, "time.end": 60, "output.every": 20}
    run = tt.load_case("sphere", changes | {"units.time": unit}).run(tmp_path / name, quiet=True)
    assert main(["report", str(run.folder)]) == 0
    trouble, address = [], (run.folder / "report.html").as_uri()
    for event in ("pageerror", "dialog"):
        tab.on(event, lambda found: trouble.append(found))
    tab.on("request", lambda request: request.url == address or trouble.append(request.url))
    tab.goto(address)

    assert name in tab.inner_text("h1")
    assert tab.inner_text("#clock") == f"t = 60 {unit}"
    assert tab.locator("b").count() == 0
    assert "does not resolve" in tab.locator(".warning").last.inner_text()
    assert tab.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 10

    def changes_the_picture(action):
        before = tab.evaluate(PIXELS)
        action()
        tab.wait_for_function(f"before => {PIXELS} !== before", arg=before)

    corners = {"source_position": {"x": 300, "y": 300}, "target_position": {"x": 500, "y": 350}}
    changes_the_picture(lambda: tab.drag_and_drop("#surface", "#surface", **corners))
    changes_the_picture(lambda: tab.select_option("#field", index=2))
    changes_the_picture(lambda: tab.click("#play"))
    tab.wait_for_function("document.getElementById('clock').textContent.startsWith('t = 20 ')")
    assert not trouble


@pytest.mark.slow
def test_a_run_of_the_first_format_has_a_report_which_replaces_only_another_report(tmp_path):
    page = tt.report(ROOT / "tests/stored/format-1", tmp_path / "page.html")
    assert "Behaviour" in tt.report(ROOT / "tests/stored/format-1", page).read_text()
    page.write_text("mine")
    with pytest.raises(tt.InputError, match="already exists"):
        tt.report(ROOT / "tests/stored/format-1", page)
