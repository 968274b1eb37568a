"""The commands that read a stored run."""

import os
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import tonertu_fenicsx as tt

from ..results.derived import record_derived
from ..support.errors import InputError
from ..support.files import check_new_file
from .parser import numbers


def plot(options: Namespace) -> None:
    run, page = _open(options), {"size": options.size, "dpi": options.dpi}
    along = _along(options.kymograph)
    if options.interactive and (
        options.map or along or options.series is not None or options.branch is not None
    ):
        raise InputError("Only the surface itself opens in a window. Leave out --interactive.")
    if options.branch is not None:
        field = None if options.field == "density" else options.field
        path = _target(options, "diagram.png")
        tt.plot_branch(run, path, options.branch or None, field=field, view=options.view, **page)
    elif options.series is not None:
        tt.plot_curves(run, path := _target(options, "series.png"), options.series, **page)
    elif along and options.output and options.output.suffix.lower() == ".csv":
        check_new_file(path := options.output, (".csv",))
        tt.kymograph(run, along, options.field, axis=options.axis).save(path)
    else:
        kind = f"-{along if isinstance(along, str) else 'path'}" if along else "-map" * options.map
        path = _target(options, _file_name(options.field + kind) + ".png")
        frame = options.frame if options.time is None else run.index_at(options.time)
        choices = {
            "frame": frame,
            "kymograph": along,
            "caption": options.caption,
            **page,
            **_drawing(options),
        }
        tt.plot(run, None if options.interactive else path, **choices)
    if not options.interactive:
        _announce(options, path)


def movie(options: Namespace) -> None:
    path = _target(options, _file_name(options.field + "-map" * options.map) + ".mp4")
    tt.movie(_open(options), path, fps=options.fps, start=options.start, end=options.end, **_drawing(options))
    _announce(options, path)


def report(options: Namespace) -> None:
    tt.report(_open(options), path := _target(options, "report.html"))
    _announce(options, path)


def classify(options: Namespace) -> None:
    run, path = _open(options), _target(options, "behaviour.png")
    print(tt.classify(run))
    columns = "mean_vx", "mean_vy", "mean_vz", "angular_momentum_z", "probe_density", "density_change_rate"
    tt.plot_curves(run, path, [*columns, *(f"probe_{name}" for name in run.layout.further)])
    _announce(options, path)


def defects(options: Namespace) -> None:
    run, path = _open(options), _table_path(options, "defects")
    table = tt.defects(run)
    charges = table["charge"][table["time"] == run.times[-1]]
    print(f"The last frame has {len(charges)} defects, of total charge {charges.sum()}.")
    _save(options, table, path)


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
    _save(options, measurements[chosen[0]](), path)


def _open(options: Namespace) -> Any:
    run = tt.open_run(options.folder)
    if not len(run.times):
        raise InputError(f"The run in '{options.folder}' has no frames yet. Wait for it, or resume it.")
    return run


def _drawing(options: Namespace) -> dict[str, Any]:
    colours = "field", "limits", "cmap", "log", "label", "shade"
    others = "arrows", "streamlines", "pathlines", "defects", "view", "focus", "map", "axis", "width"
    return {name: getattr(options, name) for name in (*colours, *others)}


def _along(words: list[str] | None) -> Any:
    if words is None or (len(words) == 1 and "," not in words[0]):
        return words and words[0]
    try:
        return [numbers(word) for word in words]
    except ValueError:
        raise InputError("--kymograph takes one coordinate, or two or more points X,Y,Z.") from None


def _file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text)[:80]


def _target(options: Namespace, name: str) -> Path:
    """Without -o, a file goes into the run's folder, or into the present one if that is read-only."""
    if options.output or os.access(options.folder, os.W_OK):
        return options.output or options.folder / name
    return Path(f"{options.folder.resolve().name}-{name}")


def _table_path(options: Namespace, name: str) -> Path:
    path = _target(options, f"{name}.csv")
    check_new_file(path, (".csv",), overwrite=options.output is None)
    return path


def _save(options: Namespace, table: Any, path: Path) -> None:
    table.save(path)
    tt.plot_curves(table, path.with_suffix(".png"))
    _announce(options, path, path.with_suffix(".png"))


def _announce(options: Namespace, *paths: Path) -> None:
    """A file that the user has named is theirs to keep; the others go with the run."""
    if options.output is None and paths[0].parent == options.folder:
        record_derived(*paths)
    print(f"Wrote {' and '.join(f"'{path}'" for path in paths)}.")
