"""The tracks of a GPS receiver."""

import re
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import read_text
from ...surfaces.readers.numbers import cut_off
from ..rows import Rows
from .dates import seconds_of_dates

# gpxpy holds the whole document as objects.
_MAX_BYTES = 2**28


def read_gpx(path: Path) -> Rows:
    import gpxpy

    text = read_text(path, _MAX_BYTES, only_numbers_matter=True)
    try:
        document = gpxpy.parse(re.sub(r"\A\s*<\?xml.*?\?>", "", text))
    except gpxpy.gpx.GPXException as error:
        raise cut_off(str(error)[:100]) from None
    fixes = [
        (number, point)
        for number, track in enumerate(document.tracks)
        for segment in track.segments
        for point in segment.points
    ]
    timed = [(number, point, point.time.isoformat()) for number, point in fixes if point.time]
    if 2 * len(timed) <= len(fixes):
        raise InputError("It has no track with times, as a planned route has none. Export the recording.")
    ids, longitudes, latitudes = np.array([(i, point.longitude, point.latitude) for i, point, _ in timed]).T
    times, epoch = seconds_of_dates([moment for *_, moment in timed])
    columns = {"id": ids, "t": times, "longitude": longitudes, "latitude": latitudes}
    labels = [track.name or f"{path.name} {number}" for number, track in enumerate(document.tracks)]
    notes = [f"Dropped {len(fixes) - len(timed):,} fixes that have no time."] * (len(timed) < len(fixes))
    return Rows(path.name, columns, {"t": "s"}, labels=labels, epoch=epoch, notes=notes)
