"""All that a steady state has to be told: the closed totals, and the sums of totals that reactions keep.

Two states of a cell turn into each other, so only their sum is conserved. Its weights make the totals of the
equations cancel at any state, so they span the null space of those totals at some random ones.
"""

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System

# Totals that cancel to this share of their sizes do so exactly, but for round-off.
_CANCELLED = 1e-9


class ConservedSums:
    """As sampled about one point. Every method is collective."""

    def __init__(self, system: System, at: Point) -> None:
        self._masses, self._closed = system.masses, system.closed
        self._weights = _cancelling_weights(system, at)

    def of(self, totals: np.ndarray) -> np.ndarray:
        """From a value for each of the `masses`."""
        return np.concatenate([totals[self._closed], self._weights @ totals])

    def restore(self, unknowns: PETSc.Vec, totals: np.ndarray) -> None:
        """Give the unknowns the sums that these totals have."""
        masses = self._masses
        masses.restore(unknowns, totals, self._closed)
        if len(self._weights):
            shape = masses.shape(unknowns)
            masses.add(
                unknowns,
                self._shared(totals - masses.of(unknowns), masses.sums(masses.weights * shape)),
                shape,
            )

    def balance(self, residual: PETSc.Vec) -> None:
        """Take from a residual the round-off by which it would change the sums."""
        masses = self._masses
        totals = masses.sums(residual.array_r.take(masses.rows))
        amounts = self._closed * totals / masses.areas + self._shared(totals, masses.areas)
        masses.add(residual, -amounts, masses.weights)

    def _shared(self, changes: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Amounts that change the sums as `changes` would, if each adds its gain's worth to its total."""
        weights = self._weights
        return np.linalg.solve(weights * gains @ weights.T, weights @ changes) @ weights


def _cancelling_weights(system: System, at: Point) -> np.ndarray:
    """Orthonormal rows of weights on the `masses`, each for open fields on one piece."""
    masses, layout, found = system.masses, system.layout, [np.zeros((0, system.masses.count))]
    is_open = ~system.closed.reshape(len(masses.fields), -1)
    if is_open.sum(axis=0).max() < 2:
        return found[0]
    generator, samples = np.random.default_rng(0), []
    packed = np.abs(layout.pack(system.fields(at))) + 0.1 * layout.row(system.sizes)
    for _ in range(2 * len(masses.fields)):
        factors = generator.uniform(0.5, 1.5, layout.width) * generator.uniform(0.9, 1.1, packed.shape)
        state = system.nearest_unknowns(layout.unpack(packed * factors))
        system.residual(Point(at.time, state), residual := system.create_vector())
        rows = residual.array_r.take(masses.rows)
        samples.append([masses.sums(rows), masses.sums(np.abs(rows))])
    totals, sizes = np.array(samples)[:, 0], np.linalg.norm(samples, axis=0)
    # A source that is switched off in all samples may not be so in another state.
    is_open &= (sizes[0] > _CANCELLED * sizes[1]).reshape(is_open.shape)
    for piece in np.flatnonzero(is_open.sum(axis=0) > 1):
        chosen = piece + masses.piece_count * np.flatnonzero(is_open[:, piece])
        values, mixtures = system.comm.bcast(np.linalg.svd(totals[:, chosen] / sizes[0, chosen])[1:])
        found.append(np.zeros((np.sum(values < _CANCELLED), masses.count)))
        found[-1][:, chosen] = np.linalg.qr((mixtures[values < _CANCELLED] / sizes[0, chosen]).T)[0].T
    return np.vstack(found)
