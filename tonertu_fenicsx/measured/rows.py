"""What a file of measurements holds, before it is placed on a surface."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.units import SI, Units

MAX_ROWS, MAX_BYTES = 20_000_000, 4 * 2**30
AXES, COMPONENTS, DEGREES = ("x", "y", "z"), ("vx", "vy", "vz"), ("longitude", "latitude")
# The role of a further field is its name after this, so that any name will do.
FIELD = "fields."


@dataclass
class Rows:
    """Columns of numbers by their roles, with NaN for a blank, and all that the file says about them.

    Attributes:
        columns: some of id, t, frame, x, y, z, longitude, latitude, vx, vy, vz, density, masked and flagged;
            and any further fields.
        headings: all that the file has, for advice.
        units: as the file spells them, by role.
        fps: the frame rate, if the file states one.
        labels: the name of each id, which counts from 0.
        epoch: for dates, the seconds since 1970 at which t is zero.
        is_time_of_day: t is a clock's reading, which begins again at midnight.
        pair_seconds: the time between the two images of a PIV pair.
        is_image: the format's y runs down the picture.
        is_differenced: the velocities have been found from the positions.
        wanted: the units that the columns are brought to.
    """

    name: str
    columns: dict[str, np.ndarray]
    units: dict[str, str] = field(default_factory=dict)
    fps: float | None = None
    labels: list[str] = field(default_factory=list)
    epoch: float | None = None
    is_time_of_day: bool = False
    pair_seconds: float | None = None
    is_image: bool = False
    is_differenced: bool = False
    notes: list[str] = field(default_factory=list)
    wanted: Units = SI
    headings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def has_velocity(self) -> bool:
        return {"vx", "vy"} <= self.columns.keys()

    @property
    def further(self) -> list[str]:
        """The roles of the further fields."""
        return [role for role in self.columns if role.startswith(FIELD)]

    @property
    def plan(self) -> tuple[str, ...]:
        """The roles of the two horizontal coordinates."""
        return DEGREES if "longitude" in self.columns else AXES[:2]

    @property
    def clock(self) -> np.ndarray:
        """The times, or else the frames, or else zeros."""
        return self.columns.get("t", self.columns.get("frame", np.broadcast_to(0.0, len(self))))

    @property
    def span(self) -> tuple[float, float]:
        """The first and last reading of the clock, or zeros."""
        clock = self.clock[np.isfinite(self.clock)]
        return (float(clock.min()), float(clock.max())) if len(clock) else (0.0, 0.0)

    def keep(self, chosen: np.ndarray, dropped: str = "") -> None:
        """Keep some rows, in the given order. `dropped` describes the others, for a note."""
        before = len(self)
        for role, values in self.columns.items():
            self.columns[role] = values[chosen]
        if dropped and len(self) < before:
            self.notes.append(f"Dropped {tally(before - len(self), before)} {dropped}.")

    def vectors(self, roles: tuple[str, ...], chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """These columns as one array, in which a missing one is zero."""
        zeros = np.broadcast_to(0.0, len(self))
        return np.column_stack([self.columns.get(role, zeros)[chosen] for role in roles])

    def stacked(self, roles: tuple[str, ...]) -> np.ndarray:
        """As `vectors`, but it takes the columns out, to save memory."""
        stack = np.zeros((len(self), len(roles)))
        for index, role in enumerate(roles):
            stack[:, index] = self.columns.pop(role, 0.0)
        return stack


class NoPositionsError(InputError):
    """A table or a group of arrays holds no recording, though another in the same file may."""


@contextmanager
def naming(name: object) -> Iterator[None]:
    """A block whose refusals begin with the name of the data."""
    try:
        yield
    except InputError as error:
        raise InputError(f"'{name}': " * (f"'{name}'" not in str(error)) + str(error)) from None


def concatenated(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The columns that all parts have, and the further fields of any. It takes them out, to save memory."""
    counts = [len(next(iter(part.values()))) for part in parts]
    roles = [
        role
        for role in {role: None for part in parts for role in part}
        if role.startswith(FIELD) or all(role in part for part in parts)
    ]
    return {
        role: np.concatenate(
            [
                part.pop(role, np.broadcast_to(np.nan, count))
                for part, count in zip(parts, counts, strict=True)
            ]
        )
        for role in roles
    }


def check_rows(count: float) -> None:
    if count > MAX_ROWS:
        raise InputError(f"The data have over the limit of {MAX_ROWS:,} rows. Crop or thin them.")


def check_bytes(count: float) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"The data, unpacked, are over the limit of {MAX_BYTES / 2**30:g} GiB. Crop or thin them."
        )


def check_files(paths: list[Path]) -> None:
    check_bytes(sum(path.stat().st_size for path in paths if path.is_file()))


def tally(count: int, total: int, what: str = "rows") -> str:
    percent = 100 * count / total
    return f"{count:,} of {total:,} {what} ({percent:.{2 + (percent > 99)}g}%)"
