"""What a fit has found, as tables and sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..cases.case import Case
from ..inputs.layout import VELOCITY
from ..results.table import Table
from ..support.errors import RunError
from ..support.wording import option
from .budget import Leak
from .estimates import HELD, NONE_FOUND, is_floored, moves_where_empty, parameter_table, quantity_table
from .force import FittedForce
from .forecasts import FORECASTS, scores_by_field, scores_by_lead
from .free_run import COLUMNS, compared_statistics
from .intervals import Margins, combinations
from .judging import (
    CANNOT_TELL,
    FAILS,
    FITS,
    UNDETERMINED,
    discrepancies,
    doubts,
    memories,
    objections,
    ranked_terms,
    repeats,
)
from .noise import LASTING, STRENGTH
from .stages import Stages


@dataclass(frozen=True, repr=False)
class Fit:
    """The result of `fit`.

    Attributes:
        folder: where its files are.
        table: each parameter's `value`, its 95% interval from `low` to `high`, and its `unit`. The value is
            NaN if the data do not determine it.
        fits: whether the `outcome` is "fits".
        verdict: the outcome in words, with the reasons.
        remarks: what is undetermined, and any warnings.
        forecast: the RMS errors on held-out time, of density (per area), velocity (length/time) and any
            further fields.
        terms: each number of the model, by the evidence that it is not zero.
        case: with the fitted values and random force.
        outcome: "fits", "does not fit" or "cannot tell".
        quantities: as `table`, for the noise, the preferred speed, the sound speeds, relaxation times and the
            coupling length.
        leads: as `forecast`, for each lead time, and for the large scales alone too.
        statistics: those of the `data`, beside those of a free run of the `model`.
    """

    folder: Path
    table: Table
    fits: bool
    verdict: str
    remarks: list[str]
    forecast: Table
    terms: Table
    case: Case
    outcome: str
    quantities: Table
    leads: Table
    statistics: Table

    def __repr__(self) -> str:
        return f"<Fit in '{self.folder}' of {', '.join(self.table['parameter'])}: {self.outcome}>"

    def __str__(self) -> str:
        rows = [("parameter", "value", "95% interval"), *in_words(self.table), *in_words(self.quantities)]
        lines = [f"{name:<21}{value:>14}   {interval}".rstrip() for name, value, interval in rows]
        for row, field in enumerate(self.forecast["field"]):
            named = FORECASTS | {"noise_floor": "noise floor"}
            errors = ", ".join(f"{words} {self.forecast[name][row]:.3g}" for name, words in named.items())
            lines.append(f"RMS error of the held-out {field}: {errors}.")
        return "\n".join([*lines, *self.remarks, self.verdict])


def in_words(table: Table) -> list[tuple[str, str, str]]:
    """Each row's name, value and interval."""
    columns = (table[name] for name in ("parameter", "value", "low", "high", "unit", "status"))
    return [
        (name, status, "")
        if status in (UNDETERMINED, NONE_FOUND)
        else (
            name,
            f"{value:.4g}",
            f"{'as held,' if status == HELD else f'{low:.4g} to {high:.4g}'} {unit}".strip(),
        )
        for name, value, low, high, unit, status in zip(*columns, strict=True)
    ]


