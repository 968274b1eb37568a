"""The flat triangles that remeshing works on, and their refinement by longest-edge bisection.

Rivara (1984), International Journal for Numerical Methods in Engineering 20, 745.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mesh.distance import BoxTree
from ..mesh.surface import Surface
from ..mesh.topology import Edges, edge_keys


@dataclass(frozen=True, eq=False)
class Draft:
    """Nodes keep their numbers, even once no cell uses them.

    Attributes:
        curves: (k, 2) the edges on boundaries and creases.
        labels: for each, the position of its boundary's name. Creases have the one after the last.
        frozen: the labels of periodic boundaries, whose nodes must go on matching.
    """

    points: np.ndarray
    cells: np.ndarray
    curves: np.ndarray
    labels: np.ndarray
    frozen: tuple[int, ...]

    @classmethod
    def of(cls, flat: Surface, creases: np.ndarray | None = None) -> "Draft":
        groups = [*flat.boundaries.values(), np.empty((0, 2), int) if creases is None else creases]
        labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        frozen = tuple(list(flat.boundaries).index(name) for pair in flat.periodic for name in pair)
        return cls(flat.points, flat.cells, np.vstack(groups), labels, frozen)

    def as_surface(self, like: Surface) -> Surface:
        boundaries = {name: self.curves[self.labels == label] for label, name in enumerate(like.boundaries)}
        return Surface(self.points, self.cells, boundaries, like.periodic)

    def compact(self) -> "Draft":
        used, cells = np.unique(self.cells, return_inverse=True)
        curves = np.searchsorted(used, self.curves)
        return replace(self, points=self.points[used], cells=cells.reshape(-1, 3), curves=curves)

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.cells)

    @cached_property
    def tree(self) -> BoxTree:
        return BoxTree(self.points, self.cells)

    @cached_property
    def keys(self) -> np.ndarray:
        """Of the edges, in ascending order."""
        return edge_keys(self.edges.nodes)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(np.subtract(*self.points[self.edges.nodes.T]), axis=1)

    @cached_property
    def edge_labels(self) -> np.ndarray:
        """-1 for an edge on no curve."""
        labels = np.full(len(self.keys), -1)
        labels[np.searchsorted(self.keys, edge_keys(self.curves))] = self.labels
        return labels

    def split(self, chosen: np.ndarray) -> "Draft":
        """With a new node in the middle of each chosen edge. A cell's longest is cut first."""
        middles = np.where(chosen, len(self.points) + np.cumsum(chosen) - 1, -1)
        cells, cuts = self.cells, middles[self.edges.of_side].reshape(-1, 3)
        lengths, done = self.lengths[self.edges.of_side].reshape(-1, 3), []
        while len(cells):
            is_cut = (cuts >= 0).any(axis=1)
            done.append(cells[~is_cut])
            turn = (np.where(cuts >= 0, lengths, -1)[is_cut].argmax(axis=1)[:, None] + np.arange(3)) % 3
            (a, b, c), (middle, second, third), (_, along_second, along_third) = (
                np.take_along_axis(values[is_cut], turn, axis=1).T for values in (cells, cuts, lengths)
            )
            none = np.full(len(a), -1)
            cells = np.hstack([[a, middle, c], [middle, b, c]]).T
            cuts = np.hstack([[none, none, third], [none, second, none]]).T
            lengths = np.hstack([[none, none, along_third], [none, along_second, none]]).T
        on_curves = middles[np.searchsorted(self.keys, edge_keys(self.curves))]
        is_cut = on_curves >= 0
        halves = [np.column_stack([ends, on_curves[is_cut]]) for ends in self.curves[is_cut].T]
        return replace(
            self,
            points=np.vstack([self.points, self.points[self.edges.nodes[chosen]].mean(axis=1)]),
            cells=np.vstack(done),
            curves=np.vstack([self.curves[~is_cut], *halves]),
            labels=np.concatenate([self.labels[~is_cut], *[self.labels[is_cut]] * 2]),
        )
