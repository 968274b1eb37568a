"""Time to a given accuracy, side by side with rivals, and how it scales.

    python benchmarks/speed.py [race] [obstacle] [ranks] [scaling] [degrees] [steady] [sweep] [converge]

With no names it does all, in about an hour; `--rounds N` sets the repeats. The race needs
`pip install ngsolve`. Run it on an idle machine.
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import numpy as np
from matplotlib.figure import Figure
from measuring import interleaved, timed, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper.exact import sphere_transient_error
from tonertu_fenicsx.results.surface_file import write_surface

HERE = Path(__file__).parent
ALLOWED_ERROR, PERIOD = 5e-4, 630


def race_error(points: np.ndarray, densities: np.ndarray) -> float:
    return max(sphere_transient_error(points, *pair) for pair in zip(densities, (200, 1000), strict=True))


def run_error(run: tt.Run, nodes: np.ndarray | slice) -> float:
    densities = [run.fields(run.index_at(time))[0][nodes] for time in (200, 1000)]
    return race_error(run.surface.points[nodes], np.array(densities))


def require(holds: bool, what: str) -> None:
    print(f"    {what}")
    if not holds:
        raise SystemExit("That misses the required accuracy.")


def race(scratch: Path, rounds: int) -> None:
    """The sphere transient at size 6.7 to 1,000 s. Rivals are handed the mesh; ours is in the cache."""
    surface, mesh = tt.load_surface("sphere"), scratch / "sphere.npz"
    np.savez(mesh, points=surface.points, cells=surface.cells)

    def ours(folder: Path) -> float:
        seconds = tonertu("run", "sphere", "-o", folder, "--set", "output.every=200").seconds
        error = run_error(tt.open_run(folder), np.unique(surface.cells[:, :3]))
        require(error <= ALLOWED_ERROR, f"error {error:.2e}")
        return seconds

    def first_step(folder: Path) -> float:
        return tonertu("run", "sphere", "-o", folder, "--set", "time.end=0.001", "output.every=1").seconds

    def rival(script: str, words: list[str], folder: Path) -> float:
        seconds = timed(HERE / "rivals" / script, *words, "--mesh", mesh, "-o", folder / "out.npz").seconds
        with np.load(folder / "out.npz") as result:
            error = race_error(result["points"], result["density"])
            require(error <= ALLOWED_ERROR, f"error {error:.2e}")
            return seconds - float(result.get("compile_seconds", 0))

    entrants = {"tonertu": ours, "first step": first_step}
    if find_spec("ngsolve"):
        entrants["NGSolve"] = partial(rival, "ngsolve_rival.py", [])
    entrants["recipe"] = partial(rival, "recipe.py", ["sphere"])
    first_step(scratch / "warm")
    warm_recipe(scratch)
    medians = interleaved(entrants, rounds)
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

    def ours(folder: Path) -> float:
        seconds = tonertu("run", "obstacle", "-o", folder).seconds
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
    medians = interleaved({"tonertu": ours, "recipe": recipe}, rounds)
    print(f"{medians}: {medians['recipe'] / medians['tonertu']:.3g} times faster")


def sphere_file(scratch: Path, triangles: int) -> Path:
    path = scratch / f"sphere-{triangles}.npz"
    if not path.exists():
        write_surface(tt.load_surface("sphere", size=1.73 * np.sqrt(1e5 / triangles)), path)
    return path


def ranks(scratch: Path, rounds: int) -> None:
    """The first 100 s of the sphere transient on 100,000 triangles, from a prepared mesh."""
    changes = "initial.velocity=[-y/100, x/100, 0]", "time.end=100", "output.every=100"
    words = "run", sphere_file(scratch, 100_000), "--set", *changes

    def run(count: int, folder: Path) -> float:
        return tonertu(*words, "-o", folder, ranks=count, one_core=False).seconds

    def two_copies(folder: Path) -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(run, (1, 1), (folder / "a", folder / "b")))

    entrants = {"1 rank": partial(run, 1), "2 ranks": partial(run, 2), "2 copies": two_copies}
    one, two, copies = interleaved(entrants, rounds).values()
    print(f"Two ranks are {one / two:.2f} times faster")
    print(f"Two separate runs at once, which shows what this machine allows: {2 * one / copies:.2f} times")


def scaling(scratch: Path, _: int) -> None:
    """Seconds per step and peak memory, from prepared meshes."""
    previous = None
    for triangles in (10_000, 100_000, 1_000_000):
        timing = timed(HERE / "steps.py", sphere_file(scratch, triangles))
        seconds, step = map(float, timing.output.split())
        growth = (
            f"; {seconds / previous[0]:.1f} and {timing.peak_gib / previous[1]:.1f} times" if previous else ""
        )
        print(
            f"{triangles:,}: {seconds:.4f} s per step of {step:.2f} s, {timing.peak_gib:.2f} GiB{growth}",
            flush=True,
        )
        previous = seconds, timing.peak_gib


def degrees(scratch: Path, _: int) -> None:
    """Error at all nodes against time for each degree, drawn into degrees.png."""
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes = figure.subplots()
    for degree, sizes in ((1, (13, 6.7, 4)), (2, (20, 13, 9, 6.7, 4.5)), (3, (40, 28, 20, 13))):
        tonertu(
            "run",
            "sphere",
            "-o",
            scratch / f"warm{degree}",
            "--set",
            f"solver.degree={degree}",
            "time.end=0.01",
        )
        results = []
        for size in sizes:
            folder = scratch / f"{degree}-{size}"
            changes = f"solver.degree={degree}", f"geometry.size={size}", "output.every=200"
            seconds = tonertu("run", "sphere", "-o", folder, "--set", *changes).seconds
            results.append((seconds, run_error(tt.open_run(folder), slice(None))))
            axes.annotate(f" {size}", results[-1], fontsize=8)
            print(f"degree {degree}, size {size}: {seconds:.2f} s, error {results[-1][1]:.2e}", flush=True)
        axes.loglog(*zip(*results, strict=True), "o-", label=f"degree {degree}")
    axes.set(
        xlabel="whole process (s)",
        ylabel="RMS density error / rho0",
        title="Sphere transient, by element size",
    )
    axes.set_xticks([1, 2, 5, 10], ["1", "2", "5", "10"])
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig("degrees.png", dpi=100)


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
    print(f"The study costs {adapted / plain:.2f} such runs")


def main() -> None:
    benchmarks = {
        job.__name__: job for job in (race, obstacle, ranks, scaling, degrees, steady, sweep, converge)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", choices=list(benchmarks), metavar="NAME")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.names or benchmarks:
            print(f"== {name}: {benchmarks[name].__doc__}", flush=True)
            benchmarks[name](Path(scratch), options.rounds)


if __name__ == "__main__":
    main()
