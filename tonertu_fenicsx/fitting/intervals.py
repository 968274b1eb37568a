"""Confidence intervals of the fitted numbers, and of anything that follows from them, by the delta method.

The statistical part is the wider of two: from the information I, which holds for a true model, and from the
sandwich I^-1 V I^-1, which holds for any (White, Econometrica 50, 1982). V is the spread of the score over spans
of time. The errors of the mesh and of the modes come from Richardson extrapolation, and add in quadrature.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from .assimilation import Assimilation, Guess
from .search import Quadratic, bounded_step

_SPANS = 12
# A number is undetermined if its interval reaches this share of its size each way.
UNDETERMINED_SHARE = 0.7
_DIFFERENCE_STEP = 1e-4


class Margins(NamedTuple):
    """Values, the steps to the best ones, and the half-widths of their 95% intervals with the parts of those."""

    values: np.ndarray
    step: np.ndarray
    margin: np.ndarray
    statistical: np.ndarray
    from_mesh: np.ndarray
    from_modes: np.ndarray
    covariance: np.ndarray


class Uncertainty:
    """Of one optimum, for any set of the coordinates that it has derivatives by.

    Attributes:
        by_mesh: how the score changes on a mesh of twice the triangles.
        by_modes: the error that the lack of further modes leaves in the fitted coordinates and the force.
    """

    def __init__(self, level: Assimilation, quadratic: Quadratic) -> None:
        self._level, self.quadratic = level, quadratic
        self.by_mesh, self.by_modes = np.zeros((2, len(quadratic.sizes)))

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
        scores = quadratic.derivatives.scores[:, variables]
        if (count := min(_SPANS, len(scores) - 1)) > 2:
            sums = np.array([span.sum(axis=0) for span in np.array_split(scores, count)]) @ influence.T
            statistical = np.maximum(
                plain, stdtrit(count - 1, 0.975) * np.sqrt(count) * sums.std(axis=0, ddof=1)
            )

        coordinates = quadratic.guess.coordinates
        room = (self._level.problem.parameters.floors(coordinates, self._level.mesh) - coordinates)[
            list(free)
        ]
        # The quadratic says little of the noise beyond a factor of e.
        ones = np.ones(len(variables) - len(free))
        bounds = np.append(np.minimum(room, 0), -ones), np.append(np.inf + 0 * np.isinf(room), ones)
        step = slopes @ bounded_step(information, quadratic.score()[variables], *bounds)
        # Twice the triangles halve the error, so the error is twice the change.
        from_mesh, from_modes = (
            2 * np.abs(influence @ self.by_mesh[variables]),
            np.abs(slopes @ self.by_modes[variables]),
        )
        widening = statistical / np.maximum(plain, 1e-300)
        margin = np.linalg.norm([statistical, from_mesh, from_modes], axis=0)
        return Margins(
            values,
            step,
            margin,
            statistical,
            from_mesh,
            from_modes,
            covariance * np.outer(widening, widening),
        )


def _correlated(covariance: np.ndarray) -> np.ndarray:
    """Which parameters can make up for each other."""
    deviations = np.sqrt(np.diag(covariance))
    return np.abs(covariance / np.outer(deviations, deviations)) > 0.3


def combinations(labels: Sequence[str], values: np.ndarray, covariance: np.ndarray) -> list[str]:
    """In words: the groups of undetermined parameters, and which products of their powers are still known."""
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
                if (margin := 1.96 * np.sqrt(abs(powers @ relative @ powers))) < UNDETERMINED_SHARE / 2:
                    product = " ".join(
                        f"{name}^{power:g}".removesuffix("^1")
                        for name, power in zip(names, powers, strict=True)
                        if power
                    )
                    known.append(
                        f"{product} is {np.prod(np.abs(own) ** powers):.3g}, within {max(margin, 0.01):.0%}"
                    )
        listed = names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
        sentences.append(
            f"The data leave {listed} undetermined."
            + (f" They fix only a combination, near these values: {'; '.join(known)}." if known else "")
        )
    return sentences
