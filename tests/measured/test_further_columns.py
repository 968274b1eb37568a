"""Further fields in measured data, against the formula that they were made from."""

import numpy as np
import pandas
import pytest
import pyvista
import xarray
from common import rms, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.inputs.settings import DataSettings
from tonertu_fenicsx.measured.files import read_recordings

SQUARE = tt.Case({"geometry": {"name": "channel", "length": 100, "width": 100, "size": 12}})
WITH_C = SQUARE.changed({"fields.c.initial": 7})
AXIS = np.arange(-48.0, 49, 6)


def signal(x, y, t):
    return np.sin(x / 30) + y / 100 + t / 10


def grid(name="c"):
    t, y, x = (each.ravel() for each in np.meshgrid([0.0, 1], AXIS, AXIS, indexing="ij"))
    return pandas.DataFrame({"t": t, "x": x, "y": y, "vx": 1.0, "vy": 0.5, name: signal(x, y, t)})


def tracks(own_clocks=False):
    random = np.random.default_rng(0)
    ids, t = np.indices((600, 6)).reshape(2, -1)
    t = t + own_clocks * random.random(600)[ids]
    x, y = (random.uniform(-50, 46, (600, 2))[ids] + t[:, None] * [0.6, 0.3]).T
    return pandas.DataFrame({"id": ids, "t": t, "x": x, "y": y, "c": signal(x, y, t)})


def flow(folder, data, case=WITH_C, **options):
    return tt.flow(case, data, folder / "flow", quiet=True, **options)


def assert_signal(run, frame=-1, name="c", size=1):
    (x, y, _), found = run.surface.points.T, run.all_fields(frame)[name]
    is_inner = (np.abs(x) < 38) & (np.abs(y) < 38)
    # The signal's spread is 0.8, and it gains 0.1 in a frame.
    assert rms((found / size - signal(x, y, run.times[frame]))[is_inner]) < 0.02


def notes(run):
    return " ".join(run.info["data"]["notes"])


def as_csv(folder):
    grid("c (µM)").to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def as_dataset(_):
    return xarray.Dataset.from_dataframe(grid().set_index(["t", "y", "x"]))


def as_vtk(folder, by_cell=False):
    for t in (0, 1):
        image = pyvista.ImageData(dimensions=(17, 17, 1), spacing=(6, 6, 1), origin=(-48, -48, 0))
        image["velocity"] = np.tile([1, 0.5, 0], (image.n_points, 1))
        image["c"] = signal(*(image.cell_centers() if by_cell else image).points[:, :2].T, t)
        image.field_data["time"] = [t]
        image.save(folder / f"{t}.vti")
    return sorted(folder.glob("*.vti"))


def as_run(folder):
    return tt.flow(WITH_C, grid(), folder / "first", quiet=True).folder


def as_trackmate(folder):
    table = tracks()
    spots = "".join(
        f'<Spot ID="{n}" name="ID{n}" POSITION_X="{x}" POSITION_Y="{y}" POSITION_T="{t}" C="{c}"/>'
        for n, _, t, x, y, c in table.itertuples()
    )
    edges = "".join(
        f'<Edge SPOT_SOURCE_ID="{n - 1}" SPOT_TARGET_ID="{n}"/>' for n in table.index[table.t > 0]
    )
    (folder / "a.xml").write_text(f"<TrackMate><Model>{spots}<Track>{edges}</Track></Model></TrackMate>")
    return folder / "a.xml"


