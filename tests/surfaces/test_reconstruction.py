"""Surfaces from noisy points and from voxel masks, against the shapes that those were drawn from."""

import gzip

import nibabel
import numpy as np
import pytest
import pyvista
import tifffile
from common import cap, icosphere, real_file, slow, tonertu, torus

import tonertu_fenicsx as tt
from tonertu_fenicsx.surfaces.mesh.topology import Edges


def _arrays(surface):
    return surface.points, surface.cells


# The triangles, the Euler characteristic and the number of rims.
SHAPES = {
    "sphere": (lambda: icosphere(100, 5), 2, 0),
    "torus": (lambda: _arrays(torus(120, 100, 40, 1)), 0, 0),
    "cap": (lambda: cap(70, 160), 1, 1),
    "embryo": (lambda: _arrays(tt.load_surface(real_file("drosophila_embryo.obj"), order=1)), 2, 0),
}


def sample(name, seed, count=2000):
    """Points strewn at random on a shape, with a noise of 1.5 in each coordinate; and its area."""
    (points, faces), random = SHAPES[name][0](), np.random.default_rng(seed)
    corners = points[faces]
    areas = np.linalg.norm(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), axis=1) / 2
    chosen = corners[random.choice(len(faces), count, p=areas / areas.sum())]
    return np.einsum("nk,nkx->nx", random.dirichlet([1, 1, 1], count), chosen) + random.normal(
        0, 1.5, (count, 3)
    ), areas.sum()


def topology(surface):
    corners = surface.cells[:, :3]
    return len(np.unique(corners)) - len(Edges(corners).nodes) + len(corners), len(surface.boundaries)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        (name, seed) if (name, seed) == ("torus", 0) else slow(name, seed)
        for name in SHAPES
        for seed in (0, 1)
    ],
)
def test_noisy_points_give_the_right_topology_and_area(tmp_path, name, seed):
    points, area = sample(name, seed)
    # The second is as a scanner gives it: far from the origin, small, and with some strays.
    strays = np.random.default_rng(seed).uniform(
        points.min(axis=0), points.max(axis=0), (10 * seed * (name != "cap"), 3)
    )
    unit = 1e-3**seed
    np.savetxt(
        tmp_path / "points.csv",
        unit * np.vstack([points, strays]) + 50 * seed,
        delimiter=",",
        header="x,y,z",
        comments="",
    )
    surface = tt.load_surface(tmp_path / "points.csv")
    assert topology(surface) == SHAPES[name][1:]
    assert surface.area == pytest.approx(area * unit**2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["array", "points.ply", "points.vtp", "napari.csv"])
def test_a_cloud_comes_in_any_form(tmp_path, form):
    points, source = icosphere(100, 3)[0] * [1, 0.7, 0.5], tmp_path / form
    if form == "napari.csv":
        rows = np.column_stack([np.arange(len(points)), np.zeros(len(points)), points[:, ::-1]])
        np.savetxt(source, rows, delimiter=",", header="index,axis-0,axis-1,axis-2,axis-3", comments="")
    elif form != "array":
        pyvista.PolyData(points).save(source)
    surface = tt.load_surface(points if form == "array" else source, scale=(1, 1 / 0.7, 2), size=15)
    assert np.linalg.norm(surface.points, axis=1) == pytest.approx(100, rel=0.005)


def test_rough_land_stays_terrain_and_a_volume_is_refused(tmp_path):
    random = np.random.default_rng(0)
    plan, waves = (
        random.uniform(0, 1000, (1500, 2)),
        random.normal(size=(60, 2)) * np.geomspace(0.003, 0.2, 60)[:, None],
    )
    heights = np.cos(plan @ waves.T + random.uniform(0, 7, 60)) @ (0.05 / np.linalg.norm(waves, axis=1))
    np.savetxt(tmp_path / "land.csv", np.column_stack([plan, heights]))
    assert "Delaunay" in " ".join(tt.load_surface(tmp_path / "land.csv").notes)
    with pytest.raises(tt.InputError, match="fill a volume"):
        tt.load_surface(random.uniform(0, 100, (2000, 3)))


