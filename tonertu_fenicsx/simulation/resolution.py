"""Watching how well the mesh resolves a run, and saying so when it does not."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np

from ..discretisation.discretisation import Discretisation
from ..discretisation.system import System
from ..inputs.layout import FieldValues
from ..physics.declarations import field_parameter
from ..physics.scales import Scales
from ..runtime.parallel import on_root
from ..support.wording import either
from ..surfaces.mesh.roughness import Roughness
from ..surfaces.mesh.surface import nominal_size, place
from ..surfaces.mesh.topology import Edges

# Over the typical density and speed. A state is unresolved if the indicator exceeds the first anywhere or the
# second as an RMS. Errors also add up over time, and were found to be 1 to 10 times the indicator.
LOCAL_LIMIT, RMS_LIMIT = 0.03, 3e-3
# On a mesh of more triangles than this, it matters if the indicator is below this many time tolerances.
_COSTLY_MESH, _TOLERANCES = 20_000, 10
# On a larger mesh an even sample of the edges is watched, which bounds the memory that it takes.
_MOST_EDGES = 300_000
# So does measuring this many at a time.
_EDGES_PER_PART = 30_000
# Beside an edge that bends by more than this, the indicator hardly falls with the size.
_CREASE = math.radians(25)
# The diffusion that gives this cell Péclet number, U h / D, damps the ripples behind a carried edge.
_PECLET = 20


@dataclass(frozen=True)
class Resolution:
    """The indicator of one state: its RMS, its largest value, and where and in which field that is."""

    rms: float
    largest: float
    where: np.ndarray
    is_at_crease: bool
    field: str

    @property
    def excess(self) -> float:
        """Above one, the state is unresolved."""
        return max(self.rms / RMS_LIMIT, self.largest / LOCAL_LIMIT)


class ResolutionGauge:
    """Measures the part of a state that the mesh cannot represent. Collective, and the same on any ranks."""

    def __init__(self, on: Discretisation) -> None:
        self._on, comm, surface = on, on.comm, on.surface
        stride = math.ceil(1.5 * len(surface.cells) / _MOST_EDGES)
        pairs = on_root(comm, lambda: Edges(surface.cells).side_pairs[::stride])
        pairs = np.array_split(pairs, comm.size)[comm.rank]
        parts = np.array_split(pairs, len(pairs) // _EDGES_PER_PART + 1)
        self._parts = [Roughness(surface, part) for part in parts]
        straightness = np.concatenate([part.straightness for part in self._parts])
        creases = surface.side_nodes(pairs[straightness < math.cos(_CREASE), 0])
        self._is_on_crease = np.zeros(len(surface.points), bool)
        self._is_on_crease[np.concatenate(comm.allgather(creases))] = True
        self._share_per_area = stride / on.space.area

    def __call__(self, fields: FieldValues, scales: Scales) -> Resolution:
        """Of fields at this rank's nodes."""
        on = self._on
        whole = {field.name: on.space.gather(fields[field.name] / scales.of(field)) for field in on.layout}
        everyone = [*chain(*on.comm.allgather([self._measure(part, whole) for part in self._parts]))]
        largest, where, is_at_crease, roughest = max(found for _, found in everyone)
        return Resolution(
            math.sqrt(sum(total for total, _ in everyone)),
            math.sqrt(largest),
            np.round(where, 1 - math.floor(math.log10(on.surface.element_size))) + 0,
            is_at_crease,
            roughest,
        )

    def _measure(self, edges: Roughness, fields: FieldValues) -> tuple[float, tuple[Any, ...]]:
        """What some edges add to the mean square, and the facts of the worst one."""
        by_field = edges.by_edge(fields)
        squares = reduce(np.add, by_field.values())
        found = 0.0, (0.0, 0.0, 0.0), False, ""
        if len(squares):
            worst = squares.argmax()
            is_at_crease = bool(self._is_on_crease[edges.nodes[worst]].any())
            roughest = max(by_field, key=lambda name: by_field[name][worst])
            found = 3 * squares[worst], tuple(edges.middles[worst]), is_at_crease, roughest
        return self._share_per_area * float(np.einsum("e,e", edges.areas, squares)), found


def unresolved_warning(system: System, worst: Resolution, subject: str, when: str = "") -> str | None:
    """Words for a state that is not resolved, with the size that should do."""
    if worst.excess <= 1:
        return None
    surface = system.surface
    excess = min(worst.excess, 2**surface.order) if worst.is_at_crease else worst.excess
    size = 0.9 * nominal_size(surface) * excess ** (-1 / max(surface.order, 2))
    sizes = "a field's typical size" if system.layout.further else "rho0 or U"
    return (
        f"the mesh does not resolve {subject}{when}, near {place(worst.where)}: the error there is about "
        f"{min(worst.largest, 1):.1%} of {sizes}, and {worst.rms:.2%} overall, or more. "
        f"Try geometry.size = {size:.2g}{either('', ' (the size of load_surface)')}, or let "
        + either("'tonertu converge CASE --accuracy 0.01'", "tt.converge(case, folder, accuracy=0.01)")
        + " choose a mesh."
        + " That place is a crease, where finer cells help only slowly: round it, as geometry.smooth does."
        * worst.is_at_crease
        + _damping_advice(system, worst.field)
    )


def _damping_advice(system: System, field: str) -> str:
    """Galerkin's scheme does not dissipate, and only the density is damped through the velocity."""
    diffusion = field_parameter(field, "diffusion")
    if field not in system.parameters.carried or not system.parameters.is_zero(diffusion):
        return ""
    enough = system.scales.speed * nominal_size(system.surface) / _PECLET
    return (
        f" The field '{field}' is carried with no diffusion, so ripples from a sharp edge in it never fade, "
        f"and finer cells help only slowly. Smooth the edge, or try {diffusion} = {enough:.2g}."
    )


class ResolutionWatch:
    """Keeps the worst of a run's states from the time `since` on."""

    def __init__(self, system: System, since: float) -> None:
        self._system, self._since = system, since
        self._worst: tuple[float, Resolution] | None = None
        self._unresolved: list[float] = []
        self._largest_rms = 0.0

    def add(self, time: float, resolution: Resolution) -> None:
        if time < self._since:
            return
        self._largest_rms = max(self._largest_rms, resolution.rms)
        if self._worst is None or resolution.excess > self._worst[1].excess:
            self._worst = time, resolution
        if resolution.excess > 1:
            self._unresolved = [*self._unresolved[:1], time]

    def warning(self, tolerance: float) -> str | None:
        if self._worst is None:
            return None
        if self._unresolved:
            first, last = self._unresolved[0], self._unresolved[-1]
            unit = self._system.units.time
            span = f" from t = {first:g} to {last:g} {unit}. It is worst" if last > first else ""
            return unresolved_warning(
                self._system, self._worst[1], "this run", f"{span} at t = {self._worst[0]:g} {unit}"
            )
        if len(self._system.surface.cells) > _COSTLY_MESH and self._largest_rms < _TOLERANCES * tolerance:
            return (
                f"this mesh resolves the run to about {self._largest_rms:.0e}, so the time steps may limit "
                f"its accuracy. Try time.tolerance = {max(self._largest_rms / 100, 1e-10):.0e} or a larger "
                "geometry.size, or measure both errors with "
                + either("'tonertu converge CASE'.", "tt.converge.")
            )
        return None
