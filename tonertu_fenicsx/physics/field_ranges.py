"""What the sources and boundary values of further fields say of their signs and sizes."""

from collections.abc import Mapping

import numpy as np

from ..inputs.intervals import Interval, enclosure
from ..inputs.layout import DENSITY
from .declarations import field_parameter
from .formulas import ParameterFormulas
from .parameters import COMPONENTS, ParameterValues
from .scales import Scales

# It stands for no bound, and unlike infinity gives zero when multiplied by zero.
_VAST = 1e30


def non_negative_fields(parameters: ParameterValues, formulas: ParameterFormulas) -> tuple[str, ...]:
    """The density, the fields that are declared so, and those that need to and provably stay so.

    That is those which start so, and whose sources are quasi-positive: not negative where the field itself is
    zero, whatever the others are (Pierre, Milan J. Math. 78, 2010). Interval arithmetic bounds them.
    """
    ranges = {name: Interval(value, value) for name, value in formulas.data.items()}
    ranges |= {name: Interval(-_VAST * (name in COMPONENTS), _VAST) for name in parameters.state_names}

    def stays(name: str, others: set[str]) -> bool:
        signed = dict.fromkeys(parameters.fields.keys() - others, Interval(-_VAST, _VAST))
        keys = [key for key, _ in parameters.fields[name].parameters(name)]
        lows = (
            enclosure(formulas.of(key)[0], ranges | signed | {name: Interval(0, 0)}).low
            if key in parameters.live
            else parameters.values[key]
            for key in keys
            if key != field_parameter(name, "diffusion")
        )
        return all(np.all(low >= 0) for low in (parameters.initial[name], *lows))

    kept = set(filter(parameters.may_stay_non_negative, parameters.fields))
    while lost := {name for name in kept if not (parameters.fields[name].non_negative or stays(name, kept))}:
        kept -= lost
    return (DENSITY, *(name for name in parameters.fields if name in kept))


def fed_sizes(parameters: ParameterValues, scales: Scales, shown: Mapping[str, float]) -> dict[str, float]:
    """Roughly how large each field's source and boundary values could make it within a crossing time.

    They are sampled for a flock of these scales, whose fields have the `shown` sizes or what they are fed.
    """
    fed, duration = dict.fromkeys(parameters.fields, 0.0), scales.crossing_time

    def largest(key: str, own: dict[str, float]) -> float:
        values = []
        for share in (0.37, 1.7):
            sizes = {
                "t": duration,
                "rho": scales.density,
                **dict.fromkeys(("speed", *COMPONENTS), scales.speed),
            }
            sizes |= {name: shown[name] or fed[name] for name in fed}
            # Each has its own share, or a difference of two would seem to feed nothing.
            state = {
                name: size * share ** (1 + place / 13) for place, (name, size) in enumerate(sizes.items())
            }
            values.append(np.abs(parameters.trial(key, state | own)).ravel())
        return float(np.nan_to_num(np.concatenate(values), posinf=0).max())

    # A field may be fed by one that comes later.
    for _ in fed:
        for name, settings in parameters.fields.items():
            source = field_parameter(name, "source")
            supply = largest(source, {name: 0.0})
            # A source that is far larger at the size that it would lead to is checked by a fast decay.
            size = supply**2 * duration / max(supply, largest(source, {name: supply * duration}), 1e-300)
            held = (
                largest(field_parameter(name, "boundary", part), {name: 0.0}) for part in settings.boundary
            )
            fed[name] = max([size, *held])
    return fed
