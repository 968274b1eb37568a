"""Linear stability analysis: the eigenvalues about a steady state, and the verdict that they give.

A disturbance x exp(lambda t) obeys lambda M x = -(dF/dx) x (Cross and Hohenberg, Rev. Mod. Phys. 65, 1993).
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..discretisation.system import Point, System
from ..inputs.layout import FieldValues
from ..inputs.settings import SearchSettings
from ..results.motion import motion_table
from ..results.run import as_dataset
from ..results.table import Table
from ..simulation.state import State
from ..solvers.eigen import Eigenpair, Linearisation
from ..solvers.search import Disc, Search
from ..solvers.smoothness import nonsmooth_place
from ..support.wording import option
from ..surfaces.mesh.surface import place
from .modes import ROUND_OFF, MeshNoise, local_mode
from .neutral import NeutralModes

# A force that holds a pattern as sin(n angle) has n times that as its slope. This is the highest n.
_CREEP = 4
# Over the typical density: what counts as empty, and is filled this far before linearising.
_EMPTY = 1e-7
# A decaying mode with more than this share unresolved is one of the mesh, and casts no doubt.
_OF_THE_MESH = 3e-3


class GrowingMode(NamedTuple):
    """Its eigenvalue and the mesh's noise in that are per crossing time."""

    pair: Eigenpair
    noise: float


@dataclass(frozen=True, repr=False)
class Spectrum:
    """What `stability` found: eigenvalues by falling growth rate, one of each conjugate pair.

    Attributes:
        eigenvalues: growth rate + i angular frequency, per time.
        neutral: for each, "mass", "symmetry", or "" for a mode that decides stability.
        noise: for each, an estimate of how far the mesh may have moved its growth rate, per time.
        searched: the (centre, radius) of each disc of the complex plane in which all were found. A very
            large one stands for all that lies to the right of a growth rate.
        frequencies: the range that the verdict covers, in radians per time: from zero to infinity.
        stable: whether no mode that was found grows on this mesh.
        verdict: "stable" or "unstable" if that is beyond doubt, and otherwise "undecided".
        motion: for a travelling pattern, the row of motion.csv. The modes are those seen from its frame.
    """

    eigenvalues: np.ndarray
    neutral: list[str]
    noise: np.ndarray
    searched: list[tuple[complex, float]]
    frequencies: tuple[float, float]
    stable: bool
    verdict: str
    _doubt: str
    _vectors: list[np.ndarray] = field(compare=False)
    _system: System = field(compare=False)
    motion: Table | None = field(default=None, compare=False)

    @property
    def leading_index(self) -> int | None:
        """Which eigenvalue grows fastest, neutral ones aside."""
        return self.neutral.index("") if "" in self.neutral else None

    @property
    def leading(self) -> complex:
        """The eigenvalue that grows fastest, neutral ones aside, per time. NaN if there is none."""
        return complex(np.nan if self.leading_index is None else self.eigenvalues[self.leading_index])

    @property
    def table(self) -> Table:
        """Each eigenvalue's `growth_rate`, angular `frequency`, `period`, `neutral` and `noise`."""
        frequency = self.eigenvalues.imag
        period = np.divide(2 * np.pi, frequency, out=np.full(len(frequency), np.inf), where=frequency > 0)
        columns = {"growth_rate": self.eigenvalues.real, "frequency": frequency, "period": period}
        return Table({**columns, "neutral": np.array(self.neutral, object), "noise": self.noise}).labelled(
            self._system.units
        )

    def mode(self, index: int, phase: float = 0.0) -> Any:
        """Give the shape of one disturbance, to draw with `plot`.

        Args:
            index: its place among the `eigenvalues`.
            phase: of its cycle, in radians. At 0 its density is largest.

        Returns:
            A PyVista dataset with point data "density", "velocity" and any further fields, of arbitrary size.
        """
        fields = self._system.space.gather_fields(self.local_fields(index, phase))
        dataset = as_dataset(self._system.surface, fields, 0.0, self._system.units)
        dataset.user_dict["mode"] = True
        return dataset

    def local_fields(self, index: int, phase: float) -> FieldValues:
        """The same at this rank's nodes. This is not public API."""
        return local_mode(self._system, self._vectors[index], phase)

    def growing_modes(self, system: System) -> list[GrowingMode]:
        """All but the neutral ones, in the scales of a system. This is not public API."""
        crossing, own = system.scales.crossing_time, self._system
        factors = (own.unknown_scales / system.unknown_scales).array_r.copy()
        modes = zip(self.eigenvalues, self._vectors, self.noise, self.neutral, strict=True)
        return [
            GrowingMode(Eigenpair(value * crossing, vector * factors), noise * crossing)
            for value, vector, noise, kind in modes
            if not kind and value.real * own.scales.crossing_time > ROUND_OFF
        ]

    def __repr__(self) -> str:
        growth, frequency, unit = self.leading.real, self.leading.imag, self._system.units.time
        period = f"period {2 * np.pi / frequency:.5g} {unit}" if frequency else "no oscillation"
        opening = {
            "stable": "stable; least damped:",
            "unstable": "unstable,",
            "undecided": "undecided; leading",
        }
        first = f"{opening[self.verdict]} growth rate {growth:.4g} /{unit}, {period}"
        searched = (
            "Searched all frequencies: "
            f"{len(self.eigenvalues)} eigenvalues, {sum(map(bool, self.neutral))} of them neutral."
        )
        return "\n".join(
            filter(None, [self.verdict if self.leading_index is None else first, self._doubt, searched])
        )


