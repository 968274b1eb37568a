"""Terrain comes out in true lengths. The land is 200 m square with a slope of 1/2, so its area is 44,721."""

import numpy as np
import pyproj
import pytest
import rasterio

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import load_surface

AREA, FOOT, US_FOOT = 200**2 * 1.25**0.5, 0.3048, 1200 / 3937
HEIGHTS = np.tile(100 + 5.0 * np.arange(21), (21, 1))
UTM, COLORADO_FEET = ("EPSG:26913", 5e5, 44e5), ("EPSG:2232", 3e6, 17e5)


def raster(path, system, x, y, cell, heights, unit=None, scale=1, driver="GTiff"):
    layout = {"width": heights.shape[1], "height": len(heights), "count": 1, "dtype": heights.dtype}
    with rasterio.open(
        path, "w", driver, crs=system, transform=rasterio.Affine(cell, 0, x, 0, -cell, y), **layout
    ) as file:
        file.write(heights, 1)
        if unit or scale != 1:
            file.units, file.scales = [unit or ""], [scale]
    return path


def with_prj(path, system, x, y, cell, heights, dialect="WKT1_ESRI"):
    """An ESRI grid or a table, by the extension, with the system beside it."""
    path.with_suffix(".prj").write_text(pyproj.CRS(system).to_wkt(dialect))
    if path.suffix == ".csv":
        rows, columns = np.indices(heights.shape).reshape(2, -1)
        np.savetxt(
            path, np.column_stack([x + cell * columns, y - cell * rows, heights.ravel()]), delimiter=","
        )
    else:
        rows, columns = heights.shape
        header = f"ncols {columns}\nnrows {rows}\nxllcorner {x}\nyllcorner {y - rows * cell}\ncellsize {cell}"
        np.savetxt(path, heights, header=header, comments="")
    return path


def table(path, headings, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [*headings, *rows]) + "\n", encoding="utf-8")
    return load_surface(path, order=1)


def extent(surface):
    return np.ptp(surface.points, axis=0)


@pytest.mark.parametrize(
    ("system", "cell", "heights", "unit"),
    [
        (("EPSG:26913+6360", *UTM[1:]), 10, HEIGHTS / US_FOOT, None),
        (UTM, 10, HEIGHTS / FOOT, "ft"),
        (UTM, 10, HEIGHTS * 100, "centimeters"),
        (("EPSG:2232+5703", *COLORADO_FEET[1:]), 10 / US_FOOT, HEIGHTS, None),
        (COLORADO_FEET, 10 / US_FOOT, HEIGHTS / US_FOOT, None),
    ],
)
def test_units_come_from_the_system_or_the_band(tmp_path, system, cell, heights, unit):
    surface = load_surface(raster(tmp_path / "land.tif", *system, cell, heights, unit))
    assert surface.area == pytest.approx(AREA)
    assert "to metres" in " ".join(surface.notes)


@pytest.mark.parametrize("name", ["land.asc", "land.csv", "land.tif", "land.img", "land.bil"])
@pytest.mark.parametrize("scale", [1, 0.3048, US_FOOT])
def test_feet_are_converted_once_in_every_format(tmp_path, name, scale):
    driver = {"tif": "GTiff", "img": "HFA", "bil": "EHdr"}.get(name[-3:])
    land = tmp_path / name, *COLORADO_FEET, 10 / US_FOOT, np.float32(HEIGHTS / US_FOOT)
    path = raster(*land, driver=driver) if driver else with_prj(*land)
    assert load_surface(path, scale=scale).area == pytest.approx(AREA, rel=1e-5)


@pytest.mark.parametrize("name", ["land.asc", "land.csv", "land.tif"])
@pytest.mark.parametrize(("system", "north"), [("EPSG:3857", 8_399_738), ("EPSG:3395", 8_362_698)])
def test_mercator_gives_ground_lengths(tmp_path, name, system, north):
    """At 60 degrees north it doubles them, give or take the Earth's flattening."""
    surface = load_surface(
        (raster if name == "land.tif" else with_prj)(tmp_path / name, system, 1e6, north, 20, HEIGHTS)
    )
    assert surface.area == pytest.approx(AREA, rel=0.006)
    assert extent(surface)[2] / extent(surface)[0] == pytest.approx(0.5, rel=0.004)


def test_degrees_are_those_of_the_files_own_body(tmp_path):
    compound = with_prj(
        tmp_path / "earth.asc", "EPSG:4326+5773", 10, 60.004, 0.001, HEIGHTS[:4, :4], "WKT1_GDAL"
    )
    assert extent(load_surface(compound))[:2] == pytest.approx([3 * 55.8, 3 * 111.41], rel=1e-3)
    mars = raster(tmp_path / "mars.tif", "IAU_2015:49900", 10, 0, 0.001, HEIGHTS[:4, :4])
    assert extent(load_surface(mars))[:2] == pytest.approx(np.radians(0.003) * 3_396_190, rel=1e-4)


