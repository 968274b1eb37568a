"""How triangles are connected, worked out for whole arrays at once."""

from functools import cached_property

import numpy as np

from . import triangle


def edge_keys(pairs: np.ndarray) -> np.ndarray:
    """One integer for each pair of nodes, whichever way round it is given."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def components(count: int, links: np.ndarray) -> np.ndarray:
    """For each of `count` items, the number of the group that the (k, 2) links put it in.

    SciPy has this too, but importing it would take longer than meshing a built-in geometry.
    """
    root = np.arange(count)
    first, second = links.T
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(above := root[root], root):
            root = above
        apart = root[first] != root[second]
        first, second = root[first[apart]], root[second[apart]]
    return (np.cumsum(root == np.arange(count)) - 1)[root]


def side_components(count: int, links: np.ndarray, disagree: np.ndarray) -> np.ndarray:
    """The group of each item's front, and that of its back. Links that `disagree` join a front to a back."""
    # Items 2 i and 2 i + 1 are the front and the back of item i.
    fronts = np.column_stack([2 * links[:, 0], 2 * links[:, 1] + disagree])
    return components(2 * count, np.vstack([fronts, fronts ^ 1])).reshape(-1, 2).T


def chains(pairs: np.ndarray) -> np.ndarray:
    """For each edge, the number of the connected run of edges that it is in."""
    nodes, compact = np.unique(pairs, return_inverse=True)
    compact = compact.reshape(-1, 2)
    return components(len(nodes), compact)[compact[:, 0]]


class Edges:
    """The edges of a mesh. Side 3 c + i is the i-th edge of cell c, in that cell's direction.

    Attributes:
        sides: (3 m, 2) corner nodes of each side.
        of_side: the edge that each side lies on.
        first_side: one side of each edge.
        cell_count: how many cells share each edge.
    """

    def __init__(self, cells: np.ndarray) -> None:
        self.sides = cells[:, triangle.EDGES].reshape(-1, 2)
        keys = edge_keys(self.sides)
        self._by_edge = np.argsort(keys, kind="stable")
        is_new = np.diff(keys[self._by_edge], prepend=-1) != 0
        self._starts = np.flatnonzero(is_new)
        self.of_side = np.empty(len(keys), dtype=np.int64)
        self.of_side[self._by_edge] = np.cumsum(is_new) - 1
        self.first_side = self._by_edge[self._starts]
        self.cell_count = np.diff(self._starts, append=len(keys))

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.sides[self.first_side]

    @cached_property
    def boundary_sides(self) -> np.ndarray:
        return self.first_side[self.cell_count == 1]

    @cached_property
    def boundary(self) -> np.ndarray:
        """The corner nodes of the boundary edges, sorted by `edge_keys`."""
        return self.sides[self.boundary_sides]

    @cached_property
    def side_pairs(self) -> np.ndarray:
        """The two sides of each inner edge."""
        return self._by_edge[self._starts[self.cell_count == 2, None] + np.arange(2)]

    @cached_property
    def cell_components(self) -> np.ndarray:
        return components(len(self.sides) // 3, self.side_pairs // 3)

    @cached_property
    def touching_components(self) -> np.ndarray:
        """As `cell_components`, but an edge of three or more cells joins them too."""
        if self.cell_count.max() <= 2:
            return self.cell_components
        cells = np.arange(len(self.sides)) // 3
        return components(len(self.sides) // 3, np.column_stack([cells, self.first_side[self.of_side] // 3]))

    def orientation(self) -> tuple[np.ndarray, np.ndarray]:
        """Which cells to flip so that neighbours agree, and which lie on a two-sided component."""
        count = len(self.sides) // 3
        one, other = self.side_pairs.T
        disagree = self.sides[one, 0] == self.sides[other, 0]
        if not disagree.any():
            return np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
        front, back = side_components(count, self.side_pairs // 3, disagree)
        votes = np.bincount(front, minlength=2 * count)
        outvoted = (votes[front] < votes[back]) | ((votes[front] == votes[back]) & (front > back))
        return outvoted, front != back

    def fans(self, joined: np.ndarray | slice = slice(None)) -> np.ndarray:
        """For corner 3 c + i, its fan: the corners at one node that the `joined` inner edges link."""
        one, other = self.side_pairs[joined].T
        one_end, other_end = next_side(one), next_side(other)
        opposed = self.sides[one, 0] != self.sides[other, 0]
        starts = np.column_stack([one, np.where(opposed, other_end, other)])
        ends = np.column_stack([one_end, np.where(opposed, other, other_end)])
        return components(len(self.sides), np.vstack([starts, ends]))


def next_side(sides: np.ndarray) -> np.ndarray:
    """The side that follows in the same cell, which is also the corner at which a side ends."""
    return sides - sides % 3 + (sides + 1) % 3


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The indices of runs with these starts and sizes, one run after the other."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
