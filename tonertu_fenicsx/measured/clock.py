"""The one place where a recording's times, and the time in its velocities, are converted."""

import numpy as np

from ..support.errors import InputError
from ..support.units import SI, Units
from ..support.wording import option
from .dimensions import FRAME, seconds_in, speed_parts, time_name
from .readers.dates import date_text
from .rows import COMPONENTS, Rows

UNSTATED_TIME = "t.u."
# In lengths of the recording.
_LATEST = 1e4
_DAY = 86400.0


def convert_times(rows: Rows, fps: float | None, named: str | None, has_case: bool) -> None:
    """Leave a column t, and velocities per the same unit, whose name goes into `rows.wanted`.

    `fps` is the user's, and `named` the unit of time that the user or the case states.
    """
    columns, rate = rows.columns, fps or rows.fps
    if rows.is_time_of_day:
        _count_days(rows)
    is_counted, was_frames = "t" not in columns, "frame" in columns
    stated = time_name(rows.units.get("t", ""))
    unit, rate = _chosen_clock(rows, fps, rate)
    if (
        not (has_case or named or unit in ("", FRAME) or seconds_in(unit))
        and len(unit) <= 20
        and unit.isprintable()
    ):
        named = unit
    per = {role: speed_parts(rows.units.get(role, ""))[1] for role in columns.keys() & set(COMPONENTS)}
    for role, name in {"t": unit, **per}.items():
        if name not in ("", FRAME, named) and not seconds_in(name):
            known = "s, ms, min, h, days or frames" if role == "t" else "one such as m/s"
            raise InputError(f"The unit of {role}, '{rows.units[role]:.20}', is unknown. Use {known}.")
    is_paired = bool(rows.pair_seconds) and FRAME in per.values()
    in_use = {unit if np.ptp(rows.span) else "", *(() if is_paired else per.values())} - {""}
    in_seconds = sorted(name for name in in_use if seconds_in(name)) or ["s"] * is_paired
    if FRAME in in_use and not rate and time_name(named or "") != FRAME:
        if named or in_seconds or (has_case and is_counted and np.ptp(rows.span)):
            what = "frames but no times" if unit == FRAME and np.ptp(rows.span) else "velocities per frame"
            raise InputError(f"It has {what}. Give the frames per second, as in {option('fps', 16)}.")
        wanted = FRAME
        rows.notes.append(f"Time is in frames. {option('fps')} gives the rate, and so seconds.")
    elif named or has_case:
        wanted = named or SI.time
    else:
        # Speeds stay as the file has them.
        in_seconds = [name for name in (per.get("vx", ""), unit) if seconds_in(name)] or in_seconds
        wanted = in_seconds[0] if in_seconds else "s" if rate else UNSTATED_TIME
        if wanted == UNSTATED_TIME:
            rows.notes.append(
                f"The unit of time is unknown, and shown as t.u. "
                f"{option('changes', {'units.time': 's'})} names it."
            )
    rows.wanted = Units(rows.wanted.length, wanted)
    own = seconds_in(wanted) or (1 / rate if rate and time_name(wanted) == FRAME else None)
    if not own and (in_seconds or (rate and FRAME in in_use)):
        rows.notes.append(f"'{wanted}' is no known unit of time, so it was taken for a second.")

    def duration(name: str) -> float:
        """In the wanted unit. A number without a unit is in that already."""
        seconds = rate and 1 / rate if name == FRAME else seconds_in(name)
        return seconds / (own or 1) if seconds else 1.0

    _start_at_zero(rows, unit, duration(unit))
    # A velocity without a unit goes by the clock beside it.
    beside = (
        unit
        if seconds_in(unit) or (unit == FRAME and not was_frames and not is_counted and not stated)
        else ""
    )
    for role, name in per.items():
        pair = (rows.pair_seconds or 0) / (own or 1) if name == FRAME else 0
        if (factor := pair or duration(name or beside)) != 1:
            columns[role] = columns[role] / factor
    if per.get("vx") == "" and fps and not beside:
        rows.notes.append(f"The velocities have no unit, and were taken to be per {wanted}, not per frame.")


