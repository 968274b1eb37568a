"""A run of the fitted model that the data do not correct, compared with them by its statistics.

This is a posterior predictive check (Gelman, Meng and Stern, Stat. Sin. 6, 1996). The run is observed where
and when the data were, with the same errors, and both are measured in the same way on the resolved scales.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from ..inputs.layout import VELOCITY
from ..results.table import Table
from .amplitudes import Amplitudes
from .assimilation import Assimilation, Evaluation
from .noise import Noise

COLUMNS = "statistic", "data", "model", "unit"


def compared_statistics(level: Assimilation, evaluation: Evaluation, force: Mapping[str, float]) -> Table:
    """Over the longest sequence, with this random `force`. A run that fails raises."""
    problem, guess, random = level.problem, evaluation.guess, np.random.default_rng(0)
    frames, noise, rows = max(problem.sequences, key=len), Noise(level.layout, guess.noise), []
    level.begin(guess, frames[0], noise=force)
    start = problem.non_negative(evaluation.estimates[frames[0]].state)
    states = [start, *problem.engine.trajectory(start, [frame.time for frame in frames])]
    for kind in level.modes.slices:
        data, observed = Amplitudes.of_data(level, kind, frames, [frames]), {}
        if len(data.observed) < 3:
            continue
        for frame, state in zip(frames, states, strict=True):
            if seen := level.observations(frame).get(kind):
                errors = noise.errors(frame.recording, kind, seen.squares, with_lasting=True)
                observed[frame] = seen.of(state) + random.normal(0, np.sqrt(errors))
        limit = data.resolved(noise)
        both = (
            _statistics(level, kind, each, limit)
            for each in (data, Amplitudes(level, kind, observed, [frames]))
        )
        rows += [
            dict(zip(COLUMNS, (name, ours, theirs, unit), strict=True))
            for (name, ours, unit), (_, theirs, _) in zip(*both, strict=True)
        ]
    return Table.from_rows(rows, COLUMNS)


def _statistics(
    level: Assimilation, kind: str, each: Amplitudes, limit: float
) -> Iterator[tuple[str, float, str]]:
    problem = level.problem
    scale, unit = problem.scales[kind], problem.unit_of(kind)
    seen = {frame: level.observations(frame)[kind] for frame in each.observed}

    def rms(parts: Iterator[np.ndarray]) -> float:
        squares = [
            np.sum(part[own.squares <= limit] ** 2) for part, own in zip(parts, seen.values(), strict=True)
        ]
        return scale * float(np.sqrt(np.mean(squares)))

    yield "RMS speed" if kind == VELOCITY else f"RMS {kind}", rms(iter(each.observed.values())), unit
    yield (
        f"RMS fluctuation of the {kind}",
        rms(each.observed[f] - own.operator @ each.mean for f, own in seen.items()),
        unit,
    )
    series = np.array([*each.fluctuations.values()])[:, each.squares <= limit]
    products = np.array(
        [np.mean(series[lag:] * series[: len(series) - lag]) for lag in range(len(series) // 2 + 1)]
    )
    below, time = np.flatnonzero(products < products[0] / np.e), np.inf
    if len(below):
        # A further field may be measured less often than the flow.
        gaps = np.diff([frame.time for frame in seen]) if kind in problem.layout.further else problem.step
        time = np.median(gaps) * np.interp(
            -products[0] / np.e, -products[below[0] - 1 : below[0] + 1], [below[0] - 1, below[0]]
        )
    yield f"correlation time of the {kind}", float(time), problem.units.time
