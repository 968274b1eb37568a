"""Times as files write them: dates, and the readings of a clock."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from ...support.errors import InputError

_LOCAL_DATE = re.compile(r"(\d{1,4})([-./])(\d\d?)[-./](\d{1,4})(?:,?[ T]+(.+))?")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?", re.IGNORECASE)
_STOPWATCH = re.compile(r"(\d+):(\d\d[.,]\d+)")
_ZONE = re.compile(r" ?(UTC|GMT)$")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAMED_MONTH = re.compile(rf"(?i)^(?:(\d\d?)[- ])?({'|'.join(_MONTHS)})[a-z]*\.?[- ](?:(\d\d?),? )?(\d{{4}})")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def is_clock(label: str) -> bool:
    """Whether this is a time with no date."""
    return bool(_CLOCK.fullmatch(label) or _STOPWATCH.fullmatch(label))


def since_midnight(text: str) -> float:
    if found := _STOPWATCH.fullmatch(text):
        return 60 * int(found[1]) + float(found[2].replace(",", "."))
    if not (found := _CLOCK.fullmatch(text)):
        raise InputError(f"{text[:40]!r} is not a time of day. Write it as in 23:59:00.")
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600.0 * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def seconds_of_dates(labels: list[str]) -> tuple[np.ndarray, float]:
    """Seconds from an epoch near the dates, and its own since 1970. A date with no time zone is in UTC."""
    labels = [_NAMED_MONTH.sub(_as_numbers, label) for label in labels]
    with suppress(ValueError):
        return _from_epoch([datetime.fromisoformat(_ZONE.sub("", label)) for label in labels])
    dates = []
    for label in labels:
        if not (date := _LOCAL_DATE.fullmatch(_ZONE.sub("", label))):
            raise InputError(f"{label[:40]!r} is not a time. Write it as in 2024-12-31 23:59:00.")
        dates.append(date)
    readings, clock = [], np.array([since_midnight(date[5] or "0:00") for date in dates])
    # The groups that hold the year, the month and the day.
    orders = [(1, 3, 4)] if len(dates[0][1]) == 4 else [(4, 3, 1), (4, 1, 3)][: 1 + (dates[0][2] != ".")]
    for order in orders:
        with suppress(ValueError):
            parts = ([int(date[group]) for group in order] for date in dates)
            days = [datetime(year + 2000 * (year < 100), month, day) for year, month, day in parts]
            readings.append(_from_epoch(days))
    if not readings or not np.array_equal(readings[0][0], readings[-1][0]):
        raise InputError(
            f"In dates such as {labels[0][:40]!r}, which is the day and which the month? "
            "Write them as in 2024-12-31."
        )
    return readings[0][0] + clock, readings[0][1]


def date_text(seconds: float) -> str:
    """Of so many seconds since 1970."""
    return str((_EPOCH + timedelta(seconds=seconds)).replace(tzinfo=None))


def _as_numbers(date: re.Match[str]) -> str:
    """Of 9 Mar 2024, 09-Mar-2024 or March 9, 2024."""
    return f"{date[4]}-{_MONTHS.index(date[2].lower()) + 1:02d}-{int(date[1] or date[3] or 0):02d}"


def _from_epoch(moments: list[datetime]) -> tuple[np.ndarray, float]:
    """Counted from 1970, fractions of a second would lose their digits."""
    moments = [moment.replace(tzinfo=moment.tzinfo or UTC) for moment in moments]
    first = moments[0].replace(microsecond=0)
    return np.array([(moment - first).total_seconds() for moment in moments]), (
        first - _EPOCH
    ).total_seconds()
