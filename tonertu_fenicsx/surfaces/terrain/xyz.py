"""A table of x, y and z: heights on a grid or scattered, or else a point cloud."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import read_bytes
from ..mesh.polygons import row_groups
from ..mesh.surface import COAST, Surface
from ..mesh.topology import Edges
from ..readers.numbers import text_of
from ..readers.table import axis_of, column_numbers, decimal_mark, read_table
from ..readers.units import unit_in_heading
from .ground import DEGREES, Georeference, unwrapped
from .land import grid_triangles, land
from .outliers import without_marks
from .sidecars import chart_beside

MAX_TABLE_BYTES = 256 * 2**20


def read_xyz(path: Path, _: float | None, scale: float) -> Surface:
    read_bytes(path, MAX_TABLE_BYTES)
    headings, columns, lines = read_table(text_of(path))
    chosen, in_degrees = _coordinate_columns(headings, columns)
    mark = decimal_mark([columns[index] for index in chosen], lines)
    points = np.column_stack([column_numbers(columns[index], lines, mark) for index in chosen])
    if len(broken := np.flatnonzero(~(np.abs(points[:, :2]) < 1e30).all(axis=1))):
        raise InputError(f"Line {lines[broken[0]]} has no finite x or y. Correct or remove it.")
    points[:, 2] = without_marks(points[:, 2])
    chart = _chart(path, [headings[index] for index in chosen] if headings else [""] * 3, in_degrees).guessed(
        points
    )
    notes = []
    if not headings and len(columns) > 3 and any(map(any, columns[3:])):
        notes.append(
            "Took the first three columns for x, y and z, and left out the rest, which have no headings."
        )
    if chart.is_geographic:
        points[:, 0] = unwrapped(points[:, 0])
    first, group = row_groups(points[:, :2])
    if chart.system is None and (cloud := _as_cloud(points, chart, len(first) == len(points), headings)):
        return replace(cloud, notes=(*cloud.notes, *notes))
    if not (same := np.isclose(points[:, 2], points[first[group], 2], rtol=0, equal_nan=True)).all():
        row = same.argmin()
        raise InputError(
            f"Lines {lines[first[group[row]]]} and {lines[row]} give two heights at one place. "
            "Correct or remove one."
        )
    data = {}
    for index, heading in enumerate(headings):
        if heading and index not in chosen:
            # Columns of labels are of no use here.
            with suppress(InputError):
                own_mark = mark or decimal_mark([columns[index]], lines)
                data[heading] = column_numbers(columns[index], lines, own_mark)[first]
    points = points[first]

    def join(grounded: np.ndarray) -> np.ndarray:
        if (cells := _on_grid(np.column_stack([points[:, :2], grounded[:, 2]]))) is not None:
            return cells
        notes.append("The points are on no regular grid, so they were joined by Delaunay triangles.")
        return _scattered(grounded)

    surface = land(points, join, chart, scale, data)
    return replace(surface, notes=(*surface.notes, *notes))


def _as_cloud(
    points: np.ndarray, chart: Georeference, is_single: bool, headings: list[str]
) -> Surface | None:
    """The points alone, if they are no terrain, or scatter about one too much to be joined up."""
    if is_single and _on_grid(points) is not None:
        return None
    from ..reconstruction.clouds import has_overhangs, is_noisy_sheet

    points = np.unique(points[np.isfinite(points[:, 2])], axis=0)
    first, second = chart.plan_units
    unit = first or second or chart.height_unit or 1.0
    cloud = Surface.of_points(points * [(each or unit) / unit for each in (first, second, chart.height_unit)])
    if has_overhangs(cloud.points):
        return cloud
    if len(headings) <= 3 and not any(chart.plan_units) and is_noisy_sheet(cloud.points):
        return replace(cloud, boundaries={COAST: np.empty((0, 2), np.int64)})
    return None


def _chart(path: Path, headings: list[str], in_degrees: bool) -> Georeference:
    """Where headings and a .prj file disagree, the headings hold."""
    x, y, z = map(unit_in_heading, headings)
    chart = chart_beside(path)
    if in_degrees and not chart.is_geographic:
        chart = Georeference(DEGREES)
    elif (x or y) and not in_degrees and not chart.is_projected_in(x or y):
        chart = Georeference(plan_units=(x, y))
    return replace(chart, height_unit=z or chart.height_unit)


def _counts_rows(column: list[str]) -> bool:
    """Unless the first column does, a wide table is a scanner's: x, y and z, then colours or normals."""
    return all(map(str.isdecimal, column)) and len(set(column)) == len(column)


