"""What a study found, as a table and in words."""

import os

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY
from ..results.run import Run
from ..results.table import Table
from ..runtime.parallel import on_root
from ..support.error_bars import with_error_bar
from .estimates import ErrorEstimator
from .late import late_behaviour
from .trials import RefinementStudy, Trial

_USUAL_ACCURACY = 0.01


class ErrorReport:
    """Errors are area-weighted RMS values over each field's size, in the worst frame. Collective.

    Attributes:
        table: a row for each run, the accepted one last.
        history: the accepted run's errors against time.
        late: a comparison of late behaviour with the best other run's, if their frames part.
        verdict: in a study of stability, "stable", "unstable" or "undecided".
    """

    def __init__(
        self, study: RefinementStudy, estimates: ErrorEstimator, accepted: Trial, accuracy: float | None
    ) -> None:
        order = [*(trial for trial in study.trials if trial is not accepted), accepted]
        units, self._further = accepted.run.units, accepted.run.layout.further
        self.table = Table.from_rows([_row(trial, estimates, study.subject) for trial in order]).labelled(
            units
        )
        estimate, timed = estimates.of(accepted), estimates.in_time(accepted)
        fields = estimate.fields
        self.history = Table(
            {"time": fields.times} | {_column(name): each for name, each in fields.by_field.items()}
        )
        self.history.labelled(units)
        if timed is not None:
            self.history["time_error"] = np.interp(fields.times, timed.times, timed.larger)
        self.against = estimates.best if accepted is not estimates.best else estimates.baseline or order[0]
        self.decorrelation_time = fields.decorrelation_time if study.subject == "run" else None
        comparable = fields.times < (self.decorrelation_time or np.inf)
        self.worst_time = float(fields.times[np.where(comparable, fields.larger, 0).argmax()])
        self.late = None
        if self.decorrelation_time:
            self.late = on_root(study.comm, lambda: late_behaviour(accepted.run, self.against.run))

        self.verdict = None
        self.lines = [f"Note: {note}" for note in study.notes]
        self._describe(accuracy, timed is not None, fields.larger)
        if fields.decorrelation_time and not self.decorrelation_time:
            self.lines.append("Warning: the finer mesh found another steady state, so trust neither.")
        elif estimates.baseline is None:
            self.lines.append("Warning: the finer mesh does little better, so the error may be much larger.")
        if study.subject == "stability":
            growth, error = self.table["growth_rate"][-1], self.table["growth_rate_error"][-1]
            is_clear = abs(growth) > 2 * error and growth * self.against.leading.real > 0
            self.verdict = ("unstable" if growth > 0 else "stable") if is_clear else "undecided"
            self.lines.append(
                f"{self.verdict}: the leading growth rate is {with_error_bar(growth, error)} /{units.time}."
            )

    def _describe(self, accuracy: float | None, is_stepped: bool, errors: np.ndarray) -> None:
        last = {name: column[-1] for name, column in self.table.items()}
        mesh = f"{last['triangles']:,} triangles of degree {last['degree']}"
        tolerance = f" and tolerance {last['tolerance']:g}" * is_stepped
        self.lines.append(f"{'Accepted' if accuracy else 'The case has'} {mesh}{tolerance}.")
        if self.late is not None:
            self.lines += self._late_lines(self.late, errors, accuracy or _USUAL_ACCURACY)
            return
        sizes = {DENSITY: "rho0", VELOCITY: "U"} | {name: f"the size of {name}" for name in self._further}
        *parts, final = (f"{last[_column(name)]:.1e} of {size}" for name, size in sizes.items())
        error = f"Its error is {', '.join(parts)} and {final}"
        worst = f", at worst at t = {self.worst_time:g} {self.table.units.time}"
        self.lines.append(error + worst * is_stepped + ".")
        if is_stepped:
            space, time = last["space_error"], last["time_error"]
            self.lines.append(f"The mesh makes {space:.1e} of that, and the time steps {time:.1e}.")

    def _late_lines(self, late: Table, errors: np.ndarray, accuracy: float) -> list[str]:
        within = self.history["time"][np.maximum.accumulate(errors) <= accuracy]
        unit = self.table.units.time
        lines = [
            f"Its error is below {accuracy:g} until t = {within[-1]:g} {unit}."
            if len(within)
            else f"Its error is above {accuracy:g} from the first frame on.",
            f"From t = {self.decorrelation_time:g} {unit} its frames and the finer run's cannot be "
            "compared, as in chaos or when a phase drifts. In the second half:",
        ]
        for name, value, error, other, other_error, agrees in zip(*late.values(), strict=True):
            ours, theirs = _with_error(value, error), _with_error(other, other_error)
            label = self.table.units.label(name)
            lines.append(f"  {label}: {ours} against {theirs}{'' if agrees else ', which differs'}")
        return lines


class Convergence(Run):
    """The accepted run of a convergence study, with what the study found.

    Attributes:
        table: convergence.csv, with a row for each run and this one last.
        error: the largest of its errors in the worst frame: in density and velocity, over rho0 and U, and in
            any further field, over the highest RMS that it has.
        comparable_until: when its frames part from a finer run's, or None if they never do.
        late: then a table that compares their late behaviour, and otherwise None.
        verdict: in a study of stability, "stable", "unstable" or "undecided".
    """

    def __init__(self, folder: str | os.PathLike[str], findings: ErrorReport) -> None:
        super().__init__(folder)
        self.table, self.late, self.verdict = findings.table, findings.late, findings.verdict
        self.error = float(max(self.table[_column(name)][-1] for name in self.layout.columns))
        self.comparable_until, self._lines = findings.decorrelation_time, findings.lines

    def __repr__(self) -> str:
        return "\n".join(self._lines)


def _column(name: str) -> str:
    """A further field may be called "space", so its name goes last."""
    return f"{name}_error" if name in (DENSITY, VELOCITY) else f"error_{name}"


def _row(trial: Trial, estimates: ErrorEstimator, subject: str) -> dict[str, object]:
    estimate, timed = estimates.of(trial), estimates.in_time(trial)
    row = {
        "triangles": len(trial.surface.cells),
        "degree": trial.surface.order,
        "tolerance": trial.tolerance,
        **{_column(name): errors.max() for name, errors in estimate.fields.by_field.items()},
        "space_error": estimates.in_space(trial),
        "time_error": timed.worst() if timed else 0.0,
        "measured": estimate.is_measured,
        "comparable_until": estimate.fields.decorrelation_time,
    }
    if subject == "stability":
        error = estimate.growth / trial.run.info["scales"]["crossing_time"]
        row |= {
            "growth_rate": trial.leading.real,
            "growth_rate_error": error,
            "frequency": trial.leading.imag,
        }
    return row | {"seconds": round(trial.seconds, 1), "folder": "/".join(trial.run.folder.parts[-2:])}


def _with_error(value: float | str, error: float) -> str:
    if isinstance(value, str):
        return value
    return "none" if np.isnan(value) else with_error_bar(value, error)
