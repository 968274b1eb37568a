"""Users' scripts, meshes, STEP files, live models and height fields; and saving."""

from dataclasses import replace

import gmsh
import numpy as np
import pytest

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import HeightField, describe, load_surface, save_surface

SQUARE = """
DefineConstant[ side = {2, Name "a, b"} ]; // DefineConstant[ hidden = 1 ];
Point(1) = {0, 0, 0}; Point(2) = {side, 0, 0}; Point(3) = {side, side, 0}; Point(4) = {0, side, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
"""


@pytest.fixture
def live():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def script(folder, text, encoding="utf-8"):
    (path := folder / 'l\'été "2".GEO').write_text(text, encoding=encoding)
    return path


def test_a_script_without_groups(tmp_path):
    text = SQUARE + "Recombine Surface {1}; Periodic Curve {2} = {4} Translate {side, 0, 0};\n"
    surface = load_surface(script(tmp_path, text, "utf-16"), side=3, size=0.3)
    assert surface.area == pytest.approx(9)
    assert surface.order == 2
    assert surface.periodic == (("curve_4", "curve_2"),)
    assert describe(surface).boundary_lengths == pytest.approx(
        {"curve_4": 3, "curve_2": 3, "boundary_1": 3, "boundary_2": 3}
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            SQUARE + "Periodic Curve {4} = {1} Rotate {{0, 0, 1}, {0, 0, 0}, Pi / 2};\n",
            {},
            "Only translations",
        ),
        (SQUARE + "Lien(7) = {1, 3};\n", {}, "line 6"),
        (SQUARE, {"hidden": 2}, "no parameter 'hidden'"),
        ("Point(1) = {0, 0, 0};\n", {}, "no surface"),
    ],
)
def test_bad_scripts(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        load_surface(script(tmp_path, text), **options)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_the_curved_skin_of_a_volume_mesh(tmp_path, live, version, binary):
    live.model.occ.addSphere(0, 0, 0, 1)
    live.model.occ.synchronize()
    live.model.mesh.generate(3)
    live.model.mesh.setOrder(2)
    live.option.setNumber("Mesh.MshFileVersion", version)
    live.option.setNumber("Mesh.Binary", binary)
    live.write(str(path := tmp_path / "ball.msh"))
    assert load_surface(path).area == pytest.approx(4 * np.pi, rel=1e-3)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        load_surface(path)


def test_step(tmp_path, live):
    live.model.occ.addCylinder(0, 0, 0, 0, 0, 30, 10)
    live.model.occ.synchronize()
    live.write(str(path := tmp_path / "can.step"))
    found = describe(load_surface(path, size=4))
    assert (found.area, found.euler_characteristic) == (pytest.approx(800 * np.pi, rel=1e-4), 2)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut off"):
        load_surface(path)


@pytest.mark.parametrize("suffix", [".msh", ".step"])
def test_a_script_under_another_name_is_not_run(tmp_path, suffix):
    (path := tmp_path / f"shape{suffix}").write_text(f'Printf("ran") > "{tmp_path}/mark";\n')
    with pytest.raises(InputError, match="This is no"):
        load_surface(path)
    assert not (tmp_path / "mark").exists()


def test_a_live_session_is_left_as_it_was(live):
    live.model.add("mine")
    live.model.occ.addDisk(0, 0, 0, 1, 1)
    live.model.occ.synchronize()
    live.model.addPhysicalGroup(1, [1], name="rim")
    live.option.setNumber("Mesh.MeshSizeMax", 0.5)
    assert load_surface(live.model, size=0.2).area == pytest.approx(np.pi, rel=1e-4)
    assert load_surface("channel", size=30).area == pytest.approx(50000)
    assert (live.model.getCurrent(), live.option.getNumber("Mesh.MeshSizeMax")) == ("mine", 0.5)
    assert not len(live.model.mesh.getNodes()[0])
    live.model.mesh.generate(2)
    surface = load_surface(live.model, order=1)
    assert (len(surface.points), list(surface.boundaries)) == (len(live.model.mesh.getNodes()[0]), ["rim"])


def test_height_field():
    square = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    surface = load_surface(HeightField(lambda x, y: np.cosh(x), square), size=0.2)
    assert surface.area == pytest.approx(np.sinh(1), rel=1e-5)
    with pytest.raises(InputError, match="crosses itself"):
        load_surface(HeightField("x", [(0, 0), (1, 1), (1, 0), (0, 1)]))
    with pytest.raises(InputError, match="not finite"):
        load_surface(HeightField("log(x)", square), size=0.5)


@pytest.mark.parametrize(("suffix", "order"), [(".msh", 2), (".msh", 3), (".vtu", 2), (".vtu", 3)])
def test_saving_loses_nothing(tmp_path, suffix, order):
    saved = load_surface("obstacle", size=25, order=order)
    saved = replace(saved, point_data={"east": saved.points[:, 0], "où": saved.points})
    save_surface(saved, path := tmp_path / f"mesh{suffix}")
    loaded = load_surface(path, order=order)
    assert np.array_equal(loaded.points[loaded.cells], saved.points[saved.cells])
    assert (describe(loaded), loaded.periodic, loaded.notes) == (describe(saved), saved.periodic, ())
    assert np.array_equal(loaded.point_data["où"], loaded.points)
    assert np.array_equal(loaded.point_data["east"], loaded.points[:, 0])
    with pytest.raises(InputError, match="exists already"):
        save_surface(saved, path)
