"""Moving a state to a steady one, from whatever start.

A residual is small only in some units. So the state that pseudo-transient continuation finds gives the scales
in which it is solved for again, until the two agree.
"""

import math
from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import Point, System
from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..inputs.settings import SteadySettings, TimeSettings
from ..physics.scales import Scales
from ..runtime.signals import check_signals
from ..runtime.voice import Voice
from ..simulation.state import State
from ..simulation.summary import opening_lines
from ..solvers.corrector import Corrector, Equations, PhaseConditions
from ..solvers.extended import Extended
from ..solvers.steady import SteadySolver, flaw
from ..support.errors import InputError, RunError
from ..surfaces.mesh.normals import reject, unit
from .travelling import check_symmetry, describe_motion, find_pattern, motion_facts

# Noise must order itself before Newton's method can tell which steady state it leads to.
_CROSSINGS_FROM_NOISE = 5
# Only the pattern that emerges matters, so the steps are rough.
_ROUGH_STEPS = TimeSettings(tolerance=3e-3, order=2)
# Scales within this factor of each other are as good as the same.
_SAME_SCALES, _MOST_RESCALINGS = 1.1, 8
# Below these shares of their scales, a density that nothing feeds and a speed are the solver's error.
_EXTINCT, _AT_REST = 1e-8, 1e-6
# A residual that has not fallen by this factor says little of how near the steady state is.
_REDUCTION = 1e-4
# A start whose every field is within this share of a steady state is taken to describe that state.
_CLOSE = 0.1


def settle(
    state: State, settings: SteadySettings, voice: Voice, travelling: bool = False
) -> dict[str, object]:
    """Move to a steady state, in scales that suit it, and return the facts of how it was found.

    If it may be `travelling`, it is steady in a frame whose "motion" is among them.
    """
    refuse_time_dependence(state.system)
    if travelling:
        check_symmetry(state)
    voice.say(*opening_lines(state.system))
    facts, first = dict[str, object](), state.system.scales
    if travelling:
        solver, corrections = find_pattern(state, settings, voice), list[float]()
    else:
        solver, corrections = _find_state_at_rest(state, settings, voice, facts)
    state.folder, residuals = None, corrections + solver.residuals
    for _ in range(_MOST_RESCALINGS):
        if not travelling:
            _refine(state, solver)
        suited = suited_scales(state.system, state.unknowns, first)
        if mismatch(suited, state.system.scales) < _SAME_SCALES:
            break
        state.use(state.system.with_scales(suited))
        solver = SteadySolver(state.system, settings, state.options, travelling)
        solver.find(state.time, state.unknowns, homotopy=True)
        residuals = residuals[:-1] + solver.residuals
    state.show(state.time)
    iterations = len(residuals) - 1
    drift = f"; the mesh lets it creep by {solver.drift:.1e} per crossing time" if solver.drift else ""
    voice.say(
        f"Steady after {iterations} iteration{'s' * (iterations != 1)}: residual {residuals[-1]:.1e}{drift}."
    )
    if solver.frame is not None:
        at = state.point._replace(frame=solver.frame)
        facts |= motion_facts(state.system, at)
        voice.say(describe_motion(state.system, at))
    return facts | {"iterations": iterations, "residuals": residuals, "drift": solver.drift}


def refuse_time_dependence(system: System) -> None:
    if system.depends_on_time:
        raise InputError(
            "The model depends on time, so it has no steady state. Set any noise.strength to 0, and replace "
            "t, or a term's use of fields.time, by a number."
        )


def suited_scales(system: System, unknowns: PETSc.Vec, earlier: Scales) -> Scales:
    """Those of a steady state. One that has died out shows none, and gets the `earlier` ones."""
    rows, motion = system.constraints.rows, system.motion(unknowns)
    if motion.crowding < _EXTINCT * earlier.density and not system.keeps_mass:
        empty = unknowns.copy()
        empty.array[rows[DENSITY]] = 0
        if not system.mass_gain_rate(Point(0.0, empty)) > 0:
            return earlier
    shown = unknowns.copy()
    for name, size in motion.fields.items():
        if size < _EXTINCT * earlier.fields[name]:
            shown.array[rows[name]] = earlier.fields[name] / system.sizes[name]
    if motion.rms_speed < _AT_REST * system.scales.speed:
        shown.array[rows[VELOCITY]] = 0
    return system.rescaled(shown).scales


def mismatch(one: Scales, other: Scales) -> float:
    """The largest factor between their densities, speeds, times or further fields."""
    ratios = [one.density / other.density, one.speed / other.speed, one.crossing_time / other.crossing_time]
    ratios += [size / other.fields[name] for name, size in one.fields.items()]
    return max(*ratios, 1 / min(ratios))


