"""From tracks to spots that share a clock, each with a velocity by central differences.

With a and b the velocities of the links before and after a spot, which last s and t, its own is (t a + s b) /
(s + t): the three-point formula on an uneven grid (Fornberg, Math. Comput. 51, 1988).
"""

import numpy as np

from ..support.errors import InputError
from ..support.wording import option
from ..surfaces.mesh.surface import WARNING
from .lineages import links_within_families, split_into_tracks
from .rows import AXES, COMPONENTS, Rows, tally

# A gap is bridged if it lasts no more than so many of the usual intervals.
_LONGEST_GAP = 4.5
# If more of the links than this are longer, the tracks were logged at uneven intervals on purpose.
_MOST_GAPS = 0.2
# A link is wrong if its velocity departs from both its neighbours' by so many times the usual change, and by
# this share of a high speed; or if it is so many times that speed.
_USUAL_CHANGES, _LEAST_JUMP, _FASTEST = 5, 0.5, 8
# Fixes at odd times are resampled no more often than this.
_MOST_TICKS = 100_000


def follow(rows: Rows) -> None:
    """Add velocities, `is_central` for those that are true to second order, and the last link's `speed`.

    Short gaps are filled. If the tracks have clocks of their own, as GPS collars do, they are resampled on
    one. Velocities that the file gives are kept.
    """
    columns, axes = rows.columns, 2 + ("z" in rows.columns)
    rows.keep(np.lexsort((columns["y"], columns["x"], columns["t"], columns["id"])))
    is_repeat = np.all([np.diff(columns[role]) == 0 for role in ("id", "t", *AXES[:axes])], axis=0)
    rows.keep(np.append(True, ~is_repeat), "that repeat another")
    if ((np.diff(columns["id"]) == 0) & (np.diff(columns["t"]) == 0)).any():
        _part_families(rows)
    given = rows.stacked(COMPONENTS) if rows.has_velocity else None
    ids, times, points = columns["id"], columns["t"], rows.stacked(AXES)
    spans = np.diff(times)
    is_link = np.diff(ids) == 0
    velocities = np.diff(points, axis=0)
    velocities /= np.where(is_link, spans, np.nan)[:, None]
    if given is not None:
        given, are_tracks = _compared(rows, given, velocities)
        is_link &= are_tracks
    else:
        _check_tracks(times, points, is_link)
    usual = longest = float(np.median(spans[is_link])) if is_link.any() else np.inf
    total = int(is_link.sum())
    if np.count_nonzero(is_link & (spans > _LONGEST_GAP * usual)) > _MOST_GAPS * total:
        longest = float(np.quantile(spans[is_link], 0.9))
    if gaps := np.count_nonzero(is_link & (spans > _LONGEST_GAP * longest)):
        rows.notes.append(
            f"Cut the tracks at {gaps:,} gaps of over {_LONGEST_GAP * longest:.3g} {rows.wanted.time}."
        )
    is_link &= spans <= _LONGEST_GAP * longest
    velocities[~is_link] = np.nan
    if (is_wrong := _wrong_links(velocities, is_link, spans / usual)).any():
        rows.notes.append(
            f"Cut {tally(is_wrong.sum(), total, 'links')}, which jump out of line with their tracks."
        )
        is_link, velocities[is_wrong] = is_link & ~is_wrong, np.nan

    ticks = np.unique(times)
    if len(ticks) > 1.5 * (np.ptp(ticks) / usual + 1) and is_link.any():
        ticks = np.arange(ticks[0], ticks[-1] + usual / 1e3, max(usual, np.ptp(ticks) / _MOST_TICKS))
        rows.notes.append(
            f"The tracks keep their own times, and were resampled every {usual:.4g} {rows.wanted.time}."
        )
    first = np.searchsorted(ticks, times[:-1], "right")
    counts = np.where(is_link, np.maximum(np.searchsorted(ticks, times[1:]) - first, 0), 0)
    links = np.repeat(np.arange(len(counts)), counts)
    between = ticks[first[links] + np.arange(len(links)) - np.repeat(np.cumsum(counts) - counts, counts)]
    is_kept = ticks[np.searchsorted(ticks, times).clip(max=len(ticks) - 1)] == times

    is_central = np.append(is_link, False) & np.append(False, is_link)
    speeds = np.append(np.nan, _lengths(velocities))
    is_kept &= ~columns.get("is_copy", np.zeros(len(ids), bool))
    if given is not None:
        is_given = np.isfinite(given).all(axis=1)
        is_central, speeds = is_central | is_given, np.where(is_given, _lengths(given), speeds)
    rows.is_differenced, further = given is None, {role: columns[role] for role in rows.further}
    rows.columns = {
        "id": np.append(ids[is_kept], ids[links]),
        "t": np.append(times[is_kept], between),
        "is_central": np.append(is_central[is_kept], np.ones(len(links), bool)),
        "speed": np.append(speeds[is_kept], speeds[links + 1]).astype("f4"),
    }
    for index, (axis, component) in enumerate(zip(AXES[:axes], COMPONENTS, strict=False)):
        places, velocity = points[:, index], velocities[:, index]
        at_spots = _at_spots(velocity, spans)
        if given is not None:
            at_spots = np.where(is_given, given[:, index], at_spots)
        rows.columns[axis] = np.append(
            places[is_kept], places[links] + (between - times[links]) * velocity[links]
        )
        rows.columns[component] = np.append(at_spots[is_kept], velocity[links])
    for role, values in further.items():
        slopes = (values[links + 1] - values[links]) / spans[links]
        rows.columns[role] = np.append(values[is_kept], values[links] + (between - times[links]) * slopes)


