"""Time to a given accuracy, side by side with rivals, and how it scales.

    python benchmarks/speed.py [NAME...] [--rounds N]

The names are scans, race, spectral, obstacle, scaling, roofline, ranks, memory, steady, patch, sweep,
converge, fit and fields. With none it does all, in about an hour. The races need `pip install ngsolve`, and
DEDALUS_PYTHON and MESHLAB_PYTHON as the scripts in rivals/ describe. Run it on an idle machine.
"""

import argparse
import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter, process_time
from unittest import mock

import numpy as np
from measuring import interleaved, timed, tonertu
from roofline import roofline
from spectral import spectral

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper.exact import sphere_transient_error
from tonertu_fenicsx.results.surface_file import write_surface

HERE = Path(__file__).parent
ALLOWED_ERROR, PERIOD = 5e-4, 630
SCANS = {
    "drosophila_embryo.obj": 8,
    "spot.obj": 0.04,
    "zebrafish.obj": 4,
    "fly_brain.ply": 12_000,
    "machined_part.stl": 0.08,
}
REMESHED = r"Remeshed \d+ triangles to (\d+),.* distance is (\S+) .* and (\S+) back"


def race_error(points: np.ndarray, densities: np.ndarray) -> float:
    return max(sphere_transient_error(points, *pair) for pair in zip(densities, (200, 1000), strict=True))


def run_error(run: tt.Run, nodes: np.ndarray | slice) -> float:
    densities = [run.fields(run.index_at(time))[0][nodes] for time in (200, 1000)]
    return race_error(run.surface.points[nodes], np.array(densities))


def require(holds: bool, what: str) -> None:
    print(f"    {what}")
    if not holds:
        raise SystemExit("That misses the required accuracy.")


def scans(scratch: Path, rounds: int) -> None:
    """`tonertu mesh` on the scans in the folder that TONERTU_TEST_DATA names, then again, against MeshLab."""
    if not {"TONERTU_TEST_DATA", "MESHLAB_PYTHON"} <= os.environ.keys():
        print("Skipped: set TONERTU_TEST_DATA, and MESHLAB_PYTHON as rivals/meshlab_rival.py describes.")
        return
    cache = scratch / "cache"

    def ours(path: Path, size: float, is_first: bool, _: Path) -> float:
        for surface in cache.glob("mesh-*.npz") if is_first else ():
            surface.unlink()
        timing = tonertu("mesh", path, "--size", size)
        if is_first:
            count, *distances = map(float, re.search(REMESHED, timing.output).groups())
            require(
                max(distances) <= size / 10, f"{count:,.0f} triangles, {max(distances) / size:.3f} sizes off"
            )
        return timing.seconds

    def meshlab(path: Path, size: float, folder: Path) -> float:
        rival = HERE / "rivals/meshlab_rival.py"
        timing = timed(rival, path, size, folder / "out.ply", python=os.environ["MESHLAB_PYTHON"])
        print(f"    {int(timing.output.split()[-1]):,} triangles")
        return timing.seconds

    with mock.patch.dict(os.environ, TONERTU_CACHE=str(cache)):
        # So that the remesher is compiled.
        tonertu("mesh", Path(os.environ["TONERTU_TEST_DATA"], "spot.obj"), "--size", 0.2)
        for name, size in SCANS.items():
            path = Path(os.environ["TONERTU_TEST_DATA"], name)
            entrants = {
                "first": partial(ours, path, size, True),
                "again": partial(ours, path, size, False),
                "MeshLab": partial(meshlab, path, size),
            }
            first, again, rival = interleaved(entrants, rounds).values()
            print(f"{name}: {first:.1f} s, {first / rival:.2g} times {rival:.1f} s; again {again:.2f} s")


