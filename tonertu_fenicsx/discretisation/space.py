"""The DOLFINx mesh and function space of a surface, and the way between them and its nodes.

The elements are isoparametric, and of Taylor and Hood's kind (Comput. Fluids 1, 1973): geometry and velocity
have the degree k, and scalars max(k - 1, 1).
"""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from ..inputs.layout import VELOCITY, FieldValues, StateLayout
from ..surfaces.mesh import triangle
from ..surfaces.mesh.surface import Surface
from .partition import partitioner


def lagrange(
    degree: int, shape: tuple[int, ...] | None = None, discontinuous: bool = False
) -> basix.ufl._ElementBase:
    return basix.ufl.element(
        "Lagrange",
        "triangle",
        degree,
        basix.LagrangeVariant.equispaced,
        shape=shape,
        discontinuous=discontinuous,
    )


class Space:
    """The elements of all fields on this rank's part of a surface.

    Velocity has the surface's order, so its nodes are the surface's nodes. Their numbers do not depend
    on the partition, and all data comes in and goes out by them.

    Attributes:
        cell_nodes: the surface's nodes of each local cell, in Basix's order.
        nodes: the surface's nodes that local cells use; `owner` says which rank speaks for each.
        velocity_dofs: the three entries of the state's array for each of `nodes`.
        scalar_dofs, cell_scalar_dofs: for each scalar field, all its entries there, and each cell's.
        size: the length of that array.
    """

    def __init__(self, surface: Surface, layout: StateLayout, comm: MPI.Comm) -> None:
        self.surface, self.layout, self.comm, self.degree = surface, layout, comm, surface.order
        self.scalar_degree = max(1, self.degree - 1)
        self.quadrature_degree = 2 * self.degree
        self._nodal = lagrange(self.degree).basix_element
        self._scalar = lagrange(self.scalar_degree).basix_element

        distances = np.linalg.norm(self._nodal.points[:, None] - triangle.nodes(self.degree), axis=2)
        cells = surface.cells[:, distances.argmin(axis=1)]
        self.mesh = mesh.create_mesh(
            comm,
            np.array_split(cells, comm.size)[comm.rank],
            ufl.Mesh(lagrange(self.degree, (3,))),
            np.array_split(surface.points, comm.size)[comm.rank],
            partitioner(surface, comm),
        )
        self.cell_numbers = self.mesh.topology.original_cell_index
        self.cell_nodes = cells[self.cell_numbers].astype(np.int32)
        # DOLFINx makes a copy whenever it is asked.
        self.geometry_dofs = self.mesh.geometry.dofmaps[0]
        elements = [
            lagrange(self.degree, (3,)) if field.is_vector else lagrange(self.scalar_degree)
            for field in layout.by_element
        ]
        self.functions = fem.functionspace(self.mesh, basix.ufl.mixed_element(elements))
        self.size = self.functions.dofmap.index_map.size_local + self.functions.dofmap.index_map.num_ghosts
        *of_scalars, of_velocity = np.hsplit(
            self.functions.dofmap.list, self._scalar.dim * np.arange(1, len(elements))
        )
        self.cell_scalar_dofs = {
            field.name: np.asfortranarray(dofs, np.intp)
            for field, dofs in zip(layout.scalars, of_scalars, strict=True)
        }
        self.scalar_dofs = {name: np.unique(dofs) for name, dofs in self.cell_scalar_dofs.items()}
        # Each node's values are read from its first place in `cell_nodes`.
        nodes, self._places = np.unique(self.cell_nodes, return_index=True)
        self.nodes, self.velocity_dofs = nodes.astype(np.intp), of_velocity.reshape(-1, 3)[self._places]
        self.owner = np.full(len(surface.points), comm.size, dtype=np.int32)
        self.owner[self.nodes] = comm.rank
        comm.Allreduce(MPI.IN_PLACE, self.owner, MPI.MIN)
        self._shares = _values(self._scalar, self._nodal.points)

    def scalar_anchors(self, joined: np.ndarray) -> np.ndarray:
        """For each cell, a node of the surface that stands for each of its values of a scalar.

        `joined` maps the nodes of periodic boundaries to their partners.
        """
        nodes = joined[self.cell_nodes]
        if self.scalar_degree == 1:
            return nodes[:, :3]
        return np.hstack([nodes[:, :3], nodes[:, 3:9].reshape(-1, 3, 2).min(axis=2)])

    def written(self, fields: FieldValues) -> np.ndarray:
        """A state's array, from values at all the surface's nodes."""
        state, shares = np.empty(self.size), _values(self._nodal, self._scalar.points).T
        for name, dofs in self.cell_scalar_dofs.items():
            state[dofs] = fields[name][self.cell_nodes] @ shares
        state[self.velocity_dofs] = fields[VELOCITY][self.nodes]
        return state

    def read(self, state: np.ndarray) -> FieldValues:
        """The fields of a state's array at `nodes`."""
        return {
            field.name: state[self.velocity_dofs]
            if field.is_vector
            else (state[self.cell_scalar_dofs[field.name]] @ self._shares.T).take(self._places)
            for field in self.layout
        }

    def _stencil(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The entries of a state's array that give a scalar at each of `nodes`, and their shares."""
        cells, corners = np.divmod(self._places, self._nodal.dim)
        return self.cell_scalar_dofs[name][cells], self._shares[corners]

    def reader(self) -> Any:
        """`read` as a sparse matrix, which gives a packed state laid flat."""
        from scipy.sparse import coo_array

        count = self.layout.width * len(self.nodes)
        rows = self.layout.unpack(np.arange(count))
        parts: list[Any] = [(rows[VELOCITY], self.velocity_dofs, 1.0)]
        parts += [(rows[name][:, None], *self._stencil(name)) for name in self.cell_scalar_dofs]
        *where, entries = (
            np.concatenate([each.ravel() for each in column])
            for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        )
        return coo_array((entries, where), (count, self.size)).tocsr()

    def gather_fields(self, fields: FieldValues) -> FieldValues:
        """`gather` for each field."""
        return {name: self.gather(values) for name, values in fields.items()}

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Values at `nodes` on each rank, as one array over the whole surface on every rank."""
        whole = np.zeros((len(self.owner), *values.shape[1:]))
        if self.comm.size == 1:
            whole[:] = values
            return whole
        whole[self.nodes[self.owned]] = values[self.owned]
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole

    @cached_property
    def owned(self) -> np.ndarray:
        """Which of `nodes` this rank speaks for."""
        return self.owner[self.nodes] == self.comm.rank

    @cached_property
    def weights(self) -> np.ndarray:
        """Weights on `nodes` whose products with a field, summed over all ranks, give its integral.

        They use the quadrature of the forms, so they measure the very mass that the scheme conserves.
        """
        cells = self.surface.cells[self.cell_numbers]
        points, weights = basix.make_quadrature(basix.CellType.triangle, self.quadrature_degree)
        areas = triangle.area_elements(self.surface.points, cells, points)
        shares = (areas.T * weights) @ triangle.basis(self.degree, points)
        return np.bincount(cells.ravel(), shares.ravel(), len(self.owner))[self.nodes]

    def scalar_weights(self, name: str) -> np.ndarray:
        """`weights` for one scalar in a state's array, rather than for nodes."""
        entries, shares = self._stencil(name)
        return np.bincount(entries.ravel(), (shares * self.weights[:, None]).ravel(), self.size)

    @cached_property
    def node_areas(self) -> np.ndarray:
        """`weights` summed over the ranks, at all the surface's nodes."""
        whole = np.bincount(self.nodes, self.weights, len(self.owner))
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole

    @cached_property
    def area(self) -> float:
        return float(self.node_areas.sum())


def _values(element: basix.finite_element.FiniteElement, points: np.ndarray) -> np.ndarray:
    """An element's shape functions at reference points, with round-off cleared from the zeros."""
    values = element.tabulate(0, points)[0, :, :, 0]
    return np.where(np.abs(values - values.round()) < 1e-12, values.round(), values)
