"""The typical sizes and time of a run, which tolerances and thresholds are fractions of.

The parameters give a first estimate. It stands unless the flock itself turns out far from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import NamedTuple

from ..inputs.layout import DENSITY, VELOCITY, Field
from .regime import Regime

# A scale gives way to what the flock shows once they differ by this factor.
_MISMATCH = 4
# Shares of the wave speed: the speed of a flock that only waves move, and the least that any is given.
_AT_REST, _LEAST_IMPOSED, _LEAST_OWN = 0.1, 0.01, 1e-3
# A further field's scale stays above these shares of what its sources could make, and of its own highest.
_LEAST_OF_FED, _LEAST_OF_PEAK = 1e-3, 1e-4


class Motion(NamedTuple):
    """What a state shows. `crowding` is the density that the mean individual has round it (Lloyd, 1967).

    `fields` has the same for the size of each further one.
    """

    mean_density: float = 0.0
    crowding: float = 0.0
    rms_speed: float = 0.0
    fields: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True)
class Scales:
    """Plain numbers, which a change of the parameters leaves alone. `length` is the root of the area.

    Attributes:
        fields: the typical size of each further one.
        fed: the size that its sources and boundary values could give it, and `peaks` the most it has shown.
    """

    density: float
    speed: float
    wave_speed: float
    length: float
    fields: Mapping[str, float] = field(default_factory=dict, hash=False)
    fed: Mapping[str, float] = field(default_factory=dict, compare=False)
    peaks: Mapping[str, float] = field(default_factory=dict, compare=False)

    @property
    def crossing_time(self) -> float:
        """The time in which the flock, or a faster wave, crosses the surface."""
        return self.length / max(self.speed, self.wave_speed)

    def of(self, field: Field) -> float:
        return {DENSITY: self.density, VELOCITY: self.speed, **self.fields}[field.name]

    def with_fields(self, shown: Mapping[str, float], fed: Mapping[str, float]) -> "Scales":
        """Too low a guess is safe, since the field corrects it. With none, its first value counts."""
        sizes = {name: max(shown[name], _LEAST_OF_FED * size) or 1.0 for name, size in fed.items()}
        return replace(self, fields=sizes, fed=fed, peaks=shown)

    def for_resolution(self, densest: float) -> "Scales":
        """Neither the first trace of a field nor what is left of one that has gone need be resolved."""
        sizes = {
            name: max(size, self.peaks.get(name, 0), 0.1 * self.fed.get(name, 0))
            for name, size in self.fields.items()
        }
        return replace(self, density=densest, fields=sizes)

    def following(self, motion: Motion, least_density: float) -> "Scales":
        """These same scales, or those of a flock that has outgrown them, or thinned far below them.

        The speed never falls, or the steps would follow a flock that comes to rest down to round-off.
        """
        density = self.density
        if (shown := typical_density(density, motion)) != density:
            density = max(shown, density / _MISMATCH**2, min(least_density, density))
        sizes, peaks = dict(self.fields), dict(self.peaks)
        for name, shown in motion.fields.items():
            size = max(shown, _LEAST_OF_FED * self.fed.get(name, 0), _LEAST_OF_PEAK * peaks.get(name, 0))
            if shown and not 1 / _MISMATCH <= size / sizes[name] <= _MISMATCH:
                sizes[name], peaks[name] = size, max(shown, peaks.get(name, 0))
        return replace(
            self,
            fields=sizes,
            peaks=peaks,
            density=density,
            speed=motion.rms_speed if motion.rms_speed > _MISMATCH * self.speed else self.speed,
            wave_speed=self.wave_speed * (density / self.density) ** 0.5,
        )


def typical_density(expected: float, motion: Motion) -> float:
    """The expected one, unless the flock is far denser on the whole, or far thinner even where it is."""
    if motion.mean_density > _MISMATCH * expected:
        return motion.mean_density
    return motion.crowding if 0 < _MISMATCH * motion.crowding < expected else expected


def scales_for(regime: Regime, rms_speed: float = 0.0, imposed_speed: float = 0.0) -> Scales:
    """For a state with this RMS speed. `imposed_speed` is the highest of that state and of any inflow."""
    waves, own = regime.wave_speed, regime.preferred_speed
    if regime.driven_speed > _MISMATCH * own:
        own = regime.driven_speed
    if own:
        speed = max(own, _LEAST_OWN * waves)
    elif imposed_speed:
        speed = max(imposed_speed, _LEAST_IMPOSED * waves)
    else:
        # With nothing to go by, too low a guess is safe, since the flock corrects it.
        speed = _AT_REST * waves or _LEAST_OWN * regime.length * regime.fastest_rate(regime.length) or 1.0
    speed = rms_speed if rms_speed > _MISMATCH * speed else speed
    return Scales(regime.density, float(speed), waves, regime.length)
