"""The options that pictures and movies share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..support.errors import InputError
from ..support.wording import option

MAX_ARROWS, USUAL_ARROWS = 20_000, 700


@dataclass(frozen=True)
class Look:
    """As `plot` describes them. `speed` sets the arrows' scale, so that pictures may share it.

    `tracks` are lines of (k, 3) points, to draw as they are.
    """

    field: Any = "density"
    limits: Sequence[float] | None = None
    cmap: Any = None
    log: bool = False
    label: str | None = None
    arrows: int | None = None
    streamlines: bool = False
    pathlines: bool = False
    defects: bool = False
    view: Sequence[float] | None = None
    focus: Sequence[float] | None = None
    map: bool = False
    axis: Sequence[float] | None = None
    shade: bool = False
    speed: float | None = None
    tracks: Sequence[np.ndarray] = ()

    def __post_init__(self) -> None:
        arrows, limits = self.arrows, self.limits
        if arrows is not None and not (isinstance(arrows, int | np.integer) and 0 <= arrows <= MAX_ARROWS):
            raise InputError(f"arrows should be a whole number from 0 to {MAX_ARROWS:,}, not {arrows!r}.")
        for name, length in (("view", 2), ("focus", 4)):
            if (value := getattr(self, name)) is not None and not _are_numbers(value, length):
                raise InputError(f"{name} should be {length} numbers, not {value!r}.")
            if value is not None and self.map:
                raise InputError(
                    f"A map shows the whole surface. Leave out {option(name)} or {option('map')}."
                )
        if limits is not None and not (_are_numbers(limits, 2) and limits[0] < limits[1]):
            raise InputError(f"limits should be a low and a higher number, not {limits!r}.")
        if limits is not None and self.log and limits[0] <= 0:
            raise InputError(f"A log scale needs limits above zero, not {limits!r}.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{item.name: arguments[item.name] for item in fields(cls) if item.name in arguments})

    @property
    def arrow_count(self) -> int:
        return (
            USUAL_ARROWS * (not (self.streamlines or self.pathlines))
            if self.arrows is None
            else int(self.arrows)
        )


def _are_numbers(value: Any, length: int) -> bool:
    try:
        return np.shape(value) == (length,) and bool(np.isfinite(value).all())
    except (TypeError, ValueError):
        return False