def race(scratch: Path, rounds: int) -> None:
    """The sphere transient at size 6.7 to 1,000 s. Rivals are handed the mesh; ours is in the cache.

    TONERTU_BASELINE may name a checkout of another version, which then races too.
    """
    surface, mesh = tt.load_surface("sphere"), scratch / "sphere.npz"
    np.savez(mesh, points=surface.points, cells=surface.cells)

    def ours(folder: Path) -> float:
        seconds = tonertu("run", "sphere", "-o", folder, "--set", "output.every=200").seconds
        error = run_error(tt.open_run(folder), np.unique(surface.cells[:, :3]))
        require(error <= ALLOWED_ERROR, f"error {error:.2e}")
        return seconds

    def baseline(checkout: str, folder: Path) -> float:
        with mock.patch.dict(os.environ, PYTHONPATH=checkout, PYTHONSAFEPATH="1"):
            return ours(folder)

    def first_step(folder: Path) -> float:
        return tonertu("run", "sphere", "-o", folder, "--set", "time.end=0.001", "output.every=1").seconds

    def rival(script: str, words: list[str], folder: Path) -> float:
        seconds = timed(HERE / "rivals" / script, *words, "--mesh", mesh, "-o", folder / "out.npz").seconds
        with np.load(folder / "out.npz") as result:
            error = race_error(result["points"], result["density"])
            require(error <= ALLOWED_ERROR, f"error {error:.2e}")
            return seconds - float(result.get("compile_seconds", 0))

    entrants = {"tonertu": ours, "first step": first_step}
    if checkout := os.environ.get("TONERTU_BASELINE"):
        entrants["baseline"] = partial(baseline, checkout)
        baseline(checkout, scratch / "warm-baseline")
    if find_spec("ngsolve"):
        entrants["NGSolve"] = partial(rival, "ngsolve_rival.py", [])
    entrants["recipe"] = partial(rival, "recipe.py", ["sphere"])
    first_step(scratch / "warm")
    warm_recipe(scratch)
    medians = interleaved(entrants, rounds, once=["recipe"])
    for name, seconds in medians.items():
        print(f"{name}: {seconds:.2f} s, {seconds / medians['tonertu']:.3g} times the race's time")


def obstacle_mesh(scratch: Path) -> Path:
    simulation = tt.load_case("obstacle").simulation()
    surface, path = simulation.surface, scratch / "obstacle.npz"
    np.savez(path, points=surface.points, cells=surface.cells, velocity=simulation.fields()[1])
    return path


def warm_recipe(scratch: Path) -> None:
    timed(
        HERE / "rivals/recipe.py",
        "obstacle",
        "--end",
        0.1,
        "--mesh",
        obstacle_mesh(scratch),
        "-o",
        scratch / "w.npz",
    )


def obstacle(scratch: Path, rounds: int) -> None:
    """Radius 30 to 10,000 s from the same start, at the same reversal period."""
    mesh = obstacle_mesh(scratch)

    def check_period(times: np.ndarray, flow: np.ndarray) -> None:
        rising = np.flatnonzero((flow[:-1] < 0) & (flow[1:] >= 0) & (times[1:] > 5000))
        crossings = times[rising] - flow[rising] * np.diff(times)[rising] / np.diff(flow)[rising]
        period = np.diff(crossings).mean()
        require(abs(period / PERIOD - 1) <= 0.01, f"period {period:.1f} s")

    def ours(tolerance: float, folder: Path) -> float:
        seconds = tonertu("run", "obstacle", "-o", folder, "--set", f"time.tolerance={tolerance}").seconds
        table = tt.open_run(folder).diagnostics
        check_period(table["time"], table["mean_vx"])
        return seconds

    def recipe(folder: Path) -> float:
        seconds = timed(
            HERE / "rivals/recipe.py", "obstacle", "--mesh", mesh, "-o", folder / "out.npz"
        ).seconds
        with np.load(folder / "out.npz") as result:
            check_period(result["times"], result["mean_vx"])
        return seconds

    warm_recipe(scratch)
    entrants = {f"tolerance {tolerance:g}": partial(ours, tolerance) for tolerance in (1e-5, 3e-4)}
    medians = interleaved(entrants | {"recipe": recipe}, rounds, once=["recipe"])
    for name in entrants:
        print(f"{name}: {medians[name]:.1f} s, {medians['recipe'] / medians[name]:.3g} times faster")


