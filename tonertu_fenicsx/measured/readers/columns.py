"""From headed columns, whatever held them, to `Rows`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from ...surfaces.readers.table import BLANKS
from ...surfaces.readers.units import metres_in
from ..dimensions import PIXEL, length_name
from ..rows import AXES, FIELD, Rows, check_rows
from .dates import is_clock, seconds_of_dates, since_midnight
from .roles import check_positions, find_roles, guessed_roles, name_and_unit, names_columns
from .wide import Column, lengthened, wide_columns

# The roles whose cells may be words.
WORDED = ("id", "t", "date", "mask", "valid", "flags", "unit")
_TRUE = ("true", "yes", "1", "1.0", "t", "wahr", "vrai")


class Texts(NamedTuple):
    """A column of words: the number of each row's label, with NaN for a blank."""

    codes: np.ndarray
    labels: list[str]

    def mapped(self, values: Any) -> np.ndarray:
        """The value of each row's label."""
        return np.append(np.asarray(values, float), np.nan)[np.nan_to_num(self.codes, nan=-1).astype(int)]


type Cells = np.ndarray | Texts


def plan_of(headings: list[str], width: int, given: Mapping[str, str]) -> dict[Column, int]:
    """The columns to read. Without headings or names that is all of them, whose values decide."""
    if not headings and not names_columns(given):
        return {Column(str(index)): index for index in range(width)}
    if not given.keys() & {"x", "y", "longitude", "latitude"} and (wide := wide_columns(headings, False)):
        others = [heading if index not in wide.values() else "" for index, heading in enumerate(headings)]
        roles = find_roles(others, width, given)
        # Beside an id, further positions are parts of a body; beside a velocity, they are of no use.
        wide = wide_columns(headings, True) if "id" in roles else wide
        if wide and "vx" not in roles:
            # A field's value is that of one individual, so the row must be too.
            further = [role for role in roles if role.startswith(FIELD) and "id" in roles]
            return wide | {
                Column(role): roles[role] for role in ("id", "t", "date", "frame", *further) if role in roles
            }
    check_positions(roles := find_roles(headings, width, given), headings)
    return {Column(role): index for role, index in roles.items()}


def rows_of_columns(
    name: str,
    headings: list[str],
    columns: Sequence[Any],
    given: Mapping[str, str],
    units: Sequence[str] = (),
) -> Rows:
    """From arrays of any type, of which only those with a role are touched."""
    plan = plan_of(headings, len(columns), given)
    cells = {key: cells_of(columns[i], key.role, headings[i] if headings else "") for key, i in plan.items()}
    return assembled(name, headings, units or [""] * len(columns), plan, cells)


def unmasked(values: Any) -> np.ndarray:
    """A plain array, with NaN where a masked one hides its values."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)


def cells_of(column: Any, role: str, heading: str) -> Cells:
    values = unmasked(column)
    if values.dtype.kind == "m":
        seconds = values / np.timedelta64(1, "s")
        levels, codes = np.unique(seconds, return_inverse=True)
        # As a stopwatch's readings, which need no unit beside them.
        labels = [f"{level // 60:.0f}:{level % 60:012.9f}" for level in levels[np.isfinite(levels)]]
        return Texts(np.where(np.isfinite(seconds), codes, np.nan), labels)
    if role != "id" and values.dtype.kind not in "Mc":
        with suppress(ValueError, TypeError):
            return values.astype(float)
    if role not in WORDED:
        raise InputError(f"'{heading:.40}' does not hold plain numbers. Convert it, or name another column.")
    levels, codes = np.unique(values.astype(str) if values.dtype.kind == "O" else values, return_inverse=True)
    known: dict[str, int] = {}
    words = [level.decode(errors="replace") if isinstance(level, bytes) else str(level) for level in levels]
    return Texts(numbered(words, known, role)[codes], list(known))


def numbered(cells: list[str], known: dict[str, int], role: str) -> np.ndarray:
    """The number of each cell's label in `known`, which gains the new ones."""
    numbers = {}
    for cell in dict.fromkeys(cells):
        label = cell.strip().strip("'")
        # A spreadsheet may write the same id as 7 and as 7.0, and trackers write -1 for none.
        label = re.sub(r"^(-?\d+)[.,]0+$", r"\1", label) if role == "id" else label
        is_blank = label.lower() in BLANKS or label in ("-1", "NaT", "<NA>")
        numbers[cell] = np.nan if is_blank else known.setdefault(label, len(known))
    return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))


