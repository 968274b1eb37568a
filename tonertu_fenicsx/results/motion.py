"""How a travelling pattern moves: at v + w x (r - centre), where the centre is the surface's centroid."""

from collections.abc import Iterable

import numpy as np

from ..support.units import Units
from .table import Table

MOTION = "motion.csv"
COLUMNS = ("vx", "vy", "vz", "wx", "wy", "wz")
# A shift or a turn that is below this share of the other is the mesh's error.
_SLIGHT = 1e-3


def motion_table(frames: Iterable[Iterable[float]], units: Units) -> Table:
    return Table(zip(COLUMNS, np.reshape(list(frames), (-1, 6)).T, strict=True)).labelled(units)


def motion_words(frame: np.ndarray, length: float, units: Units) -> str:
    """As in "travels at 2 m/s along (1, 0, 0)". `length` is the size of the surface."""
    speed, rate = np.linalg.norm(np.reshape(frame, (2, 3)), axis=1)
    parts = []
    if speed > _SLIGHT * rate * length:
        parts.append(f"travels at {speed:.5g} {units.of('speed')} along {_direction(frame[:3])}")
    if rate * length > _SLIGHT * speed:
        parts.append(
            f"turns at {rate:.5g} {units.of('frequency')} about {_direction(frame[3:])}, "
            f"once in {2 * np.pi / rate:.5g} {units.time}"
        )
    return ", and ".join(parts)


def _direction(vector: np.ndarray) -> str:
    return "({:g}, {:g}, {:g})".format(*(vector / np.linalg.norm(vector)).round(3) + 0)
