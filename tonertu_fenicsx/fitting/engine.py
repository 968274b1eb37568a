"""The work that all ranks share. Rank 0 leads the fit, and tells the others what to do next."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate

from mpi4py import MPI

import numpy as np

from ..cases.building import model_of
from ..cases.schema import CaseSettings
from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from ..inputs.settings import OutputSettings
from ..output.diagnostics import Diagnostics
from ..output.recorder import Recorder
from ..physics.model import Model, with_parameters
from ..physics.scales import Scales
from ..runtime.parallel import together
from ..runtime.signals import check_signals
from ..simulation.provenance import Provenance
from ..simulation.state import State
from ..support.errors import RunError, TonerTuError
from ..surfaces import Surface
from .cuts import Influx, opened

# A trial that needs more time steps than this from one frame to the next is far from the data.
_MOST_STEPS = 300


def _shared[**P, T](method: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], T]:
    """Called on rank 0, the method runs on all ranks."""

    @wraps(method)
    def call(self: Any, /, *arguments: P.args, **named: P.kwargs) -> T:
        if self.comm.rank == 0 and self.comm.size > 1:
            self.comm.bcast((method.__name__, arguments))
        check_signals(self.comm)
        return method(self, *arguments, **named)

    return call


class Engine:
    """Follows the flock with the case's own solver. States are packed, and laid flat.

    A model with custom terms cannot be sent to other ranks, so each makes its own, and gets only numbers.

    Attributes:
        model: the case's, without its noise.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm

    def lead[T](self, work: Callable[[], T]) -> T:
        """Call `work` on rank 0, serve it on the others, and give its result or its refusal to all."""
        if self.comm.rank == 0:
            try:
                result = work()
            except TonerTuError as error:
                self.comm.bcast(("raise", error))
                raise
            self.comm.bcast(("return", result))
            return result
        while True:
            name, content = self.comm.bcast(None)
            if name == "return":
                return content
            if name == "raise":
                raise content
            # Rank 0 meets the same failure, and decides what follows.
            with suppress(TonerTuError):
                getattr(self, name)(*content)

    def adopt(self, settings: CaseSettings) -> None:
        """All ranks call this for themselves."""
        self._settings = settings
        with together(self.comm):
            self.model: Model = replace(model_of(settings), noise={})

    @_shared
    def use(
        self,
        surface: Surface,
        cuts: Sequence[str],
        numbers: Mapping[str, float],
        scales: Scales,
        tolerance: float,
    ) -> None:
        """Work on this mesh. The data's `scales` hold for every model that is tried."""
        settings, boundary = self._settings, opened(self._settings.boundary, cuts)
        on = Discretisation(
            surface, self.model.layout, boundary, settings.solver, self.comm, settings.units.labels
        )
        self._system = System.of(on, with_parameters(self.model, numbers)).with_scales(scales)
        timing = settings.time.but(tolerance=tolerance, steady=None, wall_limit=None)
        self._state = State(self._system, timing, Provenance(boundary, settings.solver, initial={}))

    @_shared
    def set_model(
        self, numbers: Mapping[str, float], influx: Influx | None, noise: Mapping[str, float]
    ) -> None:
        model = replace(with_parameters(self.model, numbers), noise=noise)
        self._system = self._system.with_model(model, influx.amend if influx else None)

    @_shared
    def trajectory(self, start: np.ndarray, times: Sequence[float]) -> list[np.ndarray]:
        """The state at each time after the first. A run that fails raises."""
        system, stepper, states = self._system, self._state.stepper, []
        unknowns = system.nearest_unknowns(system.layout.unpack(start))
        stepper.restart(system, times[0], unknowns)
        for time in times[1:]:
            limit = stepper.steps + _MOST_STEPS
            while stepper.time < time:
                stepper.step()
                if stepper.steps > limit:
                    raise RunError("The model moves far faster than the data.")
            stepper.sample(time, unknowns)
            states.append(system.layout.pack(system.fields(Point(time, unknowns))).ravel())
        return states

    @_shared
    def store(self, states: Sequence[np.ndarray], times: Sequence[float], folder: Path) -> None:
        """Write states as the frames of a run of the present model, which can be resumed from the last."""
        state, system, end = self._state, self._system, float(times[-1])
        diagnostics, every = Diagnostics(system.discretisation), float(np.median(np.diff(times)))
        tolerance = min(state.timing.tolerance, self._settings.time.tolerance)
        tables = {
            "time": state.timing.but(end=end, tolerance=tolerance).stated(),
            "output": OutputSettings(every=float(f"{max(every, end / 5e4):.3g}")).stated(),
        }
        with Recorder(folder, system.space) as recorder:
            for packed, time in zip(states, map(float, times), strict=True):
                state.resume(system.layout.unpack(packed), time, 0.0, None, system)
                if time == times[0]:
                    recorder.create(time, state.describe(**tables))
                fields = state.local_fields()
                resolution = state.gauge(fields, system.scales).rms
                recorder.add_row(diagnostics.row(system, state.point, fields, 0.0, resolution))
                recorder.add_frame(fields, time, 0.0)
            recorder.update("finished", {"end": end, "tolerance": tolerance})
