"""The folders of every release open and resume."""

import json
import shutil

import pytest
from common import ROOT, mass_drift

import tonertu_fenicsx as tt


def test_a_run_stored_in_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run")
    run = tt.open_run(folder)
    assert run.times.tolist() == [0, 1]
    assert run.diagnostics["mass"] == pytest.approx(0.25 * 200 * 100)
    assert run.frame(0)["density"] == pytest.approx(0.25)
    resumed = tt.resume(folder, {"time.end": 3}, quiet=True)
    assert resumed.times.tolist() == [0, 1, 2, 3]
    assert 1 < resumed.info["segments"][-1]["start"] < 2
    assert mass_drift(resumed) < 1e-10

    (folder / "run.json").write_text(json.dumps(run.info | {"format": 99}))
    with pytest.raises(tt.InputError, match="newer release"):
        tt.open_run(folder)
