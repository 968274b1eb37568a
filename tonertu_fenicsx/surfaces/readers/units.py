"""Units of length, by the names that files give them."""

import re
from functools import cache

# PROJ knows the rest.
_OTHERS = {
    "um": 1e-6,
    "μm": 1e-6,
    "\N{MICRO SIGN}m": 1e-6,
    "micron": 1e-6,
    "micrometre": 1e-6,
    "nm": 1e-9,
    "nanometre": 1e-9,
}
_SYNONYMS = {"feet": "foot", "meter": "metre", "ftus": "us-ft", "foot_us": "us-ft", "inches": "inch"}


def metres_in(unit: str | None) -> float | None:
    """None if this is no unit of length."""
    name = (unit or "").strip().lower()
    for synonym, usual in _SYNONYMS.items():
        name = name.replace(synonym, usual)
    return (_known().get(name) or _known().get(name.removesuffix("s"))) if name else None


def unit_in_heading(heading: str) -> float | None:
    """That of a heading such as "x (km)", "z_ft" or "Elevation [US survey feet]"."""
    bracketed = re.search(r"[(\[](.+?)[)\]]", heading)
    last_word = re.search(r"[\s_/.,]([^\W\d_]+)$", heading.strip())
    return next((size for found in (bracketed, last_word) if found and (size := metres_in(found[1]))), None)


@cache
def _known() -> dict[str, float]:
    from pyproj.database import get_units_map

    units = get_units_map(category="linear").values()
    return _OTHERS | {
        name.lower(): unit.conv_factor for unit in units for name in (unit.name, unit.proj_short_name) if name
    }
