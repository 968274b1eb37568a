"""The order in which a rank numbers its nodes, on which the quality of incomplete factorisation depends.

It is a reverse Cuthill-McKee ordering (Duff and Meurant, BIT 29, 1989). On several ranks each one's front
ends at its border, which is eliminated last. That is a twisted factorisation (van der Vorst, Parallel Comput.
5, 1987), and on two ranks nearly as good as the one of a single rank.
"""

from mpi4py import MPI

import numpy as np

from ..surfaces.mesh.topology import Edges
from .space import Space

# On fewer, loading SciPy takes longer than the sweeps that the twist saves in a usual run.
_FEW_CELLS = 10_000


def elimination_order(space: Space, joined: np.ndarray) -> np.ndarray:
    """The nodes that this rank owns. `joined` maps periodic nodes to their partners. Collective."""
    # DOLFINx numbers along an advancing front.
    reached = space.velocity_dofs[:, 0]
    if space.comm.size > 1 and len(space.surface.cells) > _FEW_CELLS:
        holders = np.zeros(len(joined), np.int32)
        holders[joined[space.nodes]] = 1
        space.comm.Allreduce(MPI.IN_PLACE, holders)
        on_border = (holders[joined[space.cell_nodes]] > 1).any(axis=1)
        cells = space.cell_nodes[_breadth_first(space.cell_nodes, np.flatnonzero(on_border))]
        reached = np.unique(cells, return_index=True)[1]
    return space.nodes[space.owned][np.argsort(-reached[space.owned])]


def _breadth_first(cells: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The cells by their distance from some of them, and then any that cannot be reached."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    root, neighbours = len(cells), Edges(cells).side_pairs // 3
    links = np.vstack(
        [neighbours, neighbours[:, ::-1], np.column_stack([np.full_like(starts, root), starts])]
    )
    graph = coo_array((np.ones(len(links)), tuple(links.T)), (root + 1, root + 1)).tocsr()
    found = breadth_first_order(graph, root, return_predecessors=False)[1:]
    return np.append(found, np.setdiff1d(np.arange(root), found))
