"""A model in the user's own Gmsh session."""

from typing import Any

from ...support.errors import InputError
from ..mesh.sizes import Size
from ..mesh.surface import Surface
from .meshing import generate, impose_size
from .model import surface_of
from .session import import_gmsh, reporting_errors

_TOUCHED_OPTIONS = (
    "General.Terminal",
    "Mesh.ElementOrder",
    "Mesh.SecondOrderIncomplete",
    "Mesh.MeshSizeMin",
    "Mesh.MeshSizeMax",
    "Mesh.MeshSizeFromPoints",
    "Mesh.MeshSizeFromCurvature",
)


def is_meshed(model: Any) -> bool:
    if not import_gmsh().isInitialized():
        raise InputError("Gmsh is not running. Load the model before calling gmsh.finalize().")
    return any(len(model.mesh.getElementTypes(dimension)) for dimension in (2, 3))


def read_model(model: Any) -> Surface:
    with reporting_errors("the Gmsh model"):
        return surface_of(model)


def mesh_model(size: Size | None, scale: float, order: int) -> Surface:
    """Mesh the current model, then put it and the options back as they were."""
    gmsh = import_gmsh()
    saved = {name: gmsh.option.getNumber(name) for name in _TOUCHED_OPTIONS}
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        if size is not None:
            impose_size(gmsh, size)
        with reporting_errors("the Gmsh model"):
            return generate(gmsh, size, scale, order)
    finally:
        gmsh.model.mesh.clear()
        for name, value in reversed(saved.items()):
            gmsh.option.setNumber(name, value)
