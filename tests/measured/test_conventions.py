"""Units, clocks, masks and axes: what a file or a user states holds; the rest is labelled or asked."""

import numpy as np
import pytest
import pyvista
from common import rectangle
from pyproj import CRS, Transformer

import tonertu_fenicsx as tt

SITES = np.array([[x, y] for y in range(58, 0, -4) for x in range(2, 100, 4)])
STARTS = np.array([[x, y] for y in range(10, 55, 10) for x in range(8, 80, 10)]) + np.random.default_rng(
    0
).uniform(-2, 2, (40, 2))
# id, frame, x, y: everyone moves by 2 along x in a frame.
TRACKS = np.array([[i, f, x + 2 * f, y] for i, (x, y) in enumerate(STARTS) for f in range(8)])


@pytest.fixture(scope="module")
def view(tmp_path_factory):
    """A camera's view of 100 by 60, with a corner at the origin."""
    tt.save_surface(rectangle(100, 60, 23, 14), path := tmp_path_factory.mktemp("view") / "view.vtu")
    return path


@pytest.fixture
def flow(tmp_path, view):
    def run(*texts, unit=None, case=None, **options):
        paths = [tmp_path / f"data{number}.txt" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        case = case or tt.load_case(view, {"units.length": unit} if unit else {})
        return tt.flow(
            case, options.pop("data", paths), tmp_path / "flow", quiet=True, overwrite=True, **options
        )

    return run


def field(top, line, masked=None, sites=SITES):
    return top + "".join(
        (masked if masked and x < 40 else line).format(x=x, y=y, mx=x / 1000, my=y / 1000) + "\n"
        for x, y in sites
    )


def tracks(top, line="{i},{f},{x},{y}", rows=TRACKS, clock=lambda frame: ""):
    return top + "".join(
        line.format(i=int(i), f=int(f), x=x, y=y, t=clock(int(f))) + "\n" for i, f, x, y in rows
    )


def notes(run):
    return " ".join(run.info["data"]["notes"])


def assert_masked(run, speed):
    x, found = run.surface.points[:, 0], np.linalg.norm(run.fields()[1], axis=1)
    assert np.isnan(found[x < 38]).all()
    assert found[x > 42] == pytest.approx(speed)


DAVIS = '#DaVis 8.4.0 2D-vector 16 15 25 "position" "mm" "position" "mm" "velocity" "m/s"\n'
PIVLAB = "# x [m] y [m] u [m/s] v [m/s] isNaN?\n"
PIVLAB += 'VARIABLES = "x", "y", "u", "v", "isNaN"\nZONE I=25, J=15, F=POINT\n'
MASKED = {
    "DaVis": (field(DAVIS, "{x}\t{y}\t1,2\t0,5", "{x}\t{y}\t0\t-0"), "mm", 1300),
    "OpenPIV": (field("", "{x} {y} 3 0 0", "{x} {y} 0 0 1"), "px", 3),
    "ones for valid": (field("", "{x} {y} 3 0 1", "{x} {y} 0 0 0"), "px", 3),
    "PIVlab": (field(PIVLAB, "{mx} {my} 0.03 0 0", "{mx} {my} 0 0 1"), "mm", 30),
}


@pytest.mark.parametrize("name", MASKED)
def test_masks_and_units_hold(flow, name):
    text, unit, speed = MASKED[name]
    assert_masked(flow(text, unit=unit), speed)


def test_a_fifth_column_of_other_numbers_is_no_mask(flow):
    assert flow(field("", "{x} {y} 3 0 1", "{x} {y} 3 0 4.5")).diagnostics["coverage"] > 0.99


@pytest.mark.slow
def test_vtk_masks_and_pieces(flow, tmp_path):
    grid = pyvista.ImageData(dimensions=(25, 15, 1), spacing=(4, 4, 1), origin=(2, 2, 0))
    grid["vtkValidPointMask"] = (is_seen := grid.points[:, 0] > 40).astype(np.int8)
    grid["velocity"] = np.outer(is_seen, [3.0, 0, 0])
    grid.save(tmp_path / "probed.vti")
    assert_masked(flow(data=tmp_path / "probed.vti"), 3)
    (folder := tmp_path / "parallel").mkdir()
    for number in range(2):
        piece = pyvista.ImageData(
            dimensions=(13, 8, 1), spacing=(50 / 12, 60 / 7, 1), origin=(50 * number, 0, 0)
        )
        piece["velocity"] = np.tile([1.0 + number, 0, 0], (piece.n_points, 1))
        piece.cast_to_unstructured_grid().save(folder / f"piece{number}.vtu")
    listed = '<Piece Source="piece0.vtu"/><Piece Source="piece1.vtu"/>'
    (folder / "all.pvtu").write_text(
        f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{listed}</PUnstructuredGrid></VTKFile>'
    )
    for data in (folder / "all.pvtu", folder, sorted(folder.glob("*.vtu"))):
        run = flow(data=data)
        assert len(run.times) == 1
        assert [tt.probe(run, (x, 30, 0))["vx"][0] for x in (20, 80)] == pytest.approx([1, 2], abs=0.01)


@pytest.mark.parametrize("options", [{}, {"fps": 25}])
def test_a_displacement_takes_the_time_between_its_two_images(flow, options):
    top = 'VARIABLES="X pixel", "Y pixel", "U pixel", "V pixel", "CHC", DATASETAUXDATA '
    top += 'MicrosecondsPerDeltaT="40000.000000" ZONE I=25, J=15, F=POINT\n'
    assert flow(field(top, "{x}, {y}, 2.2, 0, 1"), unit="px", **options).diagnostics[
        "mean_speed"
    ] == pytest.approx(55)


def _moment(frame, start="2024-03-09T23:20"):
    return str(np.datetime64(start, "s") + np.timedelta64(600 * frame, "s"))


@pytest.mark.parametrize("rows", [TRACKS, np.random.default_rng(0).permutation(TRACKS)])
@pytest.mark.parametrize("is_dated", [True, False])
def test_a_clock_runs_on_over_midnight(flow, rows, is_dated):
    top = "id,Date,Time,x,y\n" if is_dated else "id,Time,x,y\n"
    run = flow(
        tracks(top, "{i},{t},{x},{y}", rows, lambda f: _moment(f).replace("T", ",")[11 * (not is_dated) :])
    )
    assert run.times == pytest.approx(600 * np.arange(8))
    assert run.diagnostics["mean_vx"] == pytest.approx(2 / 600)


def test_a_clock_in_order_counts_several_days(flow):
    run = flow(tracks("id,time,x,y\n", "{i},{t},{x},{y}", clock=lambda frame: f"{(5 + 8 * frame) % 24}:00"))
    assert run.times == pytest.approx(8 * 3600 * np.arange(8))


def test_dated_files_share_one_clock_and_their_individuals(flow):
    back = TRACKS * [1, -1, 1, 1] + [0, 7, 0, 0]
    run = flow(*(
        tracks("id,timestamp,x,y\n", "{i},{t},{x},{y}", rows, lambda f, start=start: _moment(f, start))
        for rows, start in ((back, "2024-03-09T18:00"), (TRACKS, "2024-03-09T08:00"))
    ))  # fmt: skip
    assert (len(run.times), run.times[-1], run.info["data"]["figures"]["tracks"]) == (16, 40_200, 40)
    assert run.diagnostics["mean_vx"] == pytest.approx(np.repeat([1, -1], 8) / 300)


def test_a_stated_unit_is_not_traded_for_a_better_fit(flow):
    text = tracks("id,t (s),x (cm),y (cm)\n")
    with pytest.raises(tt.InputError, match="less than one of its triangles"):
        flow(text)
    assert flow(text, unit="cm").diagnostics["mean_vx"] == pytest.approx(2)
    with pytest.raises(tt.InputError, match="how many µm one px is"):
        flow(tracks("id,t,x (px),y (px)\n"), unit="µm")


def test_a_case_with_no_unit_takes_that_of_the_data_and_says_so(flow):
    run = flow(tracks("id,t (frames),x (micron),y (micron)\n"))
    assert (run.units.length, run.units.time) == ("µm", "frame")
    assert "Warning: the case names no unit" in notes(run)
    assert run.diagnostics["mean_vx"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("x,y,vx (cm/s),vy (cm/s),density (1/km2)", "{x},{y},150,0,2500"),
        ("x (m),y (m),vx (km/h),vy (km/h),density (cells/cm²)", "{x},{y},5.4,0,2.5e-7"),
        ("x [km],y [km],u [mm s^-1],v [mm s^-1],rho [m-2]", "{mx},{my},1500,0,0.0025"),
    ],
)
def test_each_column_has_its_own_unit(flow, top, line):
    found = flow(field(top + "\n", line), unit="m").diagnostics
    assert (found["mean_speed"][0], found["mean_density"][0]) == pytest.approx((1.5, 0.0025))


