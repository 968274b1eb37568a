"""Movies of a run, with one colour scale and one arrow scale throughout."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import imageio_ffmpeg
import numpy as np

from ..analysis.defects import defects as find_tracks
from ..results.run import Run
from ..support.errors import InputError, RunError
from ..support.files import check_new_file, replacing
from .camera import Viewpoint
from .pictures import checked_limits, clock, on_first_rank
from .scene import TRAIL_FRAMES, Scene, drawable, extremes, field_values

MOVIE_SUFFIXES = (".mp4", ".gif")


def movie(
    run: Run | str | os.PathLike[str] | Sequence[Run],
    path: str | os.PathLike[str],
    *,
    field: str = "density",
    fps: float = 15,
    start: float | None = None,
    end: float | None = None,
    limits: Sequence[float] | None = None,
    arrows: int = 700,
    defects: bool = False,
    view: Sequence[float] | None = None,
    focus: Sequence[float] | None = None,
    width: int = 960,
    labels: Sequence[str] = (),
) -> None:
    """Write the frames from `start` to `end` as MP4 or GIF. The other options are those of `plot`.

    Several runs with the same frame times are shown together, each under its label.
    """
    check_new_file(Path(path), MOVIE_SUFFIXES, overwrite=True)
    if not 0.1 <= fps <= 120:
        raise InputError(f"fps should be from 0.1 to 120, not {fps!r}.")
    runs = [Run(run)] if isinstance(run, str | os.PathLike) else [run] if isinstance(run, Run) else list(run)
    low, high = -np.inf if start is None else start, np.inf if end is None else end
    chosen = [np.flatnonzero((each.times >= low) & (each.times <= high)) for each in runs]
    times = runs[0].times[chosen[0]]
    if not len(times):
        raise InputError(f"'{runs[0].folder}' has no frames in that span of time. Widen it.")
    if not all(
        np.array_equal(each.times[indices], times) for each, indices in zip(runs, chosen, strict=True)
    ):
        raise InputError("The runs of one movie must have frames at the same times. Give start and end.")

    def images(each: Run, indices: np.ndarray, label: str) -> Iterator[np.ndarray]:
        viewpoint = Viewpoint(each.surface, view, focus, width)
        shown = drawable(field, each.fields(indices[0])[0])
        full_range, speed = _ranges(each, indices, shown, viewpoint.visible)
        scale = checked_limits(limits) or full_range
        scene = Scene(each.surface, shown, scale, speed, arrows=arrows, defects=defects, view=viewpoint)
        tracks = find_tracks(each, slice(indices[0], indices[-1] + 1)) if defects else None
        try:
            for index in indices:
                scene.show(*each.fields(index), f"{label}    {clock(each.times[index])}".strip())
                if tracks is not None:
                    scene.show_trails(tracks, each.times[max(index - TRAIL_FRAMES, 0)], each.times[index])
                yield scene.image()
        finally:
            scene.plotter.close()

    panels = map(images, runs, chosen, [*labels, *[""] * len(runs)])
    on_first_rank(lambda: _encode(map(_joined, zip(*panels, strict=True)), Path(path), fps))


def _ranges(
    run: Run, indices: np.ndarray, field: str, visible: np.ndarray
) -> tuple[tuple[float, float], float]:
    """A colour range that a brief extreme does not wash out, and a typical speed."""
    rows = []
    for index in indices:
        fields = run.fields(index)
        rows.append(extremes(field_values(field, run.surface, *fields)[visible], fields[1][visible]))
    lows, highs, speeds = np.transpose(rows)
    return (np.percentile(lows, 10), np.percentile(highs, 90)), float(np.percentile(speeds, 75))


def _joined(images: Sequence[np.ndarray]) -> np.ndarray:
    """Wide panels go one above the other, and others side by side."""
    height, width = images[0].shape[:2]
    side_by_side = width < 2 * height and all(image.shape[0] == height for image in images)
    return np.hstack(images) if side_by_side else np.vstack(images)


def _encode(images: Iterable[np.ndarray], path: Path, fps: float) -> None:
    images = iter(images)
    first = next(images)
    settings = {"quality": 6, "output_params": ["-movflags", "+faststart"]}
    if path.suffix.lower() == ".gif":
        palette = "split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1"
        settings = {"codec": "gif", "pix_fmt_out": "pal8", "quality": None, "output_params": ["-vf", palette]}
    with replacing(path.absolute()) as partial:
        try:
            # The prefix keeps ffmpeg from reading anything in the name as a protocol.
            writer = imageio_ffmpeg.write_frames(
                f"file:{partial}",
                first.shape[1::-1],
                fps=fps,
                macro_block_size=1,
                ffmpeg_log_level="error",
                **settings,
            )
            writer.send(None)
            for image in chain([first], images):
                writer.send(np.ascontiguousarray(image[..., :3]))
            writer.close()
        except OSError:
            raise RunError(f"ffmpeg could not write '{path}'. Check that the disk has room.") from None
