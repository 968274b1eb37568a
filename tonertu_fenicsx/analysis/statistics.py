"""What people measure of a flock: its order, its speed against its density, and its correlations."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..results.run import MEASURED, Run
from ..results.table import Table
from ..support.errors import InputError
from ..surfaces.mesh.surface import Surface
from . import correlations
from .sources import source_of

# Of the frames, for correlations in time and in space; and of the nodes, for those in time.
_MOST_FRAMES, _FRAMES_IN_SPACE, _MOST_PLACES = 400, 40, 2000
_DENSITY_BINS = 12


@dataclass(frozen=True, repr=False)
class Statistics:
    """A flock's statistics. A correlation's length or time is where it first falls to 1/e.

    It is infinite if the correlation stays above that, and NaN if the frames cannot tell.

    Attributes:
        order: by `time`, the `polar_order` and the `rotational_order` about the centre of mass, from 0 to 1.
        speed_by_density: the mean `speed`, and its quartiles, in bins of `density` that hold equal masses.
        in_space: by `distance` along the surface, the velocity's `correlation`, and the
            `fluctuation_correlation` that is left without each frame's rigid motion.
        in_time: the same by `lag` at fixed places, with fluctuations about each place's mean.
        correlation_length: of the velocity, in length units.
        correlation_time: of the velocity, in time units.
        fluctuation_length: of its fluctuations, in length units.
        fluctuation_time: of its fluctuations, in time units.
        resolution: the least length that the fields resolve, in length units.
    """

    order: Table
    speed_by_density: Table
    in_space: Table
    in_time: Table
    correlation_length: float
    correlation_time: float
    fluctuation_length: float
    fluctuation_time: float
    resolution: float

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {words}" for name, words in in_words(self))


def statistics(
    run: Run | str | os.PathLike[str], start: float | None = None, end: float | None = None
) -> Statistics:
    """Measure a flock's order, speed against density, and the correlations of its velocity.

    Means are weighted by mass, or by area where there is no density.

    Args:
        run: a measured or a simulated run, or its folder.
        start: the first time to use, in time units. By default the first of a measured run, and the middle
            of a simulated one, which leaves out its start.
        end: the last time to use, in time units.

    Returns:
        The tables and numbers, in the run's units.
    """
    source = source_of(run)
    times, surface, info = source.times, source.surface, source.run.info if source.run else {}
    if start is None:
        start = times[0] if info.get("status") == MEASURED else (times[0] + times[-1]) / 2
    chosen = np.flatnonzero((times >= start) & (times <= (np.inf if end is None else end)))
    if not len(chosen):
        raise InputError(
            f"Its frames run from {times[0]:g} to {times[-1]:g}. Choose start and end within that."
        )
    chosen, areas = chosen[:: -(-len(chosen) // _MOST_FRAMES)], node_areas(surface)

    def states(frames: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for density, velocity in map(source.fields, frames):
            masses = areas * (1.0 if np.isnan(density).all() else np.nan_to_num(density).clip(0))
            yield density, masses * np.isfinite(velocity[:, 0]), np.nan_to_num(velocity)

    places = np.random.default_rng(0).permutation(len(areas))[:_MOST_PLACES]
    rows, samples, has_data = [], [], np.zeros(len(areas), bool)
    for time, (density, masses, velocity) in zip(times[chosen], states(chosen), strict=True):
        rows.append({"time": time} | _order(surface.points, masses, velocity))
        samples.append((density[places], masses[places], velocity[places]))
        has_data |= masses > 0
    if not has_data.any():
        raise InputError("No frame in that span has a velocity where there is a flock. Choose another.")
    densities, weights, velocities = map(np.array, zip(*samples, strict=True))
    fewer = states(chosen[:: -(-len(chosen) // _FRAMES_IN_SPACE)])
    in_space = correlations.in_space(surface, (state[1:] for state in fewer), has_data)
    in_time = correlations.in_time(times[chosen], weights, velocities)
    tables = Table.from_rows(rows), _by_density(densities, weights, velocities), in_space, in_time
    scales = [
        correlations.decay(table, column)
        for column in ("correlation", "fluctuation_correlation")
        for table in (in_space, in_time)
    ]
    resolution = max(2 * info.get("data", {}).get("blur", 0), surface.element_size / surface.order)
    return Statistics(*(table.labelled(source.units) for table in tables), *scales, resolution)  # type: ignore[call-arg,arg-type]


def node_areas(surface: Surface) -> np.ndarray:
    """Each cell's area, shared equally among its nodes."""
    width = surface.cells.shape[1]
    return np.bincount(surface.cells.ravel(), np.repeat(surface.cell_areas / width, width))


