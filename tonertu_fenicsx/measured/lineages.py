"""From spots and the links between them to tracks that do not branch."""

import numpy as np

from ..support.errors import InputError
from ..support.wording import option
from ..surfaces.mesh.topology import components
from .rows import Rows

_LARGEST_FAMILY = 3000


def split_into_tracks(rows: Rows, links: np.ndarray) -> int:
    """Give the rows the ids of tracks, from (k, 2) links that run forwards in time. Returns the divisions.

    A track ends where it divides or merges. The step from a mother is its daughter's, so the daughter's
    track begins with a copy of the mother's spot, marked `is_copy`.
    """
    count = len(rows)
    ahead, behind = (np.bincount(ends, minlength=count) for ends in links.T)
    has_one_next, has_one_last = ahead[links[:, 0]] == 1, behind[links[:, 1]] == 1
    ids = components(count, links[has_one_next & has_one_last])
    copied, owners = np.vstack(
        [links[~has_one_next & has_one_last], links[has_one_next & ~has_one_last, ::-1]]
    ).T
    was_copy = rows.columns.get("is_copy", np.zeros(count, bool))
    rows.keep(np.append(np.arange(count), copied))
    rows.columns["id"] = np.append(ids, ids[owners]).astype(float)
    rows.columns["is_copy"] = np.append(was_copy, np.ones(len(copied), bool))
    return int(np.count_nonzero(ahead > 1))


def links_within_families(ids: np.ndarray, times: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Links between spots that are sorted by id and time, where daughters keep their mother's id.

    Each time's spots are assigned to the next's with the least sum of squared steps (Crocker and Grier,
    J. Colloid Interface Sci. 179, 1996). One that is left over descends from the nearest.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    bounds = np.flatnonzero(np.r_[True, (np.diff(ids) != 0) | (np.diff(times) != 0), True])
    starts, sizes = bounds[:-1], np.diff(bounds)
    if sizes.max() > _LARGEST_FAMILY:
        raise InputError(
            f"{sizes.max():,} spots share an id and a time, so the ids are not those of tracks. "
            f"Name the right column with {option('columns', {'id': 'NAME'})}."
        )
    is_same, is_single = np.diff(ids[starts]) == 0, (sizes[:-1] == 1) & (sizes[1:] == 1)
    links = [np.column_stack([starts[:-1], starts[1:]])[is_same & is_single]]
    for group in np.flatnonzero(is_same & ~is_single):
        first, middle, last = bounds[group : group + 3]
        costs = cdist(points[first:middle], points[middle:last], "sqeuclidean")
        mothers = costs.argmin(axis=0)
        matched, daughters = linear_sum_assignment(costs)
        mothers[daughters] = matched
        links.append(np.column_stack([first + mothers, np.arange(middle, last)]))
    return np.vstack(links)
