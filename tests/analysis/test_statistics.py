"""Order, correlations and pathlines, against flows that have them in closed form."""

import numpy as np
import pytest
from common import folded_sheet, moebius, rectangle
from scipy.special import j0

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis import correlations, statistics
from tonertu_fenicsx.analysis.pathlines import pathlines
from tonertu_fenicsx.analysis.sources import Source
from tonertu_fenicsx.surfaces.mesh.normals import node_normals, tangent_frames
from tonertu_fenicsx.surfaces.mesh.transport import transport_to


@pytest.fixture(scope="module")
def ball():
    return tt.load_surface("sphere", size=14)


@pytest.fixture
def measure(monkeypatch):
    monkeypatch.setattr(statistics, "source_of", lambda source: source)
    return lambda surface, times, fields: tt.statistics(
        Source(surface, np.array(times, float), fields), start=0
    )


def test_transport_on_a_sphere_follows_great_circles(ball):
    normals = ball.points / 100
    frames = tangent_frames(node_normals(ball))
    distances, turns = transport_to(ball, frames, np.array([5]))
    angles = np.arccos((normals @ normals[5]).clip(-1, 1))
    assert distances[0] == pytest.approx(100 * angles, rel=0.02, abs=1e-3)
    # The axis of the great circle through both is parallel along it.
    near, axes = (angles > 0.1) & (angles < 1.6), np.cross(normals, normals[5])
    carried = np.einsum("nij,njx,nx->ni", turns[0], frames, axes) @ frames[5]
    assert (np.linalg.norm(carried - axes, axis=1) / np.sin(angles.clip(0.1)))[near].max() < 0.1


def test_a_flow_that_is_even_along_a_bent_or_twisted_sheet_is_fully_correlated(measure):
    sheet, strip = folded_sheet(8, 80), moebius()
    x, _, z = sheet.points.T
    along = np.exp(1j * np.radians(80) * np.where(np.hypot(x, z) < 1e-9, 0.5, z > 0))
    around = np.cross([0, 0, 1], strip.points) / np.hypot(*strip.points.T[:2])[:, None]
    found = measure(sheet, [0], lambda _: (np.ones(len(x)), np.column_stack([along.real, 0 * x, along.imag])))
    assert found.in_space["correlation"].min() > 0.99
    assert found.in_space["distance"][-1] > 100
    assert (found.correlation_length, found.correlation_time) == pytest.approx((np.inf, np.nan), nan_ok=True)
    assert "cannot tell" in repr(found)
    # The strip's middle bends within it, so the flow turns, but smoothly however its normals are signed.
    twisted = measure(strip, [0], lambda _: (np.ones(len(around)), around)).in_space
    assert twisted["correlation"][twisted["distance"] < 30].min() > 0.9


def test_waves_of_one_length_have_bessels_correlation(measure):
    sheet, random = rectangle(200, 200, 30, 30), np.random.default_rng(0)
    waves = 0.15 * np.exp(1j * np.linspace(0, np.pi, 24, endpoint=False))
    phases = np.outer(sheet.points[:, 0], waves.real) + np.outer(sheet.points[:, 1], waves.imag)
    frames = [
        np.cos(phases + random.uniform(0, 7, 24)) @ np.column_stack([-waves.imag, waves.real, np.zeros(24)])
        for _ in range(30)
    ]
    found = measure(sheet, range(30), lambda i: (np.full(len(phases), np.nan), frames[i] + [2, 0, 0]))
    assert found.in_space["fluctuation_correlation"] == pytest.approx(
        j0(0.15 * found.in_space["distance"]), abs=0.06
    )
    assert found.fluctuation_length == pytest.approx(1.752 / 0.15, rel=0.05)
    assert found.correlation_length == np.inf
    assert found.order["polar_order"].min() > 0.95
    assert not len(found.speed_by_density["speed"])


def test_an_ornstein_uhlenbeck_velocity_has_its_time():
    random, velocities = np.random.default_rng(0), np.zeros((400, 300, 3))
    velocities[0] = random.normal(size=(300, 3))
    for i in range(1, 400):
        velocities[i] = np.exp(-1 / 4) * velocities[i - 1] + np.sqrt(1 - np.exp(-1 / 2)) * random.normal(
            size=(300, 3)
        )
    table = correlations.in_time(0.5 * np.arange(400), np.ones((400, 300)), velocities + np.array([9, 0, 0]))
    assert correlations.decay(table, "fluctuation_correlation") == pytest.approx(2, rel=0.06)
    assert correlations.decay(table, "correlation") == np.inf


def test_a_rigid_rotation_is_ordered_and_its_speed_follows_its_density(ball, measure):
    velocity = np.cross([0, 0.6, 0.8], ball.points) / 100
    found = measure(ball, [0, 1, 2], lambda _: (2 - np.linalg.norm(velocity, axis=1), velocity))
    assert found.order["rotational_order"] == pytest.approx(1, abs=1e-3)
    assert found.order["polar_order"] == pytest.approx(0, abs=1e-3)
    assert found.speed_by_density["speed"] == pytest.approx(2 - found.speed_by_density["density"])
    assert np.isnan([found.fluctuation_length, found.fluctuation_time]).all()


def test_pathlines_follow_the_flow_as_it_changes(ball):
    times, turning = np.arange(0.0, 101, 20), np.cross([0, 0, 1], ball.points)
    source = Source(ball, times, lambda i: (np.ones(len(turning)), 2e-4 * times[i] * turning))
    (line,) = pathlines(source, 5, np.array([[80.0, 0, 60]]), 1000)
    assert line[0] == pytest.approx([80 * np.cos(1), -80 * np.sin(1), 60], abs=0.2)
    assert line[-1] == pytest.approx([80, 0, 60], abs=0.05)


@pytest.mark.slow
def test_a_simulated_runs_report_has_them_too(sloshing, tmp_path):
    page = tt.report(sloshing, tmp_path / "report.html").read_text()
    found = tt.statistics(sloshing)
    assert found.order["time"][0] >= sloshing.times[-1] / 2
    assert found.correlation_length == np.inf
    assert f"over {found.in_space['distance'][-1]:.3g} m" in page
    assert "Pathlines" in page
