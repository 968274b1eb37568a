"""Mesh files and Python objects."""

from contextlib import suppress

import numpy as np
import pytest
import pyvista
import surface_shapes as shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from surface_shapes import CUBE_POINTS, CUBE_QUADS, CUBE_TRIANGLES

from tonertu_fenicsx.support.errors import InputError
from tonertu_fenicsx.surfaces import describe, from_dolfinx, load_surface

TEXT = [(".obj", shapes.obj), (".off", shapes.off), (".stl", shapes.text_stl), (".ply", shapes.text_ply)]
TEXT += [(".xdmf", shapes.xdmf)]
ALL = [*TEXT, (".stl", shapes.binary_stl), (".ply", shapes.binary_ply)]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def load(folder, suffix, content, **options):
    (path := folder / f"l'été 2{suffix.upper()}").write_bytes(content)
    return load_surface(path, order=1, **options)


@pytest.mark.parametrize(("suffix", "write"), TEXT)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_text_as_windows_saves_it(tmp_path, suffix, write, encoding):
    text = write(CUBE_POINTS, CUBE_TRIANGLES).decode().replace("\n", "\r\n").rstrip()
    surface = load(tmp_path, suffix, text.encode(encoding), scale=2)
    assert (len(surface.points), surface.area, surface.notes) == (8, pytest.approx(24), ())


@pytest.mark.parametrize(("suffix", "write"), ALL)
@seeded
@given(sides=st.tuples(*[st.floats(2**-4, 2**8, width=32)] * 3))
def test_any_box(tmp_path_factory, suffix, write, sides):
    surface = load(tmp_path_factory.getbasetemp(), suffix, write(CUBE_POINTS * sides, CUBE_TRIANGLES))
    assert surface.area == pytest.approx(2 * np.dot(sides, np.roll(sides, 1)), rel=1e-12)


@pytest.mark.parametrize(("suffix", "write"), ALL[1:])
def test_a_file_cut_anywhere_is_refused(tmp_path, suffix, write):
    content = write(CUBE_POINTS, CUBE_TRIANGLES).removesuffix(b" shape\n").removesuffix(b"\n")
    for length in range(len(content) - 1, -1, -7):
        with pytest.raises(InputError, match="l'été"):
            load(tmp_path, suffix, content[:length])


@pytest.mark.parametrize(("suffix", "write"), ALL)
@seeded
@given(where=st.floats(0, 1), junk=st.binary(max_size=4) | st.sampled_from([b"-", b"nan ", b"9" * 30, b"\n"]))
def test_damage_gives_a_surface_or_a_message(tmp_path_factory, suffix, write, where, junk):
    content = write(CUBE_POINTS, CUBE_TRIANGLES)
    start = int(where * len(content))
    with suppress(InputError):
        damaged = content[:start] + junk + content[start + len(junk) :]
        assert 0 < load(tmp_path_factory.getbasetemp(), suffix, damaged).area < np.inf


def test_obj_with_textures_and_relative_numbers(tmp_path):
    text = b"v 0 0 0 1 0 0\nv 2 0 0\nvt 0 0\nv 2 1 0\nv 0 1 0 # last\nf -4/1 -3/1/1 3//1 \\\n 4\n"
    assert load(tmp_path, ".obj", text).area == pytest.approx(2)
    with pytest.raises(InputError, match="cut off"):
        load(tmp_path, ".obj", shapes.obj(CUBE_POINTS, CUBE_TRIANGLES[:2]).rstrip())


@pytest.mark.parametrize("write", [shapes.text_ply, shapes.binary_ply])
def test_ply_with_mixed_faces_and_data(tmp_path, write):
    faces = [*CUBE_QUADS[:2], *CUBE_TRIANGLES[4:10], CUBE_QUADS[5]]
    surface = load(tmp_path, ".ply", write(np.column_stack([CUBE_POINTS, CUBE_POINTS.sum(axis=1)]), faces))
    assert surface.area == pytest.approx(6)
    assert surface.point_data["actin"] == pytest.approx(surface.points.sum(axis=1))


@pytest.mark.parametrize(("suffix", "binary"), [(".vtk", False), (".vtk", True), (".vtp", True)])
def test_vtk_files(tmp_path, suffix, binary):
    cube = pyvista.PolyData.from_regular_faces(CUBE_POINTS, CUBE_QUADS)
    cube["height"] = CUBE_POINTS[:, 2]
    cube.save(path := tmp_path / f"cube{suffix}", binary=binary)
    surface = load_surface(path)
    assert surface.area == pytest.approx(6)
    assert surface.point_data["height"] == pytest.approx(surface.points[:, 2])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut off"):
        load_surface(path)


def test_pyvista_datasets():
    block = pyvista.ImageData(dimensions=(3, 4, 5))
    assert load_surface(block.to_tetrahedra()).area == pytest.approx(2 * (6 + 8 + 12))
    with pytest.raises(InputError, match="contour"):
        load_surface(block)
    with pytest.raises(InputError, match="point cloud"):
        load_surface(pyvista.PolyData(CUBE_POINTS))


@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_dolfinx_meshes_and_their_files(tmp_path, kind):
    from mpi4py import MPI  # noqa: I001
    from dolfinx import io, mesh

    plate = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [3, 2]], [4, 3], mesh.CellType[kind])
    tags = mesh.meshtags(plate, 1, np.sort(mesh.locate_entities_boundary(plate, 1, lambda x: x[0] < 1e-9)), 7)
    with io.XDMFFile(plate.comm, tmp_path / "plate.xdmf", "w") as file:
        file.write_mesh(plate)
        file.write_meshtags(tags, plate.geometry)
    for surface in (from_dolfinx(plate, tags), load_surface(tmp_path / "plate.xdmf")):
        assert surface.area == pytest.approx(6)
        assert describe(surface).boundary_lengths == pytest.approx({"7": 2, "boundary_1": 8})
    (tmp_path / "plate.h5").write_bytes((tmp_path / "plate.h5").read_bytes()[:2000])
    with pytest.raises(InputError, match="cut off"):
        load_surface(tmp_path / "plate.xdmf")


def test_a_curved_dolfinx_mesh_stays_curved():
    from mpi4py import MPI  # noqa: I001
    import basix.ufl
    from dolfinx import mesh

    sphere = load_surface("sphere", size=50)
    element = basix.ufl.element("Lagrange", "triangle", 2, shape=(3,))
    curved = mesh.create_mesh(
        MPI.COMM_SELF, sphere.cells[:, [0, 1, 2, 4, 5, 3]].copy(), element, sphere.points
    )
    assert np.linalg.norm(load_surface(curved).points, axis=1) == pytest.approx(100)


def test_unusable_paths(tmp_path):
    (tmp_path / "shape.dwg").write_text("x")
    with (tmp_path / "huge.stl").open("wb") as file:
        file.truncate(2**30 + 1)
    for name, message in {
        "no.obj": "does not exist",
        "shape.dwg": "no known format",
        "huge.stl": "limit",
    }.items():
        with pytest.raises(InputError, match=message):
            load_surface(tmp_path / name)
