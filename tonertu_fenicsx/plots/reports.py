"""One self-contained HTML page that shows a run."""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..analysis.classifier import classify
from ..analysis.frame_axis import FrameAxis
from ..analysis.sources import Source, source_of
from ..analysis.statistics import in_words, statistics
from ..results.derived import record_derived
from ..results.folder import STUDY, STUDY_TABLE
from ..results.history import changes_between
from ..results.run import CASE, MEASURED, Run, complete_rows
from ..support.errors import InputError, TonerTuWarning
from ..support.files import check_new_file, write_text
from ..support.pages import element, figure, page, table
from ..support.text import read_text
from ..surfaces.mesh.charts import chart_of
from .curves import curves_page
from .look import Look
from .means import means_page
from .pages import Size, on_first_rank
from .pictures import page_of
from .statistics import statistics_page
from .viewer import viewer

_STYLE = """
.warning { padding: .8rem 1rem; border-left: .4rem solid #c00; background: #fdeeee }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
canvas { max-width: 100%; cursor: grab; touch-action: none; display: block }
#controls { display: flex; gap: 1rem; align-items: center; flex-wrap: wrap } #frame { flex: 1 }
"""
_MARK = "<!-- A run of tonertu_fenicsx -->"
_UNFINISHED = {
    "running": "This run has not finished: it is still going on, or was killed.",
    "interrupted": "This run was interrupted before its end.",
    "failed": "This run failed before its end.",
}


def report(run: Run | str | os.PathLike[str], path: str | os.PathLike[str] | None = None) -> Path:
    """Write one web page with a run's set-up, pictures, statistics, diagnostics, behaviour and warnings.

    It has a surface to turn and play, and needs no server and no network.

    Args:
        run: a run, or its folder.
        path: the .html file to write; report.html in the run's folder by default.

    Returns:
        The page's path.
    """
    source = source_of(run)
    if (stored := source.run) is None:
        raise InputError("A report needs a stored run. Give `run` an output folder.")
    file = stored.folder / "report.html" if path is None else Path(path)
    # Another program's page of the same name is not ours to replace.
    check_new_file(file, (".html", ".htm"), overwrite=file.is_file() and _MARK.encode() in file.read_bytes())
    title = f"Toner-Tu run: {stored.folder.resolve().name}"

    def write() -> None:
        write_text(file, page(title, [_MARK, *_body(stored, source)], _STYLE))
        if path is None:
            record_derived(file)

    on_first_rank(write)
    return file


def _body(run: Run, source: Source) -> Iterator[str]:
    yield from (element("p", warning, "warning") for warning in _warnings(run))
    yield table(["Summary", ""], _summary(run, source.frame_axis))
    yield element("h2", "The flow")
    yield viewer(source)
    yield element("h2", "Pictures")
    yield from _pictures(source)
    if source.frame_axis.name == "time":
        yield from _statistics(run)
    if len(run.diagnostics.get("time", ())) > 1:
        yield element("h2", "Diagnostics")
        yield figure("Over the whole surface.", [curves_page(run, None, _size(900)).png()])
    yield element("h2", "Set-up")
    if run.info["status"] != MEASURED:
        yield table(["Parameter", "Value", "Unit"], _parameters(run, source))
    yield from (element("p", line) for line in _notes(run, source.frame_axis))
    yield element("pre", read_text(run.folder / CASE, 2**24))
    yield element("p", f"Drawn by tonertu_fenicsx {__version__}.")


def _warnings(run: Run) -> list[str]:
    said = [segment["warning"] for segment in run.info["segments"] if segment.get("warning")]
    said = [f"Warning: {warning}" for warning in (*run.info.get("warnings", ()), *said)]
    notes = [*run.surface.notes, *run.info.get("data", {}).get("notes", ())]
    unfinished = [_UNFINISHED[run.info["status"]]] if run.info["status"] in _UNFINISHED else []
    return list(dict.fromkeys([*unfinished, *said, *(note for note in notes if note.startswith("Warning"))]))


