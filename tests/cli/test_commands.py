"""Preparing a case, and what a run prints."""

import os
import pty
import subprocess

import numpy as np
import pytest
from common import SMALL_SPHERE, command, pixels, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.cases.files import builtin_cases
from tonertu_fenicsx.cli import main


@pytest.mark.slow
@pytest.mark.parametrize("name", builtin_cases())
def test_each_built_in_case_is_listed_and_runs_from_its_file(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    assert main(["cases"]) == main(["init", name]) == 0
    assert f"\n{name} " in "\n" + capsys.readouterr().out
    assert main(["run", f"{name}.toml", "-o", "out", "--set", "time.end=0.1"]) == 0
    printed = capsys.readouterr().out
    assert "triangles" in printed
    assert "D/(U L)" in printed
    if name == "quincke":
        # Its random start makes shocks, which four times the triangles do not resolve: users must be told.
        assert printed.count("Warning") == printed.count("Warning: the mesh does not resolve") > 0
    else:
        assert name == "racetrack" or "Warning" not in printed
    assert tt.open_run("out").times[-1] == 0.1


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (["model.D=0.5"], "cannot resolve the boundary layer"),
        (["geometry.scale=0.01", "geometry.size=0.2"], "geometry.scale by about 200"),
    ],
)
def test_a_doubtful_mesh_is_warned_of(tmp_path, capsys, changes, warning):
    assert main(["run", "channel", "-o", str(tmp_path), "--set", "time.end=0.001", *changes]) == 0
    assert warning in capsys.readouterr().out


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(tmp_path):
    log = tonertu("run", *SMALL_SPHERE, "time.end=100", "-o", tmp_path / "log").stdout
    assert "\x1b" not in log
    assert sum(line.endswith("left") for line in log.splitlines()) >= 5

    screen, terminal = pty.openpty()
    words = command("run", *SMALL_SPHERE, "time.end=100", "-o", tmp_path / "bar")
    process = subprocess.Popen(words, stdout=terminal, env=os.environ | {"TERM": "xterm"})
    shown = b""
    while b"Finished" not in shown:
        shown += os.read(screen, 4096)
    assert process.wait() == 0
    assert "\N{BOX DRAWINGS HEAVY HORIZONTAL}" in shown.decode()
    assert b"left" in shown


def test_mesh_describes_draws_and_writes_a_surface(tmp_path):
    words = "--size", 20, "--picture", tmp_path / "mesh.png", "-o", tmp_path / "mesh.msh"
    printed = tonertu("mesh", "obstacle", *words).stdout.lower()
    assert all(word in printed for word in ("area", "euler", "loops", "quality", "estimated cost"))
    assert tt.load_surface(tmp_path / "mesh.msh").area == pytest.approx(5e4 - np.pi * 900, rel=1e-4)
    assert 0.02 < (pixels(tmp_path / "mesh.png").sum(axis=2) < 200).mean() < 0.4
