"""Whether a flock has stopped changing: Cauchy's criterion, with a geometric extrapolation of the tail.

The latest stretch of a run is cut into four batches. In batch k, each quantity u has an envelope from min u
to max u, whose width over the quantity's own size is its swing s_k. Its drift d is the least that both
edges of the envelope moved in one direction from batch to batch, which is zero for an oscillation. With the
ratio g = s_4 / s_3, or 1 if it is less, the change over n further batches is forecast as

    s_4 g^n + d (g + g^2 + ... + g^n).

So growth is extrapolated as in Aitken's delta-squared process (Proc. R. Soc. Edinburgh 46, 289, 1926), but
decay is never relied on, since a fast decay can hide a slow drift.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ..inputs.layout import DENSITY, FIELD_MEASURES, VELOCITY

BATCHES = 4
# A steady flock would change by less than this fraction in a run so many times as long.
STEADY_CHANGE, HORIZON = 0.01, 10
LOOSE_TOLERANCE = STEADY_CHANGE / 5
# A motion has settled if its strength differs by less than this factor from one quarter of a run to the next.
SETTLED = 1.25
# Time errors alone can keep up a swing of this many tolerances, and move the fields by a sixth of it a step.
_TIME_NOISE = 90
# Long steps through a steady state wander smoothly, by up to so many tolerances.
_WANDER = 10
# A swing that is so many times those of the first two batches is something new.
_ONSET = 4
# A swing above this may be real, even if time errors could explain it.
_SLIGHT = 6e-3
# A drift that goes on, and a dying oscillation, which can hide one, must be this far below the limit.
_MARGIN = 4
# Sums of squares, such as the density's spread, keep half the digits.
_ROUND_OFF = 1e-7
# A flock whose speed has fallen to this share of its highest is at rest, and one so thinned has gone.
_VANISHED = 1e-3
# A speed that grows by less than this factor from batch to batch has levelled off.
_RISE = 1.0001

type Obstacle = Literal["moving", "growing", "dying", "drifting", "short", "loose"]


@dataclass(frozen=True)
class Batch:
    """The envelope of each named quantity from one time to another, both included, and the highest `rate`."""

    start: float
    end: float
    low: Mapping[str, np.ndarray]
    high: Mapping[str, np.ndarray]
    rate: float = 0.0

    @classmethod
    def at(cls, time: float, values: Mapping[str, np.ndarray], rate: float = 0.0) -> "Batch":
        return cls(time, time, values, values, rate)

    def __add__(self, later: "Batch") -> "Batch":
        low = {name: np.minimum(values, later.low[name]) for name, values in self.low.items()}
        high = {name: np.maximum(values, later.high[name]) for name, values in self.high.items()}
        return Batch(self.start, later.end, low, high, max(self.rate, later.rate))


@dataclass(frozen=True)
class Sizes:
    """What change is measured against: the flock's own density and speed, and the time in which it crosses.

    Attributes:
        least_time: for which it must be watched: one crossing of its own or, if that is less, ten of a wave.
        errors: the size of one tolerance of the time steps, for each field.
        fields: the size of each further one.
    """

    density: float
    speed: float
    length: float
    crossing_time: float
    least_time: float
    errors: Mapping[str, float]
    tolerance: float
    fields: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        now: Mapping[str, float],
        peak: Mapping[str, float],
        scales: Mapping[str, Any],
        tolerance: float,
    ) -> "Sizes":
        """From the `magnitudes` of a flock now and at their highest, and the solver's `scales`."""
        solver = {DENSITY: scales["density"], VELOCITY: scales["speed"], **scales.get("fields", {})}
        errors = {name: tolerance * max(scale, now[name]) for name, scale in solver.items()}
        # What is left of a flock that has stopped or gone is no measure of anything.
        vanished = {name for name in solver if now[name] <= max(_VANISHED * peak[name], errors[name])}
        sizes = {
            name: max(peak[name], errors[name] / _VANISHED) if name in vanished else now[name]
            for name in solver
        }
        density, speed = sizes.pop(DENSITY), sizes.pop(VELOCITY)
        crossing_time = scales["length"] / speed
        if VELOCITY in vanished:
            crossing_time = min(crossing_time, scales["crossing_time"])
        least_time = min(crossing_time, HORIZON * scales["crossing_time"]) if peak[VELOCITY] else 0.0
        return cls(density, speed, scales["length"], crossing_time, least_time, errors, tolerance, sizes)

    @property
    def is_loose(self) -> bool:
        """Whether steps may have damped away a motion that matters, as they can one of a few tolerances."""
        return max(self.unit(name)[1] for name in self.errors) > LOOSE_TOLERANCE

    def unit(self, name: str) -> tuple[float, float]:
        """A quantity's typical size, if it is known, and one tolerance as a fraction of that."""
        for each, size in self.fields.items():
            if name == each or name in columns_of(each):
                return size, self.errors[each] / size
        density, speed = self.errors[DENSITY] / self.density, self.errors[VELOCITY] / self.speed
        radius, mass = self.length / np.sqrt(4 * np.pi), self.density * self.length**2
        if name in (VELOCITY, "mean_speed") or name.startswith("mean_v"):
            return self.speed, speed
        if name.startswith("angular_momentum"):
            return mass * radius * self.speed, max(density, speed)
        if name.startswith("mass"):
            return mass, density
        return (self.density, density) if DENSITY in name else (0.0, self.tolerance)


