"""The pictures of a fit's report, as the content of PNG files."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.figure import Figure

from ..analysis.sources import Source
from ..inputs.layout import DENSITY, VELOCITY
from ..plots.look import Look
from ..plots.pages import Size, literal
from ..plots.pictures import page_of
from ..results.table import Table
from ..support.errors import InputError, RunError
from .assimilation import Assimilation, Evaluation
from .forecasts import FORECASTS, LARGE, RESOLVED
from .observations import Frame
from .problem import Problem

_WIDTH, _ARROWS = 560, 260


def side_by_side(
    level: Assimilation, evaluation: Evaluation, first: Frame, frames: Sequence[Frame]
) -> list[bytes]:
    """The smoothed data at the earliest and the latest of some frames, and the model's forecast of that.

    There are three pictures of the flock, and three more of each further field.
    """
    problem, states = level.problem, []
    for frame in (frames[0], frames[-1]):
        state, is_known = problem.smoothed(frame)
        states.append(np.where(is_known, state, np.nan))
    try:
        *_, forecast = level.forecast(evaluation, first, frames)
    except RunError as failure:
        raise InputError(str(failure)) from None
    layout = problem.layout
    fields = [layout.unpack(state) for state in (*states, level.to_case @ problem.non_negative(forecast))]
    speeds = [np.linalg.norm(each[VELOCITY], axis=1) for each in fields]

    def look_of(shown: str) -> Look:
        values = np.concatenate(speeds if shown == "speed" else [each[shown] for each in fields])
        low, high = np.nanquantile(values, [0.005, 0.995])
        limits = (low, high) if high > low else (min(2 * high, 0.0), max(2 * high, 0.0) if high else 1.0)
        return Look(shown, limits, arrows=_ARROWS, speed=float(np.nanpercentile(speeds, 90)))

    def picture(look: Look, name: str, frame: Frame, state: dict[str, np.ndarray]) -> bytes:
        time = float(f"{frame.time:.5g}")
        source = Source(
            problem.surface,
            np.array([time]),
            lambda _: (state[DENSITY], state[VELOCITY]),
            problem.units,
            further=lambda _: {each: state[each] for each in layout.further},
        )
        caption = f"{name}, t = {time:,.10g} {problem.units.time}"
        return page_of(source, 0, look, caption, Size.of(_WIDTH, None, None, None)).png()

    panels = list(zip(("data", "data", "forecast"), (frames[0], frames[-1], frames[-1]), fields, strict=True))
    looks = map(look_of, [DENSITY if DENSITY in frames[-1].means else "speed", *layout.further])
    return [picture(look, *panel) for look in looks for panel in panels]


def plot_intervals(table: Table) -> bytes:
    figure = Figure(figsize=(7, 1.1 + 0.35 * len(table["value"])), layout="constrained")
    axes, sizes = figure.subplots(), np.abs(table["value"]) + 1e-300
    spans = 100 * np.array([table["value"] - table["low"], table["high"] - table["value"]]) / sizes
    axes.errorbar(0 * sizes, np.arange(len(sizes)), xerr=spans.clip(0, 100), fmt="o", capsize=4)
    for row in np.flatnonzero(np.isnan(sizes)).tolist():
        axes.text(0, row, "undetermined", ha="center", va="center", color="0.4")
    axes.set_yticks(range(len(sizes)), table["parameter"])
    reach = 1.1 * np.fmax.reduce(spans.clip(0, 100), axis=None, initial=1e-3)
    axes.set(
        xlabel="95% interval, as a percentage of the value",
        xlim=(-reach, reach),
        ylim=(len(sizes) - 0.5, -0.5),
    )
    axes.grid(axis="x", alpha=0.3)
    return _png(figure)


def plot_forecasts(leads: Table, problem: Problem) -> bytes:
    fields, units = [kind for kind in problem.layout.columns if kind in leads["field"]], problem.units
    figure = Figure(figsize=(10, 3.2 * len(fields)), layout="constrained")
    for row, field in zip(figure.subplots(len(fields), 2, squeeze=False), fields, strict=True):
        for axes, scales in zip(row, (RESOLVED, LARGE), strict=True):
            chosen = (leads["field"] == field) & (leads["scales"] == scales)
            for name, words in FORECASTS.items():
                axes.plot(leads["lead"][chosen], leads[name][chosen], ".-", label=words)
            axes.plot(
                leads["lead"][chosen], leads["noise_floor"][chosen], ".:", color="0.4", label="noise floor"
            )
            axes.set(
                title=literal(f"wavelengths over {leads['wavelength'][chosen].min():.3g} {units.length}"),
                xlabel=literal(f"time ahead ({units.time})"),
                ylabel=literal(f"RMS error, {units.label(field, problem.unit_of(field))}"),
                xlim=(0, None),
                ylim=(0, None),
            )
            axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return _png(figure)


def plot_innovations(evaluation: Evaluation, problem: Problem) -> bytes:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes, labelled = figure.subplots(), set()
    for frames in evaluation.sequences:
        for colour, kind in enumerate(problem.layout.columns):
            if seen := [frame for frame in frames[1:] if kind in evaluation.misses.get(frame, ())]:
                shares = [100 * evaluation.misses[frame][kind] for frame in seen]
                label = None if kind in labelled else kind
                axes.plot([frame.time for frame in seen], shares, f"C{colour}.-", label=label)
                labelled.add(kind)
    axes.set(
        xlabel=literal(problem.units.label("time")),
        ylabel="RMS innovation (% of the typical size)",
        ylim=(0, None),
    )
    axes.grid(alpha=0.3)
    axes.legend()
    return _png(figure)


def _png(figure: Figure) -> bytes:
    figure.savefig(content := BytesIO(), format="png", dpi=100)
    return content.getvalue()
