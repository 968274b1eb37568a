"""The further fields of a fit: which the data show, how large they are, and whether they can be followed."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..cases.schema import CaseSettings
from ..discretisation.boundaries import assign_boundaries, held_parts
from ..discretisation.evaluated_model import checked_parameters
from ..measured.fields import SmoothedFields, typical_size
from ..measured.rows import FIELD
from ..physics.declarations import field_parameter
from ..physics.field_ranges import fed_sizes, non_negative_fields
from ..physics.model import Model
from ..physics.scales import Scales
from ..support.errors import InputError
from ..support.wording import option
from .cuts import opened
from .observations import Frame

# A field's zero may be arbitrary, so its scale is at most so many times its spread; but at least this share
# of its size, since states are kept in single precision.
_SPREADS, _LEAST_SCALE = 10, 1e-3
# Smoothed data are negative beyond their noise if this share of their magnitude is below zero.
_NEGATIVE, _SAMPLED_FRAMES = 0.1, 10


class FurtherFields:
    """Making one refuses fields that the filter would follow wrongly.

    Attributes:
        seen: the recordings that show each.
        hidden: those that none does.
        means: of those that are measured.
        starts: at the surface's nodes, where a frame has no data: the mean, or else the case's start.
        at_cuts: those whose values there come from the data.
        held: for those that diffuse, any boundaries that fix their values.
    """

    def __init__(
        self,
        model: Model,
        fitted: Sequence[str],
        case: CaseSettings,
        recordings: Sequence[SmoothedFields],
        frames: Sequence[Frame],
        cuts: Sequence[str],
        flock: Scales,
    ) -> None:
        """The `flock`'s scales are those of the data."""
        surface, names = recordings[0].linear_mesh.surface, model.layout.further
        self.seen = {
            name: sorted({each.recording for each in frames if name in each.means}) for name in names
        }
        self.hidden = [name for name in names if not self.seen[name]]
        self.means: dict[str, float] = {}
        self.scales: dict[str, float] = {}
        for name in (name for name in names if self.seen[name]):
            values = np.concatenate(
                [recordings[number].recording.further[name] for number in self.seen[name]]
            )
            if np.nanmin(values) == np.nanmax(values):
                raise InputError(
                    f"The field {name} is {np.nanmax(values):g} in all the data, so it shows nothing to fit. "
                    f"Check its column, or leave that out with {option('columns', {FIELD + name: 'none'})}."
                )
            size, spread = typical_size(values), _SPREADS * float(np.nanstd(values))
            self.means[name] = float(np.nanmean(values))
            self.scales[name] = float(np.clip(spread, _LEAST_SCALE * size, size))

        parameters, formulas = checked_parameters(model, surface)
        self.starts: Mapping[str, np.ndarray | float] = parameters.initial | self.means
        shown = {name: float(np.abs(start).max()) for name, start in self.starts.items()}
        fed = fed_sizes(parameters, flock, shown)
        self.scales |= {name: max(shown[name], fed[name]) or 1.0 for name in self.hidden}
        self.non_negative = [name for name in non_negative_fields(parameters, formulas) if name in names]
        for name in self.non_negative:
            for number in self.seen[name]:
                _check_sign(name, recordings[number])

        stated, boundaries = (
            assign_boundaries(surface, each) for each in (case.boundary, opened(case.boundary, cuts))
        )
        self.at_cuts: list[str] = []
        self.held: dict[str, list[str]] = {}
        for name, settings in parameters.fields.items():
            diffusion, parts = (
                field_parameter(name, "diffusion"),
                list(held_parts(name, settings.boundary, boundaries)),
            )
            diffuses = diffusion in fitted or not parameters.is_zero(diffusion)
            if cuts and (diffuses or settings.carried):
                if len(self.seen[name]) == len(recordings):
                    self.at_cuts.append(name)
                    parts += cuts
                else:
                    # The case says what crosses its own openings.
                    made = [cut for cut in cuts if stated[cut].condition.type not in ("inflow", "outflow")]
                    _check_known_at(name, [cut for cut in made if cut not in parts])
            if diffuses and parts:
                self.held[name] = parts

    @property
    def remarks(self) -> list[str]:
        return [
            f"Note: {name} was not measured, so it is known only by what it does to the other fields."
            for name in self.hidden
        ]


def _check_sign(name: str, fields: SmoothedFields) -> None:
    recording = fields.recording
    if np.nanmin(recording.further[name]) >= 0:
        return
    times = np.flatnonzero(
        np.logical_or.reduceat(np.isfinite(recording.further[name]), recording.bounds[:-1])
    )
    sampled = times[:: len(times) // _SAMPLED_FRAMES + 1]
    values = np.array([fields(range(time, time + 1), is_clipped=False).marked()[name] for time in sampled])
    if -np.nansum(values.clip(max=0)) > _NEGATIVE * np.nansum(np.abs(values)):
        raise InputError(
            f"In '{recording.name}' the field {name} goes below zero, but the case keeps it non-negative. "
            f"Correct the data's zero, or set fields.{name}.non_negative to false."
        )


def _check_known_at(name: str, cuts: Sequence[str]) -> None:
    if cuts:
        raise InputError(
            f"The field {name} crosses the edge of the view at '{cuts[0]}', and not all the data have it. "
            f"Give its column, or, only if you know its value there, state fields.{name}.boundary.{cuts[0]}."
        )
