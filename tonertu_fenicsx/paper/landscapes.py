"""Herds on hills: the racetrack, and the island with and without gravity."""

from collections.abc import Callable
from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from . import exact
from .study import Findings, Study, at, late

HILL_X, HILL_WIDTH = -150, 11.2
SUMMITS = (
    (-54.3, 97.8),
    (-43.4, -65.3),
    (0, 97.8),
    (32.6, 43.5),
    (43.5, 108.6),
    (54.3, -119.6),
    (65.2, 152.1),
)


def _late_mean(run: Any, quantity: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    frames = np.flatnonzero(run.times >= 0.75 * run.times[-1])
    return np.mean([quantity(*run.fields(index)) for index in frames], axis=0)


def _near(run: Any, x: float, y: float, radius: float) -> np.ndarray:
    return np.linalg.norm(run.surface.points[:, :2] - (x, y), axis=1) < radius


def _racetrack_cases(quick: bool) -> dict[str, Any]:
    return {
        "racetrack": tt.load_case("racetrack", {"time.end": 2000 if quick else 60_000, "output.every": 200})
    }


def _racetrack(found: Findings) -> None:
    run = found.runs["racetrack"]
    found.pictures("The whole track at the end.", [(run, {"view": (0, 90), "width": 1200})], 1)
    found.pictures("The hill.", [(run, {"focus": (HILL_X, 0, 0, 70), "view": (180, 55), "width": 800})], 2)
    spin = late(run, "angular_momentum_z")
    ours = f"late angular momentum varies by {found.number('spin', np.ptp(spin) / abs(spin.mean()), '%')}"
    found.claim(
        "The herd ends up circulating one way", ours, "one sign", spin.min() * spin.max() > 0, needs_full=True
    )
    heading = np.sign(_late_mean(run, lambda _, velocity: velocity)[_near(run, HILL_X, 0, 50), 1].mean())
    density = _late_mean(run, lambda density, _: density)
    climbed, descended = (
        density[_near(run, HILL_X, side * heading * HILL_WIDTH, 7)].mean() for side in (-1, 1)
    )
    ours = f"{found.number('climbed', climbed)} and {found.number('descended', descended)}"
    found.claim(
        "Density is low on the face climbed and high on the face descended",
        ours,
        "either side of rho0",
        climbed < exact.RHO0 < descended,
        needs_full=True,
    )


def _island_cases(quick: bool) -> dict[str, Any]:
    changes = {"geometry.size": 28, "time.end": 1000, "output.every": 50} if quick else {"time.end": 20_000}
    return {f"island-{zeta}": tt.load_case("island", {"model.zeta": zeta, **changes}) for zeta in (0, 0.05)}


def _island(found: Findings) -> None:
    runs = list(found.runs.values())
    views = [at(run, time, limits=(0, 0.5), arrows=600) for time in (100, 1000, np.inf) for run in runs]
    found.pictures("Without gravity on the left, and with zeta = 0.05 on the right.", views, 2)
    found.movie("Video 4.", runs, end=4000, labels=["zeta = 0", "zeta = 0.05"], limits=(0, 0.5), width=720)
    for what, light, heavy in zip(("density", "traffic"), *map(_at_summits, runs), strict=True):
        ours = (
            f"{found.number(what, heavy)}, against {found.number(f'{what} without', light)} without gravity"
        )
        found.measure(f"With gravity the herd goes round the hills: {what} at the summits", ours)
    without, weighed = (tt.classify(run).kind for run in runs)
    ours = f"{found.word('weighed', weighed)}, against {found.word('without', without)} without gravity"
    claim = "Gravity can fix the flow's pattern"
    found.claim_of_behaviour(claim, ours, weighed, weighed == "steady", needs_full=True)


def _at_summits(run: Any) -> tuple[float, float]:
    """The late means of density, and of density times speed."""
    density = _late_mean(run, lambda density, _: density)
    traffic = _late_mean(run, lambda density, velocity: density * np.linalg.norm(velocity, axis=1))
    tops = [_near(run, x, y, 10) for x, y in SUMMITS]
    return np.mean([density[top].mean() for top in tops]), np.mean([traffic[top].mean() for top in tops])


STUDIES = {
    "racetrack": Study("Racetrack with a hill", _racetrack, _racetrack_cases),
    "island": Study("Island", _island, _island_cases),
}
