"""Curves of diagnostics, measurements, spectra and branches."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from ..analysis.frame_axis import FrameAxis
from ..results.run import Run
from ..results.table import Table
from ..support.errors import InputError, suggest
from ..support.files import check_new_file
from ..support.units import SI, Units
from .pages import SUFFIXES, Size, deliver, literal, on_first_rank, small_text

_RUN_COLUMNS = ("min_density", "max_density", "mean_speed", "mean_vx", "mean_vy", "mean_vz", "polar_order")

type Panels = Callable[[int], list[Axes]]


def plot_curves(
    source: Any,
    path: str | os.PathLike[str] | None = None,
    columns: Sequence[str] | None = None,
    *,
    size: str | None = None,
    dpi: float | None = None,
    ax: Any = None,
) -> Any:
    """Plot a run's diagnostics, a table against its first column, a spectrum or a branch.

    Args:
        source: a run or its folder, a `Table`, or the result of `stability` or `continuation`.
        path: a PNG, JPEG, TIFF, SVG or PDF file to write. Without it, a notebook shows the figure.
        columns: the names of those to plot. Each unit gets a panel.
        size: in print, such as "85mm" or "85x60mm".
        dpi: pixels per inch at that size.
        ax: a Matplotlib axis to draw into instead, or one for each unit.

    Returns:
        The `ax` that was given, or else the Matplotlib figure.
    """
    file = None if path is None else Path(path)
    if file is not None:
        check_new_file(file, SUFFIXES, overwrite=True)
    if file is not None and ax is not None:
        raise InputError("Give only one of path and ax. Save your own figure yourself.")
    source = Run(source) if isinstance(source, str | os.PathLike) else source
    columns = [columns] if isinstance(columns, str) else columns
    if ax is not None:
        _draw(source, columns, partial(_given_panels, ax))
        return ax
    page = curves_page(source, columns, Size.of(1000, size, dpi, file))
    on_first_rank(lambda: deliver(page, file))
    return page


def curves_page(source: Any, columns: Sequence[str] | None, size: Size) -> Any:
    def panels(count: int) -> list[Axes]:
        page = size.page(size.width * (0.25 + 0.2 * count))
        return list(page.subplots(count, sharex=True, squeeze=False)[:, 0])

    with small_text():
        page: Any = _draw(source, columns, panels)[0].figure
        page.draw_without_rendering()
    return page


def _given_panels(given: Any, count: int) -> list[Axes]:
    if len(panels := list(np.ravel(given))) != count:
        raise InputError(
            f"These curves need {count} axes, one for each unit. Give so many, or other columns."
        )
    return panels


def _draw(source: Any, columns: Sequence[str] | None, panels: Panels) -> list[Axes]:
    if isinstance(source, Run):
        table, frame_axis = source.diagnostics, FrameAxis.of_run(source)
        if frame_axis.name != "time":
            across = np.interp(table["time"], source.times, frame_axis.values)
            table = Table(table | {"time": across}).labelled(source.units)
        found = _series(table, columns or [*_RUN_COLUMNS, *_ranges(table)], panels)
        found[-1].set_xlabel(literal(frame_axis.label))
        return found
    if hasattr(source, "searched"):
        return _spectrum(source, panels)
    if hasattr(source, "crossings"):
        shown = ("min_density", "max_density", "mean_speed", *_ranges(source.table), "growth_rate")
        found = _series(source.table, columns or [name for name in shown if name in source.table], panels)
        found[-1].set_xlabel(literal(source.label))
        for axes, (value, *_) in product(found, source.crossings):
            axes.axvline(value, color="red", linestyle=":")
        return found
    if "track" in source:
        return _tracks(source, panels)
    return _series(
        source, columns or [name for name in list(source)[1:] if name not in ("x", "y", "z")], panels
    )


def _ranges(table: Mapping[str, np.ndarray]) -> list[str]:
    """The columns of further fields' lowest and highest values."""
    return [
        name
        for name in table
        if name.startswith(("min_", "max_")) and name not in _RUN_COLUMNS and name != next(iter(table))
    ]


def _units(table: Mapping[str, np.ndarray]) -> Units:
    return getattr(table, "units", SI)


def _series(table: Mapping[str, np.ndarray], columns: Sequence[str], panels: Panels) -> list[Axes]:
    """One panel for each unit."""
    groups: dict[str, list[str]] = {}
    units, across = _units(table), next(iter(table))
    for name in columns:
        if name not in table:
            raise InputError(f"There is no column '{name}'. {suggest(name, table)}")
        groups.setdefault(units.of(name) or (name[4:] if name in _ranges(table) else name), []).append(name)
    found = panels(len(groups))
    for axes, (unit, names) in zip(found, groups.items(), strict=True):
        for name in names:
            marker = "." if len(table[name]) < 40 else ""
            axes.plot(table[across], table[name], marker=marker, label=literal(units.label(name, "")))
        axes.set_ylabel(
            literal(unit if len(names) > 1 else units.label(names[0]).replace(" (", "\n(", len(found) > 1))
        )
        low, high = axes.dataLim.intervaly
        # Round-off on a constant would otherwise fill the panel, and pass for a change.
        if 0 < high - low < 1e-9 * abs(high):
            axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
        axes.grid(alpha=0.3)
        if len(names) > 1:
            axes.legend(
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncols=4,
                frameon=False,
                borderaxespad=0,
                columnspacing=1,
                handlelength=1.2,
            )
    found[-1].set_xlabel(literal(units.label(across)))
    return found


def _spectrum(spectrum: Any, panels: Panels) -> list[Axes]:
    (axes,), values, units = panels(1), spectrum.eigenvalues, spectrum.table.units
    neutral = np.array([bool(kind) for kind in spectrum.neutral], bool)
    growing = ~neutral & (values.real > 0)
    kinds = (
        ("decaying", ~neutral & ~growing, "C0", "o"),
        ("growing", growing, "C3", "o"),
        ("neutral", neutral, "k", "x"),
    )
    for label, chosen, colour, marker in kinds:
        if chosen.any():
            axes.plot(
                values.real[chosen], values.imag[chosen], marker, color=colour, markersize=3, label=label
            )
    axes.axvline(0, color="grey", linewidth=0.8)
    across, up = (literal(units.label(name)) for name in ("growth_rate", "frequency"))
    axes.set(xlabel=across, ylabel=up, xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for index, (centre, radius) in enumerate(spectrum.searched):
        axes.add_patch(
            Circle(
                (centre.real, centre.imag),
                min(radius, 1e3 * np.abs(values).max(initial=abs(centre))),
                color="#e6f0e0",
                zorder=0,
                label=None if index else "searched",
            )
        )
    axes.set_title(literal(str(spectrum).splitlines()[0]), wrap=True)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return [axes]


def _tracks(table: Mapping[str, np.ndarray], make_panels: Panels) -> list[Axes]:
    panels, units = make_panels(3), _units(table)
    tracks, lengths = np.unique(table["track"], return_counts=True)
    for track in tracks[lengths > 1][np.argsort(-lengths[lengths > 1])[:200]]:
        rows = table["track"] == track
        for axes, axis in zip(panels, "xyz", strict=True):
            axes.plot(
                table["time"][rows], table[axis][rows], color="C3" if table["charge"][rows][0] > 0 else "C0"
            )
    for axes, axis in zip(panels, "xyz", strict=True):
        axes.set_ylabel(literal(units.label(axis)))
    panels[0].set_title("Defect tracks: positive in red, negative in blue")
    panels[-1].set_xlabel(literal(units.label("time")))
    return panels
