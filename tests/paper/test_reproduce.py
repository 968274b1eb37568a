"""The command that recomputes the paper, on its cheapest studies."""

import json

import pytest
from common import tonertu


@pytest.mark.slow
def test_a_report_is_whole_and_a_second_call_only_adds_to_it(tmp_path):
    printed = tonertu("reproduce", "cylinder", "--quick", "-o", tmp_path).stdout
    assert "agrees    cylinder" in printed
    assert "fails" not in printed
    findings = tmp_path / "cylinder/findings.json"
    written = findings.stat().st_mtime_ns
    assert "Ran" not in tonertu("reproduce", "cylinder", "profiles", "--quick", "-o", tmp_path).stdout
    assert findings.stat().st_mtime_ns == written
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('src="') == page.count('src="data:') == 4

    result = json.loads(findings.read_text())
    result["verdicts"][0] |= {"outcome": "fails", "ours": "<b>"}
    findings.write_text(json.dumps(result))
    assert (
        "check of cylinder failed"
        in tonertu("reproduce", "cylinder", "--quick", "-o", tmp_path, status=1).stderr
    )
    assert "&lt;b&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "holds quick results" in tonertu("reproduce", "-o", tmp_path, status=2).stderr