def _summary(run: Run, frame_axis: FrameAxis) -> Iterator[tuple[str, Any]]:
    units, surface, columns, info = run.units, run.surface, run.diagnostics, run.info
    yield "Status", info["status"]
    ends = dict.fromkeys(map(frame_axis.caption, (0, -1)))
    yield "Frames", f"{len(run.times):,}: {' to '.join(ends)}"
    yield "Mesh", f"{len(surface.cells):,} triangles of degree {surface.order}"
    yield "Area", f"{surface.area:.5g} {units.power(2)}"
    if info["status"] == MEASURED:
        yield from _measured(run)
        return
    if frame_axis.name == "time":
        yield "Behaviour", classify(run)
    yield (
        "Boundaries",
        ", ".join(f"{name} {kind}" for name, kind in info.get("boundaries", {}).items()) or "none",
    )
    yield (
        "Dimensionless groups",
        ", ".join(f"{name} = {value:.3g}" for name, value in info["dimensionless_groups"].items()),
    )
    if len(columns.get("mass", ())) and columns["mass"].max() > 0:
        lost = np.ptp(columns["mass"] - columns["mass_gained"]) / columns["mass"].max()
        yield "Mass balance", f"holds to {lost:.1g} of the mass"
    if (run.folder / STUDY).is_file() and len(rows := complete_rows(run.folder / STUDY_TABLE)) > 1:
        last = dict(zip(rows[0], rows[-1], strict=True))
        density, velocity = float(last["density_error"]), float(last["velocity_error"])
        yield "Error, by its study", f"{density:.1e} of rho0 and {velocity:.1e} of U, in the worst frame"
        for name in run.layout.further:
            yield f"Error of {name}", f"{float(last[f'error_{name}']):.1e} of its size"
    elif len(columns.get("resolution_error", ())):
        yield (
            "Resolution indicator",
            f"{columns['resolution_error'][-1]:.1g} at the end. It is no error bar: converge measures that.",
        )


def _measured(run: Run) -> Iterator[tuple[str, Any]]:
    units, figures = run.units, run.info["data"].get("figures", {})
    if "tracks" in figures:
        yield "Tracks", f"{figures['tracks']:,}, with {figures['in_view']:.4g} in view on average"
    if figures:
        mean = ", ".join(f"{part:.4g}" for part in figures["mean_velocity"])
        yield "Mean speed, before smoothing", f"{figures['mean_speed']:.4g} {units.of('speed')}"
        yield "Mean velocity, before smoothing", f"({mean}) {units.of('speed')}"
    yield "Width of the smoothing", f"{run.info['data']['blur']:.3g} {units.length}"


def _statistics(run: Run) -> Iterator[str]:
    yield element("h2", "Statistics")
    try:
        found = statistics(run)
    except InputError as failure:
        yield element("p", f"No statistics: {failure}")
        return
    first, last = found.order["time"][[0, -1]]
    yield table([f"From t = {first:g} to {last:g} {run.units.time}", ""], in_words(found))
    yield figure(
        "Order; mean speed and its quartiles against density; and the velocity's correlation by distance "
        "along the surface and by lag. Fluctuations are about each frame's rigid motion, or each place's "
        "mean in time. The dotted line is 1/e, and grey marks distances that the fields do not resolve.",
        [statistics_page(found, Size(7.0, None, 150)).png()],
    )


def _pictures(source: Source) -> Iterator[str]:
    last = len(source.times) - 1
    try:
        states = [
            page_of(source, frame, Look(arrows=350), None, _size(600)).png()
            for frame in sorted({0, last // 2, last})
        ]
        states.append(page_of(source, last, Look("vorticity", streamlines=True), None, _size(600)).png())
    except InputError as failure:
        warnings.warn(f"the report has no pictures. {failure}", TonerTuWarning, stacklevel=1)
        yield element("p", f"No pictures: {failure}")
        return
    yield figure("The flock, and at the end its vorticity and streamlines.", states, columns=2)
    if further := [
        page_of(source, last, Look(name, arrows=0), None, _size(600)).png() for name in source.further(last)
    ]:
        yield figure("The further fields, at the end.", further, columns=2)
    if last and source.frame_axis.name == "time":
        paths = page_of(source, last, Look(pathlines=True), None, _size(600))
        yield figure(
            "Pathlines that end in the last frame, with the flow taken as linear between frames; "
            "and the means over all frames.",
            [paths.png(), means_page(source, _size(600)).png()],
            columns=2,
        )
    # Not every surface has a map or a length.
    with suppress(InputError):
        chart = chart_of(source.surface)
        if any(chart.is_cyclic):
            unrolled = page_of(source, last, Look(map=True), None, _size(900))
            yield figure("The whole surface, unrolled.", [unrolled.png()])
        along = "latitude" if "latitude" in chart.names else chart.names[0].replace("distance", "length")
        yield figure(f"Means by {along}.", [page_of(source, last, Look(), None, _size(900), along).png()])


def _parameters(run: Run, source: Source) -> Iterator[tuple[str, Any, str]]:
    held, stated = source.parameters(), run.case.get("model", {}) | run.case.get("parameters", {})
    for name, keys in run.case.get("fields", {}).items():
        stated |= {f"fields.{name}.{key}": value for key, value in keys.items()}
    for name, value in stated.items():
        yield name, value, held.unit(name, run.units)


def _notes(run: Run, frame_axis: FrameAxis) -> Iterator[str]:
    for before, after in pairwise(run.info["segments"] if frame_axis.name == "time" else ()):
        if "model" in before and "model" in after and (changes := changes_between(before, after)):
            yield f"At t = {after['start']:g} {run.units.time}, it changed {', '.join(changes)}."
    notes = [*run.surface.notes, *run.info.get("data", {}).get("notes", ())]
    yield from (note for note in notes if not note.startswith("Warning"))


def _size(pixels: int) -> Size:
    return Size.of(pixels, None, None, None)
