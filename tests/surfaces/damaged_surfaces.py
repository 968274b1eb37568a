"""Good surfaces, damaged at random in the ways that scans are."""

import numpy as np
import pyvista
from scipy import ndimage
from surface_shapes import CUBE_POINTS, CUBE_TRIANGLES, ball, sheet, torus


def _triangles(points, quads):
    return points, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _blob(random):
    points, faces = ball(random.integers(60, 900), 60)
    waves = random.normal(0, 0.025, (3, 3))
    return points * (1 + 0.1 * np.sin(points @ waves).sum(axis=1))[:, None] * random.uniform(
        0.7, 1.3, 3
    ), faces


def _ring(random):
    points, faces = _triangles(*sheet(torus, random.integers(20, 50), random.integers(8, 20)))
    return 0.6 * points, faces


def _hills(random):
    a, b = random.uniform(2, 9, 2)
    return _triangles(
        *sheet(
            lambda u, v: (200 * u, 150 * v, 15 * np.sin(a * u) * np.cos(b * v)), *random.integers(8, 40, 2)
        )
    )


def _box(random):
    box = pyvista.PolyData.from_regular_faces(CUBE_POINTS * random.uniform(40, 140, 3), CUBE_TRIANGLES)
    box = box.subdivide(random.integers(1, 4))
    return np.array(box.points), box.regular_faces


def _mask(random):
    count = random.integers(12, 25)
    places = (np.indices((count,) * 3).T / (count - 1) - 0.5) / random.uniform(0.28, 0.42, 3)
    noise = ndimage.gaussian_filter(random.normal(size=(count,) * 3), random.uniform(0.4, 1.5))
    mask = np.linalg.norm(places, axis=3) + random.uniform(0, 0.12) * noise / noise.std() < 1
    return np.pad(mask, 1), 160 / count


def _voxels(random):
    mask, width = _mask(random)
    cells = pyvista.ImageData(dimensions=np.add(mask.shape, 1), spacing=[width] * 3).extract_cells(
        mask.ravel("F")
    )
    faces = cells.extract_surface(algorithm="dataset_surface").triangulate()
    return np.array(faces.points, float), faces.regular_faces


def _marching_cubes(random):
    mask, width = _mask(random)
    image = pyvista.ImageData(dimensions=mask.shape, spacing=[width] * 3)
    faces = image.contour([0.5], mask.ravel("F").astype(float), method="marching_cubes")
    return np.array(faces.points, float), faces.regular_faces


def _edge(points, faces, random):
    """A face's number, its corners, and the length of its first edge."""
    number = random.integers(len(faces))
    a, b, c = np.roll(faces[number], random.integers(3))
    return number, a, b, c, np.linalg.norm(points[a] - points[b])


def _add(points, faces, new_points, new_faces):
    return np.vstack([points, new_points]), np.vstack([faces, new_faces])


def flap(points, faces, random):
    _, a, b, _, length = _edge(points, faces, random)
    tip = (points[a] + points[b]) / 2 + random.normal(0, 0.4 * length, 3)
    return _add(points, faces, tip, [[a, b, len(points)], [b, a, len(points)]][: random.integers(1, 3)])


def twin(points, faces, random):
    return points, np.vstack([faces, faces[random.integers(len(faces)), :: random.choice([1, -1])]])


def touching_sheet(points, faces, random):
    _, a, b, _, length = _edge(points, faces, random)
    c, d = len(points) + np.arange(2)
    tips = (points[a] + points[b]) / 2 + random.normal(0, 0.6 * length, (2, 3))
    return _add(points, faces, tips, [[a, b, c], [b, a, d], [a, c, d], [b, d, c]])


def _split(points, faces, random, share):
    """A new vertex near an edge: beyond it for a negative share."""
    number, a, b, c, _ = _edge(points, faces, random)
    along, new = random.choice([0.5, random.uniform(), 1e-4]), len(points)
    point = (1 - share) * (along * points[a] + (1 - along) * points[b]) + share * points[c]
    return _add(points, np.delete(faces, number, axis=0), point, [[a, b, new], [b, c, new], [c, a, new]])


def sliver(points, faces, random):
    return _split(points, faces, random, 10 ** random.uniform(-8, -2))


def fold(points, faces, random):
    return _split(points, faces, random, -(10 ** random.uniform(-4, -0.7)))


def speck(points, faces, random):
    corners = points[random.integers(len(points))] + random.normal(0, 10, 3) + random.normal(0, 0.5, (5, 3))
    return _add(points, faces, corners, len(points) + np.array([[0, 1, 2], [0, 1, 3], [0, 1, 4]]))


def noise(points, faces, random):
    return points + random.normal(0, 0.03 * _edge(points, faces, random)[4], points.shape), faces


SHAPES = [_blob, _ring, _hills, _box, _voxels, _marching_cubes]
DAMAGES = [flap, twin, touching_sheet, sliver, fold, speck]


def damaged(seed):
    """Points and faces, an element size, and what was done."""
    random = np.random.default_rng(seed)
    shape = SHAPES[seed % len(SHAPES)]
    points, faces = shape(random)
    damages = [DAMAGES[index] for index in random.integers(len(DAMAGES), size=random.integers(1, 12))]
    if shape is not _ring and random.uniform() < 0.25:
        damages.insert(0, noise)
    for damage in damages:
        points, faces = damage(points, faces, random)
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0]
    story = " ".join(step.__name__ for step in (shape, *damages))
    return (points @ turn, faces), float(random.uniform(9, 30)), story
