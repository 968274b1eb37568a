"""Flow along a channel, its wall layers, and what a disk in the way does to it."""

from itertools import product
from typing import Any

import numpy as np

import tonertu_fenicsx as tt

from . import exact
from .study import UNDECIDED, Findings, Study, at, late

RADII, COUPLINGS = (15, 20, 25, 30, 35), (5, 10, 15, 20, 30)


def _channel_case(quick: bool) -> dict[str, Any]:
    return {
        "channel": tt.load_case(
            "channel", {"time.end": 3000 if quick else 10_000, "output.every": 100 if quick else 20}
        )
    }


def _channel(found: Findings) -> None:
    run = found.runs["channel"]
    views = [at(run, time, field=field) for time in (0, 100, 500, np.inf) for field in ("density", "speed")]
    found.pictures("From a random start to one-way flow: density on the left, speed on the right.", views, 2)
    spread, speed = late(run, "density_spread")[-1] / exact.RHO0, tt.probe(run, (0, 0, 0))["speed"][-1]
    variation, centre = found.number("spread", spread, "%"), found.number("speed", speed)
    ours = f"density varies by {variation}; centre speed {centre}"
    holds = spread < 0.01 and abs(speed - 1) < 0.01
    found.claim("Density ends uniform, and the middle flows at 1 m/s", ours, "1%", holds, needs_full=True)


def _steady_profiles(found: Findings, couplings: list[float]) -> tuple[Any, range]:
    """The flow does not vary along the channel, so a short and finely meshed piece is enough."""
    case = found.case("channel", {"geometry.length": 12, "geometry.size": 1, "initial.velocity": [1, 0, 0]})
    tt.continuation(case.simulation(), "D", couplings, found.folder / "states", stability=False, quiet=True)
    return tt.open_run(found.folder / "states"), range(len(couplings))


def _profiles(found: Findings) -> None:
    couplings, error = [2.0, 10, 30, 50, 70, 90], 0.0
    states, frames = _steady_profiles(found, couplings)
    y = np.linspace(-50, 50, 301)
    with found.figure("Steady speed across the channel: computed (circles) and exact (lines).") as axes:
        for frame in frames:
            line = tt.along_line(states, [(0, -50, 0), (0, 50, 0)], frame, samples=41)
            axes.plot(
                y, exact.channel_speed(y, couplings[frame]), f"C{frame}", label=f"D = {couplings[frame]:g}"
            )
            axes.plot(line["y"], line["speed"], f"C{frame}o", markersize=4, fillstyle="none")
            error = max(error, np.abs(line["speed"] - exact.channel_speed(line["y"], couplings[frame])).max())
        axes.set(xlabel="y (m)", ylabel="speed (m/s)")
    found.claim(
        "Profiles match the one-dimensional solution",
        f"largest difference {found.number('error', error, 'm/s')}",
        "0.01 m/s",
        error < 0.01,
    )
    found.check("largest error against the Jacobi sn, in m/s", error, 1e-3)


def _boundary_layer(found: Findings) -> None:
    couplings = np.array([1.0, 2, 5, 10, 15, 20, 30, 40, 50, 60, 70])
    states, frames = _steady_profiles(found, couplings.tolist())
    lines = (tt.along_line(states, [(0, -50, 0), (0, -49.99, 0)], frame, samples=2) for frame in frames)
    widths = np.array([0.01 / line["speed"][1] for line in lines])
    thin = np.sqrt(2 * couplings / exact.ORDERING_RATE)
    with found.figure(
        "The preferred speed over the slope at the wall, against the half-space formula."
    ) as axes:
        axes.plot(couplings, thin, "k", label="sqrt(2 D / (alpha (rho0 - rho_c)))")
        axes.plot(couplings, widths, "o", label="computed")
        axes.set(xlabel="D (m²/s)", ylabel="layer width (m)")
    error = np.abs(widths / thin - 1)[couplings <= 20].max()
    found.claim(
        "A thin layer has the half-space width",
        f"within {found.number('error', error, '%')} for D up to 20",
        "2%",
        error < 0.02,
    )
    true_widths = np.array([0.01 / exact.channel_speed(-49.99, coupling) for coupling in couplings])
    found.check(
        "relative error of the width against the Jacobi sn", np.abs(widths / true_widths - 1).max(), 0.02
    )


def _obstacle_cases(quick: bool) -> dict[str, Any]:
    changes = {"geometry.size": 14, "output.every": 100} if quick else {"output.every": 20}
    cases = {
        f"obstacle-{radius}": tt.load_case("obstacle", {"geometry.radius": radius, **changes})
        for radius in (15, 30)
    }
    return cases | _channel_case(quick)


