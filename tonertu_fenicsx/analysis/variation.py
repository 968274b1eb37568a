"""Which field or measure shows most of what differs, and so is the one to draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def most_varied(states: Sequence[Any], scales: Mapping[str, Any]) -> str:
    """The density, unless a further field varies far more for its size within one of these datasets."""
    sizes = {"density": scales["density"] / 10, **scales.get("fields", {})}
    return max(sizes, key=lambda name: max(np.ptp(state[name]) for state in states) / sizes[name])


def most_changed(table: Mapping[str, np.ndarray], scales: Mapping[str, Any]) -> str:
    """The column of a branch that changes most for its size. A sign counts, so a reversal shows as one."""
    speed, radius = max(scales["speed"], table["mean_speed"].max()), scales["length"] / np.sqrt(4 * np.pi)
    sizes = {"max_density": scales["density"], "mean_speed": speed}
    sizes |= {f"max_{name}": size for name, size in scales.get("fields", {}).items()}
    # Where a flow keeps its direction, the plain speed is easier to read.
    sizes |= {f"mean_v{axis}": 1.1 * speed for axis in "xyz"}
    sizes |= {f"angular_momentum_{axis}": 1.1 * table["mass"].max() * speed * radius for axis in "xyz"}
    changes = {name: np.ptp(table[name]) / (size or 1) for name, size in sizes.items() if name in table}
    return max(changes, key=changes.__getitem__)
