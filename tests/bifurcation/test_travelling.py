"""Patterns that are steady in a moving or turning frame."""

import numpy as np
import pandas
import pytest
from common import icosphere, joined, rms, tonertu
from scipy.spatial.transform import Rotation

import tonertu_fenicsx as tt
from tonertu_fenicsx.discretisation.system import Point
from tonertu_fenicsx.simulation.simulation import state_of

COARSE_BAND = {"geometry.size": 1, "geometry.width": 3}
# From a Fourier calculation in one dimension, and from a run of 100,000 s.
BAND_SPEED, PATCH_PERIOD = 1.6672, 606.3


def motion(result):
    return np.column_stack(list(result.motion.values()))


def spiral_wave(changes=None):
    """A lambda-omega system, whose wave of wavenumber q is exact, and turns at w + b (1 - d q^2)."""
    turning, growth = "(w + 0.3*(a^2 + b^2))", "(1 - a^2 - b^2)"
    tables = {
        "geometry": {"name": "channel", "length": 2 * np.pi, "width": 1, "size": 0.4},
        "parameters": {"w": 0.5, "d": 0.1},
        "model": {"rho0": 1, "ordering": -1, "sigma": 1, "D": 1, "diffusion": 1},
        "boundary": {"default": "free-slip"},
        "fields": {
            "a": {"initial": "cos(x)", "diffusion": "d", "source": f"{growth}*a - {turning}*b"},
            "b": {"initial": "sin(x)", "diffusion": "d", "source": f"{growth}*b + {turning}*a"},
        },
        "initial": {"velocity": [0, 0, 0]},
    }
    return tt.Case(tables).changed(changes or {}).simulation()


def test_the_band_has_its_speed_and_none_along_its_crest(tmp_path):
    simulation = tt.load_case("bands", {"geometry.size": 0.4, "geometry.width": 1.2}).simulation()
    run = tt.steady(simulation, tmp_path, travelling=True, quiet=True)
    stored = pandas.read_csv(tmp_path / "motion.csv")
    assert list(stored) == ["vx", "vy", "vz", "wx", "wy", "wz"]
    assert stored.to_numpy() == pytest.approx(motion(run))
    assert motion(run)[0] == pytest.approx([BAND_SPEED, 0, 0, 0, 0, 0], abs=0.005 * BAND_SPEED)
    assert tt.classify(run).kind == "travelling"
    # A run goes on in the frame of the surface, where the band goes once round.
    before = simulation.fields()[0]
    simulation.run(25 / run.motion["vx"][0], quiet=True)
    assert rms(simulation.fields()[0] - before) > before.std()
    simulation.run(50 / run.motion["vx"][0], quiet=True)
    assert rms(simulation.fields()[0] - before) < 0.1 * before.std()


def test_a_faint_ripple_leads_to_the_band_and_not_to_the_uniform_flock_beside_it():
    faint = COARSE_BAND | {"initial.density": "rho0 * (1 + 1e-4 * sin(2*pi*x/50))"}
    spectrum = tt.stability(tt.load_case("bands", faint).simulation(), travelling=True, count=8, quiet=True)
    # So coarse a mesh makes the crest ragged, which must not pass for a pattern that can move along it.
    assert motion(spectrum)[0] == pytest.approx([BAND_SPEED, 0, 0, 0, 0, 0], abs=0.005 * BAND_SPEED)
    assert sorted(filter(None, spectrum.neutral)) == ["mass", "symmetry"]
    assert spectrum.stable


@pytest.mark.slow
@pytest.mark.parametrize("inertia", [1, 0])
def test_a_chemical_wave_has_the_closed_form_speed_until_it_fades(inertia):
    simulation = spiral_wave({"model.inertia": inertia})
    branch = tt.continuation(simulation, "d", span=(0.5, 2), travelling=True, stability=False, quiet=True)
    assert branch.motion["vx"] == pytest.approx(-0.5 - 0.3 * (1 - branch.table["d"]), rel=0.01)
    assert [event[:2] for event in branch.events] == [("fade", pytest.approx(1, rel=0.02))]
    assert branch.complete


