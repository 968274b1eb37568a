"""Maximum likelihood by the method of scoring, within a trust region (Nocedal and Wright, Numerical
Optimization, 2006).

Each step maximises g^T s - s^T I s / 2 within a box, for the score g and the information I.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear

from ..support.errors import TonerTuError
from .assimilation import Assimilation, Evaluation, Guess
from .kalman import Derivatives
from .noise import LENGTH
from .observations import Frame

# Of shorter steps after one that fails, and of steps in a row that gain nothing.
_MOST_TRIALS, _MOST_IDLE = 3, 2
# Times what the next step should gain.
_OUT_OF_REACH = 4
# A parameter goes at most this share of the way to its bound in a step, and grows by so many of its sizes.
_TOWARDS_BOUND, _REACH = 0.8, 1.5
# What the data do not fix has a standard deviation of so many times its size.
_VAGUE = 10
# The score leaves out how the linearisation moves, so near the optimum the cost may rise by this much.
_SLACK = 3.0
# The information in any direction is at least this share of its positive part.
_LEAST_SHARE = 0.01
# The score's spread is taken over so many spans of time. Far from the best it is large for any model.
SPANS, _MOST_DISPERSION = 12, 6

# A step says something about the curvature here if it should have gained less than this.
_LOCAL, _SECANTS = 100.0, 4

# A step, and the fall of the score along it.
type Secant = tuple[np.ndarray, np.ndarray]


class Quadratic(NamedTuple):
    """The logarithm of the likelihood and the priors, near a guess.

    Its variables are the model's coordinates that are `chosen`, and then all the numbers of the noise.

    Attributes:
        sizes: what a change of each is measured against.
        prior_score, prior_information: the priors' part; the information is diagonal.
    """

    guess: Guess
    chosen: list[int]
    derivatives: Derivatives
    sizes: np.ndarray
    prior_score: np.ndarray
    prior_information: np.ndarray

    @classmethod
    def of(cls, level: Assimilation, evaluation: Evaluation, chosen: Sequence[int]) -> "Quadratic":
        guess, chosen = evaluation.guess, list(chosen)
        sizes = level.problem.parameters.sizes(guess.coordinates)[chosen]
        centres, spreads, _ = np.array([level.problem.priors[name] for name in guess.noise]).T
        return cls(
            guess,
            chosen,
            level.differentiate(evaluation, chosen),
            np.append(sizes, np.ones(len(spreads))),
            np.append(0 * sizes, (centres - list(guess.noise.values())) / spreads**2),
            np.append(_VAGUE * sizes, spreads) ** -2.0,
        )

    def variables(self, free: Sequence[int]) -> list[int]:
        """The places of some of the model's coordinates, and of the noise."""
        return [*map(self.chosen.index, free), *range(len(self.chosen), len(self.sizes))]

    def score(self) -> np.ndarray:
        return self.derivatives.scores.sum(axis=0) + self.prior_score

    def information(self, variables: Sequence[int]) -> np.ndarray:
        """The average information is definite only on average, so its eigenvalues are made positive."""
        matrix, squares = (
            (each.sum(axis=0) + np.diag(self.prior_information))[np.ix_(variables, variables)]
            for each in (self.derivatives.informations, self.derivatives.squares)
        )
        units = np.outer(*[np.sqrt(np.diag(squares))] * 2)
        squares = squares / units + 1e-12 * np.eye(len(units))
        rates, axes = eigh(matrix / units, squares)
        axes = squares @ axes
        return (axes * np.maximum(np.abs(rates), _LEAST_SHARE)) @ axes.T * units

    def dispersion(self, free: Sequence[int]) -> float:
        """How many times the scores of these coordinates vary more than a true model's would, if they do.

        The intervals widen by its root, so a search may stop that much further from the best.
        """
        variables, count = self.variables(free), len(free)
        covariance, scores = np.linalg.inv(self.information(variables)), self.derivatives.scores[:, variables]
        if len(scores) < 3 * SPANS:
            return 1.0
        steps = np.array([span.sum(axis=0) for span in np.array_split(scores, SPANS)]) @ covariance[:, :count]
        spread = SPANS * np.cov(steps.T).reshape(count, count)
        return float(np.clip(np.median(np.diag(spread) / np.diag(covariance)[:count]), 1, _MOST_DISPERSION))

    def for_long_steps(self) -> "Quadratic":
        """With only the positive part of the information, which suits a term that may be far from its best.

        The noise has taken up such a term's effect, and that flattens the likelihood where the term is held.
        """
        return self._replace(derivatives=self.derivatives._replace(informations=self.derivatives.squares))

    def step(
        self,
        variables: Sequence[int],
        lowest: np.ndarray,
        highest: np.ndarray,
        secants: Sequence[Secant] = (),
    ) -> tuple[np.ndarray, float]:
        """The best one within bounds, and what it should gain."""
        information, score = self.information(variables), self.score()[list(variables)]
        for moved, change in secants:
            information = _corrected(information, moved, change)
        step = bounded_step(information, score, lowest, highest)
        return step, float(score @ step - step @ information @ step / 2)

    def moved(self, free: Sequence[int], step: np.ndarray) -> Guess:
        coordinates = self.guess.coordinates.copy()
        coordinates[list(free)] += step[: len(free)]
        values = (list(self.guess.noise.values()) + step[len(free) :]).tolist()
        return self.guess._replace(
            coordinates=coordinates, noise=dict(zip(self.guess.noise, values, strict=True))
        )


