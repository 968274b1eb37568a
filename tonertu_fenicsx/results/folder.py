"""Whether a folder may take a new result, and making room for one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..support.errors import InputError
from ..support.locks import LOCK, FolderLock
from ..support.wording import either, option
from .continuation_file import CONTINUATION
from .derived import DERIVED, derived_files, has_column, warn_of_stale
from .motion import COLUMNS, MOTION
from .run import CASE, CHECKPOINT, DIAGNOSTICS, FRAME_FILES, FRAMES, RECORD, SERIES, SURFACE, TRACKS, Run

STUDY, FIT = "convergence.json", "fit.json"
STUDY_TABLE, STUDY_HISTORY, STUDY_LATE = "convergence.csv", "errors.csv", "late.csv"
STUDY_PLOT, STUDY_PICTURE = "convergence.png", "error.png"
STUDY_FILES = STUDY_TABLE, STUDY_HISTORY, STUDY_LATE, STUDY_PLOT, STUDY_PICTURE
BRANCH, EVENTS = "branch.csv", "events.csv"
EVENT_COLUMNS = ("kind", "value", "frequency", "error", "row")
STEADY_PICTURES = "steady.png", "spectrum.png", "mode.png", "branch.png"
_NUMBER = "[0-9]"
# A study's error bars must not outlive the run that they are of.
_RUNS = (STUDY, RECORD)
# Each kind of result, by the file that marks it: its other files, and the runs within it.
_OWN = {
    RECORD: (
        (
            f"{FRAMES}/{_NUMBER * 6}.vtu",
            f"{FRAMES}/{_NUMBER * 6}.damaged",
            CHECKPOINT,
            DIAGNOSTICS,
            SERIES,
            SURFACE,
            CASE,
            TRACKS,
            CONTINUATION,
        ),
        (),
    ),
    STUDY: ((*STUDY_FILES, "runs/*/trial.npz"), ("runs/*",)),
    FIT: (
        (
            "fit.csv",
            "forecast.csv",
            "leads.csv",
            "terms.csv",
            "statistics.csv",
            "progress.npz",
            "fitted.toml",
            "report.html",
        ),
        ("data", "model", f"data-{_NUMBER}*", f"model-{_NUMBER}*"),
    ),
}
_MODE_FILES = tuple(f"modes/{_NUMBER * 3}_{part}.vtu" for part in ("real", "imaginary"))
# The tables of steady states: the columns that mark each as ours, and its pictures.
_STEADY_TABLES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "eigenvalues.csv": (("neutral",), ("spectrum.png", "mode.png")),
    BRANCH: (("mean_speed",), ("branch.png",)),
    EVENTS: (EVENT_COLUMNS, ()),
    MOTION: (COLUMNS, ()),
}


def holds_frames(folder: Path) -> bool:
    return any(folder.glob(FRAME_FILES))


def check_free(folder: Path, other_names: tuple[str, ...] = (), overwrite: bool = False) -> None:
    """Refuse a folder in which a new run would replace something unasked, or could not be written."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"Cannot write to '{folder}': '{existing}' is not a writable folder. Choose another."
        )
    names = CASE, SURFACE, DIAGNOSTICS, SERIES, FRAMES, CHECKPOINT, *other_names
    if (folder / RECORD).exists() and not overwrite:
        # A run that was killed before its first frame has nothing to lose.
        if holds_frames(folder):
            raise InputError(
                f"'{folder}' already holds a run. Choose another folder, replace it with "
                f"{option('overwrite', True)}, or continue it with {either("'tonertu resume'", 'tt.resume')}."
            )
        return
    if overwrite:
        own = {path.relative_to(folder).parts[0] for path in _own_files(folder)}
        names = tuple(name for name in (other_names if RECORD in own else names) if name not in own)
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(
                f"'{folder}' already holds '{name}', which a run would replace. Choose another folder."
            )


def check_not_within(
    folder: Path, *inputs: str | os.PathLike[str] | None, kinds: tuple[str, ...] = _RUNS
) -> None:
    """Refuse to replace a result that the new one is made from, since that could never be repeated."""
    own = {path.resolve() for path in _own_files(folder, kinds)}
    for source in (Path(source) for source in inputs if source is not None):
        if own & {source.resolve(), (source / RECORD).resolve()}:
            raise InputError(f"'{source}' is an input, so it cannot be overwritten. Choose another folder.")


def make_room(folder: Path, overwrite: bool) -> None:
    """The last check before a new run is written. The caller holds the lock."""
    check_free(folder, overwrite=overwrite)
    if overwrite:
        clear(folder)
    # Even an empty list tells this run from one of release 0.1, whose pictures are known only by name.
    (folder / DERIVED).touch()


def clear(folder: Path, kinds: tuple[str, ...] = _RUNS) -> None:
    """Delete these kinds of result and what was derived from them, and no more. The caller holds the lock."""
    paths = _own_files(folder, kinds)
    inner = sorted({path.parent for path in paths if path.name == RECORD} - {folder})
    for run in inner:
        with FolderLock(run):
            paths.append(run / LOCK)
    for path in paths:
        path.unlink(missing_ok=True)
    parents = {parent for path in paths for parent in path.parents if folder in parent.parents}
    for parent in sorted(parents | {run / FRAMES for run in (folder, *inner)}, reverse=True):
        with suppress(OSError):
            parent.rmdir()
    for run in (folder, *inner) if paths else ():
        warn_of_stale(run, "the result that has been replaced")


@contextmanager
def extending(folder: Path) -> Iterator[None]:
    """A block in which a run may gain frames, after which whatever was made of it is out of date."""
    before = set(folder.glob(FRAME_FILES))
    try:
        yield
    finally:
        if before and before != set(folder.glob(FRAME_FILES)):
            warn_of_stale(folder, "the run before it was resumed")


def _own_files(folder: Path, kinds: tuple[str, ...] = _RUNS) -> list[Path]:
    """A marker comes after its files, so that a clearing which is cut short can be repeated."""
    found: list[Path] = []
    for marker in kinds:
        patterns, runs = _OWN[marker]
        if not (folder / marker).is_file():
            continue
        if marker == RECORD:
            found += [*_steady_files(folder), *derived_files(folder)]
        found += [path for pattern in patterns for path in folder.glob(pattern)]
        inner = [run for pattern in runs for run in folder.glob(pattern) if not run.is_symlink()]
        found += [*(path for run in inner for path in _own_files(run)), folder / marker]
    return found


def _steady_files(folder: Path) -> list[Path]:
    """What `steady`, `stability` or `continuation` wrote beside the run."""
    info = Run(folder).info
    # A run in time may end as steady too.
    if info.get("status") != "steady" or any("steps" in segment for segment in info.get("segments", ())):
        return []
    tables = [
        name
        for name, (columns, _) in _STEADY_TABLES.items()
        if all(has_column(folder / name, column.encode()) for column in columns)
    ]
    pictures = [picture for name in tables for picture in _STEADY_TABLES[name][1]] or ["steady.png"]
    # Release 0.1 kept no record of its pictures.
    unrecorded = [] if (folder / DERIVED).exists() else pictures
    return [path for pattern in (*_MODE_FILES, *unrecorded, *tables) for path in folder.glob(pattern)]
