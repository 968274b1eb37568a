"""Elevation grids and tables, mostly of the plane z = 100 + 0.75 x, whose area is 1.25 times its plan."""

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import describe, load_surface

X, Y = np.meshgrid(5.5 + 10 * np.arange(5), 35.5 - 10 * np.arange(4))
Z = 100 + 0.75 * X
ROWS = np.column_stack([X.ravel(), Y.ravel(), Z.ravel()])


def load(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return load_surface(folder / name, order=1)


def table(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def esri(heights, corner=(0.5, 0.5), cell=10):
    rows, columns = heights.shape
    header = f"NCOLS {columns}\nNROWS {rows}\nXLLCORNER {corner[0]}\nYLLCORNER {corner[1]}\nCELLSIZE {cell}\n"
    return header + table(heights, " ")


def test_no_data_is_coast(tmp_path):
    heights = Z.copy()
    heights[0, 0] = -9999
    surface = load(tmp_path, "land.asc", esri(heights))
    assert surface.area == pytest.approx(1.25 * 1150)
    assert list(surface.boundaries) == ["coast"]
    assert sorted(map(tuple, surface.points)) == sorted(map(tuple, ROWS[1:]))
    with pytest.raises(InputError, match="cut off"):
        load(tmp_path, "land.asc", esri(heights)[:-20])
    with pytest.raises(InputError, match="limit"):
        load(tmp_path, "land.asc", esri(heights).replace("NCOLS 5", "NCOLS 500000000"))


def test_degrees_become_metres(tmp_path):
    surface = load(tmp_path, "land.asc", esri(Z, (10, 59.998), 0.001))
    # At 60 degrees north, a degree is 55,800 m of longitude and 111,412 m of latitude.
    assert np.ptp(surface.points[:, :2], axis=0) == pytest.approx([4 * 55.8, 3 * 111.412], rel=1e-4)


def test_geotiff(tmp_path):
    heights = Z.copy()
    heights[0, 0] = -1
    layout = {"width": 5, "height": 4, "count": 1, "dtype": "float32", "nodata": -1, "compress": "lzw"}
    place = {"crs": "EPSG:32610", "transform": rasterio.Affine(10, 0, 500000.5, 0, -10, 4000040.5)}
    with rasterio.open(path := tmp_path / "land.tif", "w", **layout, **place) as file:
        file.write(heights, 1)
    points = load_surface(path, order=1).points - [500000, 4000000, 0]
    assert sorted(map(tuple, points)) == sorted(map(tuple, ROWS[1:]))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut off"):
        load_surface(path)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    marks=st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("  ", ".")]),
    title=st.sampled_from(["", "Relevé du 3 mai, 2024\n\n"]),
    headings=st.sampled_from([None, ("x", "y", "z"), ("Elevation", "Easting", "Northing")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations(range(len(ROWS))),
)
def test_tables_as_people_save_them(tmp_path_factory, marks, title, headings, encoding, newline, order):
    rows = np.roll(ROWS[order], int(bool(headings and headings[0] == "Elevation")), axis=1).tolist()
    text = title + table([headings, *rows] if headings else rows, marks[0]).replace(".", marks[1])
    surface = load(tmp_path_factory.getbasetemp(), "relevé.CSV", text.replace("\n", newline), encoding)
    assert surface.area == pytest.approx(1.25 * 1200)
    assert sorted(map(tuple, surface.points)) == sorted(map(tuple, ROWS))


def test_missing_rows_leave_a_strait(tmp_path):
    assert describe(load(tmp_path, "land.xyz", table(ROWS[ROWS[:, 0] != 25.5], " "))).components == 2


def test_scattered_points_with_data(tmp_path):
    plan = np.vstack(
        [np.random.default_rng(1).uniform(10, 90, (60, 2)), [[0, 0], [0, 100], [100, 0], [100, 100]]]
    )
    rows = [("site", "x", "y", "z", "grass"), *(("a", x, y, 0.75 * x, x + y) for x, y in plan)]
    surface = load(tmp_path, "land.csv", table(rows))
    assert surface.area == pytest.approx(12500)
    assert surface.point_data["grass"] == pytest.approx(surface.points[:, :2].sum(axis=1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(ROWS) + "1,2,high\n", "Line 21: 'high'"),
        (table(ROWS) + "#REF!,2,3\n", "Line 21: '#REF!'"),
        (table(ROWS) + "5.5,5.5,0\n", "two heights"),
        (table(ROWS) + "5.5,5", "cut off"),
        ("0;0;990\n0;1;1,020\n1;0;995\n", "decimals or thousands"),
        ("1,2,3,4\n5,6,7,8\n", "Which of the 4 columns"),
        ("0,0,1\n1,1,1\n2,2,1\n", "on a line"),
        ("x,y,z\n", "three numbers"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "land.csv", text)
