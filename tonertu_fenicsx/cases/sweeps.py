"""Running a case over a grid of keys, so that running it again does only what is missing."""

import hashlib
import json
import math
import os
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from ..analysis.classifier import classify
from ..results.derived import has_column
from ..results.run import RECORD, Run
from ..results.table import Table
from ..runtime.environment import launched, start_mpi
from ..runtime.parallel import on_root, world
from ..runtime.processes import available_cores
from ..runtime.signals import stopped_by
from ..runtime.voice import Voice
from ..support.errors import InputError
from ..support.locks import FolderLock
from .case import Case, load_case
from .ensembles import NOISE_SEED, SEEDS, START_SEED, doubts_about_seeds, means_over_seeds, random_sources
from .schema import check_tables
from .terms_file import source_of
from .workers import DONE, ERROR, Job, run_in_processes, run_on_ranks

MAX_CASES = 100_000
SUMMARY, MEANS = "sweep.csv", "means.csv"
_OUTCOMES = (
    "time",
    "mass",
    "min_density",
    "max_density",
    "mean_speed",
    "mean_vx",
    "mean_vy",
    "mean_vz",
    "polar_order",
)
_OF_FIELDS = ("total", "min", "max", "spread")


def sweep(
    case: Case | str | os.PathLike[str],
    grid: Mapping[str, Sequence[Any]],
    output: str | os.PathLike[str],
    *,
    workers: int | None = None,
    index: int | None = None,
    quiet: bool = False,
) -> Table:
    """Run a case for every combination of some values.

    A failed case is recorded, and the rest go on. The same call again skips those that have finished.
    If a seed is varied, means.csv has the means over it, with their standard errors. Varying `initial.seed`
    also gives each run its own noise, unless `noise.seed` is given.

    Args:
        case: a `Case`, or a source for `load_case`.
        grid: values for each dotted key, in the case's units, as in `{"model.D": [5, 10]}`.
        output: the folder for sweep.csv and the runs.
        workers: how many cases run at once in local processes; one for each core by default.
            Under `mpirun` each rank is a worker instead.
        index: run only this combination, counted from 0: for one task of an array job.
        quiet: print nothing but warnings.

    Returns:
        The table of sweep.csv: each case's varied keys, `status`, `behaviour`, `period`, last diagnostics,
        `folder` and `error`.
    """
    jobs = _jobs(load_case(case), grid, Path(output).absolute())
    if index is not None and not 0 <= index < len(jobs):
        raise InputError(f"This sweep has the indices 0 to {len(jobs) - 1}, so none is {index}.")
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise InputError(f"workers should be 1 or more, not {workers!r}.")

    voice = Voice(launched()[1], quiet)
    sources = [random_sources(job.case) for job in jobs] if grid.keys() & SEEDS else []

    def missing() -> list[Job]:
        summary = Path(output, SUMMARY)
        if Path(output, RECORD).exists() or (summary.exists() and not Path(output, "cases").is_dir()):
            raise InputError(f"'{output}' already holds other results. Choose another folder.")
        if any(job.changes.keys() - grid.keys() for job in jobs):
            voice.say("Note: noise.seed follows initial.seed, so that each run has its own noise.")
        for doubt in doubts_about_seeds([job.changes for job in jobs], sources) if sources else ():
            voice.warn(doubt)
        if not sources and has_column(Path(output, MEANS), b"mass_error"):
            voice.warn(f"'{Path(output, MEANS)}' is stale: it is of an earlier grid, with seeds.")
        with FolderLock(Path(output, "cases"), wait=True):
            chosen = jobs if index is None else [jobs[index]]
            return [job for job in chosen if _status(job) not in DONE]

    def summarise() -> Table:
        # Array tasks take turns, so the last to finish sees all the others' results.
        with FolderLock(Path(output, "cases"), wait=True):
            names = dict.fromkeys(name for job in jobs for name in job.case.tables.get("fields", {}))
            outcomes = [*_OUTCOMES, *(f"{measure}_{name}" for name in names for measure in _OF_FIELDS)]
            rows = [{"index": number} | _row(job, outcomes) for number, job in enumerate(jobs)]
            if sources:
                means_over_seeds(rows, sources, list(grid), outcomes[1:]).save(Path(output, MEANS))
            table = Table.from_rows(rows).labelled(check_tables(jobs[0].case.tables).units.labels)
            table.save(Path(output, SUMMARY))
        return table

    if launched()[0] > 1:
        start_mpi()
        signal = run_on_ranks(on_root(world(), missing), quiet)
        table = on_root(world(), summarise)
    else:
        signal = run_in_processes(missing(), workers or available_cores(), quiet)
        table = summarise()
    if signal:
        raise stopped_by(signal, "The sweep was interrupted. Run the same command again to go on.")
    return table


def _jobs(case: Case, grid: Mapping[str, Sequence[Any]], output: Path) -> list[Job]:
    axes = {}
    for key, values in grid.items():
        values = values.tolist() if hasattr(values, "tolist") else values
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise InputError(f"The sweep needs a list of one or more values for '{key}'.")
        axes[key] = [value.item() if hasattr(value, "item") else value for value in values]
    if math.prod(map(len, axes.values())) > MAX_CASES:
        raise InputError(f"The grid has more than {MAX_CASES:,} cases. Make it coarser.")
    jobs: dict[Path, Job] = {}
    noise_follows = (
        START_SEED in axes and NOISE_SEED not in axes and "seed" not in case.tables.get("noise", {})
    )
    noise_follows &= any(axes.get("noise.strength", [case.tables.get("noise", {}).get("strength")]))
    for values in product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        changed = case.changed(changes)
        if noise_follows:
            changes[NOISE_SEED] = changes[START_SEED]
            changed = case.changed(changes)
        folder = output / "cases" / fingerprint(changed)
        if folder in jobs:
            raise InputError(f"The grid holds the case {changes} twice. Remove the repeated value.")
        jobs[folder] = Job(changed, changes, folder)
    return list(jobs.values())


def fingerprint(case: Case) -> str:
    """A name that depends on all that decides a case's result, so that a grid can grow or be reordered."""
    # Defaults are left out, so that a key added by a later release changes no name.
    tables = {name: table for name, table in check_tables(case.tables)._asdict().items() if table}
    settings = {
        f"{name}.{key}": value
        for name, table in tables.items()
        for key, value in (table if isinstance(table, dict) else table.changes()).items()
        if f"{name}.{key}" not in ("time.wall_limit", "output.checkpoint_every")
    }
    if case.terms:
        settings["terms"] = hashlib.sha256(source_of(case.terms)).hexdigest()
    # 5 and 5.0 are the same value.
    canonical = json.loads(json.dumps(settings, default=str), parse_int=float)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:12]


def _status(job: Job) -> str:
    try:
        status = Run(job.folder).info["status"]
    except InputError:
        status = "missing"
    return "failed" if status not in (*DONE, "interrupted") and (job.folder / ERROR).exists() else status


def _row(job: Job, outcomes: Sequence[str]) -> dict[str, Any]:
    row = {
        **job.changes,
        "status": _status(job),
        "behaviour": None,
        "period": None,
        **dict.fromkeys(outcomes),
    }
    if row["status"] in DONE:
        run = Run(job.folder)
        behaviour = classify(run)
        row |= {"behaviour": behaviour.kind, "period": behaviour.period}
        row |= {name: run.diagnostics[name][-1] for name in outcomes if name in run.diagnostics}
    error = (job.folder / ERROR).read_text(errors="replace").strip() if row["status"] == "failed" else None
    return row | {"folder": f"cases/{job.folder.name}", "error": error}
