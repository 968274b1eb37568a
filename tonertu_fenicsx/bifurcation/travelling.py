"""Finding a pattern that is at rest in a moving frame, and saying how it moves.

A start is often nearest to a uniform state, which Newton's method would find. So the flock is run in stages
that double, and the freezing method is tried whenever its change has become mostly a rigid motion.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from ..inputs.settings import SteadySettings
from ..results.motion import motion_words
from ..runtime.signals import check_signals
from ..runtime.voice import Voice
from ..simulation.state import State
from ..solvers.bordered import BorderedJacobian
from ..solvers.frames import frame_derivatives
from ..solvers.steady import LARGEST_DRIFT, SteadySolver
from ..solvers.symmetries import Symmetries
from ..support.errors import InputError, RunError
from ..support.wording import either, option

# In crossing times: the ends of the stages, and that from which every stage has a try, rigid or not.
_STAGES, _SETTLED = (2, 4, 8, 16, 32, 64, 128), 8
# A change is mostly rigid if the best frame leaves less than this share of it.
_RIGID = 0.25
_ITERATIONS_PER_TRY = 20
# The flock approaches a state if a stage shrinks its distance so. An oscillation need only not grow.
_APPROACH, _NO_GROWTH = 0.7, 1.1
# A start this near to a state at rest is that state, and would never leave it.
_SAME = 1e-7


def check_symmetry(state: State) -> None:
    """Refuse a problem on which no pattern could keep its shape as it moves."""
    system, flag = state.system, option("travelling")
    if system.masses.piece_count > 1:
        raise InputError(
            f"{flag} needs a surface of one piece, and this has {system.masses.piece_count}. "
            "Set geometry.keep_largest, or give each piece a case of its own."
        )
    if Symmetries.of_frames(system, state.point).count:
        return
    if Symmetries(system).count:
        cause = "The surface and the model are nearly symmetric, but not exactly"
    elif Symmetries(system, of_shape_alone=True).count:
        cause = "A parameter, a force or an opening varies along every symmetry of the surface"
    else:
        cause = "No shift or turn maps the surface and its edges onto themselves"
    judge = either("'tonertu classify'", "tt.classify")
    raise InputError(
        f"{cause}, so a pattern changes shape as it moves. Leave out {flag}, or run the case and use {judge}."
    )


def find_pattern(state: State, settings: SteadySettings, voice: Voice) -> SteadySolver:
    """Move the state to a pattern that travels, or else to the state at rest that the flock tends to."""
    system, gauge, earlier_gap = state.system, _Gauge(state), math.nan
    brief = SteadySettings(
        tolerance=settings.tolerance, max_iterations=min(settings.max_iterations, _ITERATIONS_PER_TRY)
    )
    for crossings, flock in _stages(state):
        change, left = gauge.changes(flock)
        is_rigid, is_last = left < _RIGID * change, crossings == _STAGES[-1]
        if not (is_rigid or change < LARGEST_DRIFT or crossings >= _SETTLED):
            continue
        solver = SteadySolver(system, settings if is_last else brief, state.options, travelling=True)
        try:
            solver.find(state.time, found := flock.copy())
        except RunError as failure:
            if not is_last:
                continue
            raise RunError(
                f"In {crossings} crossing times, this flock formed no pattern that keeps its shape. {failure}"
            ) from None
        gap = (found - flock).norm() / math.sqrt(found.size)
        approaches = crossings >= _SETTLED and gap < earlier_gap * (_APPROACH if is_rigid else _NO_GROWTH)
        if gauge.changes(found)[0] > LARGEST_DRIFT or approaches or gap < _SAME:
            break
        if is_last:
            voice.warn(
                f"after {crossings} crossing times the flock has not come to the state that was found, and "
                "may yet form a pattern. Start from the end of a longer run."
            )
        earlier_gap = gap
    found.copy(state.unknowns)
    return solver


def motion_facts(system: System, at: Point) -> dict[str, object]:
    """For the record of a run."""
    return {} if at.frame is None else {"motion": at.frame.tolist(), "travels": travels(system, at)}


def describe_motion(system: System, at: Point) -> str:
    if at.frame is not None and travels(system, at):
        return f"It {motion_words(at.frame, system.scales.length, system.units)}."
    return (
        f"It does not travel, or so slowly that it changes by under {LARGEST_DRIFT:.0%} per crossing time, "
        "which the mesh alone can cause."
    )


def travels(system: System, at: Point) -> bool:
    """Whether the frame moves the state by more than a mesh would let it creep."""
    if at.frame is None or not at.frame.any():
        return False
    (change,) = frame_derivatives(system, at, at.frame[None])
    system.inertial.jacobian(at, mass := system.create_matrix(), shift=1, stiffness=0, limited=False)
    rates = change / mass.getDiagonal() * system.scales.crossing_time
    return bool(rates.norm() / math.sqrt(rates.size) > LARGEST_DRIFT)


def frame_of(facts: dict[str, object]) -> np.ndarray | None:
    """From what `settle` returns."""
    return np.array(motion) if isinstance(motion := facts.get("motion"), Sequence) else None


class _Gauge:
    def __init__(self, state: State) -> None:
        self._system, self._time = state.system, state.time
        self._jacobian = BorderedJacobian(state.system.discretisation, state.options)
        self._jacobian.measure_in(state.system, state.point)

    def changes(self, unknowns: PETSc.Vec) -> tuple[float, float]:
        """The RMS change per crossing time: as seen from the surface, and from the best frame."""
        system, at, sizes = self._system, Point(self._time, unknowns), []
        for frame in (None, self._jacobian.fitted_frame(Symmetries.of_frames(system, at), system, at)):
            system.residual(at._replace(frame=frame), residual := system.create_vector())
            sizes.append(self._jacobian.size(residual))
        return sizes[0], sizes[1]


def _stages(state: State) -> Iterator[tuple[int, PETSc.Vec]]:
    """The start, and then the flock after each stage."""
    yield 0, state.unknowns.copy()
    stepper = state.create_stepper(state.timing)
    stepper.restart(state.system, 0.0, state.unknowns.copy())
    for crossings in _STAGES:
        while stepper.time < (end := crossings * state.system.scales.crossing_time):
            check_signals(state.system.comm)
            stepper.step()
        stepper.sample(end, flock := state.system.create_vector())
        yield crossings, flock
