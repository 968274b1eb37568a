"""What the filter is told: frames of observations y = H u + noise, of the state u.

Nearby points are first averaged into superobservations (Kalnay, Atmospheric Modeling, Data Assimilation and
Predictability, 2003). Those are then collapsed to their part that the modes can show, which loses nothing
about the modes (Jungbacker and Koopman, Econom. J. 18, 2015).
"""

from dataclasses import dataclass
from itertools import dropwhile, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack
from scipy.spatial import KDTree

from ..discretisation.directions import tangent_frames
from ..inputs.layout import DENSITY, VELOCITY
from ..measured.fields import SmoothedFields
from ..measured.recordings import Recording
from ..support.errors import InputError
from ..surfaces import Surface
from ..surfaces.mesh.locate import nearest_places
from .links import links_of
from .modes import Modes

LEAST_FRAMES = 4
# In usual intervals.
_LONGEST_LINK = 5
# Points that are closer than this share of an element count as one site.
_GRAIN = 1 / 6
# A shape is unseen if the data hold less than this share of it, beside the one that they hold best.
_UNSEEN = 1e-3
# What the modes leave of an observation is cut off at so many standard deviations (Winsorising).
_OUTLIER = 4.0


class Means(NamedTuple):
    """One kind of superobservation in one frame. `operator` gives them from a state on the case's mesh.

    `points` is how many a frame has on average, or zero for the counts of individuals.
    """

    values: np.ndarray
    weights: np.ndarray
    operator: Any
    points: float


@dataclass(eq=False)
class Frame:
    """The times `pooled` of the recording with the number `recording`, as one."""

    recording: int
    pooled: range
    time: float
    means: dict[str, Means]


