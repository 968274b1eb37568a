"""Naming a run's late behaviour: steady, periodic or irregular.

`steadiness` and `forcing` say whether it is steady, and `periods` whether it repeats. The diagnostics can
alias a fast motion, so a verdict on one stands only if the RMS frequency of the fields,

    omega^2 = <(du/dt)^2> / <(u - <u>)^2>

(Rice, Bell Syst. Tech. J. 24, 46, 1945), which needs no dense sampling, is low enough for the rows.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import pairwise
from operator import add

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY
from ..results.motion import motion_words
from ..results.run import MEASURED, Run
from ..support.errors import InputError
from ..support.units import SI
from ..support.wording import either
from . import steadiness
from .periods import fundamental_period
from .steadiness import (
    BATCHES,
    HORIZON,
    LOOSE_TOLERANCE,
    SETTLED,
    STEADY_CHANGE,
    Batch,
    Forecast,
    Forecaster,
    Sizes,
)

_LEAST_ROWS, _MOST_FRAMES = 24, 24
_EARLIER_STARTS = (1 / 4, 1 / 8)
# A period is no alias if the motion's RMS frequency is below this share of the lowest that would mimic it.
_ALIAS_MARGIN = 0.75
# Three periods cross the mean six times, so a motion that crosses it more often had the chance to repeat.
_LEAST_CROSSINGS = 7
# Where frames are too few to show it, a drift may be this many times its RMS: as in 1% of the surface.
_LOCAL = 10


@dataclass(frozen=True)
class Behaviour:
    """What `classify` found.

    Attributes:
        kind: "steady", "oscillating", "reversing", "travelling", "irregular" or "undecided".
        period: in time units; None if the motion does not repeat.
        evidence: the reason in words and, if undecided, what would decide it.
        unit: the name of the time unit.
    """

    kind: str
    period: float | None = None
    evidence: str = ""
    unit: str = field(default=SI.time, compare=False, repr=False)

    def __str__(self) -> str:
        return (
            self.kind
            + (f", period {self.period:.4g} {self.unit}" if self.period else "")
            + f" ({self.evidence})"
        )


def classify(run: Run, span: tuple[float, float] | None = None) -> Behaviour:
    """Name a run's late behaviour, from its diagnostics and frames.

    Args:
        run: a simulated run. Measurements cannot be classified.
        span: the first and the last time to judge, in time units; the second half by default.

    Returns:
        The kind of behaviour, with its period and the evidence.
    """
    if run.info["status"] == MEASURED:
        raise InputError(
            "Only a simulation can be classified. For measurements, use "
            + either("'tonertu plot --series'.", "tt.plot_curves.")
        )
    return replace(_behaviour(run, span), unit=run.units.time)


def _behaviour(run: Run, span: tuple[float, float] | None) -> Behaviour:
    if span is None and (behaviour := _as_solved(run)):
        return behaviour
    times = run.diagnostics.get("time", np.zeros(0))
    last = times.max(initial=0)
    start, end = span or (last / 2, last)
    late = times[(times >= start) & (times <= end)]
    if span is None and run.info["status"] == "steady" and len(times) > 2 * BATCHES:
        # It was given no more time than it needed to settle, so all of it may be needed to tell.
        for rows in (times[-max(len(late), 2 * BATCHES + 1) :], times):
            if (found := _unless_moving(_Window(run, rows, last))) and found.kind == "steady":
                return found
    if len(late) < _LEAST_ROWS:
        return _undecided(
            f"the run is too short, or has too few diagnostics rows: {_LEAST_ROWS} are needed, and "
            f"{len(late)} lie from t = {start:g} to {end:g}. Run on, or lower output.diagnostics_every"
        )
    # A span stands for the second half of a run.
    window = _Window(run, late, 2 * (late[-1] - late[0]) if span else last)
    if behaviour := _unless_moving(window) or _unsettled(window):
        return behaviour
    behaviour = _moving(window)
    # A motion that had settled before the second half may show its three periods in a longer stretch.
    if span is None and behaviour.kind == "undecided":
        for share in _EARLIER_STARTS:
            window = _Window(run, times[times >= share * last], last)
            if not _unsettled(window) and (longer := _moving(window)).period:
                return longer
    return behaviour


def _as_solved(run: Run) -> Behaviour | None:
    """A steady state, or a run that stopped on a forecast. One that stopped on less must be judged anew."""
    if run.info["status"] != "steady":
        return None
    segment = run.info["segments"][-1]
    if segment.get("travels"):
        words = motion_words(np.array(segment["motion"]), run.info["scales"]["length"], run.units)
        return Behaviour("travelling", None, f"it solves the steady equations in a frame that {words}")
    if "steps" not in segment:
        return Behaviour("steady", None, "it solves the steady equations")
    if segment.get("tolerance", 0) > LOOSE_TOLERANCE:
        return _too_loose(segment["tolerance"])
    if segment.get("forecast_change", np.inf) <= STEADY_CHANGE:
        return Behaviour("steady", None, _steady_evidence(segment["forecast_change"]))
    return None


def _steady_evidence(change: float) -> str:
    return f"at this rate, the fields change by {change:.0e} in a run {HORIZON} times as long"


def _undecided(reason: str) -> Behaviour:
    return Behaviour("undecided", None, reason)


def _too_loose(tolerance: float) -> Behaviour:
    return _undecided(f"time.tolerance = {tolerance:g} is too loose to tell: lower it")


def _unless_moving(window: "_Window") -> Behaviour | None:
    """The behaviour of a flock that is steady, or whose change is too slight or too slow to have a name."""
    forecast, sizes = window.forecast, window.sizes
    if window.outruns_rows():
        return None
    if forecast.obstacle == "short":
        needed = f"{2 * sizes.least_time:.3g} {window.run.units.time}"
        return _undecided(f"the run is too short for the flock to cross the surface: it needs over {needed}")
    if forecast.obstacle is None and not window.is_noisy:
        if sizes.is_loose:
            return _too_loose(window.tolerance)
        if forcing := window.forcing_to_come():
            return _undecided(f"the flock is still, but {forcing}")
        return Behaviour("steady", None, _steady_evidence(forecast.change))
    if forecast.is_real and window.crossings() >= _LEAST_CROSSINGS // 2:
        return None
    if forecast.obstacle == "drifting":
        return _undecided(f"the fields drift by {forecast.per_crossing:.1e} per crossing time: run on")
    if forecast.obstacle in ("growing", "dying"):
        return _still(growing=forecast.obstacle == "growing")
    return None if forecast.is_real else _too_loose(window.tolerance)


def _unsettled(window: "_Window") -> Behaviour | None:
    earlier, later = map(_rms, np.array_split(window.series["change_rate"], 2))
    return _still(later > earlier) if max(earlier, later) > SETTLED * min(earlier, later) else None


def _still(growing: bool) -> Behaviour:
    return _undecided(f"the motion is still {'growing' if growing else 'dying away'}: run on")


def _moving(window: "_Window") -> Behaviour:
    samples = fundamental_period(window.signals)
    period = samples and samples * window.interval
    reversals = _reversals(window.times, _principal(window.flow))
    if period and window.is_travelling():
        behaviour = Behaviour("travelling", period, "a pattern of constant shape passes by")
    elif len(reversals) >= 4:
        period = float(np.mean(reversals[2:] - reversals[:-2]))
        behaviour = Behaviour("reversing", period, f"the main flow turned {len(reversals)} times")
    elif period:
        behaviour = Behaviour("oscillating", period, "the diagnostics repeat")
    elif window.crossings() < _LEAST_CROSSINGS:
        behaviour = _undecided("the run is too short to show three periods: run on")
    elif not window.row_forecast.is_real:
        behaviour = _undecided("too small a part moves for the diagnostics to show how: lower time.tolerance")
    else:
        behaviour = Behaviour("irregular", None, "the motion goes on without repeating")

    # No fundamental is above the RMS frequency, which the rates of change give however sparse the rows are.
    frequency = window.rms_frequency()
    if frequency > _ALIAS_MARGIN * 2 * np.pi * (1 / window.interval - 1 / (period or 2 * window.interval)):
        # Rows at one phase show no swing at all, but nothing is faster than the steps.
        interval = max(1 / frequency, min(window.step, window.interval / 4))
        return _undecided(
            f"the rows are too sparse for this motion: set output.diagnostics_every = {interval:.1g}"
        )
    return behaviour


class _Window:
    """A stretch of a run. `series` are its diagnostics at even times, and `signals` some in its own sizes."""

    def __init__(self, run: Run, rows: np.ndarray, duration: float) -> None:
        self.run, self.scales, table = run, run.info["scales"], _in_last_scales(run)
        self.start, self.end = float(rows[0]), float(rows[-1])
        # Frames and the end add rows between the regular ones, which must not be blurred by interpolation.
        self.interval = float(np.quantile(np.diff(rows), 0.9, method="higher"))
        first = rows[np.argmax(np.diff(rows) > 0.999 * self.interval)]
        self.times = np.arange(first, self.end + 1e-6 * self.interval, self.interval)
        self.series = {name: np.interp(self.times, table["time"], values) for name, values in table.items()}
        self._table, self._rows = table, np.searchsorted(table["time"], rows)
        self._frames = np.flatnonzero((run.times >= self.start) & (run.times <= self.end))

        segments = [
            part
            for part in run.info["segments"]
            if part.get("end", np.inf) > self.start and part.get("start", 0) < self.end and part.get("steps")
        ]
        stated = run.case.get("time", {}).get("tolerance", 0)
        self.tolerance = max((part.get("tolerance", stated) for part in segments), default=stated)
        self.step = max(((part["end"] - part["start"]) / part["steps"] for part in segments), default=np.inf)
        self.is_noisy = bool(run.case.get("noise", {}).get("strength"))

        shown = steadiness.magnitudes(table, self.scales)
        now = {name: values[np.array_split(self._rows, BATCHES)[-1]].mean() for name, values in shown.items()}
        peak = {name: values[: self._rows[-1] + 1].max() for name, values in shown.items()}
        sizes = Sizes.of(now, peak, self.scales, self.tolerance)
        # Release 0.1 stopped a run one crossing of a wave after it had settled. The forecast goes further.
        if run.info["status"] == "steady":
            sizes = replace(sizes, least_time=min(sizes.least_time, self.scales["crossing_time"]))
        self.sizes = sizes
        self._forecaster = Forecaster(sizes, duration)

        def vectors(prefix: str, unit: float) -> np.ndarray:
            return np.array([self.series[prefix + axis] for axis in "xyz"]) / (unit or 1)

        radius, mass = sizes.length / np.sqrt(4 * np.pi), self.series["mass"].mean()
        speed = max(self.series["mean_speed"].mean(), sizes.speed / 2)
        self.flow = np.vstack([vectors("mean_v", speed), vectors("angular_momentum_", mass * radius * speed)])
        densities = [self.series[name] / sizes.density for name in ("density_spread", "probe_density")]
        further = [
            self.series[f"{measure}_{name}"] / size
            for name, size in sizes.fields.items()
            for measure in ("spread", "probe")
        ]
        self.signals = np.vstack([self.flow, vectors("centre_", radius), *densities, *further])

    @cached_property
    def forecast(self) -> Forecast:
        """From the diagnostics, which are dense in time, and if they allow it the frames, dense in space."""
        if self.row_forecast.obstacle or len(self._frames) <= BATCHES:
            return self.row_forecast
        run, count = self.run, min(len(self._frames), _MOST_FRAMES + 1)
        frames = self._frames[np.linspace(0, len(self._frames) - 1, count).round().astype(int)]
        batches = [
            reduce(add, (Batch.at(run.times[index], run.all_fields(index)) for index in part))
            for part in _batched(frames)
        ]
        return steadiness.worst([self.row_forecast, self._forecaster(batches)])

    @cached_property
    def row_forecast(self) -> Forecast:
        series = {name: self._table[name] for name in steadiness.watched(self._table, self.sizes.fields)}
        if len(self._frames) <= BATCHES and (drift := self._unseen_drift()) is not None:
            series[VELOCITY] = drift
        times = self._table["time"]
        batches = [
            Batch(
                times[part[0]],
                times[part[-1]],
                {name: values[part].min() for name, values in series.items()},
                {name: values[part].max() for name, values in series.items()},
            )
            for part in _batched(self._rows)
        ]
        return self._forecaster(batches)

    def _unseen_drift(self) -> np.ndarray | None:
        """How far a small part of the surface may have drifted by each row, unless the fields oscillate."""
        times, rate = self._table["time"], self._table["change_rate"]
        last = rate[_batched(self._rows)[-1]]
        if np.abs(np.diff(last)).sum() > np.ptp(last) + 0.2 * last.mean():
            return None
        path = np.cumsum(np.diff(times, prepend=times[0]) * rate)
        return _LOCAL * self.scales["speed"] * (path - path[self._rows[-1]])

    def outruns_rows(self) -> bool:
        rates = [_rms(self._table["change_rate"][part]) for part in _batched(self._rows)]
        element_time = self.scales["crossing_time"] * self.run.surface.element_size / self.sizes.length
        return steadiness.outruns_rows(rates, self.step, self.interval, element_time, self.tolerance)

    def forcing_to_come(self) -> str | None:
        """Only the end of a run has a future that its frames do not show."""
        run, segment = self.run, self.run.info["segments"][-1]
        boundary = segment.get("boundary") or run.case.get("boundary", {})
        stated = f"{segment.get('model') or run.case.get('model')} {run.case.get('parameters')} {boundary}"
        uses_time = segment.get("uses_time", False)
        if self.end < self._table["time"][-1] or not (uses_time or re.search(r"\bt\b", stated)):
            return None
        from .forcing import forcing_to_come
        from .held_parameters import HeldParameters

        tables = [table for table in boundary.values() if isinstance(table, dict)]
        return forcing_to_come(
            HeldParameters.of_run(run).values(self.end),
            [table.get(name) for table in tables for name in (DENSITY, VELOCITY)],
            run.all_fields(),
            ((self.start + self.end) / 2, self.end, HORIZON * self.end),
            uses_time,
        )

    def crossings(self) -> int:
        """How often the signals' main part went from clearly one side of its mean to clearly the other."""
        main = _principal(self.signals - self.signals.mean(axis=1, keepdims=True))
        return int(np.count_nonzero(np.diff(np.sign(main[np.abs(main) > 0.3 * main.std()]))))

    def is_travelling(self) -> bool:
        """A standing wave pauses twice in each period, but a travelling pattern changes at one rate."""
        # A field that merely drifts, or stirs with the time errors, is no pattern.
        swings, least = self._swings(), 0.01 * self.signals.std(axis=1).max()
        if swings[DENSITY] > least:
            rate = self.series["density_change_rate"]
        elif any(
            swings[name] > least and self.series[f"spread_{name}"].mean() > swings[name] * size / 2
            for name, size in self.sizes.fields.items()
        ):
            rate = self.series["change_rate"]
        else:
            return False
        return bool(rate.std() < 0.1 * rate.mean())

    def rms_frequency(self) -> float:
        """The fields' RMS rate of change over their RMS swing: that of the density or of all, if lower."""
        swings, sizes, scales = self._swings(), self.sizes, self.scales
        in_scales = {
            DENSITY: ("density_change_rate", sizes.density / scales["density"]),
            VELOCITY: ("change_rate", sizes.speed / scales["speed"]),
        }
        # At degree 2, a vertex has eight unknowns of the velocity beside one of each scalar.
        share = (9 + len(sizes.fields)) ** -0.5
        in_scales |= {
            name: ("change_rate", share * size / scales["fields"][name])
            for name, size in sizes.fields.items()
        }
        return min(
            _rms(self.series[column]) / (swings[name] * size + 1e-300)
            for name, (column, size) in in_scales.items()
            if swings[name] >= 0.01 * max(swings.values())
        )

    def _swings(self) -> dict[str, float]:
        """The RMS swing of each field, in the flock's own sizes."""
        run, series = self.run, self.series
        # The diagnostics alone tell little of the swing, but the frames may be few or all at one phase.
        spreads = {DENSITY: "density_spread"} | {name: f"spread_{name}" for name in self.sizes.fields}
        swings = {
            name: max(series[column].std(), series[f"probe_{name}"].std() / 2)
            for name, column in spreads.items()
        }
        swings[VELOCITY] = np.linalg.norm([series[f"mean_v{axis}"].std() for axis in "xyz"]) / 1.5
        if len(frames := list(map(run.all_fields, self._frames[-_MOST_FRAMES:]))) > 1:
            for name, swing in swings.items():
                variances = np.var([frame[name] for frame in frames], axis=0)
                count = run.info["unknowns"] if name == VELOCITY else len(variances)
                swings[name] = max(swing, np.sqrt(variances.sum() / count))
        return {name: float(swing / self.sizes.unit(name)[0]) for name, swing in swings.items()}


