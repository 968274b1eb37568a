"""A run's frames, made small, with the script that turns and plays them in a web page."""

import json
from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from ..analysis.sources import Source
from ..surfaces.mesh.surface import Surface
from .colours import NO_DATA, number_text
from .look import Look
from .subjects import Subject
from .views import Camera

# These keep a page below about 12 MB, and its surface quick to turn.
_MOST_TRIANGLES, _MOST_FRAMES, _MOST_VALUES = 40_000, 200, 7_200_000
_FIELDS, _ARROWS, _LEVELS = ("density", "speed", "vorticity"), 900, 255
_CONTROLS = """<div id="controls"><button id="play">Play</button>
<input id="frame" type="range" min="0" aria-label="Frame"><span id="clock"></span>
<select id="field" aria-label="Field"></select></div>
<canvas id="surface" width="900" height="680"></canvas>
<p>Drag to turn it, and pinch or Ctrl-scroll to zoom.</p>"""


def viewer(source: Source) -> str:
    # A "<" in a user's text could end the script element.
    data = json.dumps(_content(source)).replace("<", "\\u003c")
    script = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    return f'{_CONTROLS}<script id="frames" type="application/json">{data}</script><script>{script}</script>'


def _content(source: Source) -> dict[str, Any]:
    nodes, triangles = _reduced(source.surface)
    names = [*_FIELDS, *source.further(-1)]
    count = int(np.clip(_MOST_VALUES // len(nodes) // len(names), 1, min(_MOST_FRAMES, len(source.times))))
    frames = np.unique(np.linspace(len(source.times) - 1, 0, count).round().astype(int)).tolist()
    subjects = [Subject(source, frames, Look(name, arrows=_ARROWS * (name == "density"))) for name in names]
    first, camera = subjects[0], subjects[0].view
    assert isinstance(camera, Camera)
    radius = np.linalg.norm(camera.points, axis=1).max()
    longest = float(first.arrow_length(np.inf))
    arrows = [
        vectors
        @ camera.axes.T
        * (lengths / longest / np.maximum(np.linalg.norm(vectors, axis=1), 1e-300))[:, None]
        for vectors, lengths in map(first.arrows, frames)
    ]
    return {
        "points": _packed(camera.points[nodes] / radius, "<f4"),
        "triangles": _packed(triangles, "<u4"),
        "anchors": _packed(first.anchors.places / radius, "<f4"),
        "arrows": _packed(np.rint(127 * np.array(arrows)), "i1"),
        "arrowUnit": longest / radius / 127,
        "key": [first.arrow_key[0] / radius, first.arrow_key[1]],
        "reach": (np.abs(camera.bounds).max(axis=1) / radius).tolist(),
        "clocks": [first.clock(frame) for frame in frames],
        "noData": [int(NO_DATA[1:3], 16)] * 3,
        "fields": list({each.quantity.name: _field(each, frames, nodes) for each in subjects}.values()),
    }


def _field(subject: Subject, frames: list[int], nodes: np.ndarray) -> dict[str, Any]:
    scale = subject.colouring
    low, high = scale.limits
    shares = (np.array([subject.quantity(frame)[nodes] for frame in frames]) - low) / (high - low)
    return {
        "label": scale.label,
        "levels": _packed(np.nan_to_num(np.rint((_LEVELS - 1) * shares.clip(0, 1)), nan=_LEVELS), "u1"),
        "colours": _packed(scale.cmap(np.linspace(0, 1, _LEVELS), bytes=True), "u1"),
        "ticks": [[(tick - low) / (high - low), number_text(tick)] for tick in scale.ticks],
    }


def _reduced(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """Some of the nodes, and triangles between them."""
    from scipy.spatial import KDTree

    triangles = (
        surface.flat_triangles if len(surface.flat_triangles) <= _MOST_TRIANGLES else surface.cells[:, :3]
    )
    if len(triangles) > _MOST_TRIANGLES:
        points = surface.points - surface.points.mean(axis=0)
        mesh = pyvista.PolyData.from_regular_faces(points, triangles).decimate(
            1 - _MOST_TRIANGLES / len(triangles), boundary_constraints=True
        )
        triangles = KDTree(points).query(mesh.points)[1][mesh.regular_faces]
    nodes, compact = np.unique(triangles, return_inverse=True)
    return nodes, compact.reshape(-1, 3)


def _packed(values: np.ndarray, kind: str) -> str:
    return b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()
