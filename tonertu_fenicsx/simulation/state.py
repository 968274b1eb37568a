"""What a simulation is at this moment: its equations, unknowns, time and provenance."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from dolfinx import fem
from petsc4py import PETSc

from ..discretisation.start import Start, started
from ..discretisation.system import Point, System
from ..inputs.layout import FieldValues
from ..inputs.settings import TimeSettings
from ..output.recorder import RunDescription
from ..physics.model import Model, with_parameters
from ..results.folder import check_free, check_not_within
from ..results.run import SURFACE
from ..runtime.parallel import on_root
from ..solvers.options import ChosenOptions
from ..solvers.stepper import Stepper
from ..support.errors import InputError
from .provenance import Provenance
from .resolution import ResolutionGauge

# Scales follow a flock that thins out, down to this share of the highest density that they have had.
_THINNEST = 1e-4


class State:
    """The one owner of what the time loop, the analyses and the cases share. Every method is collective.

    Attributes:
        system: the present one. A change of the model or of the scales puts another in its place.
        start: as the user last stated it; None for a run that was resumed.
        mass_gained: through sources and openings, since the start.
        folder: that of the stored run which this state is the end of, if any.
        revision: counts the changes of the model.
    """

    def __init__(self, system: System, timing: TimeSettings, provenance: Provenance) -> None:
        self.system, self.timing, self.provenance = system, timing, provenance
        self.options = ChosenOptions(provenance.solver.petsc)
        self.unknowns = system.create_vector()
        self._at_start: PETSc.Vec | None = None
        self.time = self.mass_gained = 0.0
        self.start: Start | None = None
        self.folder: Path | None = None
        self._stamp: int | None = None
        self.revision = 0
        self._handed_out: dict[str, fem.Function] = {}
        self._densest = system.scales.density

    @cached_property
    def stepper(self) -> Stepper:
        return self.create_stepper(self.timing)

    @cached_property
    def gauge(self) -> ResolutionGauge:
        return ResolutionGauge(self.system.discretisation)

    @property
    def point(self) -> Point:
        return Point(self.time, self.unknowns)

    @property
    def is_at_start(self) -> bool:
        return self.start is not None and self._at_start is not None and self.unknowns.equal(self._at_start)

    def create_stepper(self, timing: TimeSettings) -> Stepper:
        return Stepper(self.system.discretisation, timing, self.provenance.solver.linear, self.options)

    def begin(self, start: Start) -> None:
        """Go to a start, at time zero."""
        self.take_up_edits()
        self._go_to(start)
        self.provenance.initial = start

    def resume(
        self,
        fields: FieldValues,
        time: float,
        mass_gained: float,
        folder: Path | None,
        system: System | None = None,
    ) -> None:
        """Take up fields at all nodes, with scales that suit them unless a `system` is given."""
        self.take_up_edits()
        self.system = system or self.system.rescaled(self.system.nearest_unknowns(fields))
        self.unknowns, self._densest = self.system.nearest_unknowns(fields), self.system.scales.density
        self.start, self.mass_gained = None, mass_gained
        self.belong_to(folder)
        self.show(time)

    def use(self, system: System) -> None:
        """Go on with other equations or scales, and the same fields."""
        for vector in filter(None, (self.unknowns, self._at_start)):
            system.converted(vector, self.system).copy(vector)
        self.system, self._densest = system, max(self._densest, system.scales.density)
        self.show(self.time)

    def following(self, unknowns: PETSc.Vec) -> System:
        """The present system, or the same in other scales if this flock has moved far from its own."""
        system = self.system
        return system.with_scales(system.scales.following(system.motion(unknowns), _THINNEST * self._densest))

    def change_model(self, model: Model) -> None:
        """The fields stay as they are, unless they are still a start, which follows the parameters."""
        try:
            system = self.system.with_model(model)
        except InputError:
            # What the user put into the DOLFINx objects is refused too.
            self.system.discretisation.coefficients.writer = None
            self.show(self.time)
            raise
        follows = self.is_at_start and self.folder is None
        self.use(system.rescaled(self.unknowns))
        self.revision += 1
        if follows and self.start is not None:
            self._go_to(self.start)

    def change_parameters(self, changes: Mapping[str, Any]) -> None:
        """Make these changes, and any that the user has made in the DOLFINx objects."""
        system, named = self.system, self.system.discretisation.coefficients.named
        held = (name for name in system.parameters.values if name not in system.parameters.live)
        edits = {
            name: value for name in held if name in named and (value := named[name].edited()) is not None
        }
        if edits or changes:
            self.change_model(with_parameters(system.model, {**edits, **changes}))

    def take_up_edits(self) -> None:
        self.change_parameters({})

    def show(self, time: float) -> None:
        """Declare `unknowns` to be the state at a time, and bring every view of it up to date."""
        self.time, self._at_start = time, None if time else self._at_start
        self.system.expose(self.point)
        for name, function in self._handed_out.items():
            function.interpolate(self._part(name))

    def local_fields(self) -> FieldValues:
        """At this rank's nodes."""
        return self.system.local_fields(self.point)

    def fields(self) -> FieldValues:
        """At all the surface's nodes."""
        return self.system.fields(self.point)

    def function(self, name: str) -> fem.Function:
        """A field as a DOLFINx function that follows this state."""
        if name not in self._handed_out:
            self.system.expose(self.point)
            self._handed_out[name] = self._part(name).collapse()
            self._handed_out[name].name = name
        return self._handed_out[name]

    def _part(self, name: str) -> fem.Function:
        names = [field.name for field in self.system.layout.by_element]
        return self.system.discretisation.coefficients.state.sub(names.index(name))

    def belong_to(self, folder: Path | None) -> None:
        """Declare this state to be the end of a stored run."""
        self.folder, self._stamp = folder and folder.resolve(), self._stamp_of(folder)

    def continues(self, folder: Path | None) -> bool:
        """Whether this state is the end of the run in a folder, which another may have replaced since."""
        return (
            folder is not None and folder.resolve() == self.folder and self._stamp_of(folder) == self._stamp
        )

    def _stamp_of(self, folder: Path | None) -> int | None:
        """A run's mesh is written once, when it begins."""
        if folder is None:
            return None
        file = folder / SURFACE
        return on_root(self.system.comm, lambda: file.stat().st_mtime_ns if file.exists() else None)

    def check_folder(self, folder: Path, other_names: tuple[str, ...], overwrite: bool) -> None:
        """Refuse a folder that cannot take this state as a new run. This is not collective."""
        check_free(folder, other_names, overwrite)
        if overwrite and isinstance(self.provenance.initial, dict):
            check_not_within(folder, self.provenance.initial.get("run"))

    def describe(self, **tables: dict[str, Any]) -> RunDescription:
        return self.provenance.describe(self.system, **tables)

    def _go_to(self, start: Start) -> None:
        self.system, unknowns = started(self.system, start)
        self._densest = self.system.scales.density
        unknowns.copy(self.unknowns)
        self._at_start = unknowns
        self.start, self.mass_gained, self.folder = start, 0.0, None
        self.show(0.0)
