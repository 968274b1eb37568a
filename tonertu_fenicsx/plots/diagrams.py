"""Bifurcation diagrams: stable parts solid, unstable ones dashed, and the state at each special point."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..analysis.sources import Source, source_of
from ..analysis.variation import most_changed, most_varied
from ..results.folder import BRANCH, EVENTS
from ..results.run import Run, complete_rows
from ..results.table import Table
from ..support.errors import InputError, TonerTuWarning, suggest
from ..support.files import check_new_file
from ..support.units import with_unit
from ..support.wording import either
from . import keys
from .colours import number_text
from .drawing import Drawing
from .graphics import check_rendering
from .look import Look
from .pages import FONT, SUFFIXES, Page, Size, deliver, literal, on_first_rank, small_text
from .subjects import Subject

_LINES: dict[str, Any] = {"stable": "-", "unstable": "--", "undecided": ":", "not judged": "-."}
_MARKS = {"fold": ("fold", "o"), "hopf": ("Hopf point", "s"), "branch": ("branch point", "D")}
_MOST_PICTURES, _ARROWS, _ELEVATION = 8, 60, 22
# In inches: the narrowest picture, the lowest curves, and the height of text.
_LEAST_WIDTH, _LEAST_HEIGHT, _LINE = 0.75, 2.4, FONT / 72
_LEGEND: dict[str, Any] = {"frameon": False, "columnspacing": 1, "handlelength": 1.8, "handletextpad": 0.4}


class _Diagram(NamedTuple):
    table: Table
    points: Table
    label: str
    scales: Mapping[str, Any]
    states: Source


def plot_branch(
    source: Any,
    path: str | os.PathLike[str] | None = None,
    column: str | None = None,
    *,
    field: Any = None,
    view: Sequence[float] | None = None,
    pictures: bool = True,
    size: str | None = None,
    dpi: float | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw a bifurcation diagram, with a picture of the state at each special point.

    Args:
        source: the result of `continuation`, or its run or folder.
        path: a PNG, JPEG, TIFF, SVG or PDF file to write. Without it, a notebook shows the figure.
        column: that of branch.csv to plot against the parameter; by default the one that changes most.
        field: what the pictures show, as for `plot`.
        view: their camera's azimuth and elevation, in degrees.
        pictures: False draws the curves alone.
        size: in print, such as "85mm" or "85x60mm".
        dpi: pixels per inch at that size.
        ax: a Matplotlib axis to draw the curves alone into.

    Returns:
        The `ax` that was given, or else the Matplotlib figure.
    """
    file, diagram = None if path is None else Path(path), _diagram_of(source)
    if file is not None:
        check_new_file(file, SUFFIXES, overwrite=True)
    if file is not None and ax is not None:
        raise InputError("Give only one of path and ax. Save your own figure yourself.")
    numbers = [name for name, values in diagram.table.items() if values.dtype == float]
    if (column := column or most_changed(diagram.table, diagram.scales)) not in numbers:
        raise InputError(f"The branch has no column of numbers '{column}'. {suggest(column, numbers)}")
    if ax is not None:
        ax.legend(handles=_draw_curves(ax, diagram, column, {}), **_LEGEND)
        return ax
    page_size, rows = Size.of(1000, size, dpi, file), _pictured_rows(diagram) if pictures else []

    def draw() -> Page:
        if rows:
            check_rendering()
        with small_text():
            page = _page(diagram, column, rows, Look(field, view=view, arrows=_ARROWS), page_size)
        deliver(page, file)
        return page

    return on_first_rank(draw)


def _diagram_of(source: Any) -> _Diagram:
    if hasattr(source, "exhibits"):
        return _Diagram(source.table, source.special_points or Table(), source.label, *source.exhibits())
    states = source_of(source)
    if states.run is None or not (table := _read(states.run, BRANCH)):
        maker = either("'tonertu continuation'", "tt.continuation")
        raise InputError(f"A bifurcation diagram needs a branch. Give the result of {maker}.")
    label = with_unit(name := next(iter(table)), states.parameters().unit(name, states.units))
    return _Diagram(table, _read(states.run, EVENTS), label, states.run.info["scales"], states)


