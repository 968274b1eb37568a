"""What becomes of a wedge of density on the sphere, as the pressure rises."""

import shutil
from functools import cache
from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from .study import Findings, Study, at, late

SIGMAS = (5, 7.5, 10, 12.5, 15, 20, 30)
PATCH, SLOSHING, STILL = "rotating patch", "oscillating band", "steady band"
CLAIMED = {5: PATCH, 15: SLOSHING, 20: STILL, 30: STILL}
# Patterns here change over tens of thousands of seconds, so each is judged in a window this long.
WINDOW = 10_000.0
# The growing mode of the band at sigma = 20, from an axisymmetric finite-volume calculation.
GROWING_MODE = 1.618e-4 + 0.016156j


def _cases(quick: bool) -> dict[str, Any]:
    changes = {"time.end": 100_000, "output.every": 5000, "output.diagnostics_every": 10}
    changes |= {"geometry.size": 16, "time.end": 5000} if quick else {}
    return {
        f"wedge-{sigma}": tt.load_case("wedge", {"model.sigma": sigma, **changes})
        for sigma in (CLAIMED if quick else SIGMAS)
    }


def _equator(run: Any, frame: int = -1) -> Any:
    angles = np.linspace(0, 2 * np.pi, 73)
    ring = 100 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return tt.along_line(run, ring, frame, samples=361)["density"][:-1]


def _pattern(run: Any, end: float | None = None) -> tuple[str, str]:
    """The name of the pattern in the window before a time, by default the last, and a description of it."""
    end = end or run.times[-1]
    span = max(end - WINDOW, end / 2), end
    behaviour, density = tt.classify(run, span), _equator(run, run.index_at(sum(span) / 2))
    is_band = bool(np.ptp(density) < 0.05 * density.mean())
    names = {("travelling", False): PATCH, ("oscillating", True): SLOSHING, ("steady", True): STILL}
    name = names.get(
        (behaviour.kind, is_band), "unsettled" if behaviour.kind == "undecided" else behaviour.kind
    )
    period = f", period {behaviour.period:.0f} s" if behaviour.period else ""
    if name == PATCH:
        return name, f"{name}{period}, peak density {late(run, 'max_density').mean():.3f}"
    return name, f"{name}{period}, {_swing(run, *span)}"


def _swing(run: Any, start: float, end: float) -> str:
    table = run.diagnostics
    inside = (table["time"] >= start) & (table["time"] <= end)
    vertical = np.abs(table["centre_z"][inside]).max()
    sideways = np.hypot(table["centre_x"], table["centre_y"])[inside].max()
    return f"centre of mass swings {vertical:.2f} m along z and {sideways:.2f} m across"


def _wedge(found: Findings) -> None:
    start, span = (5000, 500) if found.quick else (100_000, 5000)
    runs = {sigma: found.runs[f"wedge-{sigma}"] for sigma in CLAIMED}
    filmed = {}
    for sigma in (5, 15, 20):
        # A copy goes on with dense frames, and the shared run stays as it is for the other study.
        folder = shutil.copytree(runs[sigma].folder, found.folder / f"filmed-{sigma}")
        filmed[sigma] = tt.resume(folder, {"time.end": start + span, "output.every": 25}, quiet=True)
    found.pictures("The start.", [at(runs[5], 0, view=(45, 20))], 3)
    for sigma, run in filmed.items():
        views = [
            at(run, start + delay, limits=(0.03, 0.13) if sigma == 5 else (0.045, 0.08))
            for delay in (0, 100, 200, 300)
        ]
        found.pictures(f"sigma = {sigma}: {_pattern(runs[sigma])[1]}.", views, 4)
    with found.figure("Height of the centre of mass.") as axes:
        for sigma in (15, 20, 30):
            axes.plot(
                runs[sigma].diagnostics["time"],
                runs[sigma].diagnostics["centre_z"],
                linewidth=0.5,
                label=f"sigma = {sigma}",
            )
        axes.set(xlabel="time (s)", ylabel="z (m)")
    labels = [f"sigma = {sigma}" for sigma in filmed]
    found.movie("Video 3.", list(filmed.values()), start=start, labels=labels, arrows=300, width=560)

    for sigma, claimed in CLAIMED.items():
        name, ours = _pattern(runs[sigma])
        if name != claimed and not found.quick:
            ours += f". {_evidence(found, runs[sigma], claimed)}"
        found.claim(
            f"sigma = {sigma} ends as a {claimed}".replace("a osc", "an osc"),
            ours,
            "classifier",
            name == claimed,
            needs_full=True,
        )
    mode = _leading_mode(20, 12 if found.quick else 6.7)
    found.check(
        "relative error of the band's growth rate at sigma = 20 against the 1D eigenvalue",
        abs(mode.real / GROWING_MODE.real - 1),
        0.1,
    )