def test_a_rate_in_a_files_name_is_no_statement(flow):
    run = flow(
        tracks("# video: arena_25fps-003.avi\n# framerate: 25\n# id frame x/m y/m\n", "{i} {f} {x} {y}")
    )
    assert (run.times[-1], run.diagnostics["mean_speed"][3]) == pytest.approx((0.28, 50))
    with pytest.raises(tt.InputError, match="fps=16"):
        flow(tracks("# video: arena_25fps-003.avi\n# id frame x/m y/m\n", "{i} {f} {x} {y}"))


@pytest.mark.parametrize(
    "text",
    [
        tracks("track_id,t,y,x\n", "{i},{f},{y},{x}"),
        tracks("id,frame,t (sec),x,y\n", "{i},{f},{f},{x},{y}"),
        tracks(
            "\nPosition\n ==== \nPosition X,Position Y,Position Z,Unit,Category,Collection,Time,TrackID,\n",
            "{x},{y},0,um,Spot,Position,{t},100000000{i},",
            clock=lambda frame: frame + 1,
        ),
    ],
    ids=["ultrack", "uncalibrated", "Imaris"],
)
def test_the_users_frame_rate_holds(flow, text):
    run = flow(text, unit="µm", fps=0.1)
    assert (run.times[-1], run.diagnostics["mean_speed"][3]) == pytest.approx((70, 0.2))


