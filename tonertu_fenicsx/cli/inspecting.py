"""The commands that read a stored run."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import tonertu_fenicsx as tt

from ..support.errors import InputError, TonerTuWarning
from ..support.files import check_new_file


def plot(options: Namespace) -> None:
    run = _open(options)
    if options.series is not None:
        path = options.output or options.folder / "series.png"
        tt.plot_curves(run, path, options.series)
    else:
        path = None if options.interactive else options.output or options.folder / f"{options.field}.png"
        frame = options.frame if options.time is None else run.index_at(options.time)
        tt.plot(run, path, frame=frame, **_drawing(options))
    if path is not None:
        print(f"Wrote '{path}'.")


def movie(options: Namespace) -> None:
    path = options.output or options.folder / f"{options.field}.mp4"
    tt.movie(_open(options), path, fps=options.fps, start=options.start, end=options.end, **_drawing(options))
    print(f"Wrote '{path}'.")


def classify(options: Namespace) -> None:
    run, path = _open(options), options.output or options.folder / "behaviour.png"
    print(tt.classify(run))
    columns = "mean_vx", "mean_vy", "mean_vz", "angular_momentum_z", "probe_density", "density_change_rate"
    tt.plot_curves(run, path, columns)
    print(f"Wrote '{path}'.")


def defects(options: Namespace) -> None:
    run, path = _open(options), _table_path(options, "defects")
    table = tt.defects(run)
    charges = table["charge"][table["time"] == run.times[-1]]
    print(f"The last frame has {len(charges)} defects, of total charge {charges.sum()}.")
    _save(table, path)


def measure(options: Namespace) -> None:
    chosen = [name for name in ("at", "line", "flux", "profile") if getattr(options, name)]
    if len(chosen) != 1:
        raise InputError("Give exactly one of --at, --line, --flux and --profile.")
    run, path = _open(options), _table_path(options, options.profile or chosen[0].replace("at", "point"))
    frame = -1 if options.time is None else run.index_at(options.time)
    measurements = {
        "at": lambda: tt.probe(run, options.at),
        "line": lambda: tt.along_line(run, options.line, frame),
        "flux": lambda: tt.flux(run, options.flux),
        "profile": lambda: tt.profile(run, options.profile, frame),
    }
    with warnings.catch_warnings(record=True, action="always", category=TonerTuWarning) as doubts:
        table = measurements[chosen[0]]()
    for doubt in doubts:
        print(f"Warning: {doubt.message}")
    _save(table, path)


def _open(options: Namespace) -> Any:
    run = tt.open_run(options.folder)
    if not len(run.times):
        raise InputError(f"The run in '{options.folder}' has no frames yet. Wait for it, or resume it.")
    return run


def _drawing(options: Namespace) -> dict[str, Any]:
    return {
        name: getattr(options, name)
        for name in ("field", "limits", "arrows", "defects", "view", "focus", "width")
    }


def _table_path(options: Namespace, name: str) -> Path:
    path = options.output or options.folder / f"{name}.csv"
    check_new_file(path, (".csv",), overwrite=options.output is None)
    return path


def _save(table: Any, path: Path) -> None:
    table.save(path)
    tt.plot_curves(table, path.with_suffix(".png"))
    print(f"Wrote '{path}' and '{path.with_suffix('.png')}'.")