VOXEL = np.array([0.5, 0.5, 1.5])


def ball_mask(top=20.0):
    """By x, y and z: a ball of radius 15 about (20, 21, 22), in a stack that ends so far above its middle."""
    places = np.moveaxis(np.mgrid[:80, :84, : int((22 + top) / 1.5) + 1], 0, -1) * VOXEL
    return (np.linalg.norm(places - [20, 21, 22], axis=-1) < 15).astype("u1")


def write_mask(path, mask):
    if path.name == "imagej.tif":
        stated = {"spacing": 1.5, "unit": "um", "axes": "ZYX"}
        tifffile.imwrite(path, 255 * mask.T, imagej=True, resolution=(2, 2), metadata=stated)
    elif path.name == "labels.ome.tif":
        stated = {
            "axes": "ZYX",
            "PhysicalSizeX": 0.5,
            "PhysicalSizeY": 0.5,
            "PhysicalSizeZ": 1500,
            "PhysicalSizeZUnit": "nm",
        }
        tifffile.imwrite(
            path, (mask.T * (1 + np.arange(80) // 20)).astype("u2"), compression="lzw", metadata=stated
        )
    elif path.name == "plain.tif":
        tifffile.imwrite(path, mask.T > 0)
    else:
        image = nibabel.Nifti1Image(
            mask[::-1], np.array([[-0.5, 0, 0, 39.5], [0, 0.5, 0, 0], [0, 0, 1.5, 0], [0, 0, 0, 1]])
        )
        image.header.set_xyzt_units("micron")
        nibabel.save(image, path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("name", ["imagej.tif", "labels.ome.tif", "plain.tif", "mask.nii.gz", "mask.nii"])
def test_a_mask_gives_its_ball_with_its_voxel_sizes(tmp_path, name):
    path = write_mask(tmp_path / name, ball_mask())
    tonertu("mesh", path, "-o", tmp_path / "ball.vtu", *["--scale", "0.5,0.5,1.5"] * (name == "plain.tif"))
    surface = tt.load_surface(tmp_path / "ball.vtu")
    assert topology(surface) == (2, 0)
    assert surface.area == pytest.approx(4 * np.pi * 15**2, rel=0.03)
    assert np.linalg.norm(surface.points - [20, 21, 22], axis=1) == pytest.approx(15, abs=0.75)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(tt.InputError, match=f"{name}.*cut off"):
        tt.load_surface(path)


@pytest.mark.slow
def test_a_mask_that_the_stack_cuts_stays_open_and_doubts_are_warnings(tmp_path):
    surface = tt.load_surface(write_mask(tmp_path / "imagej.tif", ball_mask(top=0.6)))
    assert topology(surface) == (1, 1)
    assert surface.area == pytest.approx(2 * np.pi * 15 * 15.5, rel=0.04)
    assert "Warning: the file states no unit" in " ".join(
        tt.load_surface(write_mask(tmp_path / "plain.tif", ball_mask())).notes
    )
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    (tmp_path / "huge.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    with pytest.raises(tt.InputError, match="over the limit"):
        tt.load_surface(tmp_path / "huge.nii.gz")


@pytest.mark.slow
def test_a_real_droplet_has_its_area_from_points_and_from_grey_levels():
    assert tt.load_surface(real_file("flows/exports/droplet_points.csv")).area == pytest.approx(
        2877, rel=0.03
    )
    stack, voxel = real_file("flows/exports/droplet_stack.tif"), (1.98, 1.98, 3.998)
    surface = tt.load_surface(stack, scale=voxel)
    assert (*topology(surface), surface.area) == pytest.approx((2, 0, 2880), rel=0.03)
    assert "Warning: it holds grey levels" in " ".join(surface.notes)
    assert tt.load_surface(stack, scale=voxel, threshold=0.6 * 223).area == pytest.approx(2580, rel=0.1)
