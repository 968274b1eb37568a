"""Vicsek particles, which no continuum equation made: from two boxes to a sphere.

python benchmarks/vicsek.py BOX.csv BOX2.csv SPHERE.csv [--size 40] [--model saturating]

The files are tracks as docs/flat-to-curved.md makes them. `size` is the box's side and the sphere's diameter.
The `saturating` model is that page's. `auto` begins with the default one, and chooses its terms.
"""

import argparse
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.statistics import node_areas

MODELS = {
    "saturating": (
        {"model.ordering": "rate*rho/(rho+half)", "parameters.rate": 0.5, "parameters.half": 0.2},
        "rate,half,beta,sigma,D,lambda",
    ),
    "auto": ({}, "auto"),
}


def places_in(path: Path) -> tuple[np.ndarray, float]:
    """(frames, particles, axes), and the time between frames."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    times = np.unique(rows[:, 1])
    return rows[:, 2:].reshape(len(times), -1, rows.shape[1] - 2), times[1] - times[0]


def read_off(path: Path, size: float) -> dict[str, float]:
    """The flock's speed, and the phase speeds of long waves of density and of sideways velocity along it."""
    places, every = places_in(path)
    ways = (np.diff(places, axis=0) + size / 2) % size - size / 2
    middles, means = places[:-1] + ways / 2, ways.mean(axis=1) / every
    heading = means.mean(axis=0) / np.linalg.norm(means.mean(axis=0))
    sideways = np.einsum("tij,tj->ti", ways, means @ [[0, 1], [-1, 0]])
    waves = 2 * np.pi / size * np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if i or j])
    waves = waves[waves @ heading > np.cos(np.radians(20)) * np.linalg.norm(waves, axis=1)]
    found = {"speed": np.linalg.norm(means, axis=1).mean()}
    for name, weights in (("sound_fast", np.ones_like(sideways)), ("sound_slow", sideways)):
        amplitudes = np.einsum("ti,tik->tk", weights, np.exp(-1j * middles @ waves.T))
        phases = np.angle(np.sum(amplitudes[1:] * amplitudes[:-1].conj(), axis=0))
        found[name] = np.mean(-phases / every / (waves @ heading))
    return found


def band_width(points: np.ndarray, masses: np.ndarray) -> float:
    """The RMS sine of latitude, about the axis that makes it least."""
    points = points / np.linalg.norm(points, axis=1, keepdims=True)
    return np.linalg.eigvalsh((points.T * masses) @ points / masses.sum())[0] ** 0.5


def circling(points: np.ndarray, masses: np.ndarray, velocities: np.ndarray) -> float:
    """The mean angular momentum over the radius. A band that has broken up has little, at any width."""
    points = points / np.linalg.norm(points, axis=1, keepdims=True)
    return np.linalg.norm(masses @ np.cross(points, velocities)) / masses.sum()


def predicted(case: tt.Case, size: float, folder: Path) -> np.ndarray:
    """The mean width and circling of a case on the sphere, once its start has faded."""
    moved = {
        "geometry": {"name": "sphere", "radius": size / 2, "size": 1.5},
        "initial": {"velocity": [f"-y/{size}", f"x/{size}", "0"]},
        "time": {"end": 1120},
        "output": {"every": 20},
    }
    run = tt.Case(case.tables | moved).run(folder, overwrite=True, quiet=True)
    points, areas = run.surface.points, node_areas(run.surface)
    late = map(run.fields, np.flatnonzero(run.times >= 600))
    return np.mean(
        [(band_width(points, areas * rho), circling(points, areas * rho, v)) for rho, v in late], axis=0
    )


def observed(path: Path) -> np.ndarray:
    """The same of the particles."""
    places, every = places_in(path)
    ones = np.ones(places.shape[1])
    return np.mean(
        [(band_width(a, ones), circling(a, ones, (b - a) / every)) for a, b in pairwise(places)], axis=0
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", type=Path, nargs=3)
    parser.add_argument("--size", type=float, default=40)
    parser.add_argument("--model", choices=MODELS, default="saturating")
    parser.add_argument("-o", "--output", type=Path, default=Path("fits"))
    options = parser.parse_args()
    size, (*boxes, sphere) = options.size, options.files
    case = tt.Case({"geometry": {"name": "plane", "length": size, "width": size, "size": 2}})
    changes, names = MODELS[options.model]
    for box in boxes:
        began, found = time.monotonic(), tt.fit(case.changed(changes), box, names, options.output / box.stem)
        fitted = dict(zip(found.quantities["parameter"], found.quantities["value"], strict=True))
        print(f"{box.name}, in {time.monotonic() - began:.0f} s:")
        for name, value in read_off(box, size).items():
            print(f"  {name} {fitted[name]:.3f}, for the particles' {value:.3f}")
        is_shown = (found.leads["field"] == "density") & (found.leads["scales"] == "large")
        print(tt.Table({name: column[is_shown] for name, column in found.leads.items()}), flush=True)
        ours = predicted(found.case, size, options.output / f"{box.stem}-band")
        for name, *values in zip(("RMS sine of latitude", "circling"), ours, observed(sphere), strict=True):
            print("  On the sphere, the {} is {:.3f}, for the particles' {:.3f}.".format(name, *values))