def find_spectrum(state: State, settings: SearchSettings, frame: np.ndarray | None = None) -> Spectrum:
    """The eigenvalues about the present state, as seen from a moving frame if there is one."""
    system, crossing, point = (
        state.system,
        state.system.scales.crossing_time,
        state.point._replace(frame=frame),
    )
    at = just_filled(system, point)
    noise_of = MeshNoise(system, state.fields())
    problem = Linearisation(system, at, state.options)
    neutral_kinds = NeutralModes(problem, at, lambda pair: noise_of(pair.vector)[0])

    def leading(pairs: list[Eigenpair]) -> float | None:
        kinds = neutral_kinds(pairs)
        return max(
            (pair.value.real for pair, kind in zip(pairs, kinds, strict=True) if not kind), default=None
        )

    near, up_to = (None if given is None else given * crossing for given in (settings.near, settings.up_to))
    search = Search(problem, near, up_to, settings.count, leading)
    pairs = sorted(search.pairs, key=lambda pair: -pair.value.real)
    values, neutral = np.array([pair.value for pair in pairs], complex), neutral_kinds(pairs)
    noise, unresolved = np.reshape([noise_of(pair.vector) for pair in pairs], (-1, 2)).T
    # A symmetry's mode would not grow but for the mesh, so what it shows is noise.
    symmetric = neutral_kinds.of_symmetries(pairs, exact=True)
    noise[symmetric] = np.maximum(noise[symmetric], values.real[symmetric])
    # A pattern that still creeps along a broken symmetry may come to where it is held more, or less.
    sliding = [index for index in neutral_kinds.of_symmetries(pairs, exact=False) if not neutral[index]]
    noise[sliding] += _CREEP * _rate_of_change(problem, point) if sliding else 0

    growth = np.where([not kind for kind in neutral], values.real, -np.inf)
    verdict, doubt = _judged(growth, noise, unresolved, search.complete_above, system)
    if near is None and verdict == "stable" and search.complete_above > growth.max(initial=-np.inf):
        doubt = "No mode grows, but some that are not listed may decay more slowly."
    if (spot := nonsmooth_place(system, at)) is not None:
        verdict = "undecided"
        doubt = (
            "A formula or term jumps, or has a corner, at the values that this state takes near "
            f"{place(spot)}. The growth rates leave that out. Smooth it, as with (1 + tanh((rho - a)/w))/2 "
            "for rho > a, or run from a disturbed start."
        )
    if problem.doubt:
        doubt = f"{doubt} Note that {problem.doubt}".strip()
    state.show(state.time)
    searched = [search.disc]
    if np.isfinite(search.complete_above):
        radius = 100 * np.abs(values).max(initial=abs(search.disc.centre))
        searched.append(Disc(complex(search.complete_above + radius), float(radius)))
    return Spectrum(
        values / crossing,
        neutral,
        noise / crossing,
        [(centre / crossing, radius / crossing) for centre, radius in searched],
        (0.0, np.inf),
        not (growth > ROUND_OFF).any(),
        verdict,
        doubt,
        [pair.vector for pair in pairs],
        system,
        None if frame is None else motion_table([frame], system.units),
    )


def _judged(
    growth: np.ndarray, noise: np.ndarray, unresolved: np.ndarray, complete_above: float, system: System
) -> tuple[str, str]:
    """The verdict from falling growth rates, and any doubt with what would settle it."""
    crowded = f"Raise {option('count')}, or run from a disturbed start."
    is_complete = complete_above <= growth.max(initial=0)
    if (growth > noise).any():
        return "unstable", "" if is_complete else f"Modes that are not listed may grow faster. {crowded}"
    doubtful = (np.abs(growth) <= noise) & ((growth > -ROUND_OFF) | (unresolved < _OF_THE_MESH))
    if doubtful.any():
        rate, error = (each[doubtful.argmax()] for each in (growth, noise))
        if abs(rate) < ROUND_OFF:
            return "undecided", (
                "A mode neither grows nor decays, and no symmetry or conserved mass explains it. "
                "Run from a disturbed start."
            )
        crossing = system.scales.crossing_time
        return "undecided", (
            f"A growth rate of {rate / crossing:.2g} /{system.units.time} is within the mesh's noise of "
            f"{error / crossing:.2g}. Lower geometry.size."
        )
    if not is_complete:
        return "undecided", f"Too many modes are barely damped to rule out that one grows. {crowded}"
    return "stable", ""


def _rate_of_change(problem: Linearisation, at: Point) -> float:
    """The RMS that is left at a steady state, in units of the scales per crossing time."""
    system, mass = problem.system.inertial, problem.mass.duplicate()
    system.jacobian(at, mass, shift=1 / system.scales.crossing_time, stiffness=0)
    system.residual(at, residual := system.create_vector())
    return (residual / mass.getDiagonal()).norm() / np.sqrt(residual.size)


def just_filled(system: System, at: Point) -> Point:
    """Formulas see no density below a trace, so in an empty region they would have no derivative by it."""
    unknowns, rows = at.unknowns.copy(), system.non_negative_rows
    unknowns.array[rows[np.abs(unknowns.array_r[rows]) < _EMPTY]] = _EMPTY
    return at._replace(unknowns=unknowns)
