"""What a run will need, so that a hopeless size is refused before meshing."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..support.errors import InputError

GIB = 2**30
# Above the peak memory of runs on 10,000 to 1,000,000 triangles, by their order. Multigrid needs more.
BASE_BYTES = 0.2 * GIB
BYTES_PER_TRIANGLE = {1: 2000, 2: 5500, 3: 15000}
SECONDS_PER_TRIANGLE_STEP = 2e-6
ORDER_FACTORS = {1: 0.3, 2: 1.0, 3: 3.5}
_UNIT_TRIANGLE_AREA = math.sqrt(3) / 4


def memory_needed(triangles: float, order: int) -> float:
    """The estimated peak memory of a run, in bytes."""
    return BASE_BYTES + BYTES_PER_TRIANGLE[order] * triangles


def run_seconds(triangles: float, order: int, steps: float) -> float:
    """The estimated time of a run on one core, good to a factor of about three."""
    return 1 + SECONDS_PER_TRIANGLE_STEP * ORDER_FACTORS[order] * triangles * steps


def memory_available(root: Path = Path("/")) -> float:
    """The machine's memory in bytes, or the limit of the container or batch job if that is lower.

    A job that spans several machines states their total in `TONERTU_MEMORY_GIB`.
    """
    with suppress(KeyError, ValueError):
        return float(os.environ["TONERTU_MEMORY_GIB"]) * GIB
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    groups = [Path()]
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[-1].lstrip("/")) for line in lines]
    for folder in {folder for group in groups for folder in (group, *group.parents)}:
        for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return min(limits)


def triangles_for(area: Any, size: Any) -> Any:
    return area / _UNIT_TRIANGLE_AREA / size / size


def check_size_fits(area: float, size: float, order: int) -> None:
    """Refuse an element size whose run would not fit in memory."""
    triangles, available = triangles_for(area, size), memory_available()
    needed = memory_needed(triangles, order)
    if needed <= available:
        return
    room = max(available - BASE_BYTES, BASE_BYTES) / BYTES_PER_TRIANGLE[order]
    # The margin covers rounding to two digits and the mesher's own excess.
    fitting = 1.15 * math.sqrt(area / _UNIT_TRIANGLE_AREA / room)
    raise InputError(
        f"size = {size:g} would give about {triangles:.2g} triangles and need {needed / GIB:.3g} GiB, "
        f"but this machine has {available / GIB:.3g} GiB. Use size = {fitting:.2g} or more."
    )


def check_mesh_fits(triangles: int, order: int) -> None:
    """Refuse a ready-made mesh whose run would not fit in memory."""
    needed, available = memory_needed(triangles, order), memory_available()
    if needed > available:
        raise InputError(
            f"A run on {triangles:,} triangles needs about {needed / GIB:.3g} GiB, but this machine has "
            f"{available / GIB:.3g} GiB. Set geometry.size, to remesh the surface more coarsely."
        )