def _read(run: Run, name: str) -> Table:
    headings, *rows = complete_rows(run.folder / name) or [[]]
    table = Table(zip(headings, np.array(rows, object).reshape(len(rows), len(headings)).T, strict=True))
    for heading, values in table.items():
        with suppress(ValueError):
            table[heading] = values.astype(float)
    return table.labelled(run.units)


def _pictured_rows(diagram: _Diagram) -> list[int]:
    """The special points come first. Then the start, or the end of each further branch."""
    numbers, rows = diagram.table.get("branch", ()), [int(row) for row in diagram.points.get("row", ())]
    last = len(diagram.table["mass"]) - 1
    ends = [*np.flatnonzero(np.diff(numbers)).tolist(), last]
    further = ends[1:] if len(ends) > 1 else [0, last][: 1 + (len(rows) < 2)]
    return sorted(list(dict.fromkeys([*rows, *further]))[:_MOST_PICTURES])


def _page(diagram: _Diagram, column: str, rows: list[int], look: Look, size: Size) -> Page:
    letters, height = dict(zip(rows, ascii_uppercase, strict=False)), max(0.6 * size.width, _LEAST_HEIGHT)
    if rows:
        subject, (name, values) = (
            Subject(diagram.states, rows, _suited(look, diagram, rows)),
            next(iter(diagram.table.items())),
        )
        captions = [f"{letters[row]}: {name} = {number_text(float(f'{values[row]:.4g}'))}" for row in rows]
        lines, columns, line = _grid(subject, captions, size.width)
        heights = [height, line * lines, keys.ROOM * _LINE]
        if size.height is not None:
            heights[0] = size.height - sum(heights[1:])
    if rows and heights[0] < _LEAST_HEIGHT / 1.5:
        warnings.warn(
            "so low a figure has no room for pictures. Give only its width.", TonerTuWarning, stacklevel=1
        )
        rows, letters = [], {}
    page = size.page(sum(heights) if rows else height)
    strips: Any = page.subfigures(len(heights), height_ratios=heights) if rows else [page]
    entries = _draw_curves(strips[0].subplots(), diagram, column, letters)
    strips[0].legend(handles=entries, loc="outside upper center", ncols=3 * (1 + (size.width > 6)), **_LEGEND)
    if rows:
        cells = strips[1].add_gridspec(lines, columns)
        for place, (row, caption) in enumerate(zip(rows, captions, strict=True)):
            with Drawing(subject, strips[1].add_subplot(cells[place]), size.dpi, has_keys=False) as drawing:
                drawing.show(row, caption)
        keys.add_bar_in(strips[2], subject.colouring, size.width)
    page.draw_without_rendering()
    return page


def _grid(subject: Subject, captions: list[str], width: float) -> tuple[int, int, float]:
    """The lines and columns of pictures, and the height of a line. A long surface gets a wide picture."""
    across, up = np.ptp(subject.view.bounds, axis=1)
    least = max(_LEAST_WIDTH * min(max(across / up / 2, 1), 3), 0.62 * _LINE * max(map(len, captions)))
    most = max(int(width / least), 1)
    columns = math.ceil(len(captions) / (lines := math.ceil(len(captions) / most)))
    return (
        lines,
        columns,
        width / max(columns, min(most, 3) * (across < 2 * up)) * min(up / across, 1) + 2.5 * _LINE,
    )


def _suited(look: Look, diagram: _Diagram, rows: list[int]) -> Look:
    """By default the field that varies most, over its whole range, and from the side that has most."""
    if look.field is not None:
        return look
    states, surface = diagram.states, diagram.states.surface
    shown = [{"density": states.fields(row)[0], **states.further(row)} for row in rows]
    name = most_varied(shown, diagram.scales)
    values, view = np.array([state[name] for state in shown]), look.view
    arms, excess = surface.points - surface.points.mean(axis=0), values - values.mean(axis=1, keepdims=True)
    x, y, _ = excess.sum(axis=0) @ arms
    is_round = not surface.boundaries and np.ptp(arms, axis=0)[:2].min() > 0.8 * np.ptp(arms)
    if view is None and is_round and math.hypot(x, y) > 0.1 * np.abs(excess).sum() * np.abs(arms).max():
        view = math.degrees(math.atan2(y, x)), _ELEVATION
    is_even = np.ptp(values) <= 0.01 * np.abs(values).max()
    return replace(look, field=name, view=view, limits=None if is_even else (values.min(), values.max()))


