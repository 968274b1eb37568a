"""Showing how far a run has come: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_SECONDS_BETWEEN_LINES = 60


@contextmanager
def progress(start: float, end: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the simulated time."""
    if not shown or start >= end:
        yield lambda _: None
    elif sys.stdout.isatty():
        from rich.progress import BarColumn, Progress, TimeRemainingColumn

        columns = (
            "t = {task.fields[now]:.4g} s",
            BarColumn(),
            "{task.percentage:3.0f}%",
            TimeRemainingColumn(),
            "left",
        )
        with Progress(*columns, refresh_per_second=4) as bar:
            task = bar.add_task("", total=end - start, now=start)
            yield lambda now: bar.update(task, completed=now - start, now=now)
    else:
        yield _LogLines(start, end)


class _LogLines:
    """Prints a line at each tenth of the run, and at least each minute."""

    def __init__(self, start: float, end: float) -> None:
        self._start, self._end, self._tenths = start, end, 0
        self._began = self._printed = time.monotonic()

    def __call__(self, now: float) -> None:
        done, clock = (now - self._start) / (self._end - self._start), time.monotonic()
        if int(10 * done) > self._tenths or (done > 0 and clock - self._printed > _SECONDS_BETWEEN_LINES):
            self._tenths, self._printed = int(10 * done), clock
            elapsed = clock - self._began
            spent, left = (timedelta(seconds=round(span)) for span in (elapsed, elapsed * (1 - done) / done))
            print(f"t = {now:.6g} s of {self._end:g} ({done:.0%}), {spent} spent, {left} left", flush=True)
