"""Naming a run's late behaviour from its diagnostics."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..results.run import MEASURED, Run
from ..support.errors import InputError
from ..support.units import SI
from ..support.wording import either
from .periods import fundamental_period

# Fields that change by less than this fraction of their typical size per crossing time are at rest.
_STILL = 0.01
# A motion has settled if its strength differs by less than this factor between the last two quarters.
_SETTLED = 1.25
_LEAST_ROWS = 24
# Time errors alone can move the diagnostics by this many tolerances, and the fields by half that in a step.
_TIME_NOISE = 30
# A motion of less than this, which time errors could explain, leaves a flow steady. A larger one may be real.
_SLIGHT = 2e-3
# Steps may damp away a motion of a few tolerances, which matters above this one.
_LOOSE_TOLERANCE = 2e-3
# A period is no alias if the motion's RMS frequency is below this share of the lowest that would mimic it.
_ALIAS_MARGIN = 0.75
_MOST_FRAMES = 24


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
    """Name a run's late behaviour, from its diagnostics.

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
    if run.info["status"] == "steady" and span is None:
        return Behaviour("steady", None, "it met its own test of steadiness")
    scales, table = run.info["scales"], run.diagnostics
    times = table.get("time", np.zeros(1))
    start, end = span or (times[-1] / 2, times[-1])
    late = times[(times >= start) & (times <= end)]
    if len(late) < _LEAST_ROWS or late[-1] - late[0] < scales["crossing_time"]:
        return Behaviour("undecided", None, "the run is too short, or has too few diagnostics rows")
    window = _Window(run, late)
    if behaviour := _unless_moving(window):
        return behaviour

    samples = fundamental_period(window.signals)
    period = samples and samples * window.interval
    reversals = _reversals(
        window.times, np.linalg.svd(window.flow, full_matrices=False)[0][:, 0] @ window.flow
    )
    # A standing wave pauses twice in each period, but a travelling pattern changes at a constant rate.
    density_rate = window.series["density_change_rate"]
    if period and density_rate.std() < 0.1 * density_rate.mean():
        behaviour = Behaviour("travelling", period, "a pattern of constant shape passes by")
    elif len(reversals) >= 4:
        period = float(np.mean(reversals[2:] - reversals[:-2]))
        behaviour = Behaviour("reversing", period, f"the main flow turned {len(reversals)} times")
    elif period:
        behaviour = Behaviour("oscillating", period, "the diagnostics repeat")
    elif late[-1] - late[0] < 10 * scales["crossing_time"]:
        behaviour = Behaviour("undecided", None, "the run is too short to show three periods")
    else:
        behaviour = Behaviour("irregular", None, "the motion goes on without repeating")

    # No fundamental is above the RMS frequency, which the rates of change give however sparse the rows are.
    frequency = window.rms_frequency()
    if frequency > _ALIAS_MARGIN * 2 * np.pi * (1 / window.interval - 1 / (period or 2 * window.interval)):
        advice = (
            f"the rows are too sparse for this motion: set output.diagnostics_every = {1 / frequency:.1g}"
        )
        return Behaviour("undecided", None, advice)
    return behaviour