def test_a_cameras_view_does_not_wrap(flow):
    case = tt.load_case("plane", {"geometry.length": 100, "geometry.width": 60, "geometry.size": 6})
    run = flow("x,y,vx,vy\n" + "".join(f"{x - 50},{y - 30},{(y - 30) / 28},0\n" for x, y in SITES), case=case)
    assert [tt.probe(run, (0, y, 0))["vx"][0] for y in (-29.9, 29.9)] == pytest.approx([-1, 1], abs=0.1)


def test_given_velocities_hold_and_labels_are_no_tracks(flow):
    rows, random = TRACKS.copy(), np.random.default_rng(0)
    for frame in range(8):
        rows[rows[:, 1] == frame, 0] = random.permutation(40)
    found = flow(tracks("label,t,x,y,vx,vy\n", "{i},{f},{x},{y},2,0", rows)).diagnostics
    assert found["mean_vx"] == pytest.approx(2)
    assert found["mean_speed"] == pytest.approx(2)
    assert found["mass"] == pytest.approx(40, rel=0.02)
    with pytest.raises(tt.InputError, match="label spots and not tracks"):
        flow(tracks("label,t,x,y\n", rows=rows))


def test_velocities_of_no_unit_that_the_tracks_belie_are_left_out(flow):
    run = flow(tracks("id,t (s),x,y,vx,vy\n", "{i},{t},{x},{y},2,0", clock=lambda frame: frame / 10))
    assert run.diagnostics["mean_vx"] == pytest.approx(20)
    assert "10 times as fast" in notes(run)


