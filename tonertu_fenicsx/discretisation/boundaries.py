"""Which condition holds on each boundary edge of a surface."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ..inputs.values import Evaluator, Scalar, Vector
from ..support.errors import InputError, suggest
from ..surfaces.mesh import triangle
from ..surfaces.mesh.normals import dot, unit
from ..surfaces.mesh.surface import Surface
from .extents import covered, whole

# A boundary that turns by more than this at a node has a corner there.
CORNER_ANGLE = np.radians(40)

_OPTIONS = {
    "no-slip": (),
    "free-slip": (),
    "periodic": ("partner",),
    "inflow": ("density", "velocity"),
    "outflow": ("density",),
}


@dataclass(frozen=True)
class Boundary:
    """What happens at an edge of the surface.

    A dictionary of these arguments does as well, and so does a string, for the `type` alone.

    Args:
        type: "no-slip", "free-slip", "periodic", "inflow" or "outflow".
        density: what lies outside an inflow or outflow, per area; rho0 unless given.
        velocity: at an inflow, a vector or an inward speed (length/time); the preferred speed unless given.
        partner: the name of the other side of a periodic boundary; found by shape unless given.
        where: a condition on x, y, z that picks an unnamed part. An outflow is made of whole edges, and
            warns if those are not as wide as the condition.
    """

    type: str
    density: Scalar | None = None
    velocity: Scalar | Vector | None = None
    partner: str | None = None
    where: Scalar | None = None


_PERIODIC = Boundary("periodic")
_OPEN, _WALLS = ("inflow", "outflow"), ("no-slip", "free-slip")

type BoundarySettings = Mapping[str, str | Boundary | Mapping[str, Any]]


@dataclass(frozen=True)
class BoundaryPart:
    """The edges under one condition: each is side `sides[i]` of cell `cells[i]`, through `nodes[i]`.

    An inflow may end within an edge. It then holds between the two `extents[i]`, from 0 to 1 along that.
    An opening was stated to be `misfit` times as wide as it is.
    """

    condition: Boundary
    cells: np.ndarray
    sides: np.ndarray
    nodes: np.ndarray
    extents: np.ndarray
    misfit: float = 1.0

    @property
    def is_open(self) -> bool:
        return self.condition.type in _OPEN

    @property
    def shares(self) -> np.ndarray:
        return self.extents[:, 1] - self.extents[:, 0]


def assign_boundaries(
    surface: Surface, settings: BoundarySettings, partial: Collection[str] = ("inflow",)
) -> dict[str, BoundaryPart]:
    """Give every boundary edge its condition, by its middle. The `partial` types take parts of edges too."""
    conditions = {name: as_condition(name, setting) for name, setting in settings.items()}
    default = conditions.pop("default", Boundary("no-slip"))
    names = np.repeat(list(surface.boundaries), [len(edges) for edges in surface.boundaries.values()])
    names = names.astype(object)
    cells, sides = _locate(surface, np.concatenate([np.empty((0, 2), int), *surface.boundaries.values()]))
    nodes = surface.cells[cells[:, None], triangle.edge_nodes(surface.order)[sides]]

    stated, meshed = list(conditions), names.copy()
    places = {name: condition.where for name, condition in conditions.items() if condition.where is not None}
    for name, where in places.items():
        middles = Evaluator(surface.points[nodes].mean(axis=1), {})
        names[np.broadcast_to(middles.scalar(f"boundary.{name}.where", where), len(names)) != 0] = name

    for pair in surface.periodic:
        # A seam that the geometry declares stays joined, unless either side is given a wall or an opening.
        if all(name in names and conditions.get(name, _PERIODIC).type == "periodic" for name in pair):
            for name, partner in (pair, pair[::-1]):
                conditions.setdefault(name, Boundary("periodic", partner=partner))
    for name, condition in list(conditions.items()):
        if condition.partner is not None:
            conditions.setdefault(condition.partner, Boundary("periodic", partner=name))
    extents, misfits, by_middles = whole(len(names)), {}, set(names)
    if places and all(isinstance(where, str) or callable(where) for where in places.values()):
        types = {name: conditions.get(name, default).type for name in (*meshed, *conditions)}
        misfits = _fit_openings(
            surface, _Rim(cells, sides, nodes, meshed, names, extents), types, places, partial
        )
    for name in stated:
        if name not in names and name not in by_middles:
            if name in places:
                raise InputError(
                    f"boundary.{name}.where picks no boundary edge. Widen it, or lower geometry.size."
                )
            raise InputError(f"The surface has no boundary '{name}'. {suggest(name, dict.fromkeys(names))}")
    return {
        name: BoundaryPart(
            conditions.get(name, default),
            cells[is_named := names == name],
            sides[is_named],
            nodes[is_named],
            extents[is_named],
            misfits.get(name, 1.0),
        )
        for name in dict.fromkeys(names)
    }


def held_parts(name: str, stated: Collection[str], parts: Mapping[str, BoundaryPart]) -> dict[str, str]:
    """The boundaries on which a further field has a value, each with the key that states it."""
    edges = [part for part in parts if parts[part].condition.type != "periodic"]
    for key in stated:
        if key in parts and key not in edges:
            raise InputError(f"fields.{name}.boundary.{key}: a periodic boundary takes no value. Remove it.")
        if key not in (*edges, *["default"] * bool(edges)):
            raise InputError(
                f"fields.{name}.boundary: the surface has no boundary '{key}'. {suggest(key, edges)}"
            )
    return {part: part if part in stated else "default" for part in edges if {part, "default"} & {*stated}}


class _Rim(NamedTuple):
    """All boundary edges, with their names in the mesh and by their middles."""

    cells: np.ndarray
    sides: np.ndarray
    nodes: np.ndarray
    meshed: np.ndarray
    names: np.ndarray
    extents: np.ndarray


def _fit_openings(
    surface: Surface, rim: _Rim, types: Mapping[str, str], places: Mapping[str, Any], partial: Collection[str]
) -> dict[str, float]:
    """Give `partial` ones their extents, and the edges of walls that they cover in part. Returns misfits."""
    order, misfits = list(places), {}
    lengths = np.linalg.norm(np.diff(surface.points[rim.nodes], axis=1), axis=2).sum(axis=1)
    for name in (name for name, kind in types.items() if kind in _OPEN):
        later = [places[other] for other in order[order.index(name) + 1 if name in places else 0 :]]
        extents = np.zeros((len(lengths), 2))
        for edges, inside in ((rim.meshed == name, None), (rim.meshed != name, places.get(name))):
            if edges.any() and (inside is not None or (rim.meshed[edges] == name).all()):
                extents[edges] = covered(surface, rim.cells[edges], rim.sides[edges], inside, later)
        shares = extents[:, 1] - extents[:, 0]
        is_reached = (shares > 0) & ((rim.names == name) | ~_spills(surface, rim.nodes, extents))
        if types[name] in partial:
            rim.names[is_reached & [types[each] in _WALLS for each in rim.names]] = name
            is_known = is_reached & (rim.names == name)
            rim.extents[is_known] = extents[is_known]
        if is_reached.any() and (width := (np.diff(rim.extents)[:, 0] * lengths)[rim.names == name].sum()):
            misfits[name] = float((shares * lengths)[is_reached].sum() / width)
    return misfits


def _spills(surface: Surface, nodes: np.ndarray, extents: np.ndarray) -> np.ndarray:
    """The edges that an opening reaches only round a corner, as "x > 49" does those beside x = 50."""
    ends, points = nodes[:, [0, -1]], surface.points
    leaving = unit(points[nodes[:, [1, -2]]] - points[ends])
    arriving, is_whole = np.zeros_like(points), extents[:, 1] - extents[:, 0] == 1
    arriving[ends[is_whole]] = -leaving[is_whole]
    is_corner = arriving[ends].any(axis=2) & (dot(arriving[ends], leaving) < np.cos(CORNER_ANGLE))
    return (is_corner & (np.abs(extents - [0, 1]) < 0.01)).any(axis=1)


def as_condition(name: str, setting: str | Boundary | Mapping[str, Any]) -> Boundary:
    if isinstance(setting, str):
        setting = Boundary(setting)
    elif isinstance(setting, Mapping):
        keys = [item.name for item in fields(Boundary)]
        for key in setting.keys() - set(keys):
            raise InputError(f"boundary.{name} has no key '{key}'. {suggest(key, keys)}")
        setting = Boundary(**{"type": "", **setting})
    if not isinstance(setting, Boundary) or not isinstance(setting.type, str):
        raise InputError(f'boundary.{name} should name a type in quotes, such as "free-slip".')
    if not isinstance(setting.partner, str | None):
        raise InputError(f"boundary.{name}.partner should be a boundary's name in quotes.")
    if setting.type not in _OPTIONS:
        raise InputError(f"boundary.{name}: unknown type {setting.type!r}. {suggest(setting.type, _OPTIONS)}")
    for option in ("density", "velocity", "partner"):
        if getattr(setting, option) is not None and option not in _OPTIONS[setting.type]:
            raise InputError(f"boundary.{name} is {setting.type}, which takes no '{option}'. Remove it.")
    return setting


def _locate(surface: Surface, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the side of it that each boundary edge is."""
    on_boundary = np.zeros(len(surface.points), bool)
    on_boundary[edges] = True
    corners = surface.cells[:, triangle.EDGES]
    cells, sides = np.nonzero(on_boundary[corners].all(axis=2))
    radix = np.array([len(surface.points), 1], np.int64)
    keys = np.sort(corners[cells, sides], axis=1) @ radix
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, np.sort(edges, axis=1) @ radix, sorter=order)]
    return cells[found], sides[found]
