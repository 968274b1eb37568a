"""The smooth shapes in which the filter keeps its uncertainty, and corrects the flock.

They are eigenfunctions of the Laplace-Beltrami operator, -div grad u = k^2 u (Reuter, Wolter and Peinecke,
Comput. Aided Des. 38, 2006), among the scalars and the tangent velocities that the boundaries allow.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.linalg import eigsh, splu

from ..discretisation.discretisation import Discretisation
from ..discretisation.periodicity import periods_of
from ..inputs.layout import DENSITY, VELOCITY, StateLayout
from ..measured.blur import LinearMesh
from ..surfaces import Surface
from ..surfaces.mesh.locate import nearest_places

_TABULATED_LENGTHS = 12
# Beside a Laplacian's weights, which are near one, this holds a node at zero.
_HOLDING = 1e6
# Eigenvalues that differ by less than this share are one degenerate eigenvalue.
_DEGENERATE = 1e-6


class Unknowns:
    """Those of a discretisation on one rank, beside packed states that are laid flat.

    Modes and observations are of one `kind` each, which is the name of a field.

    Attributes:
        rows: the unknowns of each kind.
        entries: a state's entries of each kind.
    """

    def __init__(self, on: Discretisation, held: Mapping[str, np.ndarray]) -> None:
        """Further fields are `held` at some nodes. Their equations do that, and not the constraints."""
        self.layout, self.surface, self._held = on.layout, on.surface, held
        constraints, width = on.constraints, on.layout.width
        places = np.argsort(constraints.blocks.unknowns.ravel())[-on.size :]
        self.to_nodes, axes = csr_array(on.space.reader() @ constraints.matrix[:, places]), constraints.axes()
        where = (
            np.repeat(np.arange(len(axes)), width),
            (width * constraints.row_nodes[:, None] + np.arange(width)).ravel(),
        )
        self.from_nodes = csr_array((axes.ravel(), where), self.to_nodes.shape[::-1])
        self.rows = constraints.rows
        self.entries = {
            kind: part.ravel() for kind, part in on.layout.unpack(np.arange(self.to_nodes.shape[0])).items()
        }
        self.linear_mesh = LinearMesh(on.surface, constraints.joined)

    def laplacian(self, kind: str) -> tuple[Any, Any]:
        """Its stiffness and mass matrices, both over the area."""
        mesh, width, laplacian = self.linear_mesh, self.layout.width, self.linear_mesh.stiffness
        values = self.to_nodes[(width * mesh.nodes[:, None] + np.arange(width)).ravel()][:, self.rows[kind]]
        if kind in self._held:
            laplacian = laplacian + diags_array(_HOLDING * np.isin(mesh.nodes, mesh.joined[self._held[kind]]))
        stiffness, masses = (
            values.T @ kron(matrix, eye_array(width)) @ values / mesh.areas.sum()
            for matrix in (laplacian, diags_array(mesh.areas))
        )
        return stiffness.tocsc(), masses.tocsc()


class Modes:
    """So many of each scalar and twice as many velocities, each with an RMS of one.

    They are found on a `coarse` mesh, and smoothed on a `fine` one by a step of inverse iteration.

    Attributes:
        on_coarse: for each kind, the coarse unknowns of a mode in each column.
        shapes: for each kind, its entries of a fine state in each column.
        slices: where each kind stands among the amplitudes, in the order of the `layout`.
        squares: each mode's squared wavenumber.
        is_mass: whether it is the uniform density of a piece of the surface.
    """

    def __init__(self, coarse: Unknowns, fine: Unknowns, count: int, scales: dict[str, float]) -> None:
        self.coarse, self.fine, self.scales, self.area = coarse, fine, scales, fine.surface.area
        self.on_coarse: dict[str, np.ndarray] = {}
        self.shapes: dict[str, np.ndarray] = {}
        self.layout = layout = fine.layout
        squares, upwards = [], transfer(coarse.surface, fine.surface, layout)
        for field in layout:
            kind, wanted = field.name, count * (1 + field.is_vector)
            stiffness, masses = coarse.laplacian(kind)
            start = np.random.default_rng(0).random(masses.shape[0])
            wanted = max(1, min(wanted, len(start) // 2))
            rates, vectors = eigsh(stiffness, wanted, masses, sigma=-1 / self.area, v0=start)
            self.on_coarse[kind] = vectors = vectors[:, np.argsort(rates)]
            stiffness, masses = fine.laplacian(kind)
            if fine is not coarse:
                lift = fine.from_nodes[fine.rows[kind]] @ upwards @ coarse.to_nodes[:, coarse.rows[kind]]
                # The shift keeps the smoother modes, which the others hold traces of, from growing much.
                vectors = splu(stiffness + rates.max() * masses).solve(masses @ (lift @ vectors))
                vectors /= np.sqrt(np.sum(vectors * (masses @ vectors), axis=0))
            squares.append(np.sum(vectors * (stiffness @ vectors), axis=0).clip(0))
            self.shapes[kind] = (fine.to_nodes[fine.entries[kind]][:, fine.rows[kind]] @ vectors).astype("f4")
        self.squares, ends = np.concatenate(squares), np.cumsum([0, *map(len, squares)]).tolist()
        self.count = len(self.squares)
        self.slices = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=True))
        self.is_mass = (self.squares * self.area < 1e-4) & (np.arange(self.count) < self.slices[DENSITY].stop)

    def state(self, amplitudes: np.ndarray) -> np.ndarray:
        """The fine state, in the user's units, that amplitudes in the `scales` stand for."""
        state = np.empty(self.layout.width * len(self.fine.surface.points))
        for kind, shapes in self.shapes.items():
            own = amplitudes[self.slices[kind]].astype("f4")
            state[self.fine.entries[kind]] = self.scales[kind] * (shapes @ own)
        return state

    def amplitudes(self, state: np.ndarray) -> np.ndarray:
        """Those of the part of a fine state that the modes hold."""
        areas = self.fine.linear_mesh.node_areas
        weighted = state * np.repeat(areas / areas.sum(), self.layout.width)
        return np.concatenate(
            [
                weighted[self.fine.entries[kind]].astype("f4") @ shapes / self.scales[kind]
                for kind, shapes in self.shapes.items()
            ],
            dtype=float,
        )

    def advection(self, state: np.ndarray) -> np.ndarray:
        """The rates at which a coarse state's flow carries the modes of velocity, keeping their size."""
        mesh, (weighted, gradients) = self.coarse.linear_mesh, self._on_places
        velocity = self.layout.unpack(state)[VELOCITY][mesh.nodes].astype("f4")
        along = sum(
            speeds[:, None] * gradient for speeds, gradient in zip(velocity.T, gradients, strict=True)
        )
        rates = weighted.reshape(3 * len(velocity), -1).T @ np.reshape(along, (3 * len(velocity), -1))
        return (rates.T - rates) / 2

    @cached_property
    def _on_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The modes of velocity at the coarse places, weighted by area; and their gradients."""
        coarse, mesh = self.coarse, self.coarse.linear_mesh
        shapes = (
            coarse.to_nodes[coarse.entries[VELOCITY]][:, coarse.rows[VELOCITY]] @ self.on_coarse[VELOCITY]
        )
        shapes = shapes.reshape(len(mesh.places), -1)[mesh.nodes]
        weighted = shapes * (mesh.areas / mesh.areas.sum())[:, None]
        return weighted.astype("f4"), mesh.gradient(shapes).astype("f4")

    def force_shares(self, length: float) -> np.ndarray:
        """The share of a random force's mean square in each mode of velocity, for a correlation length."""
        curve, logarithm = self._force_shares, np.log(length)
        # Below the spacing of the nodes the spectrum is flat, and goes as the squared length.
        return np.exp(curve(np.clip(logarithm, *curve.x[[0, -1]])) + 2 * min(logarithm - curve.x[0], 0))

    @cached_property
    def _force_shares(self) -> Any:
        """The mode's double integral with the correlation that `RandomForce` has."""
        mesh, weighted = self.coarse.linear_mesh, self._on_places[0]
        points, periods = mesh.surface.points[mesh.nodes], periods_of(mesh.surface, mesh.joined)
        least = 0.7 * (self.area / len(points)) ** 0.5
        lengths = np.geomspace(least, 2 * self.area**0.5, _TABULATED_LENGTHS)
        totals = np.zeros((len(lengths), weighted.shape[1]))
        for rows in np.array_split(np.arange(len(points)), len(points) // 500 + 1):
            kernels = np.zeros((len(lengths), len(rows), len(points)), "f4")
            for cycles in product((-1, 0, 1), repeat=len(periods)):
                apart = (points[rows, None] - points + np.array(cycles) @ periods).astype("f4")
                squares = np.einsum("ijk,ijk->ij", apart, apart)
                # Its waves are rounded to those that repeat, which is what this factor does.
                rounding = np.prod(np.sinc(apart @ np.linalg.pinv(periods).astype("f4")), axis=2)
                for kernel, length in zip(kernels, lengths.tolist(), strict=True):
                    kernel += rounding * np.exp(-np.minimum(squares / (2 * length**2), 30))
            totals += np.sum((kernels @ weighted) * weighted[rows], axis=1)
        shares = totals.reshape(len(lengths), 3, -1).sum(axis=1) / 2
        return PchipInterpolator(np.log(lengths), np.log(np.maximum(shares, 1e-7)))


def smoothest(squares: np.ndarray, count: int) -> np.ndarray:
    """Which are the first `count` modes, or degenerate with one of them: round-off picks the basis of those.

    On a plane, for example, each mode of velocity has a twin at right angles to it.
    """
    return squares <= squares[:count].max() * (1 + _DEGENERATE) + _DEGENERATE**2 * squares.max()


def transfer(source: Surface, target: Surface, layout: StateLayout) -> Any:
    """The sparse matrix that interpolates a packed state, laid flat, from one mesh to another."""
    if source is target:
        return eye_array(layout.width * len(source.points), format="csr")
    nodal = nearest_places(source, target.points).matrix(len(source.points))
    return csr_array(kron(nodal, eye_array(layout.width), format="csr"))
