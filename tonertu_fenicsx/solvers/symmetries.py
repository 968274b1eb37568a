"""The rigid motions under which the equations are equivariant, and the changes that they make to a state.

A motion a + w x r is a symmetry if it is a Killing field of the surface, tangent to its edges, along which
the Lie derivative of every field that the equations read is zero. Each of these conditions is linear in
(a, w), so the symmetries are the null space of a 6 by 6 least-squares problem.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..discretisation.directions import inward_directions
from ..discretisation.periodicity import periods_of
from ..discretisation.system import Point, System
from ..inputs.layout import DENSITY, VELOCITY
from ..surfaces.mesh import triangle
from ..surfaces.mesh.normals import reject
from .symmetry_breaking import fields_read

# A rigid motion is nearly a symmetry if no more than this share of it leaves the surface or changes a field.
_LEAK = 0.03
# It is one if that share is round-off, or within this many times its scatter from node to node. The errors of
# a mesh scatter so, while a true asymmetry is smooth.
_ROUND_OFF, _SCATTERS = 1e-5, 2.0
# A change of less than this, in units of the typical density and speed, is discretisation error.
# A branch is followed to where its pattern vanishes, and so must rely on the next test.
_NEGLIGIBLE, _FAINTEST = 0.01, 1e-5
# So is one that scatters within the cells by this share of its size, unless it is as large as the second.
# Errors do so by about 0.9, and a front that is one cell wide by about 0.5.
_ROUGH, _STRONG = 0.75, 0.5


class _Leak(NamedTuple):
    """By how much each of the six motions fails one condition: (groups of neighbours, members, parts, 6)."""

    values: np.ndarray

    def squares(self, motions: np.ndarray, of_scatter: bool = False) -> np.ndarray:
        """The mean square as a quadratic form, for mixtures of these motions."""
        values = self.values - self.values.mean(axis=1, keepdims=True) if of_scatter else self.values
        rows = values.reshape(-1, 6) @ motions.T
        return rows.T @ rows / len(rows)


class Directions(NamedTuple):
    """Changes that rigid motions make to a state: massless, and orthonormal under the mass matrix.

    `frames` has the motion, as in `Point`, that makes each per unit time. `contrasts` has the RMS change, in
    the typical density and speed, that it makes over a radian or a radius.
    """

    changes: list[PETSc.Vec]
    frames: np.ndarray
    contrasts: np.ndarray


class Symmetries:
    """The rigid motions that map a piece of the surface nearly onto itself, and what they do to a state.

    Unless `of_shape_alone`, a motion must also leave all that the equations read as it is. With `exact_at`, a
    state, it must do so as exactly as the mesh can tell. `as_frames`, it must map any pattern onto a pattern.
    A state's smooth pattern has `directions` if it stands out from the errors, or else `however_faint` it is.

    Attributes:
        count: how many independent motions there are.
    """

    def __init__(
        self,
        system: System,
        of_shape_alone: bool = False,
        exact_at: Point | None = None,
        as_frames: bool = False,
        however_faint: bool = False,
    ) -> None:
        self._system, self._as_frames = system, as_frames
        self._faintest = _FAINTEST if however_faint else _NEGLIGIBLE
        self._normals, points = system.space.gather(system.constraints.normals), system.surface.points
        self._state = None if exact_at is None else system.fields(exact_at)
        # For each piece: its nodes, its radius, their arms in units of that, and its motions.
        self._pieces = []
        for piece, area in enumerate(system.masses.areas[: system.masses.piece_count]):
            on_piece, radius = system.masses.piece_of_nodes == piece, np.sqrt(area / (4 * np.pi))
            arms = (points - points[on_piece].mean(axis=0)) / radius
            leaks = list(self._leaks_of_shape(on_piece, arms))
            if len(motions := _keeping(leaks, exact=False)) and not of_shape_alone:
                leaks += self._leaks_of_equations(on_piece, radius, arms)
                motions = _keeping(leaks, exact=exact_at is not None)
            self._pieces.append(
                (np.flatnonzero(on_piece), radius, arms[on_piece], system.comm.bcast(motions))
            )
        self.count = sum(len(motions) for *_, motions in self._pieces)

    @classmethod
    def of_frames(cls, system: System, at: Point) -> "Symmetries":
        """Those along which a pattern may travel."""
        return cls(system, exact_at=at, as_frames=True, however_faint=True)

    def nearest_frame(self, frame: np.ndarray) -> np.ndarray:
        """The part of a motion that is a symmetry, on a surface of one piece."""
        motions, to_frames = self._pieces[0][-1], self._to_frames(0)
        return np.linalg.solve(to_frames.T, frame) @ motions.T @ motions @ to_frames

    def directions(self, unknowns: PETSc.Vec, mass: PETSc.Mat) -> Directions:
        """Motions that leave the state as it is have none."""
        found = Directions([], np.zeros((0, 6)), np.zeros(0))
        if not self.count:
            return found
        system, masses, cells = self._system, self._system.masses, self._system.surface.cells
        layout, state = system.layout, system.fields(Point(0.0, unknowns))
        columns = (values.reshape(len(values), -1) for values in state.values())
        fields = [(values, self._gradients(values)) for values in columns]
        for piece, (nodes, radius, arms, motions) in enumerate(self._pieces):
            moved = np.concatenate(
                [self._changes(motions, nodes, radius, arms, *field) for field in fields], axis=2
            )
            changes = []
            for change in moved:
                whole = np.zeros((len(self._normals), layout.width))
                whole[nodes] = change
                changes.append(system.nearest_unknowns(layout.unpack(whole)))
                masses.add(changes[-1], -masses.of(changes[-1]) / masses.areas, 1.0)
            sizes, mixtures = system.comm.bcast(np.linalg.eigh(inner_products(changes, changes, mass)))
            squares = sizes / (masses.areas[piece] * system.storage_factor)
            mixed = np.einsum("mk,mnf->knf", mixtures, moved / layout.row(system.sizes))
            in_cells = mixed[:, np.searchsorted(nodes, _among(cells, masses.piece_of_nodes == piece))]
            scatter, whole_size = (each.sum(axis=(1, 2)) for each in (in_cells.var(2), (in_cells**2).mean(2)))
            is_smooth = system.comm.bcast(scatter < _ROUGH**2 * whole_size)
            kept = squares > np.where(is_smooth, self._faintest, _STRONG) ** 2
            weights = mixtures[:, kept] / np.sqrt(sizes[kept])
            found = Directions(
                found.changes + combinations(changes, weights),
                np.vstack([found.frames, weights.T @ motions @ self._to_frames(piece)]),
                np.append(found.contrasts, np.sqrt(squares[kept])),
            )
        return found

    def _to_frames(self, piece: int) -> np.ndarray:
        """A piece's motions are in its radius and about its nodes' mean, and frames are about the centre."""
        nodes, radius, *_ = self._pieces[piece]
        offset = self._system.discretisation.centre - self._system.surface.points[nodes].mean(axis=0)
        return np.block([[radius * np.eye(3), np.zeros((3, 3))], [np.cross(np.eye(3), offset), np.eye(3)]])

    def _leaks_of_shape(self, on_piece: np.ndarray, arms: np.ndarray) -> Iterator[_Leak]:
        surface = self._system.surface
        yield _Leak(_along(self._normals, arms)[_among(surface.cells, on_piece), None])
        for part in self._system.boundaries.values():
            if part.condition.type != "periodic" and len(edges := _among(part.nodes, on_piece)):
                yield _Leak(_along(inward_directions(surface, part), arms)[edges, None])

    def _leaks_of_equations(self, on_piece: np.ndarray, radius: float, arms: np.ndarray) -> Iterator[_Leak]:
        system, openings = self._system, self._system.evaluated.openings
        cells, nodes = _among(system.surface.cells, on_piece), np.arange(len(arms))
        for values, gradients in self._fields:
            changes = self._changes(np.eye(6), nodes, radius, arms, values, gradients)
            size = max(radius * _rms(gradients[on_piece]), _rms(values[on_piece]) * (values.shape[1] == 3))
            if size > 1e-9 * _rms(values[on_piece]):
                yield _Leak(np.moveaxis(changes, 0, -1)[cells] / size)
        for name, density in openings.densities.items():
            if len(edges := _among(system.boundaries[name].nodes, on_piece)):
                for values in (np.broadcast_to(density, len(arms))[:, None], openings.velocity):
                    yield from _leak_along_edges(values[edges[:, [0, -1]]], arms[edges[:, [0, -1]]])
        if self._as_frames or not all(_is_uniform(each[on_piece]) for each in (self._state or {}).values()):
            # A turn would carry a pattern's periods away from those of the surface.
            joined = np.where(on_piece, system.constraints.joined, nodes)
            for period in periods_of(system.surface, joined):
                turned = np.cross(np.eye(6)[:, 3:], period / np.linalg.norm(period))
                yield _Leak(turned.T[None, None])

    @cached_property
    def _fields(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The values and gradients of whatever can break a symmetry of the shape."""
        layout, parameters = self._system.layout, self._system.parameters
        packed = layout.row(self._system.sizes | {VELOCITY: self._system.scales.speed / np.sqrt(3)})[None]
        if (state := self._state) is not None:
            sizes = [
                np.linalg.norm(state[VELOCITY], axis=1),
                *(state[field.name] for field in layout.scalars),
            ]
            extremes = [node for each in sizes for node in (each.argmin(), each.argmax())]
            packed = np.vstack(
                [packed, layout.pack(state)[[node for node in extremes if state[DENSITY][node] > 0]]]
            )
        flocks = [
            {name: np.squeeze(value) for name, value in parameters.state_of(0.0, layout.unpack(row)).items()}
            for row in packed
        ]
        return [(field, self._gradients(field)) for field in fields_read(self._system, flocks)]

    def _changes(
        self,
        motions: np.ndarray,
        nodes: np.ndarray,
        radius: float,
        arms: np.ndarray,
        values: np.ndarray,
        gradients: np.ndarray,
    ) -> np.ndarray:
        """The (motions, nodes, components) changes of a scalar, or of a vector's tangent part."""
        shifts, turns = motions[:, None, :3], motions[:, None, 3:]
        carried = -radius * np.einsum("mnx,nxf->mnf", shifts + np.cross(turns, arms), gradients[nodes])
        return (
            reject(carried + np.cross(turns, values[nodes]), self._normals[nodes])
            if values.shape[1] == 3
            else carried
        )

    def _gradients(self, fields: np.ndarray) -> np.ndarray:
        """The (nodes, 3, fields) surface gradients, as means over the cells at each node."""
        surface = self._system.surface
        sums = np.zeros((len(fields), 3, fields.shape[1]))
        for column, at in enumerate(triangle.nodes(surface.order)):
            np.add.at(
                sums, surface.cells[:, column], triangle.gradients(surface.points, surface.cells, fields, at)
            )
        return sums / np.bincount(surface.cells.ravel())[:, None, None]


