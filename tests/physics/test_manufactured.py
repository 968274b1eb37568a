"""Convergence to a manufactured solution on a torus, with every term active.

The forcing is derived in the torus's own coordinates, so it shares nothing with the projected operators.
"""

from functools import cache

import numpy as np
import pytest
import sympy
import ufl
from common import rms, simulate, torus

import tonertu_fenicsx as tt

MAJOR, MINOR, END = 2.0, 1.0, 1.0
VALUES = {
    "rho0": 1.0, "rho_c": 0.2, "alpha": 1.1, "beta": 0.9, "sigma": 0.7, "D": 0.3, "lambda_": 0.8, "zeta": 0.4,
    "diffusion": 0.02, "source": 0.3, "decay": 0.25, "force": (0.1, -0.2, 0.15),
    "lambda2": 0.3, "lambda3": -0.2, "D_bulk": 0.15, "D2": "0.2 + 0.1 * rho", "curvature_alignment": 0.25,
    "ordering": "alpha * (rho - rho_c) * (1 - 0.2 * rho) + 0.1 * mean_curvature * cos(t)",
}  # fmt: skip
# With these, a carried field a of either sign and a field b that stays put act on the flow and on each other.
FURTHER = {"inertia": 1.7, "sigma2": 0.3, "potential": "0.4*a*b - 0.2*rho^2 + 0.1*vz"}
FIELDS = {
    "a": {"carried": True, "diffusion": "0.05 + 0.02*b", "source": "rho*b - a + 0.3*vx"},
    "b": {"diffusion": 0.1, "source": "0.2*speed^2 - a*b"},
}


@cache
def manufactured(inertia=None):
    """Symbols, and as expressions of them the density, velocity, a and b, and what forces each.

    With no `inertia`, there is nothing further.
    """
    theta, phi, t = symbols = sympy.symbols("theta phi t")
    sin, cos, p = sympy.sin, sympy.cos, VALUES
    ring = MAJOR + MINOR * cos(theta)
    frame = sympy.Matrix(
        [[-sin(theta) * cos(phi), -sin(theta) * sin(phi), cos(theta)], [-sin(phi), cos(phi), 0]]
    ).T
    density = 1 + 0.2 * cos(theta + t) * sin(phi)
    v = sympy.Matrix([0.4 * sin(phi + 2 * t), 0.6 + 0.3 * cos(theta - t)])

    def gradient(f):
        return sympy.Matrix([f.diff(theta) / MINOR, f.diff(phi) / ring])

    def divergence(u):
        return (ring * u[0]).diff(theta) / (MINOR * ring) + u[1].diff(phi) / ring

    def along_theta(u):
        return u.diff(theta) / MINOR

    def along_phi(u):
        return (u.diff(phi) + sin(theta) * sympy.Matrix([u[1], -u[0]])) / ring

    laplacian = along_theta(ring * along_theta(v)) / ring + along_phi(along_phi(v))

    def carried(u):
        return v[0] * along_theta(u) + v[1] * along_phi(u)

    tube, round_axis = 1 / MINOR, cos(theta) / ring
    ordering = p["alpha"] * (density - p["rho_c"]) * (1 - 0.2 * density) + 0.05 * (tube + round_axis) * cos(t)
    acceleration = (
        (ordering - p["beta"] * v.dot(v)) * v
        - p["lambda2"] * divergence(v) * v
        - p["lambda3"] * gradient(v.dot(v))
        + p["D_bulk"] * gradient(divergence(v))
        + (0.2 + 0.1 * density) * carried(carried(v))
        - p["curvature_alignment"] * (tube**2 - round_axis**2) * sympy.Matrix([v[0], 0])
        - p["sigma"] * gradient(density)
        + p["D"] * laplacian
        - p["lambda_"] * carried(v)
        + frame.T * (sympy.Matrix(p["force"]) - sympy.Matrix([0, 0, p["zeta"]]))
    )
    growth = (
        -divergence(density * v - p["diffusion"] * gradient(density)) + p["source"] - p["decay"] * density
    )
    a, b, in_space = 0.5 * sin(theta - phi + t), 1 + 0.3 * cos(2 * phi) * sin(theta + t), frame * v
    of_a = -divergence(a * v - (0.05 + 0.02 * b) * gradient(a)) + density * b - a + 0.3 * in_space[0]
    of_b = divergence(0.1 * gradient(b)) + 0.2 * v.dot(v) - a * b
    if inertia is not None:
        acceleration -= gradient(0.4 * a * b - 0.2 * density**2 + 0.1 * in_space[2])
        acceleration -= 0.3 * v.dot(gradient(density)) * v + 2 * (inertia == 0) * v
    force = frame * ((1 if inertia is None else inertia) * v.diff(t) - acceleration)
    return (
        symbols,
        [density, *in_space, a, b],
        [density.diff(t) - growth, *force, a.diff(t) - of_a, b.diff(t) - of_b],
    )


