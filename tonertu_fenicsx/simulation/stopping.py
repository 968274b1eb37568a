"""Reasons for a run to pause or stop before its end."""

import signal
import time
from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

from ..analysis import steadiness
from ..analysis.forcing import forcing_to_come
from ..analysis.steadiness import BATCHES, HORIZON, STEADY_CHANGE, Batch, Forecaster, Sizes
from ..inputs.layout import FieldValues
from ..runtime.signals import SignalWatch
from .provenance import scales_record
from .state import State


class Alarms(SignalWatch):
    """Watches signals and the wall clock, and makes all ranks agree on what they say."""

    def __init__(self, comm: MPI.Comm, wall_limit: float | None, checkpoint_every: float) -> None:
        self._comm, self._checkpoint_every = comm, checkpoint_every
        self._started = self._last_checkpoint = time.monotonic()
        self._wall_limit = wall_limit or float("inf")
        self.signal = 0
        self.reason: str | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def poll(self) -> bool:
        """Whether a checkpoint is due. If the run must stop, this sets `reason`, and `signal` if one came."""
        due = time.monotonic() - self._last_checkpoint > self._checkpoint_every
        # One number carries the most urgent of the three, so that a step costs one small message.
        urgency = max(int(due), 2 * (self.elapsed > self._wall_limit), 10 * self.received)
        if self._comm.size > 1:
            urgency = self._comm.allreduce(urgency, max)
        if urgency:
            self._last_checkpoint = time.monotonic()
        if urgency > 1:
            self.signal = urgency // 10
            self.reason = signal.Signals(self.signal).name if self.signal else "the wall-clock limit"
        return urgency > 0


class SteadyWatch:
    """Says when a run is steady by the test of `analysis.steadiness`, and changes by less than `threshold`
    of its own size in the time in which it crosses the surface. Every method is collective.

    It keeps the envelopes of up to twice four batches of rows, and then joins them in pairs. So the four
    latest always cover half of what it has seen, or more.

    Attributes:
        facts: for the run's record, once it is steady.
    """

    def __init__(self, state: State, threshold: float, end: float) -> None:
        self._state, self._threshold, self._end = state, threshold, end
        self._peak: dict[str, float] = {}
        self.facts: dict[str, float] = {}
        self._begin()

    def _begin(self) -> None:
        self._revision, self._rows_per_batch, self._rows = self._state.revision, 1, 0
        self._batches: list[Batch] = []
        self._open: Batch | None = None
        self._steps = self._state.stepper.steps

    def is_steady(self, row: Mapping[str, float], fields: FieldValues) -> bool:
        """`fields` are those of the row, at this rank's nodes."""
        if self._state.revision != self._revision:
            self._begin()
        scales = self._state.system.scales
        numbers = {name: np.array(value) for name, value in row.items()}
        now = {
            name: float(value)
            for name, value in steadiness.magnitudes(numbers, scales_record(scales)).items()
        }
        self._peak = {name: max(value, self._peak.get(name, 0)) for name, value in now.items()}
        values = {name: numbers[name] for name in steadiness.watched(row, scales.fields)}
        values |= {name: field.copy() for name, field in fields.items()}
        latest = Batch.at(row["time"], values, row["change_rate"] * scales.speed)
        if self._open is None:
            self._open = latest
            return False
        self._open, self._rows = self._open + latest, self._rows + 1
        if self._rows < self._rows_per_batch:
            return False
        self._batches.append(self._open)
        self._open, self._rows = latest, 0
        is_steady = len(self._batches) > BATCHES and self._judge(now)
        if len(self._batches) == 2 * BATCHES:
            self._batches = [a + b for a, b in zip(self._batches[::2], self._batches[1::2], strict=True)]
            self._rows_per_batch *= 2
        return is_steady

    def _judge(self, now: dict[str, float]) -> bool:
        state, system, batches = self._state, self._state.system, self._batches[-BATCHES:]
        if system.model.noise_settings:
            return False
        scales, tolerance, last = system.scales, state.timing.tolerance, batches[-1]
        sizes = Sizes.of(now, self._peak, scales_record(scales), tolerance)
        limit = max(self._threshold, STEADY_CHANGE)
        forecast = Forecaster(
            sizes, state.time, self._end - state.time, limit, is_wary=True, largest=self._largest
        )(batches)
        step = (last.end - self._batches[0].start) / max(state.stepper.steps - self._steps, 1)
        element_time = scales.crossing_time * system.surface.element_size / scales.length
        rates = [batch.rate / scales.speed for batch in batches]
        interval = (last.end - last.start) / self._rows_per_batch
        if (
            forecast.obstacle
            or forecast.per_crossing > self._threshold
            or steadiness.outruns_rows(rates, step, interval, element_time, tolerance)
        ):
            return False
        if system.depends_on_time:
            conditions = [part.condition for part in system.boundaries.values()]
            forcing = forcing_to_come(
                system.parameters,
                [value for each in conditions for value in (each.density, each.velocity)],
                state.fields(),
                (batches[-2].start, state.time, max(HORIZON * state.time, self._end)),
                system.forms.depends_on_time,
            )
            if system.comm.allreduce(forcing is not None, max):
                return False
        self.facts = {} if sizes.is_loose else {"forecast_change": forecast.change}
        return True

    def _largest(self, values: np.ndarray) -> np.ndarray:
        self._state.system.comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return values
