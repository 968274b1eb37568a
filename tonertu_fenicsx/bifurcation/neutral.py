"""Telling which modes only change a conserved mass or follow a symmetry (Goldstone modes)."""

from collections.abc import Callable

import numpy as np

from ..discretisation.system import Point
from ..solvers.conserved import ConservedSums
from ..solvers.eigen import Eigenpair, Linearisation, share_within
from ..solvers.symmetries import Symmetries

# Per crossing time: a mode that changes a conserved mass has the eigenvalue zero to round-off,
_ZERO = 1e-6
# or to the root of round-off in a Jordan block,
_SPLIT = 1e-3
# and not even a very coarse mesh moves that of a symmetry further than this.
_NEARLY_ZERO = 0.3
# A mode follows a symmetry if this share of it lies along the symmetry's changes of the state.
_OVERLAP = 0.7


class NeutralModes:
    """Called with eigenpairs, it says of each "mass", "symmetry" or "". Collective.

    A mode is of a symmetry only if the equations have that symmetry, the mode follows it, and it grows by no
    more than its `noise`.
    """

    def __init__(self, problem: Linearisation, at: Point, noise: Callable[[Eigenpair], float]) -> None:
        self._system = system = problem.system
        self._noise, mass = noise, problem.mass * system.scales.crossing_time
        self._exact, self._near = (
            [vector.array_r.copy() for vector in symmetries.directions(at.unknowns, mass).changes]
            for symmetries in (Symmetries(system, exact_at=at), Symmetries(system, of_shape_alone=True))
        )
        # Seen from a turning frame, a tilt of its axis goes round at the frame's own rate.
        turning = 0.0 if at.frame is None else np.linalg.norm(at.frame[3:]) * system.scales.crossing_time
        self._neutral_values, self._is_moving = np.array([0, 1j * turning]), at.frame is not None
        self._weights, self._conserved = mass.getDiagonal().array_r.copy(), ConservedSums(system, at)

    def __call__(self, pairs: list[Eigenpair]) -> list[str]:
        heavy, following = self._sort_out(pairs, self._exact)
        kinds = ["mass" * (index in heavy) for index in range(len(pairs))]
        for index in following:
            if pairs[index].value.real <= max(self._noise(pairs[index]), _ZERO):
                kinds[index] = "symmetry"
        return kinds

    def of_symmetries(self, pairs: list[Eigenpair], exact: bool) -> list[int]:
        """The modes that follow a symmetry, whatever their growth: of the equations, or else of the shape."""
        return self._sort_out(pairs, self._exact if exact else self._near)[1]

    def _sort_out(self, pairs: list[Eigenpair], directions: list[np.ndarray]) -> tuple[set[int], list[int]]:
        """Those of the masses, and the slowest of the others that follow the directions, one for each."""
        heavy, following = self._carrying_mass(pairs), []
        # If more mass makes a pattern faster, the two modes form a Jordan block, and both look like a shift.
        hidden = (len(self._conserved.of(self._system.masses.areas)) - len(heavy)) * self._is_moving
        room = len(directions) + hidden
        offsets = [np.abs(pair.value - self._neutral_values).min() for pair in pairs]
        for index, pair in sorted(enumerate(pairs), key=lambda item: offsets[item[0]]):
            copies = 1 + bool(pair.value.imag)
            if index in heavy or copies > room or offsets[index] > _NEARLY_ZERO:
                continue
            # Any mixture of modes with the eigenvalue zero is one too.
            others = [pairs[other].vector for other in heavy] if abs(pair.value) < _ZERO else []
            if share_within(pair.vector, [*directions, *others], self._weights, self._system.comm) > _OVERLAP:
                if hidden and copies == 1 and abs(pair.value) < _SPLIT:
                    heavy, hidden = heavy | {index}, hidden - 1
                else:
                    following.append(index)
                room -= copies
        return heavy, following

    def _carrying_mass(self, pairs: list[Eigenpair]) -> set[int]:
        """Of the modes that neither grow nor decay, as many as change the conserved masses independently."""
        masses, rows = self._system.masses, self._system.masses.rows
        loads = {}
        for index, pair in enumerate(pairs):
            if abs(pair.value) < _ZERO:
                weighted = masses.weights * pair.vector[rows]
                squares = self._system.comm.allreduce(self._weights @ np.abs(pair.vector) ** 2)
                size = np.sqrt(squares / self._system.storage_factor)
                totals = masses.sums(weighted.real) + 1j * masses.sums(weighted.imag)
                loads[index] = self._conserved.of(totals / np.sqrt(masses.areas)) / size
        chosen = set()
        while (
            loads
            and np.linalg.norm(loads[heaviest := max(loads, key=lambda index: np.linalg.norm(loads[index]))])
            > 1e-4
        ):
            chosen.add(heaviest)
            taken = loads.pop(heaviest)
            loads = {
                index: load - taken * np.vdot(taken, load) / np.vdot(taken, taken)
                for index, load in loads.items()
            }
        return chosen