def sequences_of(
    fields: SmoothedFields,
    number: int,
    coarse: Surface,
    step: float,
    pause: float,
    is_used: np.ndarray,
    with_density: bool,
) -> list[list[Frame]]:
    """Frames are pooled to about a `step` apart, and a `pause` ends a sequence of them.

    Points count only at the nodes that `is_used` marks.
    """
    recording = fields.recording
    if len(recording.times) < LEAST_FRAMES:
        raise InputError(
            f"'{recording.name}' has {len(recording.times)} frames. A fit needs {LEAST_FRAMES} or more."
        )
    usual = float(np.median(np.diff(recording.times)))
    pooling = max(1, min(round(step / usual), len(recording.times) // (3 * LEAST_FRAMES)))
    seen, shares = links_of(recording, fields.linear_mesh) if recording.is_differenced else (recording, None)
    pooled, bins = seen.frames(usual * pooling, 0), _Bins(fields, seen, shares, coarse, is_used, with_density)
    if seen is not recording:
        # Nothing is known of the middle of a pause.
        pooled = [each for each in pooled if np.diff(recording.times)[each].max() < _LONGEST_LINK * usual]
    frames = [
        Frame(number, range(each.start, each.stop + (seen is not recording)), seen.time_of(each), means)
        for each, means in zip(pooled, _located([bins(each) for each in pooled], fields), strict=True)
        if means
    ]
    gaps = np.diff([frame.time for frame in frames])
    ends = [0, *np.flatnonzero(gaps > max(pause, 3 * usual * pooling)) + 1, len(frames)]
    # The equations cannot be linearised about a flock whose velocity is unknown.
    begun = (
        list(dropwhile(lambda frame: VELOCITY not in frame.means, frames[a:b])) for a, b in pairwise(ends)
    )
    sequences = [each for each in begun if len(each) > 1]
    if (kept := sum(map(len, sequences))) < LEAST_FRAMES - 1:
        raise InputError(f"'{recording.name}' has too few frames that follow each other closely.")
    if kept < len(frames) - len(sequences):
        recording.notes.append(f"Left out {len(frames) - kept} frames, which are too far from others.")
    return sequences


class _Parts(NamedTuple):
    """Observations along some `axes` of a packed state, which are `means` over `sites`."""

    values: np.ndarray
    counts: np.ndarray
    axes: np.ndarray
    sites: np.ndarray
    means: Any


def _located(frames: list[dict[str, _Parts]], fields: SmoothedFields) -> list[dict[str, Means]]:
    surface, found = fields.linear_mesh.surface, [dict[str, Means]() for _ in frames]
    for kind in {kind: None for frame in frames for kind in frame}:
        parts = {number: frame[kind] for number, frame in enumerate(frames) if kind in frame}
        # Fields come at the same sites in every frame, and finding a site on a mesh is slow.
        sites, numbers = np.unique(
            np.vstack([each.sites for each in parts.values()]), axis=0, return_inverse=True
        )
        shares = csr_array(nearest_places(surface, sites).matrix(len(surface.points)))
        # So weighted, a frame's weights add up to about one for each component.
        total = np.mean([each.counts.sum() for each in parts.values()]) / (1 + (kind == VELOCITY))
        points = total * (kind != DENSITY or not fields.recording.is_tracks)
        # A link's value of a further field is the mean of two spots'.
        points *= 2 if kind in fields.layout.further and fields.recording.is_differenced else 1
        first, width = 0, fields.layout.width
        for number, each in parts.items():
            nodal = (each.means @ shares[numbers[first : (first := first + len(each.sites))]]).tocoo()
            entries = (nodal.data[:, None] * each.axes[nodal.row]).ravel()
            where = np.repeat(nodal.row, width), (width * nodal.col[:, None] + np.arange(width)).ravel()
            operator = csr_array((entries, where), (len(each.values), width * len(surface.points)))
            operator.eliminate_zeros()
            found[number][kind] = Means(each.values, each.counts / total, operator, float(points))
    return found


class _Bins:
    """Gathers a recording's points by the nearest vertex of the coarse mesh."""

    def __init__(
        self,
        fields: SmoothedFields,
        recording: Recording,
        shares: np.ndarray | None,
        coarse: Surface,
        is_used: np.ndarray,
        with_density: bool,
    ) -> None:
        """The `recording` takes the place of the fields' own. Each of its rows counts by its share."""
        self._recording, self._shares = recording, np.ones(len(recording.nodes)) if shares is None else shares
        self._fields, self._grain, self._with_density = fields, _GRAIN * coarse.element_size, with_density
        mesh, vertices = fields.linear_mesh, coarse.points[np.unique(coarse.cells[:, :3])]
        self._bin_of_node, self._is_used = KDTree(vertices).query(mesh.surface.points)[1], is_used

    def __call__(self, frame: range) -> dict[str, _Parts]:
        recording, mesh, layout, found = self._recording, self._fields.linear_mesh, self._fields.layout, {}
        rows = np.arange(*recording.rows(frame).indices(len(recording.nodes)))
        rows = rows[self._is_used[recording.nodes[rows]]]
        if self._with_density and recording.is_tracks:
            found[DENSITY] = self._counted(rows, len(frame))
        for kind, values in recording.scalars.items():
            known = rows[np.isfinite(values[rows])]
            if len(known) and (self._with_density or kind != DENSITY):
                parts = self._averaged(known, values[known, None], kind)[0]
                found[kind] = parts._replace(values=self._fields.factor_of(kind) * parts.values[:, 0])
        moving = rows[np.isfinite(recording.velocity[rows, 0])]
        if len(moving):
            velocity, nodes = self._averaged(moving, recording.velocity[moving], VELOCITY)
            along = tangent_frames(mesh.normals[mesh.places[nodes]]).transpose(2, 0, 1)
            axes = np.zeros((2 * len(nodes), layout.width))
            axes[:, layout.columns[VELOCITY]] = along.reshape(-1, 3)
            found[VELOCITY] = _Parts(
                np.sum(velocity.values * along, axis=2).ravel(),
                np.tile(velocity.counts, 2),
                axes,
                velocity.sites,
                vstack([velocity.means] * 2),
            )
        return found

    def _averaged(self, rows: np.ndarray, values: np.ndarray, kind: str) -> tuple[_Parts, np.ndarray]:
        recording = self._recording
        points = recording.points[rows]
        _, first, bins = np.unique(
            self._bin_of_node[recording.nodes[rows]], return_index=True, return_inverse=True
        )
        grains = np.floor(points / self._grain).astype(np.int64) % 1024 @ 1024 ** np.arange(3)
        _, leaders, sites = np.unique(bins * 1024**3 + grains, return_index=True, return_inverse=True)
        counts, crowds = np.bincount(bins), np.bincount(sites)
        means = coo_array(
            (crowds / counts[bins[leaders]], (bins[leaders], np.arange(len(crowds)))),
            (len(counts), len(crowds)),
        )
        axes = np.tile(self._fields.layout.row({kind: 1.0}), (len(counts), 1))
        found = _Parts(_group_means(bins, values), counts, axes, _group_means(sites, points), means)
        return found, recording.nodes[rows[first]]

    def _counted(self, rows: np.ndarray, pooled: int) -> _Parts:
        """Individuals per area, in each bin that is in view."""
        fields, mesh = self._fields, self._fields.linear_mesh
        nodes = np.flatnonzero(fields.view[mesh.places] & self._is_used)
        used, bins = np.unique(self._bin_of_node[nodes], return_inverse=True)
        areas = np.bincount(bins, mesh.node_areas[nodes])
        counts = np.bincount(
            self._bin_of_node[self._recording.nodes[rows]], self._shares[rows], used[-1] + 1
        )[used]
        means = coo_array((mesh.node_areas[nodes] / areas[bins], (bins, np.arange(len(nodes)))))
        axes, points = np.tile(fields.layout.row({DENSITY: 1.0}), (len(used), 1)), mesh.surface.points[nodes]
        return _Parts(fields.factor * counts / pooled / areas, areas, axes, points, means)


def _group_means(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column) / np.bincount(groups) for column in values.T])


