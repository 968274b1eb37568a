"""From recordings to what the filter is told, and whether the case's walls can hold them."""

import numpy as np
import pytest
from twins import PLANE

import tonertu_fenicsx as tt
from tonertu_fenicsx.fitting.cuts import Influx
from tonertu_fenicsx.fitting.edge_values import at_edge
from tonertu_fenicsx.fitting.links import links_of
from tonertu_fenicsx.fitting.setting import setting_of
from tonertu_fenicsx.inputs.settings import FitSettings

WALLED = PLANE.changed({"boundary.left": "free-slip", "boundary.right": "free-slip"})
HALL = tt.Case({"geometry": {"name": "channel", "length": 360, "width": 120, "size": 10}})


def setting(case, columns, scratch=None, **options):
    return setting_of(case, [columns], FitSettings.checked(options), scratch)


def tracks(places, is_seen=None):
    times, ids = np.indices(places.shape[:2])
    is_seen = np.ones(ids.shape, bool) if is_seen is None else is_seen
    return {"id": ids[is_seen], "t": 2.0 * times[is_seen], "x": places[is_seen, 0], "y": places[is_seen, 1]}


@pytest.mark.parametrize("seed", range(3))
def test_links_cross_periodic_sides_and_keep_every_individual(seed):
    random = np.random.default_rng(seed)
    velocity = random.uniform(-3, 3, 2) + random.normal(0, 0.1, (200, 2))
    places = random.uniform(0, 120, (200, 2)) + 2 * np.arange(12)[:, None, None] * velocity
    is_seen = np.arange(12)[:, None] < random.integers(4, 30, 200)
    (fields,) = setting(PLANE, tracks(places % 120 - 60, is_seen)).recordings
    links, shares = links_of(fields.recording, fields.linear_mesh)
    counts = is_seen.sum(axis=1)
    assert np.add.reduceat(shares, links.bounds[:-1]) == pytest.approx((counts[1:] + counts[:-1]) / 2)
    assert links.times == pytest.approx(np.arange(1, 22, 2))
    for frame in range(11):
        rows = np.flatnonzero(shares[links.rows(range(frame, frame + 1))] == 1) + links.bounds[frame]
        middles = (places[frame] + velocity)[is_seen[frame + 1]] % 120 - 60
        assert np.sort(links.points[rows, :2], axis=0) == pytest.approx(np.sort(middles, axis=0), abs=1e-4)
        assert links.velocity[rows, :2].sum(axis=0) == pytest.approx(
            velocity[is_seen[frame + 1]].sum(axis=0), rel=1e-4
        )


def test_dense_walkers_that_cross_periodic_sides_are_tracks_but_shuffled_ones_are_not():
    random = np.random.default_rng(0)
    places = (random.uniform(0, 120, (800, 2)) + random.normal(0, 4, (8, 800, 2)).cumsum(axis=0)) % 120 - 60
    (fields,) = setting(PLANE, tracks(places)).recordings
    assert fields.recording.figures["mean_speed"] == pytest.approx(2 * np.sqrt(np.pi / 2), rel=0.1)
    with pytest.raises(tt.InputError, match="leap about"):
        setting(PLANE, tracks(np.array([random.permutation(frame) for frame in places])))


def through_a_door():
    """People come in at the bottom near x = 30, and walk to the middle of the hall, where they stay."""
    random = np.random.default_rng(0)
    ages = np.arange(60)[:, None] - random.uniform(-30, 55, 400)
    starts = np.column_stack([random.uniform(22, 38, 400), np.full(400, -60)])
    ends = random.uniform([-55, 10], [55, 55], (400, 2))
    return tracks(starts + np.tanh(ages / 40)[..., None] * (ends - starts), ages > 0)


def test_people_who_walk_in_through_a_wall_are_refused_before_anything_is_written(tmp_path):
    with pytest.raises(
        tt.InputError, match=r"cannot hold.*enters through the wall '\w+', near \([1-4]\d.*, -60\)"
    ):
        tt.fit(HALL, through_a_door(), "sigma", tmp_path / "fit")
    assert not (tmp_path / "fit").exists()


def test_a_door_or_a_cut_or_a_surface_of_their_own_holds_them(tmp_path):
    door = {"type": "inflow", "where": "y < -59 and abs(x - 30) < 12"}
    assert setting(HALL.changed({"boundary.door": door}), through_a_door()).cuts == ["door"]
    assert not setting(HALL, through_a_door(), cut=["all"]).leaks
    assert setting(HALL, through_a_door(), cut=["none"]).leaks[0].share > 0.5
    own = setting(tt.Case({"geometry": {"file": "none.npz"}}), through_a_door(), tmp_path)
    assert own.cuts
    assert not own.leaks


def test_tracks_that_are_lost_and_found_beside_walls_are_no_leak():
    random = np.random.default_rng(0)
    places = np.stack(
        np.broadcast_arrays(
            random.uniform(-60, 60, 300),
            (random.uniform(0, 120, 300) + 3 * np.arange(60)[:, None]) % 120 - 60,
        ),
        axis=2,
    )
    columns = tracks(places)
    columns["id"] = columns["id"] * 100 + (columns["t"] + columns["id"]) // 20
    assert not setting(WALLED, columns).leaks


@pytest.mark.parametrize("inflow", [0, 1.5])
def test_a_field_that_flows_through_part_of_a_wall_is_refused(inflow):
    t, x, y = (each.ravel() for each in np.meshgrid(np.arange(0, 200, 20.0), *[np.linspace(-59, 59, 30)] * 2))
    columns = {"t": t, "x": x, "y": y, "vx": np.ones(len(x)), "vy": inflow * (abs(x - 30) < 18) * (y < -30)}
    hall = HALL.changed({"geometry.length": 600, "boundary.default": "free-slip"})
    if inflow:
        with pytest.raises(tt.InputError, match="enters through the wall"):
            setting(hall, columns)
    else:
        assert not setting(hall, columns).leaks


def test_a_quadratic_field_is_exact_at_the_edge_and_an_empty_edge_keeps_its_means():
    def field(x, y):
        return np.column_stack([1 + (x / 60) ** 2 - y / 90, x * y / 3600])

    x, y = np.random.default_rng(0).uniform([-60, -60], [0, 60], (900, 2)).T
    vx, vy = field(x, y).T
    (fields,) = setting(WALLED, {"t": 0 * x, "x": x, "y": y, "vx": vx, "vy": vy}, cut=["all"]).recordings
    points, values = fields.linear_mesh.surface.points, fields.recording.velocity[:, :2]
    for side, expected in ((-60, field), (60, lambda x, _: np.zeros((len(x), 2)))):
        nodes = np.flatnonzero(np.isclose(points[:, 0], side) & (np.abs(points[:, 1]) < 50))
        found = at_edge(fields, range(1), values, nodes, np.zeros((len(nodes), 2)))
        assert np.median(np.abs(found - expected(*points[nodes, :2].T))) < 1e-3


def test_the_flow_at_a_cut_is_smoothed_in_time_but_a_forecast_knows_nothing_later():
    times, random = np.arange(40.0), np.random.default_rng(0)
    truth = 2 + np.sin(times[:, None, None] / 6 + random.uniform(0, 6, (30, 4)))
    seen = truth + random.normal(0, 0.1, truth.shape)
    influx = Influx(["left"], times, np.arange(30), seen)
    assert np.std([influx.at(time) for time in times] - truth) < 0.06
    assert (influx.held_from(20.0).at(23.5) == seen[20]).all()
