"""The triangle surface that every source becomes and every solver starts from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from . import triangle

if TYPE_CHECKING:
    import pyvista

# The name of a terrain's rim.
COAST = "coast"
# A note that begins so is a warning.
WARNING = "Warning: "
_VTK_CELL_TYPES = {1: 5, 2: 22, 3: 69}


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """A mesh of flat or curved triangles in 3D, held whole in NumPy arrays. `load_surface` makes one.

    Attributes:
        points: (n, 3) coordinates of all nodes, in length units. Each belongs to a cell.
        cells: (m, 3, 6 or 10) nodes of each triangle, in the order of Gmsh and VTK.
        boundaries: (k, 2) corner nodes of the edges of each named boundary. Every boundary edge
            has exactly one name.
        periodic: pairs of boundaries that are joined unless a run says otherwise.
        point_data: arrays with one row per node that came with the file. Those named `curvature:...` come
            from remeshing, and hold the curvature of the original facets.
        notes: what was repaired or deserves a warning, one sentence each.
        size: the element size that it was made with, if any, in length units.
        projection: for a terrain from a file, a map for PROJ, and the factor from its coordinates to x and y.
    """

    points: np.ndarray
    cells: np.ndarray
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    periodic: tuple[tuple[str, str], ...] = ()
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    size: float | None = None
    projection: tuple[str, float] | None = None

    def __repr__(self) -> str:
        return f"<Surface: {len(self.cells)} triangles of order {self.order}, area {self.area:.6g}>"

    @classmethod
    def of_points(cls, points: np.ndarray) -> Surface:
        """A point cloud as its reader hands it on, with no cells yet. This is not public API."""
        return cls(np.array(points, float), np.empty((0, 3), np.int64))

    @property
    def order(self) -> int:
        """The polynomial degree of the triangles: 1 for flat facets."""
        return triangle.ORDER_BY_NODE_COUNT[self.cells.shape[1]]

    @property
    def vtk_cell_type(self) -> int:
        """VTK's number for triangles of this order. This is not public API."""
        return _VTK_CELL_TYPES[self.order]

    @cached_property
    def cell_areas(self) -> np.ndarray:
        """The area of each triangle, in length units squared."""
        points, weights = triangle.QUADRATURE
        return weights @ triangle.area_elements(self.points, self.cells, points)

    @property
    def area(self) -> float:
        """The total area, in length units squared."""
        return float(self.cell_areas.sum())

    @property
    def element_size(self) -> float:
        """The side of an equilateral triangle of the mean cell area, in length units."""
        return size_of(self.cell_areas)

    def side_nodes(self, sides: np.ndarray) -> np.ndarray:
        """The nodes along each side from corner to corner, where side 3 c + i is the i-th edge of cell c.

        This is not public API.
        """
        return self.cells[sides[:, None] // 3, triangle.edge_nodes(self.order)[sides % 3]]

    @property
    def remarks(self) -> list[str]:
        """The notes, as they are printed. This is not public API."""
        return [note if note.startswith(WARNING) else f"Note: {note}" for note in self.notes]

    def with_note(self, note: str) -> Surface:
        """A copy with one more note. This is not public API."""
        return replace(self, notes=(*self.notes, note))

    @property
    def flat_triangles(self) -> np.ndarray:
        """The (k, 3) flat triangles between all the nodes. This is not public API."""
        return self.cells[:, triangle.flat_pieces(self.order)].reshape(-1, 3)

    def to_pyvista(self) -> pyvista.UnstructuredGrid:
        """Convert the surface for PyVista.

        Returns:
            A dataset of the same triangles, curved ones too, with the point data.
        """
        import pyvista

        count, nodes = self.cells.shape
        connectivity = np.column_stack([np.full(count, nodes), self.cells]).ravel()
        grid = pyvista.UnstructuredGrid(connectivity, np.full(count, self.vtk_cell_type), self.points.copy())
        grid.point_data.update(self.point_data)
        return grid


def nominal_size(surface: Surface) -> float:
    """The element size that the surface was made with, or else the one that it has."""
    return surface.size or surface.element_size


def size_of(areas: np.ndarray) -> float:
    return float(np.sqrt(4 / np.sqrt(3) * areas.mean()))


def place(points: np.ndarray) -> str:
    """The middle of some points, as messages give it."""
    return "({:.7g}, {:.7g}, {:.7g})".format(*points.reshape(-1, 3).mean(axis=0))
