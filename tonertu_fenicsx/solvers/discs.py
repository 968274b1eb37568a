"""Discs of the complex plane, and whether they cover a rectangle."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple


class Disc(NamedTuple):
    """A part of the complex plane in which every eigenvalue was found, as was its mirror image."""

    centre: complex
    radius: float

    def holds(self, value: complex) -> bool:
        return abs(value - self.centre) < self.radius * (1 - 1e-9)

    @property
    def reach(self) -> float:
        """How far it extends along the imaginary axis, either way from its centre."""
        return _half_chord(self.radius, self.centre.real)


def uncovered_corners(discs: Sequence[Disc], lower: complex, upper: complex) -> list[complex]:
    """The corners of the parts of a rectangle that no disc covers. Any such part has one."""
    margin = 1e-12 * abs(upper - lower)
    return [
        point
        for point in _crossings([disc for disc in discs if math.isfinite(disc.radius)], lower, upper)
        if lower.real - margin <= point.real <= upper.real + margin
        and lower.imag - margin <= point.imag <= upper.imag + margin
        and not any(disc.holds(point) for disc in discs)
    ]


def _crossings(discs: Sequence[Disc], lower: complex, upper: complex) -> Iterator[complex]:
    """Where the lines of the rectangle's sides and the circles meet each other."""
    xs, ys = (lower.real, upper.real), (lower.imag, upper.imag)
    yield from (complex(x, y) for x in xs for y in ys)
    for centre, radius in discs:
        for x, y, sign in ((x, y, sign) for x, y in zip(xs, ys, strict=True) for sign in (-1, 1)):
            if half := _half_chord(radius, x - centre.real):
                yield complex(x, centre.imag + sign * half)
            if half := _half_chord(radius, y - centre.imag):
                yield complex(centre.real + sign * half, y)
    for small, large in combinations(sorted(discs, key=lambda disc: disc.radius), 2):
        if distance := abs(large.centre - small.centre):
            along = (distance**2 + small.radius**2 - large.radius**2) / (2 * distance)
            if half := _half_chord(small.radius, along):
                for sign in (-1, 1):
                    yield (
                        small.centre + complex(along, sign * half) * (large.centre - small.centre) / distance
                    )


def _half_chord(radius: float, offset: float) -> float:
    return math.sqrt(max(radius**2 - offset**2, 0))
