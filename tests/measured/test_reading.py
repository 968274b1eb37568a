"""Tracks and fields as programs and people save them, against the flow that they were made from."""

import tracemalloc

import numpy as np
import pytest
import pyvista
from common import assert_one_message, real_file, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.inputs.settings import DataSettings
from tonertu_fenicsx.measured import files

SQUARE = tt.Case({"geometry": {"name": "channel", "length": 100, "width": 100, "size": 12}})
STARTS = np.random.default_rng(0).uniform(-45, 30, (60, 2)).round(2)
# id, frame, x, y: everyone moves by (1.5, 0.5) in a frame of half a second.
TRACKS = np.array([[i, f, x + 1.5 * f, y + 0.5 * f] for i, (x, y) in enumerate(STARTS) for f in range(6)])
GRID = np.array([[x, y] for y in range(-48, 49, 8) for x in range(-48, 49, 8)])


def lines(template, rows=TRACKS):
    return "".join(
        template.format(i=int(i), f=int(f), t=f / 2, ms=500 * f, x=x, y=y, cx=100 * x, cy=100 * y) + "\n"
        for i, f, x, y in rows
    )


def flow_of(folder, text, case=SQUARE, encoding="utf-8", **options):
    folder.mkdir(exist_ok=True)
    (folder / "data.csv").write_bytes(text.encode(encoding))
    return tt.flow(case, folder / "data.csv", folder / "flow", quiet=True, **options)


def assert_uniform(run, velocity, frame=-1):
    found = run.fields(frame)[1]
    known = found[np.isfinite(found[:, 0])]
    assert len(known) > len(found) / 3
    assert np.abs(known - velocity).max() < 1e-5