def assembled(
    name: str, headings: list[str], units: Sequence[str], plan: dict[Column, int], cells: dict[Column, Cells]
) -> Rows:
    """`units` are those that stand apart from the headings."""
    rows = Rows(name, {}, headings=headings)
    if Column("0") in plan:
        values: list[Any] = list(cells.values())
        # A separator may end each line.
        while len(values) > 4 and np.isnan(values[-1]).all():
            values.pop()
        plan = {Column(role): index for role, index in guessed_roles(values).items()}
        cells = {key: cells_of(values[index], key.role, "") for key, index in plan.items()}
        taken = ", ".join(key.role for key in plan)
        rows.notes.append(f"The table has no headings, and its columns were taken for {taken}.")
    is_wide = any(key.individual or key.part for key in plan)
    for key, index in plan.items() if headings else ():
        bracketed = name_and_unit(headings[index])[1]
        is_name = key.role != "density" and re.search(r"(?<!-)\d$", bracketed)
        rows.units[key.role] = ("" if is_name else bracketed) or units[index]
    if headings and not is_wide:
        chosen = (
            f"{key.role.removeprefix(FIELD)} from '{headings[index]:.40}'"
            for key, index in plan.items()
            if key.role not in (name_and_unit(headings[index])[0], FIELD + headings[index])
        )
        rows.notes += [f"Took {renamed}." for renamed in [", ".join(chosen)] if renamed]
    if Column("t") in plan:
        heading = headings[plan[Column("t")]] if headings else ""
        cells[Column("t")] = _times(rows, cells[Column("t")], cells.get(Column("date")), heading)
    if isinstance(stated := cells.get(Column("unit")), Texts):
        lengths = {
            length_name(label) for label in stated.labels if metres_in(label) or length_name(label) == PIXEL
        }
        if len(lengths) > 1:
            raise InputError(
                f"Its rows are in different units: {', '.join(sorted(lengths))}. Export them alike."
            )
        rows.units |= {axis: rows.units.get(axis) or unit for axis in AXES for unit in lengths}
    if isinstance(ids := cells.get(Column("id")), Texts):
        rows.labels, cells[Column("id")] = ids.labels, ids.codes
    numbers = {
        key: values.mapped([label.lower() in _TRUE for label in values.labels])
        if isinstance(values, Texts)
        else values
        for key, values in cells.items()
        if key.role not in ("date", "unit")
    }
    if is_wide:
        rows.columns, names, notes = lengthened(numbers)
        rows.labels, rows.notes = rows.labels or [label or name for label in names], rows.notes + notes
    else:
        rows.columns = {key.role: values for key, values in numbers.items()}
    check_rows(len(rows))
    read_marks(rows)
    return rows


def _times(rows: Rows, times: Cells, dates: Cells | None, heading: str) -> np.ndarray:
    if not isinstance(times, Texts):
        if not rows.units.get("t"):
            _check_not_days(heading, times)
        return times
    rows.units["t"] = "s"
    if not all(map(is_clock, times.labels)):
        seconds, rows.epoch = seconds_of_dates(times.labels)
        return times.mapped(seconds)
    clock = times.mapped([since_midnight(label) for label in times.labels])
    if isinstance(dates, Texts) and dates.labels:
        if all(re.fullmatch(r"[2-7]\d{4}", label) for label in dates.labels):
            # A spreadsheet's count of days, on which 1970 begins at 25,569.
            rows.epoch = 0.0
            return clock + dates.mapped([86400.0 * (int(label) - 25_569) for label in dates.labels])
        seconds, rows.epoch = seconds_of_dates(dates.labels)
        return clock + dates.mapped(seconds)
    rows.is_time_of_day = True
    return clock


def _check_not_days(heading: str, times: np.ndarray) -> None:
    """A spreadsheet may save a date as its count of days since 1900."""
    low, high = np.fmin.reduce(times, initial=np.inf), np.fmax.reduce(times, initial=0)
    if re.search("date|stamp", heading.lower()) and 25_000 < low <= high < 75_000:
        raise InputError(
            f"'{heading:.40}' may hold a spreadsheet's numbers for days, or seconds. Add (days) or (s) to it."
        )


def read_marks(rows: Rows) -> None:
    """A masked place has no data. A flagged vector was spurious, and was left or filled in by the program."""
    columns, is_masked, is_flagged = rows.columns, np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    if "mask" in columns:
        is_masked |= columns.pop("mask") > 0
    if "flags" in columns:
        is_flagged |= columns.pop("flags") > 0
    if "valid" in columns:
        valid = columns.pop("valid")
        is_masked, is_flagged = is_masked | (valid <= 0), is_flagged | (valid >= 2)
    columns["masked"], columns["flagged"] = is_masked, is_flagged
