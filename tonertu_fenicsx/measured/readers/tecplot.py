"""Tecplot's text format, which TSI Insight, PIVlab and DaVis write too.

A header names the variables. Each zone has a line of settings and then its values, by point or by variable.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import read_text
from ...surfaces.readers.numbers import cut_off, parse_numbers
from ...surfaces.readers.table import plain_lines
from ..rows import MAX_BYTES, Rows, check_rows
from .columns import rows_of_columns
from .statements import apply_statements

_QUOTED_OR_ZONE = re.compile(r'"[^"\n]*"|^[ \t]*#.*|\b(ZONE)\b', re.IGNORECASE | re.MULTILINE)
_VALUES = re.compile(r"^[ \t]*(?:[-+]?\.?\d|nan\b)", re.IGNORECASE | re.MULTILINE)
_RECORD = re.compile(r"^[ \t]*(?:TEXT|GEOMETRY|\w*AUXDATA|CUSTOMLABELS)\b", re.IGNORECASE | re.MULTILINE)
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)')


def read_tecplot(path: Path, given: Mapping[str, str]) -> list[Rows]:
    """One for each zone."""
    text = "\n".join(plain_lines(read_text(path, MAX_BYTES, only_numbers_matter=True)))
    starts = [found.start() for found in _QUOTED_OR_ZONE.finditer(text) if found[1]]
    if not starts and (first := _VALUES.search(text)):
        starts = [first.start()]
    if not starts:
        raise cut_off("it has no values")
    preamble = text[: starts[0]]
    headings, zones, count = _variables(preamble), [], 0
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(text)], strict=True), 1):
        if not (first := _VALUES.search(text, start, end)):
            raise cut_off(f"zone {number} has no values")
        settings = {
            key.upper(): value.strip('"') for key, value in _SETTING.findall(text[start : first.start()])
        }
        record = _RECORD.search(text, first.start(), end)
        columns = _columns(text[first.start() : record.start() if record else end], settings, len(headings))
        check_rows(count := count + len(columns[0]))
        rows = rows_of_columns(path.name, headings, list(columns), given)
        if "SOLUTIONTIME" in settings and "t" not in rows.columns:
            rows.columns["t"] = np.full(len(rows), parse_numbers(settings["SOLUTIONTIME"], "the time")[0])
        apply_statements(rows, preamble + text[start : first.start()])
        zones.append(rows)
    return zones


def _variables(preamble: str) -> list[str]:
    listed = re.split(r"(?i)\bVARIABLES\s*=", preamble, maxsplit=1)[-1]
    if quoted := re.match(r'(?:[\s,]*"[^"]*")+', listed):
        return re.findall(r'"([^"]*)"', quoted[0])
    return re.findall(r"[^\s,]+", listed.strip().partition("\n")[0]) or [""]


def _columns(text: str, settings: dict[str, str], width: int) -> np.ndarray:
    if "CELLCENTERED" in settings.get("VARLOCATION", "").upper() or settings.keys() & {"VARSHARELIST", "D"}:
        raise InputError(
            "Its zones share variables, or hold them in cells. Export every variable at the nodes."
        )
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    # Without points, commas between digits are decimal marks, unless they alone part the values.
    has_decimal_commas = "." not in text and re.search(r"\d,\d", text) and re.search(r"\d[ \t;]+[-\d]", text)
    text = text.replace(",", "." if has_decimal_commas else " ").replace(";", " ")
    if repeats := re.findall(r"(\d{1,12})\*", text):
        check_rows(sum(map(int, repeats)) / width)
        text = re.sub(r"(\d+)\*(\S+)", lambda found: f"{found[2]} " * int(found[1]), text)
    values = parse_numbers(text.rstrip("\x1a"), "the values")
    nodes = settings.get("NODES", settings.get("N"))
    sizes = [nodes] if nodes else [settings[axis] for axis in "IJK" if axis in settings]
    if not all(size.isdecimal() for size in sizes):
        raise cut_off("a zone's size is no whole number")
    count = math.prod(map(int, sizes)) if sizes else math.ceil(len(values) / width)
    # The corners of finite elements follow their nodes' values.
    if len(values) < count * width or (len(values) > count * width and not nodes):
        raise cut_off(f"a zone of {count:,} points with {width} variables has {len(values):,} values")
    packing = settings.get("DATAPACKING", settings.get("F", "")).upper()
    is_by_point = "POINT" in packing if packing else len(text.lstrip().partition("\n")[0].split()) == width
    values = values[: count * width]
    return values.reshape(count, width).T if is_by_point else values.reshape(width, count)
