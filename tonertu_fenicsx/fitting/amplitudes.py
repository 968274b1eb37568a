"""Observations as a mean and fluctuations in the modes, for simple forecasts and statistics."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from .assimilation import Assimilation
from .noise import Noise
from .observations import Frame

# A mode that a frame holds less than about this share of is taken to have its mean there.
_RIDGE = 0.03
# Modes pool their statistics with so many neighbours in wavenumber.
_POOLED = 7
# At least this share of the modes counts as resolved.
_LEAST_RESOLVED = 0.1


class Amplitudes:
    """One kind of observation in one recording. The `training` frames alone give the mean and the rates.

    Attributes:
        observed: each frame's collapsed observations.
        fluctuations: each frame's amplitudes less the `mean`, by ridge regression.
    """

    def __init__(
        self,
        level: Assimilation,
        kind: str,
        observed: Mapping[Frame, np.ndarray],
        training: Sequence[Sequence[Frame]],
    ) -> None:
        self._level, self._kind, self.observed = level, kind, observed
        self._training = [[frame for frame in frames if frame in observed] for frames in training]
        self.squares = level.modes.squares[level.modes.slices[kind]]
        operators = {frame: level.observations(frame)[kind].operator for frame in observed}
        self._used = used = [frame for frames in self._training for frame in frames]
        ridge = np.eye(len(self.squares))
        self.mean = np.linalg.solve(
            sum(operators[frame].T @ operators[frame] for frame in used) + 1e-4 * max(len(used), 1) * ridge,
            sum((observed[frame] @ operators[frame] for frame in used), np.zeros(len(ridge))),
        )
        self.fluctuations = {
            frame: (1 + _RIDGE)
            * np.linalg.solve(each.T @ each + _RIDGE * ridge, (observed[frame] - each @ self.mean) @ each)
            for frame, each in operators.items()
        }

    @classmethod
    def of_data(
        cls, level: Assimilation, kind: str, frames: Sequence[Frame], training: Sequence[Sequence[Frame]]
    ) -> "Amplitudes":
        seen = {frame: each for frame in frames if (each := level.observations(frame).get(kind))}
        return cls(level, kind, {frame: each.values for frame, each in seen.items()}, training)

    def regression(self, lag: int) -> np.ndarray:
        """For each mode, the share of a fluctuation that is left so many frames later."""
        pairs = [pair for frames in self._training for pair in zip(frames, frames[lag:], strict=False)]
        if not pairs:
            return np.zeros(len(self.squares))
        before, after = np.array([[self.fluctuations[frame] for frame in pair] for pair in pairs]).swapaxes(
            0, 1
        )
        products, squares = (
            uniform_filter1d(np.sum(before * each, axis=0), _POOLED) for each in (after, before)
        )
        return np.clip(products / np.maximum(squares, 1e-300), -1, 1)

    def resolved(self, noise: Noise) -> float:
        """The greatest squared wavenumber at which the fluctuations are as large as the noise."""
        if not self._used:
            return float(self.squares.max())
        variances = uniform_filter1d(
            np.mean([self.fluctuations[frame] ** 2 for frame in self._used], axis=0), _POOLED
        )
        errors = noise.errors(self._used[0].recording, self._kind, self.squares, with_lasting=True)
        count = max(np.count_nonzero(variances > 2 * errors), int(_LEAST_RESOLVED * len(errors)), 4)
        return 1.01 * float(self.squares[:count].max())
