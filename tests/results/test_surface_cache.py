"""A file is prepared once, and again whenever anything that decides its surface has changed."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pyproj
import pytest
import pyvista
from common import tonertu

import tonertu_fenicsx as tt
from tonertu_fenicsx import surfaces
from tonertu_fenicsx.results import surface_cache

SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, width, 1};'


@pytest.fixture
def made(tmp_path, monkeypatch):
    """The sources that had to be prepared, with an empty cache of surfaces."""
    (tmp_path / "cache").mkdir()
    monkeypatch.setattr(surface_cache, "cache_folder", lambda: tmp_path / "cache")
    sources, load = [], surfaces.load_surface

    def counted(source, **options):
        sources.append(source)
        return load(source, **options)

    monkeypatch.setattr(surfaces, "load_surface", counted, raising=False)
    return sources


def ball(path, radius=10):
    mesh = pyvista.Icosphere(radius, nsub=2)
    mesh["height"] = mesh.points[:, 2]
    mesh.save(path)
    return path


def test_the_same_content_and_settings_give_the_same_surface_from_the_cache(tmp_path, made):
    first = tt.load_surface(ball(tmp_path / "a.vtp"), size=3)
    copy = shutil.copy(tmp_path / "a.vtp", tmp_path / "moved and renamed.VTP")
    case = tt.load_case(copy, {"geometry.size": 3.0})
    for again in (tt.load_surface(str(copy), size=np.float64(3), order=2, scale=1), case.surface()):
        assert np.array_equal(again.points, first.points)
        assert np.array_equal(again.cells, first.cells)
        assert (again.notes, again.size, list(again.point_data)) == (first.notes, 3, list(first.point_data))
        assert np.array_equal(again.point_data["height"], first.point_data["height"])
    assert len(made) == 1


def test_the_cache_knows_the_defaults_of_load_surface():
    assert surfaces.load_surface.__kwdefaults__ == surface_cache._DEFAULTS | {"size": None}


def test_other_content_counts_even_with_the_same_length_and_date(tmp_path, made):
    path = ball(tmp_path / "a.ply")
    before, small = path.stat(), tt.load_surface(path)
    os.utime(ball(path, 20), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert tt.load_surface(path).area == pytest.approx(4 * small.area)


def test_every_setting_counts_and_a_bad_one_is_still_refused(tmp_path, made):
    path = ball(tmp_path / "a.ply")
    settings = [{}, {"size": 4}, {"scale": 2}, {"scale": [1, 1, 2]}, {"order": 1}, {"smooth": 1}]
    settings += [{"keep_largest": True}, {"close_holes": True}, {"close_holes": 1}]
    for options in 2 * settings:
        tt.load_surface(path, **options)
    assert len(made) == len(settings)
    for bad in ({"smooth": 1.0}, {"smooth": True}, {"order": 2.0}, {"scale": True}, {"radius": None}):
        with pytest.raises(tt.InputError):
            tt.load_surface(path, **bad)


def test_a_terrain_follows_its_sidecar(tmp_path, made):
    path = tmp_path / "land.asc"
    path.write_text("ncols 3\nnrows 3\nxllcorner 3e6\nyllcorner 17e5\ncellsize 10\n" + "1 1 1\n" * 3)
    bare = tt.load_surface(path)
    (tmp_path / "land.png").write_text("a picture of it")
    tt.load_surface(path)
    assert len(made) == 1
    path.with_suffix(".prj").write_text(pyproj.CRS("EPSG:2232").to_wkt("WKT1_ESRI"))
    in_feet = tt.load_surface(path)
    assert in_feet.area == pytest.approx(0.3048**2 * bare.area, rel=1e-3)
    assert tt.load_surface(path).projection == in_feet.projection
    assert len(made) == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_xdmf_file_follows_its_data(tmp_path, made, encoding):
    item = '<DataItem Format="HDF">\n a &amp; b.h5:/{}</DataItem>'.format
    grid = f'<Topology TopologyType="Triangle">{item("cells")}</Topology><Geometry>{item("x")}</Geometry>'
    (path := tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain><Grid>{grid}</Grid></Domain></Xdmf>", encoding)
    for side in (1, 2, 2):
        with h5py.File(tmp_path / "a & b.h5", "w") as file:
            file.create_dataset("cells", data=[[0, 1, 2]], track_times=False)
            file.create_dataset("x", data=side * np.eye(3), track_times=False)
        assert tt.load_surface(path).area == pytest.approx(side**2 * 3**0.5 / 2)
    assert len(made) == 2


@pytest.mark.slow
def test_a_parallel_vtk_file_follows_its_pieces(tmp_path, made):
    (path := tmp_path / "all.pvtp").write_text('<VTKFile type="PPolyData"><Piece Source="0.vtp"/></VTKFile>')
    areas = [tt.load_surface(path).area for radius in (1, 2) if ball(tmp_path / "0.vtp", radius)]
    assert areas[1] == pytest.approx(4 * areas[0])


@pytest.mark.slow
def test_a_script_is_cached_unless_it_looks_outside(tmp_path, made):
    (alone := tmp_path / "alone.geo").write_text(f"DefineConstant[width = 1];\n{SQUARE}\n")
    areas = [tt.load_surface(alone, size=0.5, width=width).area for width in (2, 3, 2)]
    assert (areas, len(made)) == (pytest.approx([2, 3, 2]), 2)
    (outer := tmp_path / "outer.geo").write_text(f'Include "inner.geo";\n{SQUARE}\n')
    for width in (2, 3):
        (tmp_path / "inner.geo").write_text(f"width = {width};\n")
        assert tt.load_surface(outer, size=0.5).area == pytest.approx(width)


def test_a_file_that_is_saved_again_while_it_is_read_is_not_kept(tmp_path, made, monkeypatch):
    path, load = ball(tmp_path / "a.ply"), surfaces.load_surface
    with monkeypatch.context() as patch:
        patch.setattr(surfaces, "load_surface", lambda source: load(ball(source, 20)))
        large = tt.load_surface(path)
    assert tt.load_surface(ball(path)).area == pytest.approx(large.area / 4)


def test_those_that_ask_at_once_wait_for_the_first(tmp_path, made):
    path = ball(tmp_path / "a.ply")
    with ThreadPoolExecutor(4) as pool:
        areas = set(pool.map(lambda _: surface_cache.prepared_surface(path, {"size": 2}).area, range(4)))
    assert (len(areas), len(made)) == (1, 1)


@pytest.mark.parametrize("limit", ["_MOST_SURFACES", "_MOST_BYTES"])
def test_the_surface_that_was_used_longest_ago_makes_room(tmp_path, made, monkeypatch, limit):
    path = ball(tmp_path / "a.ply")
    tt.load_surface(path)
    (entry,) = tmp_path.glob("cache/*.npz")
    monkeypatch.setattr(surface_cache, limit, 2 if limit == "_MOST_SURFACES" else 2.5 * entry.stat().st_size)
    for scale in (2, 1, 3, 1):
        for entry in tmp_path.glob("cache/*.npz"):
            os.utime(entry, (0, entry.stat().st_mtime - 1))
        tt.load_surface(path, scale=scale)
    assert (len(made), len(list(tmp_path.glob("cache/*.npz")))) == (3, 2)


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, made):
    (tmp_path / "cache").rmdir()
    assert tt.load_surface(ball(tmp_path / "a.ply")).area == pytest.approx(400 * np.pi, rel=0.03)


@pytest.mark.slow
def test_a_run_on_two_ranks_uses_the_surface_that_mesh_made(tmp_path):
    path = ball(tmp_path / "a.ply", 100)
    tonertu("mesh", path, "--size", 30)
    entry = surface_cache.cache_folder() / f"mesh-{surface_cache._key(path, {'size': 30})}.npz"
    written = entry.stat().st_ino
    os.utime(entry, (0, entry.stat().st_mtime - 1))
    used = entry.stat().st_mtime
    tonertu("run", path, "-o", tmp_path / "run", "--set", "geometry.size=30", "time.end=1", ranks=2)
    assert entry.stat().st_ino == written
    assert entry.stat().st_mtime > used