def _chosen_clock(rows: Rows, fps: float | None, rate: float | None) -> tuple[str, float | None]:
    """Make t the clock that holds. Returns its unit, and the frame rate if anything gives one."""
    columns, unit = rows.columns, time_name(rows.units.get("t", ""))
    frames = columns.pop("frame", None)
    if "t" not in columns:
        columns["t"] = np.zeros(len(rows)) if frames is None else frames
        return FRAME, rate
    times, seconds = columns["t"], seconds_in(unit)
    if (
        frames is not None
        and np.ptp(rows.span)
        and (count := np.fmax.reduce(frames) - np.fmin.reduce(frames)) > 0
    ):
        implied = seconds and count / (np.ptp(rows.span) * seconds)
        if implied and (not fps or rows.epoch is not None or np.isclose(implied, fps, rtol=0.01)):
            return unit, rate or implied
        if rate:
            rows.notes += [f"Times are the frames over {option('fps', fps)}, not the file's own."] * bool(fps)
            columns["t"] = frames
            return FRAME, rate
    levels = np.unique(times[np.isfinite(times)])
    is_whole = bool((levels == levels.round()).all() and np.abs(levels).max(initial=0) < 1e9)
    is_per_frame = speed_parts(rows.units.get("vx", ""))[1] == FRAME and not rows.pair_seconds
    if not unit and is_whole and (fps or ((rate or is_per_frame) and 1 in np.diff(levels))):
        rows.notes.append("The times are whole numbers with no unit, and were taken for frames.")
        return FRAME, rate
    if fps and unit != FRAME and not is_per_frame:
        rows.notes.append(f"The file has its own times, so they were kept in spite of {option('fps')}.")
    if is_per_frame and not unit and not rate:
        raise InputError(
            f"It has velocities per frame. Give the frames per second, as in {option('fps', 16)}."
        )
    return unit, rate


def _start_at_zero(rows: Rows, unit: str, duration: float) -> None:
    """A simulation's clock runs upwards from about zero, and seconds since 1970 would cost it its digits."""
    first, last = rows.span
    origin = 0.0
    if rows.epoch is not None:
        origin = first
        rows.notes.append(f"Time is counted from {date_text(rows.epoch + first * (seconds_in(unit) or 1))}.")
    elif rows.is_time_of_day:
        origin = first
        rows.notes += [f"Time is counted from {date_text(first)[11:]}."] * bool(first)
    elif first < last and not 0 < last < _LATEST * (last - first):
        origin = first
        rows.notes.append(
            f"Time is counted from the first row's, {first * duration:.12g} {rows.wanted.time}."
        )
    if duration != 1 and unit != FRAME:
        rows.notes.append(f"Converted time from {unit} to {rows.wanted.time}.")
    rows.columns["t"] = (rows.columns["t"] - origin) * duration


def _count_days(rows: Rows) -> None:
    """Let a clock's readings run on over midnight."""
    times = rows.columns["t"]
    known = np.flatnonzero(np.isfinite(times))
    if len(levels := np.unique(times[known])) < 2 or levels[-1] >= _DAY:
        return
    # The recording begins after the longest pause of the day, if that is clearly not the night's.
    gaps = np.diff(levels, append=levels[0] + _DAY)
    days = (times <= levels[gaps.argmax()]) * float(gaps.max() > 2 * gaps[-1])
    ids = rows.columns.get("id", np.zeros(len(rows)))
    order = known[np.argsort(ids[known], kind="stable")]
    steps, is_link = np.diff(times[order]), np.diff(ids[order]) == 0
    is_midnight = is_link & (steps < -_DAY / 2)
    # Rows that are in order show each midnight, however many days pass.
    if is_midnight.any() and (steps[is_link] % _DAY < _DAY / 2).all():
        passed = np.append(0, np.cumsum(is_midnight))
        firsts = np.maximum.accumulate(np.where(np.append(True, ~is_link), np.arange(len(order)), 0))
        days[order] = days[order][firsts] + passed - passed[firsts]
    if days.any():
        rows.columns["t"] = times + _DAY * days
        rows.notes.append("The times have no date, and were taken to run on over midnight.")
