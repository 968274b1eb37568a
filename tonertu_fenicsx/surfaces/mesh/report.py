"""The figures by which a user judges a mesh."""

from dataclasses import dataclass

import numpy as np

from . import triangle
from .quality import qualities
from .surface import Surface
from .topology import Edges, chains, edge_keys


@dataclass(frozen=True)
class Description:
    """What `describe` found. Periodic boundaries count as open.

    Attributes:
        area: in length units squared.
        triangles: their number.
        euler_characteristic: 2 for a ball's surface, 1 for a disk, 0 for a torus.
        components: the number of separate pieces.
        boundary_loops: the number of rims and holes.
        boundary_lengths: of each named boundary, in length units.
        orientable: whether the surface has two sides.
        min_quality: of the worst triangle: 1 if it is equilateral, and 0 if flat.
        median_quality: of the typical triangle.
        min_edge: the shortest edge, in length units.
        max_edge: the longest edge, in length units.
    """

    area: float
    triangles: int
    euler_characteristic: int
    components: int
    boundary_loops: int
    boundary_lengths: dict[str, float]
    orientable: bool
    min_quality: float
    median_quality: float
    min_edge: float
    max_edge: float

    def __str__(self) -> str:
        return self.text()

    def text(self, length: str = "", area: str = "") -> str:
        """With the names of these units. This is not public API."""
        rows = {
            "area": f"{self.area:.6g} {area}",
            "triangles": f"{self.triangles:,}",
            "Euler characteristic": self.euler_characteristic,
            "components": self.components,
            "orientable": "yes" if self.orientable else "no",
            "boundary loops": self.boundary_loops,
            **{f"  length of {name}": f"{rim:.6g} {length}" for name, rim in self.boundary_lengths.items()},
            "element quality": f"{self.min_quality:.2f} worst, {self.median_quality:.2f} median (1 is best)",
            "edge length": f"{self.min_edge:.3g} to {self.max_edge:.3g} {length}",
        }
        width = max(map(len, rows))
        return "\n".join(f"{label:{width}}  {value}".rstrip() for label, value in rows.items())


def describe(surface: Surface) -> Description:
    """Measure a surface's area, topology and element quality.

    Args:
        surface: as `load_surface` gives it.

    Returns:
        The figures, which print as a table.
    """
    edges = Edges(surface.cells)
    lengths = np.linalg.norm(surface.points[edges.nodes[:, 0]] - surface.points[edges.nodes[:, 1]], axis=1)
    quality = qualities(surface.points, surface.cells)
    rim_lengths, rim_keys = _curved_lengths(surface, edges.boundary_sides), edge_keys(edges.boundary)
    return Description(
        area=surface.area,
        triangles=len(surface.cells),
        euler_characteristic=euler_characteristic(edges),
        components=int(edges.cell_components.max()) + 1,
        boundary_loops=len(np.unique(chains(edges.boundary))),
        boundary_lengths={
            name: float(rim_lengths[np.searchsorted(rim_keys, edge_keys(named))].sum())
            for name, named in surface.boundaries.items()
        },
        orientable=bool(edges.orientation()[1].all()),
        min_quality=float(quality.min()),
        median_quality=float(np.median(quality)),
        min_edge=float(lengths.min()),
        max_edge=float(lengths.max()),
    )


def euler_characteristic(edges: Edges) -> int:
    return int(np.count_nonzero(np.bincount(edges.sides[:, 0]))) - len(edges.nodes) + len(edges.sides) // 3


def _curved_lengths(surface: Surface, sides: np.ndarray) -> np.ndarray:
    at, weights = np.polynomial.legendre.leggauss(4)
    on_first_edge = np.column_stack([(at + 1) / 2, np.zeros_like(at)])
    slopes = triangle.basis(surface.order, on_first_edge, 0)[:, triangle.edge_nodes(surface.order)[0]]
    return np.linalg.norm(slopes @ surface.points[surface.side_nodes(sides)], axis=2) @ weights / 2
