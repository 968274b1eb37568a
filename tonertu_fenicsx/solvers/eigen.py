"""Eigenvalues of the equations linearised about a state, A x = lambda M x with A = -dF/dx.

They are gathered by the Krylov-Schur method (Stewart, SIAM J. Matrix Anal. Appl. 23, 2002) in SLEPc, applied
to a function of (A - s M)^-1 M. All such functions have the same invariant subspaces, so what one has found
can be deflated from the next. Here and in the search, rates and frequencies are per crossing time.

With no inertia M is singular. The velocity is then eliminated, so that the problem is that of the Schur
complement on the scalars, and no eigenvalue is infinite.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..discretisation.system import Point, System
from ..inputs.layout import VELOCITY
from ..runtime.signals import check_signals
from ..support.errors import RunError
from .linear import direct_options
from .options import ChosenOptions
from .overdamped import ForceBalance

# A real linear map of this rank's part of a vector.
type Map = Callable[[np.ndarray], np.ndarray]

# To find the nearest eigenvalue not yet gathered: a tolerance, and the share of its distance then trusted.
_PROBES = ((5e-3, 0.92), (5e-2, 0.7))
_PROBE_RESTARTS = 4
_TOLERANCE, _RESTARTS, _LEAST_ROOM = 1e-10, 12, 40
# Vectors that differ by less than this are one, found twice.
_SAME = 1e-5


@dataclass(frozen=True)
class Eigenpair:
    """`vector` is this rank's part, and complex."""

    value: complex
    vector: np.ndarray


class Linearisation:
    """The matrices A and M at a point.

    Attributes:
        is_free: one for each of this rank's unknowns that is not eliminated, and `size` their number on all.
        doubt: any warning about the balance of forces.
    """

    def __init__(self, system: System, at: Point, options: ChosenOptions) -> None:
        self.system, self.options, self.comm = system, options, system.comm
        self.operator = system.create_matrix()
        system.jacobian(at, self.operator, shift=0, stiffness=-1)
        self.mass = self.operator.duplicate()
        system.jacobian(at, self.mass, shift=1 / system.scales.crossing_time, stiffness=0)
        if not math.isfinite(self.operator.norm(PETSc.NormType.FROBENIUS)):
            raise RunError(
                "The equations have no derivative at this state. Look for a root of zero, or a division by "
                "it, in a formula or a term."
            )
        self.generator = np.random.default_rng(system.comm.rank)
        self.is_free, self.doubt = np.ones(self.operator.local_size[0]), None
        if system.is_overdamped:
            self.is_free[system.constraints.rows[VELOCITY]] = 0
            self._forces = ForceBalance(system)
            self.doubt = self._forces.doubt(at)
            self._forces.factorise(at)
        self.size = int(self.comm.allreduce(self.is_free.sum()))

    def completed(self, vectors: np.ndarray) -> np.ndarray:
        """Rows of free unknowns, with the velocities that follow from them."""
        if not self.system.is_overdamped:
            return vectors
        forces, whole = self.system.create_vector(), vectors.copy()
        for row, product in zip(whole, _applied(self.operator, vectors), strict=True):
            forces.array[:] = product
            row += self._forces.solved(forces).array_r
        return whole


