"""Steady states, stability, continuation, defects, measurements and the classifier."""

import csv

import numpy as np
import pytest
import pyvista
from common import ROTATION, doubly_periodic, moebius, real_file, rectangle, rms, simulate, tonertu, torus
from scipy.linalg import eigvals

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.defects import DefectFinder
from tonertu_fenicsx.paper import exact

THIN = {"model.rho0": 0.0625, "model.sigma": 20}


def sphere(size, changes=None):
    return tt.load_case("sphere", {"geometry.size": size, **(changes or {})}).simulation()


def assert_among(values, expected):
    for value in expected:
        nearest = values[np.abs(values - value).argmin()]
        assert nearest.imag == pytest.approx(value.imag, rel=0.005)
        assert nearest.real == pytest.approx(value.real, rel=0.1, abs=1e-5)


@pytest.mark.parametrize("coupling", [10, 50, 90])
def test_steady_channel_from_noise(tmp_path, coupling):
    simulation = tt.load_case("channel", {"model.D": coupling, "geometry.length": 150}).simulation()
    run = tt.steady(simulation, tmp_path, quiet=True)
    assert tt.probe(run, (0, 0, 0))["speed"][0] == pytest.approx(exact.channel_speed(0, coupling), abs=1e-3)
    assert run.diagnostics["mass"][0] == pytest.approx(0.25 * 150 * 100, rel=1e-10)


@pytest.mark.parametrize(("coupling", "density", "speed"), [(10, 0.27782, 1.0661), (50, 0.27520, 1.0539)])
def test_steady_sphere(tmp_path, coupling, density, speed):
    run = tt.steady(sphere(12, {"model.D": coupling}), tmp_path, quiet=True)
    equator = tt.along_line(run, [(100, 0, 0), (0, 100, 0), (-100, 0, 0)])
    assert equator["density"] == pytest.approx(density, abs=1e-3)
    assert equator["speed"] == pytest.approx(speed, abs=1e-3)


def test_steady_from_a_stored_run_on_two_ranks(tmp_path):
    tt.load_case("obstacle", {"geometry.radius": 15, "geometry.size": 14, "time.end": 2500}).run(
        tmp_path / "run", quiet=True
    )
    tonertu("steady", tmp_path / "run", "-o", tmp_path / "steady", ranks=2)
    assert abs(tt.open_run(tmp_path / "steady").diagnostics["mean_vx"][0]) == pytest.approx(0.753, abs=0.003)
    assert (tmp_path / "steady" / "steady.png").exists()


def test_no_steady_state_is_reported(tmp_path):
    growing = ["model.source=0.001", "initial.velocity=[1,0,0]", "geometry.size=30"]
    result = tonertu("steady", "channel", "-o", tmp_path, "--max-iterations", 30, "--set", *growing, status=1)
    assert "No steady state" in result.stderr
    assert not (tmp_path / "run.json").exists()


def test_sphere_eigenvalues_and_neutral_modes():
    spectrum = tt.stability(sphere(10), quiet=True)
    assert_among(spectrum.eigenvalues, [-2.41e-5 + 0.025569j, -1.641e-3 + 0.040969j, -4.360e-3 + 0.055527j])
    assert sorted(filter(None, spectrum.neutral))[0] == "mass"
    # The band can tilt two ways, which the mesh may split into two real modes or one conjugate pair.
    tilts = spectrum.eigenvalues[np.array(spectrum.neutral) == "symmetry"]
    assert sum(2 if value.imag else 1 for value in tilts) == 2
    assert spectrum.stable
    assert str(spectrum).startswith("stable")


def test_the_thin_band_is_unstable_and_a_perturbation_grows_at_that_rate(tmp_path):
    simulation = sphere(12, THIN | {"time.tolerance": 1e-7})
    spectrum = tt.stability(simulation, quiet=True)
    assert_among(spectrum.eigenvalues, [1.618e-4 + 0.016156j, -1.629e-3 + 0.027581j])
    assert str(spectrum).startswith("unstable, growth rate")

    mode, (density, velocity) = spectrum.mode(spectrum.leading_index), simulation.fields()
    simulation.start(density + 1e-3 * mode["density"], velocity + 1e-3 * mode["velocity"])
    table = simulation.run(4000, tmp_path, every=4000, diagnostics_every=2, quiet=True).diagnostics
    slosh = table["centre_z"]
    tops = np.flatnonzero((slosh[1:-1] > slosh[:-2]) & (slosh[1:-1] > slosh[2:])) + 1
    assert np.polyfit(table["time"][tops], np.log(slosh[tops]), 1)[0] == pytest.approx(1.618e-4, rel=0.1)


