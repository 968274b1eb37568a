"""What the lines above a table state: units, and the frame rate."""

import re

from ...support.errors import InputError
from ..dimensions import length_name, seconds_in
from ..rows import AXES, Rows
from .roles import find_roles

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
# A word within a file's name, as in arena_25fps-003.avi, states nothing.
_RATES = (
    rf"(?<![\w-])(?:frame[ _]?rate|fps|frames[ _]per[ _]second)(?: ?[(\[]\w+[)\]])?[ \t\":=,;]+{_NUMBER}",
    rf"(?<![^\s,;\"(]){_NUMBER} ?(?:fps|frames/s|frames per second)(?![^\s,;\")])",
)
_INTERVAL = rf"\b(?:frame[ _]?interval|time between frames)[ \t\":=,;]+{_NUMBER} ?([^\W\d]+)"
_LENGTHS = (r"coordinates.*?\bin (\w+)", r"LengthUnit=\"(\w+)\"")


def apply_statements(rows: Rows, preamble: str) -> None:
    """Headings hold where they give a unit themselves."""
    for line in preamble.split("\n"):
        if len(listed := re.findall(r"\b(\w+) ?\[([^\]]+)\]", line)) > 1:
            try:
                roles = find_roles([name for name, _ in listed], len(listed), {})
            except InputError:
                continue
            rows.units |= {role: rows.units.get(role) or listed[index][1] for role, index in roles.items()}
    for found in filter(None, (re.search(sign, preamble, re.IGNORECASE) for sign in _LENGTHS)):
        if found[1].lower() not in ("the", "a"):
            rows.units |= {axis: rows.units.get(axis) or length_name(found[1]) for axis in AXES}
    if pair := re.search(rf"MicrosecondsPerDeltaT=\"{_NUMBER}", preamble):
        rows.pair_seconds = 1e-6 * _number(pair[1]) or None
    if rate := next(filter(None, (re.search(sign, preamble, re.IGNORECASE) for sign in _RATES)), None):
        rows.fps = _number(rate[1]) or None
    elif interval := re.search(_INTERVAL, preamble, re.IGNORECASE):
        seconds = _number(interval[1]) * (seconds_in(interval[2]) or 0)
        rows.fps = 1 / seconds if seconds else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
