"""Noisy measurements of a small flock whose parameters are known, from a finer mesh than the fit's."""

import numpy as np

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces.mesh.locate import nearest_places

TRUTH = {"alpha": 0.35, "beta": 0.07, "rho_c": 0.08, "sigma": 6, "D": 20, "lambda": 0.7}
PLANE = tt.Case({"geometry": {"name": "plane", "length": 120, "width": 120, "size": 10}})
SWIRL = ["0.5 + 0.8 * sin(pi * y / 60) + 0.4 * cos(pi * x / 60)", "0.8 * sin(pi * (x + y) / 60 + 1)", "0"]


def truth(folder, changes=None):
    model = {f"model.{name}": value for name, value in (TRUTH | {"rho0": 0.3}).items()}
    timing = {"geometry.size": 4.5, "initial.velocity": SWIRL, "time.end": 70, "output.every": 3.5}
    return PLANE.changed(model | timing | (changes or {})).run(folder, quiet=True)


def sampled(run, seed=0, sites=250, reach=60, noise=1.0):
    """Rows of t, x, y, density, vx and vy."""
    random = np.random.default_rng(seed)
    points = random.uniform(-reach, reach, (sites, 3)) * [1, 1, 0]
    places, rows = nearest_places(run.surface, points), []
    for frame, time in list(enumerate(run.times))[2:]:
        values = np.column_stack([*map(places.values, run.fields(frame))])[:, :3]
        values += noise * random.normal(0, [0.015, 0.05, 0.05], values.shape)
        rows.append(np.column_stack([np.full(sites, time), points[:, :2], values]))
    return np.vstack(rows)


def saved(path, rows, density=True):
    columns = [0, 1, 2, 3, 4, 5] if density else [0, 1, 2, 4, 5]
    header = ",".join(np.array(["t", "x", "y", "density", "vx", "vy"])[columns])
    np.savetxt(path, rows[:, columns], delimiter=",", header=header, comments="")
    return path
