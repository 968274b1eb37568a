"""Means over the seeds of a sweep, with their standard errors."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..results.table import Table

SEEDS = ("noise.seed", "initial.seed")


def means_over_seeds(rows: Iterable[dict[str, Any]], keys: Sequence[str], quantities: Sequence[str]) -> Table:
    """A row for each combination of the varied `keys` that are no seeds. Unfinished runs are left out."""
    fixed = [key for key in keys if key not in SEEDS]
    groups = defaultdict(list)
    for row in rows:
        groups[repr([row[key] for key in fixed])].append(row)
    table = []
    for members in groups.values():
        finished = [row for row in members if row[quantities[0]] is not None]
        summary = {key: members[0][key] for key in fixed} | {"runs": len(finished)}
        for name in quantities:
            values = np.array([row[name] for row in finished])
            summary[name] = values.mean() if finished else None
            summary[f"{name}_error"] = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else None
        table.append(summary)
    return Table.from_rows(table)