def findings_of(stages: Stages, case: Case, leaks: Sequence[Leak], folder: Path) -> Fit:
    problem, level, progress, evaluation = (
        stages.problem,
        stages.level,
        stages.progress,
        stages.optimum.evaluation,
    )
    (table, margins), scores = (
        parameter_table(stages),
        scores_by_field(progress.forecasts, level.modes.slices),
    )
    terms, force_of = ranked_terms(level, stages.uncertainty, progress.free), FittedForce(level, evaluation)
    force = {name: float(f"{value:.8g}") for name, value in force_of(progress.guess).items()}
    has_settled = margins.has_settled and not stages.optimum.was_cut_short
    remarks = [*_remarks(stages, table, margins, has_settled), *_noise_remarks(stages, force_of)]
    remarks += repeats(problem.scales, scores)
    reasons = [*map(str, leaks)]
    try:
        statistics = compared_statistics(level, evaluation, force)
    except RunError as failure:
        statistics = Table.from_rows([], COLUMNS)
        remarks.append(f"Warning: a free run of the fitted model failed. {failure}")
    memory, unsure = memories(level, evaluation), []
    # Such a velocity shows every fault of the filter's form for the force, even if the model is true.
    if force_of.is_followed and VELOCITY in memory and memory.pop(VELOCITY).matters:
        unsure = [
            "What it misses of the velocity is not random, but the random force's form may be at fault."
        ]
    if stages.uncertainty.is_too_exact:
        unsure.append("The data have less noise than the filter assumes, which hides weak terms.")
    reasons += objections(problem.scales, memory, scores, terms)
    undetermined = table["parameter"][table["status"] == UNDETERMINED]
    unlike = discrepancies(problem.scales, statistics)
    if reasons or (unlike and not len(undetermined)):
        reasons += unlike
        outcome = FAILS
        verdict = (
            f"The model does not fit these data. {' '.join(reasons)} Its numbers are only the best imitation."
        )
    elif reasons := doubts(undetermined, scores, has_settled, problem.individuals) + unsure + unlike:
        outcome, verdict = (
            CANNOT_TELL,
            f"We cannot tell whether the model fits these data. {' '.join(reasons)}",
        )
    else:
        outcome = FITS
        verdict = (
            "The model fits these data: its parameters are determined, it forecasts better than simple "
            "rules, what it leaves looks like noise, and no other term is asked for."
        )
    values = problem.parameters.values(progress.guess.coordinates)
    changes = {problem.parameters.key(index): float(f"{values[index]:.8g}") for index in progress.free}
    changes |= {f"model.{name}": value for name, value in problem.measured.items()}
    changes |= {f"noise.{name}": value for name, value in force.items()}
    changes |= {"noise.strength": 0.0} if "noise" in case.tables and not force else {}
    quantities, leads = quantity_table(stages, force_of), scores_by_lead(progress.forecasts)
    fitted = case.changed(changes)
    return Fit(
        folder,
        table,
        outcome == FITS,
        verdict,
        remarks,
        scores,
        terms,
        fitted,
        outcome,
        quantities,
        leads,
        statistics,
    )


def _remarks(stages: Stages, table: Table, margins: Margins, has_settled: bool) -> Iterator[str]:
    labels, is_known = table["parameter"], table["status"] != UNDETERMINED
    if not is_known.all():
        yield combinations(
            labels[~is_known].tolist(),
            margins.values[~is_known],
            margins.covariance[np.ix_(~is_known, ~is_known)],
        )
    for part, cause, remedy in (
        (margins.from_mesh, "the mesh", "Lower geometry.size to narrow it"),
        (
            margins.from_modes,
            "its change with the finest scale that is fitted",
            f"Try other {option('modes')}",
        ),
    ):
        if len(names := labels[part > 1.5 * margins.statistical]):
            yield f"Most of the interval of {', '.join(names)} is due to {cause}. {remedy}."
    for name in labels[is_floored(stages) & is_known]:
        yield f"{name} is at the least that this mesh can follow. Lower geometry.size to try less."
    if moves_where_empty(stages):
        yield (
            "This model keeps moving where nobody is, so it misleads wherever places empty, as at the poles "
            'of a sphere. To predict those, fit an ordering that vanishes, such as "rate*rho/(rho+half)".'
        )
    if stages.is_auto:
        added = stages.progress.rivals
        yield f"Held-out data chose to add {', '.join(added) or 'no term'} to those of the case."
        for name, others in added.items():
            if others:
                yield f"They cannot tell {name} from {' or '.join(others)}, which would do as well."
    if not stages.checked_on:
        yield "Warning: there was no check on a finer mesh, so the intervals leave out the mesh's error."
    if not has_settled:
        yield f"Warning: the search did not settle. Try fewer parameters, or fewer {option('modes')}."


def _noise_remarks(stages: Stages, force_of: FittedForce) -> Iterator[str]:
    guess, share_of_kicks = stages.progress.guess, force_of.share_of_kicks
    if force_of.is_followed:
        yield "With so little inertia the velocity follows the random force at once. " + (
            "That force is too brief to tell from errors of measurement, so [noise] is only a rough guide."
            if force_of.is_too_brief
            else "Then noise.time depends on the force's exact form, which its interval leaves out."
        )
    if guess.is_carried:
        yield (
            "The random force travels with the flock, as its members' own jostling would. "
            "A run keeps it in place, which matters only at small scales."
        )
    if any(name.startswith(LASTING) for name in guess.noise):
        time = np.exp(guess.noise[f"{LASTING}time"]) * stages.problem.step
        yield f"Part of the error of measurement lasts, for about {time:.2g} {stages.problem.units.time}."
    if share_of_kicks:
        yield (
            f"{share_of_kicks:.0%} of the random change of velocity is kicks, too brief to time. "
            "[noise] is the one force nearest to that and the rest together."
            if STRENGTH in guess.noise
            else "The random force is too brief to time from these frames. noise.time is set to a quarter of "
            "their interval, and noise.strength goes as one over its root."
        )
