"""Movies of a run, with one colour scale and one arrow scale throughout."""

import os
import re
import signal
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from ..analysis.sources import Source, source_of
from ..results.run import Run
from ..runtime import notebook
from ..runtime.signals import survive_broken_pipes
from ..support.errors import InputError, RunError
from ..support.files import check_new_file, replacing
from ..support.pages import embedded
from .drawing import Drawing
from .layout import own_axes
from .look import Look
from .pages import Size, on_first_rank, small_text
from .subjects import Subject

_ENCODINGS = {
    ".mp4": "-pix_fmt yuv420p -crf 20 -movflags +faststart",
    ".gif": "-pix_fmt pal8 -vf split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1",
}
MOVIE_SUFFIXES = tuple(_ENCODINGS)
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
    pathlines: bool = False,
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
        arrows: how many to spread over the surface: by default 700, or none with lines.
        streamlines: draw lines that follow the velocity.
        pathlines: draw the paths along which the changing flow has carried things up to the frame.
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
    """ffmpeg is run directly, since imageio's writer does not tell whether it has failed."""
    images = iter(images)
    first = next(images)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {float(fps)} -i -"
    words = f"-v error -xerror -y {source} {_ENCODINGS[path.suffix.lower()]}".split()
    with replacing(path.absolute()) as partial, ThreadPoolExecutor(1) as listener:
        # The prefix keeps ffmpeg from reading anything in the name as a protocol.
        with _ffmpeg(*words, f"file:{partial}") as process:
            assert process.stdin is not None and process.stdout is not None
            complaints = listener.submit(process.stdout.read)
            try:
                with suppress(BrokenPipeError), process.stdin as pipe:
                    for image in chain([first], images):
                        pipe.write(image[..., :3].tobytes())
            except BaseException:
                process.kill()
                raise
            finally:
                said = complaints.result().decode(errors="replace").strip()
        # Some versions end with status 0 after failing to write the end of the file.
        if process.returncode or "Error" in said or not partial.exists():
            reason = signal.strsignal(-process.returncode) if process.returncode < 0 else None
            reason = reason or re.sub(r"\[.*?\] ", "", said).partition("\n")[0][-160:].rstrip(".")
            raise RunError(
                f"ffmpeg could not write '{path}' ({reason or 'it gave no reason'}). "
                "Check that there is room for it, or name another ffmpeg in IMAGEIO_FFMPEG_EXE."
            )


def _ffmpeg(*words: str) -> subprocess.Popen[bytes]:
    survive_broken_pipes()
    try:
        return subprocess.Popen(
            [imageio_ffmpeg.get_ffmpeg_exe(), *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
    except (OSError, RuntimeError):
        raise InputError(
            "ffmpeg cannot be started. Install the package ffmpeg, and unset or correct IMAGEIO_FFMPEG_EXE."
        ) from None
