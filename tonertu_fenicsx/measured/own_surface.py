"""The surface that a recording itself covers."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..support.errors import InputError
from ..support.wording import option
from ..surfaces import load_surface
from ..surfaces.mesh.surface import Surface
from ..surfaces.reconstruction.clouds import FillsVolumeError, is_slab, reconstructed
from ..surfaces.reconstruction.regions import covered_region, mesh_region
from .rows import AXES, Rows

# The root of the area spans from so many triangles to so many.
_FEWEST, _MOST = 26, 56


def drop_heights_if_level(rows: Rows) -> None:
    """People's heights, or the depths of cells in one layer, say nothing about the ground."""
    if "z" in rows.columns and is_slab(rows.vectors(AXES, slice(None, None, len(rows) // 200_000 + 1))):
        heights = rows.columns.pop("z")
        if np.ptp(heights):
            rows.notes.append(
                f"z runs from {heights.min():.3g} to {heights.max():.3g} and follows no shape, so the "
                "surface is level."
            )


def surface_under(
    rows: Rows, size: float | None, order: int, projection: tuple[str, float] | None
) -> Surface:
    """Without a `size`, triangles are about as large as the gaps between the points at one time."""
    is_tracks = "id" in rows.columns
    has_data = is_tracks | np.isfinite(rows.columns["vx"]) | np.isfinite(rows.columns.get("density", np.nan))
    points, times = rows.vectors(AXES, has_data), rows.columns["t"][has_data]
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        raise InputError("All its data are at one place, so they span no surface. Give a case with one.")
    visits = _visits(rows.columns["id"], times, points) if is_tracks else None
    levels, counts = np.unique(times, return_counts=True)
    fullest = np.unique(points[times == levels[counts.argmax()]], axis=0)
    spacing = float(np.median(KDTree(fullest).query(fullest[:: len(fullest) // 2000 + 1], [5])[0]))

    def size_on(area: float) -> float:
        return size or float(np.clip(1.5 * spacing, area**0.5 / _MOST, area**0.5 / _FEWEST))

    if "z" not in rows.columns:
        region = covered_region(
            points[:, :2], visits, *((_body_radius(points, times), 2 * spacing) if is_tracks else ())
        )
        return replace(
            load_surface(mesh_region(region, size_on(region.area), order), order=order), projection=projection
        )
    try:
        rough = reconstructed(points, visits)
    except FillsVolumeError as error:
        raise InputError(
            f"{error} Give a case with the surface, or look from above with "
            f"{option('columns', {'z': 'none'})}."
        ) from None
    surface = load_surface(rough, size=size or min(size_on(rough.area), rough.size or np.inf), order=order)
    return replace(surface, notes=tuple(dict.fromkeys([*rough.notes, *surface.notes])))


def _body_radius(points: np.ndarray, times: np.ndarray) -> float:
    """Half the distance that individuals keep: a wall is so far beyond the middles of those that touch it."""
    levels = np.unique(times)
    crowds = (points[times == time] for time in levels[:: len(levels) // 100 + 1])
    gaps = [KDTree(crowd).query(crowd, [2])[0] for crowd in crowds if len(crowd) > 1]
    return float(np.quantile(np.vstack(gaps), 0.01)) / 2 if gaps else 0.0


def _visits(ids: np.ndarray, times: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A number for each stretch of a track. Once it has crossed the whole view, it is as good as another."""
    order = np.lexsort((times, ids))
    is_link = np.diff(ids[order]) == 0
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(points[order], axis=0), axis=1) * is_link))
    laps = travelled // (3 * np.linalg.norm(np.ptp(points, axis=0)))
    visits = np.empty(len(ids), np.int64)
    visits[order] = np.append(0, np.cumsum(~is_link | (np.diff(laps) != 0)))
    return visits
