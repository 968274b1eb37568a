"""Growth rates of spherical harmonics about uniform states, against relations derived by hand."""

from functools import cache

import numpy as np
import pytest
from common import slow
from numpy.polynomial import Legendre, Polynomial

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces.mesh.locate import quadrature_places

R = 2.0
CHEMOTAXIS = {
    "rho0": 1.5, "ordering": "-g", "sigma": 2, "D": 0.4, "diffusion": 0.04, "potential": "-chi*c",
    "extra": {"g": 1, "chi": 4, "a": 1.2, "k": 0.9},
    "fields": {"c": {"initial": "a*rho/k", "diffusion": 0.4, "source": "a*rho - k*c"}},
}  # fmt: skip
TURING = {
    "rho0": 1, "ordering": -1, "sigma": 1, "D": 1, "diffusion": 1, "extra": {"g": 4.7},
    "fields": {
        "u": {"initial": 1, "diffusion": 1, "source": "g*(0.1 - u + u^2*w)"},
        "w": {"initial": 0.9, "diffusion": 10, "source": "g*(0.9 - u^2*w)"},
    },
}  # fmt: skip
CORTEX = {
    "rho0": 1, "inertia": 0, "beta": 0, "lambda_": 0, "sigma": 0, "D": 1, "D_bulk": 2, "diffusion": 0.1,
    "ordering": "-g + D*gaussian_curvature", "potential": "-xi*rho/(1 + rho)", "decay": 0.2,
    "source": "decay*rho0", "extra": {"g": 0.25, "xi": 8},
}  # fmt: skip


def chemotaxis(degree):
    s, harmonic = Polynomial([0, 1]), degree * (degree + 1)
    signal = s + 0.9 + 0.4 * harmonic / R**2
    flock = (s + 0.04 * harmonic / R**2) * (s + 1 + 0.4 * (harmonic - 1) / R**2)
    return (flock * signal + 1.5 * harmonic / R**2 * (2 * signal - 4 * 1.2)).roots().real.max()


def turing(degree):
    matrix = 4.7 * np.array([[0.8, 1], [-1.8, -1]]) - degree * (degree + 1) / R**2 * np.diag([1, 10])
    return np.linalg.eigvals(matrix).real.max()


def cortex(degree):
    harmonic = degree * (degree + 1)
    return 2 * harmonic / (0.25 * R**2 + 2 * harmonic + harmonic - 2) - 0.1 * harmonic / R**2 - 0.2


RELATIONS = [slow(CHEMOTAXIS, chemotaxis, "c"), slow(TURING, turing, "u"), slow(CORTEX, cortex, "density")]


@cache
def ball(size=0.16, order=2):
    return tt.load_surface("sphere", radius=R, size=size, order=order)


def growing(relation):
    """Each rate above zero as often as it is repeated, from the fastest down."""
    rates = [relation(degree) for degree in range(1, 20) for _ in range(2 * degree + 1)]
    return sorted((rate for rate in rates if rate > 0), reverse=True)


@pytest.mark.parametrize(("model", "relation", "_"), RELATIONS)
def test_stability_gives_every_rate_of_growth(model, relation, _):
    simulation = tt.Simulation(ball(0.4, 3), tt.Model(**model))
    simulation.start(velocity=[0, 0, 0])
    spectrum, expected = tt.stability(simulation, quiet=True), growing(relation)
    assert spectrum.verdict == "unstable"
    assert np.sum(spectrum.eigenvalues.real > 1e-6) == len(expected)
    assert spectrum.eigenvalues[: len(expected)] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("model", "relation", "name"), RELATIONS)
def test_a_run_grows_at_that_rate(model, relation, name, tmp_path):
    degree = max(range(1, 20), key=relation)
    shape, rate = Legendre.basis(degree)(ball().points[:, 2] / R), relation(degree)
    if name == "u":
        model = model | {
            "fields": model["fields"] | {"u": model["fields"]["u"] | {"initial": 1 + 1e-6 * shape}}
        }
    simulation = tt.Simulation(ball(), tt.Model(**model), tolerance=1e-9)
    simulation.start(model["rho0"] * (1 + 1e-6 * shape * (name != "u")), [0, 0, 0])
    run = simulation.run(6 / rate, tmp_path, every=2 / rate, quiet=True)
    places, areas = quadrature_places(ball())
    fields = (places.values(tt.field(run, name, frame)) for frame in (-2, -1))
    before, after = (
        areas * places.values(shape) @ (each - np.average(each, weights=areas)) for each in fields
    )
    assert np.log(after / before) / 2 == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("size", [0.9, slow(0.4)])
def test_no_inertia_is_the_limit_of_a_little(size):
    """The coarser mesh has a dense solve."""
    found = []
    for inertia in (0, 1e-5):
        simulation = tt.Simulation(ball(size), tt.Model(**CORTEX | {"inertia": inertia}))
        simulation.start(velocity=[0, 0, 0])
        spectrum = tt.stability(simulation, quiet=True)
        found.append(spectrum.eigenvalues[:8])
        assert np.abs(spectrum.mode(0)["velocity"]).max() > 0.01
    assert found[0] == pytest.approx(found[1], rel=1e-3)


@pytest.mark.slow
def test_a_falling_pressure_grows_as_its_closed_form():
    values = {"rho0": 1, "ordering": -1, "sigma": -0.5, "D": 0.3, "diffusion": 0.2, "inertia": 2}
    simulation = tt.Simulation(ball(0.3), tt.Model(**values))
    simulation.start(velocity=[0, 0, 0])
    s = Polynomial([0, 1])
    relations = (
        (s + 0.2 * each / R**2) * (2 * s + 1 + 0.3 * (each - 1) / R**2) - 0.5 * each / R**2
        for each in (2, 6, 12)
    )
    expected = max(relation.roots().real.max() for relation in relations)
    assert tt.stability(simulation, quiet=True).leading == pytest.approx(expected, rel=0.01)
