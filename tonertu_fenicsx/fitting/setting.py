"""The recordings on their surface, with a case that can hold them."""

from pathlib import Path
from typing import Any, NamedTuple

from ..cases.case import Case, settings_of
from ..discretisation.boundaries import assign_boundaries
from ..inputs.settings import FitSettings
from ..measured.fields import SmoothedFields
from ..measured.files import read_recordings
from ..measured.flows import smoothed
from ..measured.own_case import completed_tables, surface_remarks
from ..measured.preparation import on_case, on_own_surface
from ..results.run import SURFACE
from ..results.surface_file import write_surface
from ..support.errors import InputError
from ..support.wording import option
from .budget import Leak, worst_leaks
from .cuts import find_cuts


class Setting(NamedTuple):
    """`leaks` are those of walls that the user insists on. The surface `is_own` if the data made it."""

    case: Case
    recordings: list[SmoothedFields]
    cuts: list[str]
    leaks: list[Leak]
    remarks: list[str]
    is_own: bool


def setting_of(case: Case, data: list[Any], settings: FitSettings, scratch: Path | None) -> Setting:
    """Given a `scratch` folder to keep it in, the surface is made from the data."""
    sources = read_recordings(data, settings, scratch is not None, list(settings_of(case).fields))
    placed = on_own_surface(case, sources[0], settings) if scratch else on_case(case, sources, settings)
    recordings, case = smoothed(placed, settings, is_whole=scratch is not None), placed.case
    surface, remarks = placed.surface, [line for fields in recordings for line in fields.recording.remarks]
    if scratch:
        write_surface(surface, scratch / SURFACE)
        tables = completed_tables(case, recordings[0]) | {"geometry": {"file": str(scratch / SURFACE)}}
        # Nothing says that the flock clings to the edge of its data.
        tables["boundary"] = {"default": "free-slip"} | tables.get("boundary", {})
        case, remarks = Case(tables), [*surface_remarks(placed), *remarks]
    boundary = settings_of(case).boundary
    cuts = find_cuts(surface, boundary, recordings, settings.cut)
    leaks = worst_leaks(assign_boundaries(surface, boundary), cuts, recordings)
    if leaks and settings.cut is None:
        if not scratch:
            raise InputError(
                f"The case cannot hold these data. {' '.join(map(str, leaks[:3]))} Make that part an "
                "opening in [boundary], or take the flow across the whole wall from the data with "
                f"{option('cut', leaks[0].boundary)}."
            )
        cuts, leaks = [*cuts, *(leak.boundary for leak in leaks)], []
    remarks += [f"Warning: the case cannot hold these data. {leak}" for leak in leaks]
    return Setting(case, recordings, cuts, leaks, remarks, scratch is not None)
