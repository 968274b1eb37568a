"""Doing the studies: their runs and their figures spread over the cores, and nothing done twice."""

import json
import shutil
import sys
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import tonertu_fenicsx as tt

from ..runtime.processes import available_cores, run_module
from ..runtime.signals import SignalWatch
from ..support.errors import InputError, RunError, suggest
from ..support.files import write_text
from ..support.locks import FolderLock
from . import branches, channels, landscapes, symmetric, wedge
from .report import report_page
from .study import FAILS, Findings, coarsened

STUDIES = channels.STUDIES | symmetric.STUDIES | wedge.STUDIES | branches.STUDIES | landscapes.STUDIES
_MARKER, _FINDINGS, _FORMAT = "reproduce.json", "findings.json", 1
_COARSE = "-rough"


def reproduce(names: Sequence[str], output: Path, *, quick: bool, workers: int | None) -> None:
    for name in names:
        if name not in STUDIES:
            raise InputError(f"There is no study '{name}'. {suggest(name, STUDIES)}")
    if workers is not None and workers < 1:
        raise InputError(f"workers should be 1 or more, not {workers}.")
    _check_folder(output, quick)
    with FolderLock(output), SignalWatch(), ThreadPoolExecutor(workers or available_cores()) as pool:
        write_text(output / _MARKER, json.dumps({"format": _FORMAT, "quick": quick}))
        missing = [
            name for name in dict.fromkeys(names or STUDIES) if not (output / name / _FINDINGS).exists()
        ]
        cases = {label: case for name in missing for label, case in STUDIES[name].cases(quick).items()}
        if not quick:
            cases |= {label + _COARSE: coarsened(case) for label, case in cases.items()}
        # The longest first, so that no core is left with one of them at the end.
        labels = sorted(cases, key=lambda label: -cases[label].tables["time"]["end"])
        runs = {label: pool.submit(_run, label, cases[label], output) for label in labels}
        missing.sort(key=lambda name: name != "wedge")
        studies = [pool.submit(_examine_apart, name, runs, output, quick) for name in missing]
        problems = [problem for study in studies if (problem := study.result())]
        if SignalWatch.received:
            raise RunError("Interrupted. Run the same command again to go on.")
        done = {name: path for name in STUDIES if (path := output / name / _FINDINGS).exists()}
        results = {name: json.loads(path.read_bytes()) for name, path in done.items()}
        write_text(output / "report.html", report_page(results, output, quick))
    for name in [name for name in names or STUDIES if name in results]:
        for verdict in results[name]["verdicts"]:
            print("{outcome:<9} {0}: {claim}: {ours} (tolerance: {tolerance})".format(name, **verdict))
            if verdict["outcome"] == FAILS:
                problems.append(f"A numerical check of {name} failed.")
    print(f"The report is '{output / 'report.html'}'.")
    if problems:
        raise RunError(" ".join(problems))


def _check_folder(output: Path, quick: bool) -> None:
    if (output / _MARKER).exists():
        if json.loads((output / _MARKER).read_bytes())["quick"] != quick:
            raise InputError(
                f"'{output}' holds {'full' if quick else 'quick'} results. Choose another folder."
            )
    elif output.is_dir() and any(not path.name.startswith(".") for path in output.iterdir()):
        raise InputError(f"'{output}' holds other files. Choose a new or empty folder.")


def _run(label: str, case: Any, output: Path) -> Any:
    """A sweep of one case has its own process, resumes, and is not repeated."""
    table = tt.sweep(case, {}, output / "runs" / label, workers=1, quiet=True)
    if table["status"][0] != "finished":
        raise RunError(f"The run {label} did not finish: {table['error'][0]}")
    print(f"Ran {label}.\n", end="", flush=True)
    return output / "runs" / label / table["folder"][0]


def _examine_apart(name: str, runs: dict[str, Future[Path]], output: Path, quick: bool) -> str | None:
    """Examine a study in a process of its own, and return what went wrong, if anything."""
    try:
        labels = STUDIES[name].cases(quick)
        folders = {
            label: str(run.result()) for label, run in runs.items() if label.removesuffix(_COARSE) in labels
        }
    except RunError as failure:
        return str(failure)
    if SignalWatch.received:
        return None
    shutil.rmtree(output / name, ignore_errors=True)
    (output / name).mkdir()
    error = run_module(
        __name__, [json.dumps([name, str(output / name), folders, quick])], output / name / "log.txt"
    )
    if not SignalWatch.received:
        print(f"{'Could not examine' if error else 'Examined'} {name}.\n", end="", flush=True)
    return error and f"The study {name} stopped: {error}"


def _examine(name: str, folder: str, runs: dict[str, str], quick: bool) -> None:
    def opened(suffix: str) -> dict[str, Any]:
        return {label: tt.open_run(runs[label + suffix]) for label in STUDIES[name].cases(quick)}

    found = Findings(Path(folder), opened(""), quick)
    if not quick:
        coarse = Findings(Path(folder, "rough"), opened(_COARSE), quick, is_coarse=True)
        STUDIES[name].examine(coarse)
        found.coarse_values = coarse.stated
    STUDIES[name].examine(found)
    if runs:
        found.check_runs()
    result = {"title": STUDIES[name].title, "verdicts": found.verdicts, "exhibits": found.exhibits}
    write_text(found.folder / _FINDINGS, json.dumps(result, indent=2))


if __name__ == "__main__":
    _examine(*json.loads(sys.argv[1]))
