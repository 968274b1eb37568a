"""Showing how far a run has come: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from html import escape

from ..runtime import notebook
from ..runtime.voice import tell

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_BARS = 60, 0.25


@contextmanager
def progress(start: float, end: float, unit: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the simulated time."""
    if not shown or start >= end:
        yield lambda _: None
    elif notebook.kernel():
        yield (shown_bar := _NotebookBar(start, end, unit))
        shown_bar.draw()
    elif sys.stdout.isatty():
        from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

        columns = (
            TextColumn("t = {task.fields[now]:.4g} {task.fields[unit]}", markup=False),
            BarColumn(),
            "{task.percentage:3.0f}%",
            TimeRemainingColumn(),
            "left",
        )
        with Progress(*columns, refresh_per_second=4) as bar:
            task = bar.add_task("", total=end - start, now=start, unit=unit)
            yield lambda now: bar.update(task, completed=now - start, now=now)
    else:
        yield _LogLines(start, end, unit)


class _NotebookBar:
    """HTML's own bar, which needs no widgets and survives in a saved notebook."""

    def __init__(self, start: float, end: float, unit: str) -> None:
        self._start, self._end, self._unit, self._now = start, end, unit, start
        self._began = self._drawn = time.monotonic()
        self._handle = notebook.display(self._content(), display_id=True)

    def __call__(self, now: float) -> None:
        self._now = now
        if time.monotonic() - self._drawn > _SECONDS_BETWEEN_BARS:
            self.draw()

    def draw(self) -> None:
        self._drawn = time.monotonic()
        self._handle.update(self._content(), raw=True)

    def _content(self) -> dict[str, str]:
        done = (self._now - self._start) / (self._end - self._start)
        words = _words(self._now, self._end, self._unit, done, self._drawn - self._began)
        return {"text/plain": words, "text/html": f'<progress value="{done:.3f}"></progress> {escape(words)}'}


class _LogLines:
    """Prints a line at each tenth of the run, and at least each minute."""

    def __init__(self, start: float, end: float, unit: str) -> None:
        self._start, self._end, self._unit, self._tenths = start, end, unit, 0
        self._began = self._printed = time.monotonic()

    def __call__(self, now: float) -> None:
        done, clock = (now - self._start) / (self._end - self._start), time.monotonic()
        if int(10 * done) > self._tenths or (done > 0 and clock - self._printed > _SECONDS_BETWEEN_LINES):
            self._tenths, self._printed = int(10 * done), clock
            tell(_words(now, self._end, self._unit, done, clock - self._began))


def _words(now: float, end: float, unit: str, done: float, elapsed: float) -> str:
    spent, left = (timedelta(seconds=round(span)) for span in (elapsed, elapsed * (1 - done) / (done or 1)))
    return f"t = {now:.6g} {unit} of {end:g} ({done:.0%}), {spent} spent, {left} left"
