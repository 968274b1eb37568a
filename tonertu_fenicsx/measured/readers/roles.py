"""Which column of a table is which."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from ...support.errors import InputError, suggest
from ...support.wording import option
from ..rows import FIELD, NoPositionsError

_SPEED = r"(mean )?(velocity|vel|speed|v|u)"
_NUMBER = r"( ?(id|no|nr|n|number|index|idx))?"
# For each role, patterns for a heading's words. The first that any heading matches holds.
_PATTERNS = {
    "id": [
        rf"(track|tracklet|trajectory|traj){_NUMBER}|tid|track objects label( \d+)?",
        r"particle( id)?|individual local identifier",
        r"(individuals?|animal|agent|cell|person|pers|pedestrian|ped|object|fish|bird)( ?id)?|identity",
        r"tag local identifier|id|label",
    ],
    "t": [
        r"t|time|position t",
        r"timestamp|(date|elapsed|recording) ?time|time (stamp|elapsed)|seconds|minutes|hours",
    ],
    "date": [r"date"],
    "frame": [rf"frames?{_NUMBER}|fr", rf"slice{_NUMBER}|time ?(point|index|step)|image number"],
    "longitude": [r"(location )?(lon|long|lng|longitude)"],
    "latitude": [r"(location )?(lat|latitude)"],
    **{
        axis: [
            # TRex's plain X is the head.
            rf"{axis} wcentroid",
            rf"{axis}|(position|pos|point|points|location) {axis}",
            rf"(centroid|(location )?center|centre|coord|coordinate) {axis}"
            rf"|{axis} ?(pos|position|centroid|center|centre|coord\w*)",
            other,
        ]
        for axis, other in (("x", "(utm )?east(ing)?"), ("y", "(utm )?north(ing)?"), ("z", "elevation"))
    },
    **{
        f"v{axis}": [
            rf"v ?{axis} wcentroid",
            rf"v ?{axis}",
            rf"{_SPEED} ?({axis}|{number})|{axis} {_SPEED}",
            rf"(velocity )?{letter}( component| velocity)?",
            # As ocean and weather models name them.
            rf"{letter}(o|a|10|gos|vel|wnd)|water {letter}",
            rf"\w+ velocity {axis}|{compass}ward( \w+)* (velocity|wind)",
        ]
        for number, (axis, letter, compass) in enumerate(
            zip("xyz", "uvw", ("east", "north", "up"), strict=True)
        )
    },
    "density": [r"density|rho", r"(number|cell) density", r"\w+( number)? density"],
    "mask": [r"mask|masked|is ?na ?n|missing"],
    "flags": [r"flags?"],
    "valid": [r"(is ?)?valid|vector type|typevector|chc|visible|vtk valid point mask"],
    "unit": [r"units?"],
}
ROLES = tuple(_PATTERNS)
_UNIT = (
    r"[mcdkunμµ]?m|microns?|met(?:er|re)s?|ft|feet|px|pix|pixels?"
    r"|[muμµ]?s|sec|seconds?|min|minutes?|h|hr|hours?|days?|frames?"
)
_BARE_UNIT = re.compile(
    rf"(.+?)(?:[ _/]+|, ?| in )((?:{_UNIT})(?:(?:[/_]|[_ ]per[_ ])(?:{_UNIT}))?|per[_ ](?:{_UNIT})2)",
    re.IGNORECASE,
)


def name_and_unit(heading: str) -> tuple[str, str]:
    """The lower-case words of a heading such as "x [mm]", "x/cm" or "PositionX", and its unit."""
    heading = heading.lstrip("#% ").rstrip()
    found = re.fullmatch(r"(.*?)[(\[](.*)[)\]]", heading) or _BARE_UNIT.fullmatch(heading)
    name, unit = found.groups() if found else (heading, "")
    name = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    return name, unit.strip() or name * (name in ("seconds", "minutes", "hours"))


def role_like(word: str) -> str | None:
    """The role that a word may be a slip or another name for."""
    name = name_and_unit(word)[0]
    meant = (role for role, patterns in _PATTERNS.items() if re.fullmatch("|".join(patterns), name))
    return next(meant, None) or next(iter(get_close_matches(name, ROLES, 1, 0.85)), None)


def names_columns(given: Mapping[str, str]) -> bool:
    """Whether the user has named any, since a declared field is in `given` all the same."""
    return any(wanted not in ("", "none") or role in ROLES for role, wanted in given.items())


def own_columns(
    headings: Sequence[str], given: Mapping[str, str], taken: Collection[int] = (), any_case: bool = False
) -> dict[str, int]:
    """For the fields that go by their own names, the column with that heading before any unit."""
    fold = str.lower if any_case else str
    stems = [fold(re.sub(r"^[#% ]+|\s*([(\[].*[)\]])?\s*$", "", heading)) for heading in headings]
    roles = {}
    for role in (role for role, wanted in given.items() if role.startswith(FIELD) and not wanted):
        name = fold(role.removeprefix(FIELD))
        found = [index for index, stem in enumerate(stems) if stem == name and index not in taken]
        if found:
            roles[role] = _only(found, headings, role)
    return roles


def find_roles(headings: list[str], width: int, given: Mapping[str, str]) -> dict[str, int]:
    """The column of each role. `given` names columns by heading, or by number from 1; "none" is no column.

    What the user names comes first, then the fields' own names, and then the guesses.
    """
    named = _named_roles(headings, width, given)
    own = own_columns(headings, given, named.values())
    roles = _with_guesses(headings, named | own, given)
    for field, index in own.items():
        _check_spared(field, index, headings, roles, given)
    # A field T must not take the time t, so another case counts only among the columns that are left.
    return (
        own_columns(headings, {r: w for r, w in given.items() if r not in own}, roles.values(), True) | roles
    )


def field_columns(headings: list[str], given: Mapping[str, str]) -> dict[str, str]:
    """The heading of each further field, in a format whose other roles are settled."""
    asked = dict.fromkeys(ROLES, "none") | {r: wanted for r, wanted in given.items() if r.startswith(FIELD)}
    roles = find_roles(headings, len(headings), asked)
    return {role: headings[index] for role, index in roles.items() if role.startswith(FIELD)}


def _named_roles(headings: list[str], width: int, given: Mapping[str, str]) -> dict[str, int]:
    names, roles = [name_and_unit(heading)[0] for heading in headings], {}
    for role, wanted in given.items():
        if role.startswith(FIELD) and not wanted:
            continue
        if wanted in headings:
            roles[role] = headings.index(wanted)
        elif wanted.isdecimal() and 1 <= int(wanted) <= width:
            roles[role] = int(wanted) - 1
        elif (name := name_and_unit(wanted)[0]) in names:
            roles[role] = names.index(name)
        elif wanted != "none" and not role.startswith(FIELD):
            choices = headings or [str(number + 1) for number in range(width)]
            raise NoPositionsError(f"There is no column '{wanted}'. {suggest(wanted, choices)}"[:300])
    return roles


def _only(found: list[int], headings: Sequence[str], role: str) -> int:
    if len(found) > 1 and role != "unit":
        first, second = (f"{index + 1} ('{headings[index]:.40}')" for index in found[:2])
        raise InputError(
            f"Columns {first} and {second} could both be {role.removeprefix(FIELD)}. Choose with "
            f"{option('columns', {role: str(found[0] + 1)})}."
        )
    return found[0]


def _check_spared(
    field: str, index: int, headings: list[str], roles: Mapping[str, int], given: Mapping[str, str]
) -> None:
    """A field's column is in doubt if the other roles make no whole without it, as v does without u."""
    is_lettered = "vx" in roles and name_and_unit(headings[roles["vx"]])[0] == "u"
    is_needed = {
        "x": "longitude" not in roles,
        "y": "longitude" not in roles,
        "t": "frame" not in roles,
        "frame": "t" not in roles,
        "id": "vx" not in roles,
        "vx": "vy" in roles or not roles.keys() & {"id", "t", "frame"},
        "vy": "vx" in roles,
        "vz": "z" in roles and is_lettered,
    }
    heading = headings[index]
    for role in _with_guesses([heading], {}, given):
        if is_needed.get(role) and role not in roles:
            raise InputError(
                f"'{heading:.40}' could be the case's field, or {role}. Choose with "
                f"{option('columns', {field: heading})} or {option('columns', {role: heading})}."
            )


