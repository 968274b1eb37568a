"""From what a user gives to recordings on a surface, which is the case's or is made from them."""

from typing import NamedTuple

from ..cases.case import Case, settings_of
from ..inputs.settings import DataSettings
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from .cleaning import clean
from .clock import convert_times
from .lengths import convert_lengths, onto_map, own_map
from .overlay import Overlay
from .own_surface import drop_heights_if_level, surface_under
from .placing import Projector
from .recordings import Recording, chosen_span, placed
from .rows import Rows, naming
from .tracks import follow


class Placed(NamedTuple):
    """The `case` names the recordings' units, where it did not before and they are not the default."""

    case: Case
    surface: Surface
    recordings: list[Recording]


def on_case(case: Case, sources: list[Rows], settings: DataSettings) -> Placed:
    tables = settings_of(case)
    named = dict(vars(tables.units))
    for rows in sources:
        with naming(rows.name):
            clean(rows)
            convert_times(rows, settings.fps, named.get("time"), has_case=True)
        named |= {"time": rows.wanted.time} if rows.wanted.time != tables.units.time else {}
    projector, recordings = Projector(case.surface(), settings.within), []
    for rows in sources:
        with naming(rows.name):
            overlay, length = Overlay(projector), named.get("length")
            if is_mapped := "longitude" in rows.columns:
                onto_map(rows, projector.surface.projection, length)
            _drop_heights(rows, projector)
            convert_lengths(rows, settings, length, overlay, 1.0 if is_mapped else tables.geometry.scale)
            _follow_in_span(rows, settings)
            recordings.append(placed(rows, projector, settings, overlay.advice))
        named |= {"length": rows.wanted.length} if rows.wanted.length != tables.units.length else {}
    if len({recording.units for recording in recordings}) > 1:
        raise InputError("The recordings are in different units. Name the case's, in its [units] table.")
    labels = {f"units.{key}": name for key, name in named.items()}
    return Placed(case.changed(labels), projector.surface, recordings)


def on_own_surface(case: Case, rows: Rows, settings: DataSettings) -> Placed:
    """The `case` gives any units that the user states, and the size and order of the triangles."""
    tables = settings_of(case)
    named, size, order = vars(tables.units), tables.geometry.size, tables.solver.degree
    with naming(rows.name):
        clean(rows)
        convert_times(rows, settings.fps, named.get("time"), has_case=False)
        projection = None
        if "longitude" in rows.columns:
            onto_map(rows, projection := own_map(rows, named.get("length")), named.get("length"))
        convert_lengths(rows, settings, named.get("length"), None)
        drop_heights_if_level(rows)
        _follow_in_span(rows, settings)
        surface = surface_under(rows, size, order, projection)
        advice = "No surface passes through them: give a case with one"
        return Placed(
            case, surface, [placed(rows, Projector(surface, settings.within), settings, lambda: advice)]
        )


def _drop_heights(rows: Rows, projector: Projector) -> None:
    """Data without z, and all data on a level surface, are seen from above."""
    if projector.is_level and rows.columns.pop("z", None) is not None and "id" in rows.columns:
        rows.notes.append("The surface is level, so z was left out.")
    if "z" not in rows.columns and not projector.is_level and projector.has_overhangs:
        raise InputError(
            "The data have no z, and the surface has more than one height over a place. Add z, or "
            "give the part of the surface that the camera sees."
        )


def _follow_in_span(rows: Rows, settings: DataSettings) -> None:
    if "z" not in rows.columns:
        rows.columns.pop("vz", None)
    if "id" in rows.columns:
        follow(rows)
    rows.keep(chosen_span(rows, settings))
