"""The verdict: from the forecasts, the innovations' whiteness, and score tests of the terms held.

A filter that is right leaves innovations with no autocorrelation (Mehra, IEEE Trans. Autom. Control 15,
1970). A held number's evidence is the step that it would take, over its standard error (Rao, Proc. Camb.
Philos. Soc. 44, 1948).
"""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..inputs.layout import VELOCITY
from ..results.table import Table
from ..support.wording import either, option
from .assimilation import Assimilation, Evaluation
from .forecasts import SIMPLE
from .intervals import Uncertainty
from .selection import NEGLIGIBLE

FITS = "fits"
FAILS = "does not fit"
CANNOT_TELL = "cannot tell"
UNDETERMINED = "undetermined"
# Innovations are compared over so many frames. Their correlation counts if it is so many standard errors, so
# large, and leaves a pattern of this share of the field's scale.
_LAGS, _SURE, _LEAST_CORRELATION, _LEAST_PATTERN = 4, 4.0, 0.1, 0.01
# A number that was held is contradicted if it is so many margins off.
_CONTRADICTED = 2
# Skill counts if it is this far from none, and so many standard errors.
_LEAST_SKILL, _SURE_SKILL = 0.05, 2.0
# A free run contradicts the data if its RMS speed is off by this factor, or its fluctuations by the second.
_SPEED_FACTOR, _FLUCTUATION_FACTOR = 1.5, 3.0
# Two frames with independent errors differ by 1.4 times the noise floor. A repeat is under this share of it.
_REPEATED = 0.5
# Fewer individuals than this have no density to speak of.
_FEWEST = 10


class Memory(NamedTuple):
    """The innovations' greatest autocorrelation, its lag in frames, and whether it is sure and matters."""

    correlation: float
    lag: int
    matters: bool


def memories(level: Assimilation, evaluation: Evaluation) -> dict[str, Memory]:
    found, has_links = {}, any(each.recording.is_differenced for each in level.problem.recordings)
    for kind, own in level.modes.slices.items():
        # The first frame of a sequence is no forecast.
        series = [
            [frame for frame in frames[1:] if kind in evaluation.misses.get(frame, ())]
            for frames in evaluation.sequences
        ]
        rows = [
            np.array([evaluation.surprises[frame][own] for frame in frames]) for frames in series if frames
        ]
        if not rows or not (variance := np.mean(np.sum(np.vstack(rows) ** 2, axis=1))):
            continue
        size = np.sqrt(
            np.mean([evaluation.misses[frame][kind] ** 2 for frames in series for frame in frames])
        )
        each = []
        for lag in range(1, _LAGS + 1):
            products = np.concatenate([np.sum(part[lag:] * part[:-lag], axis=1) for part in rows]) / variance
            if len(products) > 2:
                # An error in a spot's position goes into two links, with opposite signs. That biases nothing.
                is_expected = has_links and kind == VELOCITY and lag == 1 and products.mean() < 0
                mean = 0 if is_expected else abs(products.mean())
                # A further field may have so few frames that their products agree by chance.
                white = (own.stop - own.start) ** -0.5 * (kind in level.problem.layout.further)
                spread = max(products.std(ddof=1), white)
                least = max(_SURE * spread / np.sqrt(len(products)), _LEAST_CORRELATION)
                each.append(
                    Memory(
                        float(products.mean()), lag, bool(mean > least and size * mean**0.5 > _LEAST_PATTERN)
                    )
                )
        if each:
            found[kind] = max(each, key=lambda memory: (memory.matters, abs(memory.correlation)))
    return found


def ranked_terms(level: Assimilation, uncertainty: Uncertainty, free: Sequence[int]) -> Table:
    """Each parameter's estimate if it is fitted too, by how far it is from zero in standard errors."""
    parameters, rows = level.problem.parameters, []
    sizes = parameters.value_sizes(uncertainty.quadratic.guess.coordinates)
    of_held = copy(uncertainty)
    of_held.quadratic = uncertainty.quadratic.for_long_steps()
    for index, label in enumerate(parameters.labels):
        found = (uncertainty if index in free else of_held).of(
            list(dict.fromkeys([*free, index])), lambda guess: parameters.values(guess.coordinates)
        )
        held, margin, change = (
            found.values[index],
            found.margin[index],
            found.step[index] * (index not in free),
        )
        is_known = margin < uncertainty.widest * sizes[index]
        if uncertainty.is_too_exact and not is_known:
            status = UNDETERMINED
        elif abs(change) > max(_CONTRADICTED * margin, NEGLIGIBLE * sizes[index]):
            status = "differs from the case" if held else "missing from the model"
        elif abs(held + change) > margin and held:
            status = "supported"
        elif abs(change) > max(margin, NEGLIGIBLE * sizes[index]):
            status = "hinted at"
        else:
            status = "not needed" if is_known else UNDETERMINED
        row = {"parameter": label, "in_fit": held, "estimate": held + change, "margin": margin}
        rows.append(row | {"evidence": 1.96 * abs(held + change) / margin, "status": status})
    return Table.from_rows(sorted(rows, key=lambda row: -float(row["evidence"])))


