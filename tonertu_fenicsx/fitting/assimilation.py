"""The extended Kalman filter at one resolution: the flock on a mesh, and its uncertainty in some modes.

The mean follows the case's own equations on the whole mesh. Only the covariance and the corrections are kept
to the modes: a reduced-state filter (Fukumori and Malanotte-Rizzoli, J. Geophys. Res. 100, 1995).
Derivatives hold the states about which it is linearised, as in incremental 4D-Var (Courtier, Thepaut and
Hollingsworth, Q. J. R. Meteorol. Soc. 120, 1994).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, block_diag, expm

from ..discretisation.system import System
from ..inputs.layout import DENSITY, VELOCITY
from ..support.errors import RunError
from ..surfaces import Surface
from .cuts import Influx
from .galerkin import Galerkin, Propagator
from .kalman import (
    Derivatives,
    KalmanFilter,
    Linearisation,
    NoiseChange,
    Step,
    carried,
    derivatives,
    transported,
)
from .modes import Modes, Unknowns, transfer
from .noise import LEAST_ERROR, Layout, Noise
from .observations import Collapsed, Frame
from .parameters import MEAN_DENSITY
from .problem import Problem

# In one step the flock moves by at most so many radians of the finest mode.
_MOST_TRAVEL = 3.0
_DIFFERENCE_STEP = 1e-4


def _at_once(work: Callable[..., object], *arguments: object) -> Future:
    future: Future = Future()
    future.set_result(work(*arguments))
    return future


class Guess(NamedTuple):
    """The coordinates of all the model's numbers, and values for some of `noise_priors`.

    The force `is_carried` along by the flock, as that of its own members is, or else stays with the surface.
    """

    coordinates: np.ndarray
    noise: dict[str, float]
    is_carried: bool = False


class Estimate(NamedTuple):
    """The flock at a frame, and the mean of the filter's state beyond the modes."""

    state: np.ndarray
    hidden: np.ndarray


@dataclass
class Evaluation:
    """One pass of the filter over some sequences of frames.

    Attributes:
        estimates: once each frame has been taken in.
        surprises: for each frame and kind, the innovation in the modes, over its standard deviation.
        misses: the RMS of each frame's innovation of each kind, over the scale.
        filtered: kept only until the derivatives have been taken, since it is large.
    """

    guess: Guess
    sequences: list[list[Frame]]
    cost: float = 0.0
    filtered: KalmanFilter | None = None
    estimates: dict[Frame, Estimate] = field(default_factory=dict)
    surprises: dict[Frame, np.ndarray] = field(default_factory=dict)
    misses: dict[Frame, dict[str, float]] = field(default_factory=dict)


class _Reference(NamedTuple):
    """What a step is linearised about: the coarse state at its middle, and its start from there."""

    first: Frame
    span: tuple[float, float]
    middle: np.ndarray
    offset: np.ndarray