def _with_guesses(headings: list[str], roles: dict[str, int], given: Mapping[str, str]) -> dict[str, int]:
    names = [name_and_unit(heading)[0] for heading in headings]
    for role, patterns in _PATTERNS.items():
        for pattern in [] if role in given else patterns:
            found = [
                i for i, name in enumerate(names) if re.fullmatch(pattern, name) and i not in roles.values()
            ]
            if found:
                roles[role] = _only(found, headings, role)
                break
    if "date" in roles and "t" not in roles and "t" not in given:
        roles["t"] = roles.pop("date")
    # A position from GPS needs no guess at its map.
    is_on_globe = {"longitude", "latitude"} <= roles.keys() and "x" not in given
    unused: tuple[str, ...] = ("x", "y", "z") if is_on_globe else ("longitude", "latitude")
    if "x" in roles and "vx" in roles and "vx" not in given:
        is_centre = ["wcentroid" in names[roles[role]] for role in ("x", "vx")] if names else [False] * 2
        unused += ("vx", "vy", "vz") * (is_centre[0] != is_centre[1])
    return {role: index for role, index in roles.items() if role not in unused}


def check_positions(roles: Mapping[str, int], headings: list[str]) -> None:
    if {"x", "y"} <= roles.keys() or "longitude" in roles:
        return
    if "axis-2" in headings:
        raise NoPositionsError(
            "These are napari's points, with no tracks. 'tonertu mesh' makes a surface of them."
        )
    raise NoPositionsError(
        f"Which columns are the position? They are {', '.join(headings)[:160] or 'not headed'}. "
        f"Name them, as in {option('columns', {'id': '1', 't': '2', 'x': '3', 'y': '4'})}."
    )


