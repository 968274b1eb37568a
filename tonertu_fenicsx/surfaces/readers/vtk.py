"""PyVista datasets and VTK's own file formats."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ...support.text import encoding_of, read_bytes
from ..mesh.polygons import row_groups
from ..mesh.surface import Surface
from .numbers import MAX_FILE_BYTES, cut_off, text_of

# Field data under these prefixes holds what VTK has no place for.
BOUNDARY_PREFIX, PERIODIC_PREFIX = "boundary:", "periodic:"
_TRIANGLE, _CURVED_TRIANGLES = 5, (22, 69)


def read_vtk(path: Path) -> Surface:
    return read_datasets([path], from_pyvista)[0]


def read_datasets[T](paths: Sequence[Path], convert: Callable[[Any], T]) -> list[T]:
    """What `convert` makes of each file's PyVista dataset, in a child process."""
    return isolated(str(cut_off("VTK cannot read it")), _read_all, paths, convert)


def _read_all[T](paths: Sequence[Path], convert: Callable[[Any], T]) -> list[T]:
    found = []
    with TemporaryDirectory() as folder:
        for path in paths:
            try:
                parts = [_read(_plain_copy(piece, Path(folder))) for piece in pieces_of(path) or [path]]
                found.append(convert(parts[0] if len(parts) == 1 else _merged(parts)))
            except InputError as error:
                raise InputError(f"'{path}': " * (str(path) not in str(error)) + str(error)) from None
    return found


def pieces_of(path: Path) -> list[Path]:
    """The files that a parallel VTK file lists; none for any other file."""
    with path.open("rb") as file:
        if not re.search(rb"<VTKFile[^>]*type=.P(?!olyData)", file.read(4096)):
            return []
    sources = re.findall(r"""<Piece\b[^>]*\bSource=["'](.*?)["']""", text := text_of(path))
    if "</VTKFile>" not in text or not sources:
        raise cut_off("its list of pieces is unfinished")
    return [path.parent / html.unescape(source).replace("\\", "/") for source in sources]


def _merged(parts: list[Any]) -> Any:
    import pyvista

    whole = pyvista.merge(
        [part.cast_to_unstructured_grid() for part in parts if part.n_points], merge_points=False
    )
    whole.field_data.update(parts[0].field_data)
    return whole


def _plain_copy(path: Path, folder: Path) -> Path:
    content = read_bytes(path, MAX_FILE_BYTES)
    if encoding_of(content) != "utf-8-sig" or content.startswith(b"\xef\xbb\xbf"):
        content = text_of(path).encode()
    is_legacy = content.lstrip().startswith(b"#")
    if not is_legacy and b"</VTKFile>" not in content[-4096:]:
        raise cut_off("it does not end with </VTKFile>")
    plain = folder / ("mesh.vtk" if is_legacy else "mesh.xml")
    plain.write_bytes(content.lstrip() + b"\n")
    return plain


def _read(path: Path) -> Any:
    import pyvista
    from vtkmodules import vtkCommonCore, vtkIOLegacy, vtkIOXML

    # VTK only logs its errors, and hands back whatever it had read by then.
    log = vtkCommonCore.vtkStringOutputWindow()
    vtkCommonCore.vtkOutputWindow.SetInstance(log)
    if path.suffix == ".vtk":
        reader = vtkIOLegacy.vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
    else:
        reader = vtkIOXML.vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    if log.GetOutput() or reader.GetOutput() is None:
        complaint = re.search(r"line \d+\n(?:\w+ \(\w+\): )?(.*)", log.GetOutput())
        raise cut_off(
            f"VTK says {complaint[1].replace(str(path), 'it')[:100]!r}" if complaint else "it has no data"
        )
    dataset = pyvista.wrap(reader.GetOutput())
    if path.suffix == ".vtk":
        announced = re.findall(rb"\n(?:SCALARS|VECTORS|NORMALS)\b", path.read_bytes())
        if len(announced) > dataset.n_arrays:
            raise cut_off("an array is missing")
    return dataset