CLEAN = "id,t,x,y\n" + lines("{i},{t},{x:.2f},{y:.2f}")
TRACKMATE = "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
TRACKMATE += "Label,Spot ID,Track ID,X,Y,Z,T,Frame\n" * 2 + ",,,(micron),(micron),(micron),(sec),\n"
SPELLINGS = {
    "semicolons and decimal commas": (CLEAN.replace(",", ";").replace(".", ","), {}),
    "utf-16 with tabs": (CLEAN.replace(",", "\t").replace("\n", "\r\n"), {"encoding": "utf-16"}),
    "a title and blank rows": ("Herd 3, day 2\n\n" + CLEAN.replace("\n1,", "\n,,,\n1,") + "\n\n", {}),
    "shuffled, with names": (
        "x,y,animal,time\n" + lines('{x:.2f},{y:.2f},"gnu, no {i}",{t}', TRACKS[::-1]),
        {},
    ),
    "repeated rows": (CLEAN + lines("{i},{t},{x:.2f},{y:.2f}", TRACKS[:40]), {}),
    "units": ("Track ID,Time (ms),X [cm],Y [cm]\n" + lines("{i},{ms},{cx:.0f},{cy:.0f}"), {}),
    "dates": ("id,timestamp,x,y\n" + lines("{i},2024-02-29 23:59:0{t:.3f},{x:.2f},{y:.2f}"), {}),
    "months by name": ("id,time,x,y\n" + lines("{i},29-Feb-2024 23:59:0{t:.1f},{x:.2f},{y:.2f}"), {}),
    "a stopwatch": ("id,time,x,y\n" + lines("{i},00:0{t:.1f},{x:.2f},{y:.2f}"), {}),
    "a computer's clock": ("id,t,x,y\n" + lines("{i},170000000{t},{x:.2f},{y:.2f}"), {}),
    "trackmate": (TRACKMATE + lines("ID{i}{f},{i}{f},{i},{x:.2f},{y:.2f},0.0,{t},{f}"), {}),
    "trackpy": (",y,x,mass,frame,particle\n" + lines("{f},{y:.2f},{x:.2f},9.5,{f},{i}"), {"fps": 2}),
    "a crowd": ("#framerate: 2\n#ID\tFR\tX\tY\tZ\n" + lines("{i}\t{f}\t{x:.2f}\t{y:.2f}\t1.8"), {}),
    "a bare crowd": (lines("{i} {f} {cx:.0f} {cy:.0f} 180"), {"fps": 2, "scale": 0.01}),
    "odd names": (
        "a,b,c,d\n" + CLEAN.partition("\n")[2],
        {"columns": {"id": "a", "t": "2", "x": "c", "y": "d"}},
    ),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return flow_of(tmp_path_factory.mktemp("clean"), CLEAN)


def test_tracks_give_their_velocity_and_their_number(clean):
    assert clean.times == pytest.approx(np.arange(6) / 2)
    assert_uniform(clean, [3, 1, 0])
    assert clean.diagnostics["mass"] == pytest.approx(60, rel=0.03)


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_table_as_people_save_it_gives_the_same_flow(tmp_path, clean, name):
    text, options = SPELLINGS[name]
    run = flow_of(tmp_path, text, **options)
    assert run.times == pytest.approx(clean.times)
    for ours, theirs in zip(run.fields(3), clean.fields(3), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_gaps_and_wrong_links_leave_the_velocity_true(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = TRACKS.copy()
    for one in random.choice(30, 3, replace=False):
        is_late = rows[:, 1] >= 3
        ours, theirs = is_late & (rows[:, 0] == one), is_late & (rows[:, 0] == one + 30)
        rows[ours, 0], rows[theirs, 0] = one + 30, one
    rows = random.permutation(rows[(rows[:, 1] != 1) | (random.random(len(rows)) > 0.3)])
    run = flow_of(tmp_path, "id,t,x,y\n" + lines("{i},{t},{x:.2f},{y:.2f}", rows) + "7,9,,\n")
    notes = " ".join(run.info["data"]["notes"])
    assert "Cut 6 of" in notes
    assert "Dropped 1 of" in notes
    for frame in (1, 2, 3):
        assert_uniform(run, [3, 1, 0], frame)
    assert run.diagnostics["mass"][1] == pytest.approx(60, rel=0.03)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("heading", ["m", "px"])
def test_pivlab_frames_make_a_series_with_their_mask(tmp_path, delimiter, heading):
    is_masked = (np.abs(GRID) <= 16).all(axis=1)
    unit, factor = ("m/s", 1) if heading == "m" else ("px/frame", 0.25)
    for frame in range(1, 12):
        top = f"PIVlab by W.Th., ASCII chart output\r\nFRAME: {frame}, conversion factor xy (px -> m): 1\r\n"
        top += delimiter.join(
            [f"x [{heading}]", f"y [{heading}]", f"u [{unit}]", f"v [{unit}]", "Vector type [-]"]
        )
        rows = [
            [x, y, factor * (99 if off else frame), 0, 1 - off]
            for (x, y), off in zip(GRID, is_masked, strict=True)
        ]
        text = "\r\n".join([top, *(delimiter.join(map(str, row)) for row in rows)])
        (tmp_path / f"PIVlab_{frame}.txt").write_text(text, newline="")
    run = tt.flow(SQUARE, sorted(tmp_path.glob("*.txt")), tmp_path / "flow", fps=4, quiet=True)
    assert run.times == pytest.approx(np.arange(11) / 4)
    assert_uniform(run, [10, 0, 0], 9)
    reach = np.abs(run.surface.points).max(axis=1)
    assert np.isnan(run.fields()[1][reach < 15]).all()
    assert np.isfinite(run.fields()[1][reach > 25]).all()
    assert np.isnan(run.fields()[0]).all()


@pytest.mark.slow
def test_a_vtk_series_and_a_run_come_back(tmp_path, sloshing):
    for number in (3, 4):
        frame = sloshing.frame(number).extract_surface(algorithm="dataset_surface")
        frame.rename_array("velocity", "flow")
        pyvista.PolyData(frame).save(tmp_path / f"frame{number}.vtp")
    case = tt.load_case("sphere", {"geometry.size": 14})
    for index, data in enumerate((tmp_path, sloshing.folder / "fields.pvd", sloshing.folder)):
        run = tt.flow(case, data, tmp_path / str(index), start=300, end=400, quiet=True)
        assert run.times.tolist() == [300, 400]
        assert tt.profile(run)["density"] == pytest.approx(tt.profile(sloshing, frame=4)["density"], rel=0.02)


@pytest.mark.parametrize("system", ["EPSG:32736", "EPSG:4326"])
def test_movebank_fixes_land_on_the_terrain(tmp_path, system):
    from pyproj import CRS, Transformer

    degrees = Transformer.from_crs("EPSG:32736", "EPSG:4326", always_xy=True).transform
    corner, step = (
        ((500_000, 9_700_000), 100) if system != "EPSG:4326" else (degrees(500_000, 9_700_000), 9e-4)
    )
    heights = "\n".join(" ".join(str(1000 + 20 * column) for column in range(30)) for _ in range(30))
    top = f"ncols 30\nnrows 30\nxllcorner {corner[0]}\nyllcorner {corner[1]}\ncellsize {step}\n"
    (tmp_path / "land.asc").write_text(top + heights)
    (tmp_path / "land.prj").write_text(CRS(system).to_wkt())
    text, random = (
        "event-id,visible,timestamp,location-long,location-lat,individual-local-identifier\n",
        np.random.default_rng(0),
    )
    for number, (x, y) in enumerate(random.uniform(200, 2000, (50, 2))):
        for seconds in random.integers(0, 600) + 600 * np.arange(8):
            fix = "{:.9f},{:.9f}".format(*degrees(500_000 + x + 0.1 * seconds, 9_700_000 + y))
            stamp = str(np.datetime64("2019-06-01T23:30") + np.timedelta64(seconds, "s")).replace("T", " ")
            text += f"{seconds},true,{stamp}.000,{',' if random.random() < 0.05 else fix},Gnu {number}\n"
    run = flow_of(
        tmp_path, text, tt.load_case(tmp_path / "land.asc", {"geometry.size": 150, "geometry.scale": 0.5})
    )
    velocity, density = run.fields(4)[1], run.fields(4)[0]
    assert np.nanmean(velocity, axis=0) == pytest.approx([0.05, 0, 0.01], abs=2e-4)
    middle = np.average(run.surface.points, axis=0, weights=np.nan_to_num(density)) - run.surface.points.min(
        axis=0
    )
    assert middle[:2] == pytest.approx([0.5 * 1290, 0.5 * 1050], abs=80)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,frame,x,y\n" + lines("{i},{f},{x},{y}"), "fps=16"),
        ("id,t,x,y\n" + lines("{i},{t},{cx},{cy}"), "scale=0.01"),
        (lines("{t},{x},{y},{i},{f},1,2"), "columns={"),
        ("t,x,y\n" + lines("{t},{x},{y}"), "neither"),
        ("id,t,x,X,y\n" + lines("{i},{t},{x},{x},{y}"), "could both be x"),
        ("id,t (weeks),x,y\n" + lines("{i},{t},{x},{y}"), "weeks"),
        ("id,date,x,y\n" + lines("{i},1{f}/03/2024,{x},{y}", TRACKS[TRACKS[:, 1] < 3]), "which the month"),
        ("id,timestamp,x,y\n" + lines("{i},4536{t},{x},{y}"), "numbers for days"),
        ("animal,date,x,y\nGnu,2024-01-01,#REF!,3\n" + lines("Gnu,2024-01-1{f},{x},{y}"), "Line 2"),
        ("id,t,lon,lat\n" + lines("{i},{t},{x},{y}"), "on no map"),
        (CLEAN + "3,1,2.5 m,7\n", "Line 362"),
        (CLEAN + "3,9,2", "cut off"),
        ("t;x1;y1;x2;y2\n0,5;12,345;1;12.345;2\n1;12,346;2;12.346;3\n", "another decimal mark"),
        ("id;t;x;y\n1;0,5;12,345;1\n1;1;12.346;2\n", "another decimal mark"),
        ("\x80\x04\x95\0\0 a pickle", "binary"),
        ("", "No row"),
    ],
)
def test_what_is_unclear_is_asked_and_nothing_is_written(tmp_path, text, message):
    with pytest.raises(tt.InputError, match=message):
        flow_of(tmp_path, text, encoding="latin-1")
    assert not (tmp_path / "flow").exists()


@pytest.mark.slow
def test_memory_grows_in_proportion_and_too_many_rows_are_refused_unread(tmp_path, monkeypatch):
    peaks = []
    for repeats in (600, 1800):
        (tmp_path / "long.csv").write_text(CLEAN + CLEAN.partition("\n")[2] * repeats)
        tracemalloc.start()
        files.read_recordings([tmp_path / "long.csv"], DataSettings())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 80 * 1200 * len(TRACKS)
    monkeypatch.setattr("tonertu_fenicsx.measured.rows.MAX_ROWS", 100_000)
    monkeypatch.setattr(files, "read_files", None)
    with pytest.raises(tt.InputError, match="limit of 100,000 rows"):
        tt.flow(SQUARE, tmp_path / "long.csv", tmp_path / "flow")


@pytest.mark.slow
def test_the_other_commands_work_on_data_with_gaps(tmp_path):
    rows = [[t, x, y, -(y - 2) / 50, (x - 3) / 50] for t in range(3) for x, y in GRID if x < 30]
    np.savetxt(tmp_path / "piv.txt", rows, header="t x y u v")
    case = ["channel", "--set", "geometry.length=100", "geometry.size=12"]
    tonertu("flow", *case, "--data", "piv.txt", "-o", "flow", cwd=tmp_path, ranks=2)
    run = tt.open_run(tmp_path / "flow")
    found = tt.defects(run)
    assert found["charge"].tolist() == [1] * 3
    assert (found["x"][0], found["y"][0]) == pytest.approx((3, 2), abs=1)
    assert tt.probe(run, (0, 20, 0))["vx"] == pytest.approx(-0.36, abs=0.02)
    assert np.isnan(tt.probe(run, (45, 0, 0))["vx"]).all()
    assert np.isfinite(tt.profile(run, "longitude")["speed"]).all()
    tt.plot(run, tmp_path / "speed.png", defects=True)
    tt.movie(run, tmp_path / "speed.gif")
    tt.plot_curves(run, tmp_path / "series.png")
    assert_one_message(tonertu("resume", "flow", cwd=tmp_path, status=2).stderr, "measurements")
    again = tonertu("flow", *case, "--data", "piv.txt", "-o", "flow", cwd=tmp_path, status=2)
    assert_one_message(again.stderr, "already holds")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "extent", "frames"),
    [
        ("trackmate_spots.csv", 1000, 11),
        ("epi2500_grid_statistics.csv", 1300, 4),
        ("openpiv_new.txt", 80, 1),
        ("openpiv_old.vec", 520, 1),
        ("tsi_insight.vec", 20, 1),
    ],
)
def test_real_exports_load(tmp_path, name, extent, frames):
    case = tt.load_case(
        "plane", {"geometry.length": 2 * extent, "geometry.width": 2 * extent, "geometry.size": extent / 12}
    )
    run = tt.flow(case, real_file(f"flows/formats/{name}"), tmp_path, quiet=True)
    assert len(run.times) == frames
    assert 0.03 < run.diagnostics["coverage"][-1] < 0.35


def test_a_real_corridor_has_its_published_density_and_speed(tmp_path):
    case = tt.load_case(
        "channel",
        {"geometry.length": 1.8, "geometry.width": 8, "geometry.size": 0.4, "boundary.left": "no-slip"},
    )
    options = {"fps": 16, "scale": 0.01, "shift": (-0.9, 0), "start": 25, "end": 80, "every": 1}
    run = tt.flow(case, real_file("flows/pedestrians/uo-180-180-180.txt"), tmp_path, quiet=True, **options)
    middle = tt.probe(run, (0, -1, 0))
    assert (middle["density"].mean(), middle["speed"].mean()) == pytest.approx((1.68, 0.96), rel=0.1)
