"""What a model's parameters, taken at their means, lead one to expect of a flock."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.wording import either
from ..surfaces.mesh.normals import node_normals, reject
from .declarations import field_parameter
from .model import DECLARATIONS, SWITCHES, declaration_of
from .parameters import ParameterValues, area_mean

# A flow between walls meets a drag of about this many times D over the area.
_WALL_DRAG = 100
# The parameters of the density's equation, which inertia does not slow.
OF_DENSITY = ("diffusion", "source", "decay")


def preferred_speed(ordering: Any, beta: Any) -> Any:
    """At which the drive and the braking of a uniform flock balance."""
    return np.sqrt(np.maximum(ordering, 0) / beta)


@dataclass(frozen=True)
class Regime:
    """`means` has each parameter's at this `density`, and as "drive" that of all forces from outside.

    It has as "pressure" the size of sigma with the potential's share, and as "fields.c.rate" that at which a
    field's source answers to the field. `length` is the square root of the area.
    """

    means: dict[str, float]
    density: float
    length: float
    states_inertia: bool = False
    fields: tuple[str, ...] = ()

    @property
    def ordering_rate(self) -> float:
        """Negative if the flock is too thin to move."""
        return self.means["ordering"]

    @property
    def local_rate(self) -> float:
        """The highest at which ordering or a field's source acts on a uniform flock."""
        reactions = (self.means[field_parameter(name, "rate")] for name in self.fields)
        return max([abs(self.ordering_rate) / self.inertia, *reactions])

    @property
    def preferred_speed(self) -> float:
        """That of a uniform flock, drawn on by any goal. Zero if it has none."""
        return self._balancing(abs(self.means["goal_strength"]))

    @property
    def driven_speed(self) -> float:
        """What all forces together keep up, against the model's own drag, inertia or walls."""
        drive, coupling = self.means["drive"], self.means["D"]
        viscous = drive * self.length**2 / (_WALL_DRAG * coupling) if coupling else np.inf
        return float(min(self._balancing(drive) or np.inf, np.sqrt(drive * self.length), viscous))

    @property
    def wave_speed(self) -> float:
        """Of sound or, in an overdamped flock, of the relaxation of its longest wave."""
        return float(np.sqrt(self.means["pressure"] * self.density / self.inertia))

    @property
    def inertia(self) -> float:
        """The model's or, if that is too small to matter, one with which the velocity just keeps up."""
        if not self.states_inertia:
            return 1.0
        p, wavenumber = self.means, 2 * np.pi / self.length
        drag = max(-self.ordering_rate, 0) + (p["D"] + p["D_bulk"]) * wavenumber**2
        stiffness = max(p["pressure"] * self.density * wavenumber**2, p["drive"] * wavenumber)
        rate = max(stiffness / (drag or np.inf), self._scalar_rate(1 / wavenumber))
        return max(p["inertia"], drag / (rate or np.inf)) or 1.0

    @property
    def layer_width(self) -> float:
        """sqrt(2 D / ordering): the width of a wall layer or of a defect's core."""
        is_passive = self.ordering_rate <= 0 or (self.states_inertia and not self.means["beta"])
        return np.inf if is_passive else float(np.sqrt(2 * self.means["D"] / self.ordering_rate))

    def fastest_rate(self, length: float, inertia: float = 0.0) -> float:
        """The highest rate that any one parameter makes with a length, the density and an inertia."""
        # Forces may be in any unit where the inertia is stated, so an alpha that is not used must not count.
        left_out = (*OF_DENSITY, *["alpha"] * self.states_inertia)
        forces = (name for name, item in DECLARATIONS.items() if item.time < 0 and name not in left_out)
        return max(
            self._scalar_rate(length), *(self._rate(name, length, inertia or self.inertia) for name in forces)
        )

    def groups(self, speed: float) -> dict[str, float]:
        """The paper's five dimensionless groups."""
        p, length = self.means, self.length
        return {
            "alpha rho_c L/U": p["alpha"] * p["rho_c"] * length / speed,
            "beta L U": p["beta"] * length * speed,
            "sigma rho_c/U^2": p["sigma"] * p["rho_c"] / speed**2,
            "D/(U L)": p["D"] / (speed * length),
            "lambda": p["lambda_"],
        }

    def steps_per_second(self, element_size: float) -> float:
        """A rough figure for a disordered flock: its steps follow the finest waves that it sustains."""
        shortest = max(min(self.layer_width, self.length), element_size)
        return 6 * (max(self.preferred_speed, self.driven_speed) + self.wave_speed) / shortest

    def warnings(self, element_size: float, degree: int, set_size: float | None) -> list[str]:
        """What is doubtful about a surface of this extent, whose elements came from the size that was set."""
        width = self.layer_width
        found: list[str] = []
        if self.means["D"] == 0 and (self.means["lambda2"] or self.means["lambda3"]):
            found.append(
                "with D = 0, lambda2 and lambda3 can make ever shorter waves grow ever faster. Raise D."
            )
        if not 0 < width < np.inf:
            return found
        if not 2 < self.length / width < 1000:
            factor, means = float(f"{25 * width / self.length:.1g}"), self.means
            rescaled = (("D", -2), ("sigma", -2), ("beta", 2))
            values = [f"{name}={means[name] * factor**power:.2g}" for name, power in rescaled]
            found.append(
                f"the surface, {self.length:.3g} across, is {'tiny' if factor > 1 else 'huge'} beside the "
                f"model's length scale of {width:.3g}. Either multiply geometry.scale by about {factor:g}, "
                "or give the parameters in the file's units, as with "
                + either("--set model." + " model.".join(values), f"tt.Model({', '.join(values)})")
                + ", which give the same flow."
            )
        # A layer needs a node or two inside it.
        if element_size > (largest := 0.75 * degree * width):
            set_size = set_size or element_size
            found.append(
                f"elements of size {set_size:.3g} cannot resolve the boundary layer or a defect's core, of "
                f"width {width:.3g}. Set geometry.size to {largest * set_size / element_size:.2g} or less."
            )
        return found

    def _scalar_rate(self, length: float) -> float:
        rates = [self._rate(name, length) for name in OF_DENSITY]
        for name in self.fields:
            rates.append(self.means[field_parameter(name, "diffusion")] / length**2)
            rates.append(self.means[field_parameter(name, "rate")])
        return max(rates)

    def _rate(self, name: str, length: float, inertia: float = 1.0) -> float:
        item = DECLARATIONS[name]
        size = abs(self.means[name]) / inertia / length**item.length / self.density**item.density
        return size ** (-1 / item.time)

    def _balancing(self, drive: float) -> float:
        """The highest speed v at which (ordering - beta v^2) v + drive = 0, or else zero."""
        if not drive:
            return (
                float(preferred_speed(self.ordering_rate, self.means["beta"])) if self.means["beta"] else 0.0
            )
        roots = np.roots([self.means["beta"], 0, -self.ordering_rate, -drive])
        return float(roots.real[np.abs(roots.imag) <= 1e-9 * np.abs(roots)].max(initial=0))