def _in_last_scales(run: Run) -> dict[str, np.ndarray]:
    """The diagnostics, whose rates of change are fractions of whatever scales the solver had at the time."""
    table, scales = dict(run.diagnostics), run.info["scales"]
    periods = [*run.info.get("earlier_scales", []), scales | {"until": np.inf}]
    held = np.searchsorted([each["until"] for each in periods], table["time"])
    # Most unknowns are the velocity's.
    for column, name in (("density_change_rate", "density"), ("change_rate", "speed")):
        table[column] = table[column] * np.array([each[name] / scales[name] for each in periods])[held]
    return table


def _batched(indices: np.ndarray) -> list[np.ndarray]:
    """The latest of them, in batches of one length that share their ends."""
    size = (len(indices) - 1) // BATCHES
    edges = len(indices) - 1 - size * np.arange(BATCHES, -1, -1)
    return [indices[first : last + 1] for first, last in pairwise(edges)]


def _principal(signals: np.ndarray) -> np.ndarray:
    return np.linalg.svd(signals, full_matrices=False)[0][:, 0] @ signals


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _reversals(times: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """When the flow passed through zero on its way from clearly one way to clearly the other."""
    clear = np.flatnonzero(np.abs(flow) > max(0.3 * np.abs(flow).max(), 0.1))
    turned = np.flatnonzero(np.diff(np.sign(flow[clear])))
    start, end = clear[turned], clear[turned + 1]
    return times[start] + (times[end] - times[start]) * flow[start] / (flow[start] - flow[end])
