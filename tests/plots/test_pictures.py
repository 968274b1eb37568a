"""Pictures, curves and movies."""

import os
import re
import shutil
from types import SimpleNamespace
from xml.etree import ElementTree

import imageio_ffmpeg
import numpy as np
import pytest
import pyvista
from common import pixels, tonertu
from matplotlib import colormaps
from matplotlib.figure import Figure
from pypdf import PdfReader

import tonertu_fenicsx as tt
from tonertu_fenicsx.cli import main
from tonertu_fenicsx.plots.colours import colouring
from tonertu_fenicsx.plots.look import Look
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


@pytest.mark.slow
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


def colour_at(axes, x, y):
    image = axes.images[0]
    (left, right, bottom, top), data = image.get_extent(), image.get_array()
    return data[
        int((top - y) / (top - bottom) * len(data)), int((x - left) / (right - left) * data.shape[1]), :3
    ]


@pytest.mark.parametrize("log", [False, True])
def test_the_colours_on_a_curved_surface_are_those_of_the_bar(wedge, log):
    x = wedge.surface.points[:, 0]
    values, limits = (10 ** (x / 50), (0.01, 100)) if log else (x, (-100, 100))
    options = {"field": values, "limits": limits, "log": log, "cmap": "viridis", "view": (-90, 0)}
    axes = tt.plot(wedge, ax=Figure().subplots(), **options)
    for place in (-90, -30, 0, 60, 90):
        expected = colormaps["viridis"]((place + 100) / 200, bytes=True)[:3]
        assert np.abs(colour_at(axes, place, 10) - np.array(expected, int)).max() <= 5


def test_a_map_shows_each_place_where_its_axes_say_with_no_gap(wedge):
    axes = tt.plot(wedge, ax=Figure().subplots(), map=True, field="x + z", limits=(-150, 150), cmap="gray")
    for longitude, latitude in ((1, 0), (359, 30), (120, -60), (200, 89), (40, -89)):
        east, north = np.radians([longitude, latitude])
        expected = (100 * (np.cos(east) * np.cos(north) + np.sin(north)) + 150) / 300
        assert colour_at(axes, longitude, latitude)[0] / 255 == pytest.approx(expected, abs=0.04)
    assert axes.images[0].get_array()[1:-1, 1:-1, 3].min() > 200


def test_arrows_point_with_the_flow_at_the_scale_of_their_key_and_none_shows_through(wedge):
    axes = tt.plot(wedge, ax=Figure().subplots(), frame=0, view=(-90, 0))
    outlines = np.array([path.vertices for path in axes.collections[0].get_paths()])
    middles, steps = (
        (outlines[:, 3] + outlines[:, 0]) / 2,
        outlines[:, 3] - (outlines[:, 0] + outlines[:, 7]) / 2,
    )
    is_inner = np.hypot(*middles.T) < 90
    outline, words = axes.artists[0].get_child().get_children()[1].get_children()
    length_per_speed = np.ptp(outline.get_children()[0].get_xy()[:, 0]) / float(words.get_text().split()[0])
    expected = length_per_speed * np.sqrt(1 - np.sum(middles[is_inner] ** 2, axis=1) / 1e4)
    assert is_inner.sum() > 150
    assert steps[is_inner, 0] == pytest.approx(expected, rel=0.04)


def test_scales_have_round_ticks_and_signed_fields_are_white_at_zero():
    random = np.random.default_rng(0)
    for _ in range(200):
        values = 10 ** random.uniform(-8, 8) * (
            random.uniform(-1, 1) + random.random(9) * random.uniform(0.3, 3)
        )
        scale = colouring([values], Look(log=bool(values.min() > 0 and random.random() < 0.5)), "", "")
        assert len(scale.ticks) >= 2
        assert all(tick == float(f"{tick:.2g}") or tick == float(f"{tick:.3g}") for tick in scale.ticks)
        if min(-values.min(), values.max()) > 0.1 * np.ptp(values):
            assert min(scale.cmap(scale.norm(0.0))) > 0.95


