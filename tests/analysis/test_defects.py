"""Finding and tracking topological defects."""

import numpy as np
import pytest
from common import moebius, real_file, rectangle, simulate, torus

import tonertu_fenicsx as tt
from tonertu_fenicsx.analysis.defects import DefectFinder


@pytest.mark.parametrize(
    ("make", "total"),
    [
        (lambda: tt.load_surface("sphere", size=14), 2),
        (lambda: torus(32), 0),
        (lambda: tt.load_surface(real_file("drosophila_embryo.obj"), size=18), 2),
    ],
    ids=["sphere", "torus", "embryo"],
)
def test_charges_sum_to_the_euler_characteristic_in_every_frame(tmp_path, make, total):
    simulate(make(), 200, output=tmp_path, every=10)
    table = tt.defects(run := tt.open_run(tmp_path))
    assert [table["charge"][table["time"] == time].sum() for time in run.times] == [total] * 21
    assert np.sum(table["time"] == 0) > 100


def test_defects_are_where_the_field_vanishes():
    surface = rectangle(100, 100, 10, 10)
    z = surface.points[:, 0] + 1j * surface.points[:, 1]
    field = (z - (31 + 42j)) * np.conj(z - (73 + 58j))
    positions, charges = DefectFinder(surface)(np.column_stack([field.real, field.imag, 0 * field.real]))
    assert positions[np.argsort(charges)] == pytest.approx(np.array([[73, 58, 0], [31, 42, 0]]), abs=0.3)
    assert sorted(charges) == [-1, 1]
    strip = moebius()
    assert not len(DefectFinder(strip)(np.cross([0, 0, 1], strip.points))[1])


def test_the_polar_vortices_make_two_tracks(sloshing):
    table = tt.defects(sloshing)
    assert len(set(table["track"])) == 2
    assert np.abs(table["z"]) == pytest.approx(100, abs=0.5)
