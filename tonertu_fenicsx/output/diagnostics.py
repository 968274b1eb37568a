"""The numbers that summarise a state: one row of diagnostics.csv."""

from collections import deque

import numpy as np
from numpy.polynomial import polynomial

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import Point, System
from ..inputs.layout import DENSITY, FIELD_MEASURES, VELOCITY, FieldValues


class Diagnostics:
    """Measures states. Collective."""

    def __init__(self, on: Discretisation) -> None:
        space = on.space
        self._centre = on.centre
        # Means miss a symmetric wave, so one node, of no special place, is watched as well.
        everywhere = space.surface.points
        spot = everywhere.min(axis=0) + np.ptp(everywhere, axis=0) * [0.57, 0.71, 0.83]
        self._probe = np.flatnonzero(
            (space.nodes == np.square(everywhere - spot).sum(axis=1).argmin()) & space.owned
        )
        self._density_count = on.comm.allreduce(len(on.constraints.rows[DENSITY]))

    def row(
        self, system: System, at: Point, fields: FieldValues, mass_gained: float, resolution: float
    ) -> dict[str, float]:
        """`fields` are those of the point, at this rank's nodes."""
        space, density, velocity = system.space, fields[DENSITY], fields[VELOCITY]
        time, rate = at.time, system.create_vector() if at.rate is None else at.rate
        weights, speed = space.weights, np.sqrt(np.einsum("ij,ij->i", velocity, velocity))
        masses, arms = weights * density, space.surface.points.take(space.nodes, axis=0)
        arms -= self._centre
        arms *= masses[:, None]
        moments = arms.T @ velocity
        spin = (moments - moments.T)[[1, 2, 0], [2, 0, 1]]
        density_rate = rate.array_r[system.constraints.rows[DENSITY]]
        sums = [
            masses.sum(),
            masses @ density,
            weights @ speed,
            masses @ speed,
            density_rate @ density_rate,
            density[self._probe].sum(),
        ]
        local = [*sums, *(weights @ velocity), *(masses @ velocity), *spin, *(np.einsum("ij->j", arms))]
        everyone = np.array(
            system.comm.allgather([density.min(initial=np.inf), density.max(initial=-np.inf), *local])
        )
        totals = everyone[:, 2:].sum(axis=0)
        mass, squares, speeds, traffic, density_rates, probe = totals[:6]
        flow, momentum, spin, dipole = totals[6:].reshape(4, 3)
        row = {
            "time": time,
            "mass": mass,
            "min_density": everyone[:, 0].min(),
            "max_density": everyone[:, 1].max(),
            "mean_speed": speeds / space.area,
            **{f"mean_v{axis}": value / space.area for axis, value in zip("xyz", flow, strict=True)},
            "density_spread": np.sqrt(max(squares / space.area - (mass / space.area) ** 2, 0)),
            "polar_order": np.linalg.norm(momentum) / traffic if traffic > 0 else 0,
            **{f"angular_momentum_{axis}": value for axis, value in zip("xyz", spin, strict=True)},
            **{f"centre_{axis}": value / (mass or 1) for axis, value in zip("xyz", dipole, strict=True)},
            "probe_density": probe,
            "change_rate": rate.norm() / np.sqrt(rate.size),
            "density_change_rate": np.sqrt(density_rates / self._density_count),
            "mass_gained": mass_gained,
            **{f"outflow_{name}": flux for name, flux in system.outflow_rates(at).items()},
            "resolution_error": resolution,
        }
        for name in system.layout.further:
            labels = (f"{measure}_{name}" for measure in FIELD_MEASURES)
            row |= dict(zip(labels, self._measures(system, fields[name]), strict=True))
        return {name: float(value) for name, value in row.items()}

    def _measures(self, system: System, values: np.ndarray) -> list[float]:
        """The `FIELD_MEASURES` of a further field."""
        comm, space = system.comm, system.space
        local = [
            space.weights @ values,
            values.min(initial=np.inf),
            values.max(initial=-np.inf),
            values[self._probe].sum(),
        ]
        totals, lowest, highest, probes = np.transpose(comm.allgather(local))
        variance = comm.allreduce(space.weights @ (values - totals.sum() / space.area) ** 2) / space.area
        return [totals.sum(), lowest.min(), highest.max(), np.sqrt(max(variance, 0)), probes.sum()]


class MassBalance:
    """The time integral of all sources and boundary fluxes.

    It is found apart from the mass itself, so that comparing the two is a check of the run.
    """

    def __init__(self, gained: float) -> None:
        self._gained = gained
        self._rates: deque[tuple[float, float]] = deque(maxlen=4)

    def add(self, time: float, rate: float) -> None:
        """Take in the rate at the start, and then at the end of each step."""
        if self._rates:
            self._gained = self.gained(self._rates[-1][0])
        self._rates.append((time, rate))

    def gained(self, time: float) -> float:
        """The total up to a time within the last step, by the cubic through the latest rates."""
        if len(self._rates) < 2:
            return self._gained
        times, rates = np.transpose(self._rates)
        start, step = times[-2], times[-1] - times[-2]
        curve = np.linalg.solve(polynomial.polyvander((times - start) / step, len(times) - 1), rates)
        return self._gained + step * float(
            polynomial.polyval((time - start) / step, polynomial.polyint(curve))
        )
