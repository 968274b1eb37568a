"""From a map's coordinates to lengths on the ground, through PROJ.

A map that distorts lengths is replaced by Lambert's azimuthal equal-area projection about its middle.

Snyder (1987), Map Projections: A Working Manual, US Geological Survey Professional Paper 1395.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from ..readers.units import metres_in

DEGREES = "EPSG:4326"
# A map that stretches lengths by less than this keeps its own coordinates, as UTM and national grids do.
_FAITHFUL = 0.005
# A unit below this many metres is that of a specimen, not of land, and stays as it is.
_LEAST_LAND_UNIT = 0.3


@dataclass(frozen=True)
class Georeference:
    """What a file says of its coordinates. Units are in metres, and None where it says nothing.

    Attributes:
        system: a coordinate system, as WKT or an authority's code.
    """

    system: str | None = None
    plan_units: tuple[float | None, float | None] = (None, None)
    height_unit: float | None = None

    @property
    def is_geographic(self) -> bool:
        return self.system is not None and _parts(self.system)[0].is_geographic

    def is_projected_in(self, metres: float | None) -> bool:
        """Whether this is a map whose unit is so long."""
        if self.system is None or self.is_geographic or metres is None:
            return False
        return bool(np.isclose(_parts(self.system)[0].axis_info[0].unit_conversion_factor, metres, rtol=1e-4))

    def guessed(self, points: np.ndarray) -> "Georeference":
        """Degrees, if nothing is declared and as lengths x and y would make the land absurdly steep."""
        if self.system or any(self.plan_units) or np.isnan(points[:, 2]).all():
            return self
        x, y, z = points.T
        relief = np.ptp(np.nanquantile(z, [0.02, 0.98]))
        on_globe = x.min() >= -180 and x.max() <= 360 and np.abs(y).max() <= 90
        is_steep = on_globe and relief > 10 * max(np.ptp(unwrapped(x)), np.ptp(y))
        return replace(self, system=DEGREES) if is_steep else self


def unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes that run on across the date line, or across zero."""
    values = np.unique(longitudes)
    gaps = np.diff(values, append=values[0] + 360)
    if gaps.max() < 2 * gaps[-1]:
        return longitudes
    return np.where(longitudes <= values[gaps.argmax()], longitudes + 360, longitudes)


class Ground(NamedTuple):
    """Points in true lengths, notes on what was done, and the `projection` that a surface keeps."""

    points: np.ndarray
    notes: list[str]
    projection: tuple[str, float] | None = None


def from_degrees(degrees: np.ndarray, projection: tuple[str, float]) -> np.ndarray:
    """The x and y on a terrain of (n, 2) longitudes and latitudes, as GPS gives them."""
    from pyproj import Transformer

    transformer = Transformer.from_crs(DEGREES, projection[0], always_xy=True)
    return projection[1] * np.column_stack(transformer.transform(*degrees.T))


def map_around(degrees: np.ndarray) -> tuple[str, str]:
    """A map in metres about the middle of (n, 2) longitudes and latitudes, and a note of it."""
    local = _local_plan(degrees.copy(), _parts(DEGREES)[0])
    assert local is not None
    return local[2], local[1]


def on_ground(points: np.ndarray, chart: Georeference, scale: float) -> Ground:
    """The result is still to be multiplied by `scale`."""
    plan, notes, height_unit, projection = points[:, :2], [], chart.height_unit, None
    units, unit = chart.plan_units, chart.plan_units[0] or chart.plan_units[1]
    if chart.system:
        horizontal, vertical = _parts(chart.system)
        unit = 1.0 if horizontal.is_geographic else horizontal.axis_info[0].unit_conversion_factor
        if vertical is not None:
            sign = -1 if vertical.direction == "down" else 1
            height_unit = sign * (height_unit or vertical.unit_conversion_factor)
        if local := _local_plan(plan, horizontal):
            plan, notes, projection = local[0] / unit, [local[1]], (local[2], 1 / unit)
        elif horizontal.is_projected:
            projection = horizontal.to_wkt(), 1.0
        projection = projection and (_bound_as(projection[0], chart.system), projection[1])
    if unit is None:
        if height_unit not in (None, 1):
            notes.append(f"Heights are in {_name(height_unit)}, and x and y were taken to be so too.")
        return Ground(points, notes)
    if height_unit is None:
        # A plan in kilometres or miles seldom has heights in them.
        height_unit = (
            1.0
            if unit > 100 and np.ptp(np.nanquantile(points[:, 2], [0, 1])) > np.ptp(plan, axis=0).max() / 2
            else unit
        )
        if unit >= _LEAST_LAND_UNIT and unit != 1:
            notes.append(f"The heights have no unit, and were taken to be in {_name(height_unit)}.")
    target = 1.0 if unit >= _LEAST_LAND_UNIT else unit
    factors = np.array([units[0] or unit, units[1] or unit, height_unit]) / target
    if changed := [
        f"{part} from {_name(target * factor)}"
        for part, factor in (("x and y", factors[0]), ("heights", factors[2]))
        if factor != 1
    ]:
        notes.append(f"Converted {', and '.join(changed)} to {_name(target)}.")
    if unit != target and np.isclose(scale, unit, rtol=1e-3):
        notes.append(f"scale = {scale:g} is that same conversion, so it was not applied again.")
        factors /= scale
    projection = projection and (projection[0], projection[1] * factors[0])
    return Ground(np.column_stack([plan, points[:, 2]]) * factors, notes, projection)