def exact(points, time):
    symbols, fields, _ = manufactured()
    x, y, z = points.T
    density, *velocity, a, b = sympy.lambdify(symbols, fields)(
        np.arctan2(z, np.hypot(x, y) - MAJOR), np.arctan2(y, x), time
    )
    return {"density": density, "velocity": np.column_stack(velocity), "a": a, "b": b}


def solution(points, time):
    return list(exact(points, time).values())[:2]


def forcing(f, inertia=None):
    symbols, _, residuals = manufactured(inertia)
    x, y, z = f.position
    evaluate = sympy.lambdify(symbols, residuals, [{"sin": ufl.sin, "cos": ufl.cos}], cse=True)
    source, *force, of_a, of_b = evaluate(
        ufl.atan2(z, ufl.sqrt(x * x + y * y) - MAJOR), ufl.atan2(y, x), f.time
    )
    further = 0 if inertia is None else of_a * f.test("a") + of_b * f.test("b")
    return source * f.density_test + ufl.dot(ufl.as_vector(force), f.velocity_test) + further


def solve(surface, **settings):
    start = dict(zip(("density", "velocity"), solution(surface.points, 0), strict=True))
    return simulate(
        surface, END, tt.Model(**VALUES).with_term("forcing", forcing), start, **settings
    ).fields()


@pytest.mark.parametrize(
    ("degree", "meshes", "order"), [(1, (32, 64), 2), (2, (24, 48), 2), (3, (16, 32), 3)]
)
def test_order_in_space(degree, meshes, order):
    errors = []
    for columns in meshes:
        surface = torus(columns, MAJOR, MINOR, degree)
        pairs = zip(solve(surface, tolerance=1e-8), solution(surface.points, END), strict=True)
        errors.append([rms(computed - exact) for computed, exact in pairs])
    assert np.log2(np.divide(*errors)).min() > order - 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inertia", "degree", "meshes", "order"),
    [(1.7, 2, (24, 48), 2), (1.7, 3, (16, 32), 3), (0, 2, (24, 48), 2)],
)
def test_order_in_space_with_two_further_fields(inertia, degree, meshes, order):
    # With no inertia, a friction has to outweigh the ordering.
    values = (
        VALUES | FURTHER | {"inertia": inertia, "ordering": f"{VALUES['ordering']} - {2 * (inertia == 0)}"}
    )
    errors = []
    for columns in meshes:
        surface = torus(columns, MAJOR, MINOR, degree)
        start = exact(surface.points, 0)
        fields = {name: table | {"initial": start.pop(name)} for name, table in FIELDS.items()}
        model = tt.Model(**values, fields=fields).with_term("forcing", lambda f: forcing(f, inertia))
        frame = simulate(surface, END, model, start, tolerance=1e-8).frame()
        errors.append([rms(frame[name] - each) for name, each in exact(surface.points, END).items()])
    assert np.log2(np.divide(*errors)).min() > order - 0.1


@pytest.mark.parametrize("order", [2, 3, 5])
def test_order_in_time(order):
    surface = torus(12, MAJOR, MINOR)
    reference = np.column_stack(solve(surface, tolerance=1e-12))
    # With the error control switched off, steps grow slowly from almost nothing to `max_step` and stay there.
    settings = {
        "tolerance": 1e-12,
        "order": order,
        "petsc": {"ts_atol": 1e3, "ts_rtol": 1e3, "ts_time_step": 1e-6, "ts_adapt_clip": "0.1,1.1"},
    }
    errors = [
        rms(np.column_stack(solve(surface, max_step=step, **settings)) - reference) for step in (0.02, 0.01)
    ]
    assert np.log2(errors[0] / errors[1]) > order - 0.3
