"""Tables of numbers as spreadsheets and GIS programs save them."""

import csv
import re
import unicodedata
from collections import Counter

import numpy as np

from ...support.errors import InputError
from .numbers import cut_off

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nodata", "-", "--", "?", "\\n"}
_NUMBER = re.compile(r"[-+]?((\d{1,3}([ '\u2019]\d{3})+|\d)[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")


def read_table(text: str) -> tuple[list[str], list[list[str]], list[int]]:
    """The headings (none if there are none), the columns as text, and the line that each row is on."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate({0xFEFF: None, 0x200B: None})
    lines = text.split("\n")
    sample = [line for line in lines[:200] if line.strip()]
    delimiter = max(("\t", ";", "|", " ", ","), key=lambda mark: sum(map(_is_data, _split(sample, mark))))
    rows = [(number, row) for number, row in enumerate(_split(lines, delimiter), 1) if any(row)]
    first = next((index for index, (_, row) in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError("No row holds three numbers. The table needs columns of x, y and z.")
    width = Counter(len(row) for _, row in rows[first : first + 200]).most_common(1)[0][0]
    titles = [row for _, row in rows[:first] if sum(map(bool, row)) >= 3]
    # Under the headings there may be a row of units.
    headings = next((row for row in reversed(titles) if sum(map(bool, map(axis_of, row))) >= 2), None)
    if headings and headings is not titles[-1] and len(titles[-1]) == len(headings):
        headings = [
            f"{name} ({unit.strip('()[]')})" if axis_of(name) else name
            for name, unit in zip(headings, titles[-1], strict=True)
        ]
    repeats = [row for row in titles if sum(map(bool, map(axis_of, row))) >= 2]
    headings = headings or (titles[-1] if titles and len(titles[-1]) == width else [])
    headings = headings[1:] if headings[:1] == ["#"] and len(headings) > width else headings
    # Rows above the first full one may be data too, with their heights missing.
    while (
        first
        and sum(map(bool, map(_NUMBER.fullmatch, rows[first - 1][1]))) >= 2
        and len(rows[first - 1][1]) == width
    ):
        first -= 1
    rows = [
        (number, row)
        for number, row in rows[first:]
        if row not in (headings, *repeats) and not _is_comment(row)
    ]
    for number, row in rows:
        if len(row) < width and number == len(lines):
            raise cut_off(f"line {number} is unfinished")
        if any(row[width:]) or len(row) < 2:
            raise InputError(f"Line {number} has {len(row)} columns, not {width}. Correct or remove it.")
        row.extend([""] * (width - len(row)))
    columns = [[row[index] for _, row in rows] for index in range(width)]
    return (headings + [""] * width)[:width] if headings else [], columns, [number for number, _ in rows]


def axis_of(heading: str) -> str:
    """x, y, z, longitude or latitude, or nothing."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    for axis, names in (
        ("longitude", {"lon", "long", "lng", "longitude"}),
        ("latitude", {"lat", "latitude"}),
        ("x", {"x", "east", "easting"}),
        ("y", {"y", "north", "northing"}),
        ("z", {"z", "elevation", "elev", "height", "altitude", "alt"}),
    ):
        if names & set(words):
            return axis
    return ""


def decimal_mark(columns: list[list[str]], lines: list[int]) -> str:
    """A point, a comma, or nothing if no cell shows which. One column may settle what another leaves open."""
    unclear = None
    for column in columns:
        for line, cell in zip(lines, column, strict=True):
            if _AMBIGUOUS.fullmatch(cell):
                unclear = unclear or ("," in cell and (line, cell))
            elif grouped := _GROUPED.fullmatch(cell):
                if mark := grouped[3] or {".": ",", ",": "."}.get(grouped[2]):
                    return mark
            elif ("." in cell or "," in cell) and _NUMBER.fullmatch(cell):
                return "," if "," in cell else "."
    if unclear:
        raise InputError(
            f"Line {unclear[0]}: the comma in {unclear[1]!r} may mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )
    return ""


def column_numbers(column: list[str], lines: list[int], mark: str) -> np.ndarray:
    """NaN where a cell is blank."""
    values = np.empty(len(column))
    for index, cell in enumerate(column):
        try:
            values[index] = _number(cell, mark or ".")
        except ValueError:
            if cell.lower() not in _BLANKS:
                raise InputError(
                    f"Line {lines[index]}: {cell[:30]!r} is not a plain number. "
                    "Use one kind of decimal mark, and no units."
                ) from None
            values[index] = np.nan
    return values


def _number(cell: str, mark: str) -> float:
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[2] != mark and grouped[3] in (mark, None):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or 0}")
    if mark == "," and "." in cell:
        raise ValueError(cell)
    return float(cell.replace(mark, "."))


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [[cell.strip("\"'") for cell in line.split()] for line in lines]
    try:
        return [
            [cell.strip().strip("'") for cell in row]
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        ]
    except csv.Error as error:
        raise InputError(f"This is no table: {error}. Check its quotation marks.") from None


def _is_data(row: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) and cell[-1] != "," for cell in row) >= 3


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #REF!, begin in the same way."""
    return row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#{2,}", row[0])
