"""Movies of a run, with one colour scale and one arrow scale throughout."""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from ..analysis.sources import Source, source_of
from ..results.run import Run
from ..runtime import notebook
from ..support.errors import InputError, RunError
from ..support.files import check_new_file, replacing
from ..support.pages import embedded
from .drawing import Drawing
from .layout import own_axes
from .look import Look
from .pages import Size, on_first_rank, small_text
from .subjects import Subject

MOVIE_SUFFIXES = (".mp4", ".gif")
_LARGEST_IN_NOTEBOOK = 20 * 2**20


def movie(
    run: Run | str | os.PathLike[str] | Sequence[Run],
    path: str | os.PathLike[str],
    *,
    field: Any = "density",
    fps: float = 15,
    start: float | None = None,
    end: float | None = None,
    limits: Sequence[float] | None = None,
    cmap: Any = None,
    log: bool = False,
    label: str | None = None,
    arrows: int | None = None,
    streamlines: bool = False,
    defects: bool = False,
    view: Sequence[float] | None = None,
    focus: Sequence[float] | None = None,
    map: bool = False,
    axis: Sequence[float] | None = None,
    shade: bool = False,
    width: int = 960,
    labels: Sequence[str] = (),
) -> None:
    """Write a run's frames as a movie, with one colour scale throughout. A notebook plays it.

    Args:
        run: a run or its folder; or several runs with the same frame times, which are shown together.
        path: the file to write, ending in .mp4 or .gif.
        field: what the colours show, as for `plot`.
        fps: frames per second of playing.
        start: the first time to show, in time units.
        end: the last time to show, in time units.
        limits: the two ends of the colour scale, in the field's unit.
        cmap: a Matplotlib colour map, or its name.
        log: make the colour scale logarithmic.
        label: the words on the colour bar.
        arrows: how many to spread over the surface: by default 700, or none with `streamlines`.
        streamlines: draw lines that follow the velocity.
        defects: mark positive defects in purple and negative ones in white, with their recent tracks.
        view: the camera's azimuth and elevation, in degrees.
        focus: x, y, z and radius of the part to show, in length units.
        map: unroll the surface.
        axis: the direction (x, y, z) of the poles or the ends, for maps and for components of velocity.
        shade: light the surface, which shows its relief but darkens its colours.
        width: of each run's picture, in pixels.
        labels: a title for each run.
    """
    look, size = Look.among(locals()), Size.of(width, None, None, None)
    check_new_file(Path(path), MOVIE_SUFFIXES, overwrite=True)
    if not 0.1 <= fps <= 120:
        raise InputError(f"fps should be from 0.1 to 120, not {fps!r}.")
    runs = [source_of(each) for each in ([run] if isinstance(run, str | os.PathLike | Run) else run)]
    low, high = -np.inf if start is None else start, np.inf if end is None else end
    chosen = [np.flatnonzero((each.times >= low) & (each.times <= high)) for each in runs]
    times = runs[0].times[chosen[0]]
    if not len(times):
        raise InputError("The run has no frames in that span of time. Widen it.")
    if not all(
        np.array_equal(each.times[indices], times) for each, indices in zip(runs, chosen, strict=True)
    ):
        raise InputError("The runs of one movie must have frames at the same times. Give start and end.")

    titles = [*labels, *[""] * len(runs)]
    panels = [_images(*parts, look, size) for parts in zip(runs, chosen, titles, strict=False)]
    on_first_rank(lambda: _encode((_joined(row) for row in zip(*panels, strict=True)), Path(path), fps))
    if notebook.kernel() and Path(path).stat().st_size < _LARGEST_IN_NOTEBOOK:
        notebook.display({"text/html": embedded(Path(path).read_bytes(), "movie"), "text/plain": str(path)})


def _images(source: Source, frames: np.ndarray, title: str, look: Look, size: Size) -> Iterator[np.ndarray]:
    subject = Subject(source, frames.tolist(), look)
    with small_text():
        drawing = Drawing(subject, own_axes(subject, size), size.dpi)
    page: Any = drawing.axes.figure
    with drawing:
        for frame in frames:
            with small_text():
                drawing.show(frame, f"{title}    {subject.clock(frame)}".strip())
                if frame == frames[0]:
                    # The layout is found once, so that nothing jumps.
                    page.draw_without_rendering()
                    page.draw_without_rendering()
                    page.set_layout_engine("none")
                page.canvas.draw()
            yield np.array(page.canvas.buffer_rgba())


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
