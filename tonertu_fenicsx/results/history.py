"""Which model held in each segment of a run."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..inputs.settings import FROM_PYTHON

PHYSICS = ("model", "boundary")


def upgraded(
    info: Mapping[str, Any],
    old_case: Mapping[str, Any],
    new_case: Mapping[str, Any],
    new_info: Mapping[str, Any],
) -> list[dict[str, Any]]:
    """The segments of a run of format 1, which recorded no models, each with what can be known of its own.

    The case file is the only evidence, and it may have been edited. If it now gives other dimensionless
    groups than were recorded, the earlier model is unknown.
    """
    groups, now = info["dimensionless_groups"], new_info["dimensionless_groups"]
    same_groups = np.allclose([groups[name] for name in now], list(now.values()), rtol=1e-6, atol=0)
    if same_groups or old_case.get("model") != new_case["model"]:
        known = {name: old_case.get(name, {}) for name in PHYSICS} | {"taken_from": "case.toml"}
    else:
        known = dict.fromkeys(PHYSICS) | {"dimensionless_groups": groups}
    return [segment | known for segment in info["segments"]]


def changes_between(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """Words for each difference between the physics of two segments."""
    if before["model"] is None:
        return ["the model, from one that was not recorded"]
    return [
        f"{'' if key.startswith('fields.') else table + '.'}{key} from {_shown(old)} to {_shown(new)}"
        for table in PHYSICS
        for key in {**before[table], **after[table]}
        if _differ(old := before[table].get(key), new := after[table].get(key))
    ]


def unchanged_since(segments: list[dict[str, Any]]) -> float | None:
    """When the last segment's physics began, or None if it held throughout."""
    for before, after in reversed(list(pairwise(segments))):
        if changes_between(before, after):
            return after["start"]
    return None


def _differ(old: Any, new: Any) -> bool:
    # A bare mark, from a case file, could have stood for any function or array.
    return old != new and not (FROM_PYTHON in str(old) and FROM_PYTHON[:-1] in str(new))


def _shown(value: Any) -> str:
    return "nothing" if value is None else f"{value:.10g}" if isinstance(value, float) else f"{value!r:.80}"
