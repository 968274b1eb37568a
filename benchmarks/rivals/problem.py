"""What the rival solvers share: the paper's parameters and the mesh file.

A mesh file is an .npz with `points` (n, 3) and `cells` (m, 6), quadratic triangles in Gmsh's node order.
It may also hold a starting `velocity` (n, 3).
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

RHO0 = 0.25
RHO_C = 0.05
ALPHA = 0.5
BETA = 0.1
SIGMA = 10.0
D = 10.0
LAMBDA = 1.0

SPHERE_RADIUS = 100.0
SPHERE_TIMES = (200.0, 1000.0)
# The sigma, D and output times of a flow with a front and no symmetry.
FRONT = 6.0, 15.0, (100.0,)
QUADRATURE_DEGREE = 4


class Surface(NamedTuple):
    points: np.ndarray
    cells: np.ndarray
    velocity: np.ndarray | None

    @property
    def vertices(self) -> np.ndarray:
        """The corner nodes, in the order in which results are stored."""
        return np.unique(self.cells[:, :3])


def read_surface(path: Path) -> Surface:
    """Read a sphere about the origin or a region of the plane z = 0, and orient its triangles alike."""
    with np.load(path) as file:
        points, cells, velocity = file["points"], file["cells"].astype(np.int64), file.get("velocity")
    first, second, third = points[cells[:, :3].T]
    outside = first + np.array([0.0, 0.0, 1.0])  # Outward on the sphere, upward on the plane.
    flipped = np.sum(np.cross(second - first, third - first) * outside, axis=1) < 0
    cells[flipped] = cells[flipped][:, [0, 2, 1, 5, 4, 3]]
    return Surface(points, cells, velocity)
