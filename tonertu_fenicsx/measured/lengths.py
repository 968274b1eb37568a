"""The one place where a recording's lengths are converted: in its positions, velocities and densities."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..inputs.settings import DataSettings, by_axis
from ..support.errors import InputError
from ..support.units import SI, Units
from ..support.wording import option
from ..surfaces.mesh.surface import WARNING
from ..surfaces.readers.units import metres_in
from ..surfaces.terrain.ground import from_degrees, map_around
from .dimensions import PIXEL, counted_per, length_name, length_ratio, speed_parts
from .overlay import Cover, Overlay
from .rows import AXES, COMPONENTS, DEGREES, Rows

UNSTATED_LENGTH = "l.u."
# Data that would be so many times too small or large for a surface of no stated unit give it theirs.
_ABSURD = 500

type Projection = tuple[str, float]


def own_map(rows: Rows, named: str | None) -> Projection:
    """An equal-area map about the middle of longitudes and latitudes, in the named unit or metres."""
    _check_degrees(rows)
    system, note = map_around(rows.vectors(DEGREES))
    rows.notes.append(note)
    return system, 1 / (metres_in(named) or 1)


def onto_map(rows: Rows, projection: Projection | None, named: str | None) -> None:
    """Degrees become x and y, and eastward and northward velocities turn and stretch with the map."""
    if projection is None:
        raise InputError(
            "The data are in degrees, but the case's surface is on no map. Set geometry.file to a "
            "terrain with a coordinate system, or leave the case out."
        )
    _check_degrees(rows)
    columns, degrees = rows.columns, rows.stacked(DEGREES)
    plan = from_degrees(degrees, projection)
    if rows.has_velocity:
        from pyproj import Geod

        globe, ones, velocity = Geod(ellps="WGS84"), np.ones(len(plan)), np.zeros_like(plan)
        for role, azimuth in (("vx", 90), ("vy", 0)):
            unit = speed_parts(rows.units.pop(role, ""))[0] or "m"
            if not (metres := metres_in(unit)):
                raise InputError(f"{role} is in {unit:.20}, which is no length on the ground. Use m/s.")
            ahead = np.column_stack(globe.fwd(degrees[:, 0], degrees[:, 1], azimuth * ones, ones)[:2])
            velocity += metres * columns[role][:, None] * (from_degrees(ahead, projection) - plan)
        columns["vx"], columns["vy"] = velocity.T
        columns.pop("vz", None)
    columns["x"], columns["y"] = np.nan_to_num(plan, posinf=1e30, neginf=1e30).T
    rows.units |= dict.fromkeys(AXES, named or SI.length)


def _check_degrees(rows: Rows) -> None:
    if np.abs(rows.columns["latitude"]).max() > 90 or np.abs(rows.columns["longitude"]).max() > 360:
        raise InputError("Its longitudes or latitudes lie off the globe. Check their order, and use degrees.")


def convert_lengths(
    rows: Rows, settings: DataSettings, named: str | None, overlay: Overlay | None, geometry_scale: Any = 1.0
) -> None:
    """Bring the rows to the surface's coordinates, whose unit goes into `rows.wanted`.

    `named` is the unit that the user or the case states. Without an `overlay` there is no surface yet.
    """
    columns, own = rows.columns, length_name(rows.units.get("x", ""))
    stated = {
        role: _length_of(role, rows.units.get(role, ""))
        for role in columns.keys() & {*AXES, *COMPONENTS, "density"}
    }
    scale = np.array(by_axis(settings.scale or 1.0))
    # To flip an axis says nothing about the unit, where the file can.
    is_scaled = settings.scale is not None and not ((np.abs(scale) == 1).all() and (scale < 0).any())
    is_scaled |= bool(settings.scale and named and length_ratio(own, named) is None)
    shift = np.array([*(settings.shift or (0, 0)), 0][:3], float)
    for axis in columns.keys() & {"y", "z"}:
        columns[axis] = columns[axis] * _within_file(axis, stated[axis], own)
    if overlay is not None:
        overlay.sample(rows)
    if is_scaled:
        factor, wanted = 1.0, named or (SI.length if overlay else UNSTATED_LENGTH)
    elif overlay is not None:
        factor, wanted = _on_surface(
            rows, own, named, lambda f: overlay.cover(f * scale, shift), geometry_scale
        )
    else:
        wanted = named or own or stated.get("vx") or stated.get("density") or UNSTATED_LENGTH
        factor = _stated_factor(rows, own, wanted)
        if not own and not named and wanted != UNSTATED_LENGTH:
            rows.notes.append(f"The positions have no unit, and were taken to be in {wanted} like the rest.")
    rows.wanted = Units(wanted, rows.wanted.time)
    if wanted == UNSTATED_LENGTH and not named:
        rows.notes.append(
            f"The unit of length is unknown, and shown as l.u. "
            f"{option('changes', {'units.length': 'm'})} names it."
        )
    if (own == PIXEL or rows.is_image) and scale[1] > 0:
        rows.notes.append(
            "In an image y runs downwards, and here it runs upwards, so the picture may be a mirror image. "
            f"{option('scale', (abs(scale[0]), -scale[1], abs(scale[2])))} turns it over."
        )
    if overlay is not None:
        overlay.check(factor * scale, shift, is_sure=is_scaled or bool(metres_in(own)))
    scale *= factor
    for role, unit in stated.items():
        if role in AXES:
            columns[role] = columns[role] * scale[AXES.index(role)] + shift[AXES.index(role)]
            continue
        # A stated unit holds by itself where the positions have none that it could follow.
        direct = length_ratio(unit, wanted) if metres_in(unit) and not metres_in(own) else None
        if role == "density":
            area = (
                direct**2
                if direct
                else _within_file(role, unit, own) ** 2 * _area_factor(scale, "z" in columns)
            )
            columns[role] = columns[role] / area
        else:
            stretch = scale[COMPONENTS.index(role)]
            is_direct = direct and (not own or is_scaled)
            columns[role] = columns[role] * (
                np.sign(stretch) * (direct or 1) if is_direct else stretch * _within_file(role, unit, own)
            )


def _length_of(role: str, unit: str) -> str:
    return (
        length_name(unit)
        if role in AXES
        else counted_per(unit)
        if role == "density"
        else speed_parts(unit)[0]
    )


def _within_file(role: str, unit: str, own: str) -> float:
    """From the length in a column's unit to that of x."""
    if not unit or not own:
        return 1.0
    if (factor := length_ratio(unit, own)) is None:
        raise InputError(f"x is in {own:.20} and {role} in {unit:.20}. Export them in the same unit.")
    return factor


