"""Which column of a table is which."""

import re
from collections.abc import Mapping

import numpy as np

from ..support.errors import InputError, suggest
from ..support.wording import option

_SPEED = r"(mean )?(velocity|vel|speed|v|u)"
# For each role, patterns for a heading's words. The first that any heading matches holds.
_PATTERNS = {
    "id": [
        r"(track|trajectory|traj)( id| no| number| index)?|trackid",
        r"particle( id)?|individual local identifier",
        r"(individual|animal|agent|cell|person|pedestrian|ped|object)( id)?|tag local identifier",
        r"id|label",
    ],
    "t": [r"t|time|timestamp|position t", r"(date|elapsed) ?time|time (stamp|elapsed)|seconds|date"],
    "frame": [r"frame( no| nr| number| index| id)?|fr", r"slice|time ?point"],
    "longitude": [r"(location )?(lon|long|lng|longitude)"],
    "latitude": [r"(location )?(lat|latitude)"],
    **{
        axis: [
            rf"{axis}|(position|pos|point|points|location) {axis}",
            rf"(centroid|center|centre|coord|coordinate) {axis}|{axis} ?(pos\w*|center|centre|coord\w*)",
            other,
        ]
        for axis, other in (("x", "(utm )?east(ing)?"), ("y", "(utm )?north(ing)?"), ("z", "elevation"))
    },
    **{
        f"v{axis}": [
            rf"v ?{axis}",
            rf"{_SPEED} ?({axis}|{number})|{axis} {_SPEED}",
            rf"{letter}( component| velocity)?",
            rf"\w+ velocity {axis}",
        ]
        for number, (axis, letter) in enumerate(zip("xyz", "uvw", strict=True))
    },
    "density": [r"density|rho", r"(number|cell) density", r"\w+( number)? density"],
    "mask": [r"mask|masked"],
    "flags": [r"flags?"],
    "valid": [r"valid|vector type|chc|visible"],
}
ROLES = tuple(_PATTERNS)
_UNIT = (
    r"[mcdkunμ]?m|microns?|met(?:er|re)s?|ft|feet|px|pixels?|m?s|sec|seconds?|min|minutes?|h|hours?|frames?"
)
_BARE_UNIT = re.compile(rf"(.+?)[ _/]((?:{_UNIT})(?:[/_](?:{_UNIT}))?)", re.IGNORECASE)


def name_and_unit(heading: str) -> tuple[str, str]:
    """The lower-case words of a heading such as "x [mm]", "x/cm" or "PositionX", and its unit."""
    heading = heading.lstrip("#% ")
    found = re.fullmatch(r"(.*?)[(\[](.*)[)\]]", heading) or _BARE_UNIT.fullmatch(heading)
    name, unit = found.groups() if found else (heading, "")
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())), unit.strip()


def find_roles(headings: list[str], width: int, given: Mapping[str, str]) -> dict[str, int]:
    """The column of each role. `given` names columns by heading, or by number from 1; "none" is no column."""
    names, roles = [name_and_unit(heading)[0] for heading in headings], {}
    for role, wanted in given.items():
        if role not in ROLES:
            raise InputError(f"{option('columns')} has no role '{role}'. {suggest(role, ROLES)}")
        if wanted in headings:
            roles[role] = headings.index(wanted)
        elif wanted.isdecimal() and 1 <= int(wanted) <= width:
            roles[role] = int(wanted) - 1
        elif (name := name_and_unit(wanted)[0]) in names:
            roles[role] = names.index(name)
        elif wanted != "none":
            choices = headings or [str(number + 1) for number in range(width)]
            raise InputError(f"There is no column '{wanted}'. {suggest(wanted, choices)}")
    for role, patterns in _PATTERNS.items():
        for pattern in [] if role in given else patterns:
            found = [
                i for i, name in enumerate(names) if re.fullmatch(pattern, name) and i not in roles.values()
            ]
            if len(found) > 1:
                first, second = (f"{index + 1} ('{headings[index]:.40}')" for index in found[:2])
                raise InputError(
                    f"Columns {first} and {second} could both be {role}. Choose with "
                    f"{option('columns', {role: str(found[0] + 1)})}."
                )
            if found:
                roles[role] = found[0]
                break
    # A position from GPS needs no guess at its map.
    if {"longitude", "latitude"} <= roles.keys() and "x" not in given:
        return {role: index for role, index in roles.items() if role not in ("x", "y", "z")}
    if not {"x", "y"} <= roles.keys():
        raise InputError(
            f"Which columns are the position? They are {', '.join(headings)[:200] or 'not headed'}. "
            f"Name them, as in {option('columns', {'id': '1', 't': '2', 'x': '3', 'y': '4'})}."
        )
    return {role: index for role, index in roles.items() if role not in ("longitude", "latitude")}


def guessed_roles(columns: list[np.ndarray]) -> list[str]:
    """For a table without headings: a crowd's trajectories count people and frames, and PIV fills a grid."""
    if len(columns) in (4, 5, 6):
        first, second = (np.unique(column) for column in columns[:2])
        steps = [np.diff(levels) for levels in (first, second)]
        is_counted = all((levels == levels.round()).all() for levels in (first, second))
        if is_counted and all(np.median(step) == 1 for step in steps if len(step)) and len(columns) < 6:
            # Each person's frames run on without a gap, which each frame's people seldom do.
            if np.mean((np.diff(columns[0]) == 0) & (np.diff(columns[1]) == 1)) > 0.5:
                return ["id", "frame", "x", "y", "z"][: len(columns)]
        elif len(first) * len(second) == len(columns[0]) and all(len(step) for step in steps):
            return ["x", "y", "vx", "vy"]
    raise InputError(
        f"The table's {len(columns)} columns have no headings. Add a row of them, or give their numbers, "
        f"as in {option('columns', {'id': '1', 'frame': '2', 'x': '3', 'y': '4'})}."
    )
