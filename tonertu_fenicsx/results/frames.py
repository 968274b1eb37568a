"""A frame: the whole state at one time, as a VTK file whose arrays lie at known offsets.

ParaView and meshio open it as it is. It can restart a run on any number of ranks, since its nodes are in the
surface's order. Format 3 has further fields, and a longer header. A frame without any is of format 2.
"""

import os
import re
import zlib
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from ..inputs.layout import FLOCK, FieldValues, StateLayout
from ..support.errors import InputError
from ..support.files import replacing
from ..surfaces.mesh.surface import Surface

FRAME_FORMAT = 3
_LONGEST_HEADER = 4096
_FOOTER = b"\n</AppendedData>\n</VTKFile>\n"


@dataclass(frozen=True)
class Block:
    """An array in the file: an 8-byte length, then `rows` rows."""

    start: int
    rows: int
    row_type: np.dtype

    def position(self, row: int) -> int:
        return self.start + 8 + row * self.row_type.itemsize


def _header_size(layout: StateLayout) -> int:
    return _LONGEST_HEADER if layout.further else 2048


def _blocks(surface: Surface, layout: StateLayout) -> dict[str, Block]:
    points, (cells, width) = len(surface.points), surface.cells.shape
    shapes = {
        **{f"field {field.name}": (points, "3<f8" if field.is_vector else "<f8") for field in layout},
        "points": (points, "3<f8"),
        "connectivity": (cells, f"{width}<i4"),
        "offsets": (cells, "<i4"),
        "types": (cells, "u1"),
    }
    blocks, start = {}, _header_size(layout)
    for name, (rows, row_type) in shapes.items():
        blocks[name] = Block(start, rows, np.dtype(row_type))
        start = blocks[name].position(rows)
    return blocks


def _footer_position(surface: Surface, layout: StateLayout) -> int:
    last = _blocks(surface, layout)["types"]
    return last.position(last.rows)


def _header(frame: "Frame", surface: Surface, checksum: int) -> bytes:
    blocks, size = _blocks(surface, frame.layout), _header_size(frame.layout)

    def array(name: str, kind: str, components: int = 1) -> str:
        return (
            f'<DataArray Name="{name.removeprefix("field ")}" type="{kind}" '
            f'NumberOfComponents="{components}" format="appended" offset="{blocks[name].start - size}"/>'
        )

    def number(name: str, value: float) -> str:
        return (
            f'<DataArray Name="{name}" type="Float64" NumberOfTuples="1" format="ascii">{value!r}</DataArray>'
        )

    point_data = "\n".join(array(f"field {field.name}", "Float64", field.width) for field in frame.layout)
    text = f"""<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
<FieldData>
{number("format", FRAME_FORMAT if frame.layout.further else 2)}
{number("TimeValue", float(frame.time))}
{number("mass_gained", float(frame.mass_gained))}
{number("checksum", checksum)}
</FieldData>
<Piece NumberOfPoints="{len(surface.points)}" NumberOfCells="{len(surface.cells)}">
<PointData Scalars="density" Vectors="velocity">
{point_data}
</PointData>
<Points>{array("points", "Float64", 3)}</Points>
<Cells>
{array("connectivity", "Int32")}
{array("offsets", "Int32")}
{array("types", "UInt8")}
</Cells>
</Piece>
</UnstructuredGrid>
<AppendedData encoding="raw">
"""
    return text.encode().ljust(size - 1) + b"_"


class DamagedFrameError(InputError):
    """A frame's content is not what was written."""


@dataclass(frozen=True)
class Frame:
    """A complete frame on disk. `checksum` is the CRC-32 of its arrays, which format 1 lacks."""

    path: Path
    time: float
    mass_gained: float
    checksum: float | None = None
    layout: StateLayout = FLOCK

    def fields(self, surface: Surface) -> FieldValues:
        """At the surface's nodes."""
        blocks, content = _blocks(surface, self.layout), memoryview(self.path.read_bytes())
        if self.checksum not in (None, zlib.crc32(content[_header_size(self.layout) : -len(_FOOTER)])):
            raise DamagedFrameError(
                f"'{self.path}' is damaged: its checksum is wrong. Restore it from a copy, or delete it. "
                "If the run was replaced, open it again."
            )
        return {
            field.name: np.frombuffer(content, block.row_type, block.rows, offset=block.position(0)).copy()
            for field, block in zip(self.layout, blocks.values(), strict=False)
        }


def write_frame(frame: Frame, surface: Surface, fields: FieldValues, durable: bool) -> None:
    count, width = surface.cells.shape
    offsets, types = width * np.arange(1, count + 1), np.full(count, surface.vtk_cell_type)
    arrays = *(fields[field.name] for field in frame.layout), surface.points, surface.cells, offsets, types
    parts: list[bytes | memoryview] = []
    for block, array in zip(_blocks(surface, frame.layout).values(), arrays, strict=True):
        data = np.ascontiguousarray(array, block.row_type.base).data
        parts += [data.nbytes.to_bytes(8, "little"), data]
    checksum = reduce(lambda before, part: zlib.crc32(part, before), parts, 0)
    with replacing(frame.path) as partial, open(partial, "wb") as file:
        file.writelines([_header(frame, surface, checksum), *parts, _FOOTER])
        if durable:
            file.flush()
            os.fsync(file.fileno())


def _layout_in(header: bytes) -> StateLayout:
    """The flock's fields, and the scalars that the header lists after them."""
    names = re.findall(rb'Name="(\w+)"', header.partition(b"<PointData")[2].partition(b"</PointData>")[0])
    return FLOCK.extended(name.decode() for name in names[len(FLOCK.fields) :])


def read_frame(path: Path, surface: Surface) -> Frame | None:
    """The frame in a file, or None if the file is missing or was cut short."""
    try:
        with open(path, "rb") as file:
            header = file.read(_LONGEST_HEADER).partition(b"<AppendedData")[0]
            numbers = dict(re.findall(rb'Name="(\w+)"[^>]*"ascii">([^<]+)', header))
            if float(numbers.get(b"format", 0)) > FRAME_FORMAT:
                raise InputError(f"'{path}' was written by a newer release. Upgrade tonertu_fenicsx.")
            layout = _layout_in(header)
            file.seek(_footer_position(surface, layout))
            if file.read() != _FOOTER:
                return None
        checksum = float(numbers[b"checksum"]) if float(numbers[b"format"]) > 1 else None
        return Frame(path, float(numbers[b"TimeValue"]), float(numbers[b"mass_gained"]), checksum, layout)
    except (FileNotFoundError, KeyError):
        return None


def series_index(frames: list[tuple[float, str]]) -> str:
    """The .pvd file that presents (time, relative path) pairs to ParaView as a time series."""
    entries = "".join(f'<DataSet timestep="{time!r}" file="{name}"/>\n' for time, name in frames)
    collection = f"<Collection>\n{entries}</Collection>"
    return f'<?xml version="1.0"?>\n<VTKFile type="Collection">\n{collection}\n</VTKFile>\n'
