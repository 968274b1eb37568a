"""Meshes with known answers, and writers that share no code with the readers."""

import struct

import numpy as np
from scipy.spatial import ConvexHull

CUBE_POINTS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)
CUBE_QUADS = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
CUBE_TRIANGLES = CUBE_QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def ball(count, radius=1.0):
    """A Fibonacci sphere of 2 count - 4 triangles, which face in or out at random."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    points = radius * np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )
    return points, ConvexHull(points).simplices


def sheet(position, along, across):
    """Quadrilaterals over the unit square, with any seams left open."""
    u, v = np.meshgrid(np.linspace(0, 1, along + 1), np.linspace(0, 1, across + 1), indexing="ij")
    index = np.arange(u.size).reshape(u.shape)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    return np.stack(position(u, v), axis=-1).reshape(-1, 3), quads.reshape(-1, 4)


def torus(u, v):
    ring = 100 + 40 * np.cos(2 * np.pi * v)
    return ring * np.cos(2 * np.pi * u), ring * np.sin(2 * np.pi * u), 40 * np.sin(2 * np.pi * v)


def moebius(u, v):
    ring = 100 + 60 * (v - 0.5) * np.cos(np.pi * u)
    return ring * np.cos(2 * np.pi * u), ring * np.sin(2 * np.pi * u), 60 * (v - 0.5) * np.sin(np.pi * u)


def _words(row):
    return " ".join(map(repr, np.asarray(row).tolist()))


def obj(points, faces):
    lines = [f"v {_words(point)}\n" for point in points] + [
        f"f {_words(np.add(face, 1))}\n" for face in faces
    ]
    return "".join(lines).encode()


def _counted(points, faces):
    return "".join(
        [f"{_words(point)}\n" for point in points] + [f"{len(face)} {_words(face)}\n" for face in faces]
    )


def off(points, faces):
    return f"OFF\n{len(points)} {len(faces)} 0\n{_counted(points, faces)}".encode()


def text_stl(points, faces):
    loops = ("".join(f"vertex {_words(points[corner])}\n" for corner in face) for face in faces)
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return f"solid shape\n{facets}endsolid shape\n".encode()


def binary_stl(points, faces):
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *points[face].ravel(), 0) for face in faces)
    return b"solid, but binary".ljust(80) + struct.pack("<I", len(faces)) + facets


def _ply_header(form, points, faces):
    axes = "".join(f"property double {name}\n" for name in ("x", "y", "z", "actin")[: points.shape[1]])
    return (
        f"ply\nformat {form} 1.0\nelement vertex {len(points)}\n{axes}"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()


def text_ply(points, faces):
    return _ply_header("ascii", points, faces) + _counted(points, faces).encode()


def binary_ply(points, faces):
    rows = b"".join(struct.pack(f">B{len(face)}i", len(face), *face) for face in faces)
    return _ply_header("binary_big_endian", points, faces) + points.astype(">f8").tobytes() + rows


def xdmf(points, faces):
    def item(rows):
        return f'<DataItem Dimensions="{len(rows)} 3" Format="XML">{_words(np.ravel(rows))}</DataItem>'

    grid = f'<Topology TopologyType="Triangle">{item(faces)}</Topology><Geometry>{item(points)}</Geometry>'
    return f"<Xdmf><Domain><Grid>{grid}</Grid></Domain></Xdmf>\n".encode()
