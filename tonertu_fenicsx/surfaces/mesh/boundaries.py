"""Giving every boundary edge exactly one name."""

import re
from dataclasses import replace
from itertools import count

import numpy as np

from .surface import COAST, Surface
from .topology import Edges, chains, edge_keys

_OURS = re.compile(rf"{COAST}|boundary_\d+")


def boundary_labels(surface: Surface, boundary: np.ndarray) -> np.ndarray:
    """For each edge, the position of its name in `surface.boundaries`, or -1. The smallest group wins."""
    keys = edge_keys(boundary)
    labels = np.full(len(keys), -1)
    for label, edges in sorted(enumerate(surface.boundaries.values()), key=lambda item: -len(item[1])):
        labels[np.isin(keys, edge_keys(edges))] = label
    return labels


def has_own_name(surface: Surface, boundary: np.ndarray) -> np.ndarray:
    """For each edge, whether its name is a user's rather than one that we gave."""
    is_own = [not _OURS.fullmatch(name) for name in surface.boundaries]
    return np.array([*is_own, False])[boundary_labels(surface, boundary)]


def is_on_rim(surface: Surface) -> np.ndarray:
    """For each node, whether it lies on a boundary."""
    found = np.zeros(len(surface.points), bool)
    found[surface.side_nodes(Edges(surface.cells).boundary_sides)] = True
    return found


def with_named_boundaries(surface: Surface, edges: Edges) -> Surface:
    """Names only on the boundary, with the unnamed loops called boundary_1, boundary_2... longest first."""
    labels = boundary_labels(surface, edges.boundary)
    named = {name: edges.boundary[labels == label] for label, name in enumerate(surface.boundaries)}
    unused = [name for name, pairs in named.items() if not len(pairs) and not _OURS.fullmatch(name)]
    if unused:
        surface = surface.with_note(f"Ignored names that have no boundary edge: {', '.join(unused)}.")
    named = {name: pairs for name, pairs in named.items() if len(pairs)}
    free_names = (name for number in count(1) if (name := f"boundary_{number}") not in surface.boundaries)
    named.update(zip(free_names, _loops(surface.points, edges.boundary[labels < 0]), strict=False))
    periodic = tuple(pair for pair in surface.periodic if set(pair) <= set(named))
    return replace(surface, boundaries=named, periodic=periodic)


def _loops(points: np.ndarray, pairs: np.ndarray) -> list[np.ndarray]:
    """Longest first, then by position, so that names do not depend on how a file numbers its nodes."""
    if not len(pairs):
        return []
    loop = chains(pairs)
    ends = points[pairs] - points[pairs].min(axis=(0, 1))
    steps = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    lengths = np.bincount(loop, steps)
    centres = [np.bincount(loop, steps * middle) / lengths for middle in ends.mean(axis=1).T]
    ranking = np.lexsort(np.round(np.array([*centres[::-1], -lengths]) / lengths.max(), 3))
    loops = np.split(pairs[np.argsort(loop, kind="stable")], np.cumsum(np.bincount(loop))[:-1])
    return [loops[index] for index in ranking]
