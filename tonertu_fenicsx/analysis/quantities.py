"""The scalar fields that can be drawn: of the flow, the shape, the parameters, and the user's own."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..inputs.formulas import Formula
from ..inputs.layout import DENSITY, VELOCITY
from ..support.errors import InputError, suggest
from ..support.units import with_unit
from ..surfaces.mesh.charts import centred, checked_axis, compass
from ..surfaces.mesh.curvature import curvature
from ..surfaces.mesh.derivatives import Derivatives
from ..surfaces.mesh.normals import dot, unit
from .sources import Source, frame_of, source_of

COMPONENTS = ("vx", "vy", "vz", "v_east", "v_north", "v_along")
DERIVATIVES = ("vorticity", "divergence")
CURVATURES = ("mean_curvature", "gaussian_curvature")
NAMED = ("density", "speed", *DERIVATIVES, *COMPONENTS, *CURVATURES)
_OTHER_NAMES = {"curvature": "mean_curvature", "rho": "density"}


def field(
    source: Any, name: str = "density", frame: int = -1, *, axis: Sequence[float] | None = None
) -> np.ndarray:
    """Work out any field that `plot` can draw, such as the vorticity.

    Args:
        source: a run or its folder, a simulation, or a dataset such as `spectrum.mode(0)`.
        name: a field, which may be a further one of the model's, a parameter, point data or a formula of
            these, as for the `field` of `plot`.
        frame: the frame's number, from 0; -1 is the last.
        axis: the direction (x, y, z) of the poles or the ends, for "v_east", "v_north" and "v_along".

    Returns:
        A value for each of `surface.points`, in the field's own unit: 1/time for vorticity and divergence.
    """
    states = source_of(source)
    return np.array(Quantity(states, name, axis)(frame_of(states, frame)))


class Quantity:
    """A field, by its name or formula, or as an array with a value for each node or for each frame and node.

    Attributes:
        name: "" for an array.
    """

    def __init__(self, source: Source, given: Any, axis: Sequence[float] | None = None) -> None:
        self._source, self._surface, self._derivatives = source, source.surface, Derivatives(source.surface)
        self._pole = None if axis is None else checked_axis(axis)
        self._arrays = {**source.surface.point_data, **source.further(-1)}
        self._array = None if isinstance(given, str) else self._checked(given)
        self.name = given if isinstance(given, str) else ""
        if self.name not in self._arrays:
            self.name = _OTHER_NAMES.get(self.name, self.name)
        plain = [*NAMED, *self._arrays, *_OTHER_NAMES, "t", "x", "y", "z"]
        # Finding the parameters costs an import of UFL.
        self._parameters = source.parameters() if self.name not in ("", *NAMED) else None
        known = [*plain, *(self._parameters.labels if self._parameters else ())]
        if self.name.isidentifier() and self.name not in known:
            raise InputError(f"There is no field '{self.name:.60}' to draw. {suggest(self.name, known)}")
        self._formula = Formula(self.name, known) if self._array is None and self.name not in known else None

    def __call__(self, frame: int) -> np.ndarray:
        if self._array is not None:
            return self._array[frame] if self._array.ndim == 2 else self._array
        if self._formula is None:
            values = self._value(self.name, frame)
        else:
            values = self._formula(
                **{name: self._value(name, frame) for name in self._formula.expression.names}
            )
        return np.broadcast_to(np.asarray(values, float), len(self._surface.points))

    @property
    def label(self) -> str:
        units, name = self._source.units, self.name
        if name in (*NAMED, "x", "y", "z"):
            is_scaled = self._source.is_mode and name in NAMED and name not in CURVATURES
            return units.label(name, "arbitrary units" if is_scaled else None)
        unit = self._parameters.unit(name, units) if self._parameters else ""
        return with_unit(name, unit)

    def _checked(self, given: Any) -> np.ndarray:
        try:
            values = np.ma.filled(np.ma.asarray(given, float), np.nan)
        except (TypeError, ValueError):
            values = np.empty(0)
        count = len(self._surface.points)
        if values.shape not in ((count,), (len(self._source.times), count)):
            raise InputError(
                f"field should be a name, or an array with a value for each of the {count:,} "
                f"`surface.points`, or a row of them for each frame. This has the shape {values.shape}."
            )
        return values

    def _value(self, name: str, frame: int) -> Any:
        density, velocity = self._source.fields(frame)
        speed, time = np.linalg.norm(velocity, axis=1), self._source.times[frame]
        if name not in NAMED and self._parameters and name in self._parameters.labels:
            fields = {DENSITY: density, VELOCITY: velocity, **self._source.further(frame)}
            return self._parameters.value(name, time, fields)
        if name not in NAMED and name in self._arrays:
            values = self._source.further(frame).get(name, self._arrays[name])
            return np.linalg.norm(values, axis=1) if values.ndim == 2 else values
        name = _OTHER_NAMES.get(name, name)
        if name in CURVATURES:
            return getattr(curvature(self._surface), name.removesuffix("_curvature"))
        if name in DERIVATIVES:
            return _without_round_off(
                getattr(self._derivatives, name)(velocity), speed / self._surface.element_size
            )
        if name in COMPONENTS:
            return _without_round_off(dot(velocity, self._direction(name)), speed)
        position = dict(zip("xyz", self._surface.points.T, strict=True))
        return {"density": density, "speed": speed, "t": time, **position}[name]

    def _direction(self, name: str) -> np.ndarray:
        if name == "v_along":
            return self._along
        return self._compass[name == "v_north"] if "_" in name else np.eye(3)["xyz".index(name[1])]

    @cached_property
    def _compass(self) -> tuple[np.ndarray, np.ndarray]:
        return compass(centred(self._surface), self._pole)

    @cached_property
    def _along(self) -> np.ndarray:
        from ..surfaces.mesh.lengthwise import Lengthwise

        return unit(self._derivatives.gradient(Lengthwise(self._surface, self._pole).distance))


def _without_round_off(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Or a field that is zero would be drawn as a pattern."""
    return np.where(np.abs(values) < 1e-10 * sizes, 0.0, values)
