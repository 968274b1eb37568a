"""`fit`: its folder, from the data to the report."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import tomli_w

from ..cases.building import check_quickly
from ..cases.case import Case, load_case, settings_of, stored_tables
from ..cases.sweeps import fingerprint
from ..inputs.settings import FitSettings
from ..measured.fields import SmoothedFields
from ..measured.files import Sources, listed, paths_in, read_recordings
from ..measured.flows import smoothed, write_flow
from ..measured.preparation import on_case
from ..results.folder import FIT, check_free, check_not_within, clear
from ..results.run import RECORD
from ..runtime.environment import abort_on_uncaught_errors
from ..runtime.parallel import on_root
from ..runtime.processes import available_cores
from ..runtime.signals import interruptible
from ..runtime.voice import Voice
from ..support.errors import InputError
from ..support.files import partial_name, write_text
from ..support.locks import FolderLock
from ..support.wording import option
from ..surfaces import builtin_geometries
from .engine import Engine
from .findings import UNDETERMINED, Fit, findings_of
from .parameters import chosen_names
from .problem import Problem
from .report import report_page
from .stages import Stages

FIT_FORMAT = 1
CHECKPOINT, CASE, REPORT, DATA, MODEL = "progress.npz", "fitted.toml", "report.html", "data", "model"
_TABLES = {"table": "fit.csv", "forecast": "forecast.csv", "terms": "terms.csv"}


def fit(
    case: Case | str | os.PathLike[str],
    data: Sources,
    parameters: str | Sequence[str],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **options: Any,
) -> Fit:
    """Estimate some of a case's parameters from measured tracks or fields, and judge the model.

    After an interruption, the same call goes on where it was.

    Args:
        case: gives the surface, the units and the parameters that are held: a `Case`, or a source for
            `load_case`.
        data: files, folders, arrays, data frames or xarray datasets, as for `flow`.
        parameters: the names of those to estimate, such as `["sigma", "D"]`.
        output: the folder for the report, the tables and fitted.toml.
        overwrite: begin anew, in the place of an earlier fit.
        quiet: print only a verdict against the model.
        comm: the MPI ranks that share the work; all by default.
        **options: those below; and `normalise`, `columns`, `sheet`, `fps`, `scale`, `shift`, `start`,
            `end`, `within` and `crop`, which say how to read the data, as for `flow`.

    Keyword Args:
        window: how long the model is followed from one start, in time units. By default, the time in which
            the flock crosses the surface.
        modes: how many smooth modes describe a start's density; 200 by default.
        cut: the names of the boundaries that are only the edge of the view, or `["all"]` or `["none"]`.
        workers: threads for each rank.

    Returns:
        The values and their intervals, in the case's units, with the verdict and the fitted case.
    """
    abort_on_uncaught_errors()
    settings, folder, voice = FitSettings.checked(options), Path(output), Voice(comm.rank, quiet)
    loaded, data = on_root(comm, lambda: load_case(case)), listed(data)
    engine = Engine(
        settings_of(loaded), comm, settings.workers or (available_cores() if comm.size == 1 else 1)
    )

    def work() -> Fit:
        names, paths = chosen_names(engine.model, parameters), paths_in(data)
        if not (folder / FIT).exists():
            check_free(folder, (RECORD, CHECKPOINT, CASE, REPORT, DATA, MODEL, *_TABLES.values()))
        if overwrite:
            check_not_within(folder, *paths, kinds=(FIT,))
        check_quickly(settings_of(loaded))
        placed = on_case(loaded, read_recordings(data, settings), settings)
        recordings, case = smoothed(placed, settings), placed.case
        request = _request(case, recordings, names, settings)
        if not overwrite and (folder / CHECKPOINT).exists() and (folder / FIT).read_text() != request:
            raise InputError(
                f"'{folder}' holds a fit of other data, options or case. Choose another folder, or "
                f"replace it with {option('overwrite', True)}."
            )
        problem = Problem(engine, settings_of(case), recordings, names, settings)
        voice.say(*(line for fields in recordings for line in fields.recording.remarks), *problem.remarks)
        with FolderLock(folder):
            if overwrite:
                clear(folder, (FIT,))
            write_text(folder / FIT, request)
            stages = Stages(problem, folder / CHECKPOINT, voice)
            stages.run()
            found = findings_of(stages, case, folder.absolute())
            _publish(found, stages, case)
        return found

    with interruptible(comm, " Run the same command again to go on."):
        found = engine.lead(work)
    voice.say(found, f"The report is '{folder / REPORT}'.")
    if quiet and not found.fits:
        voice.warn(found.verdict)
    return found


def _request(case: Case, recordings: list[SmoothedFields], names: list[str], settings: FitSettings) -> str:
    data = hashlib.sha256()
    for recording in (fields.recording for fields in recordings):
        for values in (recording.times, recording.points, recording.velocity, recording.density):
            data.update(b"" if values is None else values.astype("f4").tobytes())
    options = settings.but(workers=None).changes()
    return json.dumps(
        {
            "format": FIT_FORMAT,
            "case": fingerprint(case),
            "data": data.hexdigest()[:16],
            "fit": names,
            **options,
        }
    )


def _publish(found: Fit, stages: Stages, case: Case) -> None:
    folder, problem, guess = found.folder, stages.problem, stages.search.evaluation.guess
    for name, file in _TABLES.items():
        getattr(found, name).save(folder / file)
    write_text(folder / CASE, _case_text(found))
    for number, fields in enumerate(problem.recordings, 1):
        measured, modelled = (folder / (name + f"-{number}" * (number > 1)) for name in (DATA, MODEL))
        last = max(index for index, window in enumerate(problem.windows) if window.fields is fields)
        # Runs that are there already are this same fit's, and the user may have extended them.
        if not (measured / RECORD).exists():
            with _building(measured) as partial:
                write_flow(partial, tomli_w.dumps(stored_tables(case)), fields)
        if not (modelled / RECORD).exists():
            with _building(modelled) as partial:
                problem.engine.store(guess.values, *problem.forcing(guess, last), partial)
    write_text(folder / REPORT, report_page(found, stages))


def _case_text(found: Fit) -> str:
    remarks = [] if found.fits else ["This model does not fit the data: see the report."]
    if len(names := found.table["parameter"][found.table["status"] == UNDETERMINED]):
        remarks.append(f"The data do not determine {', '.join(names)}: other values fit as well.")
    tables = stored_tables(found.case)
    # Without the constants that merely repeat its script's, the case moves to another surface by one key.
    usual = builtin_geometries().get(tables["geometry"].get("name", ""), {}) | {"size": None}
    tables["geometry"] = {key: value for key, value in tables["geometry"].items() if usual.get(key) != value}
    return "".join(f"# {remark}\n" for remark in remarks) + tomli_w.dumps(tables)


@contextmanager
def _building(folder: Path) -> Iterator[Path]:
    """Where a run is written before it takes its name."""
    shutil.rmtree(partial := partial_name(folder), ignore_errors=True)
    yield partial
    partial.rename(folder)