def _coordinate_columns(headings: list[str], columns: list[list[str]]) -> tuple[list[int], bool]:
    axes = [axis_of(heading) for heading in headings]
    filled = [index for index, column in enumerate(columns) if any(column)]
    # napari numbers its axes as an image does, and any before these three are time or channel.
    if len(numbered := [i for i, heading in enumerate(headings) if re.fullmatch(r"axis-\d", heading)]) >= 3:
        if any(len(set(columns[index])) > 1 for index in numbered[:-3]):
            raise InputError("Its points are of several times. Save those of one.")
        return numbered[:-4:-1], False
    for plan, degrees in ((("x", "y"), False), (("longitude", "latitude"), True)):
        if all(axes.count(axis) == 1 for axis in plan):
            chosen = [axes.index(axis) for axis in plan]
            others = [index for index in filled if index not in chosen]
            heights = [index for index in others if axes[index] == "z"] or others
            heights = [index for index in heights if headings[index].lower() == "z"] or heights
            if len(heights) == 1:
                return [*chosen, *heights], degrees
    if len(filled) == 3 or (not headings and len(filled) >= 6 and not _counts_rows(columns[filled[0]])):
        return filled[:3], False
    raise InputError(
        f"Which of the {len(filled)} columns are the coordinates? Head exactly three with x, y and z."
    )


def _on_grid(points: np.ndarray) -> np.ndarray | None:
    """The triangles of the grid that the points lie on, if they fill a good part of one."""
    (xs, column), (ys, row) = (np.unique(axis, return_inverse=True) for axis in points.T[:2])
    if min(len(xs), len(ys)) < 2 or len(xs) * len(ys) > 20 * len(points):
        return None
    column, row = _with_gaps(xs)[column], _with_gaps(ys)[row]
    index = np.full((row.max() + 1, column.max() + 1), -1)
    index[row, column] = np.where(np.isnan(points[:, 2]), -1, np.arange(len(points)))
    cells = index.ravel()[grid_triangles(index >= 0)]
    return cells if len(np.unique(cells)) > 0.8 * np.count_nonzero(index >= 0) else None


def _with_gaps(levels: np.ndarray) -> np.ndarray:
    """The grid line of each level, with an empty line where an even grid skips some: a strait stays open."""
    steps = np.diff(levels) / np.diff(levels).min()
    is_even = np.allclose(steps, steps.round(), rtol=0, atol=0.05) and np.median(steps) < 1.5
    return np.cumsum([0, *(1 + (is_even & (steps > 1.5)))])


def _scattered(points: np.ndarray) -> np.ndarray:
    from scipy.spatial import Delaunay, QhullError

    plan = points[:, :2] - points[:, :2].mean(axis=0)
    try:
        cells = Delaunay(plan).simplices.astype(np.int64)
    except (QhullError, ValueError):
        raise InputError(
            "The points are fewer than three or lie on a line, so they span no surface."
        ) from None
    cells = cells[~np.isnan(points[cells, 2]).any(axis=1)]
    # The convex hull is lined with slivers, which stand on end if their corners differ in height.
    while len(cells):
        edges = Edges(cells)
        lengths = np.linalg.norm(plan[edges.sides[:, 0]] - plan[edges.sides[:, 1]], axis=1)
        rim = edges.boundary_sides
        slivers = rim[lengths.reshape(-1, 3).sum(axis=1)[rim // 3] < 2.002 * lengths[rim]] // 3
        if not len(slivers):
            break
        cells = np.delete(cells, slivers, axis=0)
    return cells