def columns_of(field: str) -> list[str]:
    """The diagnostics of a further field that have its own unit."""
    return [f"{measure}_{field}" for measure in FIELD_MEASURES if measure != "total"]


def watched(columns: Iterable[str], fields: Collection[str] = ()) -> list[str]:
    """The diagnostics that are linear in the fields, or nearly so, and so change when those do."""
    others = ["mass", "min_density", "max_density", "density_spread", "probe_density"]
    others += [column for name in fields for column in columns_of(name)]
    return [name for name in columns if name in others or name.startswith(("mean_", "angular_momentum_"))]


def magnitudes(rows: Mapping[str, np.ndarray], scales: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The mean speed, the density round the mean individual, and further fields' RMS, in each row."""
    area = scales["length"] ** 2
    mean = np.maximum(rows["mass"] / area, 1e-300)
    crowding = np.minimum(mean + rows["density_spread"] ** 2 / mean, rows["max_density"])
    return {DENSITY: crowding, VELOCITY: rows["mean_speed"]} | {
        name: np.hypot(rows[f"total_{name}"] / area, rows[f"spread_{name}"])
        for name in scales.get("fields", ())
    }


class Forecast(NamedTuple):
    """Changes are fractions of the flock's own sizes, in whichever quantity and place changes most.

    Attributes:
        change: by the time that the run is `HORIZON` times as long.
        per_crossing: the present change, in the time in which the flock crosses the surface.
        obstacle: why the flock cannot be called steady, if it cannot.
        is_real: whether anything changes by more than time errors could explain.
    """

    change: float
    per_crossing: float
    obstacle: Obstacle | None
    is_real: bool


@dataclass(frozen=True)
class Forecaster:
    """Judges four batches.

    Attributes:
        duration: of the run so far.
        remaining: the time that the run has yet to go, over which a change that is not dying counts too.
        limit: the most that a steady flock may go on to change.
        is_wary: take any sign of growth at its word, as a run can afford to that may simply go on.
        largest: the maximum of an array over all ranks.
    """

    sizes: Sizes
    duration: float
    remaining: float = 0.0
    limit: float = STEADY_CHANGE
    is_wary: bool = False
    largest: Callable[[np.ndarray], np.ndarray] = np.asarray

    def __call__(self, batches: Sequence[Batch]) -> Forecast:
        units = {name: self._unit(name, batches) for name in batches[0].low}
        lengths = np.array([batch.end - batch.start for batch in batches])
        measures = np.array([_measures(batches, name, size, lengths) for name, (size, _) in units.items()])
        forecast = worst(
            self._one(row[:-1], float(row[-1]), error, lengths)
            for (_, error), row in zip(units.values(), self.largest(measures), strict=True)
        )
        return forecast._replace(
            obstacle=forecast.obstacle or ("growing" if self._leaves_rest(batches) else None)
        )

    def _leaves_rest(self, batches: Sequence[Batch]) -> bool:
        """Steps distort the growth of a speed that is within their errors, so no forecast of it holds."""
        if "mean_speed" not in batches[0].high:
            return False
        speeds = np.array([batch.high["mean_speed"] for batch in batches])
        is_faint = _ROUND_OFF * self.sizes.speed < speeds[-1] < _TIME_NOISE * self.sizes.errors[VELOCITY]
        return bool(is_faint and (speeds[1:] > _RISE * speeds[:-1]).all())

    def _unit(self, name: str, batches: Sequence[Batch]) -> tuple[float, float]:
        """A field of no known size is measured against its largest value."""
        size, error = self.sizes.unit(name)
        if not size:
            edges = [
                np.abs(edge[name]).max(initial=0) for batch in batches for edge in (batch.low, batch.high)
            ]
            size = float(self.largest(np.array(edges)).max()) or 1.0
        return size, error

    def _one(self, swings: np.ndarray, drift: float, error: float, lengths: np.ndarray) -> Forecast:
        """`error` is one tolerance."""
        swing, crossings = float(swings[-1]), lengths[-1] / self.sizes.crossing_time
        drift = min(drift, swing)
        per_crossing = swing - drift + drift / crossings
        short: Obstacle | None = "short" if lengths.sum() < self.sizes.least_time else None
        if swing < _ROUND_OFF:
            return Forecast(swing, drift / crossings, short, False)
        is_drift, is_real = drift > swing / 2, swing > _TIME_NOISE * error
        strengths = np.maximum(swings, _ROUND_OFF / 100) / (lengths if is_drift else 1)
        growth = self._growth(np.log(strengths[1:] / strengths[:-1]), swing / error, is_drift)
        is_dying = SETTLED * strengths[-1] < strengths[-3]
        is_growing = strengths[-1] > SETTLED * strengths[-3]
        ahead = max((HORIZON - 1) * self.duration, HORIZON * self.sizes.crossing_time)
        count = max(ahead, 0 if is_dying else self.remaining) / lengths[-1]
        # The least drift of a growing quantity is that of two batches ago.
        drift, gain = min(drift * np.exp(2 * growth), swing), np.expm1(min(count * growth, 300))
        change = swing * (1 + gain) + drift * (gain / -np.expm1(-growth) if growth else count)
        if is_drift:
            is_doubtful = not is_dying and swing > _WANDER * error and change > self.limit / _MARGIN
        else:
            is_doubtful = is_real and not (is_dying and swing < self.limit / _MARGIN)
        obstacle: Obstacle | None = None
        if not (is_real or is_dying or is_drift) and swing > _SLIGHT:
            obstacle = "loose"
        elif change > self.limit or is_doubtful:
            obstacle = (
                "growing" if is_growing else "dying" if is_dying else "drifting" if is_drift else "moving"
            )
        return Forecast(float(change), per_crossing, obstacle or short, is_real)

    def _growth(self, rates: np.ndarray, tolerances: float, is_drift: bool) -> float:
        """log g, from that of each batch over the one before, for a swing of so many tolerances.

        Time errors wax and wane. So the nearer a swing is to them, the longer it must have grown, or the
        more evenly.
        """
        if tolerances > (_WANDER if is_drift else _TIME_NOISE) or (self.is_wary and is_drift):
            growth = rates[-1]
        elif tolerances > _WANDER or self.is_wary:
            growth = max(rates.min(), rates[-2:].min() * (rates[-2:].min() > np.log(SETTLED)))
            # A change that has only just set in has had no time to show a trend.
            onset = min(rates.sum(), rates[1:].sum())
            growth = max(growth, onset / 2 * (onset > np.log(_ONSET) and tolerances > _WANDER))
        else:
            growth = rates.min() * (rates.max() < SETTLED * rates.min())
        return max(float(growth), 0.0)


def worst(forecasts: Iterable[Forecast]) -> Forecast:
    """The largest changes of all, and the obstacle of the quantity that changes fastest."""
    found = sorted(forecasts, key=lambda each: (each.obstacle == "short", -each.per_crossing))
    return Forecast(
        max(each.change for each in found),
        max(each.per_crossing for each in found),
        next((each.obstacle for each in found if each.obstacle), None),
        any(each.is_real for each in found),
    )


def outruns_rows(
    rates: Sequence[float], step: float, interval: float, element_time: float, tolerance: float
) -> bool:
    """Whether the batches' `change_rate` shows a lasting motion, even if the rows catch it at one phase.

    The rows are an `interval` apart, and the fastest wave crosses an element in `element_time`.
    """
    # Steps that are held shorter than the mesh's waves need make smaller errors.
    change = rates[-1] * min(max(step, element_time / 10), interval)
    return change > _TIME_NOISE / 6 * tolerance and SETTLED * rates[-1] > rates[-3]


def _measures(batches: Sequence[Batch], name: str, typical: float, lengths: np.ndarray) -> list[float]:
    """The swing in each batch, and the drift in one as long as the last."""
    low, high = (np.array([getattr(batch, edge)[name] for batch in batches]) for edge in ("low", "high"))
    low, high = low.reshape(len(batches), -1), high.reshape(len(batches), -1)
    # In a jet or a peak, the value there is the measure.
    size = np.maximum(np.maximum(-low[-1], high[-1]), typical)
    shifts = np.vstack([np.diff(low[1:], axis=0), np.diff(high[1:], axis=0)])
    drift = (
        np.maximum(np.maximum(shifts.min(axis=0), -shifts.max(axis=0)), 0) * lengths[-1] / lengths[1:].min()
    )
    if low.shape[1] > 1:
        # Among thousands of nodes, a few samples of an oscillation line up by chance at some.
        drift[drift < (high[-1] - low[-1]) / 4] = 0
    return [*((high - low) / size).max(axis=1, initial=0), (drift / size).max(initial=0)]
