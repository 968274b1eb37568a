"""How far two surfaces are from each other."""

from functools import cached_property
from typing import Any

import numpy as np

from .nodes import with_order
from .normals import dot
from .surface import Surface


class Shape:
    """A surface as points that cover it, and as flat triangles to measure distances to.

    A curved cell stands as nine flat ones. `cover` gives the points, if its cubic nodes will not do.
    """

    def __init__(self, surface: Surface, cover: np.ndarray | None = None) -> None:
        fine = with_order(surface, 3) if cover is None or surface.order > 1 else surface
        self._points, self._cells = fine.points, fine.flat_triangles
        self.cover = fine.points if cover is None else cover

    def distances(self, points: np.ndarray) -> np.ndarray:
        from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
        from vtkmodules.vtkCommonCore import vtkDoubleArray

        found = vtkDoubleArray()
        self._function.FunctionValue(numpy_to_vtk(np.ascontiguousarray(points)), found)
        return np.abs(vtk_to_numpy(found))

    @cached_property
    def _function(self) -> Any:
        import pyvista
        from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

        function = vtkImplicitPolyDataDistance()
        function.SetInput(pyvista.PolyData.from_regular_faces(self._points, self._cells))
        return function


class Finder:
    """Finds the nearest of some triangles or segments to each point, and the coordinates in it."""

    def __init__(self, nodes: np.ndarray, simplices: np.ndarray) -> None:
        import pyvista

        kind = pyvista.CellType.TRIANGLE if simplices.shape[1] == 3 else pyvista.CellType.LINE
        used, compact = np.unique(simplices, return_inverse=True)
        self._grid = pyvista.UnstructuredGrid({kind: compact.reshape(simplices.shape)}, nodes[used])
        self._nodes, self._simplices = nodes, simplices

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found, feet = self._grid.find_closest_cell(points, return_closest_point=True)
        corners = self._nodes[self._simplices[found]]
        return found, least_squares(corners[:, 1:] - corners[:, :1], feet - corners[:, 0])


def least_squares(axes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The coordinates along (n, k, 3) axes that come nearest to (n, 3) offsets."""
    metric = axes @ axes.transpose(0, 2, 1)
    metric += (1e-14 * np.trace(metric, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(axes.shape[1])
    return np.linalg.solve(metric, dot(axes, offsets[:, None])[..., None])[..., 0]
