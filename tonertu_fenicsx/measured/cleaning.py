"""Taking out of a recording what is no measurement: blanks, masks, and the marks for a lost position."""

import numpy as np

from ..support.errors import InputError
from ..support.wording import option
from .rows import AXES, COMPONENTS, DEGREES, Rows, tally

# What trackers write as both coordinates of something that they have lost.
_LOST = (0, -1, -999, -9999, 9999)


def clean(rows: Rows) -> None:
    """Afterwards the rows have ids only if they are individuals, and not the sites of a field."""
    columns = rows.columns
    if "z" in columns and not np.nan_to_num(columns["z"]).any():
        del columns["z"]
    if "vz" in columns and np.isnan(columns["vz"]).all():
        del columns["vz"]
    needed = columns.keys() & {"t" if "t" in columns else "frame", *AXES, *DEGREES}
    is_located = np.all([np.abs(columns[role]) < 1e30 for role in needed], axis=0)
    rows.keep(is_located, "that lack a time or a position")
    if not len(rows):
        raise InputError("No row has a time and a position. Check the columns.")
    none = np.zeros(len(rows), bool)
    is_masked, is_flagged = columns.pop("masked", none), columns.pop("flagged", none)
    for role in rows.further:
        columns[role] = np.where(is_masked | ~(np.abs(columns[role]) < 1e30), np.nan, columns[role])
    if is_tracks := _are_individuals(rows):
        rows.keep(~(is_masked | is_flagged), "that the file marks as invalid")
        _drop_lost(rows)
    else:
        columns.pop("id", None)
        for role in columns.keys() & {*COMPONENTS, "density"}:
            columns[role] = np.where(is_masked | ~(np.abs(columns[role]) < 1e30), np.nan, columns[role])
        is_blank = np.isnan(columns["vx"] + columns["vy"])
        if is_blank.any():
            rows.notes.append(f"{tally(is_blank.sum(), len(rows))} are masked or have no velocity.")
        rows.keep(is_blank | ~is_flagged, "that the file flags as spurious or filled in")
    if not len(rows) or (not is_tracks and np.isnan(columns["vx"] + columns["vy"]).all()):
        raise InputError(
            "It marks every row as invalid, or has no velocity in any. To ignore the marks, give "
            f"{option('columns', {'valid': 'none', 'mask': 'none', 'flags': 'none'})}."
        )


def _are_individuals(rows: Rows) -> bool:
    """With both ids and velocities, they are if the things that have the ids move."""
    columns = rows.columns
    if "id" not in columns or not rows.has_velocity or "density" in columns:
        return not rows.has_velocity
    places = np.unique(rows.vectors(rows.plan) @ [1, 1j])
    return bool(len(places) > 1.2 * np.unique(rows.clock, return_counts=True)[1].max())


def _drop_lost(rows: Rows) -> None:
    """A mark is no position if tracks jump to and from it. They may well start from the origin."""
    x, y = (rows.columns[role] for role in rows.plan)
    for mark in (mark for mark in _LOST if ((x == mark) & (y == mark)).any()):
        x, y = (rows.columns[role] for role in rows.plan)
        ids, is_mark = rows.columns["id"], (x == mark) & (y == mark)
        order = np.lexsort((rows.clock, ids))
        steps, is_link = np.hypot(np.diff(x[order]), np.diff(y[order])), np.diff(ids[order]) == 0
        ends = is_mark[order][1:].astype(int) + is_mark[order][:-1]
        usual, jumps = steps[is_link & (ends == 0)], steps[is_link & (ends == 1)]
        if len(usual) and (
            np.median(jumps) > 3 * np.quantile(usual, 0.9) if len(jumps) else is_mark.sum() > 1
        ):
            rows.keep(~is_mark, f"at exactly ({mark}, {mark}), which trackers write for a lost position")
