"""Tables of numbers as spreadsheets and GIS programs save them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...support.errors import InputError
from .numbers import cut_off

HEAD_LINES = 10_000
BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nodata", "-", "--", "?", "\\n"}
_NUMBER = re.compile(r"[-+]?((\d{1,3}([ '\u2019]\d{3})+|\d)[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
DATE = re.compile(
    r"(\d{1,4}[-./]\d\d?[-./]\d{1,4}|(\d\d?[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9} \d\d?, )\d{4})"
    r"(,?[ T]+\d\d?:\d\d.*)?|\d+:\d\d(:\d\d)?([.,]\d+)?( ?[APap][Mm])?"
)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")


@dataclass(frozen=True)
class TableLayout:
    """How a table is laid out.

    Attributes:
        headings, units: one for each column, or none.
        first: the index of the first line of data.
        titles: the rows above that which may be repeated further down.
    """

    delimiter: str
    width: int
    headings: list[str]
    units: list[str]
    first: int
    titles: list[list[str]]

    def columns(self, lines: list[str], start: int, is_end: bool = True) -> tuple[list[list[str]], list[int]]:
        """The columns, as text, of lines that follow `start` others, and the line that each row is on."""
        rows = [
            (number, row)
            for number, row in enumerate(_split(lines, self.delimiter), start + 1)
            if any(row) and row not in self.titles and not _is_comment(row)
        ]
        for number, row in rows:
            if len(row) < self.width and is_end and number == start + len(lines):
                raise cut_off(f"line {number} is unfinished")
            if any(row[self.width :]) or len(row) < 2:
                raise InputError(
                    f"Line {number} has {len(row)} columns, not {self.width}. Correct or remove it."
                )
            row.extend([""] * (self.width - len(row)))
        return [[row[index] for _, row in rows] for index in range(self.width)], [
            number for number, _ in rows
        ]


def plain_lines(text: str) -> list[str]:
    """Without the odd spaces, signs and marks that word processors leave."""
    if not text.isascii():
        odd = {0xFEFF: None, 0x200B: None, ord("\N{MINUS SIGN}"): "-"}
        text = unicodedata.normalize("NFKC", text).translate(odd)
    return text.split("\n")


def layout_of(lines: list[str]) -> TableLayout:
    """From a table's first lines."""
    lines = lines[:HEAD_LINES]
    sample = [line for line in lines if line.strip()][:200]
    delimiter = max(("\t", ";", "|", " ", ","), key=lambda mark: sum(map(_is_data, _split(sample, mark))))
    rows = [(number, row) for number, row in enumerate(_split(lines, delimiter)) if any(row)]
    first = next((index for index, (_, row) in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError("No row holds three numbers. The table needs at least x, y and one more column.")
    width = Counter(len(row) for _, row in rows[first : first + 200]).most_common(1)[0][0]
    # Rows above the first full one may be data too, with values missing.
    while first and len(rows[first - 1][1]) == width and _is_partly_data(rows[first - 1][1]):
        first -= 1
    titles = [row for _, row in rows[:first] if sum(map(bool, row)) >= 3]
    named = [row for row in titles if sum(map(bool, map(axis_of, row))) >= 2]
    row = named[-1] if named else titles[-1] if titles and len(titles[-1]) == width else []
    # Under the headings there may be a row of units.
    units = titles[-1] if named and row is not titles[-1] and len(titles[-1]) == len(row) else []
    headings = _with_units_joined(row) if delimiter == " " and len(row) > width else row
    headings = headings[1:] if headings[:1] == ["#"] and len(headings) > width else headings
    return TableLayout(
        delimiter,
        width,
        (headings + [""] * width)[:width] if headings else [],
        ([unit.strip("()[]-") for unit in units] + [""] * width)[:width],
        rows[first][0],
        [row, units, *named],
    )


def read_table(text: str) -> tuple[list[str], list[list[str]], list[int]]:
    """The headings (none if there are none), the columns as text, and the line that each row is on."""
    lines = plain_lines(text)
    layout = layout_of(lines)
    headings = [
        f"{name} ({unit})" if unit and axis_of(name) else name
        for name, unit in zip(layout.headings, layout.units, strict=False)
    ]
    return headings, *layout.columns(lines[layout.first :], layout.first)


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
    check_one_mark(column, lines, mark)
    for index, cell in enumerate(column):
        try:
            values[index] = _number(cell, mark or ".")
        except ValueError:
            if cell.lower() not in BLANKS:
                raise InputError(
                    f"Line {lines[index]}: {cell[:30]!r} is not a plain number. "
                    "Use one kind of decimal mark, and no units."
                ) from None
            values[index] = np.nan
    return values


def check_one_mark(column: list[str], lines: list[int], mark: str) -> None:
    """Beside 12,345 as a decimal, 12.345 is more likely one too than a count of thousands."""
    other, text = "," if mark == "." else ".", "\n".join(column)
    if (
        not mark
        or other not in text
        or mark not in text
        or any(mark in cell and other in cell for cell in column)
    ):
        return
    if any(_AMBIGUOUS.fullmatch(cell) for cell in column if mark in cell):
        line, cell = next((line, cell) for line, cell in zip(lines, column, strict=True) if other in cell)
        raise InputError(f"Line {line}: {cell[:30]!r} has another decimal mark than the rest. Use one kind.")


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
    values = (_NUMBER.fullmatch(cell) or DATE.fullmatch(cell) for cell in row if cell[-1:] != ",")
    return sum(map(bool, values)) >= 3 and not _is_comment(row)


def _is_partly_data(row: list[str]) -> bool:
    is_dated = any(map(DATE.fullmatch, row)) and sum(map(bool, row)) > 1
    return (sum(map(bool, map(_NUMBER.fullmatch, row))) >= 2 or is_dated) and not _is_comment(row)


def _with_units_joined(words: list[str]) -> list[str]:
    """Spaces part the columns, and also a heading from its unit."""
    return re.findall(r"(?:Vector type|[^\s(\[]+)(?: ?[(\[].*?[)\]])?", " ".join(words))


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #REF!, begin in the same way."""
    return row[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#{2,}", row[0])
