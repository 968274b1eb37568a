"""A Matplotlib figure of a stated size, which saves real text and shows itself in a notebook."""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, Self

from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..runtime import notebook
from ..support.errors import InputError
from ..support.files import write_bytes

RASTER_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
SUFFIXES = (*RASTER_SUFFIXES, ".svg", ".pdf")
# Journals ask for text of about this many points, and for pictures of this many dots per inch.
FONT, PRINT_DPI = 8, 300
_INCHES = {"mm": 1 / 25.4, "cm": 1 / 2.54, "in": 1.0, "pt": 1 / 72}
_NUMBER = r"(\d+\.?\d*) *(mm|cm|in|pt)?"
_MOST_PIXELS = 8000


class Page(Figure):
    """It needs no pyplot, so it holds no global state and opens no window."""

    _shown_in_cell: int | None = None

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Saving does not count as a change."""
        was_stale = self.stale
        with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
            super().savefig(*arguments, **options)
        self.stale = was_stale

    def png(self, **options: Any) -> bytes:
        self.savefig(content := BytesIO(), format="png", **options)
        return content.getvalue()

    def _ipython_display_(self) -> None:
        """A figure that was shown when it was drawn is its cell's result only if it has changed since.

        Its pixels cannot tell that, since the layout shifts a little with each drawing.
        """
        if not (shell := notebook.kernel()):
            print(repr(self))
        elif self.stale or self._shown_in_cell != shell.execution_count:
            size = {"image/png": {"width": round(120 * self.get_figwidth())}}
            notebook.display({"image/png": self.png(dpi=200), "text/plain": repr(self)}, metadata=size)
            self._shown_in_cell, self.stale = shell.execution_count, False


@dataclass(frozen=True)
class Size:
    """In inches. Without a `height`, that suits the content."""

    width: float
    height: float | None
    dpi: float

    @classmethod
    def of(
        cls, pixels: int, stated: str | Sequence[float] | None, dpi: float | None, path: Path | None
    ) -> Self:
        if not (isinstance(pixels, int) and 100 <= pixels <= _MOST_PIXELS):
            raise InputError(f"width should be from 100 to {_MOST_PIXELS} pixels, not {pixels!r}.")
        if dpi is not None and not (isinstance(dpi, int | float) and 30 <= dpi <= 2400):
            raise InputError(f"dpi should be from 30 to 2400, not {dpi!r}.")
        is_vector = path is not None and path.suffix.lower() in (".svg", ".pdf")
        if stated is None:
            # Text is a 55th of the width high, or more in a small picture.
            own = max(pixels / 55, min(pixels / 30, 16)) * 72 / FONT
            size = cls((pixels + pixels % 2) / own, None, dpi or max(own, PRINT_DPI * is_vector))
        else:
            size = cls(*_inches(stated), dpi or PRINT_DPI)
        if max(size.width, size.height or 0) * size.dpi > _MOST_PIXELS + 2:
            raise InputError(
                f"The picture would be over {_MOST_PIXELS} pixels wide or high. Lower its size or dpi."
            )
        return size

    def page(self, height: float) -> Page:
        """Video codecs need an even number of rows."""
        rows = 2 * round(height * self.dpi / 2)
        page = Page(
            (self.width + 1e-9, self.height or rows / self.dpi + 1e-9),
            self.dpi,
            layout="constrained",
            facecolor="white",
        )
        FigureCanvasAgg(page)
        return page


def _inches(stated: str | Sequence[float]) -> tuple[float, float | None]:
    found = re.fullmatch(
        f"{_NUMBER}(?: *[x,\N{MULTIPLICATION SIGN}] *{_NUMBER})?", str(stated).strip().lower()
    )
    if not found or not (unit := found[4] or found[2]):
        raise InputError(f"size should have a unit, as in '85mm', '85x60mm' or '3.4in', not {stated!r:.40}.")
    width, height = float(found[1]) * _INCHES[found[2] or unit], float(found[3] or 0) * _INCHES[unit]
    if not all(1 <= side <= 50 for side in ([width, height] if found[3] else [width])):
        raise InputError(
            f"Each side of size should be from 1 to 50 inches, or 26 to 1270 mm, not {stated!r}."
        )
    return width, height or None


def small_text() -> Any:
    """The style of our own figures, as a context."""
    return rc_context(
        {"font.size": FONT, "axes.titlesize": FONT, "axes.linewidth": 0.6, "lines.linewidth": 1.1}
    )


def literal(text: str) -> str:
    """A dollar sign in a user's text would start mathematics."""
    return text.replace("$", r"\$")


def deliver(page: Page, path: Path | None) -> None:
    """Save a figure, or else show it if there is a notebook."""
    if path is None:
        if notebook.kernel():
            page._ipython_display_()
        return
    save_figure(page, path, page.dpi)


def save_figure(figure: Figure, path: Path, dpi: float) -> None:
    """In the format that the name's ending says."""
    figure.savefig(content := BytesIO(), format=path.suffix[1:].lower(), dpi=dpi)
    write_bytes(path, content.getvalue())


def on_first_rank[T](draw: Callable[[], T]) -> T | None:
    """Draw once, even in a script that runs under MPI, and without starting MPI in one that does not."""
    mpi = sys.modules.get("mpi4py.MPI")
    return draw() if mpi is None or mpi.COMM_WORLD.rank == 0 else None
