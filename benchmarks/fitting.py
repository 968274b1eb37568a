"""Fits with known answers, and fits of real flocks. FOLDER holds the measured flows that each one names.

python benchmarks/fitting.py twin FOLDER
python benchmarks/fitting.py noisy FOLDER
python benchmarks/fitting.py coverage [--draws 40]
python benchmarks/fitting.py forced [--draws 40]
python benchmarks/fitting.py corridors FOLDER
python benchmarks/fitting.py bottleneck FOLDER
python benchmarks/fitting.py fish FOLDER
python benchmarks/fitting.py monolayer FOLDER
python benchmarks/fitting.py rows
"""

import argparse
import re
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pyvista
from measuring import timed
from scipy.spatial import KDTree

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces.mesh.locate import nearest_places

TRUTH = {"alpha": 0.35, "beta": 0.07, "rho_c": 0.08, "sigma": 6, "D": 25, "lambda": 0.7}
FORCE = "noise.strength", "noise.length", "noise.time"
TANGLE = ["0.6*sin(y/30+1)", "0.6*(cos(0.05*z)+x/60)", "0.6*sin(x/30-z/60)"]
# Each with its steady frames, and the density and speed that its authors' software finds.
CORRIDORS = {
    "uo-050-180-180.txt": (211, 800, 0.50, 1.34),
    "uo-180-180-180.txt": (400, 1284, 1.68, 0.96),
    "uo-180-180-070.txt": (500, 1399, 3.06, 0.30),
}
_WALL = [(4, 6.25), (4, 0.53), (2.4, 0.53), (2.4, -0.53), (4, -0.53), (4, -8.5)]
BOTTLENECK = _WALL + [(1.75 - x, y) if x == 4 else (-0.6, y) for x, y in reversed(_WALL)]


def _compare(table: tt.Table, truths: dict[str, float]) -> None:
    for label, *numbers in zip(*list(table.values())[:4], strict=True):
        if label in truths:
            print(
                "  {}: {:+.2%}, from {:+.2%} to {:+.2%}".format(label, *np.array(numbers) / truths[label] - 1)
            )


def noisy(folder: Path, output: Path) -> None:
    began = time.monotonic()
    found = tt.fit("sphere", folder / "noisy_twin/fields.csv.gz", list(TRUTH), output / "noisy")
    print(f"In {time.monotonic() - began:.0f} s:")
    _compare(found.table, TRUTH)
    _compare(found.quantities, {"noise.strength": 0.02, "noise.length": 25, "noise.time": 6})


def forced(draws: int, output: Path) -> None:
    """Small flocks under a random force, of its own strength, length and time, on three surfaces."""
    shapes = (
        {"name": "sphere", "radius": 40},
        {"name": "plane", "length": 130, "width": 130},
        {"name": "channel", "length": 200, "width": 90},
    )
    scores, outcomes = [], []
    for draw in range(draws):
        random, case = np.random.default_rng(draw), tt.Case({"geometry": shapes[draw % 3] | {"size": 7}})
        force = dict(zip(FORCE, random.uniform([0.01, 15, 3], [0.04, 30, 10]).tolist(), strict=True))
        changes = {f"model.{name}": value for name, value in (TRUTH | {"rho0": 0.3}).items()} | force
        changes |= {
            "geometry.size": 5,
            "noise.seed": draw,
            "initial.velocity": TANGLE,
            "time.end": 240,
            "output.every": 4,
        }
        run = case.changed(changes).run(output / "truth", quiet=True, overwrite=True)
        nodes = random.choice(len(run.surface.points), 250, replace=False)
        _sample(run, nodes, random.normal(size=(len(run.times), len(nodes), 4)), output / "draw.csv")
        found = tt.fit(
            case, output / "draw.csv", list(TRUTH), output / f"forced-{draw}", modes=30, quiet=True
        )
        low, high = (np.append(found.table[end], found.quantities[end][:3]) for end in ("low", "high"))
        truth = np.array([*TRUTH.values(), *force.values()])
        scores.append((low <= truth) & (truth <= high))
        outcomes.append(found.outcome)
        with np.errstate(invalid="ignore"):
            print(draw, ((low + high - 2 * truth) / (high - low)).round(1), found.outcome, flush=True)
    shares = np.mean(scores, axis=0)
    print(f"Covered {shares[:6].mean():.1%} of the parameters and {shares[6:].mean():.1%} of the noise.")
    print(shares.round(2))
    print(dict(Counter(outcomes)))


