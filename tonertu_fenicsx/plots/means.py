"""The picture of a run's means over time."""

from dataclasses import replace

import numpy as np

from ..analysis.sources import Source
from ..results.run import TRACKS, Run, complete_rows
from .look import Look
from .pages import Page, Size
from .pictures import page_of


def means_page(source: Source, size: Size) -> Page:
    """Each place's mean density, and the mean velocity of what passed it, over the frames with data there."""
    count, times = len(source.surface.points), source.times
    frames, total, weight, momentum = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros((count, 3))
    for density, velocity in map(source.fields, range(len(times))):
        masses = np.where(np.isnan(density), np.isnan(density).all(), density) * np.isfinite(velocity[:, 0])
        frames, total = frames + np.isfinite(density), total + np.nan_to_num(density)
        weight, momentum = weight + masses, momentum + masses[:, None] * np.nan_to_num(velocity)
    means = total / np.where(frames, frames, np.nan), momentum / np.where(weight, weight, np.nan)[:, None]
    span = f"mean of t = {times[0]:,.6g} to {times[-1]:,.6g} {source.units.time}" if len(times) > 1 else ""
    shown = np.linalg.norm(means[1], axis=1) if np.isnan(means[0]).all() else means[0]
    tracks = _tracks(source.run) if source.run else []
    # From zero, or an even flock would look patchy.
    look = Look(
        limits=(0, np.fmax.reduce(shown, initial=0) or 1), tracks=tracks, arrows=0 if tracks else None
    )
    caption = "; ".join(filter(None, [span, "the tracks" * bool(tracks)]))
    return page_of(
        replace(source, times=times[-1:], fields=lambda _: means, run=None), 0, look, caption, size
    )


def _tracks(run: Run) -> list[np.ndarray]:
    """Those of a measured run with few individuals."""
    table = np.array(complete_rows(run.folder / TRACKS)[1:], float).reshape(-1, 5)
    return np.split(table[:, 2:], np.flatnonzero(np.diff(table[:, 0])) + 1) if len(table) else []
