"""What a fit is given: the data as frames, the case's model and boundaries, and their shared scales."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from numbers import Real

from mpi4py import MPI

import numpy as np

from ..cases.schema import CaseSettings
from ..convergence.meshes import mesh_of
from ..convergence.sizing import resized
from ..discretisation.boundaries import assign_boundaries
from ..discretisation.discretisation import Discretisation
from ..discretisation.system import System
from ..inputs.layout import DENSITY, VELOCITY
from ..inputs.settings import FitSettings
from ..measured.fields import SmoothedFields, rms_speed
from ..physics.model import SWITCHES, Model, with_parameters
from ..physics.parameters import ParameterValues
from ..physics.regime import regime_of
from ..physics.scales import Scales
from ..support.errors import InputError
from ..support.units import Units
from ..support.wording import option
from ..surfaces import Surface, with_order
from ..surfaces.cost import GIB, memory_available
from ..surfaces.mesh.surface import nominal_size
from .cuts import Influx, nodes_of, opened
from .edge_values import at_edge
from .engine import Engine
from .further import FurtherFields
from .modes import transfer
from .noise import noise_priors
from .observations import Frame, sequences_of
from .parameters import INERTIA, MEAN_DENSITY, FitParameters, inertia_of

# The default number of modes: the most, and that for so many frames, at the same cost for any other number.
_MOST_MODES, _USUAL_MODES, _USUAL_FRAMES = 150, 100, 150
# Counts of individuals show less detail than a field does, and their filter costs more.
_SHARE_FOR_COUNTS = 0.7
TRIANGLES_PER_MODE = 6
# Frames times triangles, in a pass of the filter that takes some tens of seconds.
_USUAL_WORK = 130_000
# Frames are pooled while the flock moves by under the first of these radians of the finest mode between them,
# and up to the second for the sake of having no more than so many.
_LEAST_TRAVEL, _MOST_TRAVEL, _ENOUGH_FRAMES = 0.5, 1.5, 200
# In widths of the smoothing.
_BESIDE_CUT = 1.5
_SAMPLED_FRAMES = 30
# What the filter keeps of a frame, for each squared number of modes, with no further field.
_BYTES_PER_FRAME = 1000


class Problem:
    """The data, the model and the unknowns of one fit.

    Attributes:
        sequences: frames that follow each other closely, each from one recording.
        step: the usual time between them.
        count: of the modes of each scalar, and `coarse` a mesh that suits them.
        quick: the case's mesh, or a coarser one if the frames are many.
        mesh: for the last stage. It is the case's if that states a size, and else the quick one.
        scales: the typical size of each field, from the data if they have it.
        impulses: for the force in a step. A flock whose inertia may be small needs its ramp too.
        measured: the numbers of the model that the data give directly.
    """

    def __init__(
        self,
        engine: Engine,
        case: CaseSettings,
        recordings: list[SmoothedFields],
        cuts: list[str],
        names: list[str],
        settings: FitSettings,
        workers: int,
    ) -> None:
        self.engine, self.case, self.recordings = engine, case, recordings
        self.cuts, self.workers, self.layout = cuts, workers, engine.model.layout
        self.surface = surface = recordings[0].linear_mesh.surface
        self._boundary = opened(case.boundary, cuts)
        self._cut_nodes = self.cut_nodes(surface)
        # Of the smoothed data, since noise would add to it.
        speed = float(np.mean([rms_speed(fields.sampled_velocities(10)) for fields in recordings]))
        if not speed > 0:
            raise InputError("Nothing moves in these data, so there is nothing to fit. Check their columns.")
        length = surface.area**0.5
        self.crossing_time = length / speed
        # The chance clumps of a sample travel with the flock and press on nobody, so they would mislead.
        self.is_sample = bool(settings.normalise) and all(each.recording.is_tracks for each in recordings)
        self.count, step = self._resolution(settings.modes)
        self.coarse = self.coarsened(self.count)
        self.sequences = [
            frames
            for number, fields in enumerate(recordings)
            for frames in sequences_of(
                fields,
                number,
                self.coarse,
                step,
                self.crossing_time / 3,
                self._is_clear_of_cuts(fields),
                not self.is_sample,
            )
        ]
        self.step = float(np.median([b.time - a.time for each in self.sequences for a, b in pairwise(each)]))
        self._check_memory()
        affordable = _USUAL_WORK / sum(map(len, self.sequences))
        self.quick = (
            self.coarse if affordable < 1.4 * len(self.coarse.cells) else self._with_about(affordable)
        )
        self.mesh = surface if case.geometry.size else self.quick

        parameters = ParameterValues(engine.model, surface)
        inertia = inertia_of(parameters)
        self.rho0 = parameters.mean_density()
        densities = [
            frame.means[DENSITY] for each in self.sequences for frame in each if DENSITY in frame.means
        ]
        mean = sum(each.values @ each.weights for each in densities) / (
            sum(each.weights.sum() for each in densities) or 1
        )
        self.scales = {DENSITY: float(mean) if mean > 0 else self.rho0, VELOCITY: speed}
        # Unless it has other duties, rho0 is the measured mean, in the fit and in the fitted case.
        has_duties = MEAN_DENSITY in parameters.evaluator.words([*engine.model.parameters.values()])
        is_free = isinstance(engine.model.rho0, Real) and not (has_duties or settings.normalise)
        if cuts and mean > 0:
            mean = self._mean_density_in_view()
        self.measured = {MEAN_DENSITY: float(f"{mean:.4g}")} if is_free and mean > 0 else {}
        self._seems_sampled = recordings[0].recording.is_tracks and self.scales[DENSITY] < self.rho0 / 3
        self.rho0 = self.measured.get(MEAN_DENSITY, self.rho0)
        self.is_mass_known = not densities or MEAN_DENSITY in names
        model = with_parameters(engine.model, self.measured)
        frames, flock = [*chain(*self.sequences)], Scales(self.scales[DENSITY], speed, 0.0, length)
        self.further = further = FurtherFields(model, names, case, recordings, frames, cuts, flock)
        self.scales |= further.scales
        self.parameters = FitParameters.of(model, names, surface, self.scales)
        plausible = ParameterValues(self.model_at(self.parameters.plausible), surface)
        regime, every = regime_of(plausible, density=self.scales[DENSITY]), range(len(recordings))
        seen = {DENSITY: every if densities else (), VELOCITY: every, **further.seen}
        self.priors = noise_priors(seen, bool(cuts), further.hidden, regime.inertia / (inertia or 1))
        self.impulses = 1 + (regime.states_inertia or INERTIA in set(names) - parameters.own)
        if not inertia:
            # A velocity with no memory passes no kick on, so one would be just an error of measurement.
            kicks = (f"model.{VELOCITY}", f"model.{VELOCITY}.slope")
            self.priors = {name: prior for name, prior in self.priors.items() if name not in kicks}
        waves = min(regime.wave_speed, 3 * speed)
        self._scales = replace(flock, wave_speed=waves, fields=further.scales)

    @property
    def units(self) -> Units:
        return self.recordings[0].recording.units

    @property
    def individuals(self) -> float:
        """The mean number in view, in the fullest recording. Fields and samples stand for any number."""
        return max(
            len(each.points) / len(each.times) if each.is_tracks and not self.is_sample else np.inf
            for each in (fields.recording for fields in self.recordings)
        )

    @property
    def shortest_force(self) -> float:
        """A run samples the force at the nodes, so it would take a shorter length for a greater strength."""
        return self.mesh.element_size / 2

    @property
    def remarks(self) -> list[str]:
        lines = [
            f"The filter follows {sum(map(len, self.sequences))} frames, about {self.step:.4g} "
            f"{self.units.time} apart, in up to {(len(self.layout.scalars) + 2) * self.count} modes."
        ]
        if self.cuts:
            lines.append(
                f"Note: the flock crosses {', '.join(self.cuts)}, so the flow there comes from the data. "
                f"{option('cut')} chooses otherwise."
            )
        if self.is_sample:
            lines.append("Note: the tracks are a sample, so only their velocities are fitted.")
        if self._seems_sampled:
            lines.append(
                f"Warning: the tracks have a density of {self.scales[DENSITY]:.3g}, far below rho0. "
                f"If they are only a sample of the flock, give {option('normalise', True)}."
            )
        return lines + self.further.remarks

    def numbers(self, coordinates: np.ndarray) -> dict[str, float]:
        """The changes that make the case's model the one at these coordinates."""
        values = self.parameters.values(coordinates).tolist()
        return self.measured | dict(zip(self.parameters.names, values, strict=True))

    def model_at(self, coordinates: np.ndarray) -> Model:
        return with_parameters(self.engine.model, self.numbers(coordinates))

    def inertia_at(self, coordinates: np.ndarray) -> float:
        return inertia_of(ParameterValues(self.model_at(coordinates), self.coarse))

    def unit_of(self, kind: str) -> str:
        """A further field has none that is known."""
        return "" if kind in self.layout.further else self.units.of(kind)

    def non_negative(self, state: np.ndarray) -> np.ndarray:
        """With the density, and the fields that the model keeps so, cut off at zero."""
        fields = self.layout.unpack(state := state.astype(float))
        for kind in (DENSITY, *self.further.non_negative):
            fields[kind][:] = fields[kind].clip(0)
        return state

    def use(self, mesh: Surface, tolerance: float) -> None:
        """Follow the flock on this mesh, with this tolerance for the time steps."""
        self.engine.use(mesh, self.cuts, self.numbers(self.parameters.plausible), self._scales, tolerance)

    def discretised(self, mesh: Surface) -> Discretisation:
        return Discretisation(mesh, self.layout, self._boundary, self.case.solver, MPI.COMM_SELF)

    def system_on(self, mesh: Surface) -> System:
        """For this rank alone. With every term on from the first, its forms are compiled once."""
        parameters = self.parameters
        is_off = np.isin(parameters.names, list(SWITCHES)) & (parameters.plausible == 0)
        model = self.model_at(parameters.plausible + 1e-12 * parameters.natural * is_off)
        return System.of(self.discretised(mesh), model).with_scales(self._scales)

    def smoothed(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The data as a state on the case's mesh, and which of its entries rest on any."""
        fields = self.recordings[frame.recording]
        recording, (values, is_known) = fields.recording, fields(frame.pooled)
        if not recording.has_density:
            values[DENSITY][:] = self.rho0
        for name in self.layout.further:
            if not is_known[name].any():
                values[name][:] = self.further.starts[name]
        if self.cuts:
            nodes = self._cut_nodes
            edge = partial(at_edge, fields, frame.pooled, nodes=nodes)
            values[VELOCITY][nodes] = edge(recording.velocity, means=values[VELOCITY][nodes])
            for kind, measured in recording.scalars.items():
                factor = fields.factor_of(kind)
                values[kind][nodes] = (
                    factor * edge(measured[:, None], means=values[kind][nodes, None] / factor)[:, 0]
                )
        known = is_known | {VELOCITY: np.tile(is_known[VELOCITY][:, None], 3)}
        return self.layout.pack(values).ravel(), self.layout.pack(known).ravel() > 0

    def cut_nodes(self, mesh: Surface) -> np.ndarray:
        return nodes_of(assign_boundaries(mesh, self._boundary), self.cuts)

    def held_nodes(self, mesh: Surface) -> dict[str, np.ndarray]:
        """Where the boundaries fix each further field."""
        boundaries = assign_boundaries(mesh, self._boundary)
        return {name: nodes_of(boundaries, parts) for name, parts in self.further.held.items()}

    def influx(self, frames: Sequence[Frame], mesh: Surface) -> Influx | None:
        """The smoothed data at the cuts of a mesh."""
        if not self.cuts:
            return None
        nodes, width = self.cut_nodes(mesh), self.layout.width
        rows = transfer(self.surface, mesh, self.layout)[(width * nodes[:, None] + np.arange(width)).ravel()]
        states = np.array([(rows @ self.smoothed(frame)[0]).reshape(-1, width) for frame in frames])
        times, packed = np.array([frame.time for frame in frames]), self.layout.unpack(states)
        for name in self.further.at_cuts:
            # A field may be measured less often than the flow.
            if 0 < (is_seen := np.array([name in frame.means for frame in frames])).sum() < len(frames):
                seen = packed[name][is_seen].T
                packed[name][:] = np.column_stack([np.interp(times, times[is_seen], each) for each in seen])
        return Influx(self.cuts, times, nodes, states, self.layout, self.further.at_cuts)

    def finer(self, mesh: Surface) -> Surface:
        """With twice the triangles."""
        return mesh_of(resized(mesh, 0.5**0.5), self.case, nominal_size(self.surface))

    def is_affordable(self, mesh: Surface) -> bool:
        """Whether a fit may move to this mesh unasked."""
        return len(mesh.cells) * sum(map(len, self.sequences)) < 2 * _USUAL_WORK

    def coarsened(self, modes: int) -> Surface:
        """A mesh with just enough triangles for so many modes, or else the case's."""
        return self._with_about(TRIANGLES_PER_MODE * max(modes, 30))

    def _with_about(self, triangles: float) -> Surface:
        surface = self.surface
        factor = (len(surface.cells) / triangles) ** 0.5
        # A remesher may give more triangles than the sizes suggest.
        for _ in range(2):
            if len(surface.cells) > 1.4 * triangles:
                nominal = factor * nominal_size(self.surface)
                coarse = mesh_of(resized(self.surface, factor), self.case, nominal)
                surface = min(surface, coarse, key=lambda mesh: len(mesh.cells))
                factor *= min(len(coarse.cells) / triangles, 2.5) ** 0.5
        return surface if surface.order < 3 else with_order(surface, 2)

    def _mean_density_in_view(self) -> float:
        """From the smoothed data, which unlike the frames also hold the points beside the cuts."""
        frames = [frame for each in self.sequences for frame in each if DENSITY in frame.means]
        sampled = frames[:: len(frames) // _SAMPLED_FRAMES + 1]
        found = [self.recordings[frame.recording](frame.pooled) for frame in sampled]
        areas = [self.recordings[0].linear_mesh.node_areas * each.is_known[DENSITY] for each in found]
        return float(np.average([each.values[DENSITY] for each in found], weights=areas))

    def _is_clear_of_cuts(self, fields: SmoothedFields) -> np.ndarray:
        """Points beside a cut give the flow across it. Fitted again, they would flatter the model."""
        mesh = fields.linear_mesh
        if not self.cuts:
            return np.ones(len(mesh.places), bool)
        distances = mesh.distances_from(self._cut_nodes)
        return distances >= min(
            _BESIDE_CUT * max(fields.width, fields.spacing), np.median(distances[fields.recording.nodes])
        )

    def _resolution(self, count: int | None) -> tuple[int, float]:
        """The number of modes, and the time to pool frames over."""
        times = [fields.recording.times for fields in self.recordings if len(fields.recording.times) > 1]
        usual = [float(np.median(np.diff(each))) for each in times]
        spans = [min(np.ptp(each), len(each) * gap) for each, gap in zip(times, usual, strict=True)]
        # By Weyl's law, the finest of n modes has the wavenumber sqrt(4 pi n / area).
        radian = self.crossing_time / np.sqrt(4 * np.pi * (count or _USUAL_MODES))
        step = float(np.clip(sum(spans) / _ENOUGH_FRAMES, _LEAST_TRAVEL * radian, _MOST_TRAVEL * radian))
        if count is None:
            frames = sum(
                span / np.clip(gap, step, 3 * radian) for span, gap in zip(spans, usual, strict=True)
            )
            points = max(np.median(np.diff(fields.recording.bounds)) for fields in self.recordings)
            affordable = _USUAL_MODES * (_USUAL_FRAMES / max(frames, 1)) ** (1 / 2.5)
            if not self.is_sample and self.recordings[0].recording.is_tracks:
                affordable *= _SHARE_FOR_COUNTS
            count = int(max(min(min(affordable, _MOST_MODES) / self._growth, points / 2), 12))
        return max(2, min(count, len(self.surface.cells) // 4)), step

    @property
    def _growth(self) -> float:
        """Of the filter's state by further fields. The flock and its force have nine times the `count`."""
        return 1 + len(self.layout.further) / 9

    def _check_memory(self) -> None:
        needed = _BYTES_PER_FRAME * sum(map(len, self.sequences)) * (self._growth * self.count) ** 2
        if needed > memory_available():
            raise InputError(
                f"This fit needs about {needed / GIB:.3g} GiB, but the machine has "
                f"{memory_available() / GIB:.3g}. "
                f"Use less of the data, with {option('start')} and {option('end')}, "
                f"or fewer {option('modes')}."
            )