def test_depths_go_down_and_an_old_prj_is_read(tmp_path):
    sea = with_prj(tmp_path / "sea.asc", "EPSG:26913+5715", *UTM[1:], 10, HEIGHTS, "WKT2_2019")
    assert load_surface(sea).points[:, 2].max() == -100
    old = with_prj(tmp_path / "old.asc", *UTM, 10, HEIGHTS / FOOT)
    old.with_suffix(".prj").write_text(
        "Projection UTM\nZone 13\nDatum NAD83\nZunits FEET\nUnits METERS\nParameters\n"
    )
    assert load_surface(old).area == pytest.approx(AREA)
    old.with_suffix(".prj").write_text("PROJCS[nonsense")
    with pytest.raises(InputError, match="PROJ cannot read"):
        load_surface(old)


@pytest.mark.parametrize(
    ("mark", "kind"), [(65535, "uint16"), (32767, "int16"), (-999, "float32"), (-5000, "int16")]
)
def test_an_undeclared_mark_is_no_data(tmp_path, mark, kind):
    heights = HEIGHTS.astype(kind)
    heights[:3] = mark
    assert load_surface(raster(tmp_path / "land.tif", *UTM, 10, heights)).area == pytest.approx(
        AREA * 17 / 20
    )


def test_a_mark_is_found_under_a_scale(tmp_path):
    heights = np.int16(10 * HEIGHTS)
    heights[0] = -32768
    assert load_surface(raster(tmp_path / "land.tif", *UTM, 10, heights, scale=0.1)).area == pytest.approx(
        AREA * 0.95
    )


def test_spikes_are_levelled_but_cliffs_stay(tmp_path):
    heights = HEIGHTS.copy()
    heights[5, 5], heights[12, 9] = 900, -300
    surface = load_surface(raster(tmp_path / "spikes.tif", *UTM, 10, heights))
    assert surface.area == pytest.approx(AREA)
    assert "Levelled 2 spikes" in surface.notes[0]
    heights = HEIGHTS + 120 * (np.indices(HEIGHTS.shape).min(axis=0) > 10)
    assert not load_surface(raster(tmp_path / "mesa.tif", *UTM, 10, heights)).notes


def test_headings_give_axes_and_units(tmp_path):
    path, steps = tmp_path / "land.csv", np.indices((4, 2)).reshape(2, -1).T
    rows = [(60 + 0.01 * north, 10 + 0.01 * east, 10 * east) for east, north in steps]
    by_latitude = table(path, [("decimalLatitude", "decimalLongitude", "elevation")], rows)
    assert extent(by_latitude)[:2] == pytest.approx([1674, 1114], abs=0.5)
    rows = [(east, north, 100 * east) for east, north in steps]
    for headings in ([("x (km)", "y (km)", "z (m)")], [("x_km", "y_km", "z_m")], ["xyz", ("km", "km", "m")]):
        assert extent(table(path, headings, rows)) == pytest.approx([3000, 1000, 300])
    assert extent(table(path, [("x [\N{MICRO SIGN}m]", "y [um]", "z [nm]")], rows)) == pytest.approx(
        [3, 1, 0.3]
    )


@pytest.mark.parametrize("longitudes", [(179.98, 179.99, -180, -179.99), (359.98, 359.99, 0, 0.01)])
def test_a_map_may_cross_where_longitudes_jump(tmp_path, longitudes):
    rows = [(east, north, 10 * step) for step, east in enumerate(longitudes) for north in (-16.8, -16.79)]
    surface = table(tmp_path / "land.csv", [("lon", "lat", "z")], rows)
    assert extent(surface)[0] == pytest.approx(3198, abs=1)
    assert len(surface.cells) == 6


@pytest.mark.parametrize(("thousands", "decimal"), [",.", ".,", " ,", "\N{NO-BREAK SPACE},", "'.", " ."])
@pytest.mark.parametrize("delimiter", ";\t,")
def test_thousands_separators_that_are_unambiguous(tmp_path, thousands, decimal, delimiter):
    marks = str.maketrans(",.", thousands + decimal)
    cells = [
        [f"{value:,.1f}".translate(marks) for value in (x, y, x / 2)]
        for x in (0, 1000, 2000)
        for y in (0, 1500)
    ]
    quote = '"' if delimiter == "," else ""
    text = "".join(delimiter.join(f"{quote}{cell}{quote}" for cell in row) + "\n" for row in ["xyz", *cells])
    (tmp_path / "land.csv").write_text(text, encoding="utf-8")
    assert load_surface(tmp_path / "land.csv").area == pytest.approx(3e6 * 1.25**0.5)


@pytest.mark.slow
def test_a_large_grid_is_thinned_and_says_by_how_much(tmp_path):
    x = np.arange(1200, dtype="float32")
    surface = load_surface(
        raster(tmp_path / "land.tif", *UTM, 1, 30 * np.sin(x / 200) * np.ones((800, 1), "float32")), size=100
    )
    assert "one row and column in 2" in " ".join(surface.notes)
    np.testing.assert_allclose(
        surface.points[:, 2], 30 * np.sin((surface.points[:, 0] - 5e5 - 0.5) / 200), atol=0.1
    )