class Collapsed:
    """Observations of one kind as amplitudes of orthonormal shapes, smoothest first, in the modes' scale.

    Attributes:
        operator: gives them from the amplitudes of that kind's modes.
        values, squares: each, and its squared wavenumber.
    """

    def __init__(self, means: Means, modes: Modes, kind: str, to_case: Any) -> None:
        """`to_case` takes a state from the modes' fine mesh to the case's."""
        self._means, self._scale, self._roots = means, modes.scales[kind], np.sqrt(means.weights)
        self._of_states = means.operator @ to_case
        squares = modes.squares[modes.slices[kind]]
        seen = self._roots[:, None] * (
            self._of_states[:, modes.fine.entries[kind]].astype("f4") @ modes.shapes[kind]
        )
        sizes, mixes = np.linalg.eigh(seen.T @ seen)
        is_seen = sizes > _UNSEEN * max(sizes[-1], _UNSEEN)
        mixes = mixes[:, is_seen] / np.sqrt(sizes[is_seen])
        mixes = mixes @ np.linalg.eigh(mixes.T @ (squares[:, None] * mixes))[1]
        self.squares = squares @ mixes**2 / np.sum(mixes**2, axis=0)
        self._shapes = (seen @ mixes).astype("f4")
        self.operator = self._shapes.T @ seen
        self.values = (self._roots * means.values / self._scale) @ self._shapes

    def of(self, state: np.ndarray) -> np.ndarray:
        """What would be observed of a state."""
        return (self._roots * (self._of_states @ state) / self._scale) @ self._shapes

    def residual(self, state: np.ndarray) -> np.ndarray:
        """The observations less those of a state."""
        residual = self._roots * (self._means.values - self._of_states @ state) / self._scale
        collapsed = residual @ self._shapes
        # Counts of sparse individuals are far from Gaussian, but none is an outlier.
        if self._means.points and len(residual) > 1.5 * len(collapsed):
            rest = residual - self._shapes @ collapsed
            limit = _OUTLIER * np.quantile(np.abs(rest), 0.68)
            collapsed -= (rest - rest.clip(-limit, limit)) @ self._shapes
        return collapsed
