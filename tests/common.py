"""Surfaces and launchers that several test files use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista
from PIL import Image
from scipy.interpolate import RectBivariateSpline

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces.mesh.locate import quadrature_places

ROOT = Path(__file__).parent.parent
ROTATION = ["-y/100", "x/100", "0"]
TANGLE = ["0.6*sin(y/50+1)", "0.6*(cos(0.03*z)+x/100)", "0.6*sin(x/50-z/100)"]
SMALL_SPHERE = ["sphere", "--set", "geometry.size=30"]


def slow(*values, **options):
    """One set of a test's parameters that `make test` leaves out."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def python_command(*arguments, ranks=1):
    own = Path(sys.executable).with_name("mpirun")
    launcher = [str(own) if own.exists() else "mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def command(*arguments, ranks=1):
    return python_command("-m", "tonertu_fenicsx", *arguments, ranks=ranks)


def execute(words, status=0, **options):
    result = subprocess.run(
        words, capture_output=True, text=True, timeout=600, stdin=subprocess.DEVNULL, **options
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


def tonertu(*arguments, ranks=1, status=0, **options):
    return execute(command(*arguments, ranks=ranks), status, **options)


def real_file(name):
    if "TONERTU_TEST_DATA" not in os.environ:
        pytest.skip("TONERTU_TEST_DATA is not set")
    return Path(os.environ["TONERTU_TEST_DATA"], name)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def error_against_spectral(run, name):
    """The area-weighted RMS error of the last density on a sphere, over rho0, against one from Dedalus."""
    places, areas = quadrature_places(run.surface)
    return density_error(places.values(run.surface.points), places.values(run.fields()[0]), areas, name)


def density_error(points, density, areas, name):
    x, y, z = points.T
    with np.load(ROOT / "tests/references" / f"{name}.npz") as stored:
        phi, theta, values = stored["phi"], stored["theta"], stored["density"]
    phi = np.concatenate([phi - 2 * np.pi, phi])
    # Over a pole, a meridian goes on as the opposite one.
    beyond = np.roll(values, len(values) // 2, axis=0)[:, ::-1]
    theta = np.concatenate([-theta[::-1], theta, 2 * np.pi - theta[::-1]])
    spline = RectBivariateSpline(phi, theta, np.tile(np.hstack([beyond, values, beyond]), (2, 1)))
    errors = density - spline.ev(np.arctan2(y, x), np.arctan2(np.hypot(x, y), z))
    return float(np.sqrt(np.average(errors**2, weights=areas))) / 0.25


def mass_drift(run):
    return np.abs(run.diagnostics["mass"] / run.diagnostics["mass"][0] - 1).max()


def grid(columns, rows):
    """Points in the unit square and the triangles between them."""
    u, v = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1), indexing="ij")
    corner = (np.arange(columns)[:, None] * (rows + 1) + np.arange(rows)).ravel()
    lower = np.column_stack([corner, corner + rows + 1, corner + rows + 2])
    upper = np.column_stack([corner, corner + rows + 2, corner + 1])
    return u.ravel(), v.ravel(), np.vstack([lower, upper])


def rectangle(length, width, columns, rows, order=2):
    u, v, faces = grid(columns, rows)
    return tt.load_surface((np.column_stack([length * u, width * v, 0 * u]), faces), order=order)


def doubly_periodic(length, width):
    sides = {
        "left": "x < 1e-9",
        "right": f"x > {length - 1e-9}",
        "front": "y < 1e-9",
        "back": f"y > {width - 1e-9}",
    }
    return {name: {"type": "periodic", "where": where} for name, where in sides.items()}


def torus(columns, major=80.0, minor=40.0, order=2):
    """A torus whose curved nodes all lie on the exact shape."""
    u, v, faces = grid(columns, columns // 2)
    ring = major + minor * np.cos(2 * np.pi * v)
    points = np.column_stack(
        [ring * np.cos(2 * np.pi * u), ring * np.sin(2 * np.pi * u), minor * np.sin(2 * np.pi * v)]
    )
    flat = tt.load_surface((points, faces), order=order)
    core = flat.points * [1, 1, 0]
    core *= major / np.linalg.norm(core, axis=1, keepdims=True)
    offsets = flat.points - core
    return tt.Surface(core + minor * offsets / np.linalg.norm(offsets, axis=1, keepdims=True), flat.cells)


def moebius(columns=48, rows=6):
    u, v, faces = grid(columns, rows)
    angle, across = 2 * np.pi * u, 60 * (v - 0.5)
    ring = 100 + across * np.cos(angle / 2)
    points = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), across * np.sin(angle / 2)])
    return tt.load_surface((points, faces))


