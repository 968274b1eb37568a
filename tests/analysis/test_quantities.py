"""Derived fields, streamlines, charts and kymographs, against closed forms."""

import numpy as np
import pytest
from common import ROTATION, cap, grid, icosphere, joined, moebius, real_file, rectangle, rms, simulate, torus

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces.mesh.charts import chart_of
from tonertu_fenicsx.surfaces.mesh.lengthwise import Lengthwise
from tonertu_fenicsx.surfaces.mesh.sides import facing_normals


def state(surface, velocity):
    dataset = surface.to_pyvista()
    dataset["density"], dataset["velocity"] = np.ones(len(surface.points)), velocity
    return dataset


def bent_tube():
    """A coil of radius 1 and length 45, with each node's distance along it."""
    u, v, faces = grid(90, 16)
    ring = 10 + np.cos(2 * np.pi * v)
    points = np.column_stack([ring * np.cos(4.5 * u), ring * np.sin(4.5 * u), np.sin(2 * np.pi * v)])
    surface = tt.load_surface((points, faces))
    return surface, 10 * (np.arctan2(surface.points[:, 1], surface.points[:, 0]).round(9) % (2 * np.pi))


@pytest.mark.parametrize("order", [2, 3])
def test_vorticity_and_divergence_converge_to_closed_forms_on_the_sphere(order):
    """A rotation at 1/100 has the vorticity z / 5000, and the gradient of z has minus that divergence."""
    errors = []
    for size in (20, 10):
        surface = tt.load_surface("sphere", size=size, order=order)
        normal = surface.points / 100
        velocity = np.cross([0, 0, 1], normal) + 3 * ([0, 0, 1] - normal * normal[:, 2:])
        found = [tt.field(state(surface, velocity), name) for name in ("vorticity", "divergence")]
        errors.append([rms(50 * found[0] - normal[:, 2]), rms(50 * found[1] / 3 + normal[:, 2])])
    assert max(errors[1]) < 1e-3
    assert min(np.divide(*errors)) > 3


def test_vorticity_has_one_sign_however_the_triangles_are_wound():
    points, faces = icosphere(100, 3)
    surface = tt.load_surface((points, np.where(np.arange(len(faces))[:, None] % 3, faces[:, ::-1], faces)))
    vorticity = tt.field(state(surface, np.cross([0, 0, 0.01], surface.points)), "vorticity")
    assert rms(50 * vorticity - surface.points[:, 2] / 100) < 0.02


@pytest.mark.parametrize("latitude", [0, 50, 80])
def test_a_streamline_of_a_rigid_rotation_closes_on_itself(sphere, latitude):
    axis, side = np.array([2, 1, 2]) / 3, np.array([1, 0, -1]) / 2**0.5
    height, radius = 100 * np.sin(np.radians(latitude)), 100 * np.cos(np.radians(latitude))
    (line,) = tt.streamlines(state(sphere, np.cross(axis, sphere.points)), [height * axis + radius * side])
    assert np.array_equal(line[0], line[-1])
    assert np.linalg.norm(np.diff(line, axis=0), axis=1).sum() == pytest.approx(2 * np.pi * radius, rel=3e-3)
    assert np.abs(np.linalg.norm(line, axis=1) - 100).max() < 0.02
    assert np.abs(line @ axis - height).max() < 0.05
    assert np.cross(line[0], line[1]) @ axis > 0


def test_a_streamline_ends_at_a_boundary_at_rest_and_where_there_are_no_data():
    sheet = rectangle(10, 4, 20, 8)
    x, y, _ = sheet.points.T
    velocity = np.outer(np.where(y > 3, np.where(x > 5, np.nan, 1), np.where(y < 1, 7 - x, 1)), [1, 0, 0])
    lines = tt.streamlines(state(sheet, velocity), [[1, 2, 0], [1, 0.4, 0], [1, 3.8, 0]])
    assert [line[-1, 0] for line in lines] == pytest.approx([10, 7, 5], abs=0.1)


