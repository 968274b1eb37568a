"""The cylinder and the sphere, where closed forms and one-dimensional calculations give the answer."""

from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from . import exact
from .study import Findings, Study, at, rms

ALPHAS = (0.25, 0.5, 1, 2)
# The equator's steady density and speed by D, from an axisymmetric finite-volume calculation.
EQUATOR = {50: (0.27520, 1.0539), 10: (0.27782, 1.0661)}
_LATITUDES = np.linspace(-90, 90, 361)


def _cylinder_cases(_: bool) -> dict[str, Any]:
    changes = {
        alpha: {
            "model.alpha": alpha,
            "model.beta": alpha / 5,
            "output.every": 50,
            "output.diagnostics_every": 0.5 / alpha,
        }
        for alpha in ALPHAS
    }
    return {f"cylinder-{alpha}": tt.load_case("cylinder", changes[alpha]) for alpha in ALPHAS}


def _cylinder(found: Findings) -> None:
    views = [at(found.runs["cylinder-0.5"], time, field="speed", limits=(0, 1)) for time in (0, 100)]
    found.pictures("Circulation at the start and at the end.", views, 3)
    error, collapsed = 0.0, []
    with found.figure(
        "Speed squared, computed (circles) and exact (lines), in time and in scaled time.", 2
    ) as (plain, scaled):
        for colour, alpha in enumerate(ALPHAS):
            time, speed = (
                found.runs[f"cylinder-{alpha}"].diagnostics[name] for name in ("time", "mean_speed")
            )
            error = max(error, np.abs(speed - exact.cylinder_speed(time, alpha)).max())
            scaled_time = 2 * alpha * (exact.RHO0 - exact.RHO_C) * time
            collapsed.append(np.interp(np.arange(11), scaled_time, speed**2))
            for axes, across in ((plain, time), (scaled, scaled_time)):
                axes.plot(
                    across, exact.cylinder_speed(time, alpha) ** 2, f"C{colour}", label=f"alpha = {alpha}"
                )
                axes.plot(
                    across[colour % 2 :: 2],
                    speed[colour % 2 :: 2] ** 2,
                    f"C{colour}o",
                    markersize=4,
                    fillstyle="none",
                )
        plain.set(xlabel="time (s)", ylabel="speed² (m²/s²)")
        scaled.set(xlabel="2 alpha (rho0 - rho_c) t", xlim=(0, 10))
    scatter = np.ptp(collapsed, axis=0).max()
    found.claim(
        "The curves collapse in scaled time",
        f"they differ by {found.number('scatter', scatter)}",
        "0.01",
        scatter < 0.01,
    )
    found.check("largest error against the closed form, in m/s", error, 1e-4)


def _steady_bands(found: Findings, name: str, changes: dict[str, Any], couplings: list[int]) -> Any:
    simulation = found.case("sphere", changes | {"geometry.size": 9 if found.quick else 6.7}).simulation()
    tt.continuation(simulation, "D", couplings, found.folder / name, stability=False, quiet=True)
    return tt.open_run(found.folder / name)


def _band_error(run: Any, frame: int, eta: float) -> float:
    band = exact.band_density(np.hypot(*run.surface.points.T[:2]) / 100, eta)
    return rms(run.fields(frame)[0] - band) / rms(band)


def _draw_band(panels: Any, eta: float, ratio: float, style: str, label: str) -> None:
    density = exact.band_density(np.cos(np.radians(_LATITUDES)), eta)
    for axes, values, name in zip(
        panels, (density, ratio * (density - exact.RHO_C)), ("density (1/m²)", "speed² (m²/s²)"), strict=True
    ):
        axes.plot(_LATITUDES, values, style, label=label)
        axes.set(xlabel="latitude (degrees)", ylabel=name)


def _draw_profile(panels: Any, run: Any, frame: int, style: str, label: str | None = None) -> None:
    line = tt.along_line(run, [(0, 0, -100), (70, 0, -70), (100, 0, 0), (70, 0, 70), (0, 0, 100)], frame, 61)
    latitude = np.degrees(np.arctan2(line["z"], line["x"]))
    for axes, values in zip(panels, (line["density"], line["speed"] ** 2), strict=True):
        axes.plot(latitude, values, style, markersize=4, fillstyle="none", label=label)


def _band(found: Findings) -> None:
    couplings = [10, 3, 1]
    runs = {
        eta: _steady_bands(found, f"eta-{eta}", {"model.alpha": 2, "model.sigma": 20 / eta}, couplings)
        for eta in (0.5, 1, 2)
    }
    found.pictures("The steady band at eta = 1.", [(runs[1], {"caption": "eta = 1"})], 2)
    with found.figure("Steady states at D = 1 (circles) and the closed form at D = 0 (lines).", 2) as panels:
        for colour, (eta, run) in enumerate(runs.items()):
            _draw_band(panels, eta, 20, f"C{colour}", f"eta = {eta}")
            _draw_profile(panels, run, -1, f"C{colour}o")
    for eta, run in runs.items():
        error = _band_error(run, -1, eta)
        found.claim(
            f"The band at eta = {eta} has the closed form",
            f"RMS difference {found.number(f'eta {eta}', error, '%')}",
            "1%",
            error < 0.01,
            needs_full=True,
        )
    squared = tt.probe(runs[2], (100, 0, 0))["speed"][-1] ** 2
    ours = f"{found.number('squared', squared)}; the general formula gives 6"
    found.claim(
        "At eta = 2 the equator's speed squared is 1.5 (rho0 - rho_c) = 0.3",
        ours,
        "1%",
        abs(squared / 0.3 - 1) < 0.01,
    )
    found.check(
        "relative error of that speed squared against the general formula", abs(squared / 6 - 1), 0.01
    )