def _parts(system: str) -> tuple[Any, Any]:
    """The horizontal system, and the vertical axis if there is one."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        whole = CRS(system)
    except CRSError:
        raise InputError(
            "PROJ cannot read the coordinate system. Export it again, or remove the .prj file."
        ) from None
    vertical = next((axis for axis in whole.axis_info if axis.direction in ("up", "down")), None)
    horizontal: Any = whole.sub_crs_list[0] if whole.is_compound else whole
    horizontal = horizontal.source_crs if horizontal.is_bound else horizontal
    if horizontal.is_geocentric or len(horizontal.axis_info) < 2:
        raise InputError(
            f"The coordinate system '{whole.name:.60}' is not that of a map. Reproject the file."
        )
    return horizontal, vertical


def _bound_as(system: str, original: str) -> str:
    """With the shift of its datum to GPS's, if the original system states one."""
    from pyproj import CRS
    from pyproj.crs import BoundCRS

    whole = CRS(original)
    bound: Any = whole.sub_crs_list[0] if whole.is_compound else whole
    return (
        BoundCRS(system, bound.target_crs, bound.coordinate_operation).to_wkt() if bound.is_bound else system
    )


def _local_plan(plan: np.ndarray, system: Any) -> tuple[np.ndarray, str, str] | None:
    """Metres from the middle on a map that keeps areas, a note, and that map; None if the file's will do."""
    from pyproj import Proj, Transformer
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

    if system.geodetic_crs is None:
        return None
    body = system.geodetic_crs
    to_degrees = np.degrees(body.axis_info[0].unit_conversion_factor)
    origin = "degrees"
    if system.is_geographic:
        longitude, latitude = to_degrees * plan.T
        longitude *= -1 if "west" in [axis.direction for axis in body.axis_info] else 1
    else:
        inverse = Transformer.from_crs(system, body, always_xy=True).transform
        factor = _scale_factor(plan, system, lambda at: to_degrees * np.array(inverse(*at.T)))
        # Coordinates that are off the map altogether are a local grid under a borrowed name.
        if not abs(factor - 1) > _FAITHFUL:
            return None
        longitude, latitude = to_degrees * np.array(inverse(*plan.T))
        origin = f"{system.name:.60}, which stretches lengths here by {factor:.3g},"
    if not (np.abs(latitude).max() <= 90 and np.abs(longitude).min() <= 360 and np.ptp(longitude) <= 360):
        raise InputError("The coordinates lie off the globe of their system. Check their order and units.")
    longitude = unwrapped(longitude)
    east, north = ((angle.min() + angle.max()) / 2 for angle in (longitude, latitude))
    if np.ptp(longitude) > 180 and np.abs(latitude).min() > 45:
        north = np.copysign(90, north)
    east, shape = (east + 180) % 360 - 180, body.ellipsoid
    flat = Proj(proj="laea", lon_0=east, lat_0=north, a=shape.semi_major_metre, b=shape.semi_minor_metre)
    local = np.column_stack(flat(longitude, latitude))
    reach = np.linalg.norm(local, axis=1).max() / shape.semi_major_metre
    if not reach < 2**0.5:
        raise InputError(
            "The map covers over a hemisphere, which cannot be laid flat. Crop it, or use a sphere."
        )
    note = f"Converted {origin} to metres east and north of longitude {east:.6g}, latitude {north:.6g}."
    if (distortion := 1 - np.sqrt(1 - reach**2 / 4)) > _FAITHFUL:
        note += f" Laying so wide a map flat keeps areas, but changes lengths by up to {distortion:.1%}."
    # On the file's own datum, which may lie hundreds of metres from that of GPS.
    chart = ProjectedCRS(LambertAzimuthalEqualAreaConversion(north, east), geodetic_crs=body.to_2d())
    return local, note, chart.to_wkt()


def _scale_factor(plan: np.ndarray, system: Any, to_globe: Any) -> float:
    """The ratio of a length on the map to that on the ground, where it is farthest from one."""
    unit, globe = system.axis_info[0].unit_conversion_factor, system.get_geod()
    places = plan[[*plan.argmin(axis=0), *plan.argmax(axis=0), len(plan) // 2]]
    steps = np.array([[1, 0], [0, 1], [0.6, 0.8]]) / unit
    ratios = 1 / np.concatenate([globe.inv(*to_globe(places), *to_globe(places + step))[2] for step in steps])
    return float(ratios[np.abs(ratios - 1).argmax()])


def _name(unit: float) -> str:
    names = ("metres", "feet", "kilometres", "centimetres", "millimetres", "micrometres", "miles", "yards")
    name = next(
        (name for name in names if np.isclose(metres_in(name) or 0, abs(unit), 1e-4, 0)),
        f"units of {abs(unit):g} m",
    )
    return name + (" of depth" if unit < 0 else "")
