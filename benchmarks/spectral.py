"""Error against time for every entrant, and races against Dedalus at stated errors. For speed.py."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measuring import interleaved, timed, tonertu
from rivals.problem import FRONT, SPHERE_TIMES

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper.exact import sphere_transient_error
from tonertu_fenicsx.surfaces.mesh.locate import quadrature_places

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests"))
from common import TANGLE, density_error  # noqa: E402

_CHANGES = {
    "transient": ["output.every=200"],
    "front": [
        f"model.sigma={FRONT[0]}",
        f"model.D={FRONT[1]}",
        f"initial.velocity={TANGLE}",
        "time.end=100",
        "output.every=100",
    ],
}
_TIMES = {"transient": SPHERE_TIMES, "front": FRONT[2]}
# The front's reference is itself good to only 8e-4.
TARGETS = {"transient": (5e-4, 5e-5), "front": (5e-3, 2e-3)}


class Result(NamedTuple):
    seconds: float
    error: float


def _error(flow: str, points: np.ndarray, densities: list[np.ndarray], areas: np.ndarray | None) -> float:
    if flow == "front":
        return density_error(points, densities[0], areas, "sphere_front")
    return max(
        sphere_transient_error(points, *pair, areas) for pair in zip(densities, SPHERE_TIMES, strict=True)
    )


def ours(degree: int, size: float, tolerance: float, flow: str, folder: Path) -> Result:
    changes = f"solver.degree={degree}", f"geometry.size={size}", f"time.tolerance={tolerance}"
    seconds = tonertu("run", "sphere", "-o", folder, "--set", *changes, *_CHANGES[flow]).seconds
    run = tt.open_run(folder)
    places, areas = quadrature_places(run.surface)
    densities = [places.values(run.fields(run.index_at(time))[0]) for time in _TIMES[flow]]
    return Result(seconds, _error(flow, places.values(run.surface.points), densities, areas))


def dedalus(modes: int, step: float, flow: str, folder: Path) -> Result:
    words = flow, "--modes", modes, "--step", step, "-o", folder / "out.npz"
    seconds = timed(HERE / "rivals/dedalus_rival.py", *words, python=os.environ["DEDALUS_PYTHON"]).seconds
    with np.load(folder / "out.npz") as result:
        phi, theta = (part.ravel() for part in np.meshgrid(result["phi"], result["theta"], indexing="ij"))
        densities = [density.ravel() for density in result["density"]]
    points = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return Result(seconds, _error(flow, points, densities, np.sin(theta)))


def on_our_mesh(script: str, size: float, *words: object, flow: str, folder: Path) -> Result:
    """These store the density at the vertices, and it is linear between them."""
    surface, mesh = tt.load_surface("sphere", size=size), folder / "mesh.npz"
    np.savez(mesh, points=surface.points, cells=surface.cells)
    seconds = timed(HERE / "rivals" / script, *words, "--mesh", mesh, "-o", folder / "out.npz").seconds
    with np.load(folder / "out.npz") as result:
        seconds -= float(result.get("compile_seconds", 0))
        densities = np.zeros((2, len(surface.points)))
        densities[:, np.unique(surface.cells[:, :3])] = result["density"]
    corners = surface.cells[:, :3]
    densities[:, surface.cells[:, 3:]] = (densities[:, corners] + densities[:, np.roll(corners, -1, 1)]) / 2
    places, areas = quadrature_places(surface)
    return Result(
        seconds, _error(flow, places.values(surface.points), [*map(places.values, densities)], areas)
    )


def _ladder(entry: Callable[..., Result], *rungs: tuple) -> list[partial]:
    return [partial(entry, *rung) for rung in rungs]


# Each entrant's settings, from the cheapest on, which a search found to give the least error for their time.
LADDERS = {
    "transient": {
        "tonertu, degree 2": _ladder(ours, (2, 13, 1e-5), (2, 6.7, 1e-5), (2, 4, 3e-6)),
        "tonertu, degree 3": _ladder(ours, (3, 40, 3e-5), (3, 27, 2e-5), (3, 17, 3e-6), (3, 11, 6e-7)),
        "Dedalus": _ladder(dedalus, (12, 8), (16, 6.5), (18, 4.5), (22, 3.4)),
        "NGSolve": _ladder(on_our_mesh, ("ngsolve_rival.py", 13, "--step", 3), ("ngsolve_rival.py", 6.7)),
        "the paper's recipe": _ladder(on_our_mesh, ("recipe.py", 20, "sphere"), ("recipe.py", 13, "sphere")),
    },
    "front": {
        "tonertu, degree 2": _ladder(ours, (2, 14, 1e-4), (2, 6.7, 1e-4), (2, 4, 3e-5)),
        "tonertu, degree 3": _ladder(ours, (3, 24, 1e-4), (3, 17, 1e-4), (3, 13, 1e-5), (3, 9, 1e-5)),
        "Dedalus": _ladder(dedalus, (24, 4), (36, 2.5), (52, 1.7), (64, 1.2)),
    },
}


def _climb(flow: str, name: str) -> list[Result]:
    results = []
    for entry in LADDERS[flow][name]:
        # Ours is run twice, so that its mesh and its forms are in the cache.
        for _ in range(1 + (entry.func is ours)):
            with TemporaryDirectory() as folder:
                result = entry(flow=flow, folder=Path(folder))
        print(f"{flow}, {name} {entry.args}: {result.seconds:.2f} s, error {result.error:.2e}", flush=True)
        results.append(result)
    return results


def _race(flow: str, target: float, results: dict[str, list[Result]], rounds: int) -> None:
    def cheapest(prefix: str) -> Callable[[Path], float]:
        meeting = {
            result.seconds: entry
            for name in results
            for entry, result in zip(LADDERS[flow][name], results[name], strict=True)
            if name.startswith(prefix) and result.error <= target
        }
        return lambda folder: meeting[min(meeting)](flow=flow, folder=folder).seconds

    own, rival = interleaved({name: cheapest(name) for name in ("tonertu", "Dedalus")}, rounds).values()
    print(
        f"{flow} at {target:g}: {own:.2f} s against Dedalus's {rival:.2f} s, {rival / own:.2f} times faster"
    )


def spectral(_: Path, rounds: int) -> None:
    """Two flows on the sphere: every entrant's error against its time, drawn into races.png."""
    if "DEDALUS_PYTHON" not in os.environ:
        print("Skipped: set DEDALUS_PYTHON to the interpreter of an environment that has Dedalus.")
        return
    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, flow in zip(figure.subplots(1, 2), LADDERS, strict=True):
        results = {name: _climb(flow, name) for name in LADDERS[flow]}
        for name, points in results.items():
            axes.loglog(*np.transpose(points), "o-", label=name)
        for target in TARGETS[flow]:
            _race(flow, target, results, rounds)
            axes.axhline(target, color="grey", linestyle=":")
        axes.set(xlabel="whole process (s)", ylabel="RMS density error / rho0", title=f"Sphere {flow}")
        ticks = [
            tick
            for tick in (1, 2, 5, 10, 20, 50, 100)
            if np.diff(np.sign(np.subtract(axes.get_xlim(), tick)))
        ]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig("races.png", dpi=100)
