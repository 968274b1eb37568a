"""Confidence intervals of the fitted numbers, and of anything that follows from them, by the delta method.

The statistical part is the wider of two: from the information I, which holds for a true model, and from the
sandwich I^-1 V I^-1, which holds for any (White, Econometrica 50, 1982). V is the spread of the score over
spans of time. The errors of the mesh and of the modes come from Richardson extrapolation, and add in
quadrature.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from ..support.errors import InputError
from .assimilation import Assimilation, Guess
from .search import SPANS, Optimum, bounded_step

# A number is undetermined if its interval reaches this share of its size each way.
_UNDETERMINED_SHARE = 0.7
# Data with less noise than the filter assumes make any damping likelier, so only what they fix sharply holds.
_SHARE_IF_TOO_EXACT = 0.1
_DIFFERENCE_STEP, _MOST_HALVINGS = 1e-4, 10


class Margins(NamedTuple):
    """Values, the steps to the best ones, and the half-widths of their 95% intervals, whole and by cause."""

    values: np.ndarray
    step: np.ndarray
    margin: np.ndarray
    statistical: np.ndarray
    from_mesh: np.ndarray
    from_modes: np.ndarray
    covariance: np.ndarray

    @property
    def has_settled(self) -> bool:
        return bool(np.all(np.abs(self.step) <= self.margin))


class Uncertainty:
    """Of one optimum, for any set of the coordinates that it has derivatives by.

    Attributes:
        by_mesh: how the score changes on a mesh of twice the triangles.
        by_modes: the error that the lack of further modes leaves in the fitted coordinates and the force.
        is_too_exact: whether the data have less noise than the filter assumes.
        widest: the share of a number's size at which its interval leaves it undetermined.
    """

    def __init__(self, level: Assimilation, optimum: Optimum) -> None:
        self._level, self.quadratic = level, optimum.quadratic
        self.by_mesh, self.by_modes = np.zeros((2, len(self.quadratic.sizes)))
        self.is_too_exact = level.is_too_exact(optimum.evaluation)
        self.widest = _SHARE_IF_TOO_EXACT if self.is_too_exact else _UNDETERMINED_SHARE

    def of(self, free: Sequence[int], function: Callable[[Guess], np.ndarray]) -> Margins:
        """Of a function of the guess, if these coordinates are fitted and the others held."""
        quadratic, variables = self.quadratic, self.quadratic.variables(free)
        information, values = quadratic.information(variables), function(quadratic.guess)
        widths = _DIFFERENCE_STEP * np.minimum(quadratic.sizes[variables], 10 / np.sqrt(np.diag(information)))
        slopes = (
            np.array([function(quadratic.moved(free, step)) - values for step in np.diag(widths)]).T / widths
        )
        influence = np.linalg.solve(information, slopes.T).T
        covariance = influence @ slopes.T
        statistical = plain = 1.96 * np.sqrt(np.diag(covariance))

        coordinates = quadratic.guess.coordinates
        room = (self._level.problem.parameters.floors(coordinates, self._level.mesh) - coordinates)[
            list(free)
        ]
        # The quadratic says little of the noise beyond a factor of e.
        ones = np.ones(len(variables) - len(free))
        bounds = np.append(np.minimum(room, 0), -ones), np.append(np.full(len(free), np.inf), ones)
        step = bounded_step(information, quadratic.score()[variables], *bounds)
        # The scores as they would be at the optimum.
        informations = quadratic.derivatives.informations[:, variables][:, :, variables]
        scores = quadratic.derivatives.scores[:, variables] - informations @ step
        if (count := min(SPANS, len(scores) - 1)) > 2:
            sums = np.array([span.sum(axis=0) for span in np.array_split(scores, count)]) @ influence.T
            statistical = np.maximum(
                plain, stdtrit(count - 1, 0.975) * np.sqrt(count) * sums.std(axis=0, ddof=1)
            )

        # Twice the triangles halve the error, so the error is twice the change.
        biases = np.array([2 * influence @ self.by_mesh[variables], slopes @ self.by_modes[variables]])
        widening = statistical / np.maximum(plain, 1e-300)
        covariance = covariance * np.outer(widening, widening) + biases.T @ biases / 1.96**2
        margin, (from_mesh, from_modes) = 1.96 * np.sqrt(np.diag(covariance)), np.abs(biases)
        return Margins(values, slopes @ step, margin, statistical, from_mesh, from_modes, covariance)

    def reach(self, free: Sequence[int], function: Callable[[Guess], np.ndarray]) -> np.ndarray:
        """How far a function moves at the ends of the axes of the coordinates' 95% region, in quadrature.

        The delta method misses a kink within that region, such as the onset of motion.
        """
        guess, free, parameters = self.quadratic.guess, list(free), self._level.problem.parameters
        found, values = self.of(free, lambda each: each.coordinates[free]), function(guess)
        rates, axes = np.linalg.eigh(found.covariance / np.outer(found.margin, found.margin))
        room = (guess.coordinates - parameters.floors(guess.coordinates, self._level.mesh))[free].clip(0)

        def change(way: np.ndarray) -> np.ndarray:
            """Where numbers that bound each other make no model, a part of the way serves."""
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                end = guess.coordinates.copy()
                end[free] += share * way
                with suppress(InputError):
                    return (function(guess._replace(coordinates=end)) - values) / share
            return values * np.nan

        changes = []
        for axis in 1.96 * (axes * np.sqrt(rates.clip(0))).T * found.margin:
            ends = []
            for way in (-axis, axis):
                # Short of any bound, but in the same direction, since ratios may be well known.
                way = np.where(room > 1e-2 * found.margin, way, way.clip(0))
                ends.append(change(way / max(1, np.max(-2 * way / np.maximum(room, 1e-300)))))
            changes.append(np.abs(ends).mean(axis=0))
        return np.linalg.norm(changes, axis=0)


def _correlated(covariance: np.ndarray) -> np.ndarray:
    """Which parameters can make up for each other."""
    deviations = np.sqrt(np.diag(covariance))
    return np.abs(covariance / np.outer(deviations, deviations)) > 0.3


def combinations(labels: Sequence[str], values: np.ndarray, covariance: np.ndarray) -> str:
    """In words: the undetermined parameters, and which products of their powers are still known."""
    count, groups = connected_components(_correlated(covariance))
    sentences = []
    for members in (np.flatnonzero(groups == group) for group in range(count)):
        names, own = [labels[index] for index in members.tolist()], values[members]
        known = []
        if own.all():
            relative = covariance[np.ix_(members, members)] / np.outer(own, own)
            for axis in np.linalg.eigh(relative)[1].T:
                powers = (axis / np.abs(axis).max() * np.sign(axis[np.abs(axis) > 0.1][0])).round(2)
                powers[np.abs(powers) < 0.05] = 0
                if (margin := 1.96 * np.sqrt(abs(powers @ relative @ powers))) < _UNDETERMINED_SHARE / 2:
                    product = " ".join(
                        f"{name}^{power:g}".removesuffix("^1")
                        for name, power in zip(names, powers, strict=True)
                        if power
                    )
                    known.append(
                        f"{product} is {np.prod(np.abs(own) ** powers):.3g}, within {max(margin, 0.01):.0%}"
                    )
        if known:
            sentences.append(
                f"Of {', '.join(names)}, they fix only a combination, near these values: {'; '.join(known)}."
            )
    listed = labels[0] if len(labels) == 1 else f"{', '.join(labels[:-1])} and {labels[-1]}"
    return " ".join([f"The data leave {listed} undetermined.", *sentences])
