"""Fits of a flock that climbs the gradient of a chemical of its own. The data come from a finer mesh."""

import json

import numpy as np
import pandas
import pytest
from common import tonertu
from twins import PLANE, TRUTH, truth

import tonertu_fenicsx as tt
from tonertu_fenicsx.fitting.links import links_of
from tonertu_fenicsx.fitting.parameters import FitParameters, names_in_use
from tonertu_fenicsx.fitting.setting import setting_of
from tonertu_fenicsx.inputs.settings import FitSettings
from tonertu_fenicsx.surfaces.mesh.locate import nearest_places

CHEMOTAXIS = {f"model.{name}": value for name, value in (TRUTH | {"rho0": 0.3}).items()} | {
    "model.potential": "-chi*c",
    "parameters.a": 0.25,
    "fields.c.source": "a*rho - k*c",
}
KNOWN = {"parameters.chi": 1.5, "parameters.k": 0.08, "fields.c.diffusion": 8}
GUESSED = {"parameters.chi": 0.5, "parameters.k": 0.2, "fields.c.diffusion": 2, "fields.c.initial": 1}
START = {"fields.c.initial": "1 + 0.5 * sin(pi * x / 60) * cos(pi * y / 60)"}
NAMES = "chi,k,fields.c.diffusion"
CROPPED = {"geometry.length": 80, "geometry.width": 80, "boundary.left": "no-slip", "boundary.top": "no-slip"}


@pytest.fixture(scope="module")
def flock(tmp_path_factory):
    return truth(tmp_path_factory.mktemp("truth"), CHEMOTAXIS | KNOWN | START)


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.setattr("tonertu_fenicsx.fitting.report.side_by_side", lambda *_: [])

    def fit(data, changes=None, names=NAMES, **options):
        case = PLANE.changed(CHEMOTAXIS | GUESSED | (changes or {}))
        return tt.fit(case, data, names, tmp_path / "fit", modes=20, workers=1, quiet=True, **options)

    return fit


def measured(run, reach=60):
    random, rows, noise = np.random.default_rng(0), [], (0.015, 0.05, 0.05, 0.03)
    points = random.uniform(-reach, reach, (250, 3)) * [1, 1, 0]
    places = nearest_places(run.surface, points)
    for frame, time in list(enumerate(run.times))[2:]:
        values = np.column_stack([*map(places.values, run.all_fields(frame).values())])[:, [0, 1, 2, 4]]
        rows.append(np.column_stack([np.full(250, time), points[:, :2], random.normal(values, noise)]))
    return pandas.DataFrame(np.vstack(rows), columns=["t", "x", "y", "density", "vx", "vy", "c"])


def assert_inside(table, expected, within):
    low, high, expected = table["low"][:3], table["high"][:3], np.array(list(expected))
    assert ((low < expected) & (expected < high)).all(), table
    assert (high - low < 2 * within * expected).all(), table


@pytest.mark.slow
def test_the_command_finds_the_chemotaxis_on_two_ranks_and_stores_it(tmp_path, flock):
    measured(flock).to_csv(tmp_path / "a.csv", index=False)
    changes = {"geometry.length": 120, "geometry.width": 120, "geometry.size": 10} | CHEMOTAXIS | GUESSED
    words = ["--set", *(f"{key}={value}" for key, value in changes.items()), "--fit", NAMES, "--modes", "20"]
    tonertu("fit", "plane", *words, "--data", "a.csv", "-o", "fit", cwd=tmp_path, ranks=2)
    folder = tmp_path / "fit"
    table = pandas.read_csv(folder / "fit.csv", index_col="parameter")
    assert_inside(table, KNOWN.values(), 0.1)
    assert table["value"]["measurement.c"] == pytest.approx(0.03, rel=0.2)
    assert json.loads((folder / "fit.json").read_text())["outcome"] == "fits"
    stored = tt.load_case(folder / "fitted.toml").tables
    found = stored["parameters"]["chi"], stored["parameters"]["k"], stored["fields"]["c"]["diffusion"]
    assert found == pytest.approx(table["value"][:3].tolist())
    assert pandas.read_csv(folder / "forecast.csv", index_col="field")["skill"]["c"] > 0.5
    assert (folder / "report.html").read_text().count("data:image/png") == 9
    for name in ("data", "model"):
        spread = tt.open_run(folder / name).diagnostics["spread_c"][-1]
        assert spread == pytest.approx(flock.diagnostics["spread_c"][-1], rel=0.15)


