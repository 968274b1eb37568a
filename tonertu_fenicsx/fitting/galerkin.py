"""The tangent-linear model, projected on the modes by Galerkin's method.

With the mass matrix M, the Jacobian K and the modes U, small amplitudes obey dy/dt = A y, where
A = -(U^T M U)^-1 U^T K U. Over a step, y' = exp(Z) y + phi(Z) b with Z = A dt and phi(z) = (exp(z) - 1) / z,
for a steady forcing b / dt (Hochbruck and Ostermann, Acta Numerica 19, 2010).

An overdamped velocity has no mass, so E dy/dt = A y with zeros on the diagonal E. Both functions are sums of
resolvents (p - Z)^-1, and these have a limit as the mass vanishes: (p E - Z)^-1, times E for the start.
Such a velocity shows the force at the end of a step, and not its mean. So the forcing may ramp up to
(b + r) / dt, which adds (2 phi2(Z) - phi(Z)) r, where phi2(z) = (phi(z) - 1) / z.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning, inv
from scipy.sparse import csr_array

from ..discretisation.matrices import BlockMatrix
from ..discretisation.system import NodalPoint, System
from ..inputs.layout import VELOCITY
from ..physics.model import with_parameters
from .modes import Modes
from .parameters import INERTIA, inertia_of

# The Pade approximant of degrees (2, 3), which damps stiff modes, is the real part of sum a / (p - z).
_DENOMINATOR = np.polynomial.Polynomial([1, -3 / 5, 3 / 20, -1 / 60])
_POLES = [pole if pole.imag else pole.real for pole in map(complex, _DENOMINATOR.roots()) if pole.imag >= 0]
_RESIDUES = [
    -(1 + bool(p.imag)) * (1 + 2 * p / 5 + p**2 / 20) / _DENOMINATOR.deriv()(p).item() for p in _POLES
]


class Propagator:
    """exp(Z) and phi(Z), with their derivatives by Z."""

    def __init__(self, exponent: np.ndarray, has_mass: np.ndarray | bool = True, impulses: int = 1) -> None:
        """Modes that have no mass follow the others at once. With two `impulses`, the second is the ramp."""
        self._impulses = impulses
        self._masses = np.broadcast_to(has_mass, len(exponent)).astype(exponent.dtype)
        masses = np.diag(self._masses)
        # The modes of a field that diffuses fast only scale their rows badly, which does no harm.
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            self._parts = [
                (pole, residue, inv(pole * masses - exponent, check_finite=False))
                for pole, residue in zip(_POLES, _RESIDUES, strict=True)
            ]

    def matrix(self, forced: slice) -> np.ndarray:
        """exp(Z) beside the columns of phi(Z) for the modes that are forced, and then any of the ramp."""
        exponential = sum((residue * resolvent).real for _, residue, resolvent in self._parts)
        responses = sum(
            np.hstack([(residue / divisor * resolvent[:, forced]).real for divisor in self._divisors(pole)])
            for pole, residue, resolvent in self._parts
        )
        return np.hstack([exponential * self._masses, responses], dtype=float)

    def phi(self, forcing: np.ndarray) -> np.ndarray:
        """phi(Z) times some columns."""
        return np.sum([(a / pole * _times(each, forcing)).real for pole, a, each in self._parts], axis=0)

    def changes(self, by: np.ndarray, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """How exp(Z) start + phi(Z) forcing changes with each of a stack of changes of Z, as columns.

        The `forcing` may have a second row, for the ramp.
        """
        parts = []
        for pole, residue, each in self._parts:
            pushed = sum(map(np.divide, np.atleast_2d(forcing), self._divisors(pole)))
            parts.append(
                (residue * _times(each, _times(by, _times(each, self._masses * start + pushed)).T)).real
            )
        return np.sum(parts, axis=0)

    def transposed_changes(self, by: np.ndarray, weights: np.ndarray, forced: slice) -> np.ndarray:
        """How the transpose of `matrix`, times some weights, changes with each of them."""
        parts = []
        for pole, residue, each in self._parts:
            own = residue * _times(each.T, _times(by.mT, _times(each.T, weights)).T)
            responses = ((own[forced] / divisor).real for divisor in self._divisors(pole))
            parts.append(np.vstack([self._masses[:, None] * own.real, *responses]))
        return np.sum(parts, axis=0)

    def adjoint(self, weights: np.ndarray, forced: slice) -> np.ndarray:
        """The derivative by Z of the sum of the entries of `matrix` times some weights."""
        count, parts = len(weights), []
        for pole, residue, each in self._parts:
            own = (weights[:, :count] * self._masses).astype(each.dtype)
            own[:, forced] += sum(
                map(np.divide, np.hsplit(weights[:, count:], self._impulses), self._divisors(pole))
            )
            parts.append((residue * (each.T @ own @ each.T)).real)
        return np.sum(parts, axis=0)

    def _divisors(self, pole: complex) -> list[complex]:
        """What the residue of exp is divided by, for each impulse."""
        return [pole, pole**2 / (2 - pole)][: self._impulses]


def _times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In the matrix's precision, so that it is not copied."""
    if np.iscomplexobj(values) and not np.iscomplexobj(matrix):
        return _times(matrix, values.real) + 1j * _times(matrix, values.imag)
    return matrix @ values.astype(matrix.dtype)