def _keeping(leaks: list[_Leak], exact: bool) -> np.ndarray:
    """The (k, 6) independent motions that leak little, or if `exact`, no more than the mesh makes them."""
    sizes, mixtures = np.linalg.eigh(sum(leak.squares(np.eye(6)) for leak in leaks))
    motions = mixtures.T[sizes < _LEAK**2]
    if not exact or not len(motions):
        return motions
    allowed = (
        _SCATTERS**2 * np.linalg.eigvalsh(leak.squares(motions, of_scatter=True))[-1] + _ROUND_OFF**2
        for leak in leaks
    )
    shares = [leak.squares(motions) / most for leak, most in zip(leaks, allowed, strict=True)]
    mixtures = np.linalg.eigh(sum(shares))[1]
    kept = [all(mixture @ share @ mixture < 1 for share in shares) for mixture in mixtures.T]
    return mixtures.T[kept] @ motions


def _leak_along_edges(values: np.ndarray, arms: np.ndarray) -> Iterator[_Leak]:
    """From a field's (edges, 2, 1 or 3) values at the ends of a boundary's edges, and their arms."""
    steps, rises = arms[:, 1] - arms[:, 0], values[:, 1] - values[:, 0]
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    changes = -(rises / lengths)[..., None] * _along(steps / lengths, arms.mean(axis=1))[:, None]
    if is_vector := values.shape[2] == 3:
        changes += np.cross(np.eye(6)[:, None, 3:], values.mean(axis=1)).transpose(1, 2, 0)
    if (size := max(_rms(rises / lengths), _rms(values[:, 0]) * is_vector)) > 1e-9 * _rms(values[:, 0]):
        yield _Leak(changes[:, None] / size)


def _among(groups: np.ndarray, on_piece: np.ndarray) -> np.ndarray:
    """Those cells or edges that are on a piece."""
    return groups[on_piece[groups[:, 0]]]


def _is_uniform(values: np.ndarray) -> bool:
    return bool(np.ptp(values, axis=0).max() <= _ROUND_OFF * np.abs(values).max())


def _along(directions: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """A motion a + w x r has the component a.n + w.(r x n) along n."""
    return np.hstack([directions, np.cross(arms, directions)])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).sum() / len(values)))


def inner_products(left: list[PETSc.Vec], right: list[PETSc.Vec], mass: PETSc.Mat) -> np.ndarray:
    products = np.zeros((len(left), len(right)))
    for column, vector in enumerate(right):
        weighted = mass * vector
        products[:, column] = [other.dot(weighted) for other in left]
    return products


def combinations(vectors: list[PETSc.Vec], weights: np.ndarray) -> list[PETSc.Vec]:
    """A linear combination of the vectors for each column of weights."""
    results = []
    for column in weights.T:
        results.append(vectors[0].duplicate())
        results[-1].zeroEntries()
        results[-1].maxpy(column, vectors)
    return results
