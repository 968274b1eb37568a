"""Choosing terms by stepwise selection on held-out spans of time.

Each span in turn is predicted with the numbers that the others give: blocked cross-validation of the
likelihood, in its quadratic approximation. A term is taken if it gains more than one standard error (Breiman,
Friedman, Olshen and Stone, Classification and Regression Trees, 1984).
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .assimilation import Assimilation
from .search import Quadratic, bounded_step

_SPANS = 10
# A change of under this share of a number's size could come from the mesh alone, and counts as none.
NEGLIGIBLE = 0.01


class Choice(NamedTuple):
    """The coordinates to fit, and for each that was added, the others that would do as well in its place.

    `coordinates` are a first estimate of all.
    """

    free: list[int]
    rivals: dict[int, list[int]]
    coordinates: np.ndarray


def chosen_terms(level: Assimilation, quadratic: Quadratic, kept: Sequence[int]) -> Choice:
    """Those that are `kept` are fitted in any case. The rest are zero unless they are chosen."""
    parameters, coordinates = level.problem.parameters, quadratic.guess.coordinates
    order, count, quadratic = quadratic.chosen, len(quadratic.chosen), quadratic.for_long_steps()
    present, sizes = coordinates[order], parameters.natural[order]
    room = np.minimum(parameters.floors(coordinates, level.mesh)[order] - present, 0)
    # The numbers of the noise follow those of the model, as they do for all the data together.
    whole = quadratic.information(range(len(quadratic.sizes)))
    following = np.vstack([np.eye(count), -np.linalg.solve(whole[count:, count:], whole[count:, :count])])
    whole, frames = following.T @ whole @ following, len(quadratic.derivatives.scores)
    spans = np.array_split(np.arange(frames), min(_SPANS, frames))
    scores = np.array([quadratic.derivatives.scores[span].sum(axis=0) @ following for span in spans])
    share = 1 / len(spans)

    @cache
    def held_out(terms: frozenset[int]) -> tuple[np.ndarray, np.ndarray]:
        """What each span gains, and the mean of the values that are found."""
        free = [order.index(index) for index in (*kept, *sorted(terms))]
        steps = np.tile(parameters.given[order] - present, (len(spans), 1))
        steps[:, free] = 0
        for step, own in zip(steps, scores, strict=True):
            others = (scores.sum(axis=0) - own) / (1 - share) - whole @ step
            step[free] = bounded_step(
                whole[np.ix_(free, free)], others[free], room[free], np.full(len(free), np.inf)
            )
        return np.sum(steps * (scores - share * steps @ whole / 2), axis=1), present + steps.mean(axis=0)

    def advantage(terms: frozenset[int], others: frozenset[int]) -> float:
        """The gain over other terms, less its standard error."""
        gains = held_out(terms)[0] - held_out(others)[0]
        return float(gains.sum() - max(np.sqrt(len(gains)) * gains.std(), 1))

    def worth(term: int, terms: frozenset[int]) -> float:
        place = order.index(term)
        matters = abs(held_out(terms | {term})[1][place]) > NEGLIGIBLE * sizes[place]
        return advantage(terms | {term}, terms - {term}) if matters else -np.inf

    candidates, terms = [index for index in order if index not in kept], frozenset[int]()
    for _ in candidates:
        best = max(
            (index for index in candidates if index not in terms), key=lambda index: worth(index, terms)
        )
        if worth(best, terms) <= 0:
            break
        terms |= {best}
    while terms and worth(worst := min(terms, key=lambda index: worth(index, terms)), terms) <= 0:
        terms -= {worst}
    rivals = {
        term: [
            other
            for other in candidates
            if other not in terms
            and worth(other, terms - {term}) > 0 >= advantage(terms, terms - {term} | {other})
        ]
        for term in sorted(terms)
    }
    free, estimate = [*kept, *sorted(terms)], parameters.given.copy()
    estimate[free] = held_out(terms)[1][[order.index(index) for index in free]]
    return Choice(free, rivals, estimate)
