"""What must hold in every run: mass, tangency and symmetry."""

from dataclasses import replace

import numpy as np
import pytest
from common import mass_drift, moebius, rms, simulate, torus
from scipy.spatial.transform import Rotation

import tonertu_fenicsx as tt
from tonertu_fenicsx.simulation.simulation import state_of


def test_velocity_is_tangent_at_the_nodes():
    simulation = simulate(tt.load_surface("sphere", size=15), 20)
    velocity, points = simulation.fields()[1], simulation.surface.points
    system = state_of(simulation).system
    normals = system.space.gather(system.constraints.normals)
    assert rms(velocity) > 0.01
    assert np.abs(np.sum(velocity * normals, axis=1)).max() < 1e-14
    assert np.linalg.norm(np.cross(normals, points / 100), axis=1).max() < 1e-3


def test_a_random_start_has_unit_speed_and_no_preferred_direction():
    simulation = tt.Simulation(tt.load_surface("cylinder"))
    first = simulation.fields()[1]
    assert np.linalg.norm(first, axis=1) == pytest.approx(1)
    counts = np.histogram(np.arcsin(first[:, 2]), 6, (-np.pi / 2, np.pi / 2))[0]
    assert counts / counts.mean() == pytest.approx(1, abs=0.15)
    simulation.start(seed=2)
    assert rms(simulation.fields()[1] - first) > 0.5


@pytest.mark.parametrize("walls", ["no-slip", "free-slip"])
def test_turning_the_mesh_and_the_start_turns_the_solution(island, walls):
    turn = Rotation.random(random_state=3).as_matrix()
    density = 0.25 + 0.05 * np.sin(island.points[:, 0] / 60)
    velocity = np.cross([0.001, 0.002, 0.004], island.points)
    results = [
        simulate(
            replace(island, points=island.points @ matrix.T),
            40,
            start={"density": density, "velocity": velocity @ matrix.T},
            boundary={"default": walls},
            tolerance=1e-9,
        ).fields()
        for matrix in (np.eye(3), turn)
    ]
    assert np.abs(results[1][0] - results[0][0]).max() < 1e-6
    assert np.abs(results[1][1] - results[0][1] @ turn.T).max() < 1e-6


@pytest.mark.parametrize("shape", [torus, moebius])
def test_torus_and_moebius_strip_order_with_mass_conserved(tmp_path, shape):
    simulate(shape(32), 300, output=tmp_path, boundary={"default": "free-slip"})
    run = tt.open_run(tmp_path)
    assert mass_drift(run) < 1e-10
    assert 0.6 < run.diagnostics["mean_speed"][-1] < 1.1
