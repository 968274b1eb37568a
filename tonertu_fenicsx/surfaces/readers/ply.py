"""PLY, text or binary. It is parsed here because VTK's reader drops the vertices' own properties."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import read_bytes
from ..mesh.polygons import from_polygons
from ..mesh.surface import Surface
from .numbers import MAX_FILE_BYTES, cut_off, parse_numbers, text_of, whole

_NAMES = {
    "i1": "char int8",
    "u1": "uchar uint8",
    "i2": "short int16",
    "u2": "ushort uint16",
    "i4": "int int32",
    "u4": "uint uint32",
    "i8": "int64",
    "u8": "uint64",
    "f4": "float float32",
    "f8": "double float64",
}
_TYPES = {name: code for code, names in _NAMES.items() for name in names.split()}
# For each property: its values, and for a list the number of them in each row.
type _Columns = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass
class _Element:
    name: str
    count: int
    types: dict[str, list[str]] = field(default_factory=dict)  # a list's length and items, or one scalar


def read_ply(path: Path) -> Surface:
    content = read_bytes(path, MAX_FILE_BYTES)
    binary = re.search(rb"format\s+binary_(little|big)_endian", content[:4096])
    text = content[: 2**16].decode("latin-1") if binary else text_of(path)
    if text.lstrip()[:3].lower() != "ply":
        raise InputError("This is no PLY file: it must begin with 'ply'.")
    if not (end := re.search(r"end_header[^\n]*\n", text)):
        raise cut_off("its header has no end")
    elements = _elements(text[: end.start()])
    notes: list[str] = []
    if binary:
        body = content[end.end() :]
        types = {name: ("<" if binary[1] == b"little" else ">") + code for name, code in _TYPES.items()}
    else:
        words, notes = _declared_words(text[end.end() :], elements)
        body, types = parse_numbers(words, "the data").tobytes(), dict.fromkeys(_TYPES, "f8")
    tables, offset = {}, 0
    for element in elements:
        try:
            with np.errstate(invalid="ignore"):
                tables[element.name], offset = _read_element(body, offset, element, types)
        except (ValueError, OverflowError):
            raise cut_off(
                f"it does not hold the {element.count} '{element.name}' rows that it promises"
            ) from None
    if body[offset:].strip(b"\0\r\n\x1a ") if binary else body[offset:]:
        raise cut_off("it holds more data than its header promises")
    vertices = {
        name: values for name, (values, sizes) in tables.get("vertex", {}).items() if (sizes == 1).all()
    }
    faces = tables.get("face", {})
    if not set("xyz") <= set(vertices):
        raise InputError("The PLY file has no vertices with x, y and z.")
    corners, sizes = faces.get("vertex_indices") or faces.get("vertex_index") or (np.empty(0), np.empty(0))
    points = np.column_stack([vertices.pop(axis) for axis in "xyz"])
    if strips := tables.get("tristrips", {}).get("vertex_indices"):
        triangles = _unstripped(*strips)
        corners, sizes = (
            np.append(corners, triangles),
            np.append(sizes, np.full(len(triangles), 3)).astype(int),
        )
    if not len(sizes):
        return replace(Surface.of_points(points), notes=tuple(notes))
    surface = from_polygons(points, sizes, whole(corners, "The corners of faces"))
    return replace(surface, point_data=vertices, notes=(*notes, *surface.notes))


def _unstripped(corners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The triangles of strips, each of which ends with its row or at a -1."""
    corners = np.append(np.insert(corners, np.cumsum(sizes), -1), [-1, -1])
    positions = np.arange(len(corners))
    in_strip = positions - np.maximum.accumulate(np.where(corners < 0, positions + 1, 0))
    triangles = np.lib.stride_tricks.sliding_window_view(corners, 3)
    triangles = np.where(in_strip[:-2, None] % 2, triangles[:, ::-1], triangles)
    return triangles[(triangles >= 0).all(axis=1) & (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def _declared_words(body: str, elements: list[_Element]) -> tuple[str, list[str]]:
    """Some programs write more on a line than they declare. If each line is a row, that is left out."""
    lines = [line for line in body.split("\n") if line.strip()]
    if len(lines) != sum(element.count for element in elements):
        return body, []
    rows, longer = (element for element in elements for _ in range(element.count)), 0
    for index, (line, element) in enumerate(zip(lines, rows, strict=True)):
        words, length = line.split(), 0
        for types in element.types.values():
            is_list = len(types) == 2 and length < len(words) and words[length].isdecimal()
            length += 1 + (int(words[length][:18]) if is_list else 0)
        if len(words) > length:
            lines[index], longer = " ".join(words[:length]), longer + 1
    return " ".join(lines), [f"Ignored numbers that the header does not declare, on {longer} lines."] * bool(
        longer
    )


def _elements(header: str) -> list[_Element]:
    elements: list[_Element] = []
    for line in header.split("\n"):
        match line.split():
            case ["element", name, count] if count.isdecimal():
                elements.append(_Element(name, int(count)))
            case ["property", "list", size, item, name] if elements and {size, item} <= set(_TYPES):
                elements[-1].types[name] = [size, item]
            case ["property", scalar, name] if elements and scalar in _TYPES:
                elements[-1].types[name] = [scalar]
            case ["element" | "property", *_]:
                raise InputError(f"Cannot understand the header line {line.strip()[:60]!r}.")
    return [element for element in elements if element.count and element.types]


def _read_element(body: bytes, offset: int, element: _Element, types: dict[str, str]) -> tuple[_Columns, int]:
    """Rows are read in runs whose lists have equal lengths, so a mesh of triangles takes few steps."""
    runs = []
    remaining, stride = element.count, 16
    while remaining:
        layout = _row_layout(body, offset, element, types)
        room = (len(body) - offset) // layout.itemsize
        rows = np.frombuffer(body, layout, max(1, min(remaining, stride, room)), offset)
        for name in element.types:
            if len(element.types[name]) == 2 and len(
                odd := np.flatnonzero(rows[f"{name} size"] != len(rows[name][0]))
            ):
                rows = rows[: max(odd[0], 1)]
        runs.append(rows)
        remaining, offset, stride = remaining - len(rows), offset + rows.nbytes, 16 * len(rows)
    columns = {}
    for name in element.types:
        values = np.concatenate([rows[name].ravel() for rows in runs]).astype(float)
        columns[name] = (
            values,
            np.repeat([rows[name].shape[1] for rows in runs], [len(rows) for rows in runs]),
        )
    return columns, offset


def _row_layout(body: bytes, offset: int, element: _Element, types: dict[str, str]) -> np.dtype:
    fields: list[tuple[str, str, tuple[int, ...]]] = []
    for name, (*size_type, item_type) in element.types.items():
        size = 1
        if size_type:
            size = int(np.frombuffer(body, types[size_type[0]], 1, offset + np.dtype(fields).itemsize)[0])
            fields.append((f"{name} size", types[size_type[0]], ()))
        fields.append((name, types[item_type], (size,)))
    return np.dtype(fields)