class Galerkin:
    """Projects the equations of any system on the modes' coarse mesh. Amplitudes are in its scales.

    The velocity's equation is divided by any inertia, so that one mass matrix serves for all systems.
    """

    precision: type = np.float32

    def __init__(self, system: System, modes: Modes) -> None:
        self._modes, self._unknown_scales = modes, system.unknown_scales.array_r.copy()
        blocks, rows = system.constraints.blocks, modes.coarse.rows
        self._blocks, self._out = BlockMatrix(blocks, float), system.create_vector()
        kinds = list(modes.slices)
        self._order = np.concatenate([rows[kind] for kind in kinds])
        # Where each entry of the Jacobian stands among the blocks, with the columns of each kind apart.
        starts, columns = blocks.pattern[:2]
        of_rows = np.repeat(np.tile(blocks.unknowns, (2, 1)), np.diff(starts), axis=0)[:, :, None]
        of_rows, of_columns = (
            each.ravel() for each in np.broadcast_arrays(of_rows, blocks.unknowns[columns][:, None])
        )
        used = np.flatnonzero((of_rows >= 0) & (of_columns >= 0))
        numbers = csr_array((used + 1, (of_rows[used], of_columns[used])), (system.size,) * 2)[self._order]
        self._patterns = [numbers[:, rows[kind]] for kind in kinds]
        self._moving, self._moving_blocks = rows[VELOCITY], np.flatnonzero(np.isin(of_rows, rows[VELOCITY]))

        self._trials: list[np.ndarray] = [
            np.ascontiguousarray(modes.on_coarse[kind], self.precision) for kind in kinds
        ]
        ends = np.cumsum([0, *map(len, self._trials)])
        self._rows = [slice(*ends[number : number + 2]) for number in range(len(kinds))]
        self.has_mass = np.ones(modes.count, bool)
        if not inertia_of(system.parameters):
            self.has_mass[modes.slices[VELOCITY]] = False
            system = system.with_model(with_parameters(system.model, {INERTIA: 1.0}))
        at_rest = self.point(system, 0.0, np.zeros(modes.coarse.to_nodes.shape[0]))
        system.jacobian(at_rest, self._blocks, 1.0, 0.0, limited=False)
        self._masses = [
            matrix[own] for matrix, own in zip(self._split(self._divided(system)), self._rows, strict=True)
        ]
        self._tests = [
            np.linalg.solve(trial.T @ (masses @ trial), trial.T)
            for trial, masses in zip(self._trials, self._masses, strict=True)
        ]

    @staticmethod
    def point(system: System, time: float, state: np.ndarray) -> NodalPoint:
        fields, rates = system.layout.unpack(state), system.layout.unpack(0 * state)
        return NodalPoint(time, fields, rates, system.evaluated.openings_at(time))

    def jacobian(self, system: System, at: NodalPoint) -> np.ndarray:
        """The blocks of K, for `projected`."""
        system.jacobian(at, self._blocks, limited=False)
        return self._divided(system)

    def projected(self, blocks: np.ndarray) -> np.ndarray:
        """A, from the blocks of K. This needs no system, so any thread may do it."""
        # Most terms depend on one kind of field alone.
        return -np.hstack(
            [
                self._tested(matrix @ trial)
                if matrix.data.any()
                else np.zeros((self._modes.count, trial.shape[1]), self.precision)
                for matrix, trial in zip(self._split(blocks), self._trials, strict=True)
            ]
        )

    def residual(self, system: System, at: NodalPoint) -> np.ndarray:
        system.residual(at, self._out)
        residual = self._out.array_r.copy()
        residual[self._moving] /= inertia_of(system.parameters) or 1
        return residual[self._order]

    def tendencies(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        """The rates at which amplitudes change, with a column for each residual."""
        return -self._tested(np.column_stack(residuals).astype(self.precision)).astype(float)

    def amplitudes(self, state: np.ndarray) -> np.ndarray:
        """Of a state on the coarse mesh."""
        unknowns = (self._modes.coarse.from_nodes @ state / self._unknown_scales)[self._order]
        parts = [masses @ unknowns[own] for masses, own in zip(self._masses, self._rows, strict=True)]
        return self._tested(np.concatenate(parts).astype(self.precision)).astype(float)

    def _divided(self, system: System) -> np.ndarray:
        blocks = self._blocks.values.copy()
        if (inertia := inertia_of(system.parameters)) not in (0, 1):
            blocks.reshape(-1)[self._moving_blocks] /= inertia
        return blocks

    def _tested(self, columns: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [test @ columns[own] for test, own in zip(self._tests, self._rows, strict=True)]
        )

    def _split(self, blocks: np.ndarray) -> list[Any]:
        entries: np.ndarray = blocks.ravel().astype(self.precision)
        return [
            csr_array((entries[each.data - 1], each.indices, each.indptr), each.shape)
            for each in self._patterns
        ]
