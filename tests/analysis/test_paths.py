"""Paths over holes, rims, folds and separate pieces, against the closed forms of uniform flows."""

from types import SimpleNamespace

import numpy as np
import pytest
from common import folded_sheet, grid, icosphere, joined, moebius

import tonertu_fenicsx as tt
from tonertu_fenicsx.cli import main
from tonertu_fenicsx.support.units import SI

pytestmark = pytest.mark.filterwarnings("ignore::tonertu_fenicsx.support.errors.TonerTuWarning")


def flow(surface, velocity=(1, 0, 0)):
    """A stand-in for a run of density 1. It flows through rims, so that counting any of one shows."""
    fields = np.ones(len(surface.points)), np.broadcast_to(velocity, surface.points.shape)
    named = dict(zip(("density", "velocity"), fields, strict=True))
    return SimpleNamespace(
        surface=surface, times=np.zeros(1), fields=lambda _: fields, all_fields=lambda _: named, units=SI
    )


def flux(run, *path):
    return tt.flux(run, path)["flux"][0]


def sheet(*holes, columns=20, rows=20):
    """100 by 100 from the origin, less the rectangles (x, y, x, y)."""
    u, v, faces = grid(columns, rows)
    points = 100 * np.column_stack([u, v, 0 * u])
    middles = points[faces].mean(axis=1)[:, :2]
    kept = np.ones(len(faces), bool)
    for hole in holes:
        kept &= ~((middles > hole[:2]) & (middles < hole[2:])).all(axis=1)
    return tt.load_surface((points, faces[kept]))


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ([(50, 0, 0), (50, 100, 0)], 70),
        ([(50, 100, 0), (50, 0, 0)], -70),
        ([(50, -40, 0), (50, 300, 0)], 70),
        ([(50, 0, 30), (50, 100, 30)], 70),
        ([(0, 0, 0), (100, 100, 0)], 100),
        ([(30, 0, 0), (70, 40, 0)], 20),
        ([(90, 10, 0), (130, 50, 0), (90, 90, 0)], 20),
        ([(50, 20, 0), (50, 75, 0)], 40),
        ([(100, -20, 0), (100, 120, 0)], 100),
        ([(100.01, -20, 0), (100.01, 120, 0)], 100),
        ([(40, 0, 0), (40, 100, 0)], 100),
    ],
    ids=str,
)
def test_only_the_part_of_a_path_on_the_surface_counts(path, expected):
    assert flux(flow(sheet((40, 10, 60, 30), (40, 70, 60, 80))), *path) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("width", [0.02, 0.4, 30])
def test_the_slit_between_two_pieces_is_left_out(width):
    u, v, faces = grid(10, 10)
    points = 100 * np.column_stack([u, v, 0 * u])
    both = np.vstack([points, points + np.array([0, 100 + width, 0])])
    run = flow(tt.load_surface((both, np.vstack([faces, faces[:, ::-1] + len(points)]))))
    with pytest.warns(UserWarning, match="off the surface"):
        assert flux(run, (33, 0, 0), (33, 200 + width, 0)) == pytest.approx(200, abs=2e-3)


@pytest.mark.filterwarnings("error")
def test_slivers_make_no_gap():
    assert flux(flow(sheet(columns=2, rows=200)), (3, 1, 0), (97, 99, 0)) == pytest.approx(98, rel=1e-2)


@pytest.mark.parametrize("degrees", [30, 90, 135])
def test_a_path_inside_a_fold_goes_through_its_crease(degrees):
    run = flow(folded_sheet(10, degrees), (0, 1, 0))
    path = (-80, 50, 0), (80 * np.cos(np.radians(degrees)), 50, 80 * np.sin(np.radians(degrees)))
    assert abs(flux(run, *path)) == pytest.approx(160, rel=0.01)
    distance = tt.along_line(run, path)["distance"]
    assert distance == pytest.approx(np.linspace(0, 160, 200), abs=1.5)


@pytest.mark.parametrize("aside", [0, 1e-3, 0.5])
@pytest.mark.parametrize("reach", [100, 250])
def test_a_path_through_the_middle_of_a_ball_is_refused(sphere, aside, reach):
    for measure in (tt.flux, tt.along_line):
        with pytest.raises(tt.InputError, match="Give more points"):
            measure(flow(sphere), [(aside, 0, -reach), (aside, 0, reach)])


@pytest.mark.parametrize("degrees", [60, 120, 170])
def test_a_long_chord_of_a_ball_is_its_great_circle(sphere, degrees):
    angle = np.radians(degrees)
    found = flux(flow(sphere, (0, 0, 1)), (100, 0, 0), (100 * np.cos(angle), 100 * np.sin(angle), 0))
    assert found == pytest.approx(-100 * angle, rel=1e-3)


@pytest.mark.parametrize("height", [0, 50])
def test_a_path_from_one_ball_to_another_is_refused(height):
    run = flow(tt.load_surface(joined(icosphere(50, 2), icosphere(50, 2))))
    with pytest.raises(tt.InputError, match="separate pieces"):
        flux(run, (50 - height, 0, height), (50 - height, 150, height))


def test_a_path_that_misses_the_surface_is_refused():
    with pytest.raises(tt.InputError, match="beyond the surface's rim"):
        flux(flow(sheet()), (120, 0, 0), (120, 100, 0))


def test_a_path_keeps_its_side_round_a_moebius_strip():
    surface = moebius()
    half = np.arctan2(surface.points[:, 1], surface.points[:, 0]) % (2 * np.pi) / 2
    across = np.column_stack([np.cos(half) * np.cos(2 * half), np.cos(half) * np.sin(2 * half), np.sin(half)])
    angles = np.linspace(0.3, 6, 60)
    path = 100 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert abs(flux(flow(surface, across), *path)) == pytest.approx(570, rel=0.01)


def test_an_obstacle_has_no_flux_and_no_values(tmp_path, capsys):
    changes = {"geometry.length": 200, "geometry.size": 14, "boundary.default": "free-slip", "time.end": 20}
    run = tt.load_case("obstacle", changes | {"initial.velocity": [1, 0, 0]}).run(tmp_path, quiet=True)
    path = (0, -50, 0), (0, 50, 0)
    halves = tt.flux(run, [path[0], (0, -30, 0)])["flux"] + tt.flux(run, [(0, 30, 0), path[1]])["flux"]
    assert main(["measure", str(tmp_path), "--flux", "0,-50,0", "0,50,0"]) == 0
    assert "Warning: 60 of the path's length of 100 is off the surface" in capsys.readouterr().out
    written = np.genfromtxt(tmp_path / "flux.csv", delimiter=",", names=True)
    assert written["flux"] == pytest.approx(halves, rel=1e-3)

    line, rows = tt.along_line(run, path), tt.kymograph(run, path)
    assert line["y"] == pytest.approx(np.linspace(-50, 50, 200), abs=1e-2)
    assert line["distance"] == pytest.approx(line["y"] + 50, abs=1e-2)
    for name in ("density", "speed", "vx"):
        assert np.array_equal(np.isnan(line[name]), np.abs(line["y"]) < 30)
    assert np.array_equal(np.isnan(rows["density"]), np.abs(rows["distance"] - 50) < 30)