def _oscillation_cases(quick: bool) -> dict[str, Any]:
    changes = {"time.end": 3000 if quick else 10_000, "output.diagnostics_every": 5}
    return {
        "sphere": tt.load_case("sphere", changes | {"output.every": 100 if quick else 20}),
        "sphere-5": tt.load_case(
            "sphere",
            changes
            | {"model.D": 5, "time.end": 3000, "output.every": 3000, "geometry.size": 12 if quick else 6.7},
        ),
    }


def _damping_rate(run: Any) -> float:
    """From the peaks of the density's rate of change, once the faster waves have gone."""
    time, rate = run.diagnostics["time"], run.diagnostics["density_change_rate"]
    peaks = np.flatnonzero((rate[1:-1] > rate[:-2]) & (rate[1:-1] > rate[2:])) + 1
    peaks = peaks[(time[peaks] > 1000) & (time[peaks] < 2500)]
    return -np.polyfit(time[peaks], np.log(rate[peaks]), 1)[0]


def _oscillations(found: Findings) -> None:
    run, times = found.runs["sphere"], (0, 100, 200, 400, 2000, 10_000)
    found.pictures(
        "Density sloshes between the poles and the equator.",
        [at(run, time, limits=(0.1, 0.3)) for time in times],
        3,
    )
    with found.figure("Density by latitude, and its spread over the sphere against time.", 2) as (
        shape,
        history,
    ):
        for time in times:
            frame = at(run, time)[1]["frame"]
            bands = tt.profile(run, frame=frame)
            shape.plot(bands["latitude"], bands["density"], label=f"{run.times[frame]:g} s")
        shape.set(xlabel="latitude (degrees)", ylabel="density (1/m²)")
        history.plot(run.diagnostics["time"], run.diagnostics["density_spread"], linewidth=0.8)
        history.set(xlabel="time (s)", ylabel="standard deviation of density (1/m²)")
    found.movie("Video 2.", [run], end=3000, arrows=500, width=640)
    kind, rate, slower = tt.classify(run).kind, _damping_rate(run), _damping_rate(found.runs["sphere-5"])
    claim = "The oscillations die and a steady band is left"
    found.claim_of_behaviour(claim, found.word("kind", kind), kind, kind == "steady", needs_full=True)
    found.claim(
        "Smaller D damps more slowly",
        f"{found.number('slower', slower, '/s')} at D = 5, {found.number('rate', rate, '/s')} at D = 10",
        "order",
        slower < rate,
    )
    errors = [
        exact.sphere_transient_error(run.surface.points, run.fields(run.index_at(time))[0], time)
        for time in (200, 1000)
    ]
    found.check("RMS density error over rho0 at 200 s and 1,000 s", max(errors), 5e-4)
    found.check("relative error of the damping rate against the 1D eigenvalue", abs(rate / 1.641e-3 - 1), 0.1)


def _coupling(found: Findings) -> None:
    couplings = [200, 50, 10, 2]
    run = _steady_bands(found, "states", {}, couplings)
    with found.figure("Steady profiles as the coupling falls, and the closed form at D = 0.", 2) as panels:
        _draw_band(panels, 0.5, 5, "k", "D = 0, exact")
        for frame, coupling in enumerate(couplings):
            _draw_profile(panels, run, frame, f"C{frame}--", f"D = {coupling}")
    errors = [_band_error(run, frame, 0.5) for frame in range(len(couplings))]
    ours = "RMS difference " + ", ".join(
        f"{found.number(f'D {value}', error, '%')} at D = {value}"
        for error, value in zip(errors, couplings, strict=True)
    )
    found.claim(
        "The profile nears the closed form as D falls",
        ours,
        "falls at each step",
        (np.diff(errors) < 0).all(),
    )
    equator = tt.probe(run, (100, 0, 0))
    computed = [
        (equator["density"][couplings.index(value)], equator["speed"][couplings.index(value)])
        for value in EQUATOR
    ]
    found.check(
        "equator's density and speed against the 1D values",
        np.abs(np.subtract(computed, list(EQUATOR.values()))).max(),
        1e-3,
    )


STUDIES = {
    "cylinder": Study("Cylinder", _cylinder, _cylinder_cases),
    "band": Study("Steady band on the sphere", _band),
    "oscillations": Study("Damped oscillations on the sphere", _oscillations, _oscillation_cases),
    "coupling": Study("Steady band against coupling", _coupling),
}