@pytest.mark.slow
def test_the_patch_is_found_on_a_ball_that_is_tilted_and_far_from_the_origin():
    points, faces = icosphere(100, 3)
    surface = tt.load_surface(
        (Rotation.from_rotvec([0.3, 0.5, 0]).apply(points) + np.array([500, 0, 40]), faces)
    )
    simulation = tt.Simulation(surface, tt.Model(rho0=0.0625, sigma=5))
    simulation.start("1 + 0.9 * y / 100", ["0", "-(z - 40) / 200", "y / 200"], normalise=True)
    spectrum = tt.stability(simulation, travelling=True, count=8, quiet=True)
    rate = 2 * np.pi / PATCH_PERIOD
    assert motion(spectrum)[0, :3] == pytest.approx(0, abs=1e-3)
    assert np.linalg.norm(motion(spectrum)[0, 3:]) == pytest.approx(rate, rel=0.01)
    assert spectrum.motion["wx"][0] > 0.9 * rate
    # A shift along its path, and a tilt of its axis, which the frame sees go round.
    of_symmetry = spectrum.eigenvalues[np.array(spectrum.neutral) == "symmetry"]
    assert sorted(of_symmetry.imag) == pytest.approx([0, rate], abs=0.01 * rate)
    assert spectrum.stable


@pytest.mark.slow
def test_a_turning_patch_has_the_same_branch_on_two_ranks(tmp_path):
    for ranks in (1, 2):
        arguments = "--vary", "sigma=5:5.2", "--no-stability", "--set", "geometry.size=40"
        tonertu("continuation", "wedge", "--travelling", "-o", tmp_path / str(ranks), *arguments, ranks=ranks)
    one, two = (pandas.read_csv(tmp_path / f"{ranks}/branch.csv") for ranks in (1, 2))
    columns = ["sigma", "max_density", "mean_speed", "angular_speed"]
    assert one[columns].to_numpy() == pytest.approx(two[columns].to_numpy(), rel=1e-3)
    assert len(pandas.read_csv(tmp_path / "2/motion.csv")) == len(two)


def test_a_state_at_rest_is_said_not_to_travel(capsys):
    changes = {"geometry.length": 40, "geometry.width": 30, "geometry.size": 7, "model.D": 2}
    simulation = tt.load_case("channel", changes | {"initial.velocity": [1, 0, 0]}).simulation()
    assert not motion(tt.stability(simulation, travelling=True)).any()
    assert "It does not travel" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"model.inertia": 2}, {"initial.density": "max(sin(2*pi*x/50), 0)"}])
def test_the_jacobian_in_a_frame_is_the_derivative_of_its_residual(changes):
    """Steady solvers borrow an inertia of their own, and the limiter takes another way for upwind."""
    state = state_of(tt.load_case("bands", {"geometry.size": 3} | changes).simulation())
    system, generator = state.system, np.random.default_rng(0)
    state.unknowns.array[:] += 0.01 * generator.random(system.size)
    direction, frame = system.create_vector(), np.array([1.5, 0.3, 0, 0, 0, 0.02])
    direction.array[:] = generator.standard_normal(system.size)
    ahead, behind, matrix = system.create_vector(), system.create_vector(), system.create_matrix()
    system.inertial.jacobian(Point(0.0, state.unknowns, None, frame), matrix)
    system.residual(Point(0.0, state.unknowns + 1e-7 * direction, None, frame), ahead)
    system.residual(Point(0.0, state.unknowns - 1e-7 * direction, None, frame), behind)
    assert ((ahead - behind) / 2e-7 - matrix * direction).norm() < 1e-6 * (matrix * direction).norm()


@pytest.mark.parametrize(
    ("shape", "model", "words"),
    [
        ([1, 1.3, 1.6], {}, "No shift or turn maps the surface"),
        ([1, 1, 1.6], {"force": [0.01, 0, 0]}, "varies along every symmetry"),
        (None, {}, "one piece"),
    ],
)
def test_a_problem_with_no_symmetry_is_refused_at_once(tmp_path, shape, model, words):
    points, faces = ball = icosphere(50, 2)
    simulation = tt.Simulation((points * shape, faces) if shape else joined(ball, ball), tt.Model(**model))
    with pytest.raises(tt.InputError, match=words):
        tt.steady(simulation, tmp_path, travelling=True, quiet=True)
    assert not (tmp_path / "run.json").exists()
