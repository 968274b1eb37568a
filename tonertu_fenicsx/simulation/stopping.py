"""Reasons for a run to pause or stop before its end."""

import signal
import time
from collections.abc import Mapping

from mpi4py import MPI

from ..runtime.signals import SignalWatch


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
        urgency = self._comm.allreduce(
            max(int(due), 2 * (self.elapsed > self._wall_limit), 10 * self.received), max
        )
        if urgency:
            self._last_checkpoint = time.monotonic()
        if urgency > 1:
            self.signal = urgency // 10
            self.reason = signal.Signals(self.signal).name if self.signal else "the wall-clock limit"
        return urgency > 0


class SteadyWatch:
    """Says when, for a whole crossing time, the fields have been changing by less than
    `threshold` of their typical size per crossing time."""

    def __init__(self, threshold: float, crossing_time: float) -> None:
        self._limit, self._crossing_time = threshold / crossing_time, crossing_time
        self._quiet_since: float | None = None

    def is_steady(self, row: Mapping[str, float]) -> bool:
        if not row["change_rate"] <= self._limit:
            self._quiet_since = None
        elif self._quiet_since is None:
            self._quiet_since = row["time"]
        return self._quiet_since is not None and row["time"] - self._quiet_since >= self._crossing_time