def _evidence(found: Findings, run: Any, claimed: str) -> str:
    """Whether a difference survives a finer mesh and a tighter tolerance, and what stability says."""
    sigma, end = run.case["model"]["sigma"], run.times[-1]
    earlier = np.arange(WINDOW, 0 if claimed == STILL else end, WINDOW / 2)
    seen = [time for time in earlier if _pattern(run, time)[0] == claimed]
    start, duration = (seen[-1] - WINDOW, 2 * WINDOW) if seen else (end, 0.5 * WINDOW)
    changes = {"geometry.size": 4.7, "time.tolerance": 1e-7, "initial.time": start, "time.end": duration}
    finer = tt.load_case(run.folder, changes).run(found.folder / f"finer-{sigma}", quiet=True)
    again = f"From {start:,.0f} s with twice the triangles and a tolerance of 1e-7"
    if seen:
        swings = _swing(finer, 0, 2000), _swing(finer, duration - 2000, duration)
        return (
            f"It passes through that pattern, up to {seen[-1]:,.0f} s: {_pattern(run, seen[-1])[1]}. "
            f"{again}: at first the {swings[0]}, and after {duration:,.0f} s the {swings[1]}"
        )
    evidence = f"{again}: {_pattern(finer)[1]}"
    if claimed == STILL:
        modes = " and ".join(f"{_leading_mode(sigma, size):.4g} at size {size}" for size in (6.7, 4.7))
        evidence += f". The steady band's leading eigenvalue, per second, is {modes}"
    return evidence


@cache
def _leading_mode(sigma: float, size: float) -> complex:
    simulation = tt.load_case(
        "sphere", {"model.rho0": 0.0625, "model.sigma": sigma, "geometry.size": size}
    ).simulation()
    return tt.stability(simulation, count=10, up_to=0.02, quiet=True).leading


def _longitude(found: Findings) -> None:
    contrasts = {}
    with found.figure("Density along the equator at the end, with each peak moved to 180 degrees.") as axes:
        for run in found.runs.values():
            sigma, density = run.case["model"]["sigma"], _equator(run)
            contrasts[sigma] = np.ptp(density) / density.mean()
            axes.plot(
                np.roll(density, 180 - density.argmax()), label=f"sigma = {sigma:g}: {_pattern(run)[0]}"
            )
        axes.set(xlabel="longitude (degrees)", ylabel="density (1/m²)")
    ours = "range over mean: " + ", ".join(
        f"{contrast:.1%} at {sigma:g}" for sigma, contrast in contrasts.items()
    )
    holds = (np.diff(list(contrasts.values())) < 0.01).all() and max(contrasts[20], contrasts[30]) < 0.01
    found.claim(
        "Raising sigma flattens the patch, to uniform at 20 and 30",
        ours,
        "1% of the mean",
        holds,
        needs_full=True,
    )


STUDIES = {
    "wedge": Study("From a wedge to a patch or a band", _wedge, _cases),
    "longitude": Study("Density against longitude", _longitude, _cases),
}
