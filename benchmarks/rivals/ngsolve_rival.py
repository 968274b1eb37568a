"""The sphere transient in NGSolve, as a rival in the speed benchmark.

Quadratic geometry and velocity, linear density, a penalty for tangency, and semi-implicit BDF3 with
one sparse Cholesky factorisation, on one thread. NGSolve compiles the integrand of the time loop anew
in each process, so the result holds `compile_seconds`, to be taken off its time.

    python ngsolve_rival.py --mesh sphere.npz -o result.npz

On 6,796 triangles the RMS density error must be at most 5e-4 rho0 at 200 s and 1,000 s.
The default step, 1.9 s, gives 4.1e-4. A step of 2 s is unstable, and gives 9.3e-2 at 1,000 s.
That limit comes from the explicit advection, so it depends on the mesh.
"""

import argparse
import os
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import netgen.meshing
import ngsolve as ngs
import numpy as np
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

TUNED_STEP = 1.9
NORMAL_PENALTY = 10.0
# Continuity is multiplied by this, which makes the sound-wave coupling symmetric.
CONTINUITY_WEIGHT = -SIGMA / RHO0
GMSH_TO_NETGEN = [0, 1, 2, 4, 5, 3]


def curved_mesh(surface: Surface) -> ngs.Mesh:
    # Netgen wants the corner nodes first; H1's first dofs are then the values at `surface.vertices`.
    nodes = np.concatenate([surface.vertices, np.unique(surface.cells[:, 3:])])
    new_index = np.empty(len(surface.points), dtype=np.int32)
    new_index[nodes] = np.arange(nodes.size)
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(surface.points[nodes])
    face = mesh.AddRegion("sphere", dim=2)
    cells = np.ascontiguousarray(new_index[surface.cells[:, GMSH_TO_NETGEN]])
    mesh.AddElements(dim=2, index=face, data=cells, base=0)
    return ngs.Mesh(mesh)


def assemble(integral: ngs.comp.SumOfIntegrals) -> ngs.BaseMatrix:
    return ngs.BilinearForm(integral, symmetric=True).Assemble().mat


class Flock:
    """The equations as M du/dt + L u + N(u) = 0, with one factorisation of (11 / 6) M / step + L.

    L holds the stiff terms: diffusion, the penalty on normal velocity and sound waves about rho0.
    """

    def __init__(self, mesh: ngs.Mesh, step: float) -> None:
        self.step = step
        self.shift = 11 / 6 / step
        self.space = ngs.VectorH1(mesh, order=2) * ngs.H1(mesh, order=1)
        (v, rho), (w, q) = self.space.TnT()
        grad_v, grad_w, grad_rho, grad_q = (ngs.Grad(field).Trace() for field in (v, w, rho, q))
        v, w, rho, q = (field.Trace() for field in (v, w, rho, q))
        n = ngs.specialcf.normal(3)
        P = ngs.Id(3) - ngs.OuterProduct(n, n)
        ds = ngs.ds(intrules={ngs.TRIG: ngs.IntegrationRule(ngs.TRIG, QUADRATURE_DEGREE)})

        mass = v * w + CONTINUITY_WEIGHT * rho * q
        stiff = D * ngs.InnerProduct(P * grad_v, grad_w) + NORMAL_PENALTY * (n * v) * (n * w)
        stiff += SIGMA * (grad_rho * w + v * grad_q)
        force = (ALPHA * (rho - RHO_C) - BETA * (v * v)) * v - LAMBDA * (P * (grad_v * v))
        explicit = -force * w - CONTINUITY_WEIGHT * (rho - RHO0) * (v * grad_q)

        started = time.perf_counter()
        explicit = explicit.Compile(realcompile=True, maxderiv=0, wait=True)
        self.compile_seconds = time.perf_counter() - started

        self.explicit_form = ngs.BilinearForm(explicit * ds, nonassemble=True)
        self.explicit = self.explicit_form.mat
        self.mass = assemble(mass.Compile() * ds).DeleteZeroElements(0.0)
        self.implicit = assemble((self.shift * mass + stiff).Compile() * ds)
        self.inverse = self.implicit.Inverse(self.space.FreeDofs(), inverse="sparsecholesky")

    def starting_step(self, u: ngs.BaseVector) -> ngs.BaseVector:
        """A step of the Rosenbrock method ROS2, which is second order with any matrix, so with BDF3's."""

        def force(at: ngs.BaseVector) -> ngs.BaseVector:
            return (self.shift * (self.mass * at) - self.implicit * at - self.explicit * at).Evaluate()

        first = (self.shift * (self.inverse * force(u))).Evaluate()
        load = (force((u + self.step * first).Evaluate()) - 2 * (self.mass * first)).Evaluate()
        second = (self.shift * (self.inverse * load)).Evaluate()
        return (u + 1.5 * self.step * first + 0.5 * self.step * second).Evaluate()

    def march(self, start: ngs.BaseVector) -> Iterator[Sequence[ngs.BaseVector]]:
        """Yield the last four states, newest first, after each BDF3 step (the third step and later)."""
        states = deque([start], maxlen=4)
        for _ in range(2):
            states.appendleft(self.starting_step(states[0]))
        while True:
            history = (3 * states[0] - 1.5 * states[1] + (1 / 3) * states[2]).Evaluate()
            extrapolated = (3 * states[0] - 3 * states[1] + states[2]).Evaluate()
            load = ((1 / self.step) * (self.mass * history) - self.explicit * extrapolated).Evaluate()
            states.appendleft((self.inverse * load).Evaluate())
            yield states


def sphere(surface: Surface, step: float) -> dict[str, object]:
    mesh = curved_mesh(surface)
    flock = Flock(mesh, step)
    start = ngs.GridFunction(flock.space)
    velocity, density = start.components
    velocity.Set(ngs.CF((-ngs.y, ngs.x, 0)) / SPHERE_RADIUS, definedon=mesh.Boundaries(".*"))
    density.vec[:] = RHO0

    densities: list[np.ndarray] = []
    for steps, states in enumerate(flock.march(start.vec), start=3):
        output_time = SPHERE_TIMES[len(densities)]
        if steps * step >= output_time:
            recent = np.array([state.FV().NumPy()[-len(density.vec) :] for state in states])
            offsets = (steps - np.arange(4)) * step - output_time
            densities.append(np.polynomial.polynomial.polyfit(offsets, recent, 3)[0])
            if len(densities) == len(SPHERE_TIMES):
                break
    return {
        "points": surface.points[surface.vertices],
        "times": SPHERE_TIMES,
        "density": densities,
        "steps": steps,
        "compile_seconds": flock.compile_seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mesh", type=Path, required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--step", type=float, default=TUNED_STEP)
    arguments = parser.parse_args()

    # NGSolve looks on PATH for its compiler wrappers, which are installed beside the interpreter.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ngs.SetNumThreads(1)
    with ngs.TaskManager():
        results = sphere(read_surface(arguments.mesh), arguments.step)
    np.savez(arguments.output, **results)


if __name__ == "__main__":
    main()