def test_a_bent_tube_is_unrolled_along_its_length():
    surface, along = bent_tube()
    chart = chart_of(surface)
    distance, angle = chart.values.T
    assert min(np.abs(distance - along).max(), np.abs(45 - distance - along).max()) < 0.3
    assert np.abs(np.cos(np.radians(angle)) - surface.points[:, 2]).max() < 0.15


def test_the_length_of_a_spheroid_is_its_meridian():
    points, faces = icosphere(1, 4)
    surface = tt.load_surface((points @ np.diag([1, 1, 3]) @ np.linalg.qr(np.eye(3) + 1)[0], faces))
    assert Lengthwise(surface).distance.max() == pytest.approx(6.682, rel=0.01)


@pytest.mark.parametrize(
    "name", ["sphere", "crescent", "cylinder", "catenoid", "ring", "island", "embryo", "cow"]
)
def test_a_chart_is_seen_from_outside_and_does_not_fold(name):
    files = {"embryo": "drosophila_embryo.obj", "cow": "spot.obj"}
    surface = (
        torus(24)
        if name == "ring"
        else tt.load_surface(real_file(files[name]) if name in files else name, order=1)
    )
    chart, triangles = chart_of(surface), surface.flat_triangles
    sides = np.diff(chart.values[triangles], axis=1)
    sides = np.where(chart.is_cyclic, (sides + 180) % 360 - 180, sides)
    normals = np.cross(*np.diff(surface.points[triangles], axis=1).swapaxes(0, 1))
    outward = np.sum(normals * facing_normals(surface)[triangles[:, 0]], axis=1)
    assert np.average(np.linalg.det(sides) * outward > 0, weights=np.linalg.norm(normals, axis=1)) > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [100, 110, 135])
@pytest.mark.parametrize("size", [12, 25])
def test_a_cap_is_unrolled_from_its_pole_to_its_rim(degrees, size):
    surface = tt.load_surface(cap(degrees), size=size)
    distance, from_pole = (
        chart_of(surface).values[:, 0],
        100 * np.arccos(surface.points[:, 2].clip(max=100) / 100),
    )
    assert (
        min(np.abs(distance - each).max() for each in (from_pole, from_pole.max() - from_pole)) < 0.7 * size
    )


def test_a_trough_is_unrolled_into_a_strip():
    u, v, faces = grid(60, 16)
    surface = tt.load_surface((np.column_stack([20 * u, np.sin(4 * v - 2), np.cos(4 * v - 2)]), faces))
    x, y, z = surface.points.T
    # The map rounds the four corners off.
    errors = (chart_of(surface).values - np.column_stack([x, 2 + np.arctan2(y, z)]))[np.abs(x - 10) < 8]
    assert np.abs(errors).max() < 0.15


def test_a_slim_strip_has_its_whole_length():
    surface = rectangle(2000, 10, 200, 2)
    assert Lengthwise(surface).distance == pytest.approx(surface.points[:, 0], abs=5)


def test_latitude_on_a_cap_is_about_the_centre_of_its_sphere(tmp_path):
    start = {"density": "0.25 + z/1000", "velocity": ROTATION}
    simulate(tt.load_surface(cap(90)), 1, start=start, output=tmp_path, every=1)
    run = tt.open_run(tmp_path)
    bands, table = tt.profile(run, frame=0), tt.kymograph(run, "latitude")
    first = (table["time"] == 0) & (table["latitude"] > 2)
    for latitude, density in (
        (bands["latitude"], bands["density"]),
        (table["latitude"][first], table["density"][first]),
    ):
        assert density == pytest.approx(0.25 + 0.1 * np.sin(np.radians(latitude)), abs=1e-3)


def test_a_remeshed_cap_has_its_curvature_right_up_to_the_rim():
    assert tt.curvature(tt.load_surface(cap(110), size=15)).mean == pytest.approx(0.01, rel=0.02)