def _sample(run: tt.Run, nodes: np.ndarray, noise: np.ndarray, path: Path) -> None:
    rows = [
        np.column_stack(
            [
                np.full(len(nodes), moment),
                run.surface.points[nodes],
                np.column_stack(run.fields(frame))[nodes] + [0.02, 0.07, 0.07, 0.07] * noise[frame],
            ]
        )
        for frame, moment in list(enumerate(run.times))[3:]
    ]
    np.savetxt(path, np.vstack(rows), delimiter=",", header="t,x,y,z,density,vx,vy,vz")


def twin(folder: Path, output: Path) -> None:
    exact = np.loadtxt(folder / "sphere_twin/exact_at_300.csv", delimiter=",", skiprows=1)
    for name, changes in (("fields", {}), ("tracks", {"model.rho0": 0.3})):
        case, began = tt.load_case("sphere", changes), time.monotonic()
        found = tt.fit(
            case,
            folder / f"sphere_twin/{name}.csv",
            list(TRUTH),
            output / name,
            normalise=bool(changes),
            quiet=True,
        )
        print(f"{name}, in {time.monotonic() - began:.0f} s: {found.verdict}")
        _compare(found.table, TRUTH)
        run = tt.resume(output / name / "model", {"time.end": 300}, quiet=True)
        density, velocity = map(nearest_places(run.surface, exact[:, 1:4]).values, run.fields())
        errors = (
            np.linalg.norm(a - b) / np.linalg.norm(b)
            for a, b in ((density, exact[:, 4]), (velocity, exact[:, 5:]))
        )
        print(
            "  at 300 s the density is off by {:.2%} and the velocity by {:.2%}".format(*errors), flush=True
        )


def coverage(draws: int, output: Path) -> None:
    """On a lumpy ball. The noise is in turn white, correlated in time, and correlated in space."""
    ball = pyvista.Icosphere(radius=1, nsub=4)
    x, y, z = ball.points.T.astype(float)
    points = (
        ball.points
        * [70, 55, 45]
        * (1 + 0.12 * np.sin(3 * x + 1) * np.cos(2 * y) + 0.1 * np.sin(3 * z - y))[:, None]
    )
    pyvista.PolyData.from_regular_faces(points, ball.regular_faces).save(output / "lump.vtp")
    case = tt.Case({"geometry": {"file": str(output / "lump.vtp"), "size": 12}})
    changes = {f"model.{name}": value for name, value in (TRUTH | {"rho0": 0.3}).items()}
    changes |= {"geometry.size": 4, "initial.velocity": TANGLE, "time.end": 100, "output.every": 5}
    run = (
        tt.open_run(output / "truth")
        if (output / "truth").exists()
        else case.changed(changes).run(output / "truth", quiet=True)
    )
    scores = []
    for draw in range(draws):
        random, kind = np.random.default_rng(draw), ("white", "in time", "in space")[draw % 3]
        nodes = random.choice(len(run.surface.points), 250, replace=False)
        sites, noise = run.surface.points[nodes], random.normal(size=(len(run.times), len(nodes), 4))
        if kind == "in time":
            for frame in range(1, len(noise)):
                noise[frame] = 0.7 * noise[frame - 1] + 0.51**0.5 * noise[frame]
        elif kind == "in space":
            noise = noise[:, KDTree(sites).query(sites, 4)[1]].sum(axis=2) / 2
        _sample(run, nodes, noise, output / "draw.csv")
        found = tt.fit(case, output / "draw.csv", list(TRUTH), output / f"draw-{draw}", modes=60, quiet=True)
        truth, table = np.array(list(TRUTH.values())), found.table
        scores.append([*((table["low"] <= truth) & (truth <= table["high"])), found.fits])
        print(
            draw,
            kind,
            (2 * (table["value"] - truth) / (table["high"] - table["low"])).round(1),
            found.fits,
            flush=True,
        )
    shares = np.mean(scores, axis=0)
    print(f"Covered {shares[:-1].mean():.1%}, by parameter {shares[:-1].round(2)}.")
    print(f"The model was said to fit {shares[-1]:.0%} of them.")