def _add_letters(axes: Axes, across: np.ndarray, up: np.ndarray, letters: Mapping[int, str]) -> None:
    """Each goes to the side of its point that is farthest from the curves and from the other letters."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    # In about the heights of the text that a small figure has.
    places = 30 * (across - left) / (right - left) + 18j * (up - bottom) / (top - bottom)
    taken = np.linspace(places[:-1], places[1:], 10).ravel() if len(places) > 1 else places
    for row, letter in letters.items():
        sides = np.exp(2j * np.pi * (1 + np.arange(8)) / 8)
        side = sides[np.abs((places[row] + sides)[:, None] - taken).min(axis=1).round(2).argmax()]
        taken, offset = np.append(taken, places[row] + side), (FONT * side.real, FONT * side.imag)
        style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold"}
        axes.annotate(letter, (across[row], up[row]), offset, textcoords="offset points", **style)


def _draw_curves(axes: Axes, diagram: _Diagram, column: str, letters: Mapping[int, str]) -> list[Line2D]:
    """Gives the entries of its legend."""
    table, points = diagram.table, diagram.points
    across, up = next(iter(table.values())), table[column]
    entries = [
        Line2D([], [], color="black", linestyle=_LINES[verdict], label=verdict)
        for verdict in _draw_by_stability(axes, table, column)
    ]
    for kind, (words, marker) in _MARKS.items():
        if len(chosen := np.flatnonzero(np.asarray(points.get("kind", ())) == kind)):
            style: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "markersize": 4}
            heights = up[points["row"][chosen].astype(int)]
            entries += axes.plot(points["value"][chosen], heights, marker, label=words, zorder=3, **style)
    axes.margins(0.09, 0.14)
    axes.set(xlabel=literal(diagram.label), ylabel=literal(table.units.label(column)))
    low, high = up.min(), up.max()
    # Round-off on a constant would otherwise fill the panel, and pass for a change.
    if high - low < 1e-9 * max(abs(high), diagram.scales["speed"] * ("mean_" in column)):
        axes.set_ylim(high + 0.05 * (abs(high) if abs(high) > 1e-9 else 1) * np.array([-1, 1]))
    _add_letters(axes, across, up, letters)
    return entries


def _draw_by_stability(axes: Axes, table: Table, column: str) -> list[str]:
    """A column against the parameter, with a colour for each branch. Gives the verdicts that it shows."""
    across, count = next(iter(table.values())), len(table[column])
    numbers, events = table.get("branch", np.zeros(count)), table.get("event", [""] * count)
    verdicts = table.get("verdict", ["not judged"] * count)

    def style(row: int) -> tuple[float, str] | None:
        """Of the line to the next row. A special point takes the verdict of its neighbour."""
        ends = {verdicts[end] for end in (row, row + 1) if not events[end]} or {verdicts[row]}
        verdict = ends.pop() if len(ends) == 1 else "undecided"
        return (numbers[row], verdict) if numbers[row] == numbers[row + 1] else None

    for number in np.unique(numbers):
        if len(rows := np.flatnonzero(numbers == number)) == 1:
            axes.plot(across[rows], table[column][rows], ".", color=f"C{int(number) % 10}")
    shown = set()
    for found, group in groupby(range(count - 1), style):
        if found is not None:
            starts = list(group)
            rows = np.append(starts, starts[-1] + 1)
            axes.plot(across[rows], table[column][rows], _LINES[found[1]], color=f"C{int(found[0]) % 10}")
            shown.add(found[1])
    return [verdict for verdict in _LINES if verdict in shown]