def test_the_frames_of_a_branch_are_told_by_their_parameter(tmp_path):
    simulation = tt.load_case("channel", {"geometry.size": 30, "initial.velocity": [1, 0, 0]}).simulation()
    tt.continuation(simulation, "D", [30, 25, 15], tmp_path / "branch", stability=False, quiet=True)
    tt.steady(simulation, tmp_path / "steady", quiet=True)

    def axes(name, **options):
        return tt.plot(tmp_path / name, tmp_path / "picture.png", width=300, **options).axes[0]

    assert list(dict.fromkeys(tt.kymograph(tmp_path / "branch", "y")["D"])) == [30, 25, 15]
    assert axes("branch", frame=1).get_title("left") == "D = 25 m²/s"
    assert axes("branch", kymograph="y").get_xlabel() == "D (m²/s)"
    assert axes("steady").get_title("left") == "steady state"
    curve = tt.plot_curves(tmp_path / "branch", tmp_path / "curve.png", ["mean_speed"]).axes[0].lines[0]
    assert list(curve.get_xdata()) == [30, 25, 15]


def test_what_cannot_be_unrolled_is_refused():
    for surface in (moebius(), tt.load_surface(joined(icosphere(50, 1), icosphere(30, 1)))):
        with pytest.raises(tt.InputError, match="Only one piece with two sides"):
            chart_of(surface)
    with pytest.raises(tt.InputError, match="no long direction"):
        Lengthwise(torus(24))


def test_a_kymograph_holds_the_means_in_bands(tmp_path):
    changes = {"geometry.size": 14, "initial.density": "0.25 + z/1000 + x/2000", "initial.velocity": ROTATION}
    run = tt.load_case("sphere", changes | {"time.end": 2, "output.every": 1}).run(tmp_path, quiet=True)

    def first(along, field="density", **options):
        time, place, value = tt.kymograph(run, along, field, **options).values()
        assert np.array_equal(np.unique(time), run.times)
        return place[time == 0], value[time == 0]

    latitude, density = first("latitude")
    assert density == pytest.approx(0.25 + 0.1 * np.sin(np.radians(latitude)), abs=1e-3)
    assert first("latitude", "v_east")[1] == pytest.approx(np.cos(np.radians(latitude)), abs=0.02)
    assert first("latitude", axis=(1, 0, 0))[1] == pytest.approx(
        0.25 + 0.05 * np.sin(np.radians(latitude)), abs=1e-3
    )
    longitude, density = first("longitude")
    assert density == pytest.approx(0.25 + 0.05 * np.pi / 4 * np.cos(np.radians(longitude)), abs=1e-3)
    distance, density = first([(0, 0, 100), (0, 100, 0)])
    assert density == pytest.approx(0.25 + 0.1 * np.cos(distance / 100), abs=1e-3)
    with pytest.raises(tt.InputError, match="Did you mean 'latitude'"):
        first("lattitude")


@pytest.mark.slow
def test_a_parameter_is_drawn_as_it_was_in_each_frame(sphere, tmp_path):
    z = sphere.points[:, 2]
    model = tt.Model(
        sigma="k*(1 + rho) + t",
        D=10 + z / 100,
        alpha="D/20",
        extra={"k": "5 + z/100"},
        force=(0, 0.003, 0.004),
    )
    simulation = tt.Simulation(sphere, model)
    simulation.start(velocity=ROTATION)
    simulation.run(1, tmp_path, every=1, quiet=True)
    simulation.parameters["beta"] = 0.2
    run = simulation.run(2, tmp_path, every=1, quiet=True)
    density = run.fields()[0]
    assert tt.field(run, "sigma") == pytest.approx((5 + z / 100) * (1 + density) + 2)
    assert [tt.field(run, "beta", frame)[0] for frame in (0, -1)] == [0.1, 0.2]
    assert tt.field(run, "force * density") == pytest.approx(0.005 * density)
    assert tt.field(simulation, "ordering") == pytest.approx((10 + z / 100) / 20 * (density - 0.05))
    with pytest.raises(tt.InputError, match="D came from a script"):
        tt.field(run, "alpha")