def _area_factor(scale: np.ndarray, has_heights: bool) -> float:
    if has_heights and np.ptp(np.abs(scale)):
        raise InputError(
            f"A density in 3D cannot follow a {option('scale')} that differs between the axes. Convert the "
            f"file, or leave it out with {option('columns', {'density': 'none'})}."
        )
    return float(abs(scale[0] * scale[1]))


def _stated_factor(rows: Rows, own: str, wanted: str) -> float:
    if not own or not (metres_in(own) or own == PIXEL):
        return 1.0
    if (factor := length_ratio(own, wanted)) is None:
        raise InputError(
            f"The data are in {own:.20} and the surface in {wanted}. Say how many {wanted} one {own:.20} is, "
            f"as in {option('scale', 0.5)}."
        )
    rows.notes += [f"Converted lengths from {own} to {wanted}."] * (factor != 1)
    return factor


def _on_surface(
    rows: Rows, own: str, named: str | None, cover: Callable[[Any], Cover], geometry_scale: Any
) -> tuple[Any, str]:
    """The factor for the data's lengths, and the surface's unit. Only what nobody states is guessed."""
    wanted, geometry_scale = named or SI.length, np.array(by_axis(geometry_scale))
    factor = length_ratio(own, wanted) if metres_in(own) or own == PIXEL else 1.0
    stated, scaled, plain = cover(factor or 1.0), cover(geometry_scale), cover(1.0)
    is_absurd = not named and not 1 / _ABSURD < stated.size < _ABSURD
    is_open = factor is None or not metres_in(own) or is_absurd or (factor == 1 and stated.share < 0.5)
    if is_open and (geometry_scale != 1).any() and scaled.score > max(stated.score, plain.score):
        rows.notes.append(
            f"Multiplied lengths by geometry.scale, which fits the surface best. "
            f"{option('scale')} overrides this."
        )
        return geometry_scale, wanted
    if not named and (factor is None or (is_absurd and plain.score > stated.score)):
        rows.notes.append(
            f"{WARNING}the case names no unit of length, and the surface was taken to be in {own}, like the "
            "data. Set units.length to say what it is."
        )
        return 1.0, own
    return _stated_factor(rows, own, wanted), wanted
