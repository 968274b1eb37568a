"""Tables of text, read a piece at a time so that memory goes only to their numbers."""

import csv
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import encoding_of
from ...surfaces.readers.numbers import cut_off
from ...surfaces.readers.table import (
    BLANKS,
    DATE,
    TableLayout,
    check_one_mark,
    column_numbers,
    decimal_mark,
    layout_of,
    plain_lines,
)
from ..rows import Rows
from .columns import WORDED, Cells, Texts, assembled, numbered, plan_of
from .statements import apply_statements
from .wide import Column

LONGEST_LINE = 2**20
_HEAD_CHARACTERS, _CHUNK_CHARACTERS = 2**19, 2**22
_DAVIS = re.compile(r"#DaVis \S+ (\w+)-vector \d+ (\d+) (\d+)")
_DAVIS_HEADINGS = {4: "x y vx vy", 5: "x y vx vy vz", 6: "x y z vx vy vz"}
_BODY_PARTS = re.compile(r"[\" ]*bodyparts[\" ]*([,;\t])", re.IGNORECASE)
_ICY_TRACK = re.compile(r"\W*track #\W+(\d+)")


def read_table(path: Path, given: Mapping[str, str]) -> Rows:
    chunks = _chunks(path)
    head = next(chunks)
    is_icy = any(map(_ICY_TRACK.match, head[:20]))
    if is_icy:
        chunks = _icy_lines(chain([head], chunks))
        head = next(chunks)
    poses = _deeplabcut_layout(head)
    layout = poses[0] if poses else layout_of(head)
    preamble = "\n".join(head[: layout.first])
    if davis := _DAVIS.search(preamble):
        layout = _davis_layout(layout, preamble, head[layout.first])
    # Imaris counts its time points from 1.
    is_imaris = (
        not any(layout.units)
        and {"category", "collection", "time"} <= set(map(str.lower, layout.headings))
        and "t" not in given
    )
    given = {"frame": "Time", **given} if is_imaris else given
    plan = poses[1] if poses and "x" not in given else plan_of(layout.headings, layout.width, given)
    cells = _TableParser(layout, plan, head).read(chain([head[layout.first :]], chunks))
    rows = assembled(path.name, layout.headings, layout.units, plan, cells)
    apply_statements(rows, preamble)
    if poses:
        rows.units |= {"x": "px", "y": "px"} if "z" not in rows.columns else {}
    if is_imaris:
        rows.columns["frame"] -= 1
    if davis:
        if davis[1] == "2D" and len(rows) < (count := int(davis[2]) * int(davis[3])):
            raise cut_off(f"it has {len(rows):,} of the {count:,} vectors that its first line promises")
        rows.columns["masked"] |= ~rows.vectors(("vx", "vy", "vz")).any(axis=1)
    rows.is_image = (
        is_icy or "POSITION_X" in layout.headings or any("#wcentroid" in h for h in layout.headings)
    )
    return rows


def _chunks(path: Path) -> Iterator[list[str]]:
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(64))
    with path.open(encoding=encoding, errors="replace") as file:
        # A few lines of a very wide table are over the head's usual size.
        text = "".join(file.readline(LONGEST_LINE) for _ in range(8)) + file.read(_HEAD_CHARACTERS)
        while text:
            # A piece ends with an empty line, unless it ends the file in the middle of one.
            lines = plain_lines((text + file.readline(LONGEST_LINE)).rstrip("\x1a"))
            if max(map(len, lines)) >= LONGEST_LINE:
                raise InputError(f"A line is over {LONGEST_LINE:,} characters long. Save the table as CSV.")
            yield lines
            text = file.read(_CHUNK_CHARACTERS)
        yield [""]


def _icy_lines(chunks: Iterator[list[str]]) -> Iterator[list[str]]:
    """Icy puts a row "track # 7" and a row of headings above each track. Here they become a column."""
    track, is_headed = "", False
    for lines in chunks:
        for number, line in enumerate(lines):
            cells = re.split(r"[\t;]" if re.search(r"[\t;]", line) else ",", line)
            cells = [cell for cell in cells if cell.strip()]
            if found := _ICY_TRACK.match(line):
                track, cells = found[1], []
            elif cells[:1] == ["t"]:
                cells, is_headed = [] if is_headed else ["id", "frame", *cells[1:]], True
            elif cells:
                cells = [track, *cells] if track else []
            lines[number] = "\t".join(cells)
        yield lines