def folded_sheet(rows, degrees):
    """200 by 100, and folded along x = 0 so that the half beyond rises at this angle."""
    u, v, faces = grid(2 * rows, rows)
    section = (200 * u - 100) * np.where(u > 0.5, np.exp(1j * np.radians(degrees)), 1)
    return tt.load_surface((np.column_stack([section.real, 100 * v, section.imag]), faces))


def cap(degrees, columns=40):
    """The points and triangles of a sphere of radius 100, from its north pole down to this angle."""
    u, v, faces = grid(columns, columns // 2)
    around, down = 2 * np.pi * u, np.radians(degrees) * v
    return 100 * np.column_stack(
        [np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)]
    ), faces


def simulate(surface, end, model=None, start=None, output=None, every=None, **settings):
    simulation = tt.Simulation(surface, model, **settings)
    simulation.start(**(start or {}))
    simulation.run(end, output, every=every, quiet=True)
    return simulation


def rotating_sphere(size, changes=None):
    return tt.load_case("sphere", {"geometry.size": size, **(changes or {})}).simulation()


def assert_one_message(stderr, expected):
    assert stderr.startswith("Error: ")
    assert expected in stderr
    assert len(stderr.splitlines()) == 1
    assert len(stderr) < 400


def pixels(path):
    return np.asarray(Image.open(path).convert("RGB"), int)


def icosphere(radius, subdivisions):
    """Points and flat triangles."""
    ball = pyvista.Icosphere(radius, nsub=subdivisions)
    return np.array(ball.points, float), ball.regular_faces


def joined(*pieces):
    """Pairs of points and triangles as one, each moved clear of the one before."""
    starts = np.cumsum([0, *(len(points) for points, _ in pieces)])
    points = np.vstack([points + np.array([0, 150 * index, 0]) for index, (points, _) in enumerate(pieces)])
    return points, np.vstack([faces + start for (_, faces), start in zip(pieces, starts, strict=False)])


def small_channel(changes):
    return tt.load_case(
        "channel", {"geometry.length": 100, "geometry.width": 50, "geometry.size": 9} | changes
    )


def final_fields(simulation, end):
    """The density over rho0 and the velocity, side by side, after running on."""
    simulation.run(end, quiet=True)
    density, velocity = simulation.fields()
    return np.column_stack([density / simulation.model.rho0, velocity])


FULL_NEWTON = {"snes_type": "newtonls", "ts_bdf_order": 5, "ksp_rtol": 1e-6}
BAND = {
    "geometry": {"name": "channel", "length": 50, "width": 50, "size": 2.5},
    "boundary": {
        "top": {"type": "periodic", "where": "y>24.9"},
        "bottom": {"type": "periodic", "where": "y<-24.9"},
    },
    "model": {"rho0": 1.1, "rho_c": 1, "alpha": 1, "beta": 1, "sigma": 0.5, "D": 1},
    "initial": {"velocity": [0.3, 0, 0], "density": "rho0*(1+0.05*sin(2*pi*x/50)+0.01*sin(2*pi*y/50))"},
    "time": {"end": 1500},
}
