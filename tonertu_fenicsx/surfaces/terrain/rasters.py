"""Elevation grids. The middle of each cell becomes a vertex.

ESRI ASCII is parsed here, so that it may be saved in any encoding. GDAL reads the rest.
"""

import re
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ..mesh.surface import Surface
from ..readers.numbers import cut_off, parse_numbers, text_of
from ..readers.units import metres_in
from .ground import Georeference, on_ground
from .land import grid_triangles, land
from .outliers import without_marks
from .sidecars import chart_beside

MAX_RASTER_CELLS, MAX_GRID_POINTS = 100_000_000, 4_000_000
# A grid that will be remeshed is thinned to so many samples for each element, and more if it has a coast to
# follow, as long as no height changes by over this share of the size.
_SAMPLES, _SAMPLES_BY_A_COAST, _LOSS = 3, 100, 0.01
_HEADER_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata\w*)\s+(\S+)", re.I
)


def read_esri(path: Path, size: float | None, scale: float) -> Surface:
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
    return _from_grid(
        without_marks(heights).reshape(int(rows), -1), placement, chart_beside(path), size, scale
    )


def read_raster(driver: str, path: Path, size: float | None, scale: float) -> Surface:
    """GDAL is held to one driver, since others would follow a file's links to anywhere."""
    return isolated(str(cut_off("GDAL cannot read it")), _read_raster, driver, path.resolve(), size, scale)


def _read_raster(driver: str, path: Path, size: float | None, scale: float) -> Surface:
    import rasterio

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GTIFF_REPORT_COMPD_CS=True),
            rasterio.open(path, driver=driver) as file,
        ):
            if file.transform.is_identity or file.count > 2:
                raise InputError(
                    "This is a picture, not a georeferenced grid of heights. "
                    "For a segmented specimen, give the whole stack of its mask."
                )
            _check_cells(file.width * file.height)
            stored = without_marks(file.read(1, masked=True).astype(float).filled(np.nan))
            heights = stored * file.scales[0] + file.offsets[0]
            placement, bands = np.reshape(tuple(file.transform)[:6], (2, 3)), file.count
            chart = Georeference(file.crs.to_wkt(version="WKT2_2019")) if file.crs else chart_beside(path)
            chart = replace(chart, height_unit=metres_in(file.units[0]) or chart.height_unit)
    except rasterio.errors.RasterioError:
        raise cut_off(f"GDAL cannot read it as {driver}") from None
    placement[:, 2] += placement[:, :2].sum(axis=1) / 2
    surface = _from_grid(heights, placement, chart, size, scale)
    return surface.with_note("Took the heights from the first of its two bands.") if bands > 1 else surface


def _check_cells(count: float) -> None:
    if count > MAX_RASTER_CELLS:
        raise InputError(f"The grid has {count:,.0f} cells, over the limit of {MAX_RASTER_CELLS:,}. Crop it.")


def _lines(count: int, stride: int) -> np.ndarray:
    """Every `stride`-th row or column, and the last."""
    return np.union1d(np.arange(0, count, stride), [count - 1])


def _points(heights: np.ndarray, placement: np.ndarray, stride: int) -> np.ndarray:
    """(rows, columns, 3) points."""
    row, column = np.meshgrid(*(_lines(count, stride) for count in heights.shape), indexing="ij")
    plan = np.stack([column, row], axis=2) @ placement[:, :2].T + placement[:, 2]
    return np.dstack([plan, heights[row, column]])


def _from_grid(
    heights: np.ndarray, placement: np.ndarray, chart: Georeference, size: float | None, scale: float
) -> Surface:
    """`placement` takes (column, row, 1) to x and y."""
    if np.isnan(heights).all():
        raise InputError("No cell of the grid has a height.")
    coarsest = max(1, min(heights.shape) // 400)
    sample = _points(heights, placement, coarsest)
    chart, stride, loss = chart.guessed(sample.reshape(-1, 3)), 1, 0.0
    if size is not None and coarsest > 1:
        grounded = on_ground(sample.reshape(-1, 3), chart, scale)[0].reshape(sample.shape)
        spacing = max(np.linalg.norm(np.diff(grounded[..., :2], axis=axis), axis=2).max() for axis in (0, 1))
        unit = np.nansum(np.abs(grounded[..., 2])) / (np.nansum(np.abs(sample[..., 2])) + 1e-300)
        samples = _SAMPLES_BY_A_COAST if np.isnan(heights).any() else _SAMPLES
        wanted = max(1, min(int(size * coarsest / spacing / samples), coarsest))
        least = int(np.ceil(np.sqrt(1.01 * heights.size / MAX_GRID_POINTS)))
        stride = max(wanted, min(least, int(size * coarsest / spacing / _SAMPLES)))
        while stride > 1 and (loss := unit * _loss(heights, stride)) > _LOSS * size and stride > least:
            stride = max(stride // 2, least)
    if (count := heights.size // stride**2) > MAX_GRID_POINTS:
        raise InputError(
            f"The grid would give {count:,} points, over the limit of {MAX_GRID_POINTS:,}. "
            "Give a larger size, or crop it."
        )
    points = _points(heights, placement, stride)

    def join(grounded: np.ndarray) -> np.ndarray:
        return grid_triangles(~np.isnan(grounded[:, 2]).reshape(points.shape[:2]))

    surface = land(points.reshape(-1, 3), join, chart, scale)
    if stride == 1:
        return surface
    return surface.with_note(
        f"Read one row and column in {stride}, which changed heights by up to {scale * loss:.3g}."
    )


def _loss(heights: np.ndarray, stride: int) -> float:
    """The most by which a height differs from the bilinear surface through every `stride`-th."""
    (rows, columns), worst = (_lines(count, stride) for count in heights.shape), 0.0
    across = [np.interp(np.arange(heights.shape[1]), columns, heights[row, columns]) for row in rows]
    for (first, last), (start, end) in zip(pairwise(rows), pairwise(across), strict=True):
        gaps = np.abs(heights[first : last + 1] - np.linspace(start, end, last - first + 1))
        worst = np.fmax.reduce(gaps, axis=None, initial=worst)
    return float(worst)
