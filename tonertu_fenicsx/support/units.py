"""The names of a case's units, and the unit of each quantity that follows from them."""

from dataclasses import dataclass

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# By the powers of length and time. A density is a count per area.
_QUANTITIES = {
    (0, 1): "time lag period lead comparable_until",
    (1, 0): "distance x y z centre_x centre_y centre_z",
    (-1, 0): "mean_curvature",
    (-2, 0): "density min_density max_density mean_density density_spread probe_density gaussian_curvature",
    (1, -1): "speed velocity mean_speed mean_vx mean_vy mean_vz vx vy vz v_east v_north v_along "
    "lower_quartile upper_quartile travel_speed",
    (0, -1): "flux growth_rate growth_rate_error noise change_rate density_change_rate vorticity divergence",
    (2, -1): "angular_momentum_x angular_momentum_y angular_momentum_z",
}
_POWERS = {name: powers for powers, names in _QUANTITIES.items() for name in names.split()}


@dataclass(frozen=True)
class Units:
    """Labels only: no number of a case depends on them."""

    length: str = "m"
    time: str = "s"

    def power(self, length: int = 0, time: int = 0, density: int = 0) -> str:
        """As in "m²/s". It is empty for a pure number."""
        powers = (self.length, length - 2 * density), (self.time, time)
        above, below = (
            [_raised(name, sign * power) for name, power in powers if sign * power > 0] for sign in (1, -1)
        )
        if not below:
            return " ".join(above)
        return f"{' '.join(above) or 1}/{below[0] if len(below) == 1 else '(' + ' '.join(below) + ')'}"

    def of(self, quantity: str) -> str:
        """The unit of a field or a table's column; empty if it has none or is unknown."""
        if quantity in ("latitude", "longitude"):
            return "degrees"
        if quantity in ("frequency", "angular_speed", "wx", "wy", "wz"):
            return f"rad/{_raised(self.time, 1)}"
        return self.power(*_POWERS.get("flux" if quantity.startswith("outflow_") else quantity, ()))

    def label(self, quantity: str, unit: str | None = None) -> str:
        """As in "mean speed (m/s)"."""
        unit = self.of(quantity) if unit is None else unit
        return with_unit(quantity.replace("_", " ").replace("gaussian", "Gaussian"), unit)


SI = Units()


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _raised(name: str, power: int) -> str:
    whole = f"({name})" if set(name) & set(" /*^") else name
    return whole + str(power).translate(SUPERSCRIPTS) * (power > 1)
