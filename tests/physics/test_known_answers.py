"""The solver against closed forms and a one-dimensional calculation."""

import numpy as np
import pytest
import pyvista
from common import ROTATION, mass_drift, rms, simulate

import tonertu_fenicsx as tt
from tonertu_fenicsx.paper import exact


def transient_errors(run):
    corners = np.unique(run.surface.cells[:, :3])
    return [
        exact.sphere_transient_error(
            run.surface.points[nodes], run.fields(run.index_at(time))[0][nodes], time
        )
        for time in (200, 1000)
        for nodes in (corners, slice(None))
        if time <= run.times[-1]
    ]


def test_sphere_transient_at_the_papers_resolution(tmp_path):
    run = tt.load_case("sphere", {"output.every": 200}).run(tmp_path, quiet=True)
    assert len(errors := transient_errors(run)) == 4
    assert max(errors) <= 5e-4
    assert mass_drift(run) < 1e-10


def test_sphere_transient_converges_at_second_order(tmp_path):
    changes = {"time.end": 200, "output.every": 200}
    runs = [
        tt.load_case("sphere", changes | {"geometry.size": size}).run(tmp_path / str(size), quiet=True)
        for size in (20, 10)
    ]
    coarse, fine = (transient_errors(run)[0] for run in runs)
    assert np.log(coarse / fine) / np.log(runs[0].surface.element_size / runs[1].surface.element_size) > 1.9


@pytest.mark.slow
@pytest.mark.parametrize("remeshing", [{}, {"geometry.size": 6.7}], ids=["as it is", "remeshed"])
def test_sphere_transient_on_an_stl_with_flipped_triangles(tmp_path, remeshing):
    facets = tt.load_surface("sphere", size=6.6, order=1)
    faces = facets.cells.copy()
    flipped = np.random.default_rng(0).random(len(faces)) < 0.4
    faces[flipped] = faces[flipped, ::-1]
    pyvista.PolyData.from_regular_faces(facets.points, faces).save(tmp_path / "ball.stl")
    changes = {"initial.velocity": ROTATION, "output.every": 200, **remeshing}
    run = tt.load_case(tmp_path / "ball.stl", changes).run(tmp_path / "run", quiet=True)
    assert 6500 < len(faces) < 7500
    assert max(transient_errors(run)) <= 1e-3


@pytest.mark.parametrize(("coupling", "tabulated"), [(10, 0.99660), (50, 0.80560), (90, 0.38498)])
def test_channel_centre_speed(coupling, tabulated):
    assert exact.channel_speed(0, coupling) == pytest.approx(tabulated, abs=1e-5)
    surface = tt.load_surface("channel", length=100)
    velocity = simulate(surface, 1500, tt.Model(D=coupling), {"velocity": [0.5, 0, 0]}).fields()[1]
    y = surface.points[:, 1]
    centre = np.abs(y) < 5
    assert np.abs(velocity[:, 0] - exact.channel_speed(y, coupling))[centre].max() < 1e-3


@pytest.mark.parametrize("ends", ["periodic", "free-slip"])
def test_cylinder_relaxation(tmp_path, ends):
    run = tt.load_case("cylinder", {"boundary.top": ends, "boundary.bottom": ends}).run(tmp_path, quiet=True)
    assert (
        np.abs(run.diagnostics["mean_speed"] - exact.cylinder_speed(run.diagnostics["time"], 0.5)).max()
        < 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("eta", [1, 2])
def test_sphere_band_stays_put(eta):
    surface = tt.load_surface("sphere")
    x, y, _ = surface.points.T
    radius = np.maximum(np.hypot(x, y), 1e-12)
    density = exact.band_density(radius / 100, eta)
    speed = np.sqrt(20 * np.maximum(density - 0.05, 0))
    simulation = tt.Simulation(surface, tt.Model(D=0, alpha=2, sigma=20 / eta))
    simulation.start(density, [-y * speed / radius, x * speed / radius, 0])
    errors = []

    def compare(simulation):
        now, velocity = simulation.fields()
        errors.append(
            [rms(now - density) / rms(density), rms(np.linalg.norm(velocity, axis=1) - speed) / rms(speed)]
        )

    simulation.run(500, every=25, observers=[compare], quiet=True)
    assert len(errors) > 20
    assert np.max(errors) < 0.01


@pytest.mark.slow
def test_high_order_steps_invent_no_growth(tmp_path):
    """The sphere's slowest wave is barely damped, and BDF5 is unstable for it at steps of 30 s or more."""
    simulation = tt.Simulation(tt.load_surface("sphere", size=25))
    simulation.start(velocity=ROTATION)
    tt.steady(simulation, quiet=True)
    density, velocity = simulation.fields()
    simulation.start(density + 1e-8 * simulation.surface.points[:, 2] ** 2, velocity)
    spread = simulation.run(30_000, tmp_path, every=30_000, quiet=True).diagnostics["density_spread"]
    early, *later = (np.ptp(part) for part in np.array_split(spread, 5))
    assert max(later) < early
