"""Units of length, time, speed and density, by the names that files give them."""

import re
import unicodedata

from ..surfaces.readers.units import metres_in

PIXEL, FRAME = "px", "frame"
_SECONDS = {
    "µs": (1e-6, "us μs usec microsecond"),
    "ms": (1e-3, "ms msec millisecond"),
    "s": (1.0, "s sec second"),
    "min": (60.0, "min minute"),
    "h": (3600.0, "h hr hour"),
    "day": (86400.0, "d day"),
}
_TIME_NAMES = {name: usual for usual, (_, names) in _SECONDS.items() for name in names.split()}
_TIME_NAMES |= dict.fromkeys(("frame", "fr", "dt", "deltat", "timepoint"), FRAME)
_LENGTH_NAMES = {1e-9: "nm", 1e-6: "µm", 1e-3: "mm", 1e-2: "cm", 1.0: "m", 1e3: "km"}
_SPEEDS = {"kmh": "km/h", "kph": "km/h", "mph": "mi/h", "mps": "m/s"}
_SPEEDS |= dict.fromkeys(("kn", "kt", "knot", "knots"), "nautical mile/h")
_NO_UNIT = ("", "-", "1", "a.u.", "au", "none", "unitless", "dimensionless")


def _plain(unit: str) -> str:
    """Lower case, with superscripts as digits. A micro sign from a legacy code page arrives unreadable."""
    name = unicodedata.normalize("NFKC", unit).strip().lower()
    return name.replace("\N{REPLACEMENT CHARACTER}", "μ").replace("\N{MINUS SIGN}", "-")


def seconds_in(unit: str) -> float | None:
    """None if this is no unit of time, or counts frames."""
    return _SECONDS.get(time_name(unit), (None,))[0]


def time_name(unit: str) -> str:
    """The usual spelling, or the given one if it is unknown."""
    name = _plain(unit)
    usual = _TIME_NAMES.get(name) or _TIME_NAMES.get(name.removesuffix("s"))
    return usual or ("" if name in _NO_UNIT else unit.strip())


def length_name(unit: str) -> str:
    """The usual spelling, or the given one if it is unknown."""
    name = _plain(unit)
    if name.removesuffix("s") in ("px", "pix", "pixel", "voxel"):
        return PIXEL
    # Other words in brackets are a remark.
    is_unit = name not in _NO_UNIT and len(name) <= 20 and name.isprintable()
    return _LENGTH_NAMES.get(metres_in(name) or 0, unit.strip()) if is_unit else ""


def speed_parts(unit: str) -> tuple[str, str]:
    """The length and time of "mm/s", "m s-1" or "um per min". A bare length is a displacement in a frame."""
    name = _SPEEDS.get(_plain(unit), _plain(unit))
    found = re.fullmatch(r"(.+?)(?: ?/ ?|[ _]per[ _]|_)(.+)", name) or re.fullmatch(
        r"(.+?)[ .*·]+(\w+?)(?:\^|\*\*)?[{(]?-1[})]?", name
    )
    # Without its space, this would be per millisecond.
    length, time = found.groups() if found else ("m", "s") if name in ("ms-1", "ms^-1") else (name, FRAME)
    return (length_name(length), time_name(time)) if length_name(length) else ("", "")


def counted_per(unit: str) -> str:
    """The length in a density's unit, as in "cells/mm²" or "km-2"; empty if it is no count per area."""
    name = _plain(unit)
    found = re.search(r"(?:/|per[ _]) ?([^\W\d]+) ?(?:\^|\*\*)?2$", name) or re.search(
        r"([^\W\d]+) ?(?:\^|\*\*)?[{(]?-2[})]?$", name
    )
    return length_name(found[1]) if found else ""


def length_ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`; None if nothing says."""
    unit, other = length_name(unit), length_name(other)
    theirs, ours = metres_in(unit), metres_in(other)
    return 1.0 if unit == other else theirs / ours if theirs and ours else None


def ratio(role: str, unit: str, other: str) -> float | None:
    """As `length_ratio`, for the unit of any column."""
    if unit == other:
        return 1.0
    if role == "t":
        theirs, ours = seconds_in(unit), seconds_in(other)
        return 1.0 if time_name(unit) == time_name(other) else theirs / ours if theirs and ours else None
    if role == "density":
        factor = counted_per(unit) and length_ratio(counted_per(unit), counted_per(other))
        return factor**-2 if factor else None
    if role.startswith("v"):
        (length, time), (other_length, other_time) = speed_parts(unit), speed_parts(other)
        above, below = length_ratio(length, other_length), ratio("t", time, other_time)
        return above / below if above and below else None
    return length_ratio(unit, other) if role in ("x", "y", "z") else 1.0
