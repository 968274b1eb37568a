"""Writing a number with its error."""

import math

_MOST_DIGITS = 6


def with_error_bar(value: float, error: float) -> str:
    """The error to one digit (two if it is the larger), rounded up, and the value alike. NaN is unknown."""
    value, error = float(value), float(error)
    if not math.isfinite(value + error):
        return f"{value:.4g}"
    if value == error == 0:
        return "0 ± 0"
    leading = math.floor(math.log10(max(abs(value), error)))
    place = leading - _MOST_DIGITS + 1
    if error:
        place = max(place, math.floor(math.log10(error)) - (abs(value) < error))
    error = math.ceil(round(error / 10**place, 9)) * 10**place
    if -3 <= leading < 6:
        return f"{round(value, -place) + 0:,.{max(-place, 0)}f} ± {error:,.{max(-place, 0)}f}"
    decimals, unit = leading - place, 10.0**leading
    return f"({value / unit:.{decimals}f} ± {error / unit:.{decimals}f})e{leading}"
