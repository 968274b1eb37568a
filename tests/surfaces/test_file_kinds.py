"""A file is known by its content, and no part of it is dropped in silence."""

import meshio
import numpy as np
import pytest
import pyvista
import surface_shapes as shapes
from surface_shapes import CUBE_POINTS, CUBE_TRIANGLES

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import load_surface
from tonertu_fenicsx.surfaces.cad.session import session

SLOPE = [(x, y, 100 + x / 2) for y in range(0, 201, 10) for x in range(0, 201, 10)]
PLY = "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty float z\n"
SQUARE = "end_header\n0 0 0\n9 0 0\n0 9 0\n9 9 0\n"
U_SHAPE = [(0, 0), (120, 0), (120, 120), (80, 120), (80, 40), (40, 40), (40, 120), (0, 120)]
CORNERS = "property list int int vertex_indices\n"
BOX = 'SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 100, 100, 100};\nMesh.MeshSizeMax = 50;\n'
PLATE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 4, 1};\nMesh.MeshSizeMax = 0.4;\n'


def load(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_surface(path, order=1)


def piece(shift=0, shape="4 3"):
    points = " ".join(f"{x + shift} {y} 0" for y in (0, 1) for x in (0, 1))
    return (
        '<Grid><Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 1 3 2</DataItem></Topology>'
        f'<Geometry GeometryType="XYZ"><DataItem Dimensions="{shape}">{points}</DataItem></Geometry></Grid>'
    )


def gmsh_mesh(folder, script, partitions=0, **options):
    (folder / "shape.geo").write_text(script)
    with session("the test") as gmsh:
        gmsh.open(str(folder / "shape.geo"))
        gmsh.model.mesh.generate(2)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(folder / "shape.msh"))
    return folder / "shape.msh"


@pytest.mark.parametrize(
    "write",
    [
        shapes.obj,
        shapes.off,
        shapes.text_stl,
        shapes.binary_stl,
        shapes.text_ply,
        shapes.binary_ply,
        shapes.xdmf,
    ],
)
@pytest.mark.parametrize("name", ["cube.txt", "cube.obj", "cube.stl", "cube.backup"])
def test_a_mesh_under_any_name(tmp_path, write, name):
    assert load(tmp_path / name, write(CUBE_POINTS, CUBE_TRIANGLES)).area == pytest.approx(6)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cloud.asc", "".join(f"{x} {y} {z}\n" for x, y, z in SLOPE)),
        ("colours.xyz", "".join(f"{x} {y} {z} 128 64 255\n" for x, y, z in SLOPE)),
        (
            "grid.txt",
            "ncols 21\nnrows 21\nxllcorner 0\nyllcorner 0\ncellsize 10\n"
            + " ".join(str(z) for *_, z in SLOPE),
        ),
    ],
    ids=lambda value: value[:11],
)
def test_terrain_under_any_name(tmp_path, name, text):
    assert load(tmp_path / name, text).area == pytest.approx(44721.4, abs=0.1)


@pytest.mark.parametrize(
    ("name", "text", "area"),
    [
        ("u.obj", shapes.obj([(x, y, 0) for x, y in U_SHAPE], [range(8)]), 11200),
        ("v.stl", shapes.text_stl(CUBE_POINTS, CUBE_TRIANGLES).decode().replace("shape", "vertex_model"), 6),
        ("strip.ply", f"{PLY}element tristrips 1\n{CORNERS}{SQUARE}5 0 1 2 3 -1\n", 81),
        ("long.ply", f"{PLY}element face 2\n{CORNERS}{SQUARE}3 0 1 2 3 .5 .5\n3 1 3 2 7\n", 81),
        ("flat.xdmf", f"<Xdmf><Domain>{piece(shape='12')}</Domain></Xdmf>", 1),
        (
            "spatial.xdmf",
            f'<Xdmf><Domain><Grid CollectionType="Spatial">{piece()}{piece(1)}</Grid></Domain></Xdmf>',
            2,
        ),
        (
            "series.xdmf",
            f'<Xdmf><Domain><Grid CollectionType="Temporal">{piece()}{piece(1)}</Grid></Domain></Xdmf>',
            1,
        ),
        ("solids.geo", BOX + "Box(2) = {100, 0, 0, 100, 100, 100};\nCoherence;\n", 100_000),
    ],
    ids=lambda value: str(value)[:12],
)
def test_valid_and_common_files_are_read_whole(tmp_path, name, text, area):
    assert load(tmp_path / name, text).area == pytest.approx(area)


def test_the_skin_of_unlike_curved_cells(tmp_path):
    from vtkmodules.vtkFiltersGeometry import vtkLinearToQuadraticCellsFilter

    points = 50 * np.vstack([CUBE_POINTS, [[2, 0, 0], [2, 0, 1]]])
    for wedge in ([1, 8, 2, 5, 9, 6], [1, 2, 8, 5, 6, 9]):
        curve = vtkLinearToQuadraticCellsFilter()
        curve.SetInputData(pyvista.UnstructuredGrid([8, *range(8), 6, *wedge], [12, 13], points))
        curve.Update()
        assert load_surface(pyvista.wrap(curve.GetOutput())).area == pytest.approx(21035.5, abs=0.1)


def test_what_gmsh_leaves_out_is_said(tmp_path):
    lid = load(tmp_path / "lid.geo", BOX + 'Physical Surface("lid") = {6};\nPhysical Volume("body") = {1};\n')
    assert "Left out 5 of the 6 faces" in lid.notes[0]
    gate = PLATE + 'Physical Curve("gate") = {1};\n'
    assert "gate" in load_surface(gmsh_mesh(tmp_path, gate, MshFileVersion=2.2, SaveAll=1)).notes[0]
    with pytest.raises(InputError, match="add a Physical Surface"):
        load_surface(gmsh_mesh(tmp_path, gate))


def test_a_partitioned_mesh_keeps_its_periodic_pair(tmp_path):
    names = 'Physical Curve("left") = {4};\nPhysical Curve("right") = {2};\nPhysical Surface(1) = {1};\n'
    path = gmsh_mesh(tmp_path, PLATE + "Periodic Curve{2} = {4} Translate{4, 0, 0};\n" + names, partitions=3)
    surface = load_surface(path)
    assert (surface.periodic, surface.area) == ((("left", "right"),), pytest.approx(4))


def test_medit_and_srtm_files(tmp_path):
    meshio.write_points_cells(tmp_path / "cube.mesh", CUBE_POINTS, [("triangle", CUBE_TRIANGLES)])
    assert load_surface(tmp_path / "cube.mesh").area == pytest.approx(6)
    heights = np.full((1201, 1201), -32768, ">i2")
    heights[-11:, :11] = 100
    assert load(tmp_path / "N00E010.hgt", heights.tobytes()).area == pytest.approx(927.66 * 921.45, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "hint"),
    [
        ("brain.gii", b"<?xml version='1.0'?><GIFTI/>", "nibabel"),
        ("part.glb", b"glTF\2\0\0\0", "Blender"),
        ("land.csv", b"PK\3\4 and so on", "spreadsheet"),
        ("land.dem", b"no heights here", "USGSDEM"),
        ("cube.ply", shapes.text_ply(CUBE_POINTS, CUBE_TRIANGLES) + b"3 0 1 2\n", "more data"),
        ("script.txt", b'SystemCall "touch ran";\n', "three numbers"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_cannot_be_read_gets_a_hint(tmp_path, name, content, hint):
    with pytest.raises(InputError, match=hint):
        load(tmp_path / name, content)
