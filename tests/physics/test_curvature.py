"""Curvature against closed forms, and the force that turns a flow along the least of it."""

import numpy as np
import pytest
import pyvista
import ufl
from common import icosphere, moebius, pixels, rms, tonertu, torus

import tonertu_fenicsx as tt


def check_torus(surface, major, minor, tolerance):
    ring = np.hypot(*surface.points.T[:2])
    cosine = (ring - major) / np.hypot(ring - major, surface.points[:, 2])
    tube, round_axis = 1 / minor, cosine / (major + minor * cosine)
    found = tt.curvature(surface)
    for computed, exact in ((found.mean, (tube + round_axis) / 2), (found.gaussian, tube * round_axis)):
        assert rms(computed - exact) < tolerance * rms(exact)
    assert np.abs(found.normal[:, 2] - surface.points[:, 2] / minor).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grid", "irregular"])
@pytest.mark.parametrize("winding", [1, -1])
def test_a_torus_of_ten_thousand_flat_facets(tmp_path, kind, winding):
    flat = torus(100, 100, 40, order=1) if kind == "grid" else tt.load_surface("torus", size=6.2, order=1)
    assert len(flat.cells) == pytest.approx(10_000, rel=0.03)
    pyvista.PolyData.from_regular_faces(flat.points, flat.cells[:, ::winding]).save(tmp_path / "torus.stl")
    check_torus(tt.load_surface(tmp_path / "torus.stl"), 100, 40, 0.03)


@pytest.mark.parametrize("order", [2, 3])
def test_a_curved_torus(order):
    check_torus(tt.load_surface("torus", size=12, order=order), 100, 40, 0.015)


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
def test_each_piece_faces_outwards_in_any_units(factor):
    (points, faces), far = icosphere(factor, 3), [5 * factor, 0, 0]
    pair = np.vstack([points, 2 * points + far]), np.vstack([faces, faces[:, ::-1] + len(points)])
    surface = tt.load_surface(pair)
    radius = np.where(surface.points[:, 0] > 2 * factor, 2, 1) * factor
    assert tt.curvature(surface).mean * radius == pytest.approx(1, abs=0.02)


def test_a_hill_is_positive_up_to_its_rim_and_a_flat_face_is_flat():
    hill = tt.load_surface(
        tt.HeightField("(1e4 - x^2 - y^2)^0.5", [(-40, -40), (40, -40), (40, 40), (-40, 40)]), size=6
    )
    assert tt.curvature(hill).mean == pytest.approx(0.01, rel=0.02)
    cube = tt.load_surface(pyvista.Cube(), size=0.1)
    inside = np.sort(np.abs(cube.points), axis=1)[:, 1] < 0.3
    assert np.abs(tt.curvature(cube).mean[inside]).max() < 1e-6


def test_a_one_sided_surface_refuses_only_what_needs_a_sign():
    strip = moebius()
    for model in (
        tt.Model(alpha="0.5 + mean_curvature"),
        tt.Model().with_term("lift", lambda f: ufl.dot(f.normal, f.velocity_test)),
    ):
        with pytest.raises(tt.InputError, match="one-sided"):
            tt.Simulation(strip, model)
    tt.Simulation(strip, tt.Model(alpha="0.5 + gaussian_curvature", curvature_alignment=10))
    # A twisted strip is a saddle: along its middle, K = -1 / (2 radius)^2.
    middle = np.abs(np.hypot(np.hypot(*strip.points.T[:2]) - 100, strip.points[:, 2])) < 1
    assert tt.curvature(strip).gaussian[middle] == pytest.approx(-1 / 200**2, rel=0.1)


@pytest.mark.slow
def test_alignment_damps_circulation_round_a_tube_and_not_flow_along_it():
    def own(f):
        return -25 * ufl.dot(f.shape_operator * f.shape_operator * f.velocity, f.velocity_test)

    still = {"alpha": 0, "beta": 0, "lambda_": 0}
    for model in (tt.Model(**still, curvature_alignment=25), tt.Model(**still).with_term("own", own)):
        simulation = tt.Simulation(tt.load_surface("cylinder", length=50), model)
        simulation.start(velocity=["-y / 50", "x / 50", 1])
        simulation.run(100, quiet=True)
        velocity = simulation.fields()[1]
        assert np.hypot(*velocity.T[:2]) == pytest.approx(np.exp(-1), rel=0.01)
        assert velocity[:, 2] == pytest.approx(1, abs=0.003)


@pytest.mark.slow
def test_a_parameter_of_curvature_keeps_the_shapes_symmetry():
    case = tt.load_case("sphere", {"geometry.size": 20, "model.alpha": "50 * mean_curvature"})
    assert tt.stability(case.simulation(), up_to=0.01, quiet=True).leading.real < 0


@pytest.mark.slow
def test_a_term_that_would_be_zero_on_facets_gets_a_warning(capsys):
    def bending(f):
        return ufl.div(ufl.CellNormal(f.mesh)) * ufl.dot(f.velocity, f.velocity_test)

    tt.Simulation(tt.load_surface(icosphere(100, 1)), tt.Model().with_term("bending", bending)).run(1e-3)
    assert "Use fields.shape_operator" in capsys.readouterr().out


@pytest.mark.slow
def test_curvature_is_drawn(tmp_path):
    tonertu("run", "torus", "--set", "time.end=1e-3", "geometry.size=15", "-o", tmp_path)
    tonertu("plot", tmp_path, "--field", "gaussian_curvature", "--arrows", "0")
    assert pixels(tmp_path / "gaussian_curvature.png").std() > 20
