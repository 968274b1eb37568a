"""Boundaries that are only the edge of the view, where the fields come from the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..discretisation.boundaries import Boundary, BoundaryPart, as_condition, assign_boundaries
from ..discretisation.directions import inward_directions
from ..discretisation.openings import Openings
from ..inputs.layout import DENSITY, FLOCK, VELOCITY, StateLayout
from ..measured.fields import SmoothedFields, rms_speed
from ..support.errors import InputError, suggest
from ..support.wording import option
from ..surfaces import Surface
from ..surfaces.mesh.normals import dot

# A wall is a cut if the flow across it has this share of the flock's speed, in RMS along the whole of it.
# Once one wall has turned out so, so is a no-slip wall at which the flow has the second share.
_CROSSING, _SLIPPING = 0.3, 0.6
_IN_VIEW = 0.3
_SAMPLED_FRAMES, _LEAST_SMOOTHED = 12, 6


@dataclass(frozen=True)
class Influx:
    """A packed state for each time, at the nodes of the `cuts`: inflows, which may as well flow out.

    Those further fields that are `held` there take its values too.
    """

    cuts: Sequence[str]
    times: np.ndarray
    nodes: np.ndarray
    states: np.ndarray
    layout: StateLayout = FLOCK
    held: Sequence[str] = ()
    until: float = np.inf

    def held_from(self, time: float) -> "Influx":
        """The same, but unchanging after a time."""
        return self if time == self.until else replace(self, until=time)

    @cached_property
    def _curve(self) -> Any:
        """The flock would follow the noise of single frames, and kinks would shorten the time steps."""
        states = self.states.copy()
        for values in self.layout.unpack(states).values():
            values[:] = _smoothed(self.times, values)
        return CubicSpline(self.times, states, bc_type="natural")

    def at(self, time: float) -> np.ndarray:
        if time > self.until:
            # Not smoothed, since a forecast must know nothing of later frames.
            return self.states[np.abs(self.times - self.until).argmin()]
        return self._curve(max(time, self.times[0]))

    def amend(self, stated: Openings, time: float) -> Openings:
        """The model's own boundary values, with these on the cuts."""
        fields, density, velocity = (
            self.layout.unpack(self.at(time)),
            np.zeros(len(stated.velocity)),
            stated.velocity.copy(),
        )
        density[self.nodes], velocity[self.nodes] = fields[DENSITY].clip(0), fields[VELOCITY]
        further: dict[tuple[str, str], np.ndarray] = {}
        for name in self.held:
            values = np.zeros_like(density)
            values[self.nodes] = fields[name]
            further |= {(name, cut): values for cut in self.cuts}
        return Openings(stated.densities | dict.fromkeys(self.cuts, density), velocity, True, further)


def _smoothed(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whittaker's smoother, as stiff as generalised cross-validation asks (Eilers, Anal. Chem. 75, 2003)."""
    if len(times) < _LEAST_SMOOTHED:
        return values
    gaps = np.diff(times) / np.median(np.diff(times))
    bends = np.diff(np.diff(np.eye(len(times)), axis=0) / gaps[:, None], axis=0)
    rates, shapes = np.linalg.eigh(bends.T @ bends)
    amplitudes = shapes.T @ values.reshape(len(times), -1)
    lost = 1 - 1 / (1 + np.outer(np.geomspace(1e-2, 1e5, 29), rates.clip(0)))
    scores = lost**2 @ np.sum(amplitudes**2, axis=1) / lost.sum(axis=1) ** 2
    return (shapes * (1 - lost[scores.argmin()]) @ amplitudes).reshape(values.shape)


def nodes_of(boundaries: Mapping[str, BoundaryPart], cuts: Sequence[str]) -> np.ndarray:
    return np.unique(np.concatenate([np.empty(0, int), *(boundaries[name].nodes.ravel() for name in cuts)]))


def opened(boundary: Mapping[str, Any], cuts: Sequence[str]) -> dict[str, Any]:
    """The boundary table with an inflow at each cut, whose function keeps a stored run from being resumed."""
    inflow = Boundary("inflow", velocity=lambda x, y, z: 0 * x)
    places = {name: as_condition(name, boundary[name]).where for name in cuts if name in boundary}
    return dict(boundary) | {name: replace(inflow, where=places.get(name)) for name in cuts}


def find_cuts(
    surface: Surface,
    boundary: Mapping[str, Any],
    recordings: Sequence[SmoothedFields],
    given: Sequence[str] | None,
) -> list[str]:
    """Unless they are given: the openings that are in view, and the walls that the data cross."""
    boundaries = assign_boundaries(surface, boundary)
    if given is not None:
        names = (given if isinstance(given, str) else ",".join(given)).split(",")
        for name in set(names) - {*boundaries, "all", "none"}:
            raise InputError(
                f"{option('cut')}: the surface has no boundary '{name}'. {suggest(name, boundaries)}"
            )
        partners = {boundaries[name].condition.partner for name in names if name in boundaries}
        return [name for name in boundaries if name in {*names, *partners} or "all" in names]
    boundaries = {name: each for name, each in boundaries.items() if each.condition.type != "periodic"}
    if not boundaries:
        return []
    velocities = np.concatenate([fields.sampled_velocities(_SAMPLED_FRAMES) for fields in recordings])
    typical, cuts, slipping = rms_speed(velocities), set(), set()
    for name, part in boundaries.items():
        nodes, kind = np.unique(part.nodes), part.condition.type
        there = velocities[:, nodes]
        across = dot(there, inward_directions(surface, part)[nodes])
        if kind in ("inflow", "outflow"):
            cuts |= {name} if np.isfinite(across).mean() > _IN_VIEW else set()
        elif np.mean(np.nan_to_num(across) ** 2) > (_CROSSING * typical) ** 2:
            cuts.add(name)
        elif kind == "no-slip" and np.mean(np.nan_to_num(dot(there, there))) > (_SLIPPING * typical) ** 2:
            slipping.add(name)
    is_cropped = any(boundaries[name].condition.type.endswith("slip") for name in cuts)
    return [name for name in boundaries if name in cuts or (is_cropped and name in slipping)]
