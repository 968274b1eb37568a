"""Flows on the sphere in Dedalus's spherical harmonics, as a rival in the speed benchmark.

Diffusion and the sound waves about rho0 are implicit, and the rest is explicit, at a fixed step. RK443
needs less time for an error than SBDF3, SBDF4 or RKSMR.

    python dedalus_rival.py transient --modes 16 --step 6.5 -o result.npz
    python dedalus_rival.py front --modes 52 --step 1.7 -o result.npz

The result holds the density on a Gauss grid. Dedalus needs an environment of its own: after Debian's
libfftw3-dev, libfftw3-mpi-dev and libopenmpi-dev, `CC=mpicc pip install dedalus`.
"""

import argparse
import logging
import math
import os
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["NUMEXPR_MAX_THREADS"] = "1"

import dedalus.public as d3
import numpy as np
from problem import ALPHA, BETA, FRONT, LAMBDA, RHO0, RHO_C, SIGMA, SPHERE_RADIUS, SPHERE_TIMES, D

_FINEST_OUTPUT = 128


def solve(flow: str, modes: int, longitudes: int, step: float, method: str, padding: float) -> dict:
    sigma, coupling, times = (SIGMA, D, SPHERE_TIMES) if flow == "transient" else FRONT
    coordinates = d3.S2Coordinates("phi", "theta")
    layout = d3.Distributor(coordinates, dtype=np.float64)
    basis = d3.SphereBasis(
        coordinates, (longitudes, modes), radius=SPHERE_RADIUS, dealias=padding, dtype=np.float64
    )
    v, excess = layout.VectorField(coordinates, bases=basis), layout.Field(bases=basis)

    phi, theta = np.broadcast_arrays(*layout.local_grids(basis))
    east = np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    south = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    x, y, z = SPHERE_RADIUS * np.cross(south, east, axis=0)
    start = np.array([-y, x, 0 * z]) / SPHERE_RADIUS
    if flow == "front":
        start = 0.6 * np.array([np.sin(y / 50 + 1), np.cos(0.03 * z) + x / 100, np.sin(x / 50 - z / 100)])
    v["g"] = np.sum(start * east, axis=0), np.sum(start * south, axis=0)

    problem = d3.IVP([v, excess])
    linear = d3.dt(v) - coupling * d3.lap(v) + sigma * d3.grad(excess)
    ordering = ALPHA * (RHO0 - RHO_C) + ALPHA * excess - BETA * (v @ v)
    problem.add_equation((linear, ordering * v - LAMBDA * (v @ d3.grad(v))))
    problem.add_equation((d3.dt(excess) + RHO0 * d3.div(v), -d3.div(excess * v)))
    solver = problem.build_solver(getattr(d3, method))

    # One length of step that hits every output time, so that nothing is factorised twice.
    step = times[0] / math.ceil(times[0] / step)
    scale, densities = min(2, _FINEST_OUTPUT / modes), []
    for time in times:
        while solver.sim_time < time - step / 2:
            solver.step(step)
        sample = excess.copy()
        sample.change_scales(scale)
        densities.append(RHO0 + sample["g"])
    phi, theta = layout.local_grids(basis, scales=(scale, scale))
    return {"phi": phi.ravel(), "theta": theta.ravel(), "times": times, "density": densities}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("flow", choices=["transient", "front"])
    parser.add_argument("--modes", type=int, required=True, help="in latitude")
    parser.add_argument("--longitudes", type=int, help="(default: twice as many)")
    parser.add_argument("--step", type=float, required=True)
    parser.add_argument("--method", default="RK443")
    parser.add_argument("--padding", type=float, default=1, help="1.5 removes aliasing, but does not pay")
    parser.add_argument("-o", "--output", type=Path, required=True)
    given = parser.parse_args()
    logging.disable(logging.INFO)
    longitudes = given.longitudes or 2 * given.modes
    np.savez(
        given.output, **solve(given.flow, given.modes, longitudes, given.step, given.method, given.padding)
    )


if __name__ == "__main__":
    main()