def test_zeros_for_lost_positions_are_dropped_but_not_a_start_at_the_origin(flow):
    rows = TRACKS.copy()
    rows[(rows[:, 0] % 2 == 1) & (rows[:, 1] > 0) & (rows[:, 1] < 4), 2:] = 0
    run = flow(tracks("id,t,x,y\n", rows=rows))
    assert run.diagnostics["mean_speed"] == pytest.approx(2)
    assert run.info["data"]["figures"]["extent"]["x"][0] > 5
    assert "Dropped 60 of 320" in notes(run)
    assert "Dropped" not in notes(flow(tracks("id,t,x,y\n", rows=TRACKS - [0, 0, *STARTS[0]]), shift=(9, 9)))


def test_daughters_that_keep_their_mothers_id_are_followed(flow):
    late = TRACKS[TRACKS[:, 1] >= 3]
    rows = np.vstack([TRACKS[TRACKS[:, 1] < 3], late + np.array([0, 0, 0, 0.5]), late - [0, 0, 0, 0.5]])
    found = flow(tracks("TRACK_ID,POSITION_T,POSITION_X,POSITION_Y\n", rows=rows)).diagnostics
    assert found["mean_vx"] == pytest.approx(2, rel=1e-3)
    assert found["mass"] == pytest.approx([40] * 3 + [80] * 5, rel=0.02)


def test_chance_gaps_are_in_view_and_a_window_is_no_wider_than_it_is(flow):
    starts = np.random.default_rng(3).uniform(0, [99.6, 60], (300, 2))
    found = flow(
        tracks(
            "id,t,x,y\n", rows=[[i, f, x + 0.2 * f, y] for i, (x, y) in enumerate(starts) for f in range(3)]
        )
    ).diagnostics
    assert found["mean_density"] == pytest.approx(0.05, rel=0.02)
    assert found["coverage"].min() > 0.97
    window = [[x, y] for x in range(32, 70, 4) for y in range(22, 40, 4)]
    found = flow(field("x,y,vx,vy,density\n", "{x},{y},1,0,0.5", sites=window)).diagnostics
    assert (found["mass"][0], found["coverage"][0]) == pytest.approx((400, 0.133), rel=0.08)


def test_a_negative_scale_turns_an_images_mill_back(flow):
    places = (STARTS @ [1, 1j] - (43 + 30j))[:, None] * 0.5 * np.exp(0.05j * np.arange(8))
    rows = [[i, f, 50 + place.real, 30 - place.imag] for (i, f), place in np.ndenumerate(places)]
    text = tracks("particle,frame,x [px],y [px]\n", rows=rows)
    for options, turning in (({}, -1), ({"scale": (1, -1, 1), "shift": (0, 60)}, 1)):
        run = flow(text, unit="px", fps=1, **options)
        assert tt.probe(run, (60, 30, 0))["vy"][3] == pytest.approx(0.5 * turning, rel=0.1)
        assert ("mirror image" in notes(run)) == (turning < 0)


def test_voxels_need_a_scale_for_each_axis(flow):
    starts = np.random.default_rng(0).normal(size=(200, 3))
    starts *= 100 / np.linalg.norm(starts, axis=1, keepdims=True)
    plan = (starts[:, :2] @ [1, 1j])[:, None] * np.exp(0.02j * np.arange(4))
    text = "track_id,t,z,y,x\n" + "".join(
        f"{i},{t},{starts[i, 2] / 2},{2 * p.imag},{2 * p.real}\n" for (i, t), p in np.ndenumerate(plan)
    )
    ball = tt.load_case("sphere", {"geometry.size": 20})
    figures = flow(text, case=ball, scale=(0.5, 0.5, 2)).info["data"]["figures"]
    assert (figures["in_view"], figures["mean_speed"]) == pytest.approx(
        (200, 0.02 * np.abs(plan).mean()), rel=1e-3
    )
    with pytest.raises(tt.InputError, match="from the surface"):
        flow(text, case=ball, scale=0.5)


