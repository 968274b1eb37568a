"""What becomes of a wedge of density on the sphere, as the pressure rises."""

import shutil
from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from .study import Findings, Study, at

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


def _pattern(run: Any, end: float | None = None) -> str:
    """The name of the pattern in the window before a time, by default the last."""
    span = _window(run, end)
    kind, density = tt.classify(run, span).kind, _equator(run, run.index_at(sum(span) / 2))
    is_band = bool(np.ptp(density) < 0.05 * density.mean())
    names = {("travelling", False): PATCH, ("oscillating", True): SLOSHING, ("steady", True): STILL}
    return names.get((kind, is_band), "unsettled" if kind == "undecided" else kind)


def _window(run: Any, end: float | None) -> tuple[float, float]:
    end = end or run.times[-1]
    return max(end - WINDOW, end / 2), end


def _description(found: Findings, label: str, run: Any, end: float | None = None) -> str:
    name, (start, end), table = _pattern(run, end), _window(run, end), run.diagnostics
    parts = [found.word(label, name)]
    if period := tt.classify(run, (start, end)).period:
        parts.append(f"period {found.number(f'{label} period', period, 's')}")
    inside = (table["time"] >= start) & (table["time"] <= end)
    if name == PATCH:
        parts.append(f"peak density {found.number(f'{label} peak', table['max_density'][inside].mean())}")
    else:
        along, across = np.abs(table["centre_z"]), np.hypot(table["centre_x"], table["centre_y"])
        word, swing = ("along z", along) if name == SLOSHING else ("across z", across)
        parts.append(f"swing {word} {found.number(f'{label} {word}', swing[inside].max(), 'm')}")
    return ", ".join(parts)


def _wedge(found: Findings) -> None:
    runs = {sigma: found.runs[f"wedge-{sigma}"] for sigma in CLAIMED}
    if not found.is_coarse:
        _show(found, runs)
    modes = {sigma: _leading_mode(found, sigma) for sigma in ((20,) if found.quick else (20, 30))}
    for sigma, claimed in CLAIMED.items():
        run, label = runs[sigma], f"sigma = {sigma}"
        holds, claim = _pattern(run) == claimed, f"{label} ends as a {claimed}".replace("a osc", "an osc")
        kind = tt.classify(run, _window(run, None)).kind
        found.claim_of_behaviour(claim, _description(found, label, run), kind, holds, needs_full=True)
        if sigma in modes:
            growth = found.number(f"{label} growth", modes[sigma].real, "/s")
            period = found.number(f"{label} mode", 2 * np.pi / modes[sigma].imag, "s")
            found.measure(f"{label}: the steady band's leading mode", f"grows at {growth}, period {period}")
        elif claimed == SLOSHING:
            _measure_passage(found, label, run)
    found.check(
        "relative error of the band's growth rate at sigma = 20 against the 1D eigenvalue",
        abs(modes[20].real / GROWING_MODE.real - 1),
        0.1,
    )


def _measure_passage(found: Findings, label: str, run: Any) -> None:
    """The band may slosh for a while, and then lose its symmetry."""
    ends = np.arange(WINDOW, run.times[-1] + 1, WINDOW / 2)
    if seen := [end for end in ends if _pattern(run, end) == SLOSHING]:
        until = found.number(f"{label} until", seen[-1], "s")
        found.measure(
            f"{label} on the way", f"{_description(found, f'{label} then', run, seen[-1])}, until {until}"
        )


def _show(found: Findings, runs: dict[int, Any]) -> None:
    start, span = (5000, 500) if found.quick else (100_000, 5000)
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
        found.pictures(f"sigma = {sigma}: {_pattern(runs[sigma])}.", views, 4)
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


def _leading_mode(found: Findings, sigma: float) -> complex:
    changes = {"model.rho0": 0.0625, "model.sigma": sigma, "geometry.size": 12 if found.quick else 6.7}
    return tt.stability(found.case("sphere", changes).simulation(), count=10, up_to=0.02, quiet=True).leading


def _longitude(found: Findings) -> None:
    contrasts = {}
    with found.figure("Density along the equator at the end, with each peak moved to 180 degrees.") as axes:
        for run in found.runs.values():
            sigma, density = run.case["model"]["sigma"], _equator(run)
            contrasts[sigma] = np.ptp(density) / density.mean()
            axes.plot(np.roll(density, 180 - density.argmax()), label=f"sigma = {sigma:g}: {_pattern(run)}")
        axes.set(xlabel="longitude (degrees)", ylabel="density (1/m²)")
    ours = "range over mean " + ", ".join(
        f"{found.number(str(sigma), contrasts[sigma], '%')} at {sigma}" for sigma in CLAIMED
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
