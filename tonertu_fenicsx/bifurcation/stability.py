"""The linear stability of a steady state."""

import os
from pathlib import Path

import numpy as np

from ..inputs.settings import SearchSettings, SteadySettings
from ..output.frame_writer import gather_and_write
from ..results.frames import Frame
from ..results.motion import MOTION
from ..runtime.parallel import on_root
from ..runtime.voice import Voice
from ..simulation.simulation import Simulation, state_of
from ..simulation.state import State
from ..support.wording import either
from ..surfaces.mesh.surface import place
from .settling import settle
from .spectrum import Spectrum, find_spectrum
from .steady import recording, store_motion
from .travelling import frame_of

EIGENVALUES, MODES = "eigenvalues.csv", "modes"
_MODES_STORED = 12
# A mode with a larger indicator than this has only about four cells to a wavelength.
_MODE_LIMIT = 0.02
_DEFAULT = SearchSettings()


def stability(
    simulation: Simulation,
    output: str | os.PathLike[str] | None = None,
    *,
    travelling: bool = False,
    near: float | None = None,
    up_to: float | None = None,
    count: int = _DEFAULT.count,
    overwrite: bool = False,
    quiet: bool = False,
) -> Spectrum:
    """Find a steady state, and whether small disturbances of it grow.

    The verdict covers every frequency. `near`, `up_to` and `count` choose which decaying modes are listed.

    Args:
        simulation: its present state is the first guess. It is left at the steady state.
        output: a folder for that state, eigenvalues.csv and the first modes.
        travelling: judge a pattern that is steady in a moving or turning frame, as seen from that frame.
        near: list the modes about this frequency, in radians per time, and any others that do not decay.
        up_to: list slow modes up to this frequency, in radians per time. The default is three cycles per
            crossing time.
        count: how many eigenvalues to find at a time.
        overwrite: replace the files of an earlier run in that folder.
        quiet: print nothing but warnings.

    Returns:
        The eigenvalues, their modes and the verdict.
    """
    settings = SearchSettings.checked({"near": near, "up_to": up_to, "count": count})
    state, voice = state_of(simulation), Voice(simulation.comm.rank, quiet)
    with recording(
        state, output, voice, overwrite, (EIGENVALUES, MODES, *[MOTION] * bool(travelling))
    ) as record:
        record(0.0, **(facts := settle(state, SteadySettings(), voice, travelling)))
        store_motion(state, output, facts)
        spectrum = find_spectrum(state, settings, frame_of(facts))
        if output is not None:
            _store(spectrum, state, Path(output))
    voice.say(spectrum)
    if spectrum.leading_index is not None:
        # A mode's RMS is one, so its indicator is relative to its own size.
        resolution = state.gauge(spectrum.local_fields(spectrum.leading_index, 0), state.system.scales)
        if resolution.rms > _MODE_LIMIT:
            voice.warn(
                f"the mesh does not resolve the leading mode near {place(resolution.where)}: its error is "
                f"about {resolution.rms:.0%}. Lower geometry.size, or check with "
                + either("'tonertu converge CASE --stability'.", 'tt.converge(case, folder, of="stability").')
            )
    return spectrum


def _store(spectrum: Spectrum, state: State, folder: Path) -> None:
    space = state.system.space
    on_root(space.comm, lambda: spectrum.table.save(folder / EIGENVALUES))
    on_root(space.comm, lambda: (folder / MODES).mkdir(exist_ok=True))
    for index, value in enumerate(spectrum.eigenvalues[:_MODES_STORED]):
        for part, phase in (("real", 0), ("imaginary", -np.pi / 2))[: 1 + bool(value.imag)]:
            frame = Frame(folder / MODES / f"{index:03d}_{part}.vtu", 0.0, 0.0)
            gather_and_write(space, frame, spectrum.local_fields(index, phase))