def test_stability_near_a_frequency_on_two_ranks(tmp_path):
    tonertu(
        "stability",
        "sphere",
        "-o",
        tmp_path,
        "--near",
        0.041,
        "--count",
        6,
        "--set",
        "geometry.size=12",
        ranks=2,
    )
    with open(tmp_path / "eigenvalues.csv") as file:
        values = np.array(
            [complex(float(row["growth_rate"]), float(row["frequency"])) for row in csv.DictReader(file)]
        )
    assert_among(values, [-1.641e-3 + 0.040969j])
    assert pyvista.read(tmp_path / "modes" / "000_real.vtu")["density"].std() > 0
    assert (tmp_path / "spectrum.png").exists()


def test_the_uniform_flock_matches_its_dispersion_relation():
    """Plane waves about rho0 and speed 1 along x give a 3 x 3 problem for each wave vector."""
    length, width, rho0, alpha, beta, sigma, coupling = 200, 150, 0.25, 0.5, 0.1, 10, 10
    simulation = tt.Simulation(rectangle(length, width, 28, 21), boundary=doubly_periodic(length, width))
    simulation.start(velocity=[1, 0, 0])
    spectrum = tt.stability(simulation, up_to=0.1, quiet=True)
    expected = []
    for kx in 2 * np.pi / length * np.arange(-8, 9):
        for ky in 2 * np.pi / width * np.arange(-8, 9):
            carried = -1j * kx - coupling * (kx**2 + ky**2)
            matrix = [
                [-1j * kx, -1j * kx * rho0, -1j * ky * rho0],
                [alpha - 1j * kx * sigma, carried - 2 * beta, 0],
                [-1j * ky * sigma, 0, carried],
            ]
            expected.extend(eigvals(matrix))
    expected = np.array(expected)
    slow = expected[(expected.real > -0.02) & (expected.imag > 1e-9) & (expected.imag < 0.1)]
    assert len(slow) == 4
    for value in slow:
        assert np.abs(spectrum.eigenvalues - value).min() < 0.005 * abs(value)
    for value in spectrum.eigenvalues[spectrum.eigenvalues.real > -0.02]:
        assert np.abs(expected - value).min() < 0.005 * abs(value) + 1e-9


def test_the_channels_rest_state_loses_stability_where_theory_says(tmp_path):
    changes = ["initial.velocity=[0,0,0]", "geometry.length=150"]
    result = tonertu("continuation", "channel", "-o", tmp_path, "--vary", "D=130:90:3", "--set", *changes)
    found = float(result.stdout.split("loses stability at D = ")[1].split(",")[0])
    assert found == pytest.approx(0.1 * (100 / np.pi) ** 2, rel=0.005)
    assert len(tt.open_run(tmp_path).times) == 3
    assert (tmp_path / "branch.png").exists()


@pytest.mark.parametrize("eta", [0.5, 1, 2])
def test_continuation_in_coupling_approaches_the_closed_form_band(tmp_path, eta):
    simulation = sphere(8, {"model.alpha": 2, "model.sigma": 20 / eta})
    assert tt.continuation(simulation, "D", [40, 10, 2.5], tmp_path, stability=False, quiet=True).complete
    run = tt.open_run(tmp_path)
    band = exact.band_density(np.hypot(*run.surface.points.T[:2]) / 100, eta)
    errors = [rms(run.fields(index)[0] - band) / rms(band) for index in range(3)]
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 0.01


@pytest.mark.parametrize(
    ("make", "total"),
    [
        (lambda: tt.load_surface("sphere", size=14), 2),
        (lambda: torus(32), 0),
        (lambda: tt.load_surface(real_file("drosophila_embryo.obj"), size=18), 2),
    ],
    ids=["sphere", "torus", "embryo"],
)
def test_charges_sum_to_the_euler_characteristic_in_every_frame(tmp_path, make, total):
    simulate(make(), 200, output=tmp_path, every=10)
    table = tt.defects(run := tt.open_run(tmp_path))
    assert [table["charge"][table["time"] == time].sum() for time in run.times] == [total] * 21
    assert np.sum(table["time"] == 0) > 100


