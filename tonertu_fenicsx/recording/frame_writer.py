"""Writing a frame from all ranks at once, without gathering it anywhere."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..discretisation.space import Space
from ..results import frames
from ..runtime.parallel import together
from ..support.files import partial_name


class FrameWriter:
    """Each rank collects one contiguous range of nodes, and writes it at its place in the file."""

    def __init__(self, space: Space) -> None:
        self._space, comm, surface = space, space.comm, space.surface
        node_limits, cell_limits = (
            np.arange(comm.size + 1) * len(items) // comm.size for items in (surface.points, surface.cells)
        )
        self._nodes = slice(*node_limits[comm.rank : comm.rank + 2])
        self._cells = slice(*cell_limits[comm.rank : comm.rank + 2])
        self._sent = np.diff(np.searchsorted(space.nodes[space.owned], node_limits))
        self._received = np.bincount(space.owner[self._nodes], minlength=comm.size)
        self._arrival_order = np.argsort(space.owner[self._nodes], kind="stable")

    def write(
        self,
        path: Path,
        fields: tuple[np.ndarray, np.ndarray],
        time: float,
        mass_gained: float,
        durable: bool,
    ) -> None:
        """Write fields given at the space's nodes. `durable` waits until they are on the disk itself."""
        space, comm, surface = self._space, self._space.comm, self._space.surface
        values = np.empty((len(self._arrival_order), 4))
        comm.Alltoallv([np.column_stack(fields)[space.owned], 4 * self._sent], [values, 4 * self._received])
        values[self._arrival_order] = values.copy()
        cell_numbers = np.arange(self._cells.start, self._cells.stop)
        parts = {
            "density": (self._nodes, values[:, 0]),
            "velocity": (self._nodes, values[:, 1:]),
            "points": (self._nodes, surface.points[self._nodes]),
            "connectivity": (self._cells, surface.cells[self._cells]),
            "offsets": (self._cells, (cell_numbers + 1) * surface.cells.shape[1]),
            "types": (self._cells, np.full(len(cell_numbers), surface.vtk_cell_type)),
        }
        pieces = []
        for name, block in frames.layout(surface).items():
            rows, array = parts[name]
            pieces.append((block.position(rows.start), array.astype(block.row_type.base).tobytes()))
            if comm.rank == 0:
                pieces.append((block.start, (block.rows * block.row_type.itemsize).to_bytes(8, "little")))
        if comm.rank == 0:
            pieces.append((0, frames.header(surface, time, mass_gained)))
            pieces.append((frames.footer_position(surface), frames.FOOTER))

        partial = partial_name(path)
        try:
            with together(comm):
                if comm.rank == 0:
                    partial.write_bytes(b"")
            with together(comm), open(partial, "r+b") as file:
                for position, content in pieces:
                    file.seek(position)
                    file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            with together(comm):
                if comm.rank == 0:
                    partial.replace(path)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise
