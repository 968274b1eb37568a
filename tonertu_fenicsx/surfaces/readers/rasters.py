"""Elevation grids: ESRI ASCII and GeoTIFF. The middle of each cell becomes a vertex."""

import re
import warnings
from pathlib import Path

import numpy as np

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ..mesh.surface import Surface
from .numbers import cut_off, parse_numbers, text_of
from .terrain import MAX_GRID_POINTS, grid_triangles, looks_like_degrees, terrain, without_no_data

MAX_RASTER_CELLS = 100_000_000
_METRES_PER_DEGREE = 111_000
_HEADER_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata\w*)\s+(\S+)", re.I
)


def read_esri(path: Path, size: float | None) -> Surface:
    text = text_of(path)
    header: dict[str, float] = {}
    start = re.search(r"\b(ncols|nrows)\s", text[:4096], re.IGNORECASE)
    position = start.start() if start else 0
    while line := _HEADER_LINE.match(text, position):
        header[line[1].lower()], position = parse_numbers(line[2], "the header")[0], line.end()
    try:
        columns, rows = header["ncols"], header["nrows"]
        dx, dy = (header["cellsize"],) * 2 if "dx" not in header else (header["dx"], header["dy"])
        west = header["xllcenter"] if "xllcenter" in header else header["xllcorner"] + dx / 2
        south = header["yllcenter"] if "yllcenter" in header else header["yllcorner"] + dy / 2
    except KeyError as missing:
        raise InputError(f"This is no complete ESRI ASCII grid: its header lacks {missing}.") from None
    if not (
        min(columns, rows, dx, dy) > 0
        and columns.is_integer()
        and rows.is_integer()
        and np.isfinite(dx + dy + west + south)
    ):
        raise InputError("The header needs whole ncols and nrows, a positive cellsize and a finite corner.")
    _check_cells(columns * rows)
    heights = parse_numbers(text[position:], "the heights")
    if len(heights) != columns * rows:
        raise cut_off(
            f"its header promises {rows:g} rows of {columns:g} heights but it has {len(heights)} in all"
        )
    marks = [value for key, value in header.items() if key.startswith("nodata")]
    heights[np.isin(heights, marks)] = np.nan
    placement = np.array([[dx, 0, west], [0, -dy, south + (rows - 1) * dy]])
    return _from_grid(heights.reshape(int(rows), -1), placement, _sidecar_says_degrees(path), size)


def _sidecar_says_degrees(path: Path) -> bool | None:
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if sidecar.is_file():
            return bool(
                re.match(r"\s*(GEOGCS|GEOGCRS|GEODCRS|Projection\s+GEOGRAPHIC)", text_of(sidecar), re.I)
            )
    return None


def read_geotiff(path: Path, size: float | None) -> Surface:
    return isolated(str(cut_off("GDAL cannot read it")), _read_geotiff, path.resolve(), size)


def _read_geotiff(path: Path, size: float | None) -> Surface:
    import rasterio

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as file:
            if file.transform.is_identity or file.count > 2:
                raise InputError(
                    "This TIFF is a picture or an image stack, not a georeferenced grid of heights. "
                    "For a segmented stack, export its surface as STL or OBJ."
                )
            _check_cells(file.width * file.height)
            heights = (
                file.read(1, masked=True).astype(float).filled(np.nan) * file.scales[0] + file.offsets[0]
            )
            placement, system = np.reshape(tuple(file.transform)[:6], (2, 3)), file.crs
    except rasterio.errors.RasterioError:
        raise cut_off("it is no complete TIFF") from None
    placement[:, 2] += placement[:, :2].sum(axis=1) / 2
    surface = _from_grid(heights, placement, system.is_geographic if system else None, size)
    if system and system.is_projected and system.linear_units_factor[1] != 1:
        unit, metres = system.linear_units_factor
        return surface.with_note(f"The map's unit is the {unit}: set scale = {metres:.6g} for metres.")
    if system and system.to_epsg() == 3857:
        return surface.with_note("Web Mercator stretches distances away from the equator: reproject to UTM.")
    return surface


def _check_cells(count: float) -> None:
    if count > MAX_RASTER_CELLS:
        raise InputError(f"The grid has {count:,.0f} cells, over the limit of {MAX_RASTER_CELLS:,}. Crop it.")


def _from_grid(
    heights: np.ndarray, placement: np.ndarray, degrees: bool | None, size: float | None
) -> Surface:
    """`placement` takes (column, row, 1) to x and y."""
    heights = without_no_data(heights)
    if np.isnan(heights).all():
        raise InputError("No cell of the grid has a height.")
    stride = 1
    if size is not None and heights.size > MAX_GRID_POINTS // 16:
        ends = np.array([[0, 0, 1], [*heights.shape[::-1], 1]]) @ placement.T
        if degrees is None:
            degrees = looks_like_degrees(np.column_stack([ends, [np.nanmin(heights), np.nanmax(heights)]]))
        spacing = np.abs(placement[:, :2]).max() * (_METRES_PER_DEGREE if degrees else 1)
        # Three samples to an element lose nothing that remeshing would keep.
        stride = max(1, min(int(size / spacing / 3), min(heights.shape) // 400))
    heights = heights[::stride, ::stride]
    if heights.size > MAX_GRID_POINTS:
        raise InputError(
            f"The grid would give {heights.size:,} points, over the limit of {MAX_GRID_POINTS:,}. "
            "Give a larger size, or crop it."
        )
    row, column = stride * np.indices(heights.shape).reshape(2, -1)
    plan = np.column_stack([column, row]) @ placement[:, :2].T + placement[:, 2]
    cells = grid_triangles(~np.isnan(heights))
    # Rows usually run southwards, which would make the land face down.
    cells = cells[:, ::-1] if np.linalg.det(placement[:, :2]) < 0 else cells
    surface = terrain(np.column_stack([plan, heights.ravel()]), cells, degrees)
    return (
        surface.with_note(f"Read one row and column in {stride}, as the size needs no more.")
        if stride > 1
        else surface
    )
