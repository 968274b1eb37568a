"""The nearest places on curved cells."""

import numpy as np
import pytest
from common import torus

from tonertu_fenicsx.surfaces.mesh import locate


@pytest.mark.parametrize("order", [2, 3])
def test_passing_over_cells_that_cannot_be_nearest_changes_no_distance(monkeypatch, order):
    surface, random = torus(8, order=order), np.random.default_rng(0)
    on_it = locate.quadrature_places(surface)[0].values(surface.points)
    points = np.vstack([on_it + spread * random.normal(size=on_it.shape) for spread in (0, 1, 10, 100)])

    def distances():
        return np.linalg.norm(locate.nearest_places(surface, points).values(surface.points) - points, axis=1)

    found = distances()
    monkeypatch.setitem(locate._LEBESGUE, order, 1e9)
    assert found == pytest.approx(distances(), abs=1e-9)
    assert found[: len(on_it)].max() < 0.01
