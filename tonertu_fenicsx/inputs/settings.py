"""The settings that a case file and the Python API share, with their defaults and limits."""

import inspect
import math
import re
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from types import SimpleNamespace
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import msgspec
from msgspec import Meta

from ..support.errors import InputError, suggest
from ..support.units import SI, Units

CASE_FORMAT = 1
# Stands in a stored case for a function or an array, which only a script can give again.
FROM_PYTHON = "<from Python>"

type Positive = Annotated[float, Meta(gt=0)]

_WORDS = {
    "float": "a number",
    "int": "an integer",
    "bool": "a boolean",
    "str": "a string",
    "object": "a dictionary",
    "array": "a list",
    ">": "greater than",
    ">=": "greater than or equal to",
    "<=": "less than or equal to",
}


class Settings(SimpleNamespace):
    """A table of settings that turns every mistake into one plain message.

    Each key is an annotated attribute with its default. `Annotated[Any, function]` names a function that
    returns the checked value or raises a ValueError. Only the keys that were given are in `vars`.
    """

    @classmethod
    def kinds(cls) -> dict[str, Any]:
        """Each key's annotation."""
        bases = reversed(cls.__mro__[: cls.__mro__.index(Settings)])
        return {name: kind for base in bases for name, kind in inspect.get_annotations(base).items()}

    @classmethod
    def checked(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        # A keyword such as lambda is a key as it stands, and an attribute with an underscore.
        keys, given = {name.removesuffix("_"): (name, kind) for name, kind in cls.kinds().items()}, {}
        for key, value in values.items():
            if key not in keys:
                raise InputError(f"Unknown key '{prefix}{key}'. {suggest(key, keys)}")
            name, kind = keys[key]
            try:
                given[name] = _conforming(plain(value), kind)
            except ValueError as need:
                raise InputError(f"{prefix}{key} {need}, not {plain(value)!r:.60}.") from None
        return cls(**given)

    def as_dict(self, without: Collection[str] = ()) -> dict[str, Any]:
        return {
            name: deepcopy(getattr(self, name)) for name in self.kinds() | vars(self) if name not in without
        }

    def stated(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {name: value for name, value in self.as_dict().items() if value is not None}

    def changes(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return {
            name: value for name, value in self.as_dict().items() if value != getattr(type(self), name, None)
        }

    def but(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)


def plain(value: Any) -> Any:
    """NumPy's scalars are numbers to a user."""
    return value.item() if getattr(value, "shape", None) == () else value


def _conforming(value: Any, kind: Any) -> Any:
    if get_origin(kind) is Annotated and callable(check := get_args(kind)[1]):
        return check(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("should be a finite number")
    if get_origin(kind) is Literal and not (isinstance(value, str) and value in get_args(kind)):
        *others, last = map(repr, get_args(kind))
        raise ValueError(f"should be {', '.join(others)} or {last}")
    try:
        return msgspec.convert(value, kind)
    except (msgspec.ValidationError, OverflowError, SystemError) as error:
        found = re.match(r"Expected `(.*?)`( of length)?(?: ([<>]=?) (\S+))?", str(error))
        if found is None:
            raise ValueError("is out of range") from None
        kinds, length, relation, bound = found.groups()
        if relation:
            raise ValueError(
                f"should {'have a length' if length else 'be'} {_WORDS[relation]} {float(bound):.12g}"
            ) from None
        raise ValueError(
            "should be " + " or ".join(_WORDS[word] for word in kinds.split(" | ") if word != "null")
        ) from None


class TimeSettings(Settings):
    end: Positive = 1000.0
    tolerance: Annotated[float, Meta(ge=1e-12, le=0.1)] = 1e-5
    order: Annotated[int, Meta(ge=1, le=5)] = 5
    max_step: Positive | None = None
    steady: Positive | None = None
    wall_limit: Positive | None = None


class OutputSettings(Settings):
    every: Positive | None = None
    diagnostics_every: Positive | None = None
    checkpoint_every: Positive = 300.0


class StartSettings(Settings):
    seed: Annotated[int, Meta(ge=0)] = 1
    normalise: bool = False
    correlation: Positive | None = None


class NoiseSettings(Settings):
    """A strength of zero is no noise, and then the others may be left out."""

    strength: Annotated[float, Meta(ge=0)] = 0.0
    length: Annotated[float, Meta(ge=0)] = 0.0
    time: Annotated[float, Meta(ge=0)] = 0.0
    seed: Annotated[int, Meta(ge=0)] = 1

    def check(self) -> None:
        if self.strength and not (self.length and self.time):
            raise InputError(
                "Noise needs noise.length and noise.time, its correlation length and time. Set both."
            )


def _unit_name(value: Any) -> str:
    if isinstance(value, str) and 0 < len(value.strip()) <= 24 and value.isprintable():
        return value.strip()
    raise ValueError('should be a name of up to 24 characters in quotes, such as "µm" or "min"')


class UnitSettings(Settings):
    length: Annotated[Any, _unit_name] = SI.length
    time: Annotated[Any, _unit_name] = SI.time

    @property
    def labels(self) -> Units:
        return Units(self.length, self.time)


class SolverSettings(Settings):
    degree: Annotated[int, Meta(ge=1, le=3)] = 2
    linear: Literal["auto", "ilu", "multigrid", "direct"] = "auto"
    positivity: bool = True
    vectorise: bool = True
    petsc: dict[str, str | int | float | bool] = {}  # noqa: RUF012


class SteadySettings(Settings):
    tolerance: Annotated[float, Meta(ge=1e-14, le=0.1)] = 1e-8
    max_iterations: Annotated[int, Meta(ge=1, le=100_000)] = 200


class ContinuationSettings(Settings):
    switch: Annotated[int, Meta(ge=1)] | None = None


class ConvergenceSettings(Settings):
    accuracy: Annotated[float, Meta(ge=1e-8, le=0.3)] | None = None
    of: Literal["run", "steady", "stability"] = "run"


def checked_scale(value: Any) -> float | tuple[float, ...]:
    """One factor above zero, or one of either sign for each axis."""
    parts = value.tolist() if hasattr(value, "tolist") else value
    parts = list(parts) if isinstance(parts, list | tuple) else [parts]
    are_numbers = all(type(plain(part)) in (int, float) and 1e-300 < abs(part) < 1e300 for part in parts)
    if not are_numbers or not 1 <= len(parts) <= 3 or (len(parts) == 1 and parts[0] < 0):
        raise ValueError("should be a number greater than 0, or one that is not zero for each axis")
    return float(parts[0]) if len(parts) == 1 else tuple(map(float, parts))


def by_axis(scale: float | tuple[float, ...]) -> tuple[float, ...]:
    """Three factors from a checked scale. An axis that has none takes the size of the first."""
    factors = scale if isinstance(scale, tuple) else (scale,)
    return (*factors, abs(factors[0]), abs(factors[0]))[:3]


class DataSettings(Settings):
    """How to read measurements, where their files do not say."""

    columns: dict[str, str] = {}  # noqa: RUF012
    sheet: str | None = None
    fps: Positive | None = None
    scale: Annotated[Any, lambda value: None if value is None else checked_scale(value)] = None
    shift: Annotated[Sequence[float], Meta(min_length=2, max_length=3)] | None = None
    start: float | None = None
    end: float | None = None
    within: Positive | None = None
    crop: bool = False
    normalise: bool = False


class FlowSettings(DataSettings):
    every: Positive | None = None
    blur: Positive | None = None


class FitSettings(DataSettings):
    window: Positive | None = None
    modes: Annotated[int, Meta(ge=10, le=2000)] | None = None
    cut: Sequence[str] | None = None
    workers: Annotated[int, Meta(ge=1, le=1024)] | None = None


class SearchSettings(Settings):
    near: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    up_to: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    count: Annotated[int, Meta(ge=1, le=500)] = 30
