"""The time loop: steps, and between them the samples, records and checks."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point
from ..inputs.layout import FieldValues
from ..inputs.settings import OutputSettings, TimeSettings
from ..output.diagnostics import Diagnostics, MassBalance
from ..output.recorder import Recorder, RunDescription
from ..physics.parameters import TRACE
from ..physics.well_posed import check_short_waves, may_be_ill_posed
from ..runtime.parallel import together
from ..runtime.signals import stopped_by
from ..runtime.voice import Voice
from ..support.errors import InputError, RunError
from ..support.wording import either
from .progress import progress
from .provenance import scales_record
from .resolution import ResolutionWatch
from .schedule import Schedule
from .state import State
from .stopping import Alarms, SteadyWatch
from .summary import opening_lines, warn_of_unused_options

_OUTCOMES = {"finished": "Finished", "steady": "Steady", "stopped": "Stopped by an observer"}
# Steps between looks at whether the scales still suit the flock. In parallel, PETSc frees the objects that
# Python has let go only when all ranks ask it to, so they do then too.
_SCALE_CHECKS = 10


def march(
    state: State,
    timing: TimeSettings,
    output: OutputSettings,
    folder: Path | None,
    observers: Sequence[Callable[[], object]],
    voice: Voice,
    overwrite: bool = False,
) -> None:
    system, unit = state.system, state.system.units.time
    schedule = Schedule.plan(timing.end, output, system.scales.crossing_time)
    tables = {
        "time": timing.stated(),
        "output": output.stated() | {"every": schedule.every},
    }
    with Alarms(system.comm, timing.wall_limit, output.checkpoint_every) as alarms, ExitStack() as stack:
        if voice.speaks:
            voice.say(*opening_lines(system))
        system.compile()
        loop = _Loop(state, alarms, timing, observers, voice, lambda: state.describe(**tables))
        continues = state.continues(folder)
        if folder is not None:
            loop.recorder = recorder = stack.enter_context(Recorder(folder, system.space, overwrite))
            if not continues:
                recorder.create(state.time, state.describe(**tables))
            elif changes := recorder.reopen(state.time, state.describe(**tables)):
                news = (
                    f"the run changes at t = {state.time:g} {unit}: {', '.join(changes)}. "
                    "run.json records both."
                )
                # After a resume, the change may well be an accident.
                voice.say(f"Note: {news}") if state.revision else voice.warn(news)
        state.belong_to(folder)

        status = "failed"
        try:
            with progress(state.time, timing.end, unit, voice.speaks) as loop.show_progress:
                status = loop.run(schedule, sample_start=not continues)
        except RunError:
            with suppress(RunError):
                loop.report(status)
            raise
        loop.report(status)
    # A signal in the last moments must not be lost, or a loop over cases would go on.
    alarms.poll()
    if status == "interrupted" or alarms.signal:
        command = either(f"tonertu resume '{folder}'", f"tt.resume({str(folder)!r})")
        advice = f" Continue with: {command}" if folder and status == "interrupted" else ""
        raise stopped_by(alarms.signal, f"Stopped by {alarms.reason} at t = {state.time:.6g} {unit}.{advice}")
    place = f" Results are in '{folder}'." if folder else ""
    voice.say(f"{_OUTCOMES[status]} at t = {state.time:g} {unit}, in {alarms.elapsed:.1f} s.{place}")
    if loop.warning:
        voice.warn(loop.warning)


def _judged_from(state: State, end: float) -> float:
    """When a run's resolution starts to count. A start's own jumps and noise are no fault of the mesh."""
    scales, start = state.system.scales, state.start
    if start is not None and start.is_noise:
        # How noise orders depends on the mesh in any case, so only the late behaviour can be trusted.
        return max(end / 2, scales.crossing_time)
    return state.system.surface.element_size / max(scales.speed, scales.wave_speed)


class _Loop:
    def __init__(
        self,
        state: State,
        alarms: Alarms,
        timing: TimeSettings,
        observers: Sequence[Callable[[], object]],
        voice: Voice,
        describe: Callable[[], RunDescription],
    ) -> None:
        self._state, self._alarms, self._observers = state, alarms, observers
        self._stepper, self._voice, self._describe = state.stepper, voice, describe
        self._diagnostics = Diagnostics(state.system.discretisation)
        self._steady_watch = SteadyWatch(state, timing.steady, timing.end) if timing.steady else None
        self._counted, self._began, self._gauge = self._stepper.statistics, 0.0, state.gauge
        self._densest, self._balance = state.system.scales.density, MassBalance(state.mass_gained)
        self.recorder: Recorder | None = None
        self.show_progress: Callable[[float], None] = lambda time: None

    def run(self, schedule: Schedule, sample_start: bool) -> str:
        """Go through the schedule, and return why that ended."""
        stepper, start = self._stepper, self._state.time
        self._resolution = ResolutionWatch(self._state.system, _judged_from(self._state, schedule.end))
        self._restart()
        if self._state.system.is_overdamped:
            # Only now is the velocity known.
            self._follow_flock()
        if sample_start and (status := self._sample(start, is_frame=True)):
            return status
        for time, is_frame in schedule.after(start):
            while stepper.time < time:
                if stepper.pass_switch():
                    self._balance = MassBalance(self._balance.gained(stepper.time))
                    self._account_for_mass()
                if stepper.steps % _SCALE_CHECKS == _SCALE_CHECKS - 1:
                    self._follow_flock()
                    PETSc.garbage_cleanup(self._state.system.comm)
                stepper.step()
                if stepper.steps == 1:
                    warn_of_unused_options(
                        self._state.options, self._voice, later=("eps_", "st_", "mg_", "mat_")
                    )
                self._account_for_mass()
                self.show_progress(min(stepper.time, time))
                if stepper.time < time and self._attend_alarms(stepper.time):
                    return "interrupted"
            if status := self._sample(time, is_frame):
                return status
            self.show_progress(time)
            if time < schedule.end and self._attend_alarms(time):
                return "interrupted"
        return "finished"

    def report(self, status: str) -> None:
        if self.recorder is not None:
            self.recorder.update(status, self._cost() | ({"warning": self.warning} if self.warning else {}))

    @property
    def warning(self) -> str | None:
        return self._stepper.doubt or self._resolution.warning(self._state.timing.tolerance)

    def _cost(self) -> dict[str, Any]:
        # The stepper counts over its whole life, and a segment only its own share.
        counts = {
            name: value - self._counted[name] if isinstance(value, int) else value
            for name, value in self._stepper.statistics.items()
        }
        seconds = round(self._alarms.elapsed - self._began, 3)
        return {
            "end": self._state.time,
            "wall_seconds": seconds,
            "tolerance": self._state.timing.tolerance,
            "uses_time": self._state.system.forms.depends_on_time,
            **(self._steady_watch.facts if self._steady_watch else {}),
        } | counts

    def _restart(self, same_run: bool = False) -> None:
        self._revision, self._balance = self._state.revision, MassBalance(self._state.mass_gained)
        PETSc.garbage_cleanup(self._state.system.comm)
        self._stepper.restart(self._state.system, self._state.time, self._state.unknowns, same_run)
        self._account_for_mass()

    def _follow_flock(self) -> None:
        """Go on in other scales, if the flock has moved far from the present ones."""
        state, before = self._state, self._state.system
        if (system := state.following(self._stepper.ts.getSolution())) is before:
            return
        self._move_to(self._stepper.time)
        state.use(system)
        self._restart(same_run=True)
        if self.recorder is not None:
            self.recorder.rescale(state.time, scales_record(system.scales))

    def _sample(self, time: float, is_frame: bool) -> str | None:
        """Record and observe one time; returns a reason to stop there, if there is one."""
        state = self._state
        self._move_to(time)
        fields, scales = state.local_fields(), state.system.scales
        self._check_live_parameters(fields)
        # What little is left of a flock that has gone need not be resolved.
        self._densest = max(self._densest, scales.density)
        self._resolution.add(time, resolution := self._gauge(fields, scales.for_resolution(self._densest)))
        status = None
        if self.recorder is not None or self._steady_watch is not None:
            self._stepper.sample_rate(time, rate := state.system.create_vector())
            row = self._diagnostics.row(
                state.system,
                Point(time, state.unknowns, rate),
                fields,
                state.mass_gained,
                resolution.rms,
            )
            rate.destroy()
            if self.recorder is not None:
                self.recorder.add_row(row)
            if self._steady_watch is not None and self._steady_watch.is_steady(row, fields):
                status = "steady"
        if self._observers:
            wishes = [bool(observer()) for observer in self._observers]
            status = "stopped" if state.system.comm.allreduce(any(wishes), max) else status
            self._follow_changes()
            fields = state.local_fields() if is_frame or status else fields
        if self.recorder is not None and (is_frame or status):
            self.recorder.add_frame(fields, time, state.mass_gained)
        return status

    def _follow_changes(self) -> None:
        """If an observer has changed the model, it holds from this very time."""
        self._state.take_up_edits()
        if self._state.revision == self._revision:
            return
        if self.recorder is not None:
            self.recorder.note(self._cost())
            self._counted, self._began = self._stepper.statistics, self._alarms.elapsed
            self.recorder.begin_segment(self._state.time, self._describe())
        self._restart()

    def _check_live_parameters(self, fields: FieldValues) -> None:
        system, time = self._state.system, self._state.time
        parameters = system.parameters
        if not (parameters.live or system.evaluated.openings.depend_on_time or may_be_ill_posed(parameters)):
            return
        floored = {
            name: np.maximum(fields[name], TRACE * system.sizes[name])
            for name in system.evaluated.non_negative
        }
        state = parameters.state_of(time, fields | floored)
        try:
            with together(system.comm):
                parameters.live_values(system.space.nodes, **state)
                check_short_waves(parameters, state, system.space.nodes)
                system.evaluated.openings_at(time)
        except InputError as error:
            raise RunError(f"At t = {time:.6g} {system.units.time}, {error}") from None

    def _attend_alarms(self, time: float) -> bool:
        """Write a checkpoint if one is due, and say whether to stop."""
        if self._alarms.poll():
            self._move_to(time)
            if self.recorder is not None:
                self.recorder.checkpoint(self._state.local_fields(), time, self._state.mass_gained)
                self.report("running")
        return self._alarms.reason is not None

    def _move_to(self, time: float) -> None:
        self._stepper.sample(time, self._state.unknowns)
        self._state.mass_gained = self._balance.gained(time)
        self._state.show(time)

    def _account_for_mass(self) -> None:
        if not (system := self._state.system).keeps_mass:
            at = Point(self._stepper.equations_time, self._stepper.ts.getSolution())
            self._balance.add(at.time, system.mass_gain_rate(at))
