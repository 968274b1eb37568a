"""`flow`: measurements as a run."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import tomli_w

from .. import __version__
from ..cases.building import check_quickly, model_of
from ..cases.case import Case, load_case, settings_of, stored_tables
from ..discretisation.boundaries import assign_boundaries
from ..discretisation.periodicity import join_periodic
from ..inputs.layout import DENSITY, FLOCK, VELOCITY, FieldValues
from ..inputs.settings import DataSettings, FlowSettings
from ..physics.parameters import ParameterValues
from ..results import run
from ..results.folder import check_free, check_not_within, make_room
from ..results.frames import Frame, series_index, write_frame
from ..results.surface_file import write_surface
from ..results.table import Table
from ..runtime.parallel import on_root
from ..runtime.voice import Voice
from ..simulation.schedule import MAX_FRAMES
from ..support.errors import InputError
from ..support.files import write_text
from ..support.locks import FolderLock
from ..support.wording import option
from ..surfaces.mesh.surface import WARNING
from .blur import LinearMesh
from .fields import SmoothedFields, typical_size
from .files import Sources, listed, paths_in, read_recordings
from .own_case import REMARK, completed_tables, surface_remarks, unfinished_case
from .preparation import Placed, on_case, on_own_surface
from .recordings import Recording

MOST_FRAMES = 300
# Of so few individuals, the tracks say more than the fields. So many of their points are stored.
_FEW, _TRACK_POINTS = 40, 20_000


def flow(
    case: Case | str | os.PathLike[str] | None = None,
    data: Sources = None,
    output: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **options: Any,
) -> run.Run:
    """Smooth measured tracks or fields onto a surface, and store them as a run.

    Args:
        case: gives the surface and the units: a `Case`, or a source for `load_case`. Without it both come
            from the data, and the run's case.toml is ready for `run` and `fit`.
        data: a file, a folder, an array, a dictionary of arrays, a data frame or an xarray dataset; or a
            list of them.
        output: the folder for the run.
        changes: values for the case's dotted keys, as in `{"units.length": "µm", "geometry.size": 5}`.
        overwrite: replace the files of an earlier run in that folder.
        quiet: print nothing but warnings.
        comm: the MPI ranks that share the work; all by default.
        **options: those below.

    Keyword Args:
        normalise: the tracks are a sample, or the density an intensity: scale it to a mean of rho0.
        columns: the heading for each role that the file leaves unclear, as in `{"x": "POS_X"}`; or
            for a further field, as in `{"c": "Mean intensity"}`.
        sheet: the name of the one to read, where a spreadsheet has several with data.
        fps: frames per second, for data that count frames.
        scale: multiplies the data's lengths: one factor, or one for each axis. A negative one flips its axis.
        shift: (x, y) or (x, y, z) to add to the positions after that, in length units.
        start: the first time to use, in time units.
        end: the last time to use, in time units.
        within: drop points farther than this from the surface, in length units; by default a twentieth
            of the root of its area.
        crop: leave out the points that miss the surface, however many they are.
        every: the time between frames, in time units.
        blur: the width of the smoothing, in length units; chosen from the data by default.

    Returns:
        The run, in the case's units. NaN marks places with no data.
    """
    if data is None or output is None:
        raise InputError(
            "flow needs data and an output folder, as in flow(data='tracks.csv', output='flow')."
        )
    settings, folder, voice = FlowSettings.checked(options), Path(output), Voice(comm.rank, quiet)
    data = listed(data)

    def work() -> None:
        loaded = (
            unfinished_case(changes or {}, settings.columns) if case is None else load_case(case, changes)
        )
        check_free(folder, (run.TRACKS,), overwrite)
        if overwrite:
            check_not_within(folder, *paths_in(data))
        check_quickly(settings_of(loaded))
        sources = read_recordings(data, settings, as_one=True, fields=list(settings_of(loaded).fields))
        if case is None:
            placed = on_own_surface(loaded, sources[0], settings)
            voice.say(*surface_remarks(placed))
        else:
            placed = on_case(loaded, sources, settings)
        (fields,) = smoothed(placed, settings, settings.blur, is_whole=case is None, is_periodic=False)
        voice.say(*fields.recording.remarks)
        for note in fields.recording.notes if quiet else ():
            if note.startswith(WARNING):
                voice.warn(note.removeprefix(WARNING))
        stored = completed_tables(placed.case, fields) if case is None else stored_tables(placed.case)
        write_flow(folder, REMARK * (case is None) + tomli_w.dumps(stored), fields, settings.every, overwrite)
        voice.say(
            f"Smoothed over a width of {fields.width:.3g} {fields.recording.units.length}. "
            f"Results are in '{folder}'."
        )

    on_root(comm, work)
    return run.Run(folder)


def smoothed(
    placed: Placed,
    settings: DataSettings,
    width: float | None = None,
    is_whole: bool = False,
    is_periodic: bool = True,
) -> list[SmoothedFields]:
    """Unless `is_periodic`, smoothing does not cross periodic sides: a camera's view does not wrap."""
    tables, surface, found = settings_of(placed.case), placed.surface, []
    joined = join_periodic(surface, assign_boundaries(surface, tables.boundary))
    linear_mesh = LinearMesh(surface, joined if is_periodic else np.arange(len(joined)))
    model = model_of(tables)
    for recording in placed.recordings:
        found.append(fields := SmoothedFields(recording, linear_mesh, model, width, is_whole))
        if (linear_mesh.joined != joined).any():
            recording.notes.append("The case has periodic sides, but smoothing did not cross them.")
        if settings.normalise and recording.has_density:
            fields.normalise(ParameterValues(model, surface).mean_density(linear_mesh.node_areas))
            recording.notes.append(f"Multiplied densities by {fields.factor:.4g}, for a mean of rho0.")
    return found


