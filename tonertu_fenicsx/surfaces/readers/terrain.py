"""From heights over a map to a surface."""

import numpy as np

from ...support.errors import InputError
from ..mesh.surface import Surface
from ..mesh.topology import Edges

MAX_GRID_POINTS = 4_000_000
# The semi-major axis and squared eccentricity of WGS 84.
_EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3
_NO_DATA_MARKS = (-9999, -99999, -999999, -32767, -32768)


def without_no_data(heights: np.ndarray) -> np.ndarray:
    """NaN in place of the customary marks for no data, which files often leave undeclared."""
    return np.where(np.isin(heights, _NO_DATA_MARKS) | ~(np.abs(heights) < 1e30), np.nan, heights)


def grid_triangles(valid: np.ndarray) -> np.ndarray:
    """Two triangles for each square of four valid points, and one for each with three."""
    index = np.arange(valid.size).reshape(valid.shape)
    squares = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1).reshape(
        -1, 4
    )
    present = valid.ravel()[squares]
    count = present.sum(axis=1)
    whole = squares[count == 4][:, [0, 1, 2, 0, 2, 3]]
    return np.vstack([whole.reshape(-1, 3), squares[count == 3][present[count == 3]].reshape(-1, 3)])


def looks_like_degrees(points: np.ndarray) -> bool:
    """Whether x and y could be angles, and as lengths would make the land absurdly steep."""
    x, y, z = points.T
    on_globe = x.min() >= -180 and x.max() <= 360 and np.abs(y).max() <= 90
    return bool(on_globe and np.ptp(z) > 10 * max(np.ptp(x), np.ptp(y)))


def in_metres(points: np.ndarray) -> tuple[np.ndarray, str]:
    """Longitude and latitude as metres east and north of their middle, and a note that says so."""
    longitude, latitude, height = points.T
    if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
        raise InputError(
            "The coordinates are declared as degrees but lie off the globe. Check their order and units."
        )
    east, north = ((angle.min() + angle.max()) / 2 for angle in (longitude, latitude))
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians((latitude + north) / 2)) ** 2
    # The sinusoidal projection, which keeps areas.
    x = np.radians(longitude - east) * np.cos(np.radians(latitude)) * _EARTH_RADIUS / flattening**0.5
    y = np.radians(latitude - north) * _EARTH_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    note = f"Converted degrees to metres east and north of longitude {east:.6g}, latitude {north:.6g}."
    return np.column_stack([x, y, height]), note


def terrain(
    points: np.ndarray, cells: np.ndarray, degrees: bool | None, data: dict[str, np.ndarray] | None = None
) -> Surface:
    """The land, with its rim named "coast". `degrees` is None if the file does not say."""
    if not len(cells):
        raise InputError("No three neighbouring points have heights, so there is no surface.")
    missing = np.count_nonzero(np.isnan(points[:, 2]))
    notes = [f"Left out {missing} points without data; the coast runs round them."] if missing else []
    used, cells = np.unique(cells, return_inverse=True)
    points, cells = points[used], cells.reshape(-1, 3)
    if degrees or (degrees is None and looks_like_degrees(points)):
        points, note = in_metres(points)
        notes.append(note)
    data = {name: values[used] for name, values in (data or {}).items()}
    return Surface(points, cells, {"coast": Edges(cells).boundary}, point_data=data, notes=tuple(notes))
