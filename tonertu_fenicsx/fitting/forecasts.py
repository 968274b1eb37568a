"""Forecasts of held-out frames, by the model and by simple rules.

Skill is 1 less the model's mean squared error over that of the best simple forecast (Murphy, Mon. Weather
Rev. 116, 1988). Whether it is real is judged as by Diebold and Mariano (J. Bus. Econ. Stat. 13, 1995), with
each start as one sample.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..results.table import Table
from ..support.errors import RunError
from .amplitudes import Amplitudes
from .assimilation import Assimilation, Evaluation
from .noise import Noise
from .observations import Frame

SIMPLE = {"no_change": "no change", "time_average": "the time average", "fading": "fading to the mean"}
FORECASTS = {"model": "the model"} | SIMPLE
RESOLVED, LARGE = "resolved", "large"
_TRAINING, _LEAST_TRAINING = 0.8, 3
_MOST_STARTS, _MOST_LEADS = 12, 8
# Large scales have a wavelength of over this share of the root of the area.
_LARGE = 0.49


def training_part(sequences: list[list[Frame]]) -> list[list[Frame]]:
    """All but the last fifth of each."""
    return [frames[: max(int(_TRAINING * len(frames)), _LEAST_TRAINING)] for frames in sequences]


def forecast_errors(
    level: Assimilation, evaluation: Evaluation, horizon: float | None
) -> list[dict[str, Any]]:
    """Each forecast's RMS error for each start, lead, field and range of scales.

    The `evaluation` is of all frames, with the numbers that were fitted to the training part.
    """
    problem, rows = level.problem, []
    training, noise = training_part(problem.sequences), Noise(level.layout, evaluation.guess.noise)
    leads = int(
        np.clip(
            round((horizon or problem.crossing_time / 5) / problem.step),
            1 if horizon else 3,
            np.inf if horizon else _MOST_LEADS,
        )
    )
    starts = [
        (frames, index)
        for frames, used in zip(problem.sequences, training, strict=True)
        for index in range(len(used) - 1, len(frames) - 1)
    ]
    known: dict[tuple[int, str], Amplitudes] = {}
    for number, (frames, index) in enumerate(starts[:: -(-len(starts) // _MOST_STARTS) or 1]):
        origin, *later = ahead = frames[index : index + leads + 1]
        states: list[np.ndarray | None] = []
        try:
            states += level.forecast(evaluation, frames[0], ahead)
        except RunError:
            states += [None] * (len(later) - len(states))
        for lag, (frame, state) in enumerate(zip(later, states, strict=True), 1):
            for kind, seen in level.observations(frame).items():
                if (key := (frame.recording, kind)) not in known:
                    own = [
                        each
                        for sequence in problem.sequences
                        for each in sequence
                        if each.recording == key[0]
                    ]
                    known[key] = Amplitudes.of_data(level, kind, own, training)
                data = known[key]
                last, gap = data.fluctuations.get(origin, 0 * data.mean), lag
                if kind in problem.layout.further:
                    # It may be measured less often than the flow, and simple rules start from its last frame.
                    shown = [each for each in frames if each in data.fluctuations]
                    if earlier := [each for each in shown if each.time <= origin.time]:
                        last, gap = data.fluctuations[earlier[-1]], shown.index(frame) - len(earlier) + 1
                guesses = {"no_change": last, "time_average": 0 * last, "fading": data.regression(gap) * last}
                # A forecast that fails is as far off as the flock is large.
                errors = {"model": seen.values - (0 if state is None else seen.of(state))}
                errors |= {
                    name: seen.values - seen.operator @ (data.mean + each) for name, each in guesses.items()
                }
                errors["noise_floor"] = np.sqrt(
                    noise.errors(frame.recording, kind, seen.squares, with_lasting=True)
                )
                # A frame with few points may show no shape that smooth, and is then scored on its smoothest.
                resolved = max(data.resolved(noise), seen.squares.min())
                large = np.clip((2 * np.pi / _LARGE) ** 2 / level.modes.area, seen.squares.min(), resolved)
                for scales, limit in ((RESOLVED, resolved), (LARGE, large)):
                    row = {"start": number, "lead": lag * problem.step, "field": kind, "scales": scales}
                    row["wavelength"] = float(2 * np.pi / np.sqrt(limit))
                    sizes = {
                        name: np.linalg.norm(each[seen.squares <= limit]) for name, each in errors.items()
                    }
                    rows.append(
                        row | {name: float(problem.scales[kind] * size) for name, size in sizes.items()}
                    )
    return rows


def scores_by_field(rows: list[dict[str, Any]], kinds: Iterable[str]) -> Table:
    """On the resolved scales, over all leads. `evidence` is the skill over its standard error."""
    found = []
    for kind in kinds:
        if own := [row for row in rows if row["field"] == kind and row["scales"] == RESOLVED]:
            score = _score(own)
            best = min(SIMPLE, key=score.__getitem__)
            starts = np.unique([row["start"] for row in own], return_inverse=True)[1]
            gains = np.bincount(starts, [row[best] ** 2 - row["model"] ** 2 for row in own]) / np.bincount(
                starts
            )
            error = gains.std(ddof=1) / np.sqrt(len(gains)) if len(gains) > 1 else np.inf
            found.append({"field": kind} | score | {"evidence": float(gains.mean() / (error or np.inf))})
    return Table.from_rows(found, ["field", *FORECASTS, "noise_floor", "skill", "wavelength", "evidence"])


def scores_by_lead(rows: list[dict[str, Any]]) -> Table:
    names, groups = ("field", "scales", "lead"), dict[tuple, list]()
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    found = [dict(zip(names, key, strict=True)) | _score(groups[key]) for key in sorted(groups)]
    return Table.from_rows(found, [*names, *FORECASTS])


def _score(rows: list[dict[str, Any]]) -> dict[str, float]:
    errors = {
        name: float(np.sqrt(np.mean([row[name] ** 2 for row in rows])))
        for name in (*FORECASTS, "noise_floor")
    }
    best = min(errors[name] for name in SIMPLE)
    skill = 1 - (errors["model"] / best) ** 2 if best else 0.0
    return errors | {"skill": skill, "wavelength": min(row["wavelength"] for row in rows)}
