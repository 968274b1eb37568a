"""The region of a plane that some points cover, with its holes.

It is an alpha shape (Edelsbrunner, Kirkpatrick and Seidel, IEEE Trans. Inf. Theory 29, 1983): Delaunay's
triangles, less those whose empty circle is too large to be chance. A circle holds a ninth of the area of one
three times as wide, so k independent points in the wider one all miss it with a probability of (8/9)^k.
"""

from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from ...runtime.isolation import isolated
from ..cad.meshing import generate
from ..cad.session import session
from ..mesh.polygons import row_groups
from ..mesh.surface import Surface

# In widths of the data: the finest detail, and the widest margin round scattered points.
_DETAIL, _MARGIN = 1 / 250, 0.02
# The probability of a hole by chance, for each point, is e to minus this over their number.
_SURPRISE = 8
# On a grid, a circle with over so many times the usual radius is a hole. One missing site makes 1.4.
_HOLE_IN_GRID = 1.9
# A piece with less than this share of the area is left out.
_SPECK = 0.01


def covered_region(points: np.ndarray, visits: np.ndarray | None = None) -> Any:
    """Shapely's polygons round (n, 2) points. Those with the same number in `visits` are one track."""
    import shapely

    origin, width = points.min(axis=0), float(np.linalg.norm(np.ptp(points, axis=0)))
    points = (points - origin) / width
    if visits is None:
        points = points[row_groups(points)[0]]
        visits = np.arange(len(points))
        is_sparse = len(points) < 1 / _DETAIL**2
    else:
        is_sparse = False
    sites = points if is_sparse else points[row_groups(np.floor(points / _DETAIL))[0]]
    try:
        corners = sites[Delaunay(sites).simplices]
    except (QhullError, ValueError):
        corners = np.empty((0, 3, 2))
    centres, radii, areas = _circles(corners)
    if areas.sum() < _DETAIL:
        region = shapely.multipoints(sites).convex_hull.buffer(
            _MARGIN, cap_style="square", join_style="mitre"
        )
        return shapely.transform(region, lambda at: origin + width * at)
    corners, centres, radii, areas = (part[areas > 1e-14] for part in (corners, centres, radii, areas))
    usual = float(np.median(radii))
    if is_sparse and np.quantile(radii, 0.7) < 1.05 * np.quantile(radii, 0.1):
        is_void, margin = radii > _HOLE_IN_GRID * usual, float(np.sqrt(np.median(areas) / 2))
    else:
        is_void = _are_voids(centres, radii, points, visits)
        margin = min(0.5 * np.average(np.minimum(radii, 4 * usual), weights=areas * ~is_void), _MARGIN)
    margin = max(margin, _DETAIL * (not is_sparse))
    region = shapely.union_all(shapely.polygons(corners[~is_void]), grid_size=1e-9)
    # A little too far out and back again closes the cracks that no triangle could resolve.
    slack = max(margin / 4, 2 * _DETAIL)
    style: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2}
    region = region.buffer(margin + slack, **style).buffer(-slack, **style).simplify(0.7 * margin)
    pieces = shapely.get_parts(region)
    kept = [
        shapely.Polygon(
            piece.exterior,
            [ring for ring in piece.interiors if shapely.Polygon(ring).area > (2 * slack) ** 2],
        )
        for piece in pieces
        if piece.area >= _SPECK * shapely.area(pieces).max()
    ]
    return shapely.transform(shapely.multipolygons(kept), lambda at: origin + width * at)


def _circles(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre and radius of the circle through each triangle's corners, and its area."""
    start, first, second = (corners @ np.array([1, 1j])).T
    first, second = first - start, second - start
    doubled = (first.conj() * second).imag
    offsets = (np.abs(first) ** 2 * second - np.abs(second) ** 2 * first) / (
        2j * np.where(doubled, doubled, 1)
    )
    return (
        np.column_stack([(start + offsets).real, (start + offsets).imag]),
        np.abs(offsets),
        np.abs(doubled) / 2,
    )


def _are_voids(centres: np.ndarray, radii: np.ndarray, points: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """A track counts once in each square as wide as the circle, since its points are not independent."""
    is_void, lower = np.zeros(len(radii), bool), 2 * _DETAIL
    while (radii > lower).any():
        kept = row_groups(np.column_stack([np.floor(points / (3 * lower)), visits]))[0]
        needed = int((np.log(len(kept)) + _SURPRISE) / np.log(9 / 8))
        chosen = np.flatnonzero((radii > lower) & (radii <= (2**0.5 * lower if lower < 1 else np.inf)))
        is_void[chosen] = KDTree(points[kept]).query(centres[chosen], [needed])[0][:, 0] < 3 * radii[chosen]
        if lower >= 1:
            break
        # Later squares are wider, and need no more than a few points from each of these.
        kept = row_groups(np.column_stack([np.floor(points / lower), visits]))[0]
        points, visits, lower = points[kept], visits[kept], 2**0.5 * lower
    return is_void


def mesh_region(region: Any, size: float, order: int) -> Surface:
    """Triangles of about this size in Shapely's polygons, at z = 0."""
    import shapely

    origin = np.array(region.bounds[:2])
    outlines = [
        [(np.array(ring.coords[:-1]) - origin) / size for ring in (piece.exterior, *piece.interiors)]
        for piece in shapely.get_parts(region)
    ]
    flat = isolated("Gmsh cannot mesh the region that the data cover.", _mesh_outlines, outlines, size, order)
    return Surface(flat.points * size + [*origin, 0], flat.cells, size=size)


def _mesh_outlines(outlines: list[list[np.ndarray]], scale: float, order: int) -> Surface:
    with session("the region that the data cover") as gmsh:
        geo = gmsh.model.geo
        for rings in outlines:
            loops = []
            for ring in rings:
                corners = [geo.addPoint(x, y, 0) for x, y in ring]
                sides = [geo.addLine(*ends) for ends in zip(corners, np.roll(corners, -1), strict=True)]
                loops.append(geo.addCurveLoop(sides))
            geo.addPlaneSurface(loops)
        geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        return generate(gmsh, 1.0, scale, order)
