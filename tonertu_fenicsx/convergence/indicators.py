"""Each cell's a posteriori error indicator, as a mean square over each span of a run.

It comes from the jumps of the fields' gradients between cells (Kelly, Gago, Zienkiewicz and Babuska, Int. J.
Numer. Methods Eng. 19, 1983), as surfaces/mesh/roughness.py works them out.
"""

import numpy as np

from ..inputs.layout import FieldValues
from ..physics.positivity import needs_limiter
from ..results.run import Run
from ..simulation.simulation import Simulation
from ..simulation.state import State
from ..surfaces.mesh.roughness import Roughness

# The run is cut into so many spans, and each is sampled up to so many times.
_SPANS, _SAMPLES_PER_SPAN = 20, 3
# Upwinding beside an empty region smears a front, which leaves this share of a cell's range and no kink.
_SMEARING = 0.15


class ErrorIndicators:
    """An observer that keeps, on rank 0, each cell's mean square indicator in each span of a run.

    It starts at `first`, since a start's own jumps are no fault of the mesh.
    """

    def __init__(self, state: State, first: float, end: float) -> None:
        self._state, self._first, self._span = state, first, end / _SPANS
        self._roughness = Roughness(state.system.surface) if state.system.comm.rank == 0 else None
        self._due = first
        self._sums: dict[int, np.ndarray] = {}
        self._counts = np.zeros(_SPANS + 1, int)

    @property
    def by_span(self) -> np.ndarray:
        return np.array([sums / self._counts[span] for span, sums in self._sums.items()], np.float32)

    def __call__(self, simulation: Simulation) -> None:
        if simulation.time >= self._due:
            self._due = simulation.time + 0.999 * self._span / _SAMPLES_PER_SPAN
            self.add(simulation.time, self._state.fields())

    def add(self, time: float, fields: FieldValues, is_mode: bool = False) -> None:
        if self._roughness is None:
            return
        system, span = self._state.system, min(round(time / self._span), _SPANS)
        scales = system.scales if is_mode else system.scales.for_resolution(system.scales.density)
        scaled = {field.name: fields[field.name] / scales.of(field) for field in system.layout}
        errors = self._roughness.squared_errors(scaled)
        squares = np.sum([*errors.values()], axis=0)
        for name in () if is_mode else system.limited:
            corners = scaled[name][system.surface.cells[:, :3]]
            lowest, highest = corners.min(axis=1), corners.max(axis=1)
            squares += (
                needs_limiter(lowest, highest, 1.0, system.space.scalar_degree)
                * (_SMEARING * (highest - lowest)) ** 2
            )
        self._sums[span] = self._sums.get(span, 0) + squares
        self._counts[span] += 1

    def add_frames(self, run: Run) -> None:
        """Stand in for the samples of the part that was run before."""
        for time in np.arange(self._first, run.times[-1], self._span):
            if (index := int(np.searchsorted(run.times, time))) > 0:
                self.add(run.times[index], run.all_fields(index))
