"""A run's own copy of its surface, so that it outlives the file it was made from."""

import json
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from ..support.errors import InputError
from ..support.files import replacing
from ..surfaces.mesh.surface import Surface

SURFACE_FORMAT = 1


def write_surface(surface: Surface, path: Path) -> None:
    # Users' names go into the index, since they need not be valid names within an archive.
    index = {
        "format": SURFACE_FORMAT,
        "boundaries": list(surface.boundaries),
        "point_data": list(surface.point_data),
        "periodic": surface.periodic,
        "notes": surface.notes,
        "size": surface.size,
        "projection": surface.projection,
    }
    arrays = {"points": surface.points, "cells": surface.cells, "index": np.array(json.dumps(index))}
    for group, named in (("boundaries", surface.boundaries), ("point_data", surface.point_data)):
        arrays |= {f"{group}_{number}": array for number, array in enumerate(named.values())}
    with replacing(path) as partial:
        np.savez(partial, allow_pickle=False, **arrays)


def read_surface(path: Path) -> Surface:
    try:
        with np.load(path, allow_pickle=False) as archive:
            index = json.loads(str(archive["index"]))
            version = index["format"]
            if version <= SURFACE_FORMAT:
                boundaries, point_data = (
                    {name: archive[f"{group}_{number}"] for number, name in enumerate(index[group])}
                    for group in ("boundaries", "point_data")
                )
                periodic = tuple((first, second) for first, second in index["periodic"])
                extras = point_data, tuple(index["notes"]), index.get("size")
                projection = index.get("projection") and (str(index["projection"][0]), index["projection"][1])
                return Surface(archive["points"], archive["cells"], boundaries, periodic, *extras, projection)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(
            f"'{path}' is missing, damaged or not a run's surface. Restore it from a copy."
        ) from None
    raise InputError(f"'{path}' was written by a newer release. Upgrade tonertu_fenicsx.")
