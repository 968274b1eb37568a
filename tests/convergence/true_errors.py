"""Cases whose true error is known as a function of a run: the RMS over rho0 or U, in the worst frame."""

import numpy as np
from common import TANGLE, error_against_spectral
from scipy.integrate import solve_ivp

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper import exact
from tonertu_fenicsx.surfaces.mesh.locate import quadrature_places

TRANSIENT = tt.load_case("sphere", {"geometry.size": 20, "time.end": 200, "output.every": 200})
FRONT = TRANSIENT.changed(
    {"model.sigma": 6, "model.D": 15, "initial.velocity": TANGLE, "time.end": 100, "output.every": 100}
)
CHANNEL = tt.load_case(
    "channel",
    {"geometry.length": 40, "geometry.size": 20, "initial.velocity": [1, 0, 0], "time.end": 1000},
)
BAND = tt.Case(
    {
        "geometry": {"name": "channel", "length": 50, "width": 2.5, "size": 1.25},
        "boundary": {"default": "free-slip"},
        "model": {"rho0": 1.1, "rho_c": 1, "alpha": 1, "beta": 1, "sigma": 0.5, "D": 1},
        "initial": {"velocity": [0.3, 0, 0], "density": "rho0*(1+0.3*sin(2*pi*x/50))"},
        "time": {"end": 60},
        "output": {"every": 5},
    }
)


def _sampled(run, frame=-1):
    places, areas = quadrature_places(run.surface)
    return places.values(run.surface.points).T, *map(places.values, run.fields(frame)), areas


def _rms(values, areas):
    return float(np.sqrt(np.average(values**2, weights=areas)))


def transient(run):
    points, density, _, areas = _sampled(run)
    return exact.sphere_transient_error(points.T, density, run.times[-1], areas)


def front(run):
    """The reference is good to 8e-4."""
    return error_against_spectral(run, "sphere_front")


def channel(run):
    (_, y, _), _, velocity, areas = _sampled(run)
    return _rms(np.linalg.norm(velocity - np.outer(exact.channel_speed(y, 10), [1, 0, 0]), axis=1), areas)


def band(run, points=256):
    """Against a Fourier solution along the strip."""
    along, waves = 50 * np.arange(points) / points, 2 * np.pi * np.fft.rfftfreq(points, 50 / points)

    def slope(values):
        return np.fft.irfft(1j * waves * np.fft.rfft(values))

    def rates(_, state):
        rho, v = state.reshape(2, -1)
        return np.concatenate(
            [-slope(rho * v), (rho - 1 - v**2) * v - 0.5 * slope(rho) + slope(slope(v)) - v * slope(v)]
        )

    start = np.concatenate([1.1 * (1 + 0.3 * np.sin(2 * np.pi * along / 50)), np.full(points, 0.3)])
    states = solve_ivp(rates, (0, run.times[-1]), start, t_eval=run.times, rtol=1e-8, atol=1e-10).y.T
    errors = []
    for frame, state in enumerate(states):
        (x, _, _), density, velocity, areas = _sampled(run, frame)
        modes = np.fft.rfft(state.reshape(2, -1)) * np.where(waves, 2, 1) / points
        rho, v = (modes @ np.exp(1j * np.outer(waves, x))).real
        apart = np.linalg.norm(velocity - np.outer(v, [1, 0, 0]), axis=1)
        errors.append((_rms(density - rho, areas) / 1.1, _rms(apart, areas) / run.info["scales"]["speed"]))
    return np.max(errors)


# The case, its true error, what is converged, and the column that holds the same error.
KNOWN = {
    "transient": (TRANSIENT, transient, "run", ["density_error"]),
    "front": (FRONT, front, "run", ["density_error"]),
    "channel": (CHANNEL, channel, "steady", ["velocity_error"]),
    "band": (BAND, band, "run", ["density_error", "velocity_error"]),
}


def reported_and_true(name, folder, accuracy):
    case, true_error, subject, columns = KNOWN[name]
    result = tt.converge(case, folder, accuracy=accuracy, of=subject, quiet=True)
    return max(result.table[column][-1] for column in columns), true_error(result), result
