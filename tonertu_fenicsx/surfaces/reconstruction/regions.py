"""The region of a plane that some points cover, with its holes.

It is an alpha shape (Edelsbrunner, Kirkpatrick and Seidel, IEEE Trans. Inf. Theory 29, 1983): Delaunay's
triangles, less those whose empty circle is too large to be chance. A circle holds a ninth of the area of one
three times as wide, so k independent points in the wider one all miss it with a probability of (8/9)^k.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from ...runtime.isolation import isolated
from ..cad.meshing import add_polygon, generate
from ..cad.session import session
from ..mesh.polygons import row_groups
from ..mesh.surface import Surface
from ..mesh.topology import Edges, chains

RIM = "rim"
# In widths of the data: the usual detail, and the widest margin round scattered points.
_DETAIL, _MARGIN = 1 / 250, 0.02
_MOST_SITES, _ENOUGH_SITES = 400_000, 20_000
# A bay is no chance if it is so many times as wide as the usual empty circle's radius.
_BAY = 7
# The probability of a hole by chance, for each point, is e to minus this over their number.
_SURPRISE, _MOST_WITNESSES = 8, 100_000
# On a grid, a circle with over so many times the usual radius is a hole. It takes over 3 x 3 missing sites.
_HOLE_IN_GRID = 2.9
# A piece with less than this share of the area is left out.
_SPECK = 0.01


def covered_region(
    points: np.ndarray, visits: np.ndarray | None = None, body: float = 0.0, widest: float = np.inf
) -> Any:
    """Shapely's polygons round (n, 2) points.

    Those with the same number in `visits` are one track, of something whose radius is `body`. The outline
    follows the points into any bay that is over `widest` across, and too wide to be chance.
    """
    import shapely

    origin, width = points.min(axis=0), float(np.linalg.norm(np.ptp(points, axis=0)))
    points = (points - origin) / width
    if is_field := visits is None:
        points = points[row_groups(points)[0]]
    visits = np.arange(len(points)) if visits is None else visits
    is_sparse = is_field and len(points) <= _MOST_SITES
    sites, detail = (points, _DETAIL) if is_sparse else _thinned(points)
    try:
        cells = _peeled(sites, Delaunay(sites), widest / width)
    except (QhullError, ValueError):
        cells = np.empty((0, 3), int)
    centres, radii, areas = _circles(corners := sites[cells])
    if areas.sum() < _DETAIL**2:
        region = shapely.multipoints(sites).convex_hull.buffer(
            _MARGIN, cap_style="square", join_style="mitre"
        )
        return shapely.transform(region, lambda at: origin + width * at)
    outline = shapely.build_area(shapely.multilinestrings(sites[Edges(cells).boundary]))
    corners, centres, radii, areas = (part[areas > 1e-14] for part in (corners, centres, radii, areas))
    usual = float(np.median(radii))
    if is_sparse and np.quantile(radii, 0.7) < 1.05 * np.quantile(radii, 0.1):
        is_void, margin = radii > _HOLE_IN_GRID * usual, float(np.sqrt(np.median(areas) / 2))
    else:
        is_void = _are_voids(centres, radii, points, visits, detail)
        margin = min(0.5 * np.average(np.minimum(radii, 4 * usual), weights=areas * ~is_void), _MARGIN)
    margin = max(margin, min(body / width, _MARGIN), detail * (not is_sparse))
    region = outline.difference(shapely.union_all(shapely.polygons(corners[is_void])))
    # A little too far out and back again closes the cracks that no triangle could resolve.
    slack = max(margin / 4, 2 * detail)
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


def _thinned(points: np.ndarray) -> tuple[np.ndarray, float]:
    """One point from each square, and its side, which is less for a narrow channel that fills few."""
    for detail in _DETAIL / 2 ** np.arange(4):
        sites = points[row_groups(np.floor(points / detail))[0]]
        if len(sites) > min(_ENOUGH_SITES, len(points) / 1.5):
            break
    return sites, float(detail)


def _peeled(sites: np.ndarray, delaunay: Any, longest: float) -> np.ndarray:
    """The chi shape's triangles (Duckham, Kulik, Worboys and Galton, Pattern Recognit. 41, 2008).

    One goes if it has a long side on the outline, unless that would pinch the outline.
    """
    cells, is_kept = delaunay.simplices, np.append(np.ones(len(delaunay.simplices), bool), False)
    _, radii, areas = _circles(sites[cells])
    longest = max(longest, _BAY * float(np.quantile(radii, 0.5, weights=areas, method="inverted_cdf")))
    is_long = np.linalg.norm(sites[np.roll(cells, 1, 1)] - sites[np.roll(cells, 2, 1)], axis=2) > longest
    candidates, is_outer = np.flatnonzero(is_long.any(axis=1)), np.zeros(len(sites), bool)
    is_outer[delaunay.convex_hull] = True
    while True:
        is_open = (
            is_long[candidates] & ~is_kept[delaunay.neighbors[candidates]] & ~is_outer[cells[candidates]]
        )
        rows, corners = np.nonzero(is_open & is_kept[candidates, None])
        if not len(rows):
            return cells[is_kept[:-1]]
        tips, first = np.unique(cells[candidates[rows], corners], return_index=True)
        is_kept[candidates[rows[first]]], is_outer[tips] = False, True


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


def _are_voids(
    centres: np.ndarray, radii: np.ndarray, points: np.ndarray, visits: np.ndarray, detail: float
) -> np.ndarray:
    """A track counts once in each square as wide as the circle, since its points are not independent."""
    is_void, lower = np.zeros(len(radii), bool), 2 * detail
    # Fewer witnesses can only find fewer holes.
    sample = np.sort(np.random.default_rng(0).permutation(len(points))[:_MOST_WITNESSES])
    points, visits = points[sample], visits[sample]
    while (radii > lower).any():
        # The squares are wider than these, and need no more than one point from each.
        kept = row_groups(np.column_stack([np.floor(points / lower), visits]))[0]
        points, visits = points[kept], visits[kept]
        kept = row_groups(np.column_stack([np.floor(points / (3 * lower)), visits]))[0]
        needed = int((np.log(len(kept)) + _SURPRISE) / np.log(9 / 8))
        chosen = np.flatnonzero((radii > lower) & (radii <= (2**0.5 * lower if lower < 1 else np.inf)))
        is_void[chosen] = KDTree(points[kept]).query(centres[chosen], [needed])[0][:, 0] < 3 * radii[chosen]
        if lower >= 1:
            break
        lower *= 2**0.5
    return is_void


def mesh_region(region: Any, size: float, order: int) -> Surface:
    """Triangles of about this size in Shapely's polygons, at z = 0."""
    import shapely

    # A tiny side, or a neck as thin, would make triangles that stall a run.
    if shapely.minimum_clearance(region) < size / 20:
        region = region.buffer(size / 20, join_style="mitre", mitre_limit=1.5)
    with suppress(shapely.errors.GEOSException):
        if (plain := shapely.remove_repeated_points(region, size / 6)).is_valid:
            region = plain
    origin = np.array(region.bounds[:2])
    outlines = [
        [(np.array(ring.coords[:-1]) - origin) / size for ring in (piece.exterior, *piece.interiors)]
        for piece in shapely.get_parts(region)
    ]
    flat = isolated("Gmsh cannot mesh the region that the data cover.", _mesh_outlines, outlines, size, order)
    points, pairs = flat.points * size + [*origin, 0], Edges(flat.cells).boundary
    loops = chains(pairs)
    # An outline has the surface on its inside, and so turns the way that the triangles do.
    turning, facing = (
        np.bincount(loops, np.cross(*flat.points[pairs.T])[:, 2]),
        np.cross(*np.diff(flat.points[flat.cells[0, :3]], axis=0))[2],
    )
    holes = [loop for loop in np.argsort(-np.abs(turning)) if turning[loop] * facing < 0]
    names = {RIM: pairs[~np.isin(loops, holes)]}
    names |= {f"hole_{number}": pairs[loops == loop] for number, loop in enumerate(holes, 1)}
    return Surface(points, flat.cells, names, size=size)


def _mesh_outlines(outlines: list[list[np.ndarray]], scale: float, order: int) -> Surface:
    with session("the region that the data cover") as gmsh:
        geo = gmsh.model.geo
        for rings in outlines:
            add_polygon(geo, rings)
        geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        return generate(gmsh, 1.0, scale, order)
