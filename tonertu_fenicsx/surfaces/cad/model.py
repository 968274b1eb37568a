"""Reading the mesh of a Gmsh model, without changing the model."""

from typing import Any

import numpy as np

from ...support.errors import InputError
from ..mesh.polygons import skin, triangulated
from ..mesh.surface import Surface
from ..mesh.topology import Edges, edge_keys

_TRIANGLES = (2, 9, 21)


def surface_of(model: Any) -> Surface:
    """The physical surfaces, or all surfaces if there are none, or the skin of a volume mesh."""
    tags, coordinates, _ = model.mesh.getNodes()
    tags, first = np.unique(tags, return_index=True)
    points = coordinates.reshape(-1, 3)[first]
    blocks, notes = _faces(model)
    if not blocks:
        raise InputError(
            "The mesh has no triangles. Once any physical group exists, Gmsh saves only such groups: add a "
            "Physical Surface, and mesh it in 2D."
            if model.getPhysicalGroups() and not model.getPhysicalGroups(2)
            else "The Gmsh model has no surface mesh. Define a Surface, and mesh it in 2D."
        )
    if len({block.shape[1] for block in blocks}) > 1:
        raise InputError("The Gmsh mesh mixes triangles of different orders. Mesh it with one order.")
    cells = np.searchsorted(tags, np.vstack(blocks))
    boundaries, periodic = _named_curves(model, tags, points, cells)
    return Surface(points, cells, boundaries, periodic, notes=tuple(notes))


def _elements(model: Any, dimension: int, entity: int = -1) -> list[tuple[int, int, np.ndarray]]:
    """The type, number of corners and nodes of each kind of element."""
    kinds, elements, nodes = model.mesh.getElements(dimension, entity)
    return [
        (kind, model.mesh.getElementProperties(kind)[5], flat.reshape(len(tags), -1))
        for kind, tags, flat in zip(kinds, elements, nodes, strict=True)
    ]


def _faces(model: Any) -> tuple[list[np.ndarray], list[str]]:
    notes = []
    if len(volumes := model.mesh.getElementTypes(3)):
        notes.append("Took the skin of the volume mesh.")
        faces = _skin_faces(model, volumes)
        solid = np.concatenate([nodes.ravel() for _, _, nodes in _elements(model, 3)])
        if not all(np.isin(nodes, solid).all() for _, _, nodes in _elements(model, 2)):
            notes.append("Left out faces that are not on that volume. Mesh them alone to use them.")
    else:
        faces = []
        for entity in _chosen_surfaces(model, notes):
            for kind, corners, nodes in _elements(model, 2, entity):
                if corners == 3 and kind not in _TRIANGLES:
                    raise InputError("Only complete triangles of order 1 to 3 can be read from Gmsh.")
                faces.append((corners, nodes))
    quads = sum(len(nodes) for corners, nodes in faces if corners == 4)
    if not quads:
        return [nodes for _, nodes in faces], notes
    notes.append(f"Split {quads} quadrilaterals into flat triangles.")
    return [triangulated(nodes[:, :corners]) for corners, nodes in faces], notes


def _chosen_surfaces(model: Any, notes: list[str]) -> list[int]:
    every = [tag for _, tag in model.getEntities(2)]
    named = {tag for group in model.getPhysicalGroups(2) for tag in model.getEntitiesForPhysicalGroup(*group)}
    if named and len(named) < len(every):
        notes.append(
            f"Left out {len(every) - len(named)} of the {len(every)} faces, being in no Physical Surface. "
            "Add them to one to keep them."
        )
        return sorted(named)
    outer = [tag for tag in every if len(model.getAdjacencies(2, tag)[0]) < 2]
    if len(outer) < len(every):
        notes.append(
            f"Took the skin of the solids, without the {len(every) - len(outer)} faces between them."
        )
    return outer


def _skin_faces(model: Any, kinds: np.ndarray) -> list[tuple[int, np.ndarray]]:
    # Tetrahedra of order 2 and 3 keep their curved faces.
    curved = {11: 6, 29: 10}.get(kinds[0]) if len(kinds) == 1 else None
    faces = []
    for corners in (3,) if curved else (3, 4):
        nodes = [model.mesh.getElementFaceNodes(kind, corners, primary=not curved) for kind in kinds]
        if len(outer := skin(np.concatenate(nodes).reshape(-1, curved or corners), corners)):
            faces.append((corners, outer))
    return faces


def _named_curves(
    model: Any, tags: np.ndarray, points: np.ndarray, cells: np.ndarray
) -> tuple[dict[str, np.ndarray], tuple[tuple[str, str], ...]]:
    edges = {
        curve: np.searchsorted(tags, np.vstack([nodes[:, :2] for _, _, nodes in blocks]))
        for _, curve in model.getEntities(1)
        if (blocks := _elements(model, 1, curve))
    }
    groups: dict[str, set[int]] = {}
    for group in model.getPhysicalGroups(1):
        name = model.getPhysicalName(*group) or str(group[1])
        groups.setdefault(name, set()).update(set(model.getEntitiesForPhysicalGroup(*group)) & set(edges))
    masters = {}
    rim = None
    for curve in edges:
        master, copies, originals, _ = model.mesh.getPeriodicNodes(1, curve)
        if master == curve or master not in edges or not len(copies):
            continue
        rim = edge_keys(Edges(cells).boundary) if rim is None else rim
        if all(np.isin(edge_keys(edges[side]), rim).all() for side in (curve, master)):
            shifts = points[np.searchsorted(tags, copies)] - points[np.searchsorted(tags, originals)]
            if np.ptp(shifts, axis=0).max() > 1e-6 * np.abs(shifts).max():
                raise InputError(
                    f"Periodic curve {curve} is a turned or mirrored copy of curve {master}. "
                    "Only translations can be periodic: mesh the whole surface instead."
                )
            masters[curve] = master
    periodic = _periodic_names(groups, masters)
    named = {name: [edges[curve] for curve in sorted(curves)] for name, curves in groups.items() if curves}
    return {name: np.vstack(parts) for name, parts in named.items()}, periodic


def _periodic_names(groups: dict[str, set[int]], masters: dict[int, int]) -> tuple[tuple[str, str], ...]:
    """The pairs of groups that are copies of each other. Other periodic curves get their own groups."""
    pairs = []
    paired: set[int] = set()
    for copy, curves in groups.items():
        originals = {masters.get(curve) for curve in curves}
        original = next((name for name, others in groups.items() if others == originals), None)
        if curves and original is not None and not curves <= paired:
            pairs.append((original, copy))
            paired |= curves
    for curve, master in masters.items():
        if curve not in paired:
            names = []
            for side in (master, curve):
                names.append(next((n for n, others in groups.items() if others == {side}), f"curve_{side}"))
                for others in groups.values():
                    others.discard(side)
                groups[names[-1]] = {side}
            pairs.append((names[0], names[1]))
    return tuple(pairs)