def corridors(folder: Path, output: Path) -> None:
    case = tt.load_case(
        "channel",
        {"geometry.length": 1.8, "geometry.width": 8, "geometry.size": 0.3, "boundary.left": "no-slip"},
    )
    for name, (first, last, *expected) in CORRIDORS.items():
        span = {"start": first / 16, "end": last / 16}
        run = tt.flow(
            case,
            folder / "pedestrians" / name,
            output / name,
            fps=16,
            scale=0.01,
            shift=(-0.9, 0),
            quiet=True,
            **span,
        )
        places = nearest_places(
            run.surface, np.random.default_rng(0).uniform((-0.9, -2, 0), (0.9, 0, 0), (500, 3))
        )
        density, velocity = zip(
            *(map(places.values, run.fields(i)) for i in range(len(run.times))), strict=True
        )
        found = np.nanmean(density), np.nanmean(np.linalg.norm(velocity, axis=2))
        print(
            name,
            *(f"{ours:.3f} ({ours / theirs - 1:+.1%})" for ours, theirs in zip(found, expected, strict=True)),
        )


def rows(_: Path, output: Path) -> None:
    """Individuals that circle the sphere, for 100 frames."""
    for count in (10_000, 100_000):
        random = np.random.default_rng(0)
        z, phase = random.uniform(-100, 100, count), random.uniform(0, 2 * np.pi, count)
        with open(output / "rows.csv", "w") as file:
            file.write("id,t,x,y,z\n")
            for frame in range(100):
                x, y = np.sqrt(1e4 - z**2) * [np.cos(phase + frame / 100), np.sin(phase + frame / 100)]
                places = enumerate(np.column_stack([x, y, z]).round(3).tolist())
                file.writelines(f"{number},{frame},{x},{y},{z}\n" for number, (x, y, z) in places)
        words = "flow", "sphere", "--data", output / "rows.csv", "-o", output / f"rows-{count}"
        timing = timed("-m", "tonertu_fenicsx", *words)
        print(f"{100 * count:,} rows: {timing.seconds:.0f} s, {timing.peak_gib:.2f} GiB", flush=True)


def bottleneck(folder: Path, output: Path) -> None:
    if not (output / "hall.msh").exists():
        tt.save_surface(tt.load_surface(tt.HeightField("0", BOTTLENECK), size=0.45), output / "hall.msh")
    boundary = {
        "default": "free-slip",
        "entrance": {"type": "inflow", "where": "y < -0.6", "velocity": 0.3},
        "exit": {"type": "outflow", "where": "y > 6.2"},
    }
    minimal = {"rho0": 2, "rho_c": 0, "alpha": 0.2, "beta": 1, "sigma": 0.1, "D": 0.3, "diffusion": 0.03}
    crowd = {
        "ordering": "-rate",
        "beta": 0,
        "goal": "exit",
        "goal_strength": "rate * free * exp(-rho / crowded)",
    }
    for name, model, own, fitted in (
        ("minimal", minimal, {}, "alpha,beta,sigma,D,lambda"),
        (
            "crowd",
            minimal | crowd,
            {"rate": 1, "free": 1.3, "crowded": 3},
            "rate,free,crowded,sigma,D,lambda",
        ),
    ):
        case = tt.Case(
            {
                "geometry": {"file": str(output / "hall.msh")},
                "model": model,
                "parameters": own,
                "boundary": boundary,
            }
        )
        tt.fit(case, folder / "pedestrians/bottleneck_2009_AO_300.txt", fitted, output / name)


def fish(folder: Path, output: Path) -> None:
    tt.fit(None, folder / "fish/sunbleak.csv.gz", "auto", output / "fish")


def monolayer(folder: Path, output: Path) -> None:
    units = {"units.length": "µm", "units.time": "s"}
    tt.fit(None, folder / "formats/epi2500_grid_statistics.csv", "auto", output / "monolayer", changes=units)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=re.findall(r"fitting.py (\w+)", __doc__))
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("-o", "--output", type=Path, default=Path("fits"))
    options = parser.parse_args()
    options.output.mkdir(exist_ok=True)
    globals()[options.name](
        options.draws if options.name in ("coverage", "forced") else options.folder, options.output.absolute()
    )