def _deeplabcut_layout(head: list[str]) -> tuple[TableLayout, dict[Column, int]] | None:
    """Its rows of headings are the scorer, perhaps the individuals, the body parts and the coordinates."""
    top = next((number for number, line in enumerate(head[:20]) if _BODY_PARTS.match(line)), None)
    if top is None or not (found := _BODY_PARTS.match(head[top])):
        return None
    rows = ([cell.strip() for cell in row] for row in csv.reader(head[: top + 4], delimiter=found[1]))
    numbered_rows = [(number, row) for number, row in enumerate(rows, 1) if row]
    titles = {row[0].lower(): row for _, row in numbered_rows}
    first = next((number for number, row in numbered_rows if row[0].lower() == "coords"), 0)
    if "coords" not in titles or "bodyparts" not in titles or len(head) <= first:
        raise cut_off("DeepLabCut's rows of headings are not all there")
    coordinates, parts = [cell.lower() for cell in titles["coords"]], titles["bodyparts"]
    owners = titles.get("individuals", [""] * len(parts))
    columns = enumerate(map(Column, coordinates, owners, parts))
    # "single" holds the landmarks of an arena.
    plan = {
        key: i
        for i, key in columns
        if key.role in ("x", "y", "z", "likelihood") and key.individual != "single"
    }
    headings = [" ".join(words).strip() for words in zip(owners, parts, coordinates, strict=False)]
    layout = TableLayout(found[1], len(headings), ["frame", *headings[1:]], [""] * len(headings), first, [])
    if not {"x", "y"} <= {key.role for key in plan}:
        raise cut_off("DeepLabCut's row of coordinates has no x and y")
    return layout, plan | {Column("frame"): 0}


def _davis_layout(layout: TableLayout, preamble: str, line: str) -> TableLayout:
    """DaVis 8 has no headings. Its first line ends with names and units for x, y and the vectors."""
    width = layout.width - (layout.delimiter != " " and line.rstrip(" ").endswith(layout.delimiter))
    if width not in _DAVIS_HEADINGS:
        raise InputError(f"DaVis's vectors have 4 to 6 columns, not {width}. Export them again.")
    stated = [unit.strip("[]") for unit in re.findall(r'"+[^"]*"+ +"+([^"]*)"', preamble)] or [""]
    headings = _DAVIS_HEADINGS[width].split()
    units = [stated[-1] if heading.startswith("v") else stated[0] for heading in headings]
    return replace(layout, headings=headings, units=units)


class _TableParser:
    """Turns lines into numbers, and numbers the texts of each column that holds names or dates."""

    def __init__(self, layout: TableLayout, plan: dict[Column, int], head: list[str]) -> None:
        self._layout, self._plan = layout, plan
        cells, lines = layout.columns(head[layout.first : layout.first + 2000], layout.first, is_end=False)
        self._labels: dict[Column, dict[str, int]] = {}
        for key in (key for key in plan if key.role in WORDED):
            filled = [cell for cell in cells[plan[key]] if cell.lower() not in BLANKS]
            is_text = (
                DATE.fullmatch if key.role == "t" else re.compile(r"[-+]?[\d.,]*[^\d.,eE+ -]|.{16}").match
            )
            if key.role in ("id", "date", "unit") or any(map(is_text, filled)):
                self._labels[key] = {}
        self._numeric = {key: index for key, index in plan.items() if key not in self._labels}
        self._mark = decimal_mark([cells[index] for index in self._numeric.values()], lines)

    def read(self, chunks: Iterator[list[str]]) -> dict[Column, Cells]:
        parts: dict[Column, list[np.ndarray]] = {key: [] for key in self._plan}
        start = self._layout.first
        for lines in chunks:
            for key, values in (self._quickly(lines) or self._carefully(lines, start)).items():
                parts[key].append(values)
            start += len(lines) - 1
        columns = {key: np.concatenate(parts.pop(key)) for key in self._plan}
        return {
            key: Texts(values, list(self._labels[key])) if key in self._labels else values
            for key, values in columns.items()
        }

    def _quickly(self, lines: list[str]) -> dict[Column, np.ndarray] | None:
        """NumPy's parser, for lines that are all alike and have no blanks among their numbers."""
        layout, delimiter = self._layout, self._layout.delimiter.strip(" ") or None
        lines = lines if lines[-1] else lines[:-1]
        widths = {line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines}
        if widths != {layout.width} or (self._mark == "," and (delimiter == "," or "." in "".join(lines))):
            return None
        if self._mark == ",":
            lines = [line.replace(",", ".") for line in lines]
        options = {"delimiter": delimiter, "quotechar": '"', "comments": None, "ndmin": 2, "unpack": True}
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            numbers = np.loadtxt(lines, float, usecols=list(self._numeric.values()), **options)  # type: ignore[call-overload]
            found = dict(zip(self._numeric, map(np.array, numbers), strict=True))
            for key, known in self._labels.items():
                (cells,) = np.loadtxt(lines, object, usecols=[self._plan[key]], **options)  # type: ignore[call-overload]
                found[key] = numbered(cells.tolist(), known, key.role)
            return found
        return None

    def _carefully(self, lines: list[str], start: int) -> dict[Column, np.ndarray]:
        cells, numbers = self._layout.columns(lines, start)
        self._mark = self._mark or decimal_mark([cells[index] for index in self._numeric.values()], numbers)
        for axis in "xyz":
            # A wide table has several columns of each.
            alike = [cells[index] for key, index in self._numeric.items() if key.role == axis]
            check_one_mark([*chain(*alike)], numbers * len(alike), self._mark)
        found = {key: column_numbers(cells[i], numbers, self._mark) for key, i in self._numeric.items()}
        return found | {
            key: numbered(cells[self._plan[key]], known, key.role) for key, known in self._labels.items()
        }