SOURCES = {
    "table": as_csv,
    "dataset": as_dataset,
    "VTK": as_vtk,
    "VTK by cell": lambda folder: as_vtk(folder, by_cell=True),
    "run": as_run,
    "tracks": lambda _: tracks(),
    "tracks with their own clocks": lambda _: tracks(own_clocks=True),
    "TrackMate": as_trackmate,
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_declared_field_is_read_by_its_name(tmp_path, source):
    assert_signal(flow(tmp_path, SOURCES[source](tmp_path)), frame=1)


@pytest.mark.parametrize("size", [1e-9, -1e9])
def test_a_field_of_any_size_has_its_diagnostics_and_is_not_scaled_with_lengths(tmp_path, size):
    table = grid()
    table = table.assign(x=table.x / 2, y=table.y / 2, GFP=size * table.pop("c"))
    run = flow(tmp_path, table, columns={"c": "GFP"}, scale=2)
    assert_signal(run, size=size)
    found = {name: run.diagnostics[f"{name}_c"][1] for name in ("total", "min", "max", "spread")}
    last = table.GFP[table.t == 1]
    expected = {"total": 1e4 * last.mean(), "min": last.min(), "max": last.max(), "spread": last.std()}
    assert found == pytest.approx(expected, rel=0.05, abs=0)
    assert run.info["scales"]["fields"]["c"] == pytest.approx(np.sqrt(np.mean(table.GFP**2)), rel=1e-9, abs=0)
    assert np.array_equal(tt.field(run, "c"), run.all_fields()["c"])


@pytest.mark.parametrize("make", [grid, tracks])
def test_gaps_in_a_field_leave_the_flock_as_it_is_without_the_field(tmp_path, make):
    table = make()
    table.assign(c=table.c.where((table.x < 0) & (table.t > 0))).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    run, plain = flow(tmp_path, path), tt.flow(SQUARE, path, tmp_path / "plain", quiet=True)
    for ours, theirs in zip(run.fields(), plain.fields(), strict=True):
        assert np.array_equal(ours, theirs, equal_nan=True)
    (x, y, _), found = run.surface.points.T, run.all_fields()["c"]
    assert np.isnan(found[x > 20]).all()
    assert np.isnan(run.all_fields(0)["c"]).all()
    is_inner = (np.abs(x + 25) < 15) & (np.abs(y) < 38)
    assert rms((found - signal(x, y, run.times[-1]))[is_inner]) < 0.02
    assert "c has no value at" in notes(run)


def test_a_noisy_field_is_smoothed_more_than_a_clean_velocity(tmp_path):
    table = grid()
    run = flow(tmp_path, table.assign(c=5 + np.random.default_rng(0).normal(0, 1, len(table))))
    assert np.std(run.all_fields()["c"]) < 0.5


def test_a_field_that_the_data_lack_gets_a_note_and_no_values(tmp_path):
    run = flow(tmp_path, grid("other"))
    assert "no column for the field c" in notes(run)
    assert list(run.all_fields()) == ["density", "velocity"]


def test_a_field_may_be_in_only_one_of_two_files(tmp_path):
    table = grid("GFP")
    run = flow(tmp_path, [table[table.t == 0].drop(columns="GFP"), table[table.t == 1]], columns={"c": "GFP"})
    assert np.isnan(run.all_fields(0)["c"]).all()
    assert_signal(run)
    assert "only 1 of the 2 files" in notes(run)


def roles(headings, fields, columns=None):
    """The number of the column that each role took."""
    table = pandas.DataFrame(np.arange(len(headings.split())) + np.zeros((3, 1)), columns=headings.split())
    (rows,) = read_recordings(table, DataSettings(columns=columns or {}), fields=fields.split())
    found = {role: int(values[0]) for role, values in rows.columns.items() if values.dtype != bool}
    return {role.removeprefix("fields."): number for role, number in found.items() if role not in "xy"}


@pytest.mark.parametrize(
    ("headings", "fields", "columns", "expected"),
    [
        ("x y vx vy u w n m", "u w n m", {}, {"vx": 2, "vy": 3, "u": 4, "w": 5, "n": 6, "m": 7}),
        ("x y u v w", "w", {}, {"vx": 2, "vy": 3, "w": 4}),
        ("x y t u v id", "u v", {}, {"t": 2, "u": 3, "v": 4, "id": 0}),
        ("x y u v", "u", {"vx": "u"}, {"vx": 2, "vy": 3}),
        ("x y u v T t", "T", {}, {"vx": 2, "vy": 3, "T": 4, "t": 5}),
        ("x y u v t", "T", {}, {"vx": 2, "vy": 3, "t": 4}),
        ("x y u v actin_density", "actin_density", {}, {"vx": 2, "vy": 3, "actin_density": 4}),
        ("x y u v mask", "mask", {}, {"vx": 2, "vy": 3, "mask": 4}),
        ("x y u v C c_min", "c", {}, {"vx": 2, "vy": 3, "c": 4}),
        ("x y u v c", "c", {"c": "none"}, {"vx": 2, "vy": 3}),
    ],
)
def test_a_fields_name_holds_over_a_guess(headings, fields, columns, expected):
    assert roles(headings, fields, columns) == expected


@pytest.mark.parametrize(
    ("headings", "fields", "columns", "message"),
    [
        ("x y u v", "u", {}, "'u' could be the case's field, or vx"),
        ("x y z u v w", "w", {}, "'w' could be the case's field, or vz"),
        ("x y u v T", "T", {}, "'T' could be the case's field, or t"),
        ("x y u v c(1) c(2)", "c", {}, "could both be c"),
        ("x y u v GFP", "c", {"c": "GPF"}, "no column 'GPF' for c. Did you mean 'GFP'"),
        ("x y u v GFP", "", {"c": "GFP"}, r"no role 'c'.*\[fields.c\]"),
    ],
)
def test_a_column_that_is_in_doubt_is_refused(headings, fields, columns, message):
    with pytest.raises(tt.InputError, match=message):
        roles(headings, fields, columns)


@pytest.mark.parametrize(("key", "role"), [("densty", "density"), ("track", "id"), ("u", "vx")])
def test_with_no_case_a_slip_for_a_role_makes_no_field(tmp_path, key, role):
    with pytest.raises(tt.InputError, match=f"Did you mean '{role}'.*fields.{key}"):
        flow(tmp_path, grid(), None, columns={key: "c"})


@pytest.mark.slow
def test_with_no_case_the_command_declares_the_field(tmp_path):
    grid("Mean intensity").to_csv(tmp_path / "a.csv", index=False)
    tonertu("flow", "--data", "a.csv", "--columns", "c=Mean intensity", "-o", "flow", cwd=tmp_path)
    assert_signal(tt.open_run(tmp_path / "flow"))
    assert tt.load_case(tmp_path / "flow/case.toml").tables["fields"]["c"]["initial"] == pytest.approx(0.05)
