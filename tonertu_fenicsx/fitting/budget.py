"""The mass budget: whether the case's walls can hold the data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..discretisation.boundaries import BoundaryPart
from ..discretisation.directions import inward_directions
from ..inputs.layout import DENSITY, VELOCITY
from ..measured.fields import SmoothedFields, rms_speed
from ..surfaces.mesh.normals import dot

# A stretch of wall reaches this share of the root of the area each way.
_STRETCH = 1 / 7
# It leaks if this share of the flock crosses it. That must be so many standard deviations of the ends of
# tracks there, or so many times what a field would carry at the typical speed.
_LEAST_SHARE, _SURE, _CROSSING = 0.15, 4.0, 0.5
_SAMPLED_FRAMES = 20


class Leak(NamedTuple):
    """`share` is the mass that comes in, over the mean mass in view. `place` is where most does."""

    boundary: str
    place: np.ndarray
    share: float
    recording: str

    def __str__(self) -> str:
        place = ", ".join(f"{value:.3g}" for value in self.place[: 2 + bool(self.place[2])])
        return (
            f"In '{self.recording}', {abs(self.share):.0%} of the flock's mean mass "
            f"{'enters' if self.share > 0 else 'leaves'} through the wall '{self.boundary}', near ({place})."
        )


def worst_leaks(
    boundaries: Mapping[str, BoundaryPart], cuts: Sequence[str], recordings: Sequence[SmoothedFields]
) -> list[Leak]:
    """The worst of each wall that has any, the greatest first."""
    leaks = []
    for name, part in boundaries.items():
        if part.condition.type.endswith("slip") and name not in cuts:
            found = (_leak(name, part, boundaries, fields) for fields in recordings)
            leaks += sorted((leak for leak in found if leak), key=lambda leak: -abs(leak.share))[:1]
    return sorted(leaks, key=lambda leak: -abs(leak.share))


def _leak(
    name: str, part: BoundaryPart, boundaries: Mapping[str, BoundaryPart], fields: SmoothedFields
) -> Leak | None:
    surface, nodes = fields.linear_mesh.surface, np.unique(part.nodes)
    if fields.recording.is_differenced:
        rim = np.unique(np.concatenate([each.nodes.ravel() for each in boundaries.values()]))
        others = [
            each.nodes.ravel() for each in boundaries.values() if not each.condition.type.endswith("slip")
        ]
        gained, events, mass = _ends_of_tracks(fields, rim, np.concatenate([np.empty(0, int), *others]))
    else:
        gained, events, mass = _flux_of_fields(fields, part)
    points = surface.points[nodes]
    stretches = KDTree(points).query_ball_point(points, _STRETCH * surface.area**0.5)
    net, total = (np.array([each[nodes[near]].sum() for near in stretches]) for each in (gained, events))
    needed = _SURE * np.sqrt(total) if fields.recording.is_differenced else _CROSSING * total
    net *= np.abs(net) > np.maximum(needed, _LEAST_SHARE * mass)
    if not net.any():
        return None
    worst = np.abs(net).argmax()
    share = gained[nodes][np.sign(net) == np.sign(net[worst])].sum() / mass
    return Leak(name, points[worst], float(share), fields.recording.name)


def _ends_of_tracks(
    fields: SmoothedFields, rim: np.ndarray, open_nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The tracks that begin beside each node less those that end, and their sum; and the mean count."""
    recording, points = fields.recording, fields.linear_mesh.surface.points
    assert recording.individuals is not None
    count, tree = len(recording.points), KDTree(points[rim])
    first = np.unique(recording.individuals, return_index=True)[1]
    last = count - 1 - np.unique(recording.individuals[::-1], return_index=True)[1]
    stride = recording.figures["mean_speed"] * np.median(np.diff(recording.times))
    reach, tallies = max(fields.spacing, 2 * stride), []
    for rows in (first[first >= recording.bounds[1]], last[last < recording.bounds[-2]]):
        places = recording.points[rows]
        if len(open_nodes):
            places = places[KDTree(points[open_nodes]).query(places)[0] > reach]
        gaps, nearest = tree.query(places)
        tallies.append(np.bincount(rim[nearest[gaps < reach]], minlength=len(points)))
    return tallies[0] - tallies[1], tallies[0] + tallies[1], count / len(recording.times)


def _flux_of_fields(fields: SmoothedFields, part: BoundaryPart) -> tuple[np.ndarray, np.ndarray, float]:
    """At each node: the mass that comes in, and what would at the typical speed; and the mean mass."""
    recording, mesh = fields.recording, fields.linear_mesh
    points, frames = mesh.surface.points, recording.frames(None, 100)
    lengths = (
        np.linalg.norm(points[part.nodes[:, 0]] - points[part.nodes[:, -1]], axis=1) / part.nodes.shape[1]
    )
    widths = np.bincount(part.nodes.ravel(), np.repeat(lengths, part.nodes.shape[1]), len(points))
    marked = [fields(frame).marked() for frame in frames[:: len(frames) // _SAMPLED_FRAMES + 1]]
    density, velocity = (np.array([each[name] for each in marked]) for name in (DENSITY, VELOCITY))
    density = np.nan_to_num(density) if recording.has_density else np.isfinite(velocity[..., 0])
    inward = np.nan_to_num(dot(velocity, inward_directions(mesh.surface, part)))
    widths *= np.ptp(recording.times)
    carried = widths * density.mean(axis=0) * rms_speed(velocity)
    return widths * np.mean(density * inward, axis=0), carried, float(density.mean(axis=0) @ mesh.node_areas)