@pytest.mark.slow
def test_a_hidden_field_gives_its_rates_but_not_its_unit(fit, flock):
    found = fit(measured(flock).drop(columns="c"), {"fields.c.diffusion": 8}, "chi,a,k")
    assert found.table["status"].tolist() == ["undetermined", "undetermined", "determined"]
    assert found.table["low"][2] < 0.08 < found.table["high"][2]
    assert found.outcome == "cannot tell"


@pytest.mark.slow
def test_a_tiny_field_of_either_sign_crosses_the_edge_of_the_view(fit, flock):
    data = measured(flock, reach=40)
    changes = {"model.potential": "chi*c*1e9", "fields.c.source": "(k - a*rho) / 1e9 - k*c"}
    found = fit(data.assign(c=(1 - data.c) / 1e9), CROPPED | changes | {"fields.c.initial": 0})
    assert_inside(found.table, KNOWN.values(), 0.15)


def uniform(**columns):
    t, x, y = (each.ravel() for each in np.meshgrid(np.arange(6.0), *[np.linspace(-38, 38, 9)] * 2))
    return {"t": t, "x": x, "y": y, "vx": 1 + 0 * x, "vy": 0 * x} | {n: f(x) for n, f in columns.items()}


@pytest.mark.parametrize(
    ("data", "changes", "names", "message"),
    [
        (uniform(c=np.ones_like), {}, NAMES, "c is 1 in all the data"),
        (uniform(c=np.array), {"fields.c.carried": True}, NAMES, "c goes below zero"),
        (uniform(), CROPPED, NAMES, "c crosses the edge of the view at 'left'"),
        (uniform(), {"model.potential": 0}, "potential", "uniform potential has no effect"),
        (uniform(), {"model.inertia": 0}, "inertia", "cannot be fitted from zero"),
        (uniform(), {"model.inertia": "1 + rho"}, NAMES, "same always and everywhere"),
    ],
)
def test_what_the_filter_cannot_follow_is_refused_at_once(fit, tmp_path, data, changes, names, message):
    with pytest.raises(tt.InputError, match=message):
        fit(data, changes, names)
    assert not (tmp_path / "fit").exists()


def test_auto_tries_neither_inertia_nor_a_potential_nor_an_unused_sigma2():
    surface, scales = PLANE.surface(), {"density": 0.25, "velocity": 1.0}
    for model, expected in ((tt.Model(), set()), (tt.Model(inertia=2, potential=3, sigma2=1), {"sigma2"})):
        tried = FitParameters.of(model, names_in_use(model, surface), surface, scales).names
        assert {"inertia", "potential", "sigma2"} & set(tried) == expected


def test_no_spots_value_serves_two_links():
    ids, t = np.indices((50, 7)).reshape(2, -1)
    x, y = np.random.default_rng(0).uniform(-50, 40, (50, 2))[ids].T
    columns = {"id": ids, "t": t, "x": x + t, "y": y, "c": 10.0 * ids + t}
    (fields,) = setting_of(PLANE.changed(START), [columns], FitSettings(), None).recordings
    links = links_of(fields.recording, fields.linear_mesh)[0]
    values, times = links.further["c"], np.repeat(links.times, np.diff(links.bounds))
    is_known = np.isfinite(values)
    assert values[is_known] % 10 == pytest.approx(times[is_known])
    assert np.diff(np.sort(values[is_known])).min() == 2
    assert np.add.reduceat(is_known, links.bounds[:-1]).tolist() == [25] * 6
