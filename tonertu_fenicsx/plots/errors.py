"""The plot and the picture of a convergence study."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.sources import Source
from ..results.table import Table
from ..support.units import Units
from ..surfaces.mesh.surface import Surface
from .look import Look
from .pages import Size, deliver, literal, save_figure
from .pictures import page_of

_NAMES = {
    "density_error": "density / rho0",
    "velocity_error": "velocity / U",
    "time_error": "from the time steps",
}


def plot_convergence(
    table: Mapping[str, np.ndarray], history: Table, parting: float | None, path: Path
) -> None:
    """Each run's error against its size and, unless it is a steady state, the last one's against time."""
    panels = 1 + (len(history["time"]) > 1)
    figure = Figure(figsize=(5.4 * panels, 4.2), layout="constrained")
    by_size, *by_time = figure.subplots(1, panels, squeeze=False)[0]
    labels = {
        name: _NAMES.get(name) or f"{name.removeprefix('error_')} / its size" for name in list(history)[1:]
    }
    for colour, name in enumerate(name for name in labels if name != "time_error"):
        for row, (triangles, degree, error) in enumerate(
            zip(table["triangles"], table["degree"], table[name], strict=True)
        ):
            marker = {"marker": "os^"[degree - 2], "fillstyle": "full" if table["measured"][row] else "none"}
            by_size.loglog(triangles, max(error, 1e-16), f"C{colour}", linestyle="", **marker)
        by_size.plot([], [], f"C{colour}o", label=labels[name])
    last = table["triangles"][-1]
    by_size.axvline(last, color="grey", linestyle=":", label="this run")
    by_size.set(
        xlabel="triangles (squares: degree 3; open: extrapolated)", ylabel="RMS error in the worst frame"
    )
    sizes = np.unique([table["triangles"].min(), last, table["triangles"].max()])
    by_size.set_xticks(sizes, [f"{size:,}" for size in sizes])
    by_size.set_xticks([], minor=True)
    for axes in by_time:
        for name in labels:
            axes.semilogy(history["time"], np.maximum(history[name], 1e-16), label=labels[name])
        if parting:
            axes.axvspan(parting, history["time"][-1], color="0.9", zorder=0, label="not comparable")
        axes.set(xlabel=literal(history.units.label("time")), ylabel="RMS error of this run")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend(fontsize=9)
    save_figure(figure, path, 130)


def plot_error(surface: Surface, error: np.ndarray, time: float | None, units: Units, path: Path) -> None:
    """An error at the surface's nodes."""
    state = Source(surface, np.array([time or 0.0]), lambda _: (error, np.zeros((len(error), 3))), units)
    look = Look(error, (0, float(np.quantile(error, 0.999)) or 1), label="relative error", arrows=0)
    deliver(
        page_of(state, 0, look, "steady state" if time is None else None, Size.of(1200, None, None, path)),
        path,
    )
