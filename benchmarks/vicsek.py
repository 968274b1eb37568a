"""Vicsek particles, which no continuum equation made: from two boxes to a sphere.

python benchmarks/vicsek.py BOX.csv BOX2.csv SPHERE.csv [--size 40] [--fit auto]

The files are tracks as docs/flat-to-curved.md makes them. `size` is the box's side and the sphere's diameter.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.statistics import node_areas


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", type=Path, nargs=3)
    parser.add_argument("--size", type=float, default=40)
    parser.add_argument("--fit", default="auto")
    parser.add_argument("-o", "--output", type=Path, default=Path("fits"))
    options = parser.parse_args()
    size, (*boxes, sphere) = options.size, options.files
    case = tt.Case({"geometry": {"name": "plane", "length": size, "width": size, "size": 2}})
    for box in boxes:
        began, found = time.monotonic(), tt.fit(case, box, options.fit, options.output / box.stem)
        fitted = dict(zip(found.quantities["parameter"], found.quantities["value"], strict=True))
        print(f"{box.name}, in {time.monotonic() - began:.0f} s:")
        for name, value in read_off(box, size).items():
            print(f"  {name} {fitted[name]:.3f}, for the particles' {value:.3f}")
        is_shown = (found.leads["field"] == "density") & (found.leads["scales"] == "large")
        print(tt.Table({name: column[is_shown] for name, column in found.leads.items()}), flush=True)
    moved = {
        "geometry": {"name": "sphere", "radius": size / 2, "size": 1.5},
        "time": {"end": 1120},
        "output": {"every": 20},
    }
    moved["initial"] = {"velocity": [f"-y/{size}", f"x/{size}", "0"]}
    run = tt.Case(found.case.tables | moved).run(options.output / "band", overwrite=True, quiet=True)
    areas, late = node_areas(run.surface), np.flatnonzero(run.times >= 600)
    ours = np.mean([band_width(run.surface.points, areas * run.fields(frame)[0]) for frame in late])
    theirs = np.mean([band_width(each, np.ones(len(each))) for each in places_in(sphere)[0]])
    print(f"The band's RMS sine of latitude is {ours:.3f}, for the particles' {theirs:.3f}.")
