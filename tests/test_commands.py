"""Preparing a case, what a run prints, pictures and movies, and the real surfaces."""

import os
import pty
import subprocess

import imageio_ffmpeg
import numpy as np
import pytest
from common import SMALL_SPHERE, command, mass_drift, real_file, tonertu
from PIL import Image

import tonertu_fenicsx as tt
from tonertu_fenicsx.cases.files import builtin_cases
from tonertu_fenicsx.cli import main
from tonertu_fenicsx.plots.scene import evenly_spaced


def pixels(path):
    return np.asarray(Image.open(path).convert("RGB"), int)


@pytest.fixture(scope="module")
def wedge(tmp_path_factory):
    changes = {"geometry.size": 15, "time.end": 40, "output.every": 10}
    return tt.load_case("wedge", changes).run(tmp_path_factory.mktemp("wedge"), quiet=True)


@pytest.mark.parametrize("name", builtin_cases())
def test_each_built_in_case_is_listed_and_runs_from_its_file(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    assert main(["cases"]) == main(["init", name]) == 0
    assert f"\n{name} " in "\n" + capsys.readouterr().out
    assert main(["run", f"{name}.toml", "-o", "out", "--set", "time.end=0.1"]) == 0
    printed = capsys.readouterr().out
    assert "triangles" in printed
    assert "D/(U L)" in printed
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


def test_a_picture_shows_the_field_where_it_is(wedge, tmp_path):
    """From above, the wedge fills the upper right of the disk."""
    words = "--frame", 0, "--view", "-90,90", "--arrows", 0, "--width", 400, "-o", tmp_path / "top.png"
    tonertu(
        "plot",
        wedge.folder,
        *words,
        env={name: value for name, value in os.environ.items() if name != "DISPLAY"},
    )
    image = pixels(tmp_path / "top.png")
    row, column = image.shape[0] // 2, image.shape[1] // 2
    green = image[[row - 60, row - 60, row + 50], [column + 50, column - 50, column + 50], 1]
    assert green[0] < 50 < 150 < green[1:].min()

    tt.plot(wedge, tmp_path / "arrows.png", frame=0, view=(-90, 90), width=400, field="speed", defects=True)
    assert (pixels(tmp_path / "arrows.png").sum(axis=2) < 60).sum() > (image.sum(axis=2) < 60).sum() + 300


def test_series_are_plotted_from_the_diagnostics(wedge, tmp_path):
    figure = tt.plot_curves(wedge, tmp_path / "series.pdf", ["max_density"])
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), wedge.diagnostics["max_density"])
    assert main(["plot", str(wedge.folder), "--series", "-o", str(tmp_path / "series.png")]) == 0
    assert main(["plot", str(wedge.folder), "--series", "speed"]) == 2


@pytest.mark.parametrize("name", ["a: b é.mp4", "film.GIF"])
def test_a_movie_has_every_frame_and_one_colour_scale(wedge, tmp_path, name):
    tonertu("movie", wedge.folder, "--width", 400, "-o", tmp_path / name)
    assert imageio_ffmpeg.count_frames_and_secs(str(tmp_path / name))[0] == 5
    reader = imageio_ffmpeg.read_frames(str(tmp_path / name))
    width, height = next(reader)["size"]
    first, *_, last = (
        np.frombuffer(frame, np.uint8).reshape(height, width, 3).astype(int) for frame in reader
    )
    assert np.abs(first - last)[-35:].mean() < 2 < np.abs(first - last)[:-35].mean()


def test_arrows_are_even_however_uneven_the_mesh():
    points = np.random.default_rng(0).random((8000, 3)) ** 2 * [1, 1, 0]
    chosen = points[evenly_spaced(points, 200)]
    gaps = np.sort(np.linalg.norm(chosen[:, None] - chosen, axis=2), axis=1)[:, 1]
    assert gaps.max() < 2 * gaps.min()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("drosophila_embryo.obj", {"geometry.size": 14}),
        ("spot.obj", {"geometry.scale": 150}),
        ("hugo_site.asc", {"geometry.size": 18}),
    ],
)
def test_real_surfaces_run_from_a_random_start(tmp_path, name, changes):
    run = tt.load_case(real_file(name), changes | {"time.end": 500, "output.every": 100}).run(
        tmp_path, quiet=True
    )
    assert mass_drift(run) < 1e-10
    assert 0.6 < run.diagnostics["mean_speed"][-1] < 1.1
