"""Smooth random fields have the stated statistics, and repeat across periodic sides."""

import numpy as np
import pytest

from tonertu_fenicsx.inputs.random_fields import smooth_random_vectors


@pytest.mark.parametrize("distance", [0, 10, 20, 40])
def test_the_correlation_is_gaussian(distance):
    points = np.random.default_rng(0).uniform(0, 3000, (2000, 3))
    products = [
        np.prod(
            [
                smooth_random_vectors(points + shift, 20, seed, np.empty((0, 3)))
                for shift in (0, [distance, 0, 0])
            ],
            0,
        )
        for seed in range(8)
    ]
    assert np.mean(products) == pytest.approx(np.exp(-(distance**2) / 800), abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_field_repeats_along_slanted_periods(seed):
    generator = np.random.default_rng(seed)
    points, periods = generator.uniform(0, 100, (50, 3)), generator.uniform(-100, 100, (2, 3))
    here, there = (
        smooth_random_vectors(points + shift, 15, seed, periods) for shift in (0, [2, -1] @ periods)
    )
    np.testing.assert_allclose(here, there, atol=1e-9)
