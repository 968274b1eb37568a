"""The paper's recipe in plain DOLFINx and PETSc, as a rival in the speed benchmark.

Three quadratic velocity components, linear density, a quadratic Lagrange multiplier for tangency,
adaptive BDF, and full Newton with MUMPS, on one rank. PETSC_OPTIONS overrides the solver's settings.

    python recipe.py sphere --mesh sphere.npz -o result.npz
    python recipe.py obstacle --mesh obstacle.npz -o result.npz

Sphere, 6,796 triangles: the RMS density error must be at most 5e-4 rho0 at 200 s and 1,000 s.
The default, order 5 at tolerance 5e-5, gives 4.4e-4 in 232 steps. Tolerance 1e-4 fails with 9.9e-4,
and order 4 at 1.5e-5 with 5.6e-4.

Obstacle, 1,562 triangles: the reversal period must be within 1% of 630 s, its value with 1.5 s steps.
The default, order 4 at tolerance 2e-3, gives 628 to 633 s. Tolerance 5e-3 gives 624 to 633 s but takes
more Newton iterations, and 3e-2 diverges. Order 3 at 3e-3 fails with 612 s.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI  # isort: skip  (MPI must start before PETSc)

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc
from problem import (
    ALPHA,
    BETA,
    LAMBDA,
    QUADRATURE_DEGREE,
    RHO0,
    RHO_C,
    SIGMA,
    SPHERE_RADIUS,
    SPHERE_TIMES,
    D,
    Surface,
    read_surface,
)

TUNED_TOLERANCE_AND_ORDER = {"sphere": (5e-5, 5), "obstacle": (2e-3, 4)}
GMSH_TO_BASIX = [0, 1, 2, 4, 5, 3]
COMPILER_FLAGS = ["-O3", "-march=native", "-fno-math-errno", "-g0"]
FIRST_STEP = 0.05
PETSC_OPTIONS = {
    # From BDF's predictor, one update nearly always meets this, so a step costs one factorisation.
    "snes_rtol": 0.1,
    "snes_linesearch_type": "basic",
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "ts_max_snes_failures": "unlimited",
    # The start is tangent only at the nodes, and no step is small enough to resolve the multiplier's jolt.
    "ts_time_step": FIRST_STEP,
    "ts_adapt_dt_min": FIRST_STEP,
}


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    return dolfinx.fem.form(form, jit_options={"cffi_extra_compile_args": COMPILER_FLAGS})


def mixed_space(surface: Surface) -> dolfinx.fem.FunctionSpace:
    """Velocity, density and the multiplier, on quadratic geometry."""
    vector = basix.ufl.element("Lagrange", "triangle", 2, shape=(3,))
    linear, quadratic = (basix.ufl.element("Lagrange", "triangle", degree) for degree in (1, 2))
    cells = surface.cells[:, GMSH_TO_BASIX]
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(vector), surface.points)
    return dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([vector, linear, quadratic]))


def weak_form(state: dolfinx.fem.Function, rate: dolfinx.fem.Function, dx: ufl.Measure) -> ufl.Form:
    v, rho, multiplier = ufl.split(state)
    dv_dt, drho_dt, _ = ufl.split(rate)
    w, q, multiplier_test = ufl.TestFunctions(state.function_space)
    tangents = ufl.Jacobian(state.function_space.mesh)
    n = ufl.cross(tangents[:, 0], tangents[:, 1])
    n /= ufl.sqrt(ufl.dot(n, n))
    G = ufl.grad(v) - ufl.outer(n, ufl.dot(n, ufl.grad(v)))

    force = (ALPHA * (rho - RHO_C) - BETA * ufl.dot(v, v)) * v - SIGMA * ufl.grad(rho) - LAMBDA * G * v
    momentum = ufl.dot(dv_dt - force, w) + D * ufl.inner(G, ufl.grad(w))
    continuity = drho_dt * q - rho * ufl.dot(v, ufl.grad(q))
    tangency = multiplier * ufl.dot(n, w) + ufl.dot(n, v) * multiplier_test
    return (momentum + continuity + tangency) * dx


def dofs_by_node(space: dolfinx.fem.FunctionSpace, surface: Surface) -> tuple[np.ndarray, ...]:
    """Tables from the file's nodes to velocity, density and multiplier dofs; -1 where there is none."""
    cells = surface.cells[space.mesh.topology.original_cell_index][:, GMSH_TO_BASIX]
    table = np.full((len(surface.points), 5), -1)
    for column, field in enumerate([*(space.sub(0).sub(i) for i in range(3)), space.sub(1), space.sub(2)]):
        cell_dofs = field.dofmap.list
        table[cells[:, : cell_dofs.shape[1]], column] = cell_dofs
    return table[:, :3], table[:, 3], table[:, 4]


