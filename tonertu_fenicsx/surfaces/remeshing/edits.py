"""Error-bounded edge flips, half-edge collapses and vertex moves, which are made in C.

An edit must keep the topology, and the sampled distance from a reference surface, both ways, within a
tolerance. The reference's samples belong to their nearest triangles, so an edit looks only at its own.

Hu, Yan, Bommes, Alliez and Benes (2017), IEEE Transactions on Visualization and Computer Graphics 23, 2560.
The link condition is from Dey, Edelsbrunner, Guha and Nekhayev (1999), Publications de l'Institut
Mathématique 66, 23.
"""

import ctypes
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.native import Record, address, library_of
from ..mesh.distance import GEOMETRY_FLAGS, BoxTree
from ..mesh.quality import FOLD
from ..mesh.topology import Edges, edge_keys, spans
from .draft import Draft

# As in edits.c.
_NONE, _ON_RIM, _FIXED, _CORNER, _FAR = -1, 1, 2, 4, 8
# Edits that start from fewer nodes than this share of the cells heed only the samples so many edges away.
_FEW, _REACH = 0.01, 3


@dataclass(frozen=True, eq=False)
class Reference:
    """Flat triangles that edits must stay near, and how far apart their samples are."""

    points: np.ndarray
    cells: np.ndarray
    spacing: float

    @cached_property
    def tree(self) -> BoxTree:
        return BoxTree(self.points, self.cells)

    @cached_property
    def samples(self) -> np.ndarray:
        """On vertices and edges, which are what an edit may cut off."""
        starts, ends = self.points[Edges(self.cells).nodes.T]
        counts = (np.linalg.norm(ends - starts, axis=1) / self.spacing).astype(int)
        edge = np.repeat(np.arange(len(counts)), counts)
        shares = spans(np.ones_like(counts), counts) / (counts[edge] + 1)
        return np.vstack([self.points, starts[edge] + shares[:, None] * (ends - starts)[edge]])

    def watching(self, places: np.ndarray) -> "Reference":
        """With more samples, by these places."""
        more = copy(self)
        vars(more)["samples"] = np.vstack([self.samples, self.tree.feet(places)])
        return more


@dataclass(frozen=True, eq=False)
class Aims:
    """What edits should mend.

    Attributes:
        poor: cells below this quality, and folded ones.
        shortest: edges below this length at their nodes.
        longest: what no edit may lengthen an edge beyond, at each node.
        corners: if given, these nodes stay unless they all but meet another, and no node leaves its curve.
        pins: the nodes that are never merged into others.
        far: the nodes round which to bring the mesh nearer to the reference.
    """

    poor: float
    shortest: np.ndarray
    longest: np.ndarray
    corners: np.ndarray | None = None
    pins: Any = ()
    far: Any = ()


class Editor:
    """A draft under edit. Each method is one sweep over what has changed, and returns the number of edits."""

    def __init__(
        self, draft: Draft, reference: Reference, tolerance: float, aims: Aims, is_active: np.ndarray
    ) -> None:
        self._draft, self.points = draft, np.array(draft.points, float, order="C")
        curves = np.column_stack([draft.curves, np.full(len(draft.curves), _NONE)])
        self._cells = np.array(np.vstack([draft.cells, curves]), np.int64, order="C")
        samples, active = reference.samples, np.flatnonzero(is_active)
        if len(active) < _FEW * len(draft.cells):
            near = BoxTree(draft.points, np.column_stack([active, active]))
            samples = samples[near.distances(samples) < _REACH * draft.lengths.max()]
        owners = draft.tree.closest(samples)[0]
        self._mesh = Record(
            reference.tree.record,
            self.points,
            self._cells,
            *_linked_lists(self._cells.ravel(), len(self.points)),
            samples,
            *_linked_lists(owners, len(self._cells)),
            np.zeros(len(self._cells)),
            *(len(draft.cells), 0),
            *(float(tolerance), float(reference.spacing)),
        )
        self._aims, self._flags = aims, _flags(draft, aims)
        self._changed, self._sweep = is_active.astype(np.int64), 1
        self._last_sweeps: dict[str, int] = {}

    @property
    def triangles(self) -> np.ndarray:
        return self._cells[self._cells[:, 2] != _NONE]

    @property
    def draft(self) -> Draft:
        curves, labels = self._cells[len(self._draft.cells) :, :2], self._draft.labels
        # Where a crease has come to lie on a boundary, the boundary's label is the lower.
        order = np.argsort(labels, kind="stable")
        order = order[curves[order, 0] != _NONE]
        order = order[np.unique(edge_keys(curves[order]), return_index=True)[1]]
        return Draft(self.points, self.triangles, curves[order], labels[order], self._draft.frozen)

    def movable(self) -> np.ndarray:
        """The nodes on no curve whose cells have changed since the last moves."""
        is_used = np.bincount(self.triangles.ravel(), minlength=len(self.points)) > 0
        curves = self._cells[len(self._draft.cells) :]
        is_used[curves[curves != _NONE]] = False
        return np.flatnonzero(is_used & (self._changed >= self._last_sweeps.get("move_nodes", 1)))

    def flip(self) -> int:
        return self._swept("flip_edges")

    def collapse(self) -> int:
        return self._swept("collapse_edges")

    def move(self, nodes: np.ndarray, places: np.ndarray) -> int:
        nodes, places = np.array(nodes, np.int64), np.array(places, float, order="C")
        return self._swept("move_nodes", ctypes.c_int64(len(nodes)), address(nodes), address(places))

    def _swept(self, kind: str, *arguments: object) -> int:
        self._sweep += 1
        since, self._last_sweeps[kind] = self._last_sweeps.get(kind, 1), self._sweep
        aims = self._aims
        lengths = (np.array(values, float) for values in (aims.shortest, aims.longest))
        rules = Record(
            self._mesh,
            self._flags,
            *lengths,
            self._changed,
            self._sweep,
            since,
            int(aims.corners is not None),
            float(aims.poor),
            np.cos(FOLD),
        )
        return getattr(_library(), kind)(rules.address, *arguments)


def _flags(draft: Draft, aims: Aims) -> np.ndarray:
    """A node is fixed where two boundaries meet, and on a periodic one."""
    count, rim = len(draft.points), draft.edges.cell_count == 1
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(lowest, draft.edges.nodes[rim], draft.edge_labels[rim, None])
    np.maximum.at(highest, draft.edges.nodes[rim], draft.edge_labels[rim, None])
    corners = () if aims.corners is None else aims.corners
    is_corner, is_pin, is_far = (np.isin(np.arange(count), some) for some in (corners, aims.pins, aims.far))
    is_fixed = (lowest < highest) | np.isin(highest, draft.frozen) | is_pin
    return _ON_RIM * np.isfinite(highest) | _FIXED * is_fixed | _CORNER * is_corner | _FAR * is_far


def _linked_lists(owners: np.ndarray, owner_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each owner's first item, and the next after each item."""
    first, following = np.full(owner_count, _NONE), np.full(len(owners), _NONE)
    _library().link_items(ctypes.c_int64(len(owners)), *map(address, (owners, first, following)))
    return first, following


@cache
def _library() -> ctypes.CDLL:
    return library_of(Path(__file__).with_suffix(".c"), flags=GEOMETRY_FLAGS)
