"""`fit`: its folder, from the data to the report."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import numpy as np
import tomli_w
from threadpoolctl import threadpool_limits

from ..cases.building import check_quickly, model_of
from ..cases.case import Case, load_case, settings_of, stored_tables
from ..cases.sweeps import fingerprint
from ..inputs.settings import FitSettings
from ..measured.fields import SmoothedFields
from ..measured.files import Sources, listed, paths_in
from ..measured.flows import write_flow
from ..measured.own_case import unfinished_case
from ..results.folder import FIT, check_free, check_not_within, clear
from ..results.run import RECORD, SURFACE
from ..results.table import Table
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
from .findings import Fit, findings_of
from .judging import UNDETERMINED
from .parameters import chosen_names, names_in_use
from .problem import Problem
from .report import report_page
from .setting import Setting, setting_of
from .stages import Stages

FIT_FORMAT = 2
CHECKPOINT, CASE, REPORT, DATA, MODEL = "progress.npz", "fitted.toml", "report.html", "data", "model"
TABLE, _TABLES = "fit.csv", {name: f"{name}.csv" for name in ("forecast", "leads", "terms", "statistics")}
# The run of the model has up to so many of the last frames.
_STORED_FRAMES = 50


def fit(
    case: Case | str | os.PathLike[str] | None = None,
    data: Sources = None,
    parameters: str | Sequence[str] = "auto",
    output: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **options: Any,
) -> Fit:
    """Estimate a model's parameters and noise from measured tracks or fields, and judge the model.

    After an interruption, the same call goes on where it was.

    Args:
        case: gives the surface, the units and the parameters that are held: a `Case`, or a source for
            `load_case`. Without it the surface and the units come from the data.
        data: files, folders, arrays, data frames or xarray datasets, as for `flow`.
        parameters: the names of those to estimate, such as `["sigma", "D"]`; or "auto", for all that the
            case uses and any others that held-out data ask for.
        output: the folder for the report, the tables and fitted.toml.
        changes: values for the case's dotted keys, as in `{"units.length": "µm", "geometry.size": 5}`.
        overwrite: begin anew, in the place of an earlier fit.
        quiet: print only a verdict other than "fits".
        comm: the MPI ranks that share the work; all by default.
        **options: those below; and `normalise`, `columns`, `sheet`, `fps`, `scale`, `shift`, `start`,
            `end`, `within` and `crop`, which say how to read the data, as for `flow`.

    Keyword Args:
        window: how far ahead the model forecasts held-out frames, in time units. By default, a fifth of the
            time in which the flock crosses the surface, kept within 3 to 8 frames.
        modes: how many smooth modes of each scalar the filter has; up to 150 by default.
        cut: the names of the boundaries that are only the edge of the view, or `["all"]` or `["none"]`.
        workers: threads for the first rank.

    Returns:
        The values and their intervals, in the case's units, with the verdict and the fitted case.
    """
    abort_on_uncaught_errors()
    if data is None or output is None:
        raise InputError("fit needs data and an output folder, as in fit(data='tracks.csv', output='fit').")
    settings, folder, voice = FitSettings.checked(options), Path(output), Voice(comm.rank, quiet)
    data, engine, prepared = (
        listed(data),
        Engine(comm),
        list[tuple[Setting, list[str], bool, dict[str, Any]]](),
    )

    def prepare() -> Case:
        loaded = (
            unfinished_case(changes or {}, settings.columns) if case is None else load_case(case, changes)
        )
        names, is_auto = chosen_names(model_of(settings_of(loaded)), parameters)
        if not (folder / FIT).exists():
            check_free(folder, (RECORD, CHECKPOINT, CASE, REPORT, DATA, MODEL, TABLE, *_TABLES.values()))
        if overwrite:
            check_not_within(folder, *paths_in(data), kinds=(FIT,))
        check_quickly(settings_of(loaded))
        setting = setting_of(loaded, data, settings, Path(scratch) if case is None else None)
        request = _request(
            loaded if case is None else setting.case, setting.recordings, names + ["auto"] * is_auto, settings
        )
        if not overwrite:
            _check_same(folder, request)
        prepared.append((setting, names, is_auto, request))
        return setting.case

    def work() -> Fit:
        ((setting, names, is_auto, request),) = prepared
        if is_auto:
            names = list(
                dict.fromkeys(
                    [*names, *names_in_use(engine.model, setting.recordings[0].linear_mesh.surface)]
                )
            )
        workers = settings.workers or (available_cores() if comm.size == 1 else 1)
        problem = Problem(
            engine, settings_of(setting.case), setting.recordings, setting.cuts, names, settings, workers
        )
        voice.say(*setting.remarks, *problem.remarks)
        with FolderLock(folder):
            if overwrite:
                clear(folder, (FIT,))
            write_text(folder / FIT, json.dumps(request))
            stages = Stages(problem, is_auto, settings.window, folder / CHECKPOINT, voice)
            stages.run()
            _write_runs(folder, stages, setting)
            fitted = (
                setting.case.changed({"geometry.file": str((folder / DATA / SURFACE).absolute())})
                if case is None
                else setting.case
            )
            found = findings_of(stages, fitted, setting.leaks, folder.absolute())
            _write_findings(found, stages, setting)
            write_text(folder / FIT, json.dumps(request | {"outcome": found.outcome}))
        return found

    # The filter's matrices are too small to gain from BLAS's threads, which would only take the solver's
    # core.
    with (
        interruptible(comm, " Run the same command again to go on."),
        TemporaryDirectory() as scratch,
        threadpool_limits(1),
    ):
        engine.adopt(settings_of(on_root(comm, prepare)))
        found = engine.lead(work)
    voice.say(found, f"The report is '{folder / REPORT}'.")
    if quiet and not found.fits:
        voice.warn(found.verdict)
    return found


def _request(
    case: Case, recordings: list[SmoothedFields], names: list[str], settings: FitSettings
) -> dict[str, Any]:
    data = hashlib.sha256()
    for recording in (fields.recording for fields in recordings):
        for values in (recording.times, recording.points, recording.velocity, recording.density):
            data.update(b"" if values is None else values.astype("f4").tobytes())
        for name, values in recording.further.items():
            data.update(name.encode() + values.tobytes())
    request = {"format": FIT_FORMAT, "case": fingerprint(case), "data": data.hexdigest()[:16], "fit": names}
    return json.loads(json.dumps(request | settings.but(workers=None).changes()))


def _check_same(folder: Path, request: dict[str, Any]) -> None:
    if not (folder / CHECKPOINT).exists():
        return
    try:
        stored = json.loads((folder / FIT).read_text())
    except ValueError:
        stored = {}
    if stored.get("format", 0) > FIT_FORMAT:
        raise InputError(f"'{folder}' holds a fit by a later release. Upgrade, or choose another folder.")
    if {key: value for key, value in stored.items() if key != "outcome"} | {"format": FIT_FORMAT} != request:
        raise InputError(
            f"'{folder}' holds a fit of other data, options or case. Choose another folder, or "
            f"replace it with {option('overwrite', True)}."
        )


def _write_runs(folder: Path, stages: Stages, setting: Setting) -> None:
    problem, evaluation = stages.problem, stages.optimum.evaluation
    tables = stored_tables(setting.case) | ({"geometry": {"file": SURFACE}} if setting.is_own else {})
    for number, fields in enumerate(problem.recordings):
        measured, modelled = (folder / (name + f"-{number + 1}" * (number > 0)) for name in (DATA, MODEL))
        # Runs that are there already are this same fit's, and the user may have extended them.
        if not (measured / RECORD).exists():
            with _building(measured) as partial:
                write_flow(partial, tomli_w.dumps(tables), fields)
        if not (modelled / RECORD).exists():
            *_, frames = (each for each in problem.sequences if each[0].recording == number)
            stages.level.begin(evaluation.guess, frames[0])
            last = frames[-_STORED_FRAMES:]
            with _building(modelled) as partial:
                states = [problem.non_negative(evaluation.estimates[frame].state) for frame in last]
                problem.engine.store(states, [frame.time for frame in last], partial)


def _write_findings(found: Fit, stages: Stages, setting: Setting) -> None:
    folder = found.folder
    Table({name: np.append(column, found.quantities[name]) for name, column in found.table.items()}).save(
        folder / TABLE
    )
    for name, file in _TABLES.items():
        getattr(found, name).save(folder / file)
    write_text(folder / CASE, _case_text(found, setting.is_own))
    write_text(folder / REPORT, report_page(found, stages, setting.remarks))


def _case_text(found: Fit, has_own_surface: bool) -> str:
    remarks = [] if found.fits else [f"The verdict on this model is '{found.outcome}': see the report."]
    if len(names := found.table["parameter"][found.table["status"] == UNDETERMINED]):
        remarks.append(f"The data do not determine {', '.join(names)}: other values fit as well.")
    tables = stored_tables(found.case)
    # Without the constants that merely repeat its script's, the case moves to another surface by one key.
    usual = builtin_geometries().get(tables["geometry"].get("name", ""), {}) | {"size": None}
    tables["geometry"] = {key: value for key, value in tables["geometry"].items() if usual.get(key) != value}
    if has_own_surface:
        tables["geometry"] = {"file": f"{DATA}/{SURFACE}"}
    return "".join(f"# {remark}\n" for remark in remarks) + tomli_w.dumps(tables)


@contextmanager
def _building(folder: Path) -> Iterator[Path]:
    """Where a run is written before it takes its name."""
    shutil.rmtree(partial := partial_name(folder), ignore_errors=True)
    yield partial
    partial.rename(folder)
