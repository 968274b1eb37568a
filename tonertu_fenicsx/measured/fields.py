"""Smooth fields from a recording's scattered points, by kernel regression.

The Nadaraya-Watson estimate, u(x) = sum_i K(x, x_i) u_i / sum_i K(x, x_i), is applied again to its own
residuals. That is Barnes's successive correction (J. Appl. Meteorol. 3, 1964). K is the heat kernel, and its
width comes from cross-validation. The density of tracks is a kernel density estimate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..physics.model import Model
from ..support.errors import InputError
from ..surfaces.mesh.boundaries import is_on_rim
from ..surfaces.mesh.normals import dot, reject, unit
from .blur import LinearMesh
from .recordings import Recording

# The widths that are tried, in spacings of the points, and on how many frames.
_WIDTHS, _TRIAL_FRAMES = (0.2, 0.35, 0.5, 0.7, 1, 1.4, 2, 3), 8
# The narrowest is taken whose error is within this factor of the least.
_AS_GOOD = 1.05
_PASSES = 3
# A place is within reach of a point up to so many spacings away.
_REACH = 1.1
# A gap between individuals is chance up to this radius, in spacings: wider ones have a probability of e^-16.
_CHANCE_GAP = 2


class SmoothedFrame(NamedTuple):
    """Each field's values at all the surface's nodes, and the nodes at which it rests on data."""

    values: FieldValues
    is_known: dict[str, np.ndarray]

    def marked(self) -> FieldValues:
        """With NaN where there are no data."""
        return {name: np.where(self.is_known[name], each.T, np.nan).T for name, each in self.values.items()}


def rms_speed(velocities: np.ndarray) -> float:
    """Over the places that have data."""
    return float(np.sqrt(3 * np.nanmean(np.square(velocities))))


def typical_size(values: np.ndarray) -> float:
    """Of a further field: the RMS of its measured values, or else one."""
    return float(np.sqrt(np.nanmean(np.square(values)))) or 1.0


class SmoothedFields:
    """Called with a range of a recording's times, it gives their `SmoothedFrame`.

    Attributes:
        spacing: the typical distance between the points at one time.
        width: of the smoothing. Unless given, it is the one that best predicts points that are held out.
        further_widths: the same for each further field that was measured, whose noise is its own.
        factor: multiplies densities.
    """

    def __init__(
        self,
        recording: Recording,
        linear_mesh: LinearMesh,
        model: Model,
        width: float | None = None,
        is_whole: bool = False,
    ) -> None:
        """`is_whole` says that all the surface is in view. Frames have all the fields of the `model`."""
        self.layout, self._declared = model.layout, model.field_settings
        self.recording, self.linear_mesh, self.factor = recording, linear_mesh, 1.0
        self._is_whole, self._sites, self._is_near = (
            is_whole,
            np.empty(0),
            (np.empty(0, int), np.empty(0, bool)),
        )
        trials, self.spacing = self._trials(np.ones(len(recording.nodes), bool))
        self.width = width or self._cross_validated_width(recording.velocity, trials, self.spacing)
        self.further_widths = {
            name: width or self._cross_validated_width(values[:, None], *self._trials(np.isfinite(values)))
            for name, values in recording.further.items()
        }
        linear_mesh.widths_in_use += len(self.further_widths)
        # Counts need a few individuals within the width, however smooth the velocity is.
        self.density_width = width or max(self.width, self.spacing * recording.is_tracks)

    def normalise(self, mean: float) -> None:
        """Scale densities, so that they have this mean where and when there are data."""
        recording = self.recording
        if recording.is_tracks:
            found = len(recording.points) / len(recording.times) / self.linear_mesh.areas[self.view].sum()
        else:
            areas, frames = self.linear_mesh.areas, recording.frames(None, 50)
            estimates = (self(frame).marked()[DENSITY][self.linear_mesh.nodes] for frame in frames)
            mass, area = np.sum(
                [(np.nansum(areas * each), areas @ np.isfinite(each)) for each in estimates], axis=0
            )
            found = mass / area if area else mean
        if not found > 0:
            raise InputError(f"'{recording.name}' has no density above zero, so it cannot be normalised.")
        self.factor = mean / found

    def factor_of(self, name: str) -> float:
        """What multiplies a field's measured values."""
        return self.factor if name == DENSITY else 1.0

    @cached_property
    def view(self) -> np.ndarray:
        """The places that tracks ever visit, with the gaps between them closed."""
        linear_mesh, is_visited = self.linear_mesh, np.full(len(self.linear_mesh.areas), self._is_whole)
        is_visited[linear_mesh.places[self.recording.nodes]] = True
        radius = max(_CHANCE_GAP * self.spacing, linear_mesh.surface.element_size)
        return is_visited | (linear_mesh.distances(linear_mesh.distances(is_visited) > radius) > radius)

    def __call__(self, frame: range, is_clipped: bool = True) -> SmoothedFrame:
        """Further fields that are declared non-negative are cut off at zero if it `is_clipped`."""
        recording, linear_mesh = self.recording, self.linear_mesh
        rows = recording.rows(frame)
        nodes, points = recording.nodes[rows], recording.points[rows]
        velocity, has_velocity = (
            self._smoothed(nodes, points, recording.velocity[rows], self.width),
            self._reached(nodes, points, np.isfinite(recording.velocity[rows, 0])),
        )
        if recording.is_tracks:
            counts = linear_mesh.sums(nodes, np.full((len(nodes), 1), 1 / len(frame)))
            counts, areas = linear_mesh.blurred(
                np.column_stack([counts, linear_mesh.areas * self.view]), self.density_width
            ).T
            density, has_density = counts / np.maximum(areas, 1e-9), self.view[linear_mesh.places]
            has_velocity &= has_density
        elif recording.density is not None:
            density = self._smoothed(nodes, points, recording.density[rows, None], self.width)[:, 0].clip(0)
            has_density = self._reached(nodes, points, np.isfinite(recording.density[rows]))
        else:
            density, has_density = np.zeros(len(linear_mesh.areas)), np.zeros_like(has_velocity)
        found = {DENSITY: self.factor * density, VELOCITY: reject(velocity, linear_mesh.normals)}
        is_known = {DENSITY: has_density, VELOCITY: has_velocity}
        for name, field in self._declared.items():
            found[name], is_known[name] = np.zeros_like(density), np.zeros_like(has_velocity)
            if name in recording.further:
                values = recording.further[name][rows]
                smooth = self._smoothed(nodes, points, values[:, None], self.further_widths[name])[:, 0]
                found[name] = smooth.clip(0) if field.non_negative and is_clipped else smooth
                is_known[name] = self._reached(nodes, points, np.isfinite(values))
                is_known[name] &= has_density | (not recording.is_tracks)
        return SmoothedFrame({name: each[linear_mesh.places] for name, each in found.items()}, is_known)

    def sampled_velocities(self, most: int) -> np.ndarray:
        """(frames, nodes, 3) from up to so many frames, evenly spread. NaN is no data."""
        frames = self.recording.frames(None, 100)
        return np.array([self(frame).marked()[VELOCITY] for frame in frames[:: len(frames) // most + 1]])

    def _smoothed(
        self, nodes: np.ndarray, points: np.ndarray, values: np.ndarray, width: float
    ) -> np.ndarray:
        """A weighted mean, plus those of what it leaves, which remove the bias of uneven points."""
        linear_mesh, is_valid = self.linear_mesh, np.isfinite(values[:, 0])
        if not is_valid.any():
            return np.zeros((len(linear_mesh.areas), values.shape[1]))
        nodes, points, values = nodes[is_valid], points[is_valid], values[is_valid]
        counts = linear_mesh.sums(nodes, np.ones((len(nodes), 1)))
        weights = linear_mesh.blurred(counts, width) + 1e-9 * len(nodes) / linear_mesh.surface.area
        field = np.tile(values.mean(axis=0), (len(counts), 1))
        for _ in range(_PASSES):
            field += (
                linear_mesh.blurred(
                    linear_mesh.sums(nodes, values - linear_mesh.at_points(field, nodes, points)), width
                )
                / weights
            )
        return field

    def _reached(self, nodes: np.ndarray, points: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
        """The nodes whose own points are mostly valid, or whose nearest point is valid and within reach."""
        linear_mesh = self.linear_mesh
        if self.recording.is_tracks:
            nodes, points, is_valid = nodes[is_valid], points[is_valid], is_valid[is_valid]
        if not np.array_equal(points, self._sites):
            self._sites, self._is_near = points, self._nearest(points)
        nearest, is_within = self._is_near
        votes = linear_mesh.sums(nodes, np.where(is_valid, 1, -1)[:, None])[linear_mesh.places, 0]
        return (votes > 0) | (np.append(is_valid, False)[nearest] & is_within)

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's nearest point within reach, and whether the node is within a field's view."""
        targets, tree = self.linear_mesh.surface.points, KDTree(points, balanced_tree=False)
        reach = _REACH * self.spacing * (1 + self.recording.is_tracks)
        gaps, nearest = tree.query(targets, distance_upper_bound=reach)
        is_within = np.isfinite(gaps)
        if not (self.recording.is_tracks or self._is_whole) and len(sites := np.unique(points, axis=0)) > 8:
            tree, points = KDTree(sites), sites
            # A site stands for half a spacing beyond the outermost ones, or for the corner of its square.
            margin = np.median(tree.query(points[:: len(points) // 1000 + 1], [4])[0]) / 2
            outer = np.flatnonzero(is_within & (gaps > margin * np.where(self._is_rim, 1.5, 1.01)))
            offsets = targets[outer, None] - points[tree.query(targets[outer], 8)[1]]
            outwards = unit(offsets.mean(axis=1))
            depths = dot(offsets, outwards[:, None])
            is_within[outer] = (depths.min(axis=1) <= margin / 4) | (depths[:, 0] <= margin)
        return nearest, is_within

    @cached_property
    def _is_rim(self) -> np.ndarray:
        return is_on_rim(self.linear_mesh.surface)

    def _trials(self, is_counted: np.ndarray) -> tuple[list[slice], float]:
        """The rows of some of the fuller times, since a flock may have only begun to enter; and the spacing
        of those that count."""
        recording = self.recording
        counts = np.add.reduceat(is_counted, recording.bounds[:-1], dtype=int)
        fullest = np.argsort(counts, kind="stable")[(len(counts) + np.count_nonzero(counts == 0)) // 2 :]
        trials = [recording.rows(range(i, i + 1)) for i in fullest[:: len(fullest) // _TRIAL_FRAMES + 1]]
        spacings = [self._spacing(recording.points[rows][is_counted[rows]]) for rows in trials]
        return trials, float(np.median(spacings))

    def _spacing(self, points: np.ndarray) -> float:
        """The distance to the fourth nearest point, which on a grid is its longer step."""
        points = np.unique(points, axis=0)
        sample, tree = points[:: len(points) // 1000 + 1], KDTree(points)
        gaps = tree.query(sample, [min(5, max(len(points), 2))])[0][:, 0]
        if not self.recording.is_tracks and len(points) > 50:
            # A grid may have a longer step across its rows than along them.
            distances, near = tree.query(sample, range(2, 50))
            directions = unit(points[near] - sample[:, None])
            is_across = np.abs(dot(directions, directions[:, :1])) < 0.5
            gaps = np.maximum(gaps, distances[np.arange(len(sample)), is_across.argmax(axis=1)])
        return min(float(np.median(gaps)), self.linear_mesh.surface.area**0.5 / 5)

    def _cross_validated_width(self, values: np.ndarray, trials: list[slice], spacing: float) -> float:
        recording, errors = self.recording, []
        for width in spacing * np.array(_WIDTHS):
            misses = [np.zeros(1)]
            for rows in trials:
                sample = recording.nodes[rows], recording.points[rows], values[rows]
                is_out = np.random.default_rng(rows.start).random(len(sample[0])) < 0.15
                nodes, points, kept = (part[~is_out] for part in sample)
                field = self._smoothed(nodes, points, kept, width)
                nodes, points, held = (part[is_out] for part in sample)
                misses.append(np.linalg.norm(self.linear_mesh.at_points(field, nodes, points) - held, axis=1))
            errors.append(np.nanmean(np.concatenate(misses)))
        return spacing * _WIDTHS[int(np.argmax(np.array(errors) <= _AS_GOOD * min(errors)))]
