"""The times at which a run is sampled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from ..inputs.settings import OutputSettings
from ..support.errors import InputError

MAX_FRAMES = 100_000
MAX_ROWS = 10_000_000


@dataclass(frozen=True)
class Schedule:
    """Frames fall on multiples of `every` and on the end; rows also on multiples of `diagnostics_every`."""

    end: float
    every: float
    diagnostics_every: float

    @classmethod
    def plan(cls, end: float, output: OutputSettings, crossing_time: float = math.inf) -> "Schedule":
        every = output.every or _tidy(end / 100)
        # Ten rows to a crossing resolve the slowest wave, which the classifier needs.
        rows_per_frame = max(1, min(math.ceil(10 * every / crossing_time), math.floor(1e4 * every / end)))
        rows_every = output.diagnostics_every or every / rows_per_frame
        for key, interval, limit in (
            ("every", every, MAX_FRAMES),
            ("diagnostics_every", rows_every, MAX_ROWS),
        ):
            if end / interval > limit:
                raise InputError(
                    f"output.{key} = {interval:g} would write more than {limit:,} times. "
                    f"Make it at least {end / limit:g}."
                )
        return cls(end, every, rows_every)

    def after(self, start: float) -> Iterator[tuple[float, bool]]:
        """Each later sample time, and whether it is a frame."""
        frames, rows = _multiples(self.every, start), _multiples(self.diagnostics_every, start)
        frame, row = next(frames), next(rows)
        while (time := min(frame, row)) < _tidy(self.end):
            yield time, time == frame
            frame = next(frames) if time == frame else frame
            row = next(rows) if time == row else row
        if start < self.end:
            yield self.end, True


def _multiples(interval: float, start: float) -> Iterator[float]:
    times = (_tidy(number * interval) for number in count(math.floor(start / interval)))
    return (time for time in times if time > _tidy(start))


def _tidy(time: float) -> float:
    """Three times 0.1 is 0.3."""
    return float(f"{time:.13g}")
