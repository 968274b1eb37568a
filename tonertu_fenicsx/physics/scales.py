"""The typical magnitudes that a model's parameters set on a surface."""

from dataclasses import dataclass

import numpy as np

from ..support.wording import either
from .model import DECLARATIONS


@dataclass(frozen=True)
class Scales:
    """Typical magnitudes, from the mean of each parameter. `length` is the square root of the area.

    `imposed_speed` is that of the start or of an inflow, for a model that has no speed of its own.
    """

    means: dict[str, float]
    length: float
    imposed_speed: float = 0.0

    @property
    def density(self) -> float:
        return self.means["rho0"]

    @property
    def ordering_rate(self) -> float:
        """Negative if the flock is too thin to move."""
        return self.means["ordering"]

    @property
    def speed(self) -> float:
        """The preferred speed, or for a flock at or near rest a tenth of the speed of its waves."""
        preferred = np.sqrt(max(self.ordering_rate, 0) / self.means["beta"]) if self.means["beta"] else 0
        if drive := abs(self.means["goal_strength"]):
            roots = np.roots([self.means["beta"], 0, -self.ordering_rate, -drive])
            preferred = roots.real[np.abs(roots.imag) <= 1e-9 * np.abs(roots)].max(initial=0)
        own = float(max(preferred, 0.1 * self.wave_speed))
        return own or self.imposed_speed or self.length * self.fastest_rate(self.length) or 1.0

    def fastest_rate(self, length: float) -> float:
        """The highest rate that any one parameter makes with a length and the mean density."""
        return max(
            (abs(self.means[name]) / length**item.length / self.density**item.density) ** (-1 / item.time)
            for name, item in DECLARATIONS.items()
            if item.time < 0
        )

    @property
    def wave_speed(self) -> float:
        return float(np.sqrt(self.means["sigma"] * self.density))

    @property
    def crossing_time(self) -> float:
        """The time in which the flock, or a faster wave, crosses the surface."""
        return self.length / max(self.speed, self.wave_speed)

    @property
    def layer_width(self) -> float:
        """sqrt(2 D / ordering): the width of a wall layer or of a defect's core."""
        return float(np.sqrt(2 * self.means["D"] / self.ordering_rate)) if self.ordering_rate > 0 else np.inf

    @property
    def groups(self) -> dict[str, float]:
        """The paper's five dimensionless groups."""
        p, length, speed = self.means, self.length, self.speed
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
        return 6 * (self.speed + self.wave_speed) / shortest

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
