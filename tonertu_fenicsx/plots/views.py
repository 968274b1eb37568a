"""Choosing where to look from, so that any surface fills the picture."""

from collections.abc import Sequence

import numpy as np
import pyvista

from ..support.errors import InputError
from ..surfaces.mesh.normals import unit
from ..surfaces.mesh.surface import Surface

# In font heights: room for the colour bar below and the caption above.
_BELOW, _ABOVE = 3.5, 2.5


class Viewpoint:
    """A camera and a window shape.

    Args:
        view: (azimuth, elevation) in degrees. By default a flat surface is seen from above, and any other
            obliquely with its long side across the picture.
        focus: (x, y, z, radius) of the part to show.
        width: of the picture, in pixels.
    """

    def __init__(
        self, surface: Surface, view: Sequence[float] | None, focus: Sequence[float] | None, width: int
    ) -> None:
        if not (isinstance(width, int) and 100 <= width <= 8000):
            raise InputError(f"width should be from 100 to 8000 pixels, not {width!r}.")
        for name, value, length in (("view", view, 2), ("focus", focus, 4)):
            if value is not None and (np.shape(value) != (length,) or not np.isfinite(value).all()):
                raise InputError(f"{name} should be {length} numbers, not {value!r}.")
        points = surface.points
        self.visible = np.ones(len(points), bool)
        if focus is not None:
            self.visible = np.linalg.norm(points - focus[:3], axis=1) <= focus[3]
            if not self.visible[surface.flat_triangles].all(axis=1).any():
                raise InputError(
                    "The focus holds no part of the surface. Move it, or make its radius larger."
                )
        self.origin = points[self.visible].mean(axis=0)
        shown = points[self.visible] - self.origin
        extent = np.ptp(points, axis=0)
        self.flat = bool(extent[2] <= 1e-9 * extent.max())
        if view is None:
            is_terrain = bool(surface.boundaries) and extent[2] < 0.5 * extent.max()
            view = (
                -90 if extent[0] >= 0.95 * extent[1] else 0,
                90 if self.flat else 52 if is_terrain else 22,
            )
        azimuth, elevation = np.radians(view)
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        self.backward = unit(
            np.array(
                [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
            )
        )
        self._up = np.cross(self.backward, right)

        across, along = shown @ right, shown @ self._up
        self.font = font = max(width // 55, min(width // 30, 16))
        pixel = 1.04 * max(np.ptp(across) / width, np.ptp(along) / (0.72 * width))
        height = np.ptp(along) / pixel + (_BELOW + _ABOVE) * font
        # Video codecs need even sides.
        self.window = [width + width % 2, 2 * int(np.ceil(height / 2))]
        self._half_height, self._distance = pixel * self.window[1] / 2, 2 * np.linalg.norm(extent)
        lowered = (_BELOW - _ABOVE) * font * pixel / 2
        self._target = right * (across.max() + across.min()) / 2 + self._up * (
            (along.max() + along.min()) / 2 - lowered
        )

    def aim(self, plotter: pyvista.Plotter) -> None:
        plotter.enable_parallel_projection()
        plotter.camera_position = [self._target + self._distance * self.backward, self._target, self._up]
        plotter.camera.parallel_scale = self._half_height
        plotter.reset_camera_clipping_range()