def objections(
    scales: Mapping[str, float], memory: dict[str, Memory], scores: Table, terms: Table
) -> list[str]:
    """The reasons to say that the model does not fit."""
    reasons = [
        f"What it misses of the {kind} is not random: it has a correlation of {each.correlation:.2f} over "
        f"{each.lag} frame{'s' * (each.lag > 1)}."
        for kind, each in memory.items()
        if each.matters
    ]
    for row, field in enumerate(scores["field"]):
        matters = scores["model"][row] > _LEAST_PATTERN * scales[field]
        if matters and scores["skill"][row] < -_LEAST_SKILL and scores["evidence"][row] < -_SURE_SKILL:
            best = min(SIMPLE, key=lambda name: scores[name][row])
            reasons.append(f"Its forecast of the {field} is worse than {SIMPLE[best]}.")
    asked = [row for row, status in enumerate(terms["status"]) if " from the " in status]
    asked.sort(key=lambda row: -abs(terms["estimate"][row] - terms["in_fit"][row]) / terms["margin"][row])
    if asked:
        listed = ", or ".join(
            f"{terms['parameter'][row]} near {terms['estimate'][row]:.2g}" for row in asked[:3]
        )
        reasons.append(
            f"The data ask for {listed}, which the case holds at another value. "
            f"Try adding it to {either('--fit', 'the parameters')}."
        )
    return reasons


def discrepancies(scales: Mapping[str, float], statistics: Table) -> list[str]:
    """Where a free run is far from the data. That refutes only a model whose parameters are determined."""
    reasons = []
    for name, data, model, _ in zip(*statistics.values(), strict=True):
        is_speed, kind = name == "RMS speed", name.split()[-1]
        if not (is_speed or name.startswith("RMS fluctuation of")):
            continue
        factor, least = (
            _SPEED_FACTOR if is_speed else _FLUCTUATION_FACTOR,
            _LEAST_PATTERN * scales.get(kind, 0),
        )
        if data and max(data, model) > factor * max(min(data, model), least):
            reasons.append(f"Left to itself, it has {model / data:.2g} times the data's {name}.")
    return reasons


def repeats(scales: Mapping[str, float], scores: Table) -> list[str]:
    """Warnings of held-out frames that differ from earlier ones by less than their errors would make them."""
    return [
        f"Warning: the held-out {field} changes by less than its noise. Check whether frames are empty, or "
        f"repeat earlier ones as some trackers' last frames do; {option('end')} leaves those out."
        for field, change, floor in zip(
            scores["field"], scores["no_change"], scores["noise_floor"], strict=True
        )
        if change < _REPEATED * floor and floor > _LEAST_PATTERN * scales[field]
    ]


def doubts(undetermined: Sequence[str], scores: Table, has_settled: bool, individuals: float) -> list[str]:
    """The reasons not to say that it fits, of a flock with so many `individuals` in view."""
    reasons = [f"The data do not determine {', '.join(undetermined)}."] * bool(len(undetermined))
    if individuals < _FEWEST:
        reasons.append(f"With {individuals:.2g} in view on average, the individuals are too few for a fluid.")
    skill, evidence = scores["skill"], scores["evidence"]
    if VELOCITY not in list(scores["field"]) or not np.any(evidence):
        reasons.append("There are too few frames to test a forecast.")
    elif (skill <= 0).any() or not ((skill > _LEAST_SKILL) & (evidence > _SURE_SKILL)).any():
        reasons.append("Its forecasts are not clearly better than simple ones.")
    return reasons + ["The search did not settle."] * (not has_settled)
