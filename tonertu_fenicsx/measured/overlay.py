"""How well data lie on a given surface, and what would put them there."""

from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.wording import option
from .placing import Projector
from .rows import AXES, Rows

_SAMPLE = 2000


class Cover(NamedTuple):
    """The share of the points that are on the surface; their width, and that of all, in widths of it."""

    share: float
    width: float
    size: float

    @property
    def score(self) -> float:
        return self.share * self.width


class Overlay:
    """A sample of the data, to try scales and shifts on."""

    def __init__(self, projector: Projector) -> None:
        self._projector, self._points, self._axes = projector, np.zeros((1, 3)), 3

    def sample(self, rows: Rows) -> None:
        """Masked vectors are no data, wherever they lie."""
        is_data = np.isfinite(rows.columns["vx"]) if rows.has_velocity else np.ones(len(rows), bool)
        chosen = np.flatnonzero(is_data | ~is_data.any())
        chosen = np.random.default_rng(0).permutation(chosen)[:_SAMPLE]
        self._points, self._axes = rows.vectors(AXES, chosen), 2 + ("z" in rows.columns)

    def cover(self, scale: np.ndarray | float, shift: np.ndarray) -> Cover:
        moved = scale * self._points + shift
        feet = self._projector.foot_points(moved, from_above=self._axes == 2)
        ours = np.linalg.norm(np.ptp(self._projector.surface.points[:, : self._axes], axis=0))
        landed = feet.points[feet.is_on, : self._axes]
        width = np.linalg.norm(np.ptp(landed, axis=0)) if len(landed) else 0.0
        return Cover(feet.is_on.mean(), width / ours, np.linalg.norm(np.ptp(moved, axis=0)) / ours)

    def check(self, scale: np.ndarray, shift: np.ndarray, is_sure: bool) -> None:
        """Refuse data that miss the surface, or are a speck on it. If `is_sure`, their unit is known."""
        self._scale, self._shift = scale, shift
        surface, found = self._projector.surface, self.cover(scale, shift)
        element = surface.element_size / np.linalg.norm(np.ptp(surface.points, axis=0))
        if found.share and found.size < element / 2 and is_sure:
            raise InputError(
                f"{self._spans()}, so the data cover less than one of its triangles. Check units.length, "
                "or leave the case out."
            )
        if not found.share or (not is_sure and found.size < 0.03 and self._best()[0].score > 5 * found.score):
            raise InputError(f"{self._spans()}. {self.advice()}.")

    def advice(self) -> str:
        cover, scale, shift = self._best()
        if cover.share < 0.8 or cover.score < 0.03:
            return f"Check the case, or give {option('scale')} and {option('shift')}"
        words = []
        if (scale != self._scale).any():
            words.append(option("scale", tuple(scale) if np.ptp(scale) else float(scale[0])))
        if (shift != self._shift).any():
            words.append(option("shift", tuple(shift[: self._axes])))
        return f"Try {' with '.join(words)}" if words else "Check the case"

    def _best(self) -> tuple[Cover, np.ndarray, np.ndarray]:
        """The simplest change that is nearly as good as any: a power of ten, a shift, a scale, or both."""
        surface, axes = self._projector.surface.points, slice(self._axes)
        moved = self._scale * self._points
        middle, theirs = ((points.min(axis=0) + points.max(axis=0)) / 2 for points in (surface, moved))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.nanmin(np.append((np.ptp(surface, axis=0) / np.ptp(moved, axis=0))[axes], 1e30))
        first = abs(self._scale[0])
        ratios = [
            float(f"{ratio * first * share:.{digits}g}") / first for digits, share in ((1, 1), (2, 0.97))
        ]

        def centred(factor: float) -> np.ndarray:
            place = 1 - int(np.floor(np.log10(np.ptp(surface, axis=0).max())))
            return (middle - factor * theirs).round(place) * (np.arange(3) < self._axes) + 0.0

        trials = [(10.0**power, self._shift) for power in sorted(range(-9, 10), key=abs)]
        trials += [(1.0, centred(1.0)), *((factor, self._shift) for factor in ratios)]
        trials += [
            (factor, centred(factor)) for factor in (10 ** np.round(np.log10(ratio)), *ratios) if factor
        ]
        covers = [self.cover(factor * self._scale, shift) for factor, shift in trials]
        # Data may well fill only half of the view, but should all be on it.
        scores = np.array([cover.share**4 * min(cover.width, 0.6) for cover in covers])
        best = int(np.argmax(scores >= 0.8 * scores.max()))
        return covers[best], trials[best][0] * self._scale, trials[best][1]

    def _spans(self) -> str:
        theirs, ours = (
            ", ".join(
                f"{axis} {low:.4g} to {high:.4g}"
                for axis, low, high in zip(
                    AXES[: self._axes], points.min(axis=0), points.max(axis=0), strict=False
                )
            )
            for points in (self._scale * self._points + self._shift, self._projector.surface.points)
        )
        return f"The data span {theirs}, but the surface {ours}"
