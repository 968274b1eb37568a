"""What a fit has done so far, and the file that lets it go on."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..support.files import replacing
from .assimilation import Guess
from .problem import Problem


@dataclass
class Progress:
    """All that a fit needs to go on.

    Attributes:
        free: the coordinates that are fitted.
        rivals: the terms that would do as well as each that was added.
        fewer_modes, more_modes: each number's estimate and variance by name, from the training frames.
    """

    coordinates: list[float]
    noise: dict[str, float]
    is_carried: bool
    free: list[int]
    stage: int = 0
    refinements: int = 0
    first_guess: list[float] = field(default_factory=list)
    rivals: dict[str, list[str]] = field(default_factory=dict)
    fewer_modes: dict[str, list[float]] = field(default_factory=dict)
    more_modes: dict[str, list[float]] = field(default_factory=dict)
    forecasts: list[dict[str, Any]] = field(default_factory=list)

    @property
    def guess(self) -> Guess:
        return Guess(np.array(self.coordinates), self.noise, self.is_carried)

    @guess.setter
    def guess(self, guess: Guess) -> None:
        self.coordinates, self.noise, self.is_carried = (
            guess.coordinates.tolist(),
            guess.noise,
            guess.is_carried,
        )

    def save(self, path: Path) -> None:
        with replacing(path) as partial:
            np.savez(partial, progress=json.dumps(vars(self)))


def stored_progress(path: Path, problem: Problem) -> Progress | np.ndarray:
    """Format 1 fitted no noise, so all that it gives is coordinates to begin from."""
    with np.load(path) as stored:
        if "values" not in stored:
            return Progress(**json.loads(str(stored["progress"])))
        parameters = problem.parameters
        values = parameters.values(parameters.given)
        values[: parameters.count] = stored["values"][: parameters.count]
        return parameters.coordinates(values)