def _part_families(rows: Rows) -> None:
    """Where a track has two spots at once, as after a cell divides, each goes on as a track of its own."""
    columns = rows.columns
    links = links_within_families(columns["id"], columns["t"], rows.vectors(AXES))
    divisions = split_into_tracks(rows, links)
    rows.notes.append(
        f"Some spots share an id and a time, and were linked to the nearest ones. "
        f"That gives {divisions:,} divisions."
    )
    rows.keep(np.lexsort((columns["t"], columns["id"])))


def _compared(rows: Rows, given: np.ndarray, velocities: np.ndarray) -> tuple[np.ndarray | None, bool]:
    """The file's velocities if they hold, and whether its ids are those of tracks that bear them out."""
    stated = (given[1:] + given[:-1]) / 2
    is_both = np.isfinite(stated + velocities).all(axis=1)
    stated, followed = stated[is_both], velocities[is_both]
    product, square = np.vdot(stated, followed), np.vdot(stated, stated)
    if not np.nan_to_num(given).any():
        return None, True
    if not product > 0.5 * np.sqrt(square * np.vdot(followed, followed)):
        rows.notes += ["The ids do not follow the velocities, so only the velocities were used."] * len(
            stated[:1]
        )
        return given, False
    if 0.8 < (ratio := product / square) < 1.25:
        return given, True
    if rows.units.get("vx"):
        rows.notes.append(
            f"{WARNING}the tracks move {ratio:.3g} times as fast as the file's velocities, which were kept. "
            f"Check the units, or follow the tracks with {option('columns', {'vx': 'none'})}."
        )
        return given, False
    rows.notes.append(
        f"The tracks move {ratio:.3g} times as fast as the file's velocities, which have no unit "
        "and were left out."
    )
    return None, True


def _check_tracks(times: np.ndarray, points: np.ndarray, is_link: np.ndarray) -> None:
    """Labels that are dealt anew in each frame leap past their neighbours, and then half way back."""
    from scipy.spatial import KDTree

    middles = np.flatnonzero(is_link[1:] & is_link[:-1]) + 1
    middles = middles[:: len(middles) // 20_000 + 1]
    before, after = points[middles] - points[middles - 1], points[middles + 1] - points[middles]
    # Their mean cosine is -1/3 or less. By angle, the few leaps across periodic sides count for little.
    cosines = np.sum(before * after, axis=1) / np.maximum(_lengths(before) * _lengths(after), 1e-300)
    if len(middles) < 20 or cosines.mean() >= -1 / 6:
        return
    crowd = points[times == times[middles[len(middles) // 2]]]
    if len(crowd) > 4 and np.median(_lengths(after)) > np.median(KDTree(crowd).query(crowd, [2])[0]):
        raise InputError(
            "Its ids leap about from frame to frame, so they label spots and not tracks. Link the spots with "
            f"a tracker, or name the right column with {option('columns', {'id': 'NAME'})}."
        )


def _at_spots(velocities: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The derivative of the parabola through each spot and its neighbours, or of its one link."""
    before, after = np.append(np.nan, velocities), np.append(velocities, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        central = before + (after - before) * np.append(0, spans) / (
            np.append(0, spans) + np.append(spans, 0)
        )
    return np.where(np.isnan(before), after, np.where(np.isnan(after), before, central))


def _wrong_links(velocities: np.ndarray, is_link: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """`spans` are in usual intervals. Over a longer one, the velocity may change more."""
    if not is_link.any():
        return is_link
    speeds, changes = _lengths(velocities), _lengths(np.diff(velocities, axis=0))
    changes /= np.maximum((spans[1:] + spans[:-1]) / 2, 1) ** 0.5
    high = np.quantile(speeds[is_link], 0.9)
    is_wrong = (speeds > _FASTEST * high) & (high > 0)
    if np.isfinite(changes).any():
        limit = max(_USUAL_CHANGES * np.nanquantile(changes, 0.75), _LEAST_JUMP * high)
        before, after = np.append(np.nan, changes), np.append(changes, np.nan)
        is_wrong |= (np.minimum(before, after) > limit) & (limit > 0)
        # A track's end has one neighbour, which is no witness if it is wrong itself.
        before[1:][is_wrong[:-1]] = after[:-1][is_wrong[1:]] = np.nan
        is_wrong |= (np.fmin(before, after) > limit) & (limit > 0)
    return is_wrong


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
