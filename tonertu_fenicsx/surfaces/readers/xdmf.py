"""XDMF as DOLFINx, legacy FEniCS and meshio write it."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...support.errors import InputError
from ..mesh.nodes import combined
from ..mesh.polygons import from_polygons, skin
from ..mesh.surface import Surface
from .numbers import MAX_FILE_BYTES, cut_off, parse_numbers, text_of, whole

_NODES = {"triangle": 3, "triangle_6": 6, "tri_6": 6, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}
_FACES = {
    "tetrahedron": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "hexahedron": [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
_LINES = ("polyline", "edge_3")


def read_xdmf(path: Path) -> Surface:
    try:
        root = ElementTree.fromstring(text_of(path).lstrip())
    except ElementTree.ParseError as error:
        raise cut_off(str(error)) from None
    try:
        parts = [_part(part, path) for part in _parts(root)]
    except RecursionError:
        raise InputError("Its grids are nested too deeply. Export a .vtu instead.") from None
    if not any(parts):
        found = ", ".join(_kind(grid) for grid in root.iter("Grid") if grid.find("Topology") is not None)
        raise InputError(
            f"There is no grid of {', '.join(_NODES)} cells (found: {found or 'none'}). Export a .vtu."
        )
    return combined([part for part in parts if part])


def _parts(root: ElementTree.Element) -> list[ElementTree.Element]:
    """Grids with meshes of their own are pieces of the surface, unless they are the steps of a series."""

    def meshes(parent: ElementTree.Element) -> list[ElementTree.Element]:
        if parent.get("CollectionType", "").lower() == "temporal":
            return next((found for step in reversed(parent) if (found := meshes(step))), [])
        if parent.find("Geometry") is not None and parent.find("Topology") is not None:
            is_tags = parent.find("Geometry/DataItem") is None or _kind(parent) in (*_LINES, "polyvertex")
            return [] if is_tags else [parent]
        return [mesh for child in parent for mesh in meshes(child)]

    found = meshes(root)
    # Programs repeat a mesh for each field, and list a volume's tagged faces beside it.
    distinct = {(grid.findtext("Geometry/DataItem") or "").strip(): grid for grid in reversed(found)}
    if len(distinct) <= 1:
        return [root]
    for grid in found:
        if _kind(grid) not in _NODES:
            raise InputError(f"One of its grids has '{_kind(grid)}' cells. Export a .vtu instead.")
    return list(distinct.values())[::-1]


def _part(root: ElementTree.Element, path: Path) -> Surface | None:
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    main = next((grid for grid in grids if _kind(grid) in _NODES and grid.find("Geometry") is not None), None)
    if main is None:
        return None
    points = _array(main.find("Geometry"), path)
    kind, width = _kind(main), 2 if main.findall("Geometry")[0].get("GeometryType") == "XY" else 3
    if points.ndim == 1 and not points.size % width:
        points = points.reshape(-1, width)
    cells = whole(_array(main.find("Topology"), path), "The corners of cells")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or cells.size % _NODES[kind]:
        raise cut_off("its geometry or topology has the wrong shape")
    surface = _surface(
        np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), cells.reshape(-1, _NODES[kind]), kind
    )
    # In a time series the last value of each name stands.
    nodal = {a.get("Name", "data"): a for a in root.iter("Attribute") if a.get("Center", "Node") == "Node"}
    arrays = {name: _array(attribute, path) for name, attribute in nodal.items()}
    data = {name: a.ravel() if a.size == len(a) else a for name, a in arrays.items() if len(a) == len(points)}
    boundaries = {}
    for grid in grids:
        if _kind(grid) in _LINES and grid.find("Attribute") is not None:
            tags = _array(grid.find("Attribute"), path).ravel()
            edges = whole(_array(grid.find("Topology"), path), "The ends of edges")
            if edges.ndim != 2 or len(edges) != len(tags) or ((edges < 0) | (edges >= len(points))).any():
                raise cut_off("its tagged edges do not fit its mesh")
            boundaries.update({f"{tag:g}": edges[tags == tag, :2] for tag in np.unique(tags)})
    return replace(surface, point_data=data, boundaries=boundaries)


def _kind(grid: ElementTree.Element) -> str:
    topology = grid.findall("Topology")[0]
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _surface(points: np.ndarray, cells: np.ndarray, kind: str) -> Surface:
    if cells.shape[1] == 6:
        return replace(from_polygons(points, np.full(2 * len(cells), 3), cells.ravel()), cells=cells)
    if kind in _FACES:
        corners = len(_FACES[kind][0])
        cells = skin(cells[:, _FACES[kind]].reshape(-1, corners), corners)
    surface = from_polygons(points, np.full(len(cells), cells.shape[1]), cells.ravel())
    return surface.with_note("Took the skin of the volume mesh.") if kind in _FACES else surface


def _array(parent: ElementTree.Element | None, path: Path) -> np.ndarray:
    item = None if parent is None else parent.find("DataItem")
    if item is None or not item.text:
        raise cut_off("a DataItem is missing")
    match item.get("Format", "XML").upper():
        case "HDF":
            name, _, dataset = item.text.strip().rpartition(":")
            return _from_hdf5(path.parent / name, dataset)
        case "XML":
            shape = parse_numbers(item.get("Dimensions", "-1"), "the dimensions", np.int64)
            values = parse_numbers(item.text, "the data")
            try:
                return np.atleast_1d(values.reshape(shape))
            except ValueError:
                raise cut_off(f"an array of shape {shape} has {values.size} numbers") from None
        case other:
            raise InputError(f"XDMF data in the format '{other}' cannot be read. Write it as HDF or XML.")


def _from_hdf5(path: Path, dataset: str) -> np.ndarray:
    import h5py

    if not path.is_file():
        raise InputError(f"Its data file '{path}' does not exist. Keep the two files together.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file[dataset].nbytes > MAX_FILE_BYTES:
                raise InputError(f"'{dataset}' in '{path}' is larger than the limit of 1 GiB.")
            return np.atleast_1d(file[dataset][()]).astype(float)
    except (OSError, KeyError, AttributeError):
        raise cut_off(f"'{dataset}' cannot be read from '{path}'") from None