def from_pyvista(dataset: Any) -> Surface:
    import pyvista

    if isinstance(dataset, pyvista.MultiBlock):
        dataset = dataset.combine()
    if isinstance(dataset, pyvista.ImageData) and min(dataset.dimensions) > 1:
        raise InputError(
            "This is a 3D image. Extract its surface first, for instance with PyVista's contour."
        )
    grid = dataset.cast_to_unstructured_grid()
    if not grid.n_cells or grid.GetMaxSpatialDimension() < 2:
        if not grid.n_cells or grid.GetMaxSpatialDimension():
            raise InputError("There are no faces. Export the mesh again, or its points alone as a table.")
        return Surface.of_points(grid.points)
    corners, sizes = grid.cell_connectivity, _sizes(grid)
    if corners.min() < 0 or corners.max() >= grid.n_points:
        raise InputError(f"A cell uses a vertex that is not among the {grid.n_points} vertices.")
    if grid.GetMaxSpatialDimension() == 3:
        return _skin(grid)
    curved = np.isin(grid.celltypes, _CURVED_TRIANGLES) & np.isin(sizes, (3, 6, 10))
    chosen = curved if curved.any() else grid.celltypes == _TRIANGLE
    if (sizes[~chosen] > 2).any() or not chosen.any() or np.ptp(sizes[chosen]):
        return _triangulated(grid)
    cells = corners[np.repeat(chosen, sizes)].reshape(chosen.sum(), -1)
    return _with_saved_names(_surface(grid, cells), dataset.field_data)


def _sizes(grid: Any) -> np.ndarray:
    return np.diff(np.asarray(grid.GetCells().GetOffsetsArray()))


def _skin(grid: Any) -> Surface:
    import pyvista
    from vtkmodules.vtkFiltersGeometry import vtkUnstructuredGridGeometryFilter

    kinds, first = np.unique(grid.celltypes, return_index=True)
    dimensions = np.array([grid.get_cell(index).dimension for index in first])[
        np.searchsorted(kinds, grid.celltypes)
    ]
    solids, faces = (grid.extract_cells(np.flatnonzero(dimensions == dimension)) for dimension in (3, 2))
    outer = vtkUnstructuredGridGeometryFilter()
    outer.SetInputData(solids)
    outer.Update()
    shell = pyvista.wrap(outer.GetOutput())
    # VTK leaves the wall between some unlike cells, which must go before its two faces are split differently.
    sizes, is_outer = _sizes(shell), np.ones(shell.n_cells, bool)
    for size in np.unique(sizes):
        group = row_groups(
            np.sort(shell.cell_connectivity[np.repeat(sizes == size, sizes)].reshape(-1, size))
        )[1]
        is_outer[sizes == size] = np.bincount(group)[group] == 1
    surface = from_pyvista(shell.extract_cells(is_outer)).with_note("Took the skin of the volume mesh.")
    if faces.n_cells and not np.isin(faces["vtkOriginalPointIds"], solids["vtkOriginalPointIds"]).all():
        return surface.with_note("Left out faces that are not on that volume. Save them alone to use them.")
    return surface


def _triangulated(grid: Any) -> Surface:
    import pyvista
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    faces = vtkDataSetSurfaceFilter()
    faces.SetInputData(grid)
    faces.Update()
    triangles = pyvista.wrap(faces.GetOutput()).triangulate()
    return _surface(triangles, triangles.faces.reshape(-1, 4)[:, 1:]).with_note(
        "Split polygons into flat triangles."
    )


def _surface(dataset: Any, cells: np.ndarray) -> Surface:
    data = {
        name: np.array(values, dtype=float)
        for name, values in dataset.point_data.items()
        if values.dtype.kind in "biuf" and not name.startswith("vtk")
    }
    return Surface(np.array(dataset.points, dtype=float), np.array(cells, dtype=np.int64), point_data=data)


def _with_saved_names(surface: Surface, fields: Any) -> Surface:
    boundaries = {}
    for key, edges in fields.items():
        if key.startswith(BOUNDARY_PREFIX) and edges.shape[1:] == (2,):
            valid = ((edges >= 0) & (edges < len(surface.points))).all(axis=1)
            boundaries[key.removeprefix(BOUNDARY_PREFIX)] = np.array(edges[valid], dtype=np.int64)
    names = dict(enumerate(boundaries))
    pairs = [fields[key].tolist() for key in fields if key.startswith(PERIODIC_PREFIX)]
    periodic = tuple((names[pair[0]], names[pair[1]]) for pair in pairs if len(set(pair) & set(names)) == 2)
    return replace(surface, boundaries=boundaries, periodic=periodic)
