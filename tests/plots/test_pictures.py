"""Pictures, curves and movies."""

import os

import imageio_ffmpeg
import numpy as np
import pytest
from common import pixels, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.cli import main
from tonertu_fenicsx.surfaces.mesh.locate import evenly_spaced


@pytest.fixture(scope="module")
def wedge(tmp_path_factory):
    changes = {"geometry.size": 15, "time.end": 40, "output.every": 10}
    return tt.load_case("wedge", changes).run(tmp_path_factory.mktemp("wedge"), quiet=True)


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