class Assimilation:
    """The filter with `count` modes of each scalar, found on a `coarse` mesh, and the flock on `mesh`."""

    def __init__(
        self, problem: Problem, count: int, coarse: Surface, mesh: Surface, tolerance: float
    ) -> None:
        self.problem, self.coarse, self.mesh, self.tolerance = problem, coarse, mesh, tolerance
        self._system = problem.system_on(coarse)
        unknowns = Unknowns(self._system.discretisation, problem.held_nodes(coarse))
        fine = unknowns if mesh is coarse else Unknowns(problem.discretised(mesh), problem.held_nodes(mesh))
        self.modes = modes = Modes(unknowns, fine, count, problem.scales)
        self.galerkin, self._to_coarse = Galerkin(self._system, modes), transfer(mesh, coarse, problem.layout)
        self.to_case = transfer(mesh, problem.surface, problem.layout)
        self._longest = _MOST_TRAVEL / (problem.scales[VELOCITY] * modes.squares.max() ** 0.5)
        self.layout = Layout(
            modes,
            problem.step,
            problem.is_mass_known,
            self._near_cuts(),
            problem.further.hidden,
            problem.impulses,
        )
        self._collapsed: dict[Frame, dict[str, Collapsed]] = {}
        self._influxes: dict[Frame, list[Influx | None]] = {
            frames[0]: [problem.influx(frames, each) for each in (mesh, coarse)]
            for frames in problem.sequences
        }
        self.activate()

    def activate(self) -> None:
        """Put the engine on this mesh."""
        self.problem.use(self.mesh, self.tolerance)

    def observations(self, frame: Frame) -> dict[str, Collapsed]:
        """In the order of the modes."""
        if frame not in self._collapsed:
            kinds = (kind for kind in self.modes.slices if kind in frame.means)
            found = {kind: Collapsed(frame.means[kind], self.modes, kind, self.to_case) for kind in kinds}
            self._collapsed[frame] = {kind: each for kind, each in found.items() if len(each.squares)}
        return self._collapsed[frame]

    def evaluate(self, guess: Guess, sequences: list[list[Frame]]) -> Evaluation:
        """A model that cannot be followed raises."""
        done = KalmanFilter(Noise(self.layout, guess.noise), self.galerkin.precision)
        evaluation = Evaluation(guess, sequences, filtered=done)
        for frames in sequences:
            system, state = self.begin(guess, frames[0]), self.first_state(guess, frames[0])
            done.start()
            for before, frame in pairwise([frames[0], *frames]):
                for span in self.spans(before.time, frame.time):
                    state, propagator, reference = self._advance(system, frames[0], state, span)
                    state += self.modes.state(done.predict(_length(span), propagator, reference))
                    if guess.is_carried:
                        done.transport(self._transport(reference, span))
                state = self._take_in(frame, state, done, evaluation)
                evaluation.estimates[frame] = Estimate(state.astype("f4"), done.hidden)
        evaluation.cost = done.cost
        return evaluation

    def forecast(self, evaluation: Evaluation, first: Frame, frames: Sequence[Frame]) -> Iterator[np.ndarray]:
        """The states at all but the earliest of some frames, from the estimate at that. `first` leads their
        sequence. The flow across cuts stays as it was."""
        system = self.begin(evaluation.guess, first, until=frames[0].time)
        noise, (state, hidden) = Noise(self.layout, evaluation.guess.noise), evaluation.estimates[frames[0]]
        for before, frame in pairwise(frames):
            for span in self.spans(before.time, frame.time):
                state, propagator, reference = self._advance(system, first, state, span)
                pushed, hidden = carried(noise.shocks(_length(span)), propagator.matrix(noise.forced), hidden)
                state += self.modes.state(pushed)
                if evaluation.guess.is_carried:
                    hidden = transported(noise, self._transport(reference, span), hidden)
            yield state

    def differentiate(self, evaluation: Evaluation, chosen: Sequence[int]) -> Derivatives:
        """By some of the model's coordinates, and then all the numbers of the noise."""
        parameters, guess = self.problem.parameters, evaluation.guess
        changes = [
            NoiseChange(
                *(
                    Noise(self.layout, guess.noise | {name: value + step})
                    for step in (-_DIFFERENCE_STEP, _DIFFERENCE_STEP)
                ),  # type: ignore[call-arg,arg-type]
                2 * _DIFFERENCE_STEP,
            )
            for name, value in guess.noise.items()
        ]
        uniform = self.modes.amplitudes(
            np.tile(self.problem.layout.row({DENSITY: 1.0}), len(self.mesh.points))
        )
        starts = np.outer(uniform, [parameters.names[index] == MEAN_DENSITY for index in chosen])
        assert evaluation.filtered is not None
        with ThreadPoolExecutor(max(self.problem.workers - 1, 1)) as pool:
            submit = pool.submit if self.problem.workers > 1 else _at_once
            steps = [event for event in reversed(evaluation.filtered.events) if isinstance(event, Step)]
            ahead = self.linearisations(guess, chosen, steps, submit)
            return derivatives(evaluation.filtered, lambda _: next(ahead), starts, changes)

    def is_too_exact(self, evaluation: Evaluation) -> bool:
        """Whether the model usually misses some field by less than the least error that is assumed."""
        variances: dict[str, list[float]] = {}
        for frame, misses in evaluation.misses.items():
            for kind, miss in misses.items():
                variances.setdefault(kind, []).append(miss**2 / len(self.observations(frame)[kind].squares))
        return any(np.median(each) < LEAST_ERROR for each in variances.values())

    def damping(self, evaluation: Evaluation) -> np.ndarray:
        """How far each mode fades by itself in a step, in logarithms, about the flock at a middle frame."""
        frames, galerkin = max(evaluation.sequences, key=len), self.galerkin
        frame, system = frames[len(frames) // 2], self.begin(evaluation.guess, frames[0])
        at = galerkin.point(system, frame.time, self._to_coarse @ evaluation.estimates[frame].state)
        rates = np.diag(galerkin.projected(galerkin.jacobian(system, at)))
        return -_length(self.spans(0, self.problem.step)[0]) * rates.astype(float)

    def begin(
        self, guess: Guess, first: Frame, until: float = np.inf, noise: Mapping[str, float] | None = None
    ) -> System:
        """Set the engine's model for the sequence that a frame leads, and return it on the coarse mesh."""
        fine, coarse = (each and each.held_from(until) for each in self._influxes[first])
        self.problem.engine.set_model(self.problem.numbers(guess.coordinates), fine, noise or {})
        return self._coarse_system(guess.coordinates, coarse)

    def first_state(self, guess: Guess, first: Frame) -> np.ndarray:
        """A uniform flock at rest, with the detail beyond the modes of further fields and of a flow across
        cuts. A hidden field starts as the case says."""
        problem, entries = self.problem, self.modes.fine.entries
        density = problem.numbers(guess.coordinates).get(MEAN_DENSITY, problem.rho0)
        state = np.tile(problem.layout.row({DENSITY: density} | problem.further.means), len(self.mesh.points))
        if detailed := [VELOCITY] * bool(problem.cuts) + list(problem.layout.further):
            measured = self._from_case @ problem.smoothed(first)[0]
            resolved = self.modes.state(self.modes.amplitudes(measured - state))
            for kind in detailed:
                state[entries[kind]] = (measured - resolved * (kind not in problem.further.hidden))[
                    entries[kind]
                ]
        return state

    def followed(self, state: np.ndarray, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """The states at the middle and the end of a step, on the engine's mesh and with no random force."""
        start = self.problem.non_negative(state)
        middle, end = self.problem.engine.trajectory(start, (span[0], sum(span) / 2, span[1]))
        # What was cut off is put back, or each step would add mass beside empty places.
        return middle, end + (state - start)

    def spans(self, start: float, end: float) -> list[tuple[float, float]]:
        """The steps from one frame to the next."""
        return list(
            pairwise(np.linspace(start, end, int(np.ceil((end - start) / self._longest)) + 1).tolist())
        )

    @cached_property
    def _from_case(self) -> np.ndarray:
        return transfer(self.problem.surface, self.mesh, self.problem.layout)

    def _advance(
        self, system: System, first: Frame, state: np.ndarray, span: tuple[float, float]
    ) -> tuple[np.ndarray, Propagator, _Reference]:
        time, galerkin = sum(span) / 2, self.galerkin
        middle, end = self.followed(state, span)
        offset, middle = galerkin.amplitudes(self._to_coarse @ (state - middle)), self._to_coarse @ middle
        rates = galerkin.projected(galerkin.jacobian(system, galerkin.point(system, time, middle)))
        return (
            end,
            Propagator(_length(span) * rates, galerkin.has_mass, self.problem.impulses),
            _Reference(first, span, middle, offset),
        )

    def _transport(self, reference: _Reference, span: tuple[float, float]) -> np.ndarray:
        return expm(_length(span) * self.modes.advection(reference.middle)).astype(float)

    def _take_in(
        self, frame: Frame, state: np.ndarray, done: KalmanFilter, evaluation: Evaluation
    ) -> np.ndarray:
        seen, slices = self.observations(frame), self.modes.slices
        if not seen:
            return state
        operator = block_diag(
            *(
                seen[kind].operator if kind in seen else np.empty((0, own.stop - own.start))
                for kind, own in slices.items()
            )
        )
        residuals = {kind: seen[kind].residual(state) for kind in slices if kind in seen}

        def errors(noise: Noise) -> np.ndarray:
            return np.concatenate(
                [noise.errors(frame.recording, kind, seen[kind].squares) for kind in residuals]
            )

        try:
            correction = done.update(frame, operator, np.concatenate([*residuals.values()]), errors)
        except LinAlgError:
            correction = np.full(self.modes.count, np.nan)
        if not np.isfinite(correction).all():
            raise RunError("The model's disturbances grow too fast to follow.")
        update = done.last_update
        observing = update.observing[:, : self.modes.count]
        spreads = np.linalg.norm(observing, axis=0)
        evaluation.surprises[frame] = update.innovation @ observing / np.maximum(spreads, 1e-30)
        evaluation.misses[frame] = {kind: float(np.linalg.norm(each)) for kind, each in residuals.items()}
        return state + self.modes.state(correction)

    def _coarse_system(self, coordinates: np.ndarray, influx: Influx | None) -> System:
        return self._system.with_model(self.problem.model_at(coordinates), influx.amend if influx else None)

    def linearisations(
        self,
        guess: Guess,
        chosen: Sequence[int],
        steps: Sequence[Step],
        submit: Callable[..., Future] = _at_once,
    ) -> Iterator[Linearisation]:
        """Each is begun a step early, so that another thread can project it in the meantime."""
        galerkin, waiting = self.galerkin, []
        widths = _DIFFERENCE_STEP * self.problem.parameters.sizes(guess.coordinates)[list(chosen)]
        moved = guess.coordinates + widths[:, None] * np.eye(len(guess.coordinates))[list(chosen)]
        first: Frame | None = None
        known: dict[int, tuple[np.ndarray, Future]] = {}
        for step in steps:
            reference = step.reference
            if reference.first is not first:
                first = reference.first
                systems = [
                    self._coarse_system(each, self._influxes[first][1])
                    for each in (guess.coordinates, *moved)
                ]
            jacobians, residuals = [], []
            for system in systems:
                at = galerkin.point(system, sum(reference.span) / 2, reference.middle)
                jacobians.append(galerkin.jacobian(system, at))
                residuals.append(galerkin.residual(system, at))
            for index, width in enumerate(widths):
                change = (jacobians[index + 1] - jacobians[0]) / width
                # That of a linear term is the same in every step.
                if index not in known or np.abs(change - known[index][0]).max() > 1e-7 * np.abs(change).max():
                    known[index] = change, submit(galerkin.projected, change)
                residuals[index + 1] = (residuals[index + 1] - residuals[0]) / width
            rates = [future for _, future in known.values()]
            waiting.append(submit(partial(_linearisation, step, rates, galerkin.tendencies(residuals))))
            if len(waiting) > 1:
                yield waiting.pop(0).result()
        yield from (each.result() for each in waiting)

    def _near_cuts(self) -> dict[str, np.ndarray]:
        if not self.problem.cuts:
            return {}
        modes, mesh = self.modes, self.modes.fine.linear_mesh
        distances = mesh.distances_from(self.problem.cut_nodes(self.mesh))
        # Errors at a cut reach about as far as the finest mode can tell.
        nearness = np.exp(-modes.squares.max() * distances**2 / 8)
        weights = np.repeat(nearness * mesh.node_areas / modes.area, modes.layout.width)
        return {
            kind: shapes.T @ (weights[modes.fine.entries[kind], None] * shapes)
            for kind, shapes in modes.shapes.items()
        }


def _linearisation(step: Step, rates: Sequence[Future], tendencies: np.ndarray) -> Linearisation:
    """About its middle, a step ends at exp(Z) offset + phi(Z) tendency dt."""
    exponents, drifts = step.length * np.array([each.result() for each in rates]), step.length * tendencies
    moves = step.propagator.changes(exponents, step.reference.offset, drifts[:, 0])
    return Linearisation(exponents, moves + step.propagator.phi(drifts[:, 1:]))


def _length(span: tuple[float, float]) -> float:
    """Rounded, so that steps which differ by round-off share their noise's matrices."""
    return float(f"{span[1] - span[0]:.4g}")
