"""The settings that a case file and the Python API share, with their defaults and limits."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..support.errors import InputError, suggest

CASE_FORMAT = 1
# Stands in a stored case for a function or an array, which only a script can give again.
FROM_PYTHON = "<from Python>"

type Positive = Annotated[float, Field(gt=0)]


class Settings(BaseModel):
    """A table of settings that turns every mistake into one plain message."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        # NumPy's scalars are numbers to a user.
        plain = {
            key: value.item() if getattr(value, "shape", None) == () else value
            for key, value in values.items()
        }
        try:
            return cls.model_validate(plain)
        except ValidationError as errors:
            error = errors.errors()[0]
            key = str(error["loc"][0])
            if error["type"] == "extra_forbidden":
                known = [field.alias or name for name, field in cls.model_fields.items()]
                raise InputError(f"Unknown key '{prefix}{key}'. {suggest(key, known)}") from None
            need = error["msg"].removeprefix("Input ").removeprefix("Value error, ").replace("a valid ", "a ")
            raise InputError(
                f"{prefix}{key} {need.replace('a integer', 'an integer')}, not {plain[key]!r:.60}."
            ) from None


class TimeSettings(Settings):
    end: Positive = 1000.0
    tolerance: Annotated[float, Field(ge=1e-12, le=0.1)] = 1e-5
    order: Annotated[int, Field(ge=1, le=5)] = 5
    max_step: Positive | None = None
    steady: Positive | None = None
    wall_limit: Positive | None = None


class OutputSettings(Settings):
    every: Positive | None = None
    diagnostics_every: Positive | None = None
    checkpoint_every: Positive = 300.0


class StartSettings(Settings):
    seed: Annotated[int, Field(ge=0)] = 1
    normalise: bool = False
    correlation: Positive | None = None


class NoiseSettings(Settings):
    """A strength of zero is no noise, and then the others may be left out."""

    strength: Annotated[float, Field(ge=0)] = 0.0
    length: Annotated[float, Field(ge=0)] = 0.0
    time: Annotated[float, Field(ge=0)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 1

    def check(self) -> None:
        if self.strength and not (self.length and self.time):
            raise InputError(
                "Noise needs noise.length and noise.time, its correlation length and time. Set both."
            )


class SolverSettings(Settings):
    degree: Annotated[int, Field(ge=1, le=3)] = 2
    linear: Literal["auto", "ilu", "multigrid", "direct"] = "auto"
    positivity: bool = True
    vectorise: bool = True
    petsc: dict[str, str | int | float | bool] = {}


class SteadySettings(Settings):
    tolerance: Annotated[float, Field(ge=1e-14, le=0.1)] = 1e-8
    max_iterations: Annotated[int, Field(ge=1, le=100_000)] = 200


class ConvergenceSettings(Settings):
    accuracy: Annotated[float, Field(ge=1e-8, le=0.3)] | None = None
    of: Literal["run", "steady", "stability"] = "run"


class DataSettings(Settings):
    """How to read measurements, where their files do not say."""

    columns: dict[str, str] = {}
    fps: Positive | None = None
    scale: Positive | None = None
    shift: Annotated[Sequence[float], Field(min_length=2, max_length=3)] | None = None
    start: float | None = None
    end: float | None = None
    within: Positive | None = None
    normalise: bool = False


class FlowSettings(DataSettings):
    every: Positive | None = None
    blur: Positive | None = None


class FitSettings(DataSettings):
    window: Positive | None = None
    modes: Annotated[int, Field(ge=10, le=2000)] | None = None
    cut: Sequence[str] | None = None
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None


class SearchSettings(Settings):
    near: Annotated[float, Field(ge=0, le=1e12)] | None = None
    up_to: Annotated[float, Field(ge=0, le=1e12)] | None = None
    count: Annotated[int, Field(ge=1, le=500)] = 30
