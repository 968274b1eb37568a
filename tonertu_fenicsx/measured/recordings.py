"""A recording: measurements at places on a surface, in the order of time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..inputs.layout import DENSITY
from ..inputs.settings import DataSettings
from ..support.errors import InputError
from ..support.units import Units
from ..support.wording import option
from ..surfaces.mesh.normals import dot, reject
from ..surfaces.mesh.surface import WARNING
from .outliers import spurious
from .placing import FootPoints, Projector, upward
from .rows import AXES, COMPONENTS, FIELD, Rows, tally

# The greatest shares of the points that may be lost unasked: beyond the rim; the same, where the user has
# placed them; and by their distance from the surface.
_MOST_BEYOND, _MOST_PLACED, _MOST_AFAR = 0.5, 0.9, 1 / 3


@dataclass(eq=False)
class Recording:
    """Row `bounds[i]` is the first at `times[i]`. NaN is a value that was not measured.

    Attributes:
        nodes: the surface's node that is nearest to each row.
        density: None for tracks, where each row is one individual, and for fields that lack it.
        individuals: for tracks, a number for each.
        is_central: for tracks, whether a velocity has a spot on either side.
        figures: those of the points themselves, before any smoothing.
        is_differenced: whether the velocities come from the positions of tracks.
        further: the further fields that have any value, by name.
    """

    name: str
    times: np.ndarray
    bounds: np.ndarray
    points: np.ndarray
    nodes: np.ndarray
    velocity: np.ndarray
    density: np.ndarray | None
    individuals: np.ndarray | None
    is_central: np.ndarray | None
    notes: list[str]
    units: Units
    figures: dict[str, Any]
    is_differenced: bool = False
    further: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def is_tracks(self) -> bool:
        return self.individuals is not None

    @property
    def has_density(self) -> bool:
        return self.is_tracks or self.density is not None

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        """Those that have a value at each point, as the density of tracks does not."""
        return ({} if self.density is None else {DENSITY: self.density}) | self.further

    @property
    def remarks(self) -> list[str]:
        kind = "tracks" if self.is_tracks else "density and velocity" if self.has_density else "velocity"
        kind += f", with {', '.join(self.further)}" * bool(self.further)
        figures, units = self.figures, self.units
        first, last = self.times[[0, -1]]
        span = (
            f"{len(self.times):,} times from {first:g} to {last:g} {units.time}"
            if last > first
            else "one time"
        )
        extents = ", ".join(
            f"{axis} {low:.4g} to {high:.4g}" for axis, (low, high) in figures["extent"].items()
        )
        mean = ", ".join(f"{part:.4g}" for part in figures["mean_velocity"])
        counts = (
            f"Tracks: {figures['tracks']:,}, with {figures['in_view']:.4g} in view on average. "
            if self.is_tracks
            else ""
        )
        return [
            f"{self.name}: {kind}, {len(self.points):,} points at {span}.",
            f"{counts}The points span {extents} {units.length}. Before smoothing, the mean speed is "
            f"{figures['mean_speed']:.4g} {units.of('speed')} and the mean velocity ({mean}).",
            *(note if note.startswith(WARNING) else f"Note: {note}" for note in self.notes),
        ]

    def frames(self, every: float | None, most: int) -> list[range]:
        """The times in groups of a given length, or else singly, or else in at most `most` groups."""
        usual = float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0
        if every is None and len(self.times) <= most:
            return [range(index, index + 1) for index in range(len(self.times))]
        every = every or usual * np.ceil((np.ptp(self.times) / usual + 1) / most)
        numbers = np.floor((self.times - self.times[0] + min(usual, every) / 2) / every)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        return list(map(range, starts, [*starts[1:], len(self.times)]))

    def rows(self, frame: range) -> slice:
        return slice(self.bounds[frame.start], self.bounds[frame.stop])

    def time_of(self, frame: range) -> float:
        return float(self.times[frame].mean())


def chosen_span(rows: Rows, settings: DataSettings) -> np.ndarray:
    """The rows from `start` to `end`, in the order of time."""
    times = rows.columns["t"]
    widen = f"Widen {option('start')} and {option('end')}."
    start = -np.inf if settings.start is None else settings.start
    chosen = np.flatnonzero((times >= start) & (times <= (np.inf if settings.end is None else settings.end)))
    if not len(chosen):
        raise InputError(f"Its times run from {times.min():g} to {times.max():g} {rows.wanted.time}. {widen}")
    # By place too, so that the order of the rows has no effect at all.
    return chosen[np.lexsort([rows.columns[role][chosen] for role in ("y", "x", "t")])]


def placed(rows: Rows, projector: Projector, settings: DataSettings, advice: Callable[[], str]) -> Recording:
    """Rows in the surface's coordinates go onto it. `advice` says what to do if they miss it."""
    is_tracks, from_above = "id" in rows.columns, "z" not in rows.columns
    foot_points = projector.foot_points(rows.stacked(AXES), from_above)
    _check_losses(rows, foot_points, projector, settings, advice)
    rows.keep(foot_points.is_on)
    if not from_above:
        distances = foot_points.distances[foot_points.is_on]
        rows.notes.append(
            f"The points lay {np.median(distances):.2g} {rows.wanted.length} from the surface at the median, "
            f"and up to {distances.max():.2g}."
        )
    nodes, velocity = foot_points.nodes[foot_points.is_on], rows.stacked(COMPONENTS)
    for part in np.array_split(np.arange(len(nodes)), len(nodes) // 500_000 + 1):
        normals = projector.normals[nodes[part]]
        if from_above:
            velocity[part, 2] = -dot(velocity[part, :2], normals[:, :2]) / upward(normals)
        velocity[part] = reject(velocity[part], normals)
    if np.isnan(velocity).all():
        raise InputError("No point has a velocity. Check the columns, and that tracks have several spots.")
    times, bounds = np.unique(rows.columns["t"], return_index=True)
    bounds, points = np.append(bounds, len(nodes)), foot_points.points[foot_points.is_on]
    if not is_tracks and (is_odd := spurious(points, velocity, bounds)).any():
        rows.notes.append(
            f"Dropped {tally(is_odd.sum(), len(nodes), 'vectors')}, far from all their neighbours."
        )
        velocity[is_odd] = np.nan
    density, ids = rows.columns.get("density"), rows.columns["id"] if is_tracks else None
    is_known, axes = np.isfinite(velocity[:, 0]), 3 - projector.is_level
    speeds = rows.columns.get("speed", np.empty(0))
    speeds = speeds if np.isfinite(speeds).any() else np.linalg.norm(velocity, axis=1)
    figures = {
        "extent": {
            axis: (float(part.min()), float(part.max()))
            for axis, part in zip(AXES[:axes], points.T, strict=False)
        },
        "mean_speed": float(np.nanmean(speeds)),
        "mean_velocity": velocity[is_known, :axes].mean(axis=0).tolist(),
    }
    if ids is None:
        figures["vectors"] = int(is_known.sum())
    else:
        figures |= {"tracks": len(np.unique(ids[is_known])), "in_view": len(points) / len(times)}
    return Recording(
        rows.name,
        times,
        bounds,
        points,
        nodes,
        velocity,
        None if density is None or np.isnan(density).all() else density,
        None if ids is None else _numbered(ids),
        rows.columns.get("is_central"),
        rows.notes,
        rows.wanted,
        figures,
        rows.is_differenced,
        _further_fields(rows),
    )


def _further_fields(rows: Rows) -> dict[str, np.ndarray]:
    found = {}
    for role in rows.further:
        name, values = role.removeprefix(FIELD), rows.columns[role]
        if blanks := int(np.isnan(values).sum()):
            rows.notes.append(f"The field {name} has no value at {tally(blanks, len(values), 'points')}.")
        if blanks < len(values):
            found[name] = values
    return found


def _check_losses(
    rows: Rows, feet: FootPoints, projector: Projector, settings: DataSettings, advice: Callable[[], str]
) -> None:
    is_data = np.isfinite(rows.columns["vx"]) | ("id" in rows.columns)
    if not (off := int(np.count_nonzero(is_data & ~feet.is_on))):
        return
    total, afar = int(is_data.sum()), np.count_nonzero(is_data & (feet.distances > projector.within))
    where = (
        "beyond the surface's rim"
        if not afar
        else f"over {projector.within:.3g} from the surface or beyond it"
    )
    is_placed = settings.scale is not None or settings.shift is not None
    is_much = off > total * (_MOST_PLACED if is_placed else _MOST_BEYOND)
    if off == total or (
        not settings.crop and (is_much or (afar > _MOST_AFAR * total and not settings.within))
    ):
        raise InputError(
            f"{tally(off, total, 'points')} lie {where}. {advice()}."
            + f" If they are meant to be left out, give {option('crop', True)}." * (off < total)
        )
    rows.notes.append(
        WARNING * (off > total / 2 and not settings.crop)
        + f"Dropped {tally(off, total, 'points')}, {where}."
        + f" {option('within')} sets that distance." * bool(afar)
    )


def _numbered(ids: np.ndarray) -> np.ndarray:
    """In the order of first appearance, which does not depend on how the file spelt or sorted them."""
    _, first, inverse = np.unique(np.nan_to_num(ids, nan=-1), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[inverse]
