"""Sharing cells among ranks by recursive coordinate bisection (Berger and Bokhari, 1987).

The preconditioner, and so each step's error, depends on the partition. DOLFINx's graph partitioners differ
from build to build, whereas this one gives the same numbers on any installation.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import cpp, mesh

from ..surfaces.mesh.surface import Surface


def bisect(places: np.ndarray, parts: int) -> np.ndarray:
    """The part of each of (n, 3) places. Each cut is across the longest side, and shares them evenly."""
    owners = np.zeros(len(places), np.int32)
    if parts > 1 and len(places):
        order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
        below = parts // 2
        low, high = np.split(order, [len(order) * below // parts])
        owners[low], owners[high] = bisect(places[low], below), below + bisect(places[high], parts - below)
    return owners


def partitioner(surface: Surface, comm: MPI.Comm) -> Any:
    """For `create_mesh`, when each rank gives it its `array_split` of the cells."""
    if comm.size == 1:
        return None
    owners = bisect(surface.points[surface.cells[:, :3]].mean(axis=1), comm.size)
    destinations = cpp.graph.AdjacencyList_int32(np.array_split(owners, comm.size)[comm.rank])
    return mesh.create_cell_partitioner(lambda *_: destinations, mesh.GhostMode.none, 2)
