"""Cells are shared evenly, in compact parts."""

import numpy as np
import pytest

from tonertu_fenicsx.discretisation.partition import bisect


@pytest.mark.parametrize("seed", range(20))
def test_parts_are_even_and_do_not_overlap(seed):
    random = np.random.default_rng(seed)
    count, parts = int(2 ** random.uniform(0, 12)), int(random.integers(1, 20))
    # Rounding makes ties, as on a regular grid.
    places = (random.normal(size=(count, 3)) * random.uniform(0, 10, 3)).round()
    owners = bisect(places, parts)
    sizes = np.bincount(owners, minlength=parts)
    assert len(sizes) == parts
    assert np.ptp(sizes) <= 1
    boxes = [(places[owners == part].min(axis=0), places[owners == part].max(axis=0)) for part in set(owners)]
    for index, (low, high) in enumerate(boxes):
        assert all(((high <= start) | (end <= low)).any() for start, end in boxes[:index])


def test_a_strip_is_cut_across():
    x, y = np.mgrid[:90, :10].reshape(2, -1)
    assert np.array_equal(bisect(np.column_stack([x, y, 0 * x]), 3), x // 30)
