"""Values at points, along lines and by latitude or longitude, and the flux through a curve.

Values are those of the Lagrange interpolant. With t the curve's tangent and n the surface's normal,

    flux = integral of rho v . (t x n) ds

by the composite trapezoidal rule: Davis and Rabinowitz (1984), Methods of Numerical Integration, chapter 2.
"""

import warnings
from typing import Any

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..results.run import Run
from ..results.table import Table
from ..support.errors import InputError, TonerTuWarning, suggest
from ..surfaces.mesh.charts import centred, compass, globe_angles
from ..surfaces.mesh.locate import Places, nearest_places, quadrature_places
from ..surfaces.mesh.surface import Surface, place
from .paths import MAX_SAMPLES, ON_SURFACE, LaidPath, lay_path


def probe(run: Run, point: Any) -> Table:
    """Read the density and velocity at one place, against time.

    Args:
        run: a simulated or a measured run.
        point: (x, y, z) in length units. If it is off the surface, the nearest place is used, with a warning.

    Returns:
        A row for each frame: `time`, `density` (per area), and `speed`, `vx`, `vy` and `vz` (length/time).
        Any further fields follow.
    """
    places = nearest_places(run.surface, checked_points(run.surface, [point], least=1))
    samples = [_sampled(run, index, places) for index in range(len(run.times))]
    series = {name: np.concatenate([each[name] for each in samples]) for name in run.layout.columns}
    return Table({"time": run.times, **_values(series)}).labelled(run.units)


def along_line(run: Run, path: Any, frame: int = -1, samples: int = 200) -> Table:
    """Read the density and velocity along a path, in one frame.

    Args:
        run: a simulated or a measured run.
        path: two or more points (x, y, z) in length units, joined by straight pieces laid on the surface.
        frame: the frame's number, from 0; -1 is the last.
        samples: how many places to read.

    Returns:
        A row for each place: its `distance` along the path and `x`, `y` and `z` (length), `density`
        (per area), and `speed`, `vx`, `vy` and `vz` (length/time), and any further fields. These values
        are NaN where the path is over a hole or beyond a rim.
    """
    places, distance, points = path_places(run.surface, path, samples)
    values = _values(_sampled(run, frame, places))
    return Table({"distance": distance, **values, **dict(zip("xyz", points.T, strict=True))}).labelled(
        run.units
    )


def path_places(surface: Surface, path: Any, samples: int) -> tuple[Places, np.ndarray, np.ndarray]:
    """Places along a path, whose values are NaN in its gaps; the distance to each; and their points."""
    laid = _checked_path(surface, path, checked_count("samples", samples))
    shares = np.where(laid.is_on[:, None], laid.places.shares, np.nan)
    chosen = laid.samples
    return Places(laid.places.nodes[chosen], shares[chosen]), laid.distance, laid.points[chosen]


def profile(run: Run, by: str = "latitude", frame: int = -1, bins: int = 36) -> Table:
    """Average one frame over area, in bands about the surface's centre and the z axis.

    Args:
        run: a simulated or a measured run.
        by: "latitude" or "longitude".
        frame: the frame's number, from 0; -1 is the last.
        bins: the number of bands.

    Returns:
        A row for each band that meets the surface: its angle in degrees, `density` (per area), and
        `speed`, `v_east` and `v_north` (length/time), and any further fields.
    """
    limits = {"latitude": (-90, 90), "longitude": (0, 360)}
    if by not in limits:
        raise InputError(f"There is no profile by '{by}'. {suggest(by, limits)}")
    surface = run.surface
    places, areas = quadrature_places(surface)
    points = places.values(centred(surface))
    (longitude, latitude), (east, north) = globe_angles(points, None), compass(points, None)
    further = _sampled(run, frame, places)
    density, velocity = further.pop(DENSITY), further.pop(VELOCITY)
    columns = {
        by: latitude if by == "latitude" else longitude,
        "density": density,
        "speed": np.linalg.norm(velocity, axis=1),
        "v_east": np.sum(velocity * east, axis=1),
        "v_north": np.sum(velocity * north, axis=1),
        **further,
    }

    def totals(values: np.ndarray | float) -> np.ndarray:
        weights = areas * np.nan_to_num(values)
        return np.histogram(columns[by], checked_count("bins", bins), limits[by], weights=weights)[0]

    with np.errstate(invalid="ignore"):
        means = {name: totals(values) / totals(np.isfinite(values)) for name, values in columns.items()}
    return Table({name: values[totals(1) > 0] for name, values in means.items()}).labelled(run.units)