def write_flow(
    folder: Path, case_text: str, fields: SmoothedFields, every: float | None = None, overwrite: bool = False
) -> None:
    recording, linear_mesh, surface = fields.recording, fields.linear_mesh, fields.linear_mesh.surface
    frames = recording.frames(every, MOST_FRAMES)
    if len(frames) > MAX_FRAMES:
        raise InputError(f"{option('every', every)} would write more than {MAX_FRAMES:,} frames. Raise it.")
    # A field with no data is left out, so that a run from these frames starts it as its case says.
    layout = FLOCK.extended(name for name in fields.layout.further if name in recording.further)
    with FolderLock(folder):
        make_room(folder, overwrite)
        (folder / run.FRAMES).mkdir(exist_ok=True)
        write_surface(surface, folder / run.SURFACE)
        write_text(folder / run.CASE, case_text)
        series, rows = [], []
        for number, frame in enumerate(frames):
            time, name, marked = (
                recording.time_of(frame),
                f"{run.FRAMES}/{number:06d}.vtu",
                fields(frame).marked(),
            )
            write_frame(Frame(folder / name, time, 0.0, layout=layout), surface, marked, durable=False)
            series.append((time, name))
            rows.append({"time": time} | _summary(linear_mesh.node_areas, marked, layout.further))
        if recording.figures.get("tracks", np.inf) <= _FEW:
            _few_tracks(recording).save(folder / run.TRACKS)
        table = Table.from_rows(rows)
        table.save(folder / run.DIAGNOSTICS)
        write_text(folder / run.SERIES, series_index(series))
        speed, length = _typical(table["mean_speed"]), surface.area**0.5
        scales = {"density": _typical(table["mean_density"]), "speed": speed, "length": length}
        sizes = {name: typical_size(recording.further[name]) for name in layout.further}
        info = {
            "format": run.run_format(layout),
            "status": run.MEASURED,
            "segments": [],
            "scales": scales | {"crossing_time": length / speed} | ({"fields": sizes} if sizes else {}),
            "data": {
                "name": recording.name,
                "blur": fields.width,
                "notes": recording.notes,
                "figures": recording.figures,
                "version": __version__,
            },
        }
        write_text(folder / run.RECORD, json.dumps(info, indent=2) + "\n")


def _few_tracks(recording: Recording) -> Table:
    assert recording.individuals is not None
    frames = np.repeat(np.arange(len(recording.times)), np.diff(recording.bounds))
    order = np.argsort(recording.individuals, kind="stable")[:: len(frames) // _TRACK_POINTS + 1]
    order = order[np.isfinite(recording.velocity[order, 0])]
    columns = {"track": recording.individuals[order], "time": recording.times[frames[order]]}
    return Table(columns | dict(zip("xyz", recording.points[order].T, strict=True)))


def _summary(areas: np.ndarray, fields: FieldValues, further: Sequence[str]) -> dict[str, float]:
    """Over the places that have data."""
    density, velocity = fields[DENSITY], fields[VELOCITY]

    def mean(values: np.ndarray) -> float:
        is_known = np.isfinite(values)
        return float(np.average(values[is_known], weights=areas[is_known])) if is_known.any() else np.nan

    speed, masses = np.linalg.norm(velocity, axis=1), 1.0 if np.isnan(density).all() else density
    momentum, traffic = np.linalg.norm([mean(masses * part) for part in velocity.T]), mean(masses * speed)
    row = {
        "mass": mean(density) * (areas @ np.isfinite(density)),
        "min_density": float(np.fmin.reduce(density)),
        "max_density": float(np.fmax.reduce(density)),
        "mean_density": mean(density),
        "mean_speed": mean(speed),
        **{f"mean_v{axis}": mean(part) for axis, part in zip("xyz", velocity.T, strict=True)},
        "density_spread": mean((density - mean(density)) ** 2) ** 0.5,
        "polar_order": float(momentum / traffic) if traffic else 0.0,
        "coverage": float(areas @ np.isfinite(speed) / areas.sum()),
    }
    for name in further:
        values = fields[name]
        row |= {
            f"total_{name}": mean(values) * (areas @ np.isfinite(values)),
            f"min_{name}": float(np.fmin.reduce(values)),
            f"max_{name}": float(np.fmax.reduce(values)),
            f"spread_{name}": mean((values - mean(values)) ** 2) ** 0.5,
        }
    return row


def _typical(values: np.ndarray) -> float:
    return float(np.median(values[values > 0])) if (values > 0).any() else 1.0