def _on_sphere(scratch: Path, size: float, end: float) -> tuple[object, ...]:
    """The words that run the sphere transient from a prepared mesh."""
    path = scratch / f"sphere-{size}.npz"
    write_surface(surface := tt.load_surface("sphere", size=size), path)
    print(f"Size {size} gives {len(surface.cells):,} triangles")
    return (
        "run",
        path,
        "--set",
        "initial.velocity=[-y/100, x/100, 0]",
        f"time.end={end}",
        f"output.every={end}",
    )


def scaling(scratch: Path, rounds: int) -> None:
    """The time loop of the sphere transient to 1,000 s, on ten times the triangles and on two ranks."""
    small, large = (_on_sphere(scratch, size, 1000) for size in (6.7, 2.11))

    def loop(words: tuple[object, ...], ranks: int, folder: Path) -> float:
        whole = tonertu(*words, "-o", folder, ranks=ranks, one_core=False).seconds
        cost = tt.open_run(folder).info["segments"][0]
        print(f"    {cost['steps']} steps, {cost['linear_iterations']} sweeps; {whole:.2f} s in all")
        return cost["wall_seconds"]

    def two_copies(folder: Path) -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(partial(loop, large, 1), (folder / "a", folder / "b")))

    for ranks in (1, 2):
        loop(small, ranks, scratch / f"warm-{ranks}")
    entrants = {
        "small": partial(loop, small, 1),
        "large": partial(loop, large, 1),
        "2 ranks": partial(loop, large, 2),
        "2 copies": two_copies,
    }
    coarse, one, two, copies = interleaved(entrants, rounds).values()
    print(
        f"The large mesh takes {one / coarse:.1f} times as long; two ranks are {one / two:.2f} times faster"
    )
    print(f"Two separate runs at once, which shows what this machine allows: {2 * one / copies:.2f} times")


def ranks(scratch: Path, _: int) -> None:
    """The work of the transient's first 300 s on 67,000 triangles. Counts need no core for each rank."""
    words = _on_sphere(scratch, 2.11, 300)
    for count in (1, 2, 4, 8):
        tonertu(*words, "-o", scratch / f"ranks-{count}", ranks=count, one_core=False)
        cost = tt.open_run(scratch / f"ranks-{count}").info["segments"][0]
        print(
            f"  {count}: {cost['steps']} steps, {cost['newton_iterations']} Newton iterations, "
            f"{cost['linear_iterations']} sweeps",
            flush=True,
        )


def memory(scratch: Path, _: int) -> None:
    """The first 20 s of the sphere transient, on up to a million triangles."""
    for size in (5.47, 1.73, 0.547):
        peak = tonertu(*_on_sphere(scratch, size, 20), "-o", scratch / str(size)).peak_gib
        cost = tt.open_run(scratch / str(size)).info["segments"][0]
        print(f"  {peak:.2f} GiB; {cost['steps']} steps in {cost['wall_seconds']:.3g} s", flush=True)


def steady(_: Path, __: int) -> None:
    """The steady solver against stepping, from each case's own start to the same rate of change."""
    residual = 1e-8  # the steady solver's default
    for name in ("channel", "sphere"):
        # Order 5 keeps a ripple near its tolerance, and so would never get there.
        solved, stepped = tt.load_case(name).simulation(), tt.load_case(name, {"time.order": 2}).simulation()
        start = perf_counter()
        tt.steady(solved, tolerance=residual, quiet=True)
        middle = perf_counter()
        stepped.run(1e5, steady=residual, quiet=True)
        solving, stepping = middle - start, perf_counter() - middle
        print(f"{name}: {solving:.2f} s, against {stepping:.1f} s of stepping to t = {stepped.time:.0f}")
        print(f"{stepping / solving:.1f} times faster", flush=True)


def patch(_: Path, rounds: int) -> None:
    """The rotating patch by `steady --travelling`, against the paper's run."""

    def solved(folder: Path) -> float:
        timing = tonertu("steady", "wedge", "--travelling", "-o", folder)
        print(f"  period {2 * np.pi / abs(tt.open_run(folder).motion['wz'][0]):.2f} s")
        return timing.seconds

    def stepped(folder: Path) -> float:
        changes = "time.end=100000", "output.every=5000", "output.diagnostics_every=10"
        timing = tonertu("run", "wedge", "-o", folder, "--set", *changes)
        print(f"  period {tt.classify(tt.open_run(folder)).period:.2f} s")
        return timing.seconds

    times = interleaved({"solved": solved, "stepped": stepped}, rounds, once=["stepped"])
    print(f"{times['solved'] / times['stepped']:.3f} of the run's cost", flush=True)


