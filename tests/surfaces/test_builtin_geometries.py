"""The built-in scripts against their closed forms."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import builtin_geometries, cost, describe, load_surface, with_order


def hill_excess(height, width):
    def ring(r):
        return 2 * np.pi * r * (np.hypot(1, height * r / width**2 * np.exp(-(r**2) / (2 * width**2))) - 1)

    return quad(ring, 0, 8 * width)[0]


TRACK = {"inner": 4000 + 140 * np.pi, "outer": 4000 + 460 * np.pi}
SIDES = {"left": 100, "right": 100, "walls": 1000}
KNOWN = {
    "channel": (1500, 50000, 1, SIDES),
    "obstacle": (1500, 50000 - 225 * np.pi, 0, {**SIDES, "obstacle": 30 * np.pi}),
    "cylinder": (1312, 20000 * np.pi, 0, {"bottom": 100 * np.pi, "top": 100 * np.pi}),
    "sphere": (6525, 40000 * np.pi, 2, {}),
    "disk": (2073, 10000 * np.pi, 1, {"wall": 200 * np.pi}),
    "racetrack": (1604, 640000 + 48000 * np.pi + hill_excess(24.4, 11.2), 0, TRACK),
}


@pytest.mark.parametrize("name", KNOWN)
def test_shape_and_names(name):
    triangles, area, euler, lengths = KNOWN[name]
    found = describe(pickle.loads(pickle.dumps(load_surface(name))))
    assert found.triangles == pytest.approx(triangles, rel=0.12)
    assert found.area == pytest.approx(area, rel=2e-5)
    assert found.euler_characteristic == euler
    assert found.boundary_lengths == pytest.approx(lengths, rel=2e-4)
    assert found.min_quality > 0.5
    assert f"{found.triangles:,}" in str(found)


def test_island_nodes_lie_on_its_hills():
    hills = [
        (-54.3, 97.8, 32.4, 20.4),
        (-43.4, -65.3, 32.5, 24.3),
        (0, 97.8, 26.9, 17.3),
        (32.6, 43.5, 54.5, 17.2),
    ]
    hills += [(43.5, 108.6, 26.9, 18.9), (54.3, -119.6, 43.1, 21.8), (65.2, 152.1, 32.1, 17.3)]
    island = load_surface("island")
    x, y, z = island.points.T
    assert z == pytest.approx(
        sum(h * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * w**2)) for a, b, h, w in hills)
    )
    assert list(island.boundaries) == ["coast"]
    assert len(island.cells) == pytest.approx(2642, rel=0.12)
    assert load_surface("island", relief=0).area == pytest.approx(164000, rel=0.01)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_size_is_in_scaled_units(order):
    sphere = load_surface("sphere", radius=2, scale=10, size=4, order=order)
    assert sphere.order == order
    assert np.linalg.norm(sphere.points, axis=1) == pytest.approx(20, rel=1e-12)
    assert sphere.element_size == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("name", "shift"), [("obstacle", (500, 0, 0)), ("cylinder", (0, 0, 200))])
def test_periodic_nodes_match(name, shift):
    surface = load_surface(name, size=20)
    ((first, second),) = surface.periodic
    one, other = (surface.points[np.unique(surface.boundaries[side])] for side in (first, second))
    assert np.linalg.norm(one[:, None] + shift - other, axis=2).min(axis=1).max() < 1e-7


def test_changing_order_keeps_the_shape():
    quadratic = load_surface("sphere", size=40)
    quadratic.point_data["x"] = quadratic.points[:, 0]
    cubic = with_order(quadratic, 3)
    assert cubic.area == pytest.approx(quadratic.area, rel=1e-12)
    assert cubic.point_data["x"] == pytest.approx(cubic.points[:, 0])
    flat = with_order(cubic, 1)
    assert with_order(flat, 2).area == pytest.approx(flat.area, rel=1e-12)
    assert with_order(flat, 1) is flat


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("spere", {}, "Did you mean 'sphere'"),
        ("sphere", {"radus": 1}, "Did you mean 'radius'"),
        ("sphere", {"radius": "1; Exit"}, "finite number"),
        ("sphere", {"radius": float("nan")}, "finite number"),
        ("sphere", {"radius": 0}, "positive"),
        ("sphere", {"radius": 1e300}, "radius"),
        ("sphere", {"size": -1}, "positive"),
        ("sphere", {"order": 4}, "1, 2 or 3"),
        ("sphere", {"smooth": 5}, "exact"),
        ("sphere", {"size": 1e-3}, r"GiB.*Use size = "),
        ("racetrack", {"size": 1e-3}, r"GiB.*Use size = "),
        ("obstacle", {"radius": 50}, "does not fit"),
        ("racetrack", {"inner_radius": 300}, "below outer_radius"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(InputError, match=message):
        load_surface(name, **options)


def test_a_refused_script_leaves_nothing_behind():
    before = load_surface("obstacle", size=25)
    with pytest.raises(InputError):
        load_surface("obstacle", radius=60, length=300)
    assert np.array_equal(load_surface("obstacle", size=25).points, before.points)
    assert builtin_geometries()["obstacle"]["radius"] == 15


def test_the_suggested_size_fits(monkeypatch):
    monkeypatch.setattr(cost, "memory_available", lambda: cost.memory_needed(3000, 2) + cost.BASE_BYTES)
    with pytest.raises(InputError) as refusal:
        load_surface("channel", size=0.5)
    size = float(str(refusal.value).split()[-3])
    assert 0.6 < cost.memory_needed(cost.triangles_for(50000, size), 2) / cost.memory_available() < 1


def test_a_batch_job_limits_memory(tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("0::/job/step\n")
    (tmp_path / "sys/fs/cgroup/job/step").mkdir(parents=True)
    (tmp_path / "sys/fs/cgroup/job/step/memory.max").write_text("max\n")
    (tmp_path / "sys/fs/cgroup/job/memory.max").write_text("123456789\n")
    assert cost.memory_available(tmp_path) == 123456789


def test_meshing_is_silent_light_and_leaves_the_process_alone():
    code = """
import os, signal, subprocess, sys
from tonertu_fenicsx.surfaces import builtin_geometries, load_surface
builtin_geometries()
assert "gmsh" not in sys.modules
caught = []
numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE]
for number in numbers:
    signal.signal(number, lambda number, _: caught.append(number))
environment = subprocess.check_output("env")
load_surface("island", size=60)
assert subprocess.check_output("env") == environment
for number in numbers:
    signal.raise_signal(number)
assert caught == numbers and not {"scipy", "pyvista", "vtkmodules", "mpi4py"} & set(sys.modules)
"""
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (child.returncode, child.stdout, child.stderr) == (0, "", "")


def test_missing_gmsh_names_the_packages(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match="libglu1-mesa"):
        load_surface("channel")