class _Window:
    """A run's diagnostics at even times. `signals` are in units of the typical density, speed and radius."""

    def __init__(self, run: Run, rows: np.ndarray) -> None:
        self.run, self.scales, table = run, run.info["scales"], run.diagnostics
        # Frames and the end add rows between the regular ones, which must not be blurred by interpolation.
        self.interval = float(np.quantile(np.diff(rows), 0.9, method="higher"))
        first = rows[np.argmax(np.diff(rows) > 0.999 * self.interval)]
        self.times = np.arange(first, rows[-1] + 1e-6 * self.interval, self.interval)
        self.series = series = {
            name: np.interp(self.times, table["time"], values) for name, values in table.items()
        }

        def vectors(prefix: str, unit: float) -> np.ndarray:
            return np.array([series[prefix + axis] for axis in "xyz"]) / (unit or 1)

        radius, speed = self.scales["length"] / np.sqrt(4 * np.pi), series["mean_speed"].mean()
        self.flow = np.vstack(
            [vectors("mean_v", speed), vectors("angular_momentum_", series["mass"].mean() * radius * speed)]
        )
        densities = [series[name] / self.scales["density"] for name in ("density_spread", "probe_density")]
        self.signals = np.vstack([self.flow, vectors("centre_", radius), *densities])
        self.swing = float(
            max(
                self.signals[6:].std(axis=1).max(), self.flow.std(axis=1).max() * speed / self.scales["speed"]
            )
        )

        segments = [
            part for part in run.info["segments"] if part.get("end", np.inf) > rows[0] and part.get("steps")
        ]
        stated = run.case.get("time", {}).get("tolerance", 0)
        self.tolerance = max((part.get("tolerance", stated) for part in segments), default=stated)
        self.step = max(((part["end"] - part["start"]) / part["steps"] for part in segments), default=np.inf)

    def rms_frequency(self) -> float:
        """The fields' RMS rate of change over their RMS swing: that of the density or of all, if lower."""
        run, series, scales = self.run, self.series, self.scales
        # The diagnostics alone tell little of the swing, but the frames may be few or all at one phase.
        density_swing = (
            max(series["density_spread"].std(), series["probe_density"].std() / 2) / scales["density"]
        )
        whole_swing = (
            np.linalg.norm([series[f"mean_v{axis}"].std() for axis in "xyz"]) / scales["speed"] / 1.5
        )
        frames = np.flatnonzero((run.times >= self.times[0]) & (run.times <= self.times[-1]))[-_MOST_FRAMES:]
        if len(frames) > 1:
            density, velocity = (
                np.var(field, axis=0) for field in zip(*map(run.fields, frames), strict=True)
            )
            density_swing = max(density_swing, np.sqrt(density.mean()) / scales["density"])
            whole_swing = max(whole_swing, np.sqrt(velocity.sum() / run.info["unknowns"]) / scales["speed"])
        swings = {"density_change_rate": density_swing, "change_rate": whole_swing}
        largest = max(swings.values())
        return min(
            _rms(series[name]) / (swing + 1e-300) for name, swing in swings.items() if swing >= 0.01 * largest
        )


def _unless_moving(window: _Window) -> Behaviour | None:
    """The behaviour of a run that is at rest, has not settled, or moves only by its time errors."""
    earlier, later = map(_rms, np.array_split(window.series["change_rate"], 2))
    activity, noise = later * window.scales["crossing_time"], _TIME_NOISE * window.tolerance
    is_still = activity < _STILL and (
        later < _SETTLED * earlier or (window.swing < max(noise, 1e-9) and activity < 0.1 * _STILL)
    )
    is_noise = window.swing < noise and later * window.step < noise / 2
    if (is_still and window.tolerance > _LOOSE_TOLERANCE) or (
        is_noise and not is_still and window.swing > _SLIGHT
    ):
        return Behaviour(
            "undecided", None, f"time.tolerance = {window.tolerance:g} is too loose to tell: lower it"
        )
    if is_still:
        return Behaviour("steady", None, f"the fields change by {activity:.1e} per crossing time")
    if not 1 / _SETTLED < later / earlier < _SETTLED and not (is_noise and later < earlier):
        return Behaviour(
            "undecided", None, f"the motion is still {'growing' if later > earlier else 'dying away'}"
        )
    if is_noise:
        return Behaviour(
            "steady", None, f"the diagnostics move by {window.swing:.1e}, within the time errors"
        )
    return None


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _reversals(times: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """When the flow passed through zero on its way from clearly one way to clearly the other."""
    clear = np.flatnonzero(np.abs(flow) > max(0.3 * np.abs(flow).max(), 0.1))
    turned = np.flatnonzero(np.diff(np.sign(flow[clear])))
    start, end = clear[turned], clear[turned + 1]
    return times[start] + (times[end] - times[start]) * flow[start] / (flow[start] - flow[end])