@pytest.mark.parametrize(
    ("sites", "speed", "options"),
    [(SITES + np.array([500, 300]), 1, {"shift": (-500, -300)}), (5 * SITES, 5, {"scale": 0.2})],
)
def test_data_that_miss_the_surface_get_the_hint_that_works(flow, sites, speed, options):
    text = field("x,y,vx,vy\n", f"{{x}},{{y}},{speed},0", sites=sites)
    with pytest.raises(tt.InputError) as refusal:
        flow(text)
    assert "Try {}={}.".format(*next(iter(options.items()))) in str(refusal.value)
    found = flow(text, **options).diagnostics
    assert (found["mean_speed"][0], found["coverage"][0]) == pytest.approx((1, 1), rel=0.01)


def _terrain(folder, system, corner, step):
    top = f"ncols 21\nnrows 21\nxllcenter {corner[0]}\nyllcenter {corner[1]}\ncellsize {step}\n"
    (folder / "land.asc").write_text(top + "100 " * 441)
    (folder / "land.prj").write_text(CRS(system).to_wkt("WKT1_GDAL"))
    places = np.add(corner, step * np.array([[x, y] for x in range(8, 13) for y in range(8, 13)]))
    degrees = np.transpose(Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(*places.T))
    return tt.load_case(folder / "land.asc"), field("longitude,latitude,u,v\n", "{x},{y},1,0", sites=degrees)


@pytest.mark.parametrize("system", ["EPSG:4301", "+proj=longlat +ellps=bessel +towgs84=-146,507,680"])
def test_gps_lands_on_a_map_of_another_datum(flow, tmp_path, system):
    case, text = _terrain(tmp_path, system, (139, 36), 0.001)
    extent = flow(text, case=case).info["data"]["figures"]["extent"]
    assert np.mean([extent["x"], extent["y"]], axis=1) == pytest.approx([0, 0], abs=2)


def test_east_is_east_on_a_polar_map(flow, tmp_path):
    case, text = _terrain(tmp_path, "EPSG:3413", (1_894_000, -1_095_000), 100)
    assert flow(text, case=case).info["data"]["figures"]["mean_velocity"] == pytest.approx(
        [0.5, 0.866], abs=0.005
    )


def test_a_table_headed_in_metres_keeps_its_map(tmp_path):
    rows = [f"{1_113_000 + 100 * i},{8_400_000 + 100 * j},100\n" for i in range(21) for j in range(21)]
    (tmp_path / "land.csv").write_text("x (m),y (m),z (m)\n" + "".join(rows))
    (tmp_path / "land.prj").write_text(CRS("EPSG:3857").to_wkt("WKT1_GDAL"))
    assert tt.load_surface(tmp_path / "land.csv").area == pytest.approx(1.003e6, rel=2e-3)


def test_a_folder_or_a_glob_gives_its_exports_and_not_the_settings_beside_them(flow, tmp_path):
    (folder := tmp_path / "exports").mkdir()
    for frame in range(3):
        (folder / f"{frame}.txt").write_text(field("x,y,u,v\n", f"{{x}},{{y}},{frame + 1},0"))
    (folder / "settings.mat").write_bytes(b"MATLAB")
    assert "settings.mat" in notes(flow(data=folder, fps=1))
    for data in (folder, folder.glob("*.txt"), np.array([str(path) for path in folder.glob("*.txt")])):
        assert flow(data=data, fps=1).diagnostics["mean_vx"] == pytest.approx([1, 2, 3])
