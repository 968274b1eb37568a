"""DOLFINx meshes, which may be spread over MPI ranks."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...support.errors import InputError
from ..mending.degenerate import unfolded
from ..mending.repair import repaired
from ..mesh import triangle
from ..mesh.nodes import with_order
from ..mesh.polygons import from_polygons, skin
from ..mesh.surface import Surface


def from_dolfinx(mesh: Any, facet_tags: Any = None) -> Surface:
    """Convert a DOLFINx mesh. Under MPI, call it on every rank.

    Args:
        mesh: of triangles or quadrilaterals; or of tetrahedra or hexahedra, whose skin is taken.
        facet_tags: mesh tags of a surface's edges. Each tag's number becomes the name of a boundary.

    Returns:
        The whole surface, on every rank and in the mesh's own length unit.
    """
    from basix import CellType, topology

    kind = CellType[mesh.topology.cell_type.name]
    if kind not in (CellType.triangle, CellType.quadrilateral, CellType.tetrahedron, CellType.hexahedron):
        raise InputError(f"A DOLFINx mesh of {kind.name} cells is no surface. Use triangles.")
    if facet_tags is not None and (facet_tags.dim, mesh.topology.dim) != (1, 2):
        raise InputError("facet_tags must tag the edges of a two-dimensional mesh.")
    geometry = mesh.geometry
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    nodes, element = geometry.dofmaps[0][:owned], geometry.cmaps[0]
    numbers = np.asarray(geometry.input_global_indices)

    def gathered(part: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.allgather(part))

    # The order in which the mesh was first given does not depend on the number of ranks.
    ranking = np.argsort(gathered(np.asarray(mesh.topology.original_cell_index)[:owned]))
    corners = nodes[:, : len(topology(kind)[0])]
    used, cells = np.unique(gathered(numbers[corners])[ranking], return_inverse=True)
    cells = cells.reshape(len(ranking), -1)
    points = np.empty((len(used), 3))
    points[cells] = gathered(geometry.x[corners])[ranking]
    faces = cells[:, topology(kind)[2]]
    faces = faces.reshape(-1, faces.shape[-1])
    faces = skin(faces, faces.shape[1])
    # Basix numbers a quadrilateral's corners row by row.
    faces = faces[:, [0, 1, 3, 2]] if faces.shape[1] == 4 else faces
    surface = from_polygons(points, np.full(len(faces), faces.shape[1]), faces.ravel())
    if mesh.topology.dim == 3:
        surface = surface.with_note("Took the skin of the volume mesh.")
    if facet_tags is not None:
        edges = np.searchsorted(used, gathered(numbers[_ends(mesh, facet_tags.indices)]))
        tags = gathered(facet_tags.values)
        surface = replace(surface, boundaries={str(tag): edges[tags == tag] for tag in np.unique(tags)})
    if kind == CellType.triangle and element.degree > 1:
        surface = with_order(surface, min(element.degree, 3))
        surface.points[surface.cells] = gathered(_weights(element, surface.order) @ geometry.x[nodes])[
            ranking
        ]
    return unfolded(repaired(surface))


def _ends(mesh: Any, edges: np.ndarray) -> np.ndarray:
    from dolfinx.mesh import entities_to_geometry

    mesh.topology.create_connectivity(1, 2)
    mesh.topology.create_connectivity(2, 1)
    return entities_to_geometry(mesh, 1, edges)[:, :2]


def _weights(element: Any, order: int) -> np.ndarray:
    import basix

    variant = basix.LagrangeVariant(int(element.variant))
    lagrange = basix.create_element(basix.ElementFamily.P, basix.CellType.triangle, element.degree, variant)
    return lagrange.tabulate(0, triangle.nodes(order))[0, :, :, 0]