@pytest.mark.slow
def test_svg_and_pdf_have_real_text_at_the_stated_size(wedge, tmp_path):
    caption = "costs $5 or $6 <b>"
    for name in ("a.svg", "a.pdf", "a.png"):
        words = (
            "--size",
            "85x60mm",
            "--caption",
            caption,
            "--streamlines",
            "--arrows",
            50,
            "-o",
            tmp_path / name,
        )
        assert main(["plot", str(wedge.folder), *map(str, words)]) == 0
    drawing, sheet = ElementTree.parse(tmp_path / "a.svg").getroot(), PdfReader(tmp_path / "a.pdf").pages[0]
    assert {caption, "density (1/m²)", "50 m"} <= {item.text for item in drawing.iterfind(".//{*}text")}
    assert "density (1/m²)" in sheet.extract_text()
    sizes = [float(drawing.get(side).removesuffix("pt")) for side in ("width", "height")]
    assert [*sizes, sheet.mediabox.width, sheet.mediabox.height] == pytest.approx(
        np.tile([85, 60], 2) / 25.4 * 72
    )
    assert pixels(tmp_path / "a.png").shape[:2] == pytest.approx((709, 1004), abs=1)


def test_a_given_plotter_comes_back_with_true_coordinates_and_its_own_scales(wedge):
    plotter = pyvista.Plotter(off_screen=True, shape=(1, 2))
    for column, limits in enumerate([(0, 1), (0, 5)]):
        plotter.subplot(0, column)
        assert tt.plot(wedge, plotter=plotter, limits=limits, defects=True) is plotter
    assert [bar.GetLookupTable().GetRange() for bar in plotter.scalar_bars.values()] == [(0, 1), (0, 5)]
    assert plotter.bounds == pytest.approx([-100, 100] * 3, abs=5)
    plotter.close()


def test_a_read_only_run_is_drawn_into_the_present_folder(wedge, tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(wedge.folder, tmp_path / "archive")
    monkeypatch.chdir(tmp_path)
    # Permissions do not bind root.
    monkeypatch.setattr(os, "access", lambda path, mode: not (mode & os.W_OK and "archive" in str(path)))
    before = sorted(folder.rglob("*"))
    assert main(["plot", "archive", "--kymograph", "latitude"]) == main(["defects", "archive"]) == 0
    assert re.findall(r"'(.*?)'", capsys.readouterr().out)[0] == "archive-density-latitude.png"
    assert sorted(folder.rglob("*")) == before
    assert (tmp_path / "archive-defects.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "vorticty"}, "Did you mean 'vorticity'"),
        ({"field": "__import__('os')"}, "unknown function"),
        ({"field": np.ones(3)}, "a value for each"),
        ({"field": "-speed", "log": True}, "no value above zero"),
        ({"cmap": "virdis"}, "Did you mean 'viridis'"),
        ({"size": "85"}, "should have a unit"),
        ({"size": "40in", "dpi": 600}, "over 8000 pixels"),
        ({"map": True, "view": (0, 0)}, "Leave out `view`"),
        ({"kymograph": "latitude", "axis": (0, 0, 0)}, "should be a direction"),
        ({"frame": 99}, "no frame 99"),
    ],
    ids=str,
)
def test_a_bad_option_is_named_and_nothing_is_written(wedge, tmp_path, options, message):
    with pytest.raises(tt.InputError, match=message):
        tt.plot(wedge, tmp_path / "a.png", **options)
    assert not list(tmp_path.iterdir())


def test_round_off_on_a_constant_is_drawn_flat():
    figure = tt.plot_curves(tt.Table({"time": np.arange(3.0), "mass": 4 + 1e-12 * np.arange(3)}))
    assert figure.axes[0].get_ylim() == pytest.approx((3.8, 4.2))


def test_a_notebook_shows_a_figure_again_only_if_it_changed_or_in_another_cell(wedge, tmp_path, monkeypatch):
    shell, shown = SimpleNamespace(execution_count=1), []
    monkeypatch.setattr("tonertu_fenicsx.runtime.notebook.kernel", lambda: shell)
    monkeypatch.setattr("tonertu_fenicsx.runtime.notebook.display", lambda *given, **_: shown.append(given))
    figure = tt.plot_curves(wedge)
    figure.savefig(tmp_path / "curves.pdf")
    figure._ipython_display_()
    assert len(shown) == 1
    figure.axes[0].set_title("changed")
    figure._ipython_display_()
    assert len(shown) == 2
    shell.execution_count += 1
    figure._ipython_display_()
    assert len(shown) == 3
