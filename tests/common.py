"""Surfaces and launchers that several test files use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tonertu_fenicsx as tt

ROOT = Path(__file__).parent.parent
ROTATION = ["-y/100", "x/100", "0"]
SMALL_SPHERE = ["sphere", "--set", "geometry.size=30"]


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
