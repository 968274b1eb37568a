"""Meshing the geometry that a Gmsh session holds."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...support.errors import InputError
from ..cost import check_size_fits, triangles_for
from ..mesh.sizes import Size, SizeField, largest, smallest
from ..mesh.surface import Surface
from .model import surface_of

ELEMENTS_ACROSS = 50
_ELEMENTS_PER_TURN = 16
_ALWAYS_FITS = 100_000


def extent(gmsh: Any) -> np.ndarray:
    """The sides of the box around the model's surfaces."""
    boxes = np.array([gmsh.model.getBoundingBox(*entity) for entity in gmsh.model.getEntities(2)])
    if not len(boxes):
        raise InputError("The geometry has no surface. Define at least one.")
    return boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0)


def impose_size(gmsh: Any, size: Size) -> None:
    """Use elements of `size`, and smaller ones where the geometry curves tightly."""
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest(size))
    gmsh.option.setNumber("Mesh.MeshSizeMin", smallest(size) / 8)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _ELEMENTS_PER_TURN)
    if isinstance(size, SizeField):
        # Off its points, a view gives the value of the nearest.
        view, field = gmsh.view.add("sizes"), gmsh.model.mesh.field.add("PostView")
        gmsh.view.addListData(view, "SP", len(size.sizes), np.column_stack([size.points, size.sizes]).ravel())
        gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
        gmsh.model.mesh.field.setAsBackgroundMesh(field)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)


def add_polygon(geo: Any, rings: list[np.ndarray]) -> list[int]:
    """A level surface within the first ring of (k, 2) corners, less the others. Returns its lines."""
    lines, loops = [], []
    for ring in rings:
        corners = [geo.addPoint(x, y, 0) for x, y in ring]
        sides = [geo.addLine(start, end) for start, end in zip(corners, np.roll(corners, -1), strict=True)]
        loops.append(geo.addCurveLoop(sides))
        lines += sides
    geo.addPlaneSurface(loops)
    return lines


def generate(gmsh: Any, size: Size | None, scale: float, order: int) -> Surface:
    """The mesh in the model's own units, which `size` is in too."""
    sides, size = extent(gmsh), None if isinstance(size, SizeField) else size
    mesh = gmsh.model.mesh
    if size is not None and triangles_for(2 * sides @ np.roll(sides, 1), size) > _ALWAYS_FITS:
        check_size_fits(_area(gmsh, max(size, sides.max() / 40)) * scale**2, size * scale, order)
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    mesh.generate(2)
    if 3 in mesh.getElementTypes(2):
        mesh.splitQuadrangles(quality=2)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    mesh.setOrder(order)
    return replace(surface_of(gmsh.model), size=size)


def _area(gmsh: Any, coarse_size: float) -> float:
    """Measured on a coarse mesh, because Gmsh's own geometry kernel gives no areas."""
    saved = {name: gmsh.option.getNumber(name) for name in ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax")}
    for name in saved:
        gmsh.option.setNumber(name, coarse_size)
    try:
        gmsh.model.mesh.generate(2)
        area = surface_of(gmsh.model).area
    except Exception:
        # Features thinner than the coarse size can defeat it, and the real mesh may still be fine.
        sides = np.sort(extent(gmsh))
        area = sides[1] * sides[2]
    gmsh.model.mesh.clear()
    for name, value in saved.items():
        gmsh.option.setNumber(name, value)
    return area