def test_defects_are_where_the_field_vanishes():
    surface = rectangle(100, 100, 10, 10)
    z = surface.points[:, 0] + 1j * surface.points[:, 1]
    field = (z - (31 + 42j)) * np.conj(z - (73 + 58j))
    positions, charges = DefectFinder(surface)(np.column_stack([field.real, field.imag, 0 * field.real]))
    assert positions[np.argsort(charges)] == pytest.approx(np.array([[73, 58, 0], [31, 42, 0]]), abs=0.3)
    assert sorted(charges) == [-1, 1]
    strip = moebius()
    assert not len(DefectFinder(strip)(np.cross([0, 0, 1], strip.points))[1])


@pytest.fixture(scope="module")
def sloshing(tmp_path_factory):
    return tt.load_case("sphere", {"geometry.size": 10, "time.end": 2500, "output.every": 100}).run(
        tmp_path_factory.mktemp("sloshing"), quiet=True
    )


def test_the_polar_vortices_make_two_tracks(sloshing):
    table = tt.defects(sloshing)
    assert len(set(table["track"])) == 2
    assert np.abs(table["z"]) == pytest.approx(100, abs=0.5)


def test_measurements_of_rigid_rotation(sloshing):
    first = {name: values[0] for name, values in sloshing.diagnostics.items()}
    assert first["angular_momentum_z"] == pytest.approx(0.25 * 4 * np.pi * 1e4 * 100 * 2 / 3, rel=1e-4)
    assert first["polar_order"] < 1e-5
    assert tt.probe(sloshing, (0, 150, 150))["vx"][0] == pytest.approx(-np.sqrt(0.5), abs=1e-4)
    bands = tt.profile(sloshing, "latitude", frame=0)
    assert bands["v_east"] == pytest.approx(np.cos(np.radians(bands["latitude"])), abs=1e-3)
    assert tt.profile(sloshing, "longitude", frame=0)["density"] == pytest.approx(0.25)
    # Walking north on the outside, east is to the right.
    assert tt.flux(sloshing, [(0, 0, -100), (100, 0, 0), (0, 0, 100)])["flux"][0] == pytest.approx(
        50, rel=1e-3
    )
    assert tt.along_line(sloshing, [(100, 0, 0), (0, 0, 100)])["distance"][-1] == pytest.approx(
        50 * np.pi, rel=1e-4
    )


@pytest.mark.parametrize(
    "words",
    [
        ["defects"],
        ["measure", "--at", "-100,0,0"],
        ["measure", "--flux", "0,0,-100", "100,0,0"],
        ["measure", "--profile", "latitude"],
    ],
    ids=" ".join,
)
def test_measuring_commands_write_a_table_and_a_plot(sloshing, tmp_path, words):
    tonertu(words[0], sloshing.folder, *words[1:], "-o", tmp_path / "out.csv", ranks=2)
    assert len((tmp_path / "out.csv").read_text().splitlines()) > 20
    assert (tmp_path / "out.png").stat().st_size > 5000


def test_the_classifier_on_the_obstacle(tmp_path):
    small, large = (
        tt.classify(
            tt.load_case(
                "obstacle", {"geometry.radius": radius, "geometry.size": 12, "output.every": 1000}
            ).run(tmp_path / str(radius), quiet=True)
        )
        for radius in (15, 30)
    )
    assert small.kind == "steady"
    assert large.kind == "reversing"
    assert large.period == pytest.approx(630, rel=0.02)


def test_the_classifier_tells_a_standing_wave_from_a_travelling_one(tmp_path):
    surface, boundary = rectangle(100, 20, 16, 3), doubly_periodic(100, 20)
    wave = {"density": "0.25 + 0.01 * cos(2 * pi * x / 100)"}
    for kind, model, velocity, period in (
        ("travelling", tt.Model(alpha=0, beta=0, sigma=0), [1, 0, 0], 100),
        ("oscillating", tt.Model(alpha=0, beta=0, D=0.01), [0, 0, 0], 100 / np.sqrt(2.5)),
    ):
        simulate(surface, 1000, model, wave | {"velocity": velocity}, tmp_path / kind, boundary=boundary)
        behaviour = tt.classify(tt.open_run(tmp_path / kind))
        assert (behaviour.kind, behaviour.period) == (kind, pytest.approx(period, rel=0.01))


def test_the_classifier_withholds_judgement_on_a_short_run(tmp_path):
    simulate(tt.load_surface("sphere", size=30), 100, start={"velocity": ROTATION}, output=tmp_path)
    assert tonertu("classify", tmp_path).stdout.startswith("undecided")
