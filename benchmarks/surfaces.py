"""Real surfaces at five sizes, and how the cost of preparing a surface grows with its triangles.

python benchmarks/surfaces.py real FOLDER    # draws each run into the working folder
python benchmarks/surfaces.py growth [--poles]
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np
import pyvista
from measuring import timed
from scipy.spatial import ConvexHull

import tonertu_fenicsx as tt

# The default model suits a surface about as large as the paper's sphere.
AREA, SIZES = 125_000, (20, 14, 10, 7, 5)


def real(folder: Path, scratch: Path) -> None:
    for path in sorted(path for path in folder.iterdir() if path.suffix in (".obj", ".ply", ".stl", ".asc")):
        scale = float(f"{np.sqrt(AREA / tt.load_surface(path, order=1).area):.2g}")
        for size in SIZES:
            changes = {"geometry.scale": scale, "geometry.size": size, "time.end": 100, "output.every": 100}
            run = tt.load_case(path, changes).run(scratch / f"{path.stem}-{size}", quiet=True)
            mass, found = run.diagnostics["mass"], tt.describe(run.surface)
            distance = max(
                map(float, re.findall(r"(?:is|and) ([\d.e-]+) (?:from|back)", run.surface.notes[-1]))
            )
            print(
                f"{path.name}, scale {scale:g}, size {size}: {found.triangles:,} triangles, quality "
                f"{found.min_quality:.2f} and {found.median_quality:.2f}, "
                f"distance {distance / size:.3f} sizes, "
                f"{run.info['segments'][0]['steps']} steps, mass {np.abs(mass / mass[0] - 1).max():.0e}",
                *(note for note in run.surface.notes if note.startswith("Warning")),
                flush=True,
            )
            tt.plot(run, f"{path.stem}-{size}.png", width=600)


def _ball(count: int, has_poles: bool) -> pyvista.PolyData:
    """One with poles has needles there, which noise crumples the more, the finer it is."""
    if has_poles:
        rows = round(np.sqrt(count / 4))
        return pyvista.Sphere(radius=100, theta_resolution=2 * rows, phi_resolution=rows + 1)
    heights, turns = np.linspace(-1, 1, count // 2), np.pi * (3 - 5**0.5) * np.arange(count // 2)
    points = np.column_stack([*np.sqrt(1 - heights**2) * [np.cos(turns), np.sin(turns)], heights])
    return pyvista.PolyData.from_regular_faces(100 * points, ConvexHull(points).simplices)


def growth(scratch: Path, has_poles: bool) -> None:
    """A noisy ball with a flap on one triangle in a thousand, remeshed to a quarter as many triangles."""
    previous = None
    for count in (10_000, 100_000, 1_000_000):
        random, ball = np.random.default_rng(0), _ball(count, has_poles)
        step = np.sqrt(ball.area / count / 0.433)
        points, faces = ball.points + random.normal(0, 0.02 * step, ball.points.shape), ball.regular_faces
        edges = faces[random.choice(len(faces), count // 1000, replace=False), :2]
        flaps = np.column_stack([edges, len(points) + np.arange(len(edges))])
        points = np.vstack([points, points[edges].mean(axis=1) * (1 + step / 100)])
        pyvista.PolyData.from_regular_faces(points, np.vstack([faces, flaps])).save(scratch / "ball.ply")
        timing = timed("-m", "tonertu_fenicsx", "mesh", scratch / "ball.ply", "--size", 2 * step)
        ratios = np.divide(timing[:2], previous or np.nan)
        print(
            f"{count:,}: {timing.seconds:.1f} s, {timing.peak_gib:.2f} GiB; {ratios.round(1)} times",
            flush=True,
        )
        previous = timing[:2]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=("real", "growth"))
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--poles", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        real(options.folder, Path(folder)) if options.name == "real" else growth(Path(folder), options.poles)