def _obstacle(found: Findings) -> None:
    small, large = found.runs["obstacle-15"], found.runs["obstacle-30"]
    fields = ("density", "speed")
    found.pictures(
        "Radius 15: the flow settles.",
        [at(small, time, field=field) for time in (100, np.inf) for field in fields],
        2,
    )
    views = [at(large, time, field=field) for time in (9400, 9600, 9700, 9900) for field in fields]
    found.pictures("Radius 30: most of the herd rebounds from the gap, again and again.", views, 2)
    with found.figure("Mean velocity along the channel.") as axes:
        for run, label in ((small, "radius 15"), (large, "radius 30")):
            axes.plot(run.diagnostics["time"], run.diagnostics["mean_vx"], label=label, linewidth=1)
        axes.set(xlabel="time (s)", ylabel="mean vx (m/s)")
    labels = ["no obstacle", "radius 15", "radius 30"]
    found.movie(
        "Video 1.", [found.runs["channel"], small, large], end=3000, labels=labels, arrows=300, width=800
    )
    behaviour, flow = tt.classify(small), abs(small.diagnostics["mean_vx"][-1])
    ours = f"{found.word('small', behaviour.kind)}, mean vx {found.number('flow', flow)}"
    holds = behaviour.kind == "steady" and flow > 0.1
    found.claim_of_behaviour("Radius 15 gives steady one-way flow", ours, behaviour.kind, holds)
    behaviour = tt.classify(large)
    swing = found.number("swing", late(large, "mean_vx").max())
    period = found.number("period", behaviour.period or np.nan, "s")
    ours = f"{found.word('large', behaviour.kind)}, period {period}, mean vx up to {swing}"
    found.claim_of_behaviour(
        "Radius 30 reverses for ever", ours, behaviour.kind, behaviour.kind == "reversing"
    )


def _phase_cases(quick: bool) -> dict[str, Any]:
    changes = {"output.every": 5000, **({"geometry.size": 20, "time.end": 5000} if quick else {})}
    return {
        f"phase-{radius}-{coupling}": tt.load_case(
            "obstacle", {"geometry.radius": radius, "model.D": coupling, **changes}
        )
        for radius, coupling in product(*((RADII[::2], COUPLINGS[1::2]) if quick else (RADII, COUPLINGS)))
    }


def _border(coupling: Any) -> Any:
    return exact.HALF_WIDTH - 2 * np.sqrt(coupling / exact.ORDERING_RATE)


def _phase_diagram(found: Findings) -> None:
    cases = [run.case for run in found.runs.values()]
    radius, coupling = np.transpose([(case["geometry"]["radius"], case["model"]["D"]) for case in cases])
    kinds = np.array([tt.classify(run).kind for run in found.runs.values()])
    with found.figure("Late behaviour by disk radius and coupling, with the predicted border.") as axes:
        smooth = np.linspace(4, 32)
        axes.plot(smooth, _border(smooth), "k--", label="predicted border")
        for kind in dict.fromkeys(kinds):
            marker = {"steady": "C0o", "reversing": "C3s", "oscillating": "C2^", "irregular": "C4v"}.get(
                kind, "C7x"
            )
            axes.plot(coupling[kinds == kind], radius[kinds == kind], marker, label=kind)
        axes.set(xlabel="D (m²/s)", ylabel="radius (m)")
        axes.figure.legend(loc="outside upper center", ncols=4, fontsize=8)
    is_decided = kinds != UNDECIDED
    beyond = (radius - _border(coupling))[is_decided]
    wrong = (kinds[is_decided] == "reversing") != (beyond > 0)
    worst = np.abs(beyond[wrong]).max(initial=0)
    counts = found.word("counts", f"{np.sum(~wrong)} as predicted and {np.sum(~is_decided)} undecided")
    ours = f"of {len(kinds)}, {counts}; others within {found.word('worst', f'{worst:.1f} m')} of the border"
    claim = "Reversals begin where the gap is two layers wide"
    found.claim(claim, ours, "5 m, one step of the grid", worst <= 5, needs_full=True)


STUDIES = {
    "channel": Study("Channel", _channel, _channel_case),
    "profiles": Study("Channel profiles", _profiles),
    "boundary-layer": Study("Boundary layer", _boundary_layer),
    "obstacle": Study("Obstacle", _obstacle, _obstacle_cases),
    "phase-diagram": Study("Phase diagram", _phase_diagram, _phase_cases),
}