def in_words(found: Statistics) -> Iterator[tuple[str, str]]:
    """Each number with its unit, or why it cannot be told."""
    units = found.order.units
    for name in ("polar_order", "rotational_order"):
        values = found.order[name][np.isfinite(found.order[name])]
        spread = (
            f", with a standard deviation of {values.std():.2g} over {len(values)} frames"
            if len(values) > 1
            else ""
        )
        yield (
            name.replace("_", " ").capitalize(),
            f"{values.mean():.3f}{spread}" if len(values) else "at rest",
        )
    lags = found.in_time["lag"]
    scales = (
        ("length", found.in_space["distance"], found.resolution, units.length),
        ("time", lags, lags[1] if len(lags) > 1 else 0, units.time),
    )
    for kind in ("correlation", "fluctuation"):
        for name, across, least, unit in scales:
            value = getattr(found, f"{kind}_{name}")
            if np.isnan(value):
                words = "cannot tell: " + (
                    f"too few {'frames' if name == 'time' else 'places'}"
                    if len(across) < 2
                    else "there are none"
                    if kind == "fluctuation"
                    else "at rest"
                )
            elif np.isinf(value):
                words = f"over {across[-1]:.3g} {unit}, the most that these fields can show"
            elif value < least:
                words = f"under {least:.3g} {unit}, the least that these fields resolve"
            else:
                words = f"{value:.3g} {unit}"
                # The mean that is taken away has then absorbed much of the fluctuation.
                words += ", or more in a larger sample" * bool(
                    kind == "fluctuation" and value > across[-1] / 5
                )
            yield (
                f"Correlation {name} of the {'velocity' if kind == 'correlation' else 'fluctuations'}",
                words,
            )


def _order(points: np.ndarray, masses: np.ndarray, velocity: np.ndarray) -> dict[str, float]:
    speeds = np.linalg.norm(velocity, axis=1)
    if not masses @ speeds:
        return {"polar_order": np.nan, "rotational_order": np.nan}
    arms = points - np.average(points, axis=0, weights=masses)
    spin = masses @ np.cross(arms, velocity)
    # By the distance from the axis, so that a rigid rotation has an order of 1 on a sphere too.
    most = masses @ (np.linalg.norm(np.cross(arms, spin), axis=1) * speeds)
    return {
        "polar_order": float(np.linalg.norm(masses @ velocity) / (masses @ speeds)),
        "rotational_order": float(spin @ spin / most) if most else 0.0,
    }


def _by_density(densities: np.ndarray, weights: np.ndarray, velocities: np.ndarray) -> Table:
    is_known = np.isfinite(densities) & (weights > 0)
    order = np.argsort(densities[is_known])
    density, mass, speed = (
        part[is_known][order] for part in (densities, weights, np.linalg.norm(velocities, axis=2))
    )
    bins, rows = (_DENSITY_BINS * (np.cumsum(mass) - mass / 2) / (mass.sum() or 1)).astype(int), []
    for chosen in (bins == number for number in np.unique(bins)):
        low, high = np.quantile(speed[chosen], [0.25, 0.75], weights=mass[chosen], method="inverted_cdf")
        means = {
            name: np.average(part[chosen], weights=mass[chosen])
            for name, part in (("density", density), ("speed", speed))
        }
        rows.append(means | {"lower_quartile": low, "upper_quartile": high})
    return Table.from_rows(rows, ("density", "speed", "lower_quartile", "upper_quartile"))
