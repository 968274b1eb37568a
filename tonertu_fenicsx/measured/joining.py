"""Several files as one recording: each may hold a frame, a part of one, an individual or a span of time."""

from dataclasses import replace

import numpy as np

from ..support.errors import InputError
from ..support.wording import option
from ..surfaces.mesh.surface import WARNING
from .dimensions import ratio, seconds_in
from .readers.columns import Texts
from .rows import AXES, COMPONENTS, FIELD, Rows, check_rows, concatenated

_MOST_TILES = 2000


def as_individual(rows: Rows) -> None:
    """With neither ids nor velocities, rows that each have a time of their own are one track."""
    if not len(rows):
        raise InputError("No row has a time and a position. Check the columns.")
    if "id" in rows.columns or rows.has_velocity:
        return
    clock = rows.clock
    if len(np.unique(clock)) <= 0.9 * np.isfinite(clock).sum() or len(clock) < 2:
        raise InputError(
            "It has neither a track's id nor a velocity. Name their columns, "
            f"as in {option('columns', {'id': 'NAME'})}, or vx and vy."
        )
    rows.columns["id"], rows.labels = np.zeros(len(rows)), [rows.name]


def joined(parts: list[Rows]) -> Rows:
    """In the first one's units. Files without times are frames, in their order."""
    first = parts[0]
    if len(parts) == 1:
        return first
    check_rows(sum(map(len, parts)))
    for part in parts:
        for role in ("masked", "flagged"):
            part.columns.setdefault(role, np.zeros(len(part), bool))
        _bring_to(part, first)
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    for role in dict.fromkeys(role for part in parts for role in part.further):
        name, having = role.removeprefix(FIELD), [part for part in parts if role in part.columns]
        if len({part.units.get(role) for part in having} - {None, ""}) > 1:
            raise InputError(f"The files have the field {name} in different units. Export them alike.")
        if len(having) < len(parts):
            notes.insert(0, f"The field {name} is in only {len(having):,} of the {len(parts):,} files.")
    if len(notes) > 12:
        notes = [*notes[:10], f"The files have {len(notes) - 10:,} more such notes."]
    if len({bound for part in parts for bound in part.span}) == 1 and len(first.labels) != 1:
        if _are_tiles(parts):
            notes.append(f"The {len(parts)} files lie side by side, and were taken for parts of one frame.")
        else:
            for number, part in enumerate(parts):
                part.columns.pop("t", None)
                part.columns["frame"], part.epoch = np.full(len(part), float(number)), None
    labels = _shared_labels(parts, notes) if "id" in first.columns else []
    columns = concatenated([part.columns for part in parts])
    return replace(
        first, name=f"{first.name} to {parts[-1].name}", columns=columns, labels=labels, notes=notes
    )


def _bring_to(part: Rows, first: Rows) -> None:
    def unlike(what: str) -> InputError:
        return InputError(f"'{first.name}' and '{part.name}' have other {what}. Export them alike.")

    differing = (part.columns.keys() ^ first.columns.keys()) - {*part.further, *first.further}
    if differing - ({"frame"} if "t" in first.columns else set()):
        raise unlike(f"columns: only one has {', '.join(sorted(differing))}")
    if (part.epoch is None, part.is_time_of_day) != (first.epoch is None, first.is_time_of_day):
        raise unlike("clocks")
    if part.pair_seconds != first.pair_seconds or (part.fps != first.fps and "t" not in first.columns):
        raise unlike("frame rates")
    for role in part.columns.keys() & {"t", *AXES, *COMPONENTS, "density"}:
        if (factor := ratio(role, part.units.get(role, ""), first.units.get(role, ""))) is None:
            raise unlike(f"units of {role}")
        if factor != 1:
            part.columns[role] = part.columns[role] * factor
    if part.epoch is not None and first.epoch is not None:
        part.columns["t"] = part.columns["t"] + (part.epoch - first.epoch) / (
            seconds_in(first.units["t"]) or 1
        )


def _are_tiles(parts: list[Rows]) -> bool:
    """Whether the fields' boxes barely overlap, as the pieces from a parallel program do."""
    if len(parts) > _MOST_TILES or "id" in parts[0].columns:
        return False
    roles = [role for role in (*parts[0].plan, "z") if role in parts[0].columns]
    lows, highs = (
        np.array([[extreme.reduce(part.columns[role]) for role in roles] for part in parts])
        for extreme in (np.fmin, np.fmax)
    )
    shared = np.minimum(highs, highs[:, None]) - np.maximum(lows, lows[:, None])
    is_apart = (shared < 0.25 * np.minimum(highs - lows, (highs - lows)[:, None])).any(axis=2)
    return bool((is_apart | np.eye(len(parts), dtype=bool)).all())


def _shared_labels(parts: list[Rows], notes: list[str]) -> list[str]:
    """Renumber the ids. A name means the same individual again only in a file that begins later."""
    labels: list[str] = []
    latest: dict[str, tuple[int, float]] = {}
    clashes = 0
    for part in sorted(parts, key=lambda part: part.span):
        (start, end), numbers = part.span, []
        for label in part.labels:
            number, until = latest.get(label, (-1, np.inf))
            if until >= start and not (until == start < end):
                clashes += number >= 0 and len(part.labels) > 1
                number = len(labels)
                labels.append(label)
            latest[label] = number, end
            numbers.append(number)
        part.columns["id"] = Texts(part.columns["id"], part.labels).mapped(numbers)
    if clashes:
        notes.append(
            f"{WARNING}the files use the same ids at the same times, and were taken for other individuals of "
            "one flock. If they are separate experiments, give one at a time."
        )
    elif any(part.span[0] < part.span[1] for part in parts):
        notes.append(f"Took the {len(parts)} files for parts of one flock, on one clock.")
    return labels
