"""The time loop: steps, and between them the samples, records and checks."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..inputs.settings import OutputSettings, TimeSettings
from ..recording.diagnostics import Diagnostics, MassBalance
from ..recording.recorder import Recorder
from ..support.errors import RunError
from .description import describe_run, with_current_parameters
from .progress import progress
from .schedule import Schedule
from .stopping import Alarms, SteadyWatch
from .summary import opening_lines

if TYPE_CHECKING:
    from .simulation import Observer, Simulation


def march(
    simulation: Simulation,
    timing: TimeSettings,
    output: OutputSettings,
    folder: Path | None,
    observers: list[Observer],
    quiet: bool,
) -> None:
    system = simulation._system
    schedule = Schedule.plan(timing.end, output, system.scales.crossing_time)
    speaks = not quiet and system.comm.rank == 0
    with Alarms(system.comm, timing.wall_limit, output.checkpoint_every) as alarms, ExitStack() as stack:
        if speaks:
            print(*opening_lines(system), sep="\n", flush=True)
        system.compile()
        loop = _Loop(simulation, alarms, timing.steady, observers)
        continues = folder is not None and folder.resolve() == simulation._folder
        if folder is not None:
            case = with_current_parameters(simulation._case, system) | {
                "time": timing.model_dump(exclude_none=True),
                "output": output.model_dump(exclude_none=True) | {"every": schedule.every},
            }
            loop.recorder = recorder = stack.enter_context(Recorder(folder, system.space))
            if continues:
                recorder.reopen(simulation.time, case, describe_run(system))
            else:
                recorder.create(case, describe_run(system))
        simulation._folder = folder and folder.resolve()

        status = "failed"
        try:
            with progress(simulation.time, timing.end, speaks) as loop.show_progress:
                status = loop.run(schedule, sample_start=not continues)
        except RunError:
            with suppress(RunError):
                loop.report(status)
            raise
        loop.report(status)
    if loop.interruption:
        advice = f" Continue with: tonertu resume '{folder}'" if folder else ""
        raise RunError(f"Stopped by {loop.interruption} at t = {simulation.time:.6g} s.{advice}")
    if speaks:
        outcome = {"finished": "Finished", "steady": "Steady", "stopped": "Stopped by an observer"}[status]
        place = f" Results are in '{folder}'." if folder else ""
        print(f"{outcome} at t = {simulation.time:g} s, in {alarms.elapsed:.1f} s.{place}", flush=True)


class _Loop:
    def __init__(
        self, simulation: Simulation, alarms: Alarms, steady: float | None, observers: list[Observer]
    ) -> None:
        self._simulation, self._alarms, self._observers = simulation, alarms, observers
        self._system, self._stepper = simulation._system, simulation._stepper
        self._diagnostics, self._rate = Diagnostics(self._system), self._system.create_vector()
        self._steady_watch = SteadyWatch(steady, self._system.scales.crossing_time) if steady else None
        self._balance = MassBalance(simulation._mass_gained)
        self._closed = self._system.conserves_mass
        self._start, self._counted = simulation.time, self._stepper.statistics
        self.recorder: Recorder | None = None
        self.interruption: str | None = None
        self.show_progress = lambda time: None

    def run(self, schedule: Schedule, sample_start: bool) -> str:
        """Go through the schedule, and return why that ended."""
        stepper = self._stepper
        stepper.restart(self._start, self._simulation.unknowns)
        self._account_for_mass()
        if sample_start and (status := self._sample(self._start, is_frame=True)):
            return status
        for time, is_frame in schedule.after(self._start):
            while stepper.time < time:
                stepper.step()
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
        if self.recorder is None:
            return
        # The stepper counts over its whole life, and a segment only its own share.
        counts = {
            name: value - self._counted[name] if isinstance(value, int) else value
            for name, value in self._stepper.statistics.items()
        }
        span = {
            "start": self._start,
            "end": self._simulation.time,
            "wall_seconds": round(self._alarms.elapsed, 3),
        }
        self.recorder.update(status, span | counts)

    def _sample(self, time: float, is_frame: bool) -> str | None:
        """Record and observe one time; returns a reason to stop there, if there is one."""
        simulation = self._simulation
        self._move_to(time)
        status = None
        if self.recorder is not None or self._steady_watch is not None:
            self._stepper.sample_rate(time, self._rate)
            row = self._diagnostics.row(time, self._rate, simulation._mass_gained)
            if self.recorder is not None:
                self.recorder.add_row(row)
            if self._steady_watch is not None and self._steady_watch.is_steady(row):
                status = "steady"
        wishes = [bool(observer(simulation)) for observer in self._observers]
        if wishes and simulation.comm.allreduce(any(wishes), max):
            status = "stopped"
        if self.recorder is not None and (is_frame or status):
            self.recorder.add_frame(simulation._local_fields(), time, simulation._mass_gained)
        return status

    def _attend_alarms(self, time: float) -> bool:
        """Write a checkpoint if one is due, and say whether to stop."""
        self.interruption, checkpoint_due = self._alarms.poll()
        if checkpoint_due:
            self._move_to(time)
            if self.recorder is not None:
                self.recorder.checkpoint(
                    self._simulation._local_fields(), time, self._simulation._mass_gained
                )
                self.report("running")
        return self.interruption is not None

    def _move_to(self, time: float) -> None:
        self._stepper.sample(time, self._simulation.unknowns)
        self._simulation._mass_gained = self._balance.gained(time)
        self._simulation._show(time)

    def _account_for_mass(self) -> None:
        if not self._closed:
            self._system.load(self._stepper.time, self._stepper.ts.getSolution())
            self._balance.add(self._stepper.time, self._system.mass_gain_rate())
