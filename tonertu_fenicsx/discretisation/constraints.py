"""Linear constraints by the null-space method, u = C x + offset (Ainsworth, Comput. Methods Appl. Mech. Eng.
190, 2001). The one matrix C gives tangency, walls, inflows and periodicity.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..inputs.layout import VELOCITY
from ..runtime.native import Record, address, library_of
from ..surfaces.mesh.normals import normals_at, reject
from . import directions
from .blocks import Blocks
from .boundaries import BoundaryPart
from .ordering import elimination_order
from .space import Space


class Constraints:
    """Maps the unknowns x to the finite element state, u = C x + offset.

    A velocity node has two unknowns in its tangent plane, one on a free-slip wall and none where it is
    prescribed; a periodic node shares its partner's. C has a row for each local entry of the state, ghosts
    too, so multiplying by it or its transpose is all the communication that assembly needs.

    Attributes:
        normals: the unit normal at each of the space's nodes.
        blocks: the unknowns of this rank's cells. A cell's blocks are its scalars', then its nodes.
        field_of_blocks: for both unknowns of each, their field's number in the layout's `by_element`.
        frames: (blocks + 1, 3, 2) velocities that each block's unknowns stand for, and so the entries of C.
            Two scalars count as the first two axes.
        rows: for each field, which of this rank's unknowns are its.
        row_nodes: the surface's node of each of this rank's unknowns.
    """

    def __init__(self, space: Space, boundaries: Mapping[str, BoundaryPart], joined: np.ndarray) -> None:
        self.space, self.joined = space, joined
        self.normals = normals_at(space.surface, joined, space.nodes)
        frames = directions.tangent_frames(self.normals)
        local = joined[space.nodes]

        def nodes_of(kind: str) -> np.ndarray:
            nodes = [part.nodes.ravel() for part in boundaries.values() if part.condition.type == kind]
            return joined[np.concatenate([np.empty(0, int), *nodes])]

        self._prescribed = np.flatnonzero(
            np.isin(local, nodes_of("inflow")) & ~np.isin(local, nodes_of("no-slip"))
        )

        walls = [part for part in boundaries.values() if part.condition.type == "free-slip"]
        wall_nodes, along = directions.wall_directions(space.surface, walls, joined)
        on_wall = np.isin(local, wall_nodes)
        frames[on_wall, :, 0] = along[np.searchsorted(wall_nodes, local[on_wall])]
        freedoms = np.where(joined == np.arange(len(joined)), 2, 0)
        freedoms[wall_nodes] = along.any(axis=1)
        freedoms[nodes_of("no-slip")] = freedoms[nodes_of("inflow")] = 0

        anchors, scalars = space.scalar_anchors(joined), space.layout.scalars
        first = self._number(freedoms, anchors)
        frames *= (np.arange(2) < freedoms[local, None])[:, None, :]
        in_cells = np.searchsorted(space.nodes, space.cell_nodes)
        pairs = range(0, len(scalars), 2)
        of_scalars = [(first + freedoms)[anchors] + number for number in pairs]
        widths = np.hstack(
            [
                *(np.full(anchors.shape, min(len(scalars) - number, 2), np.int8) for number in pairs),
                freedoms[local].astype(np.int8)[in_cells],
            ]
        )
        leaders = np.hstack([*of_scalars, first[local][in_cells]])
        self.blocks = blocks = Blocks(np.where(widths > 0, leaders, -1), widths, self.size, space.comm)

        *of_scalars, of_velocities = np.hsplit(
            blocks.of_cells, anchors.shape[1] * (1 + np.arange(len(pairs)))
        )
        self.frames = np.zeros((blocks.count + 1, 3, 2))
        self.field_of_blocks = np.full((blocks.count, 2), len(scalars), np.int8)
        slots = np.empty(space.size, np.int32)
        for number, field in enumerate(scalars):
            of_scalar, place = of_scalars[number // 2], number % 2
            slots[space.cell_scalar_dofs[field.name]] = 2 * of_scalar + place
            self.frames[of_scalar, place, place] = 1
            self.field_of_blocks[of_scalar, place] = number
        of_nodes = np.empty(len(space.nodes), np.int32)
        of_nodes[in_cells] = of_velocities
        self.frames[of_nodes] = frames
        # The rows of C, as in constraints.c, and in the order in which memory is best read.
        entries = np.concatenate([space.scalar_dofs[field.name] for field in scalars])
        self._scalars = np.column_stack([entries, slots[entries]]).astype(np.int32, "C")
        velocities = np.column_stack([space.velocity_dofs, of_nodes])
        self._velocities = np.ascontiguousarray(velocities[np.argsort(of_nodes)], np.int32)
        counts = len(scalars), len(entries) // len(scalars)
        self._rows = Record(blocks.layout, *counts, self._scalars, len(of_nodes), self._velocities)
        self._frames_address = address(self.frames)
        self._library = library_of(Path(__file__).with_suffix(".c"), space.comm)

    def by_field(self, values: Mapping[str, float]) -> PETSc.Vec:
        """A vector in which each unknown has its field's value, or else zero."""
        vector = self.blocks.create_vector()
        for name, value in values.items():
            vector.array[self.rows[name]] = value
        return vector

    @cached_property
    def matrix(self) -> Any:
        """This rank's rows of C in SciPy's form, with a column for each place in its blocks."""
        from scipy.sparse import csr_array

        places = np.empty(self.space.size, int)
        places[self._scalars[:, 0]] = self._scalars[:, 1] + self._scalars[:, 1] // 2
        places[self._velocities[:, :3]] = 3 * self._velocities[:, 3:] + np.arange(3)
        entries = self.frames.reshape(-1, 2)[places]
        rows, within = np.nonzero(entries)
        columns = places[rows] // 3 * 2 + within
        return csr_array((entries[rows, within], (rows, columns)), (self.space.size, 2 * self.blocks.count))

    def offset_for(self, inflow_velocity: np.ndarray) -> np.ndarray | None:
        """From velocities at all the surface's nodes, of which those at inflows count. None if there are
        none."""
        if not len(self._prescribed):
            return None
        offset = np.zeros(self.space.size)
        space, nodes = self.space, self._prescribed
        tangent = reject(inflow_velocity[self.joined[space.nodes[nodes]]], self.normals[nodes])
        offset[space.velocity_dofs[nodes]] = tangent
        return offset

    def _number(self, freedoms: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """The first unknown of each node: its velocities, then its scalars if it has them."""
        space, comm = self.space, self.space.comm
        has_scalars, scalars = np.zeros(len(freedoms), np.int8), space.layout.scalars
        has_scalars[anchors] = 1
        comm.Allreduce(MPI.IN_PLACE, has_scalars, MPI.MAX)
        owned = elimination_order(space, self.joined)
        counts = freedoms[owned] + len(scalars) * has_scalars[owned].astype(int)
        self.size = int(counts.sum())
        leading = (np.cumsum(counts) - len(scalars))[has_scalars[owned] > 0]
        self.rows = {field.name: leading + number for number, field in enumerate(scalars)}
        self.rows[VELOCITY] = np.delete(
            np.arange(self.size, dtype=np.int32), np.concatenate([*self.rows.values()])
        )
        self.row_nodes = np.repeat(owned.astype(np.int32), counts)
        first = np.zeros(len(freedoms), np.int64)
        first[owned] = sum(comm.allgather(self.size)[: comm.rank]) + np.cumsum(counts) - counts
        comm.Allreduce(MPI.IN_PLACE, first)
        return first

    def axes(self) -> np.ndarray:
        """The unit vector that each of this rank's unknowns stands for, among a packed state's columns."""
        space, axes = self.space, np.zeros((self.size, self.space.layout.width))
        by_field = space.layout.unpack(axes)
        for field in space.layout.scalars:
            by_field[field.name][self.rows[field.name]] = 1
        for axis in range(3):
            uniform = np.zeros(space.size)
            uniform[space.velocity_dofs[:, axis]] = 1
            by_field[VELOCITY][:, axis] = self.fit(uniform).array
        return axes

    def sizes_at_nodes(self, vector: PETSc.Vec) -> np.ndarray:
        """For each of the surface's nodes, the summed sizes of a vector's entries there."""
        return self.space.comm.allreduce(
            np.bincount(self.row_nodes, np.abs(vector.array_r), len(self.joined))
        )

    def expand(self, unknowns: PETSc.Vec, scales: np.ndarray, state: np.ndarray) -> None:
        """Set a state's array to C times the unknowns, in the scales of the layout's `by_element`."""
        owned = self.blocks.to_read(unknowns)
        self._library.expand(self._rows.address, self._frames_address, address(scales), owned, address(state))

    def restricted(
        self,
        values: np.ndarray,
        out: PETSc.Vec | None = None,
        scales: np.ndarray | None = None,
        squared: bool = False,
    ) -> PETSc.Vec:
        """C^T times local values, and times any `scales` of the fields. The entries of C may be `squared`."""
        blocks, entries = self.blocks, self.frames**2 if squared else self.frames
        out = blocks.create_vector() if out is None else out
        scales = np.ones(len(self.space.layout.fields)) if scales is None else scales
        self._library.add_transposed(
            self._rows.address, address(entries), address(scales), blocks.to_fill(out), address(values)
        )
        blocks.add_ghosts(out)
        return out

    def fit(self, state: np.ndarray) -> PETSc.Vec:
        """The x for which C x is nearest to a state: its tangent part, averaged over periodic partners."""
        # Each node counts once, however many ranks hold it.
        once = np.zeros(len(state))
        once[: self.space.functions.dofmap.index_map.size_local] = 1
        return self.restricted(once * state) / self.restricted(once, squared=True)