def sweep(_: Path, rounds: int) -> None:
    """Four cases on one worker and on two."""

    def throughput(workers: int, folder: Path) -> float:
        grid = "--vary", "initial.seed=1:4:4", "--set", "time.end=2000", "--workers", workers
        return tonertu("sweep", "obstacle", "-o", folder, *grid, one_core=False).seconds

    one, two = interleaved(
        {f"{count} workers": partial(throughput, count) for count in (1, 2)}, rounds
    ).values()
    print(f"two workers give {one / two:.2f} times the throughput")


def converge(_: Path, rounds: int) -> None:
    """The island's first 400 s to an accuracy of 0.01, against one run on 11,000 uniform triangles."""
    swirl = "initial.velocity=[-sin((y-10)/90), x/170*cos((y-10)/90), 0]"
    words = "island", "--set", swirl, "time.end=400"

    def study(folder: Path) -> float:
        timing = tonertu("converge", *words, "--accuracy", 0.01, "-o", folder)
        print(timing.output)
        return timing.seconds

    def uniform(folder: Path) -> float:
        return tonertu("run", *words, "geometry.size=8.5", "-o", folder).seconds

    adapted, plain = interleaved({"converge": study, "uniform": uniform}, rounds).values()
    print(f"The study takes {adapted:.0f} s, or {adapted / plain:.2f} such runs")


def fit(scratch: Path, _: int) -> None:
    """Six parameters from the twin's noisy fields and tracks, in the folder that TONERTU_TEST_DATA names."""
    if "TONERTU_TEST_DATA" not in os.environ:
        print("Skipped: TONERTU_TEST_DATA is not set.")
        return
    twin = Path(os.environ["TONERTU_TEST_DATA"], "flows/sphere_twin")
    for name, words in (("fields", ()), ("tracks", ("--normalise", "--set", "model.rho0=0.3"))):
        asked = "--data", twin / f"{name}.csv", "--fit", "alpha,beta,rho_c,sigma,D,lambda", *words
        timing = tonertu("fit", "sphere", *asked, "-o", scratch / name, one_core=False)
        print(f"{timing.output}{name}: {timing.seconds:.0f} s and {timing.peak_gib:.1f} GiB", flush=True)


def fields(_: Path, rounds: int) -> None:
    """Processor time of a step of the sphere's transient, with further fields that are carried and react."""
    for size, end in ((6.7, 1000), (3, 200)):
        surface, costs = tt.load_surface("sphere", size=size), {}
        for count in [*range(5)] * rounds:
            table = {"initial": "2 + x/100", "diffusion": 5, "carried": True}
            names = [f"c{number}" for number in range(count)]
            model = tt.Model(fields={name: table | {"source": f"0.01*(rho/rho0 - {name})"} for name in names})
            simulation = tt.Simulation(surface, model)
            simulation.start(velocity=["-y/100", "x/100", 0])
            # So that the forms are compiled.
            simulation.run(1e-3, quiet=True)
            start, steps = process_time(), simulation.statistics["steps"]
            simulation.run(end, quiet=True)
            costs.setdefault(count, []).append(
                (process_time() - start) / (simulation.statistics["steps"] - steps)
            )
        plain, *others = np.median([*costs.values()], axis=1)
        print(
            f"{len(surface.cells):,} triangles: with 1 to 4 fields, {np.round(others / plain, 2)} times",
            flush=True,
        )


def main() -> None:
    jobs = (
        scans,
        race,
        spectral,
        obstacle,
        scaling,
        roofline,
        ranks,
        memory,
        steady,
        patch,
        sweep,
        converge,
        fit,
        fields,
    )
    benchmarks = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", choices=list(benchmarks), metavar="NAME")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names or benchmarks:
            print(f"== {name}: {benchmarks[name].__doc__.splitlines()[0]}", flush=True)
            benchmarks[name](Path(scratch), options.rounds)


if __name__ == "__main__":
    main()
