"""Times as files write them: dates, clock readings, and units of time."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ..support.errors import InputError

_SECONDS = {
    name: seconds
    for names, seconds in (
        ("us μs microsecond", 1e-6),
        ("ms msec millisecond", 1e-3),
        ("s sec second", 1.0),
        ("min minute", 60.0),
        ("h hr hour", 3600.0),
        ("d day", 86400.0),
    )
    for name in names.split()
}
_LOCAL_DATE = re.compile(r"(\d{1,4})([-./])(\d\d?)[-./](\d{1,4})(?:[ T]+(.+))?")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?", re.IGNORECASE)


def seconds_in(unit: str) -> float | None:
    """None if this is no unit of time."""
    name = unit.strip().lower().replace("\N{MICRO SIGN}", "μ")
    return _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))


def seconds_of_dates(labels: list[str]) -> np.ndarray:
    """From any common origin. A date with no time zone is taken as UTC."""
    with suppress(ValueError):
        moments = (datetime.fromisoformat(label.removesuffix(" UTC")) for label in labels)
        return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments])
    if all(map(_CLOCK.fullmatch, labels)):
        return np.array([_since_midnight(label) for label in labels])
    dates = []
    for label in labels:
        if not (date := _LOCAL_DATE.fullmatch(label)):
            raise InputError(f"{label[:40]!r} is not a time. Write it as in 2024-12-31 23:59:00.")
        dates.append(date)
    readings, clock = [], np.array([_since_midnight(date[5] or "0:00") for date in dates])
    # The groups that hold the year, the month and the day.
    orders = [(1, 3, 4)] if len(dates[0][1]) == 4 else [(4, 3, 1), (4, 1, 3)][: 1 + (dates[0][2] != ".")]
    for order in orders:
        with suppress(ValueError):
            parts = ([int(date[group]) for group in order] for date in dates)
            days = [
                datetime(year + 2000 * (year < 100), month, day).toordinal() for year, month, day in parts
            ]
            readings.append(86400.0 * (np.array(days) - days[0]) + clock)
    if not readings or not np.array_equal(readings[0], readings[-1]):
        raise InputError(
            f"In dates such as {labels[0][:40]!r}, which is the day and which the month? "
            "Write them as in 2024-12-31."
        )
    return readings[0]


def _since_midnight(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        raise InputError(f"{text[:40]!r} is not a time of day. Write it as in 23:59:00.")
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600.0 * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
