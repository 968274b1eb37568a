"""Naming a run's late behaviour."""

import numpy as np
import pytest
from common import BAND, ROTATION, doubly_periodic, rectangle, simulate, small_channel, tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.periods import fundamental_period


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_classifier_withholds_judgement_on_a_short_run(tmp_path):
    simulate(tt.load_surface("sphere", size=30), 100, start={"velocity": ROTATION}, output=tmp_path)
    assert tonertu("classify", tmp_path).stdout.startswith("undecided")


def rewritten(run, columns):
    """The run with other diagnostics in place of some."""
    tt.Table(run.diagnostics | columns).save(run.folder / "diagnostics.csv")
    return tt.open_run(run.folder)


@pytest.mark.slow
def test_a_sharp_band_has_its_fundamental_period_or_too_sparse_rows(tmp_path):
    run = tt.Case(BAND).run(tmp_path, quiet=True)
    behaviour, table = tt.classify(run), run.diagnostics
    assert (behaviour.kind, behaviour.period) == ("travelling", pytest.approx(28.4, abs=0.05))
    for stride in (2, 3, 4, 5, 6):
        tt.Table({name: column[::stride] for name, column in table.items()}).save(
            tmp_path / "diagnostics.csv"
        )
        behaviour = tt.classify(tt.open_run(tmp_path))
        assert "too sparse" in behaviour.evidence or behaviour.period == pytest.approx(28.4, abs=0.1)


@pytest.mark.parametrize("seed", range(40))
def test_the_fundamental_of_a_random_spiky_signal(seed):
    generator = np.random.default_rng(seed)
    period, count = generator.uniform(4, 40), generator.integers(150, 600)
    phases = 2 * np.pi * (np.arange(count) / period + generator.random((2, 1)))
    spikes = np.exp(generator.uniform(0, 6) * (np.cos(phases[0]) - 1))
    signals = np.array([spikes, generator.uniform(0, 1) * np.sin(2 * phases[1]) * spikes.std()])
    assert fundamental_period(
        signals + 0.05 * spikes.std() * generator.standard_normal(signals.shape)
    ) == pytest.approx(period, rel=0.01)
    assert fundamental_period(generator.standard_normal((2, count))) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tolerance", "ripple", "kind"),
    [(1e-4, 1.3e-3, "steady"), (1e-3, 1e-2, "undecided"), (1e-7, 1.3e-3, "oscillating")],
)
def test_a_ripple_is_judged_against_the_tolerance(tmp_path, tolerance, ripple, kind):
    """Runs of a fixed order, as earlier releases made, keep a ripple of a few tolerances."""
    changes = {
        "geometry.size": 18,
        "initial.velocity": [1, 0, 0],
        "time.end": 1000,
        "output.diagnostics_every": 1,
    }
    run = small_channel(changes | {"time.tolerance": tolerance, "time.max_step": 2}).run(tmp_path, quiet=True)
    phase = 0.3 * run.diagnostics["time"]
    rate = 0.3 * ripple * np.abs(np.cos(phase))
    columns = {
        "probe_density": 0.25 * (1 + 2 * ripple * np.sin(phase)),
        "change_rate": rate,
        "density_change_rate": rate,
    }
    assert tt.classify(rewritten(run, columns)).kind == kind


def test_the_ripple_of_a_fixed_high_order_is_steady(tmp_path):
    changes = {"geometry.size": 18, "initial.velocity": [1, 0, 0], "time.end": 4000, "time.tolerance": 1e-4}
    run = tt.load_case("channel", changes | {"solver.petsc.ts_bdf_order": 5}).run(tmp_path, quiet=True)
    assert run.diagnostics["change_rate"][-50:].mean() * run.info["scales"]["crossing_time"] > 0.01
    assert tt.classify(run).kind == "steady"