def _find_state_at_rest(
    state: State, settings: SteadySettings, voice: Voice, facts: dict[str, object]
) -> tuple[SteadySolver, list[float]]:
    """Also gives the residuals before the solver began."""
    from_noise = state.is_at_start and state.start is not None and state.start.is_random
    start = state.fields()
    if from_noise:
        _let_noise_order(state)
    corrections = [] if from_noise else _correct_close_start(state, settings)
    solver = SteadySolver(state.system, settings, state.options)
    try:
        solver.find(state.time, state.unknowns, homotopy=not from_noise)
    except RunError:
        if not from_noise or not (flow := _try_uniform_flows(state, solver, start)):
            raise
        voice.say(f"Note: the random start led to no steady state, so the search began again from {flow}.")
        facts["began_again_from"] = flow
    return solver, corrections


def _correct_close_start(state: State, settings: SteadySettings) -> list[float]:
    """Move to a steady state that the start describes, if there is one, and return the residuals on the way.

    Short steps of pseudo-time would follow the flock, and so leave that state if it is unstable.
    """
    system, start = state.system, state.unknowns
    system.compile()
    near, residuals = _by_newton(state, settings.tolerance)
    if near is None:
        return []
    for rows in system.constraints.rows.values():
        moved, size = (
            system.comm.allreduce(float(np.abs(values[rows]).max(initial=0)), max)
            for values in (near.array_r - start.array_r, start.array_r)
        )
        if moved > _CLOSE * size + _AT_REST:
            return []
    near.copy(start)
    return residuals


def _refine(state: State, solver: SteadySolver) -> None:
    """A weak force may leave a residual below the tolerance before it has moved anything. Newton's method
    then finds what it does."""
    if solver.residuals[-1] > _REDUCTION * solver.residuals[0]:
        refined, _ = _by_newton(state, solver.residuals[-1])
        if refined is not None:
            refined.copy(state.unknowns)


def _by_newton(state: State, tolerance: float) -> tuple[PETSc.Vec | None, list[float]]:
    """The steady state that Newton's method reaches from this one, if any, and the residuals before it."""
    system = state.system
    corrector = Corrector(system.discretisation, state.options, state.time, tolerance)
    found = corrector.correct(
        Equations(system, state.point), Extended(state.unknowns), PhaseConditions(math.inf)
    )
    if found is None or flaw(system, found.unknowns, corrector.drift):
        return None, []
    return found.unknowns, corrector.earlier_residuals


def _let_noise_order(state: State) -> None:
    stepper = state.create_stepper(_ROUGH_STEPS)
    stepper.restart(state.system, 0.0, state.unknowns)
    end = _CROSSINGS_FROM_NOISE * state.system.scales.crossing_time
    while stepper.time < end:
        check_signals(state.system.comm)
        stepper.step()
    stepper.sample(end, state.unknowns)
    state.show(end)


def _try_uniform_flows(state: State, solver: SteadySolver, start: FieldValues) -> str | None:
    """Words for the first simple flow that leads to a steady state, which the state is then moved to."""
    system = state.system
    normals = system.space.gather(system.constraints.normals)
    for words, flow in _simple_flows(system.surface.points, system.space.node_areas):
        tangent = reject(flow, normals)
        # A flow that is mostly normal to the surface would only be another noise.
        if np.mean(np.sum(tangent**2, axis=1)) < 0.2:
            continue
        unknowns = system.nearest_unknowns(start | {VELOCITY: system.scales.speed * tangent})
        try:
            solver.find(state.time, unknowns, homotopy=True)
        except RunError:
            continue
        unknowns.copy(state.unknowns)
        return words
    return None


def _simple_flows(points: np.ndarray, areas: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Flows of unit speed along and round the surface's principal axes."""
    arms = points - np.average(points, axis=0, weights=areas)
    axes = np.linalg.eigh((areas * arms.T) @ arms)[1].T[::-1]
    axes *= np.sign(axes[np.arange(3), np.abs(axes).argmax(axis=1)])[:, None]
    words = ["({:g}, {:g}, {:g})".format(*axis.round(2) + 0) for axis in axes]
    yield f"a uniform flow along {words[0]}", np.broadcast_to(axes[0], points.shape)
    for index in (2, 0):
        yield f"a circulation about {words[index]}", unit(np.cross(axes[index], arms))
    yield f"a uniform flow along {words[1]}", np.broadcast_to(axes[1], points.shape)