def guessed_roles(columns: list[np.ndarray]) -> dict[str, int]:
    """For a table without headings: a crowd's trajectories count people and frames, and PIV fills a grid."""
    if len(columns) in (4, 5, 6):
        first, second = (np.unique(column) for column in columns[:2])
        steps = [np.diff(levels) for levels in (first, second)]
        is_counted = all((levels == levels.round()).all() for levels in (first, second))
        if is_counted and all(np.median(step) == 1 for step in steps if len(step)) and len(columns) < 6:
            # Each person's frames run on without a gap, which each frame's people seldom do.
            if np.mean((np.diff(columns[0]) == 0) & (np.diff(columns[1]) == 1)) > 0.5:
                return dict(zip(("id", "frame", "x", "y", "z"), range(len(columns)), strict=False))
        elif len(first) * len(second) == len(columns[0]) and all(len(step) for step in steps):
            return {"x": 0, "y": 1, "vx": 2, "vy": 3} | _marks_of_piv(columns)
    raise NoPositionsError(
        f"The table's {len(columns)} columns have no headings. Add a row of them, or give their numbers, "
        f"as in {option('columns', {'id': '1', 'frame': '2', 'x': '3', 'y': '4'})}."
    )


def _marks_of_piv(columns: list[np.ndarray]) -> dict[str, int]:
    """OpenPIV ends with a mask of ones, and may have flags before it. Other numbers are signal over noise."""
    marks, is_still = {}, np.nan_to_num(np.hypot(columns[2], columns[3])) == 0
    for index, role in zip(range(len(columns) - 1, 3, -1), ("mask", "flags"), strict=False):
        if np.array_equal(np.unique(columns[index]), [0, 1]):
            # Other programs mark the good vectors instead.
            is_reversed = is_still[columns[index] == 0].all() and not is_still.all()
            marks["valid" if is_reversed else role] = index
    return marks
