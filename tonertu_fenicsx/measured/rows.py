"""What a file of measurements holds, before it is placed on a surface."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.units import SI, Units

MAX_ROWS, MAX_BYTES = 20_000_000, 4 * 2**30
AXES, COMPONENTS = ("x", "y", "z"), ("vx", "vy", "vz")


@dataclass
class Rows:
    """Columns of numbers by their roles, with NaN for a blank.

    Attributes:
        columns: some of id, t, frame, x, y, z, longitude, latitude, vx, vy, vz, density, masked and flagged.
        units: as the file spells them, by role.
        fps: the frame rate, if the file states one.
        wanted: the case's units, which the columns are brought to.
    """

    name: str
    columns: dict[str, np.ndarray]
    units: dict[str, str] = field(default_factory=dict)
    fps: float | None = None
    notes: list[str] = field(default_factory=list)
    wanted: Units = SI

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def keep(self, chosen: np.ndarray, dropped: str = "") -> None:
        """Keep some rows, in the given order. `dropped` describes the others, for a note."""
        before = len(self)
        for role, values in self.columns.items():
            self.columns[role] = values[chosen]
        if dropped and len(self) < before:
            self.notes.append(f"Dropped {tally(before - len(self), before)} {dropped}.")

    def stacked(self, roles: tuple[str, ...]) -> np.ndarray:
        """Takes these columns out, as one array in which a missing one is zero."""
        stack = np.zeros((len(self), len(roles)))
        for index, role in enumerate(roles):
            stack[:, index] = self.columns.pop(role, 0.0)
        return stack


def check_bytes(paths: list[Path]) -> None:
    if sum(path.stat().st_size for path in paths if path.is_file()) > MAX_BYTES:
        raise InputError(f"The data are over the limit of {MAX_BYTES / 2**30:g} GiB. Crop or thin them.")


def tally(count: int, total: int, what: str = "rows") -> str:
    return f"{count:,} of {total:,} {what} ({100 * count / total:.2g}%)"