class Flock:
    """The discrete equations as TS callbacks.

    `unknown_of_dof` gives periodic partners one unknown and wall dofs none (-1). As the matrix's
    local-to-global map it applies both conditions during assembly, at no extra cost.
    """

    def __init__(self, surface: Surface) -> None:
        space = mixed_space(surface)
        self.state, self.rate = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        self.velocity_dofs, self.density_dofs, self.multiplier_dofs = dofs_by_node(space, surface)
        self.vertex_density_dofs = self.density_dofs[surface.vertices]
        self.unknown_of_dof = np.arange(self.state.x.array.size, dtype=PETSc.IntType)

        self.dx = ufl.Measure("dx", space.mesh, metadata={"quadrature_degree": QUADRATURE_DEGREE})
        self.shift = dolfinx.fem.Constant(space.mesh, 0.0)
        residual = weak_form(self.state, self.rate, self.dx)
        jacobian = ufl.derivative(residual, self.state) + self.shift * ufl.derivative(residual, self.rate)
        self.residual_form, self.jacobian_form = compile_form(residual), compile_form(jacobian)

    def constrain(self, wall_nodes: np.ndarray, left_nodes: np.ndarray, right_nodes: np.ndarray) -> None:
        """No slip at the wall nodes; each right node follows its left partner."""
        leader = np.arange(self.unknown_of_dof.size)
        for dofs in (self.velocity_dofs, self.density_dofs, self.multiplier_dofs):
            followers, leaders = dofs[right_nodes], dofs[left_nodes]
            leader[followers[followers >= 0]] = leaders[followers >= 0]
        leader[self.velocity_dofs[wall_nodes]] = -1
        leader[self.multiplier_dofs[wall_nodes]] = -1
        self.unknown_of_dof[:] = np.unique(leader, return_inverse=True)[1] - 1

    def to_unknowns(self, dof_values: np.ndarray) -> PETSc.Vec:
        values = np.zeros(self.unknown_of_dof.max() + 2)
        values[self.unknown_of_dof] = dof_values
        return PETSc.Vec().createWithArray(values[:-1], comm=MPI.COMM_SELF)

    def to_dofs(self, unknowns: PETSc.Vec) -> np.ndarray:
        return np.append(unknowns.array_r, 0.0)[self.unknown_of_dof]

    def create_matrix(self) -> PETSc.Mat:
        cell_unknowns = self.unknown_of_dof[self.state.function_space.dofmap.list]
        cell, local = np.nonzero(cell_unknowns >= 0)
        incidence = scipy.sparse.csr_matrix((np.ones(cell.size), (cell_unknowns[cell, local], cell)))
        pattern = incidence @ incidence.T
        pattern.sort_indices()
        csr = (pattern.indptr, pattern.indices)
        matrix = PETSc.Mat().createAIJ(pattern.shape, csr=csr, comm=MPI.COMM_SELF)
        local_to_global = PETSc.LGMap().create(self.unknown_of_dof, comm=MPI.COMM_SELF)
        matrix.setLGMap(local_to_global, local_to_global)
        return matrix

    def residual(self, ts: PETSc.TS, time: float, x: PETSc.Vec, dx_dt: PETSc.Vec, out: PETSc.Vec) -> None:
        self.state.x.array[:], self.rate.x.array[:] = self.to_dofs(x), self.to_dofs(dx_dt)
        by_dof = np.zeros(self.unknown_of_dof.size)
        dolfinx.fem.assemble_vector(by_dof, self.residual_form)
        out.array_w[:] = np.bincount(self.unknown_of_dof + 1, by_dof)[1:]

    def jacobian(
        self,
        ts: PETSc.TS,
        time: float,
        x: PETSc.Vec,
        dx_dt: PETSc.Vec,
        shift: float,
        matrix: PETSc.Mat,
        preconditioner: PETSc.Mat,
    ) -> None:
        self.state.x.array[:] = self.to_dofs(x)
        self.shift.value = shift
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self.jacobian_form)
        matrix.assemble()

    def run(
        self, velocity: np.ndarray, end: float, tolerance: float, order: int, observe: Callable[..., None]
    ) -> dict[str, int]:
        """Step from uniform density and a nodal velocity until `end` is passed; return the work done."""
        start = np.zeros(self.unknown_of_dof.size)
        start[self.velocity_dofs] = velocity
        start[self.vertex_density_dofs] = RHO0
        solution = self.to_unknowns(start)

        scale = np.ones_like(start)
        scale[self.vertex_density_dofs] = RHO0
        scale[self.multiplier_dofs] = 1e30  # An algebraic unknown must not control the step.

        ts = PETSc.TS().create(MPI.COMM_SELF)
        ts.setType(PETSc.TS.Type.BDF)
        ts.setIFunction(self.residual, solution.duplicate())
        ts.setIJacobian(self.jacobian, self.create_matrix())
        ts.setTolerances(rtol=tolerance, atol=self.to_unknowns(tolerance * scale))
        ts.setMaxTime(end)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMonitor(observe)
        options = PETSc.Options()
        for name, value in {**PETSC_OPTIONS, "ts_bdf_order": order}.items():
            if name not in options:
                options[name] = value
        ts.setFromOptions()
        ts.solve(solution)
        return {
            "steps": ts.getStepNumber(),
            "rejected_steps": ts.getStepRejections(),
            "newton_iterations": ts.getSNESIterations(),
        }


