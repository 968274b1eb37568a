"""Finding a simulation's steady state, and storing such states as runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..discretisation.system import Point
from ..inputs.settings import SteadySettings
from ..output.diagnostics import Diagnostics
from ..output.recorder import Recorder
from ..results.continuation_file import CONTINUATION
from ..results.motion import MOTION, motion_table
from ..results.run import Run
from ..runtime.parallel import on_root
from ..runtime.signals import interruptible
from ..runtime.voice import Voice
from ..simulation.resolution import Resolution, unresolved_warning
from ..simulation.simulation import Simulation, state_of
from ..simulation.state import State
from ..simulation.summary import warn_of_unused_options
from ..support.wording import either
from .settling import settle
from .travelling import frame_of

_DEFAULT = SteadySettings()


def steady(
    simulation: Simulation,
    output: str | os.PathLike[str] | None = None,
    *,
    travelling: bool = False,
    tolerance: float = _DEFAULT.tolerance,
    max_iterations: int = _DEFAULT.max_iterations,
    overwrite: bool = False,
    quiet: bool = False,
) -> Run | None:
    """Solve for a state that does not change, stable or not, without waiting for a run to settle.

    Args:
        simulation: its present state is the first guess, and gives the mass. It is left at the steady state.
        output: a folder in which to store the state, as a run of one frame.
        travelling: find a pattern that is steady in a moving or turning frame. The run's `motion` has its
            velocity.
        tolerance: the largest RMS change per crossing time, as a fraction of the typical density and speed.
        max_iterations: give up after so many.
        overwrite: replace the files of an earlier run in that folder.
        quiet: print nothing but warnings.

    Returns:
        The stored run, or None without an `output`.

    Raises:
        RunError: if no steady state is found.
    """
    settings = SteadySettings.checked({"tolerance": tolerance, "max_iterations": max_iterations})
    state, voice = state_of(simulation), Voice(simulation.comm.rank, quiet)
    with recording(state, output, voice, overwrite, (MOTION,) * bool(travelling)) as record:
        record(0.0, **(facts := settle(state, settings, voice, travelling)))
        store_motion(state, output, facts)
    return None if output is None else Run(output)


def store_motion(state: State, output: str | os.PathLike[str] | None, facts: dict[str, object]) -> None:
    """If `settle` found any."""
    if output is not None and (frame := frame_of(facts)) is not None:
        on_root(
            state.system.comm, lambda: motion_table([frame], state.system.units).save(Path(output, MOTION))
        )


@contextmanager
def recording(
    state: State,
    output: str | os.PathLike[str] | None,
    voice: Voice,
    overwrite: bool,
    other_names: tuple[str, ...] = (),
    kept: int = 0,
) -> Iterator[Callable[..., dict[str, float]]]:
    """Gives a function that measures the present state and stores it as the frame at a given time.

    The folder is checked at once, but becomes a run only with its first state. A signal ends the block.
    If some frames are to be `kept`, it is a run already, and goes on after those.
    """
    system, recorder = state.system, None
    diagnostics = Diagnostics(system.discretisation)
    resolutions: dict[float, Resolution] = {}

    def record(time: float, **facts: object) -> dict[str, float]:
        state.show(state.time)
        resolutions[time] = state.gauge(fields := state.local_fields(), state.system.scales)
        row = diagnostics.row(state.system, Point(time, state.unknowns), fields, 0.0, resolutions[time].rms)
        if warning := unresolved_warning(state.system, resolutions[time], "this steady state"):
            facts["warning"] = warning
        if recorder is not None:
            # Along a branch, each frame is a segment with its own model.
            (recorder.begin_segment if time else recorder.create)(time, state.describe())
            recorder.add_row(row)
            recorder.add_frame(fields, time, 0.0)
            recorder.update("steady", {"end": time, **facts})
        return row

    can_go_on = output is not None and CONTINUATION in other_names
    advice = f" Repeat the {either('command', 'call')} to go on from the last point." * can_go_on
    with interruptible(system.comm, advice), ExitStack() as stack:
        if output is not None:
            if not kept:
                on_root(system.comm, lambda: state.check_folder(Path(output), other_names, overwrite))
            recorder = stack.enter_context(Recorder(Path(output), system.space, overwrite))
            if kept:
                recorder.keep_frames(kept)
        yield record
    if not resolutions:
        return
    row, worst = max(resolutions.items(), key=lambda item: item[1].excess)
    subject = f"the steady state of row {row:g}" if len(resolutions) > 1 else "this steady state"
    if warning := unresolved_warning(system, worst, subject):
        voice.warn(warning)
    # The same case may also be stepped, or have its eigenvalues found.
    warn_of_unused_options(state.options, voice, later=("ts_", "eps_", "st_", "mg_"))
