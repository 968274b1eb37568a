"""Gmsh meshes and STEP files.

Gmsh runs a file that it does not recognise as a script, and also any `.opt` file beside it.
So it only ever sees a checked copy, alone in a folder.
"""

import re
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ...support.text import read_bytes
from ..mesh.sizes import Size
from ..mesh.surface import Surface
from ..readers.numbers import MAX_FILE_BYTES, cut_off, text_of
from .meshing import ELEMENTS_ACROSS, extent, generate, impose_size
from .model import surface_of
from .session import session


def read_msh(path: Path) -> Surface:
    content = read_bytes(path, MAX_FILE_BYTES)
    if not re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", content):
        content = re.sub(r"[ \t]+\n", "\n", text_of(path)).strip().encode() + b"\n"
    if not re.match(rb"\$MeshFormat\s+[24][.\d]*\s+[01]\s", content):
        raise InputError("This is no Gmsh mesh of version 2.2 or 4.1: it must begin with $MeshFormat.")
    last = re.search(rb"\$End(\w+)\s*\Z", content[-256:])
    if not last or b"$EndElements" not in content or not re.search(rb"\$" + last[1] + rb"\s", content):
        raise cut_off("its last section or its elements are missing")
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh.msh")).write_bytes(content)
        surface = isolated(str(cut_off("Gmsh cannot read it")), _read_mesh, copy)
    declared = re.search(rb"\$PhysicalNames(.*?)\$End", content[: 2**20], re.DOTALL)
    names = [
        name.decode(errors="replace")
        for name in re.findall(rb'\n1 \d+ "(.*)"', declared[1] if declared else b"")
    ]
    if lost := [name for name in names if name not in surface.boundaries]:
        return surface.with_note(
            f"No edge in the file carries the name {', '.join(lost)}, as in version 2.2 with SaveAll. "
            "Save it as version 4.1 to keep its names."
        )
    return surface


def read_medit(path: Path) -> Surface:
    text = re.sub(r"#.*", "", text_of(path)).strip()
    if not (text.startswith("MeshVersionFormatted") and text.endswith("End")):
        raise cut_off("a Medit mesh runs from 'MeshVersionFormatted' to 'End'")
    # Gmsh wants each section's count on a line of its own.
    text = re.sub(
        r"^[ \t]*(Dimension|Vertices|Edges|Triangles|Quadrilaterals|\w+hedra)[ \t]+(?=\d)",
        r"\1\n",
        text,
        flags=re.MULTILINE,
    )
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh.mesh")).write_text(re.sub(r"\n\s*", "\n", text) + "\n", encoding="utf-8")
        return isolated(str(cut_off("Gmsh cannot read it")), _read_mesh, copy)


def _read_mesh(path: Path) -> Surface:
    with session("the mesh") as gmsh:
        gmsh.option.setNumber("Mesh.IgnorePeriodicity", 0)
        gmsh.merge(str(path))
        if gmsh.model.getNumberOfPartitions():
            gmsh.model.mesh.unpartition()
        return replace(surface_of(gmsh.model), point_data=_node_data(gmsh))


def _node_data(gmsh: Any) -> dict[str, np.ndarray]:
    all_tags = np.unique(gmsh.model.mesh.getNodes()[0])
    data = {}
    for view in gmsh.view.getTags():
        last_step = int(gmsh.view.option.getNumber(view, "NbTimeStep")) - 1
        kind, tags, values, _, width = gmsh.view.getHomogeneousModelData(view, last_step)
        if kind == "NodeData":
            known = np.isin(tags, all_tags)
            table = np.full((len(all_tags), width), np.nan)
            table[np.searchsorted(all_tags, tags[known])] = values.reshape(-1, width)[known]
            data[gmsh.view.option.getString(view, "Name")] = table[:, 0] if width == 1 else table
    return data


def mesh_step(path: Path, size: Size | None, scale: float, order: int) -> Surface:
    """The faces of a STEP file in millimetres, which `size` is in too."""
    text = text_of(path).strip()
    if not text.startswith("ISO-10303-21;"):
        raise InputError("This is no STEP file: it must begin with 'ISO-10303-21;'.")
    if "END-ISO-10303-21" not in text[-4096:]:
        raise cut_off("it does not end with 'END-ISO-10303-21;'")
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "shape.step")).write_text(text + "\n", encoding="utf-8")
        return isolated(str(cut_off("OpenCASCADE cannot read it")), _mesh_step, copy, size, scale, order)


def _mesh_step(path: Path, size: Size | None, scale: float, order: int) -> Surface:
    with session("the shape") as gmsh:
        cad = gmsh.model.occ
        cad.importShapes(str(path), highestDimOnly=False, format="step")
        if len(solids := cad.getEntities(3)) > 1:
            cad.fuse(solids[:1], solids[1:])
        elif not solids and len(cad.getEntities(2)) > 1:
            # Loose faces share no edges until they are joined.
            cad.removeAllDuplicates()
        cad.synchronize()
        size = size or float(np.linalg.norm(extent(gmsh))) / ELEMENTS_ACROSS
        impose_size(gmsh, size)
        return generate(gmsh, size, scale, order)
