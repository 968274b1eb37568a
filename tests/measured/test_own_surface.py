"""`flow` with no case: the surface, the units and the case come from the data."""

import tomllib

import numpy as np
import pytest
from common import assert_one_message, real_file, tonertu
from pyproj import Geod
from writers import saved

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.statistics import node_areas


def flow(data, folder, **options):
    return tt.flow(data=data, output=folder / "flow", quiet=True, **options)


def mill(count, frames, seed=0, inner=20):
    """(frames, individuals, 2) places in a ring out to 50, which turns by 0.02 a frame."""
    random = np.random.default_rng(seed)
    starts = np.sqrt(random.uniform(inner**2, 50**2, count)) * np.exp(2j * np.pi * random.random(count))
    places = starts * np.exp(0.02j * np.arange(frames))[:, None]
    return np.dstack([places.real, places.imag])


@pytest.mark.parametrize(
    ("count", "frames", "inner"), [(1500, 3, 20), (150, 150, 20), (1500, 3, 0), (150, 150, 0)]
)
def test_tracks_cover_their_region_with_its_hole_and_no_other(tmp_path, count, frames, inner):
    run = flow(mill(count, frames, inner=inner), tmp_path, every=50)
    assert list(run.surface.boundaries) == ["rim", "hole_1"][: 1 + bool(inner)]
    assert run.surface.area == pytest.approx(np.pi * (50**2 - inner**2), rel=0.1)
    assert (run.units.length, run.units.time) == ("l.u.", "frame")
    assert tt.probe(run, (35, 0, 0))["vy"] == pytest.approx(0.7, rel=0.05)


def test_a_masked_obstacle_is_a_hole_and_a_lost_vector_is_none(tmp_path):
    x, y = np.meshgrid(np.arange(1.0, 100, 2), np.arange(1.0, 60, 2))
    is_lost = np.random.default_rng(0).random(x.shape) < 0.03
    is_lost[[0, -1]] = is_lost[:, [0, -1]] = False
    u = np.where((np.hypot(x - 40, y - 30) < 12) | is_lost, np.nan, 3.0)
    run = flow({"x [mm]": x, "y [mm]": y, "u [cm/min]": u, "v [cm/min]": 0 * u}, tmp_path)
    assert list(run.surface.boundaries) == ["rim", "hole_1"]
    assert run.surface.area == pytest.approx(6000 - np.pi * 144, rel=0.02)
    assert (run.units.length, run.units.time) == ("mm", "min")
    assert run.diagnostics["mean_vx"] == pytest.approx(30)


def test_the_users_units_convert_the_files(tmp_path):
    data = {"x [mm]": mill(200, 4)[..., 0], "y [mm]": mill(200, 4)[..., 1], "t [s]": np.arange(4.0)}
    run = flow(data, tmp_path, changes={"units.length": "cm", "units.time": "min", "geometry.size": 1})
    assert tt.probe(run, (3.5, 0, 0))["vy"] == pytest.approx(4.2, rel=0.05)
    assert run.surface.size == 1


def test_one_straight_track_gets_a_strip(tmp_path):
    run = flow({"t": np.arange(9.0), "x": 2.0 * np.arange(9), "y": np.arange(9.0)}, tmp_path)
    assert run.diagnostics["mean_vx"] == pytest.approx(2)


def test_gps_gets_a_map_that_its_case_keeps(tmp_path):
    globe, random, text = Geod(ellps="WGS84"), np.random.default_rng(0), ""
    for number in range(30):
        start = globe.fwd(179.999, -60, *random.uniform([0, 0], [360, 400]))[:2]
        fixes = (globe.fwd(*start, 90, 15.0 * step)[:2] for step in range(6))
        points = "".join(
            f'<trkpt lat="{lat}" lon="{lon}"><time>2024-01-01T00:00:{step}0Z</time></trkpt>'
            for step, (lon, lat) in enumerate(fixes)
        )
        text += f"<trk><name>{number}</name><trkseg>{points}</trkseg></trk>"
    path = saved(
        tmp_path / "a.gpx", f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{text}</gpx>'
    )
    run = flow(path, tmp_path)
    again = tt.flow(run.folder / "case.toml", path, tmp_path / "again", quiet=True)
    for each in (run, again):
        assert each.info["data"]["figures"]["mean_velocity"] == pytest.approx([1.5, 0], abs=1e-3)
        assert (each.units.length, each.units.time) == ("m", "s")
    path.write_text(path.read_text()[:-300])
    with pytest.raises(tt.InputError, match=r"a\.gpx.*cut off"):
        flow(path, tmp_path / "cut")


@pytest.mark.slow
@pytest.mark.parametrize(("lowest", "rims"), [(-1, 0), (0.3, 1)])
def test_tracks_in_space_give_a_closed_surface_or_a_sheet(tmp_path, lowest, rims):
    random = np.random.default_rng(0)
    z, angles = (
        random.uniform(lowest, 1, 1500),
        random.uniform(0, 2 * np.pi, 1500) + 0.03 * np.arange(8)[:, None],
    )
    places = 100 * np.dstack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z + 0 * angles]
    )
    run = flow(places + random.normal(0, 0.2, places.shape), tmp_path)
    assert len(run.surface.boundaries) == rims
    assert run.surface.area == pytest.approx(2e4 * np.pi * (1 - lowest), rel=0.04)
    assert tt.probe(run, (80, 0, 60))["vy"].mean() == pytest.approx(2.4, rel=0.05)


