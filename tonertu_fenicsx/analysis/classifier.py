"""Naming a run's late behaviour from its diagnostics."""

from dataclasses import dataclass

import numpy as np

from ..results.run import Run

# Fields that change by less than this fraction of their typical size per crossing time are at rest.
_STILL = 0.01
# A motion has settled if its strength differs by less than this factor between the last two quarters.
_SETTLED = 1.25
# Signals repeat if they correlate this well with themselves one period later.
_REPEATS = 0.85
_LEAST_ROWS = 24


@dataclass(frozen=True)
class Behaviour:
    """`kind` is steady, oscillating, reversing, travelling, irregular or undecided."""

    kind: str
    period: float | None = None
    evidence: str = ""

    def __str__(self) -> str:
        return self.kind + (f", period {self.period:.4g} s" if self.period else "") + f" ({self.evidence})"


def classify(run: Run, span: tuple[float, float] | None = None) -> Behaviour:
    """What a run does in its second half, or between the two times of `span`."""
    if run.info["status"] == "steady" and span is None:
        return Behaviour("steady", None, "it met its own test of steadiness")
    scales, table = run.info["scales"], run.diagnostics
    times = table.get("time", np.zeros(1))
    start, end = span or (times[-1] / 2, times[-1])
    late = times[(times >= start) & (times <= end)]
    if len(late) < _LEAST_ROWS or late[-1] - late[0] < scales["crossing_time"]:
        return Behaviour("undecided", None, "the run is too short, or has too few diagnostics rows")
    even = np.linspace(late[0], late[-1], len(late))
    series = {name: np.interp(even, times, values) for name, values in table.items()}

    def vectors(prefix: str, unit: float) -> np.ndarray:
        return np.array([series[prefix + axis] for axis in "xyz"]) / unit

    earlier, later = (np.sqrt(np.mean(half**2)) for half in np.array_split(series["change_rate"], 2))
    activity = later * scales["crossing_time"]
    if activity < 0.1 * _STILL or (activity < _STILL and later < _SETTLED * earlier):
        return Behaviour("steady", None, f"the fields change by {activity:.1e} per crossing time")
    if not 1 / _SETTLED < later / earlier < _SETTLED:
        return Behaviour(
            "undecided", None, f"the motion is still {'growing' if later > earlier else 'dying away'}"
        )

    radius, speed = scales["length"] / np.sqrt(4 * np.pi), series["mean_speed"].mean()
    flow = np.vstack(
        [vectors("mean_v", speed), vectors("angular_momentum_", series["mass"].mean() * radius * speed)]
    )
    signals = np.vstack(
        [
            flow,
            vectors("centre_", radius),
            *(series[name] / scales["density"] for name in ("density_spread", "probe_density")),
        ]
    )
    period = _period(signals, even[1] - even[0])
    # A standing wave pauses twice in each period, but a travelling pattern changes at a constant rate.
    density_rate = series["density_change_rate"]
    if period and density_rate.std() < 0.1 * density_rate.mean():
        return Behaviour("travelling", period, "a pattern of constant shape passes by")
    reversals = _reversals(even, np.linalg.svd(flow, full_matrices=False)[0][:, 0] @ flow)
    if len(reversals) >= 4:
        period = float(np.mean(reversals[2:] - reversals[:-2]))
        return Behaviour("reversing", period, f"the main flow turned {len(reversals)} times")
    if period:
        return Behaviour("oscillating", period, "the diagnostics repeat")
    if even[-1] - even[0] < 10 * scales["crossing_time"]:
        return Behaviour("undecided", None, "the run is too short to show three periods")
    return Behaviour("irregular", None, "the motion goes on without repeating")


def _period(signals: np.ndarray, interval: float) -> float | None:
    """The first lag at which the signals repeat, if at least three such periods were seen."""
    signals = signals - signals.mean(axis=1, keepdims=True)
    count = signals.shape[1]
    power = (np.abs(np.fft.rfft(signals, 2 * count)) ** 2).sum(axis=0)
    correlation = np.fft.irfft(power)[: count // 3 + 2]
    correlation /= (count - np.arange(len(correlation))) * max(correlation[0] / count, 1e-300)
    before, here, after = correlation[:-2], correlation[1:-1], correlation[2:]
    has_fallen = np.minimum.accumulate(here) < 0
    peaks = np.flatnonzero((here > _REPEATS) & (here > before) & (here >= after) & has_fallen)
    if not len(peaks) or peaks[0] < 3:
        return None
    # Half a period can look much like a whole one, but not as good as the best.
    first = peaks[here[peaks] > min(here[peaks].max(), 1) - 0.05][0]
    offset = 0.5 * (before[first] - after[first]) / (before[first] - 2 * here[first] + after[first])
    return float((first + 1 + offset) * interval)


def _reversals(times: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """When the flow passed through zero on its way from clearly one way to clearly the other."""
    clear = np.flatnonzero(np.abs(flow) > max(0.3 * np.abs(flow).max(), 0.1))
    turned = np.flatnonzero(np.diff(np.sign(flow[clear])))
    start, end = clear[turned], clear[turned + 1]
    return times[start] + (times[end] - times[start]) * flow[start] / (flow[start] - flow[end])
