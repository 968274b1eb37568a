"""One way to read a run, a simulation or a dataset."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..inputs.layout import DENSITY, VELOCITY, FieldValues
from ..results.run import Run
from ..support.errors import InputError
from ..support.units import SI, Units
from ..surfaces.mesh.surface import Surface
from .frame_axis import FrameAxis


@dataclass(frozen=True)
class Source:
    """States on one surface.

    Attributes:
        fields: the density and the velocity of a frame.
        parameters: gives the `HeldParameters`, or None if there is no model.
        further: any further fields of a frame, by name, or whatever else a dataset holds.
        is_mode: whether the fields are a disturbance, of any sign and size.
    """

    surface: Surface
    times: np.ndarray
    fields: Callable[[int], tuple[np.ndarray, np.ndarray]]
    units: Units = SI
    parameters: Callable[[], Any] = lambda: None
    run: Run | None = None
    further: Callable[[int], FieldValues] = lambda _: {}
    is_mode: bool = False

    @cached_property
    def frame_axis(self) -> FrameAxis:
        return FrameAxis.in_time(self.times, self.units) if self.run is None else FrameAxis.of_run(self.run)


def source_of(given: Any) -> Source:
    """Collective for a simulation."""
    given = Run(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(given, Run):
        if not len(given.times):
            raise InputError(f"The run in '{given.folder}' has no frames yet. Wait for it, or resume it.")
        frames = lru_cache(2)(given.all_fields)
        return Source(
            given.surface,
            given.times,
            lambda index: (frames(index)[DENSITY], frames(index)[VELOCITY]),
            given.units,
            partial(_parameters_of, given),
            given,
            lambda index: {name: frames(index)[name] for name in given.layout.further},
        )
    if hasattr(given, "cell_connectivity") and {"density", "velocity"} <= set(given.point_data):
        surface = Surface(np.asarray(given.points), given.cell_connectivity.reshape(given.n_cells, -1))
        arrays = {name: np.asarray(values) for name, values in given.point_data.items()}
        state, notes = (arrays.pop("density"), arrays.pop("velocity")), given.user_dict
        times = np.asarray(given.field_data.get("time", [0.0]))[:1]
        units = Units(**notes.get("units", {}))
        return Source(
            surface, times, lambda _: state, units, further=lambda _: arrays, is_mode=notes.get("mode", False)
        )
    if hasattr(given, "fields"):
        state, units = given.fields(), getattr(given, "units", SI)
        names = getattr(getattr(given, "model", None), "fields", ())
        frame = given.frame() if names else {}
        further = {name: np.asarray(frame[name]) for name in names}
        parameters = partial(_parameters_of, given)
        return Source(
            given.surface, np.array([given.time]), lambda _: state, units, parameters, None, lambda _: further
        )
    raise InputError(f"Cannot use a {type(given).__name__}. Give a run, a simulation or one of their frames.")


def source_of_states(surface: Surface, states: Mapping[int, FieldValues], units: Units) -> Source:
    """Of some numbered frames that are in memory, the last among them."""
    count = max(states) + 1

    def fields(index: int) -> tuple[np.ndarray, np.ndarray]:
        return states[index % count][DENSITY], states[index % count][VELOCITY]

    def further(index: int) -> FieldValues:
        return {name: each for name, each in states[index % count].items() if name not in (DENSITY, VELOCITY)}

    return Source(surface, np.arange(float(count)), fields, units, further=further)


def frame_of(source: Source, frame: int) -> int:
    """A frame's number from zero. A single state is every frame."""
    if source.run is None:
        return 0
    source.fields(frame)
    return frame % len(source.times)


def _parameters_of(given: Any) -> Any:
    from .held_parameters import HeldParameters

    if isinstance(given, Run):
        return HeldParameters.of_run(given)
    return HeldParameters(given.surface, [given.model]) if hasattr(given, "model") else None
