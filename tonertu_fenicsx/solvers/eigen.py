"""Eigenvalues of the equations linearised about a state, (K + lambda M) x = 0, with SLEPc."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..discretisation.system import System
from ..support.errors import RunError
from .linear import direct_options
from .options import Options, petsc_options


@dataclass(frozen=True)
class Eigenpair:
    value: complex
    real: PETSc.Vec
    imaginary: PETSc.Vec


@dataclass(frozen=True)
class Disc:
    """A part of the complex plane in which every eigenvalue was found, as was its mirror image."""

    centre: complex
    radius: float

    def holds(self, value: complex) -> bool:
        return abs(value - self.centre) <= self.radius * (1 + 1e-6)

    @property
    def reach(self) -> float:
        """How far it extends along the imaginary axis, either way from its centre."""
        return float(np.sqrt(max(self.radius**2 - self.centre.real**2, 0)))


class EigenSolver:
    """Finds the eigenvalues nearest to any point, at the state that is loaded in the system."""

    def __init__(self, system: System, options: Options) -> None:
        self._system = system
        self._options = {
            name: value for name, value in options.items() if name.lstrip("-").startswith(("eps_", "st_"))
        }
        self._operator = system.create_matrix()
        system.jacobian(self._operator, shift=0, stiffness=-1)
        self.mass = self._operator.duplicate()
        system.jacobian(self.mass, shift=1, stiffness=0)

    def nearest(self, centre: complex, count: int) -> tuple[list[Eigenpair], Disc]:
        """About `count` eigenpairs, with frequencies of zero or more, and the disc that they fill."""
        operator, mass, doubled = self._operator, self.mass, centre.imag != 0
        if doubled:
            # PETSc is built for real numbers, so a complex shift acts on (real, imaginary) pairs.
            operator = _blocks([[operator, centre.imag * mass], [-centre.imag * mass, operator]])
            mass, count = _blocks([[mass, None], [None, mass]]), 2 * count
        solver = SLEPc.EPS().create(self._system.comm)
        solver.setOperators(operator, mass)
        solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        count = min(count, operator.size[0] - 2)
        defaults = {
            "eps_nev": count,
            "eps_ncv": min(max(3 * count, 40), operator.size[0]),
            "eps_target": centre.real,
            "eps_tol": 1e-10,
            "eps_max_it": 25,
            "st_type": "sinvert",
            "st_ksp_type": "preonly",
            **{f"st_{name}": value for name, value in direct_options(self._system, 1 + doubled).items()},
        }
        with petsc_options(defaults, self._options):
            solver.setFromOptions()
            solver.solve()
        pairs: list[Eigenpair] = []
        radius = 0.0
        for index in range(min(solver.getConverged(), count)):
            real, imaginary = operator.createVecRight(), operator.createVecRight()
            value = complex(solver.getEigenpair(index, real, imaginary))
            radius = max(radius, abs(value - centre.real))
            pair = (
                self._undoubled(value, real, imaginary, centre.imag)
                if doubled
                else Eigenpair(value, real, imaginary)
            )
            if pair is not None and pair.value.imag >= 0:
                pairs.append(pair)
        solver.destroy()
        if not radius:
            raise RunError(
                f"No eigenvalue converged near {centre:.3g}. Try another --near, or raise "
                "eps_max_it in solver.petsc."
            )
        return pairs, Disc(centre, radius)

    def _undoubled(
        self, value: complex, real: PETSc.Vec, imaginary: PETSc.Vec, frequency: float
    ) -> Eigenpair | None:
        """The doubled problem has each eigenvalue twice: with the vector (x, -i x), and as its conjugate."""
        first, second = np.split(real.array_r + 1j * imaginary.array_r, 2)
        wanted, mirrored = first + 1j * second, first - 1j * second
        sizes = self._system.comm.allreduce(
            np.array([np.vdot(part, part).real for part in (wanted, mirrored)])
        )
        if sizes[0] < sizes[1]:
            return None
        value += 1j * frequency
        pair = Eigenpair(
            value.real + 0j if abs(value.imag) < 1e-8 * frequency else value, *self.mass.createVecs()
        )
        pair.real.array[:], pair.imaginary.array[:] = wanted.real, wanted.imag
        return pair


def _blocks(rows: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
    return PETSc.Mat().createNest(rows, comm=rows[0][0].comm).convert("aij")  # type: ignore[union-attr]
