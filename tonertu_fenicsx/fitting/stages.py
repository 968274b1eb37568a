"""The stages of a fit, from the first guess to the check of its mesh. It can be taken up after any step.

A filter with a third of the modes finds the way cheaply, and decides the form of the noise. The full one then
fits all but the last fifth of the frames, forecasts those, and at last fits them too.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..convergence.meshes import fits
from ..convergence.sizing import resized
from ..inputs.layout import VELOCITY
from ..runtime.voice import Voice
from ..support.errors import RunError, TonerTuError
from ..surfaces import Surface
from .assimilation import Assimilation, Guess
from .forecasts import forecast_errors, training_part
from .intervals import Uncertainty
from .noise import FORCE, LASTING, STRENGTH
from .observations import LEAST_FRAMES, Frame
from .problem import Problem
from .progress import Progress, stored_progress
from .replay import score_change_on
from .search import Optimum, Quadratic, bounds_of, maximise
from .selection import chosen_terms

_ROUGH, _TRAINING, _WHOLE = range(3)
# How much of the likelihood's logarithm each stage may leave to gain, and its most iterations. The last
# needs many where a field is not seen: steps along a ridge are then short, though the best is far.
_ENOUGH = {_ROUGH: (1.0, 20), _TRAINING: (4.0, 8), _WHOLE: (0.4, 20)}
# The most on all of a long recording, where each is slow and the search begins near its end.
_FROM_NEARBY = {_ROUGH: 3, _TRAINING: 4, _WHOLE: 10}
# Another form of the noise gets so many iterations, and must then be so much likelier, in logarithms.
_TRIAL_ITERATIONS, _DECISIVE = 5, 5.0
# Lasting errors cost time, and are left out if their RMS is under this share of the others'.
_LEAST_LASTING = 0.5
# A force is none if its variance is within so many standard errors of zero, even with all else held.
_NO_FORCE = 2.0
# The mesh is refined while its error is most of an interval, and this share of a parameter; but only so
# often.
_MESH_SHARE, _MOST_REFINEMENTS = 0.02, 2
# The search finds its way, and the form of the noise, on about so many frames.
_FIRST_FRAMES = 60
_LOOSEST, _STRICTEST = 1e-3, 1e-5


class Stages:
    """Runs the stages, and stores each better guess.

    Attributes:
        level, optimum, uncertainty: the last filter and what it found, once `run` has returned.
        checked_on: the triangles of the finer mesh that it was compared with, if one could be made.
    """

    def __init__(
        self, problem: Problem, is_auto: bool, horizon: float | None, checkpoint: Path, voice: Voice
    ) -> None:
        self.problem, self.is_auto, self._horizon = problem, is_auto, horizon
        self._checkpoint, self._voice, self.checked_on = checkpoint, voice, 0
        self._training, self._all = training_part(problem.sequences), range(len(problem.parameters.names))
        share = _FIRST_FRAMES / sum(map(len, self._training))
        self._first = [frames[: max(round(share * len(frames)), LEAST_FRAMES)] for frames in self._training]
        self._in_use: tuple[Surface, float] | None = None
        self._fewer = max(problem.count // 3, min(8, problem.count // 2))

    def run(self) -> None:
        problem, say = self.problem, self._voice.say
        stored = stored_progress(self._checkpoint, problem) if self._checkpoint.exists() else None
        if stored is not None:
            say("Going on from the last step that was stored.")
        if isinstance(stored, Progress):
            self.progress = stored
        if not isinstance(stored, Progress) or stored.stage == _ROUGH:
            self.level = Assimilation(
                problem, self._fewer, problem.coarsened(self._fewer), problem.coarse, _LOOSEST
            )
            if not isinstance(stored, Progress):
                self._begin(stored)
            self._fit_roughly()
        progress, mesh = self.progress, problem.mesh
        if progress.stage == _TRAINING:
            self._fit_training_part()
        for _ in range(progress.refinements):
            mesh = problem.finer(mesh)
        self._use(mesh)
        while True:
            say(f"Fitting all the data, on {len(self.level.mesh.cells):,} triangles:")
            self.optimum = self._maximise(problem.sequences, is_watching=True)
            self.uncertainty = Uncertainty(self.level, self.optimum)
            self.uncertainty.by_modes = self._error_of_modes()
            if (finer := self._better_mesh()) is None:
                return
            progress.refinements += 1
            del self.optimum, self.uncertainty
            self._use(finer)

    def _begin(self, stored: np.ndarray | None) -> None:
        problem, parameters, guesses = self.problem, self.problem.parameters, []
        noise = {name: prior.centre for name, prior in problem.priors.items() if not name.startswith(LASTING)}
        is_carried = problem.recordings[0].recording.is_tracks and not problem.is_sample
        is_fitted = np.arange(len(parameters.names)) < parameters.count
        starts = [parameters.plausible, parameters.scaled] if stored is None else [stored]
        for coordinates in np.unique(starts, axis=0):
            floors = np.where(is_fitted, parameters.floors(coordinates, self.level.mesh), -np.inf)
            guesses.append(Guess(np.maximum(coordinates, floors), noise, is_carried))
        coordinates = self._likeliest(guesses).coordinates.tolist()
        self.progress = Progress(coordinates, noise, is_carried, list(range(parameters.count)))

    def _likeliest(self, guesses: list[Guess]) -> Guess:
        costs = []
        for guess in guesses:
            try:
                costs.append((self.level.evaluate(guess, self._first).cost, guess))
            except TonerTuError as error:
                failure = error
        if not costs:
            raise RunError(
                f"The model cannot follow these data. {failure} Give the case values nearer to the flock's."
            )
        return min(costs, key=lambda pair: pair[0])[1]

    def _fit_roughly(self) -> None:
        progress, say = self.progress, self._voice.say
        say(f"A first fit, in {self.level.modes.count} modes:")
        best = self._maximise(self._first)
        if STRENGTH in progress.noise:
            other = "stays in place" if progress.is_carried else "the flock carries along"
            say(f"Trying a force that {other}.")
            best = self._likelier(best, progress.guess._replace(is_carried=not progress.is_carried))
        if not all(fields.recording.is_differenced for fields in self.problem.recordings):
            say("Trying errors of measurement that last.")
            lasting = {
                name: prior.centre for name, prior in self.problem.priors.items() if name.startswith(LASTING)
            }
            best = self._likelier(best, progress.guess._replace(noise=lasting | progress.noise))
        if self.is_auto or self._first != self._training:
            best = self._maximise(self._training, self.is_auto)
        if self.is_auto and self._changes_terms(best):
            best = self._maximise(self._training)
        progress.fewer_modes = self._estimates(best)
        progress.first_guess = self.problem.parameters.values(progress.guess.coordinates).tolist()
        progress.stage = _TRAINING
        self._keep()

    def _likelier(self, best: Optimum, other: Guess) -> Optimum:
        best.evaluation.filtered = None
        with suppress(RunError):
            trial = maximise(
                self.level,
                other,
                self.progress.free,
                self._first,
                _ENOUGH[_ROUGH][0],
                _TRIAL_ITERATIONS,
                to_beat=best.cost - _DECISIVE,
            )
            if trial.cost < best.cost - _DECISIVE and LASTING not in _absent_noise(trial.quadratic):
                self._keep(trial.evaluation.guess)
                return self._maximise(self._first)
        return best

    def _fit_training_part(self) -> None:
        problem, progress, say = self.problem, self.progress, self._voice.say
        self._use(problem.quick)
        say(f"Fitting all but the last fifth of the data, in {self.level.modes.count} modes:")
        optimum = self._maximise(self._training, self.is_auto)
        progress.more_modes = progress.more_modes or self._estimates(optimum)
        if self.is_auto:
            self._changes_terms(optimum)
        del optimum
        self._use(problem.mesh)
        say("Forecasting the last fifth.")
        evaluation = self.level.evaluate(progress.guess, problem.sequences)
        evaluation.filtered = None
        progress.forecasts, progress.stage = forecast_errors(self.level, evaluation, self._horizon), _WHOLE
        self._keep()

    def _changes_terms(self, optimum: Optimum) -> bool:
        """Choose the terms anew, and say whether they are others than before."""
        progress, parameters, labels = self.progress, self.problem.parameters, self.problem.parameters.labels
        free, rivals, estimate = chosen_terms(self.level, optimum.quadratic, range(parameters.count))
        progress.rivals = {
            labels[term]: [labels[other] for other in others] for term, others in rivals.items()
        }
        if free == progress.free:
            return False
        self._voice.say(f"Held-out data choose {', '.join(labels[index] for index in free)}:")
        optimum.evaluation.filtered = None
        present = np.where(np.isin(self._all, free), progress.coordinates, parameters.given)
        progress.guess = self._likeliest(
            [progress.guess._replace(coordinates=c) for c in (present, estimate)]
        )
        progress.free = free
        return True

    def _use(self, mesh: Surface) -> None:
        """Time steps need be no truer than the data can tell."""
        errors = [
            value
            for name, value in self.progress.noise.items()
            if name.startswith(f"error.{VELOCITY}.") and "slope" not in name
        ]
        tolerance = float(
            np.clip(10 ** (np.round(2 * np.log10(np.exp(min(errors)) / 30)) / 2), _STRICTEST, _LOOSEST)
        )
        if (mesh, tolerance) != self._in_use:
            self.level = Assimilation(self.problem, self.problem.count, self.problem.coarse, mesh, tolerance)
            self._in_use = mesh, tolerance

    def _maximise(self, sequences: list[list[Frame]], is_watching: bool = False) -> Optimum:
        """From the present guess, which becomes the optimum. Noise that is not there is left out."""
        progress = self.progress
        enough, most = _ENOUGH[progress.stage]
        if self._first != self._training and sequences is not self._first:
            most = _FROM_NEARBY[progress.stage]
        while True:
            watched = self._all if is_watching else ()
            optimum = maximise(
                self.level,
                progress.guess,
                progress.free,
                sequences,
                enough,
                most,
                self._report,
                watched,
            )
            absent = _absent_noise(optimum.quadratic)
            # More frames may show what the first ones do not.
            if not absent or sequences == self._first != self._training:
                return optimum
            noise = {name: value for name, value in progress.noise.items() if not name.startswith(absent)}
            self._keep(Guess(progress.guess.coordinates, noise, progress.is_carried and FORCE not in absent))
            del optimum

    def _report(self, guess: Guess, gained: float) -> None:
        parameters = self.problem.parameters
        values = parameters.values(guess.coordinates)
        listed = ", ".join(f"{parameters.labels[index]} {values[index]:.4g}" for index in self.progress.free)
        self._voice.say(f"  log likelihood {gained:+.1f}: {listed}")
        self._keep(guess)

    def _keep(self, guess: Guess | None = None) -> None:
        if guess is not None:
            self.progress.guess = guess
        self.progress.save(self._checkpoint)

    def _estimates(self, optimum: Optimum) -> dict[str, list[float]]:
        """As they would be after one more step."""
        quadratic, free = optimum.quadratic, self.progress.free
        variables = quadratic.variables(free)
        step = quadratic.step(variables, *bounds_of(self.level, quadratic, free))[0]
        coordinates, noise, _ = quadratic.moved(free, step)
        variances = np.diag(np.linalg.inv(quadratic.information(variables)))
        names = [*(self.problem.parameters.names[index] for index in free), *noise]
        values = [*coordinates[free].tolist(), *noise.values()]
        return {
            name: [value, variance]
            for name, value, variance in zip(names, values, variances.tolist(), strict=True)
        }

    def _error_of_modes(self) -> np.ndarray:
        """It falls as one over their number. One of the noise counts only if the fewer modes fixed it."""
        quadratic, progress = self.optimum.quadratic, self.progress
        names = [*(self.problem.parameters.names[index] for index in quadratic.chosen), *progress.noise]
        errors = np.zeros(len(names))
        for place, name in enumerate(names):
            if name in progress.fewer_modes and name in progress.more_modes:
                (rough, rough_variance), (value, _) = progress.fewer_modes[name], progress.more_modes[name]
                errors[place] = value - rough
                if place >= len(quadratic.chosen):
                    errors[place] *= rough_variance < 0.1
        return errors / (self.problem.count / self._fewer - 1)

    def _better_mesh(self) -> Surface | None:
        """Compare with a finer mesh, and return that if it matters."""
        problem, level, free = self.problem, self.level, self.progress.free
        self.checked_on = 0
        if not fits(resized(level.mesh, 0.5**0.5)):
            return None
        try:
            finer = problem.finer(level.mesh)
            self.uncertainty.by_mesh = score_change_on(finer, level, self.optimum)
        except TonerTuError as failure:
            self._voice.warn(f"The check on a finer mesh failed. {failure}")
            return None
        finally:
            level.activate()
        self.checked_on, self.optimum.evaluation.filtered = len(finer.cells), None
        found = self.uncertainty.of(free, lambda guess: guess.coordinates[free])
        shares = found.from_mesh / found.margin
        self._voice.say(
            f"Against {self.checked_on:,} triangles, the error is up to {shares.max():.0%} of an interval."
        )
        sizes = problem.parameters.sizes(self.progress.guess.coordinates)[free]
        matters = ((shares**2 > 0.5) & (found.from_mesh > _MESH_SHARE * sizes)).any()
        may_refine = self.progress.refinements < _MOST_REFINEMENTS and problem.is_affordable(finer)
        return finer if matters and may_refine else None


def _absent_noise(quadratic: Quadratic) -> tuple[str, ...]:
    """Those of the force and the lasting errors that are in the guess, but too weak to keep."""
    noise, absent = quadratic.guess.noise, []
    if STRENGTH in noise:
        place = len(quadratic.chosen) + list(noise).index(STRENGTH)
        # The variance is exp(2 u), so its relative error is twice that of u.
        absent += [FORCE] * bool(quadratic.derivatives.squares[:, place, place].sum() <= (2 * _NO_FORCE) ** 2)
    # In the first recording that has each kind.
    errors = {name.split(".")[1]: noise[name] for name in reversed(noise) if name.startswith("error.")}
    shares = [noise[LASTING + kind] - error for kind, error in errors.items() if LASTING + kind in noise]
    return (*absent, *[LASTING] * bool(shares and max(shares) <= np.log(_LEAST_LASTING)))
