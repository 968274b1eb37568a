"""The linear stability of a steady state."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..discretisation.system import System
from ..inputs.settings import SearchSettings
from ..recording.frame_writer import FrameWriter
from ..results.run import as_dataset
from ..results.table import Table
from ..runtime.parallel import on_root
from ..simulation.simulation import Simulation
from ..solvers.eigen import Disc, Eigenpair, EigenSolver
from ..solvers.symmetries import Symmetries, inner_products
from .steady import recording, settle

EIGENVALUES, MODES = "eigenvalues.csv", "modes"
# Per crossing time. A mesh breaks symmetries slightly, so their eigenvalues are only nearly zero.
_NEARLY_ZERO = 0.02
# Growth slower than this per crossing time is within the error of the eigenvalue.
_NO_GROWTH = 1e-7
_MOST_SHIFTS = 40
_MODES_STORED = 12


@dataclass(frozen=True, repr=False)
class Spectrum:
    """Eigenvalues by falling growth rate, one of each conjugate pair.

    Attributes:
        eigenvalues: growth rate + i frequency, per second.
        neutral: for each, "mass", "symmetry", or "" for a mode that decides stability.
        searched: the (centre, radius) of each disc of the complex plane in which all were found.
    """

    eigenvalues: np.ndarray
    neutral: list[str]
    searched: list[tuple[complex, float]]
    _pairs: list[Eigenpair] = field(compare=False)
    _system: System = field(compare=False)

    @property
    def leading_index(self) -> int | None:
        """Which eigenvalue grows fastest, neutral ones aside."""
        return self.neutral.index("") if "" in self.neutral else None

    @property
    def leading(self) -> complex:
        return complex(np.nan if self.leading_index is None else self.eigenvalues[self.leading_index])

    @property
    def stable(self) -> bool:
        """Whether nothing grows in the part that was searched."""
        return not self.leading.real * self._system.scales.crossing_time > _NO_GROWTH

    @property
    def table(self) -> Table:
        frequency = self.eigenvalues.imag
        period = np.divide(2 * np.pi, frequency, out=np.full(len(frequency), np.inf), where=frequency > 0)
        columns = {"growth_rate": self.eigenvalues.real, "frequency": frequency, "period": period}
        return Table({**columns, "neutral": np.array(self.neutral, object)})

    def mode(self, index: int, phase: float = 0.0) -> object:
        """A mode at a phase of its cycle, as a PyVista dataset. At phase 0 its density is largest."""
        space = self._system.space
        density, velocity = map(space.gather, self._local_mode(index, phase))
        return as_dataset(space.surface, (density, velocity), 0.0)

    def __repr__(self) -> str:
        growth, frequency = self.leading.real, self.leading.imag
        period = f"period {2 * np.pi / frequency:.5g} s" if frequency else "no oscillation"
        verdict = "stable; least damped:" if self.stable else "unstable,"
        discs = [Disc(*disc) for disc in self.searched]
        low, high = max(discs[0].centre.imag - discs[0].reach, 0), discs[-1].centre.imag + discs[-1].reach
        cover = f"frequencies from {low:.3g} to {high:.3g} rad/s" if high > low else "only growing modes"
        return (
            f"{verdict} growth rate {growth:.4g} /s, {period}\n"
            f"Searched {cover}: {len(self.eigenvalues)} eigenvalues, {sum(map(bool, self.neutral))} of them "
            "neutral, within "
            + " and ".join(f"{disc.radius:.3g} of {disc.centre:.3g}" for disc in discs)
            + "."
        )

    def _local_mode(self, index: int, phase: float) -> tuple[np.ndarray, np.ndarray]:
        pair, constraints = self._pairs[index], self._system.constraints
        values = pair.real.array_r + 1j * pair.imaginary.array_r
        densities = values[constraints.density_rows]
        # The velocity settles the phase of a mode that has no density.
        squares, size = self._system.comm.allreduce(
            np.array([densities @ densities + 1e-6 * values @ values, np.vdot(values, values)])
        )
        vector, state = pair.real.duplicate(), np.zeros_like(self._system.state)
        vector.array[:] = (values * np.exp(1j * (phase - np.angle(squares) / 2))).real
        constraints.matrix.mult(vector * np.sqrt(vector.size / size.real), constraints.wrap(state))
        return self._system.space.read(state)


def stability(
    simulation: Simulation,
    output: str | os.PathLike[str] | None = None,
    *,
    near: float | None = None,
    up_to: float | None = None,
    count: int = 30,
    quiet: bool = False,
) -> Spectrum:
    """Move a simulation to its steady state, and find the eigenvalues about it.

    The search climbs the imaginary axis from zero to the frequency `up_to`, by default three cycles per
    crossing time, taking `count` eigenvalues at each stop. With `near` it looks at that frequency alone.
    """
    SearchSettings.checked({"near": near, "up_to": up_to, "count": count})
    system = simulation._system
    with recording(simulation, output, (EIGENVALUES, MODES)) as record:
        solver = settle(simulation, 1e-8, 200, quiet)
        record(0.0, iterations=len(solver.residuals) - 1, residuals=solver.residuals, drift=solver.drift)
        spectrum = find_spectrum(simulation, near, up_to, count)
        if output is not None:
            on_root(system.comm, lambda: spectrum.table.save(Path(output, EIGENVALUES)))
            on_root(system.comm, lambda: Path(output, MODES).mkdir(exist_ok=True))
            writer = FrameWriter(system.space)
            for index in range(min(len(spectrum.eigenvalues), _MODES_STORED)):
                for part, phase in (("real", 0), ("imaginary", -np.pi / 2))[
                    : 1 + bool(spectrum.eigenvalues[index].imag)
                ]:
                    path = Path(output, MODES, f"{index:03d}_{part}.vtu")
                    writer.write(path, spectrum._local_mode(index, phase), 0.0, 0.0, durable=False)
    if not quiet and system.comm.rank == 0:
        print(spectrum, flush=True)
    return spectrum


def find_spectrum(simulation: Simulation, near: float | None, up_to: float | None, count: int) -> Spectrum:
    """The eigenvalues about the present state."""
    system = simulation._system
    cycle = 2 * np.pi / system.scales.crossing_time
    system.load(simulation.time, simulation.unknowns)
    solver = EigenSolver(system, simulation._solver.petsc)
    if near is not None:
        # A little to the right, since zero itself is an eigenvalue.
        pairs, disc = solver.nearest(complex(0.01 * cycle, near), count)
        discs = [disc]
    else:
        pairs, discs = _climb(solver, system, 3 * cycle if up_to is None else up_to, count)
    pairs.sort(key=lambda pair: -pair.value.real)
    neutral = _neutral_kinds(system, simulation.unknowns, pairs, solver.mass)
    searched = [(disc.centre, disc.radius) for disc in discs]
    return Spectrum(np.array([pair.value for pair in pairs]), neutral, searched, pairs, system)


def _climb(
    solver: EigenSolver, system: System, up_to: float, count: int
) -> tuple[list[Eigenpair], list[Disc]]:
    """Overlapping discs along the imaginary axis, set to its right so that they hold what grows."""
    scales = system.scales
    # Nothing grows much faster than the flock orders, so the first disc spans all real growth rates.
    pairs, disc = solver.nearest(complex(max(scales.ordering_rate / 2, 1 / scales.crossing_time)), 2 * count)
    discs = [disc]
    covered = stride = disc.reach
    while 0 < covered < up_to and len(discs) < _MOST_SHIFTS:
        stride = min(0.7 * stride, up_to - covered)
        found, disc = solver.nearest(complex(stride, covered + stride), count)
        if disc.reach < stride:
            # This disc leaves a gap below it, so come closer.
            if (stride := 0.7 * stride) < 1e-3 * covered:
                break
            continue
        pairs += [pair for pair in found if not any(known.holds(pair.value) for known in discs)]
        discs.append(disc)
        covered, stride = disc.centre.imag + disc.reach, disc.reach
    return pairs, discs


def _neutral_kinds(system: System, unknowns: PETSc.Vec, pairs: list[Eigenpair], mass: PETSc.Mat) -> list[str]:
    kinds = [""] * len(pairs)
    slow = [
        index
        for index, pair in enumerate(pairs)
        if abs(pair.value) * system.scales.crossing_time < _NEARLY_ZERO
    ]
    parts = {index: [pairs[index].real, pairs[index].imaginary] for index in slow}
    sizes = {index: np.trace(inner_products(parts[index], parts[index], mass)) for index in slow}
    if slow and system.conserves_mass:
        # Every mode that grows or decays must be massless, so only one can carry mass.
        loads = {
            index: sum(system.mass_weights.dot(part) ** 2 for part in parts[index]) / sizes[index]
            for index in slow
        }
        heaviest = max(slow, key=lambda index: loads[index])
        if loads[heaviest] > 1e-8 * system.space.area:
            kinds[heaviest] = "mass"
    directions = Symmetries(system).directions(unknowns, mass) if slow else []
    for index in slow:
        if (
            not kinds[index]
            and np.sum(inner_products(directions, parts[index], mass) ** 2) > 0.7 * sizes[index]
        ):
            kinds[index] = "symmetry"
    return kinds
