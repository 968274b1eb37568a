"""Curves of diagnostics, measurements, spectra and branches."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..results.run import Run
from ..support.errors import InputError, suggest
from ..support.files import check_new_file, replacing
from .pictures import on_first_rank

CURVE_SUFFIXES = (".png", ".pdf", ".svg")
_UNITS = {
    "s": ("time", "period"),
    "m": ("distance", "x", "y", "z", "centre_x", "centre_y", "centre_z"),
    "degrees": ("latitude", "longitude"),
    "1/m²": ("density", "min_density", "max_density", "mean_density", "density_spread"),
    "m/s": ("speed", "mean_speed", "mean_vx", "mean_vy", "mean_vz", "vx", "vy", "vz", "v_east", "v_north"),
    "1/s": ("flux", "growth_rate", "change_rate", "density_change_rate"),
    "rad/s": ("frequency",),
}
_RUN_COLUMNS = ("min_density", "max_density", "mean_speed", "mean_vx", "mean_vy", "mean_vz", "polar_order")


def plot_curves(
    source: Any, path: str | os.PathLike[str] | None = None, columns: Sequence[str] | None = None
) -> Figure:
    """Plot a run's diagnostics, a table against its first column, a spectrum or a branch.

    Returns the Matplotlib figure, which is also saved if `path` is given.
    """
    if path is not None:
        check_new_file(Path(path), CURVE_SUFFIXES, overwrite=True)
    source = Run(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(source, Run):
        figure = _panels(source.diagnostics, columns or _RUN_COLUMNS)
    elif hasattr(source, "searched"):
        figure = _spectrum(source)
    elif hasattr(source, "crossings"):
        shown = ("min_density", "max_density", "mean_speed", "growth_rate")
        figure = _panels(source.table, columns or [name for name in shown if name in source.table])
        for axes in figure.axes:
            for value, *_ in source.crossings:
                axes.axvline(value, color="red", linestyle=":")
    elif "track" in source:
        figure = _tracks(source)
    else:
        figure = _panels(
            source, columns or [name for name in list(source)[1:] if name not in ("x", "y", "z")]
        )

    def save() -> None:
        if path is not None:
            with replacing(Path(path)) as partial:
                figure.savefig(partial, dpi=130)

    on_first_rank(save)
    return figure


def _unit(name: str) -> str:
    return next((unit for unit, names in _UNITS.items() if name in names), "")


def _label(name: str) -> str:
    # A dollar sign in a user's boundary name would start mathematics.
    return name.replace("_", " ").replace("$", r"\$") + (f" ({_unit(name)})" if _unit(name) else "")


def _figure(rows: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7.5, 1.6 + 1.9 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])


def _panels(table: Mapping[str, np.ndarray], columns: Sequence[str]) -> Figure:
    """One panel for each unit."""
    groups: dict[str, list[str]] = {}
    for name in columns:
        if name not in table:
            raise InputError(f"There is no column '{name}'. {suggest(name, table)}")
        groups.setdefault(_unit(name) or name, []).append(name)
    across = next(iter(table))
    figure, panels = _figure(len(groups))
    for axes, (unit, names) in zip(panels, groups.items(), strict=True):
        for name in names:
            axes.plot(
                table[across],
                table[name],
                marker="." if len(table[name]) < 40 else "",
                label=name.replace("_", " "),
            )
        axes.set_ylabel(unit if len(names) > 1 else _label(names[0]))
        axes.grid(alpha=0.3)
        if len(names) > 1:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    panels[-1].set_xlabel(_label(across))
    return figure


def _spectrum(spectrum: Any) -> Figure:
    figure = Figure(figsize=(7, 5), layout="constrained")
    axes, values = figure.subplots(), spectrum.eigenvalues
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
                values.real[chosen], values.imag[chosen], marker, color=colour, markersize=5, label=label
            )
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.set(
        xlabel=_label("growth_rate"), ylabel=_label("frequency"), xlim=axes.get_xlim(), ylim=axes.get_ylim()
    )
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
    axes.set_title(str(spectrum).splitlines()[0], fontsize=10)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _tracks(table: Mapping[str, np.ndarray]) -> Figure:
    figure, panels = _figure(3)
    tracks, lengths = np.unique(table["track"], return_counts=True)
    for track in tracks[lengths > 1][np.argsort(-lengths[lengths > 1])[:200]]:
        rows = table["track"] == track
        for axes, axis in zip(panels, "xyz", strict=True):
            axes.plot(
                table["time"][rows], table[axis][rows], color="C3" if table["charge"][rows][0] > 0 else "C0"
            )
    for axes, axis in zip(panels, "xyz", strict=True):
        axes.set_ylabel(_label(axis))
    panels[0].set_title("Defect tracks: positive in red, negative in blue", fontsize=10)
    panels[-1].set_xlabel(_label("time"))
    return figure