def flux(run: Run, path: Any) -> Table:
    """Measure the mass that crosses a path, against time.

    It counts crossings from left to right, for one who walks the path on the upper side of a terrain
    or a bowl, or on the outer side of anything else. Nothing crosses where the path is over a hole or
    beyond a rim.

    Args:
        run: a simulated or a measured run.
        path: two or more points (x, y, z) in length units, joined by straight pieces laid on the surface.

    Returns:
        A row for each frame: `time`, and the `flux` in individuals per time.
    """
    laid = _checked_path(run.surface, path, 2)
    steps = np.diff(laid.points, axis=0) * laid.is_joined[:, None]
    # Each place stands for half of the step on either side.
    spans = (np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0)))) / 2
    across = np.cross(spans, laid.normals)[laid.is_on]
    places = Places(laid.places.nodes[laid.is_on], laid.places.shares[laid.is_on])
    fields = (map(places.values, run.fields(index)) for index in range(len(run.times)))
    return Table(
        {"time": run.times, "flux": np.array([np.einsum("p,px,px", *pair, across) for pair in fields])}
    ).labelled(run.units)


def _sampled(run: Run, frame: int, places: Places) -> FieldValues:
    return {name: places.values(values) for name, values in run.all_fields(frame).items()}


def _values(fields: FieldValues) -> dict[str, np.ndarray]:
    density, velocity = fields.pop(DENSITY), fields.pop(VELOCITY)
    components = dict(zip(("vx", "vy", "vz"), velocity.T, strict=True))
    return {"density": density, "speed": np.linalg.norm(velocity, axis=1), **components, **fields}


def _checked_path(surface: Surface, given: Any, samples: int) -> LaidPath:
    """With a warning if it has gaps, or if a corner is moved."""
    corners = _as_points(given, least=2)
    laid = lay_path(surface, corners, samples)
    # A corner in a gap stays where it is.
    in_gaps = laid.points[~laid.is_on]
    _warn_if_moved(surface, corners[[not (in_gaps == corner).all(axis=1).any() for corner in corners]])
    if not laid.is_joined.all():
        start = laid.points[laid.is_joined.argmin()]
        start = np.where(np.abs(start) > 1e-6 * surface.element_size, start, 0)
        warnings.warn(
            f"{laid.gap_length:.3g} of the path's length of {laid.distance[-1]:.4g} is off the surface, "
            f"starting at {place(start)}. Nothing is measured there.",
            TonerTuWarning,
            stacklevel=3,
        )
    return laid


def checked_points(surface: Surface, given: Any, least: int) -> np.ndarray:
    """Checked points, with a warning if one is not on the surface."""
    _warn_if_moved(surface, points := _as_points(given, least))
    return points


def _as_points(given: Any, least: int) -> np.ndarray:
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 3 or len(points) < least or not np.isfinite(points).all():
        raise InputError(
            f"Give {'a point as' if least == 1 else 'two or more points, each'} three numbers x, y, z."
        )
    return points


def _warn_if_moved(surface: Surface, points: np.ndarray) -> None:
    if not len(points):
        return
    nearest = nearest_places(surface, points).values(surface.points)
    gaps = np.linalg.norm(nearest - points, axis=1)
    if gaps.max() > ON_SURFACE * surface.element_size:
        given_place, used = place(points[gaps.argmax()]), place(nearest[gaps.argmax()])
        message = f"{given_place} is not on the surface, so it was moved by {gaps.max():.4g} to {used}."
        warnings.warn(message, TonerTuWarning, stacklevel=4)


def checked_count(name: str, value: int) -> int:
    if not (isinstance(value, int | np.integer) and 2 <= value <= MAX_SAMPLES):
        raise InputError(f"{name} should be a whole number from 2 to {MAX_SAMPLES:,}, not {value!r}.")
    return value
