"""The folders of every release open and resume."""

import base64
import binascii
import json
import shutil

import meshio
import numpy as np
import pytest
import pyvista
from common import ROOT, mass_drift, small_channel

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


def test_a_run_stored_in_format_2_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-2", tmp_path / "run")
    run = tt.open_run(folder)
    assert run.times.tolist() == [0, 1, 2]
    assert [part["model"]["sigma"] for part in run.info["segments"]] == [10, 20]
    assert run.frame(0)["density"] == pytest.approx(0.25)
    resumed = tt.resume(folder, {"time.end": 4}, quiet=True)
    assert resumed.times.tolist() == [0, 1, 2, 3, 4]
    assert 2 < resumed.info["segments"][-1]["start"] < 3
    assert mass_drift(resumed) < 1e-10


def test_a_run_stored_in_format_3_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-3", tmp_path / "run")
    run = tt.open_run(folder)
    assert (run.info["format"], run.times.tolist()) == (3, [0, 1, 2])
    assert run.frame(0)["age"] == pytest.approx(0)
    assert np.array_equal(pyvista.read(folder / "frames/000002.vtu")["dye"], run.frame(2)["dye"])
    resumed = tt.resume(folder, {"time.end": 4}, quiet=True)
    assert tt.field(resumed, "age") == pytest.approx(4, rel=1e-3)
    assert np.ptp(resumed.diagnostics["total_dye"]) < 1e-12 * run.diagnostics["total_dye"][0]


@pytest.mark.xfail(
    base64.b64decode("YQ==YWJj") != b"a",
    reason="meshio 5.3 needs base64 decoding to stop at the first padding, which this Python's does not",
    raises=binascii.Error,
)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_meshio_reads_a_frame(tmp_path, degree):
    run = small_channel({"geometry.size": 25, "time.end": 0.1, "solver.degree": degree}).run(
        tmp_path, quiet=True
    )
    mesh = meshio.read(sorted(tmp_path.glob("frames/*.vtu"))[-1])
    assert np.array_equal(mesh.point_data["velocity"], run.fields()[1])
    assert np.array_equal(mesh.cells[0].data, run.surface.cells)


def test_a_frame_with_a_lost_page_is_refused_and_a_resume_goes_on_from_before_it(tmp_path):
    whole = (
        small_channel({"geometry.size": 12, "time.end": 3, "output.every": 1})
        .run(tmp_path, quiet=True)
        .fields()
    )
    with open(tmp_path / "frames/000003.vtu", "r+b") as file:
        file.seek(4096)
        file.write(bytes(512))
    with pytest.raises(tt.InputError, match=r"000003.vtu' is damaged"):
        tt.open_run(tmp_path).fields()
    run = tt.resume(tmp_path, quiet=True)
    assert run.times.tolist() == [0, 1, 2, 3]
    assert np.abs(run.fields()[1] - whole[1]).max() < 1e-3
