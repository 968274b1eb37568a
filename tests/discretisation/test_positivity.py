"""Density stays non-negative beside an empty region."""

import numpy as np
import pytest
from common import mass_drift, rms, slow, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.physics.positivity import _EMPTY, _ONSET, coefficients_of, needs_limiter
from tonertu_fenicsx.simulation.simulation import state_of


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("wedge", {"geometry.size": 14, "time.end": 400}),
        slow("racetrack", {"geometry.size": 60, "time.end": 1000}),
        ("island", {"geometry.size": 30, "time.end": 400}),
        ("island", {"geometry.size": 30, "time.end": 400, "model.zeta": 0.2}),
        slow("wedge", {"geometry.size": 28, "time.end": 200, "solver.degree": 3}),
        slow("island", {"geometry.size": 50, "time.end": 200, "model.zeta": 0.2, "solver.degree": 3}),
    ],
    ids=["wedge", "racetrack", "island", "steep island", "cubic wedge", "cubic steep island"],
)
def test_density_stays_non_negative_where_the_plain_scheme_fails(tmp_path, case, changes):
    run = tt.load_case(case, changes).run(tmp_path / "default", quiet=True)
    assert run.info["segments"][0]["lowest_density"] > -1e-3 * run.case["model"]["rho0"]
    assert run.diagnostics["min_density"].min() > -1e-3 * run.case["model"]["rho0"]
    assert mass_drift(run) < 1e-10

    plain = tt.load_case(case, changes | {"solver.positivity": False}).simulation()
    plain.run(
        changes["time.end"], observers=[lambda plain: plain.statistics["lowest_density"] < -0.005], quiet=True
    )
    assert plain.statistics["lowest_density"] < -0.005


@pytest.mark.parametrize("degree", [1, 2])
def test_the_limiter_is_skipped_only_where_it_is_zero(degree):
    corners = np.sort(10 ** np.random.default_rng(0).uniform(-2.5, 0.5, (200_000, 3)), axis=1)
    skipped = corners[~needs_limiter(corners[:, 0], corners[:, 2], 1.0, degree)]
    a, b = skipped, np.roll(skipped, 1, axis=1)
    assert len(skipped) > 1000
    assert (4 * a * b / ((a + b) ** 2 + _EMPTY**2)).min() >= _ONSET[degree]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_cells_to_limit_are_those_that_need_it_in_any_field(order):
    model = tt.Model(fields={"c": {"initial": 1}})
    on = state_of(tt.Simulation(tt.load_surface("sphere", size=30, order=order), model)).system.discretisation
    sizes = dict(zip(on.space.cell_scalar_dofs, (0.25, 12), strict=True))
    state, expected = np.random.default_rng(order).lognormal(0, 0.4, on.space.size), False
    for name, size in sizes.items():
        values = coefficients_of(state[on.space.cell_scalar_dofs[name].T])
        expected |= needs_limiter(values.min(axis=0), values.max(axis=0), size, on.space.scalar_degree)
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(on.limited_cells(state, sizes), np.flatnonzero(expected))


@pytest.mark.slow
def test_cubic_density_stays_non_negative_at_an_outlet_on_any_ranks(tmp_path):
    changes = [
        *("geometry.length=100", "geometry.width=50", "geometry.size=16", "solver.degree=3", "time.end=60"),
        *("initial.density=0.25*(x<0)", "initial.velocity=[1,0,0]", "boundary.default=free-slip"),
        *("boundary.left=free-slip", "boundary.right=outflow"),
    ]
    runs = []
    for ranks in (1, 2):
        tonertu("run", "channel", "-o", tmp_path / str(ranks), "--set", *changes, ranks=ranks)
        runs.append(tt.open_run(tmp_path / str(ranks)))
        assert runs[-1].info["segments"][0]["lowest_density"] > -1e-3 * 0.25
    assert runs[0].diagnostics["outflow_right"][-1] > 1
    assert rms(runs[0].fields()[0] - runs[1].fields()[0]) < 1e-3 * 0.25
