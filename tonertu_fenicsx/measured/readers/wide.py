"""Wide tables, which have a row for each time and columns for each individual or part of its body."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ...support.errors import InputError
from ..rows import FIELD
from .roles import name_and_unit

# DeepLabCut's own default for hiding a part that it is unsure of.
LEAST_LIKELIHOOD = 0.6
_COORDINATES = {"x": "x", "y": "y", "z": "z", "vx": "vx", "vy": "vy", "vz": "vz", "likelihood": "likelihood"}
_COORDINATES |= dict.fromkeys(("lon", "long", "longitude"), "longitude")
_COORDINATES |= dict.fromkeys(("lat", "latitude"), "latitude")
_PART = re.compile(r"head|nose|snout|neck|thorax|abdomen|body|spine|back|tail\w*|ear|eye|paw|wing|left|right")
# Such words tell two versions of a position apart, or name another vector.
_OTHER = re.compile(
    r"raw|smooth\w*|filt\w*|corr\w*|orig\w*|interp\w*|min|max|mean|start|end|first|last|err\w*|std|sd|sigma"
    r"|vel\w*|speed|acc\w*|disp\w*|delta|dir\w*|size|bbox|box|ellipse|w?centroid|cent(er|re)|pose|[uvad]"
)


class Column(NamedTuple):
    """A role, and in a wide table whose it is."""

    role: str
    individual: str = ""
    part: str = ""


def wide_columns(headings: list[str], are_parts: bool) -> dict[Column, int]:
    """The columns of headings such as x1, fish_2_y or head.x; none if they name fewer than two things.

    `are_parts` says that each row is of one individual.
    """
    groups: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    repeats: Counter[str] = Counter()
    for index, heading in enumerate(headings):
        name, bracketed = name_and_unit(heading)
        # As in "x (fish 2)".
        name += f" {bracketed.lower()}" * bool(re.search(r"\d$", bracketed) and "-" not in bracketed)
        words = re.findall(r"[^\W\d_]+|\d+", name)
        places = [place for place, word in enumerate(words) if word in _COORDINATES]
        if not places:
            continue
        role = _COORDINATES[words.pop(places[-1])]
        if any(map(_OTHER.fullmatch, words)):
            continue
        words = [word for word in words if word not in ("pos", "position", "location")]
        words += [str(repeats[heading])] * bool(repeats[heading])
        repeats[heading] += 1
        part = words if are_parts else [word for word in words if _PART.fullmatch(word)]
        groups[" ".join(word for word in words if word not in part), " ".join(part)][role] = index
    whole = {
        key: roles
        for key, roles in groups.items()
        if {"x", "y"} <= roles.keys() or {"longitude", "latitude"} <= roles.keys()
    }
    # A plain x and y are the position, unless the others only number on from them.
    if len(whole) < 2 or (("", "") in whole and not all(key[0].isdecimal() for key in whole if any(key))):
        return {}
    if max(repeats.values()) > 1 and "likelihood" in next(iter(whole.values())):
        raise InputError("Whose body parts are these? Keep DeepLabCut's rows of headings as it wrote them.")
    shared = set.intersection(*map(set, whole.values()))
    return {Column(role, *key): roles[role] for key, roles in whole.items() for role in sorted(shared)}


def lengthened(columns: dict[Column, np.ndarray]) -> tuple[dict[str, np.ndarray], list[str], list[str]]:
    """Columns with a row for each individual at each time, the individuals' names, and notes."""
    shared = {
        key.role: values
        for key, values in columns.items()
        if key.role in ("t", "frame", "id") or key.role.startswith(FIELD)
    }
    bodies: dict[str, dict[str, dict[str, np.ndarray]]] = defaultdict(lambda: defaultdict(dict))
    for key, values in columns.items():
        if key.role in _COORDINATES.values():
            bodies[key.individual][key.part][key.role] = values
    count = len(next(iter(columns.values())))
    if not shared.keys() & {"t", "frame"}:
        shared["frame"] = np.arange(count, dtype=float)
    found: dict[str, list[np.ndarray]] = defaultdict(list)
    order = np.lexsort([shared[role] for role in ("frame", "t", "id") if role in shared])
    owners, unsure = shared.get("id", np.zeros(count))[order], 0
    for number, body in enumerate(bodies.values()):
        roles = [role for role in next(iter(body.values())) if role != "likelihood"]
        places = np.array([[part[role][order] for role in roles] for part in body.values()]).transpose(
            2, 0, 1
        )
        for index, part in enumerate(body.values()):
            is_unsure = part.get("likelihood", np.ones(count))[order] < LEAST_LIKELIHOOD
            places[is_unsure, index], unsure = np.nan, unsure + int(is_unsure.sum())
        centres = np.vstack([*map(centroids, np.split(places, np.flatnonzero(np.diff(owners)) + 1))])
        own = {role: values[order] for role, values in shared.items()} | dict(
            zip(roles, centres.T, strict=True)
        )
        own.setdefault("id", np.full(count, float(number)))
        # Blanks only fill the table out where an individual is not in view.
        for role, values in own.items():
            found[role].append(values[np.isfinite(centres[:, 0])])
    parts = max(map(len, bodies.values()))
    notes = [f"Took the columns for the positions of {len(bodies):,} individuals."] * (len(bodies) > 1)
    notes += [f"An individual's position is the centroid of its {parts} parts."] * (parts > 1)
    notes += [f"Left out {unsure:,} parts with a likelihood below {LEAST_LIKELIHOOD}."] * bool(unsure)
    return {role: np.concatenate(pieces) for role, pieces in found.items()}, list(bodies), notes


def centroids(places: np.ndarray) -> np.ndarray:
    """Of (times, parts, axes) places. A hidden part keeps its offset, or the centroid would jump."""
    is_seen = np.isfinite(places).all(axis=2)
    if places.shape[1] == 1 or not is_seen.any():
        return places[:, 0]
    anchor, times = is_seen.sum(axis=0).argmax(), np.arange(len(places))
    usable = np.flatnonzero((is_seen & is_seen[:, [anchor]]).any(axis=0))
    offsets = np.empty((len(places), len(usable), places.shape[2]))
    for column, part in enumerate(usable):
        both = is_seen[:, part] & is_seen[:, anchor]
        for axis, values in enumerate((places[both, part] - places[both, anchor]).T):
            offsets[:, column, axis] = np.interp(times, times[both], values)
    counts = is_seen[:, usable].sum(axis=1, keepdims=True)
    anchors = np.where(is_seen[:, usable, None], places[:, usable] - offsets, 0).sum(axis=1)
    return anchors / np.where(counts, counts, np.nan) + offsets.mean(axis=1)
