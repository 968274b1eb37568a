"""STL, OBJ and OFF. They are parsed here because VTK's readers accept cut-off files and lose digits."""

import re
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import encoding_of, read_bytes
from ..mesh.polygons import from_polygons, row_groups
from ..mesh.surface import Surface
from ..mesh.topology import Edges, spans
from .numbers import MAX_FILE_BYTES, cut_off, parse_numbers, text_of, vertex_table, whole, word_counts

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_STL_HEADER = 84


def read_stl(path: Path) -> Surface:
    content = read_bytes(path, MAX_FILE_BYTES)
    count = int.from_bytes(content[80:_STL_HEADER], "little")
    room = (len(content) - _STL_HEADER) // _STL_FACET.itemsize
    start = content[:1024].decode(encoding_of(content), "replace").lower()
    # Many binary files begin with "solid" too.
    if count != room and start.lstrip().startswith("solid") and "\0" not in start:
        text = text_of(path).lower()
        points = vertex_table(re.findall(r"^[ \t]*vertex\s(.*)", text, re.MULTILINE))
        if text.rfind("endsolid") <= text.rfind("endloop") or len(points) != 3 * text.count("endloop"):
            raise cut_off("its last facet or its 'endsolid' is missing")
    elif count != room:
        raise cut_off(f"its header promises {count} facets but there is room for {max(room, 0)}")
    else:
        with np.errstate(invalid="ignore"):
            points = (
                np.frombuffer(content, _STL_FACET, count, _STL_HEADER)["corners"].reshape(-1, 3).astype(float)
            )
    if len(broken := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise InputError(
            f"Facet {broken[0] // 3 + 1} has a NaN or infinite coordinate. Correct or remove it."
        )
    # The format itself repeats every vertex, so merging them is no repair to report.
    first, corners = row_groups(points)
    return from_polygons(points[first], np.full(len(points) // 3, 3), corners)


def read_obj(path: Path) -> Surface:
    text = re.sub(r"#.*", "", text_of(path)).replace("\\\n", " ")
    records = re.findall(r"^[^\S\n]*([vf])(?![^\s])(.*)", text, re.MULTILINE)
    points = vertex_table([rest for kind, rest in records if kind == "v"])
    faces = [rest for kind, rest in records if kind == "f"]
    sizes = word_counts(faces)
    numbers = parse_numbers(re.sub(r"/\S*", "", " ".join(faces)), "the faces", np.int64)
    if len(numbers) != sizes.sum():
        raise cut_off("a face has a corner without a vertex")
    # A negative number counts back from the last vertex so far.
    is_vertex = np.array([kind == "v" for kind, _ in records], dtype=bool)
    so_far = np.repeat(np.cumsum(is_vertex)[~is_vertex], sizes)
    surface = from_polygons(points, sizes, np.where(numbers < 0, so_far + numbers, numbers - 1))
    if freeform := len(re.findall(r"^[ \t]*surf\s", text, re.MULTILINE)):
        surface = surface.with_note(f"Left out {freeform} free-form surfaces. Export them as polygons.")
    # The format has neither counts nor an end mark, so an unfinished last line is the only clue.
    if not text.endswith("\n") and len(Edges(surface.cells).boundary):
        if len(np.unique(surface.cells)) < len(points):
            raise cut_off("it ends in mid-line, before its faces have used all the vertices")
        return surface.with_note(
            "The file ends in mid-line and the surface is open: check that it is complete."
        )
    return surface


def read_off(path: Path) -> Surface:
    text = re.sub(r"#.*", "", text_of(path))
    header = re.match(r"\s*(?:ST)?C?N?OFF\s*(\d{1,12})\s+(\d{1,12}).*", text, re.IGNORECASE)
    if not header:
        raise InputError(
            "This is no OFF text file: it must begin with OFF and the numbers of vertices and faces."
        )
    vertices, faces = int(header[1]), int(header[2])
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    if len(lines) != vertices + faces:
        raise cut_off(
            f"it promises {vertices} vertices and {faces} faces but has {len(lines)} lines for them"
        )
    counts = word_counts(lines[vertices:])
    numbers = parse_numbers(" ".join(lines[vertices:]), "the faces")
    starts = np.cumsum(counts) - counts
    sizes = whole(numbers[starts], "The sizes of faces")
    if len(short := np.flatnonzero((sizes >= counts) | (sizes < 0))):
        raise cut_off(f"face {short[0] + 1} lacks corners")
    corners = whole(numbers[spans(starts + 1, sizes)], "The corners of faces")
    return from_polygons(vertex_table(lines[:vertices]), sizes, corners)
