"""Comparing the long-time statistics of two runs, once their frames no longer can be.

Sampling errors are by the method of batch means: the standard deviation of the means of n consecutive
batches, over sqrt(n) (Flyvbjerg and Petersen, J. Chem. Phys. 91, 1989, who call it blocking).
"""

import numpy as np

from ..analysis.classifier import classify
from ..results.run import Run
from ..results.table import Table

_MEANS = ("mean_speed", "polar_order", "density_spread", "max_density")
# The means of so many batches of the second half scatter as a sample would, if each outlasts the memory.
_BATCHES = 8


def late_behaviour(run: Run, reference: Run) -> Table:
    """The kind of behaviour, its period, and means over the second half, each with its sampling error."""
    ours, theirs = _measures(run), _measures(reference)
    rows = []
    for name in ours:
        (value, error), (other, other_error) = ours[name], theirs[name]
        agrees = (
            value == other
            if isinstance(value, str)
            else bool(abs(value - other) <= 2 * np.hypot(error, other_error))
        )
        columns = {
            "value": value,
            "sampling_error": error,
            "reference": other,
            "reference_sampling_error": other_error,
        }
        if not (name == "period" and np.isnan([value, other]).all()):
            rows.append({"quantity": name, **columns, "agrees": agrees})
    return Table.from_rows(rows)


def _measures(run: Run) -> dict[str, tuple]:
    behaviour, table, end = classify(run), run.diagnostics, run.times[-1]
    halves = [classify(run, (start * end, (start + 0.25) * end)).period or np.nan for start in (0.5, 0.75)]
    measures = {
        "behaviour": (behaviour.kind, np.nan),
        "period": (behaviour.period or np.nan, np.ptp(halves) / 2),
    }
    # Whole periods, so that a cycle's own swing is not taken for scatter.
    cycles = int(end / 2 / behaviour.period) if behaviour.period else 0
    batches = min(cycles, _BATCHES) or _BATCHES
    span = cycles // batches * batches * behaviour.period if behaviour.period and cycles else end / 2
    times = np.linspace(end - span, end, 500 * batches, endpoint=False)
    for name in (*_MEANS, *(f"spread_{name}" for name in run.layout.further)):
        means = np.interp(times, table["time"], table[name]).reshape(batches, -1).mean(axis=1)
        measures[name] = float(means.mean()), float(means.std(ddof=1) / np.sqrt(batches))
    return measures
