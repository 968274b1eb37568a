"""Naming a run's late behaviour."""

import numpy as np
import pytest
from common import ROTATION, doubly_periodic, rectangle, simulate, tonertu

import tonertu_fenicsx as tt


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