def test_heights_that_follow_no_shape_are_left_out_and_a_volume_is_refused(tmp_path):
    places, random = mill(300, 4), np.random.default_rng(1)
    run = flow(np.dstack([places, np.tile(random.normal(170, 3, 300), (4, 1))]), tmp_path)
    assert not run.surface.points[:, 2].any()
    with pytest.raises(tt.InputError, match="fill a volume"):
        flow(random.uniform(0, 100, (2000, 3)) + 0.1 * np.arange(4)[:, None, None], tmp_path / "volume")


@pytest.mark.slow
def test_one_command_gives_a_picture_a_report_and_a_case_to_run_and_fit(tmp_path):
    np.save(tmp_path / "mill.npy", 1e-3 * mill(600, 12))
    reading = ["--data", "mill.npy", "--fps", "50"]
    tonertu(
        "flow",
        *reading,
        "--set",
        "units.length=mm",
        "-o",
        "flow",
        cwd=tmp_path,
        ranks=2,
    )
    assert (tmp_path / "flow/flow.png").stat().st_size > 20_000
    assert "Correlation length of the velocity" in (tmp_path / "flow/report.html").read_text()
    assert tomllib.loads((tmp_path / "flow/case.toml").read_text())["units"] == {"length": "mm", "time": "s"}
    again = tonertu("flow", *reading, "-o", "flow", cwd=tmp_path, status=2)
    assert_one_message(again.stderr, "already holds")
    (tmp_path / "flow").rename(tmp_path / "moved")
    assert "Warning" not in tonertu("run", "moved/case.toml", "-o", "run", cwd=tmp_path).stdout
    measured, run = (tt.open_run(tmp_path / name).diagnostics for name in ("moved", "run"))
    assert run["mass"][-1] == pytest.approx(600, rel=0.01)
    assert run["mean_speed"][-1] == pytest.approx(measured["mean_speed"][-1], rel=0.5)
    tonertu("fit", "moved/case.toml", *reading, "--fit", "beta", "--modes", "10", "-o", "fit", cwd=tmp_path)
    assert (
        tt.load_case(tmp_path / "fit/fitted.toml").surface().area
        == tt.open_run(tmp_path / "moved").surface.area
    )


# The units, the last time, the ranges of x and y, and the mean speed, as the files' sources give them.
EXPORTS = {
    "corridor_persid.txt": ("l.u.", "s", 79.44, (10.15, 4.48), 1.47),
    "crowdit.csv.gz": ("l.u.", "t.u.", 34, (28.3, 30.7), 1.07),
    "davis.txt": ("mm", "s", 0, (34.8, 36.0), 2026),
    "deeplabcut.csv": ("px", "frame", 26, (169, 356), 1.65),
    "drive.gpx": ("m", "s", 514, (857, 938), 7.45),
    "icy_tracks.xls": ("l.u.", "frame", 59, (977.7, 953.2), 2.02),
    "idtrackerai.csv": ("l.u.", "s", 18.107, (781.7, 592), 145.6),
    "idtrackerai.h5": ("px", "s", 18.107, (781.7, 592), 145.6),
    "insight_pixels.vec": ("px", "s", 0, (1280, 1344), 33.1),
    "trackmate.xml": ("px", "s", 49, (116.6, 123.1), 1.49),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTS)
def test_real_exports_need_no_options(tmp_path, name):
    run = flow(real_file(f"flows/exports/{name}"), tmp_path)
    (*units, last, ranges, speed), figures = EXPORTS[name], run.info["data"]["figures"]
    assert [run.units.length, run.units.time] == units
    assert run.times[-1] == pytest.approx(last, rel=0.01)
    assert np.ptp([figures["extent"][axis] for axis in "xy"], axis=1) == pytest.approx(ranges, rel=0.01)
    assert figures["mean_speed"] == pytest.approx(speed, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "frames", "expected"),
    [
        ("050-180-180", (211, 800), (0.5, 1.34)),
        ("180-180-180", (400, 1284), (1.68, 0.96)),
        ("180-180-070", (500, 1399), (3.06, 0.3)),
    ],
)
def test_real_corridors_have_their_published_density_and_speed(tmp_path, name, frames, expected):
    start, end = np.divide(frames, 16)
    run = flow(
        real_file(f"flows/pedestrians/uo-{name}.txt"),
        tmp_path,
        fps=16,
        scale=0.01,
        start=start,
        end=end,
        every=1,
    )
    areas = node_areas(run.surface) * (np.abs(run.surface.points[:, 1] + 1) < 1)
    density, velocity = map(np.array, zip(*map(run.fields, range(len(run.times))), strict=True))
    masses, speeds = density * areas, np.linalg.norm(velocity, axis=2)
    found = (
        masses.sum(axis=1).mean() / areas.sum(),
        np.nansum(masses * speeds) / masses[np.isfinite(speeds)].sum(),
    )
    assert found == pytest.approx(expected, rel=0.1)


def test_units_that_only_the_file_knows_are_kept(tmp_path):
    places = mill(100, 4)
    run = flow({"x (BL)": places[..., 0], "y (BL)": places[..., 1], "t (weeks)": np.arange(4.0)}, tmp_path)
    assert (run.units.length, run.units.time, run.times[-1]) == ("BL", "weeks", 3)