class Resolvent:
    """The map (A - shift M)^-1 M, by an LU factorisation that lasts until the end of a `with` block.

    PETSc is built for real numbers, so with a complex shift it acts on the real part followed by the
    imaginary one.
    """

    def __init__(self, problem: Linearisation, shift: complex) -> None:
        operator, mass = problem.operator, problem.mass
        if doubled := shift.imag != 0:
            operator = _blocks([[operator, shift.imag * mass], [-shift.imag * mass, operator]])
            mass = _blocks([[mass, None], [None, mass]])
        self._given, self._result = operator.createVecs()
        self._is_free = np.tile(problem.is_free, 1 + doubled)
        self._inverse = inverse = SLEPc.ST().create(operator.comm)
        inverse.setMatrices([operator, mass])
        inverse.setShift(shift.real)
        direct = direct_options(problem.system.discretisation, 1 + doubled)
        defaults = {
            f"st_{key}": value for key, value in {"type": "sinvert", "ksp_type": "preonly", **direct}.items()
        }
        with problem.options.applied(defaults, only=("st_",)):
            inverse.setFromOptions()
            try:
                # The first product factorises.
                inverse.apply(self._given, self._result)
            except PETSc.Error:
                inverse.destroy()
                raise RunError(
                    "The linearised equations could not be factorised: they are singular, or too large for "
                    "the memory. Look for a term with no derivative here, or raise geometry.size."
                ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._inverse.destroy()

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        self._given.array[:] = vector
        self._inverse.apply(self._given, self._result)
        return self._result.array_r * self._is_free


class Subspace:
    """The span of the modes found so far, in an orthonormal basis of Schur vectors. Collective.

    One Krylov space holds only one copy of a repeated eigenvalue. So each round of gathering starts from a
    new vector, with this subspace deflated. A `doubled` one is for a complex shift.
    """

    def __init__(self, problem: Linearisation, doubled: bool = False) -> None:
        self._problem, self._comm = problem, problem.comm
        self._sizes = tuple((1 + doubled) * size for size in problem.operator.sizes[0])
        self._is_free, self._dimensions = np.tile(problem.is_free, 1 + doubled), (1 + doubled) * problem.size
        # A vector in each row.
        self.basis = np.empty((0, self._sizes[0]))

    def fill(self) -> None:
        """Become the whole space, so that `pairs` is a dense solve."""
        free = np.flatnonzero(self._is_free)
        first = sum(self._comm.allgather(len(free))[: self._comm.rank])
        self.basis = np.zeros((self._dimensions, self._sizes[0]))
        self.basis[first + np.arange(len(free)), free] = 1

    def random(self) -> np.ndarray:
        return self._problem.generator.standard_normal(self._sizes[0]) * self._is_free

    def remainder(self, vectors: np.ndarray) -> np.ndarray:
        """The part of a vector, or of several in rows, that is orthogonal to the subspace."""
        return vectors - self._comm.allreduce(vectors @ self.basis.T) @ self.basis

    def include(self, vectors: np.ndarray) -> None:
        """Add rows that span an invariant subspace, of which some part may be here already."""
        for _ in range(2):
            vectors = self.remainder(vectors)
            sizes, mixtures = self._comm.bcast(np.linalg.eigh(self._comm.allreduce(vectors @ vectors.T)))
            kept = sizes > _SAME**2
            vectors = (mixtures[:, kept] / np.sqrt(sizes[kept])).T @ vectors
        self.basis = np.vstack([self.basis, vectors])

    def gather(self, transform: Map, dimensions: int, start: np.ndarray | None = None) -> bool:
        """Add about so many, those that a transform amplifies most, and say whether any was found."""
        _, vectors = self._dominant(transform, dimensions, start)
        if len(vectors):
            self.include(vectors)
        return len(vectors) > 0

    def clear_radius(self, resolvent: Resolvent) -> float:
        """Every eigenvalue within this distance of the shift has been gathered."""
        for tolerance, trusted in _PROBES:
            if gain := self._dominant(resolvent, 1, None, (tolerance, _PROBE_RESTARTS))[0]:
                return trusted / gain
        return 0.0

    def pairs(self) -> list[Eigenpair]:
        """By the Rayleigh-Ritz method: those gathered, with frequencies of zero or more."""
        if not len(self.basis):
            return []
        problem, comm = self._problem, self._comm
        whole = problem.completed(self.basis)
        operator, mass = (
            comm.allreduce(self.basis @ _applied(matrix, whole).T)
            for matrix in (problem.operator, problem.mass)
        )
        # Eigenvectors of a repeated eigenvalue may differ from one processor to another.
        values, mixtures = comm.bcast(np.linalg.eig(np.linalg.solve(mass, operator)))
        values = np.where(np.abs(values.imag) < 1e-7 * (1 + np.abs(values)), values.real, values)
        mixtures = mixtures.T[values.imag >= 0]
        vectors = mixtures.real @ whole + 1j * (mixtures.imag @ whole)
        return list(map(Eigenpair, map(complex, values[values.imag >= 0]), vectors))

    def _dominant(
        self, transform: Map, wanted: int, start: np.ndarray | None, limits: tuple[float, int] | None = None
    ) -> tuple[float, np.ndarray]:
        """The largest gain outside the subspace, and the Schur vectors that converged. There may be none."""
        # SLEPc overruns its arrays when a Krylov space comes near to filling what is left.
        room = min(max(3 * wanted, _LEAST_ROOM), (self._dimensions - len(self.basis)) // 2)
        # LAPACK may refuse to reorder a Schur form with nearly equal eigenvalues. Another space has others.
        for size in (room, 3 * room // 4, room // 2):
            check_signals(self._comm)
            if size < 6:
                break
            try:
                return self._krylov_schur(transform, min(wanted, size // 2), size, start, limits)
            except (PETSc.Error, SystemError):
                start = None
        return 0.0, self.basis[:0]

    def _krylov_schur(
        self,
        transform: Map,
        wanted: int,
        room: int,
        start: np.ndarray | None,
        limits: tuple[float, int] | None,
    ) -> tuple[float, np.ndarray]:
        comm, options = self._comm, self._problem.options
        operator = PETSc.Mat().createPython([self._sizes] * 2, _Shell(transform), comm)
        operator.setUp()
        solver = SLEPc.EPS().create(comm)
        rows = [self.random() if start is None else start, *self.basis]
        given = [PETSc.Vec().createWithArray(row, self._sizes, comm=comm) for row in rows]
        try:
            solver.setOperators(operator)
            solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            # The options for the factorisation are not for this solver's own transform.
            solver.getST().setOptionsPrefix("identity_")
            with options.applied({"eps_tol": _TOLERANCE, "eps_max_it": _RESTARTS}, only=("eps_",)):
                solver.setFromOptions()
            solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
            solver.setDimensions(wanted, room, room)
            if limits:
                solver.setTolerances(*limits)
            if given[1:]:
                solver.setDeflationSpace(given[1:])
            solver.setInitialSpace(given[0])
            solver.solve()
            if not (found := solver.getConverged()):
                return 0.0, self.basis[:0]
            given += (vectors := solver.getInvariantSubspace())
            gain = max(abs(solver.getEigenvalue(index)) for index in range(found))
            return gain, np.array([vector.array_r for vector in vectors]) * self._is_free
        finally:
            for item in (solver, operator, *given):
                item.destroy()


def share_within(
    vector: np.ndarray, span: list[np.ndarray], weights: np.ndarray | float, comm: MPI.Comm
) -> float:
    """How much of a vector's weighted square lies in the span of others. Each is this rank's part."""
    vectors = np.array([*span, vector])
    products = comm.allreduce((vectors.conj() * weights) @ vectors.T)
    along = products[:-1, -1]
    return float((np.vdot(along, np.linalg.lstsq(products[:-1, :-1], along)[0]) / products[-1, -1]).real)


@dataclass(frozen=True)
class _Shell:
    """A map as a PETSc matrix."""

    transform: Map

    def mult(self, _: PETSc.Mat, given: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self.transform(given.array_r)


def _applied(matrix: PETSc.Mat, vectors: np.ndarray) -> np.ndarray:
    """A matrix times each row."""
    (given, product), result = matrix.createVecs(), np.empty(vectors.shape)
    for index, vector in enumerate(vectors):
        given.array[:] = vector
        matrix.mult(given, product)
        result[index] = product.array_r
    return result


def _blocks(rows: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
    return PETSc.Mat().createNest(rows, comm=rows[0][0].comm).convert("aij")  # type: ignore[union-attr]
