"""What a picture or a movie shows, whichever library draws it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..analysis.defects import DefectFinder, defects
from ..analysis.pathlines import pathlines
from ..analysis.quantities import CURVATURES, NAMED, Quantity
from ..analysis.sources import Source
from ..analysis.streamlines import Tracer
from ..results.table import Table
from ..surfaces.mesh.locate import evenly_spaced
from .colours import colouring, number_text, round_below
from .look import Look
from .views import Camera, Unrolled, View

POSITIVE_DEFECT, NEGATIVE_DEFECT, TRAIL = "#6a00ff", "#ffffff", "#3f7fff"
_TRAIL_FRAMES, _MOST_TRAILS = 30, 500
# An arrow at the typical speed spans this share of the gap to the next, and none is over so many times that.
_ARROW_SPAN, _LONGEST_ARROW = 0.75, 2.5
_LINES_ACROSS = 26
# At the typical speed, a pathline spans this share of the view.
_PATHS, _PATH_LENGTH = 200, 0.3


class Subject:
    """Some frames of a source, with one colour scale and one arrow scale.

    Attributes:
        typical_speed: a high one, of the part that is shown.
    """

    def __init__(self, source: Source, frames: Sequence[int], look: Look) -> None:
        self.source, self.look, self._frames = source, look, frames
        self.quantity = quantity = quantity_of(source, frames[0], look)
        self.view: View = (
            Unrolled(source.surface, look.axis) if look.map else Camera(source.surface, look.view, look.focus)
        )
        speeds, visible = [], self.view.visible

        def values(frame: int) -> np.ndarray:
            found = np.linalg.norm(source.fields(frame)[1][visible], axis=1)
            speeds.append(np.percentile(found[np.isfinite(found)], 90) if np.isfinite(found).any() else 0.0)
            return quantity(frame)[visible]

        is_signed = source.is_mode and quantity.name in NAMED and quantity.name not in ("speed", *CURVATURES)
        self.colouring = colouring(map(values, frames), look, quantity.name, quantity.label, is_signed)
        self.typical_speed = look.speed or float(np.percentile(speeds, 75))
        self.anchors = self.view.anchors(look.arrow_count)

    def arrow_length(self, speed: np.ndarray | float) -> np.ndarray:
        return (
            _ARROW_SPAN * self.anchors.spacing * np.minimum(speed / (self.typical_speed or 1), _LONGEST_ARROW)
        )

    @property
    def arrow_key(self) -> tuple[float, str]:
        """The length of an arrow at a round speed, and that speed in words."""
        speed = round_below(_LONGEST_ARROW * self.typical_speed or 1)
        return float(self.arrow_length(speed)), f"{number_text(speed)} {self.source.units.of('speed')}"

    def arrows(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """The velocity at each anchor, and its arrow's length."""
        vectors = np.nan_to_num(self.source.fields(frame)[1][self.anchors.nodes])
        return vectors, self.arrow_length(np.linalg.norm(vectors, axis=1))

    def lines(self, frame: int) -> list[np.ndarray]:
        """Streamlines, pathlines and tracks, where they are wanted."""
        return [*self.streamlines(frame), *self._pathlines(frame), *self.look.tracks]

    def _pathlines(self, frame: int) -> list[np.ndarray]:
        if not self.look.pathlines or not self.typical_speed:
            return []
        density, velocity = self.source.fields(frame)
        is_flock = np.isfinite(velocity[:, 0]) & ~(density < 0.1 * np.fmax.reduce(density))
        points = self.source.surface.points[self.view.visible][is_flock[self.view.visible]]
        count = int(np.ceil(_PATHS * is_flock[self.view.visible].mean()))
        duration = _PATH_LENGTH * self.view.area**0.5 / self.typical_speed
        return pathlines(self.source, frame, points[evenly_spaced(points, count)], duration)

    def streamlines(self, frame: int) -> list[np.ndarray]:
        if not self.look.streamlines:
            return []
        points = self.source.surface.points[self.view.visible]
        return self._tracer.spread(self.source.fields(frame)[1], points, self.view.area, _LINES_ACROSS)

    def defects(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """Their positions and charges."""
        if not self.look.defects:
            return np.empty((0, 3)), np.empty(0)
        return self._finder(self.source.fields(frame)[1])

    def trails(self, frame: int) -> list[np.ndarray]:
        """Where the defects of this frame have lately been."""
        if not self.look.defects or self.source.run is None:
            return []
        tracks, times = self._tracks, self.source.times
        is_recent = (tracks["time"] >= times[max(frame - _TRAIL_FRAMES, 0)]) & (
            tracks["time"] <= times[frame]
        )
        points = np.column_stack([tracks[axis] for axis in "xyz"])
        living = tracks["track"][tracks["time"] == times[frame]][:_MOST_TRAILS]
        return [line for track in living if len(line := points[is_recent & (tracks["track"] == track)]) > 1]

    def clock(self, frame: int) -> str:
        return "" if self.source.is_mode else self.source.frame_axis.caption(frame)

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self.source.surface, self.view.area**0.5)

    @cached_property
    def _finder(self) -> DefectFinder:
        return DefectFinder(self.source.surface)

    @cached_property
    def _tracks(self) -> Table:
        assert self.source.run is not None
        return defects(self.source.run, slice(max(self._frames[0] - _TRAIL_FRAMES, 0), self._frames[-1] + 1))


def quantity_of(source: Source, frame: int, look: Look) -> Quantity:
    """Measurements may have no density at all, and then show their speed."""
    lacks_it = (
        isinstance(look.field, str) and look.field == "density" and np.isnan(source.fields(frame)[0]).all()
    )
    return Quantity(source, "speed" if lacks_it else look.field, look.axis)