def regime_of(
    parameters: ParameterValues, weights: np.ndarray | None = None, density: float | None = None
) -> Regime:
    """For a flock at rest with this density, or else with rho0. `weights` are the nodes' areas."""
    values, state, surface = parameters.values, parameters.rest, parameters.surface
    noise, mean = parameters.model.noise_settings, partial(area_mean, weights=weights)
    if density is None or density == parameters.mean_density(weights):
        density = parameters.mean_density(weights)
    else:
        # A formula need not make sense for a uniform flock at rest.
        with suppress(InputError):
            values = values | parameters.live_values(slice(None), **state | {"rho": density})
            state = state | {"rho": density}
    means = {
        name: mean(np.linalg.norm(value, axis=-1) if declaration_of(name).is_vector else value)
        for name, value in values.items()
    }
    means |= dict.fromkeys(SWITCHES.keys() - parameters.on, 0.0)
    means["ordering"] = parameters.ordering(means, density)
    means["drive"] = abs(means["goal_strength"]) + (noise.strength if noise else 0.0)
    if (force := values["force"] - np.multiply.outer(values["zeta"], [0, 0, 1])).any():
        means["drive"] += mean(np.linalg.norm(reject(force, node_normals(surface)), axis=1))
    length = (surface.area if weights is None else float(weights.sum())) ** 0.5
    means["pressure"] = abs(means["sigma"])
    if "potential" in parameters.on:
        # Only its differences mean anything.
        means["potential"] = mean(np.abs(values["potential"] - means["potential"]))
        means["drive"] += 2 * np.pi * means["potential"] / length
        means["pressure"] = abs(means["sigma"] + mean(parameters.slope("potential", "rho", state)))
        for name in parameters.carried:
            means["pressure"] += (
                mean(np.abs(state[name] * parameters.slope("potential", name, state))) / density
            )
    for name in parameters.fields:
        reaction = np.abs(parameters.slope(field_parameter(name, "source"), name, state))
        means[field_parameter(name, "rate")] = mean(np.nan_to_num(reaction, posinf=0))
    return Regime(means, density, length, "inertia" in parameters.on, tuple(parameters.fields))