def sphere(surface: Surface, tolerance: float, order: int) -> dict[str, object]:
    flock = Flock(surface)
    densities: list[np.ndarray] = []

    def store_density(ts: PETSc.TS, step: int, time: float, solution: PETSc.Vec) -> None:
        for output_time in SPHERE_TIMES[len(densities) :]:
            if time >= output_time:
                interpolated = solution.duplicate()
                ts.interpolate(output_time, interpolated)
                densities.append(flock.to_dofs(interpolated)[flock.vertex_density_dofs])

    rotation = np.cross([0.0, 0.0, 1 / SPHERE_RADIUS], surface.points)
    work = flock.run(rotation, SPHERE_TIMES[-1], tolerance, order, store_density)
    return {"points": surface.points[surface.vertices], "times": SPHERE_TIMES, "density": densities, **work}


def channel_boundary(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes on walls and disk, those on the left end, and their partners on the right end."""
    x, y, _ = surface.points.T
    on_left, on_right = np.isclose(x, x.min()), np.isclose(x, x.max())
    edges = surface.cells[:, [[0, 1, 3], [1, 2, 4], [2, 0, 5]]].reshape(-1, 3)
    midpoints = edges[:, 2]
    is_wall = (np.bincount(midpoints)[midpoints] == 1) & ~(on_left | on_right)[midpoints]
    left, right = (np.flatnonzero(on_end)[np.argsort(y[on_end])] for on_end in (on_left, on_right))
    if left.size != right.size or not np.allclose(y[left], y[right], atol=1e-6):
        raise SystemExit("The nodes on the channel's two ends do not match.")
    return np.unique(edges[is_wall]), left, right


def obstacle(surface: Surface, tolerance: float, order: int, end: float) -> dict[str, object]:
    flock = Flock(surface)
    flock.constrain(*channel_boundary(surface))

    w, _, _ = ufl.TestFunctions(flock.state.function_space)
    weights = dolfinx.fem.assemble_vector(compile_form(w[0] * flock.dx)).array.copy()
    weights /= weights.sum()
    times: list[float] = []
    mean_vx: list[float] = []

    def store_mean_vx(ts: PETSc.TS, step: int, time: float, solution: PETSc.Vec) -> None:
        times.append(time)
        mean_vx.append(weights @ flock.to_dofs(solution))

    velocity = surface.velocity
    if velocity is None:
        angle = np.random.default_rng(1).uniform(0, 2 * np.pi, len(surface.points))
        velocity = np.column_stack([np.cos(angle), np.sin(angle), np.zeros_like(angle)])
    work = flock.run(velocity, end, tolerance, order, store_mean_vx)
    return {"times": times, "mean_vx": mean_vx, **work}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cases = parser.add_subparsers(dest="case", required=True)
    for name, (tolerance, order) in TUNED_TOLERANCE_AND_ORDER.items():
        case = cases.add_parser(name)
        case.add_argument("--mesh", type=Path, required=True)
        case.add_argument("-o", "--output", type=Path, required=True)
        case.add_argument("--tolerance", type=float, default=tolerance)
        case.add_argument("--order", type=int, choices=range(1, 7), default=order)
    cases.choices["obstacle"].add_argument("--end", type=float, default=10_000.0)
    arguments = parser.parse_args()

    surface = read_surface(arguments.mesh)
    if arguments.case == "sphere":
        results = sphere(surface, arguments.tolerance, arguments.order)
    else:
        results = obstacle(surface, arguments.tolerance, arguments.order, arguments.end)
    np.savez(arguments.output, **results)


if __name__ == "__main__":
    main()