def bounded_step(
    information: np.ndarray, score: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    units = np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information / np.outer(units, units) + 1e-12 * np.eye(len(units)))
    return (
        lsq_linear(root.T, np.linalg.solve(root, score / units), (lowest * units, highest * units), "bvls").x
        / units
    )


def _corrected(information: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping. The information is the curvature only of a true model."""
    expected = information @ step
    along, found = step @ expected, step @ change
    if found < along / 4:
        change = expected + (change - expected) * 0.75 * along / (along - found)
    return information - np.outer(expected, expected) / along + np.outer(change, change) / (step @ change)


class Optimum(NamedTuple):
    """Where a search ended. It `was_cut_short` if it ran out of iterations while its steps still gained."""

    evaluation: Evaluation
    quadratic: Quadratic
    cost: float
    was_cut_short: bool


def cost_of(level: Assimilation, evaluation: Evaluation) -> float:
    """The filter's, with the priors of the noise."""
    pairs = ((value, level.problem.priors[name]) for name, value in evaluation.guess.noise.items())
    return evaluation.cost + sum(((value - prior.centre) / prior.spread) ** 2 for value, prior in pairs) / 2


def bounds_of(
    level: Assimilation, quadratic: Quadratic, free: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Of one step."""
    problem, (coordinates, noise, _), free = level.problem, quadratic.guess, list(free)
    sizes = problem.parameters.sizes(coordinates)[free]
    room = (problem.parameters.floors(coordinates, level.mesh) - coordinates)[free]
    reaches = np.array([problem.priors[name].reach for name in noise])
    lowest = np.clip(_TOWARDS_BOUND * room, -_TOWARDS_BOUND * sizes, 0)
    falls = -reaches
    if LENGTH in noise:
        least = np.log(10 * problem.shortest_force / problem.surface.area**0.5)
        place = list(noise).index(LENGTH)
        falls[place] = np.clip(least - noise[LENGTH], falls[place], 0)
    return np.append(lowest, falls), np.append(_REACH * sizes, reaches)


def maximise(
    level: Assimilation,
    guess: Guess,
    free: Sequence[int],
    sequences: list[list[Frame]],
    enough: float,
    most: int,
    on_step: Callable[[Guess, float], None] = lambda *_: None,
    watched: Sequence[int] = (),
    to_beat: float = np.inf,
) -> Optimum:
    """Vary the `free` coordinates and the noise, until a step would gain less than `enough`, or `most` times.

    The last derivatives are by the `watched` coordinates too. It gives up if `to_beat` is too low a cost.
    """
    evaluation, radius, promised = level.evaluate(guess, sequences), 1.0, np.inf
    everything = [*free, *(index for index in watched if index not in free)]
    secants: deque[Secant] = deque(maxlen=_SECANTS)
    step = score = np.empty(0)
    least, idle, was_cut_short = cost_of(level, evaluation), 0, False
    for left in reversed(range(most)):
        # Further derivatives cost time, so they wait until the end is likely.
        quadratic = Quadratic.of(
            level, evaluation, everything if promised < 30 * enough or idle or not left else free
        )
        variables, (lowest, highest) = quadratic.variables(free), bounds_of(level, quadratic, free)
        before, score, cost = score, quadratic.score()[variables], cost_of(level, evaluation)
        if promised < _LOCAL and step.any():
            secants.append((step, before - score))
        step, gain = quadratic.step(variables, lowest, highest, secants)
        if left < most - 1 and cost - _OUT_OF_REACH * gain > to_beat:
            break
        # The numbers of the noise are many, and matter less, so they may be left with more to gain.
        own, covariance = step[: len(free)], np.linalg.inv(quadratic.information(variables))
        gain = max(gain / 6, float(own @ np.linalg.solve(covariance[: len(free), : len(free)], own)) / 2)
        dispersion = quadratic.dispersion(free)
        slack, worthwhile = _SLACK * dispersion, enough * dispersion
        if gain < worthwhile or not left or idle == _MOST_IDLE:
            was_cut_short = gain >= worthwhile and not idle
            break
        evaluation.filtered = None
        for _ in range(_MOST_TRIALS):
            step, promised = quadratic.step(variables, radius * lowest, radius * highest, secants)
            trial = _tried(level, quadratic.moved(free, step), sequences)
            gained = cost - cost_of(level, trial) if trial else -np.inf
            if gained + slack < promised / 4:
                radius = float(np.max(step / np.where(step < 0, np.minimum(lowest, -1e-300), highest))) / 3
            elif gained > promised / 2:
                radius = min(1.0, 2 * radius)
            if trial and cost - gained < least + slack:
                idle = 0 if cost - gained < least - worthwhile else idle + 1
                evaluation, least = trial, min(least, cost - gained)
                on_step(trial.guess, gained)
                break
            del trial
        else:
            break
    if quadratic.chosen != everything:
        evaluation = evaluation if evaluation.filtered else level.evaluate(evaluation.guess, sequences)
        quadratic = Quadratic.of(level, evaluation, everything)
    return Optimum(evaluation, quadratic, cost, was_cut_short)


def _tried(level: Assimilation, guess: Guess, sequences: list[list[Frame]]) -> Evaluation | None:
    try:
        return level.evaluate(guess, sequences)
    except TonerTuError:
        return None
