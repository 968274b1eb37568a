"""Changing which nodes a surface has, while its names and data follow."""

from dataclasses import replace

import numpy as np

from ...support.errors import InputError
from . import triangle
from .surface import Surface
from .topology import Edges


def check_order(order: object) -> None:
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order not in (1, 2, 3):
        raise InputError(f"order must be 1, 2 or 3, not {order!r}.")


def with_order(surface: Surface, order: int) -> Surface:
    """The same triangles with the nodes of another order. Flat facets stay flat."""
    check_order(order)
    if order == surface.order:
        return surface
    corners, cells = np.unique(surface.cells[:, :3], return_inverse=True)
    cells = cells.reshape(-1, 3)
    if order > 1:
        cells = _number_new_nodes(cells, len(corners), order)
    weights = triangle.basis(surface.order, triangle.nodes(order))

    def interpolate(values: np.ndarray) -> np.ndarray:
        result = np.empty((cells.max() + 1, *values.shape[1:]))
        result[: len(corners)] = values[corners]
        for node in range(3, cells.shape[1]):
            # Leaving out the zero weights keeps a NaN in the data from spreading across a cell.
            used = np.abs(weights[node]) > 1e-12
            result[cells[:, node]] = np.tensordot(weights[node, used], values[surface.cells.T[used]], axes=1)
        return result

    return replace(
        surface,
        points=interpolate(surface.points),
        cells=cells,
        boundaries={name: np.searchsorted(corners, edges) for name, edges in surface.boundaries.items()},
        point_data={name: interpolate(values) for name, values in surface.point_data.items()},
    )


def is_curved(surface: Surface) -> bool:
    """Whether any cell is more than a flat facet with further nodes on it."""
    straight = triangle.basis(1, triangle.nodes(surface.order)[3:]) @ surface.points[surface.cells[:, :3]]
    round_off = 1e-6 * surface.element_size + 1e-14 * np.abs(surface.points).max()
    return bool(np.abs(surface.points[surface.cells[:, 3:]] - straight).max(initial=0) > round_off)


def _number_new_nodes(cells: np.ndarray, corner_count: int, order: int) -> np.ndarray:
    edges = Edges(cells)
    steps = np.arange(order - 1)
    steps = np.where(edges.sides[:, :1] < edges.sides[:, 1:], steps, steps[::-1])
    on_edges = corner_count + (order - 1) * edges.of_side[:, None] + steps
    centres = [on_edges.max() + 1 + np.arange(len(cells))] if order == 3 else []
    return np.column_stack([cells, on_edges.reshape(len(cells), -1), *centres])


def without_unused_nodes(surface: Surface) -> Surface:
    used = np.zeros(len(surface.points), dtype=bool)
    used[surface.cells] = True
    if used.all():
        return surface
    number = np.cumsum(used) - 1
    return replace(
        surface,
        points=surface.points[used],
        cells=number[surface.cells],
        boundaries={
            name: number[edges[used[edges].all(axis=1)]] for name, edges in surface.boundaries.items()
        },
        point_data={name: values[used] for name, values in surface.point_data.items()},
    )


def with_merged_nodes(surface: Surface, survivor: np.ndarray) -> Surface:
    """The surface with node i replaced by node `survivor[i]` wherever it is used."""
    boundaries = {name: survivor[edges] for name, edges in surface.boundaries.items()}
    return replace(surface, cells=survivor[surface.cells], boundaries=boundaries)


def combined(parts: list[Surface]) -> Surface:
    """Pieces as one surface, not yet joined at their seams. Data that a piece lacks is NaN on it."""
    if len(parts) == 1:
        return parts[0]
    order = max(part.order for part in parts)
    parts = [with_order(part, order) for part in parts]
    starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
    shapes = {name: values.shape[1:] for part in parts for name, values in part.point_data.items()}

    def column(part: Surface, name: str) -> np.ndarray:
        values, missing = part.point_data.get(name), np.full((len(part.points), *shapes[name]), np.nan)
        return values if values is not None and values.shape == missing.shape else missing

    return Surface(
        np.vstack([part.points for part in parts]),
        np.vstack([part.cells + start for part, start in zip(parts, starts, strict=True)]),
        point_data={name: np.concatenate([column(part, name) for part in parts]) for name in shapes},
        notes=(*dict.fromkeys(note for part in parts for note in part.notes), f"Joined {len(parts)} pieces."),
    )
