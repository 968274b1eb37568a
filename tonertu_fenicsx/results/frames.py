"""A frame: the whole state at one time, as a VTK file whose arrays lie at known offsets.

ParaView opens it as it is, each rank can write its own part, and it can restart a run on any number of
ranks, since its nodes are in the surface's order.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface

FRAME_FORMAT = 1
_HEADER_SIZE = 2048
FOOTER = b"\n</AppendedData>\n</VTKFile>\n"


@dataclass(frozen=True)
class Block:
    """An array in the file: an 8-byte length, then `rows` rows."""

    start: int
    rows: int
    row_type: np.dtype

    def position(self, row: int) -> int:
        return self.start + 8 + row * self.row_type.itemsize


def layout(surface: Surface) -> dict[str, Block]:
    points, (cells, width) = len(surface.points), surface.cells.shape
    shapes = {
        "density": (points, "<f8"),
        "velocity": (points, "3<f8"),
        "points": (points, "3<f8"),
        "connectivity": (cells, f"{width}<i4"),
        "offsets": (cells, "<i4"),
        "types": (cells, "u1"),
    }
    blocks, start = {}, _HEADER_SIZE
    for name, (rows, row_type) in shapes.items():
        blocks[name] = Block(start, rows, np.dtype(row_type))
        start = blocks[name].position(rows)
    return blocks


def footer_position(surface: Surface) -> int:
    last = layout(surface)["types"]
    return last.position(last.rows)


def header(surface: Surface, time: float, mass_gained: float) -> bytes:
    blocks = layout(surface)

    def array(name: str, kind: str, components: int = 1) -> str:
        return (
            f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" '
            f'format="appended" offset="{blocks[name].start - _HEADER_SIZE}"/>'
        )

    def number(name: str, value: float) -> str:
        return (
            f'<DataArray Name="{name}" type="Float64" NumberOfTuples="1" format="ascii">{value!r}</DataArray>'
        )

    text = f"""<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="2.2" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
<FieldData>
{number("format", FRAME_FORMAT)}
{number("TimeValue", float(time))}
{number("mass_gained", float(mass_gained))}
</FieldData>
<Piece NumberOfPoints="{len(surface.points)}" NumberOfCells="{len(surface.cells)}">
<PointData Scalars="density" Vectors="velocity">
{array("density", "Float64")}
{array("velocity", "Float64", 3)}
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
    return text.encode().ljust(_HEADER_SIZE - 1) + b"_"


@dataclass(frozen=True)
class Frame:
    """A complete frame on disk."""

    path: Path
    time: float
    mass_gained: float

    def fields(self, surface: Surface) -> tuple[np.ndarray, np.ndarray]:
        """The density and the velocity at the surface's nodes."""
        blocks = layout(surface)
        density, velocity = (
            np.fromfile(self.path, block.row_type, block.rows, offset=block.position(0))
            for block in (blocks["density"], blocks["velocity"])
        )
        return density, velocity


def read_frame(path: Path, surface: Surface) -> Frame | None:
    """The frame in a file, or None if the file is missing or was cut short."""
    try:
        with open(path, "rb") as file:
            numbers = dict(re.findall(rb'Name="(\w+)"[^>]*"ascii">([^<]+)', file.read(_HEADER_SIZE)))
            if float(numbers.get(b"format", 0)) > FRAME_FORMAT:
                raise InputError(f"'{path}' was written by a newer release. Upgrade tonertu_fenicsx.")
            file.seek(footer_position(surface))
            if file.read() != FOOTER:
                return None
        return Frame(path, float(numbers[b"TimeValue"]), float(numbers[b"mass_gained"]))
    except (FileNotFoundError, KeyError):
        return None


def series_index(frames: list[tuple[float, str]]) -> str:
    """The .pvd file that presents (time, relative path) pairs to ParaView as a time series."""
    entries = "".join(f'<DataSet timestep="{time!r}" file="{name}"/>\n' for time, name in frames)
    collection = f"<Collection>\n{entries}</Collection>"
    return f'<?xml version="1.0"?>\n<VTKFile type="Collection">\n{collection}\n</VTKFile>\n'
