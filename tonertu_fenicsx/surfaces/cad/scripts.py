"""Gmsh scripts, built in or a user's own, and their parameters."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...inputs.formulas import Formula
from ...runtime.isolation import isolated
from ...support.errors import InputError, suggest
from ...support.text import encoding_of, read_text
from ..mesh.sizes import Size, SizeField
from ..mesh.surface import Surface
from .meshing import generate, impose_size
from .session import session, user_has_session

MAX_SCRIPT_BYTES = 64 * 2**20
_HEIGHT = "surface_height"
_PACKAGE = Path(__file__).resolve().parents[2]
_FOLDER = _PACKAGE / "geometries" if (_PACKAGE / "geometries").is_dir() else _PACKAGE.parent / "geometries"


def builtin_scripts() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.geo"))}


def builtin_geometries() -> dict[str, dict[str, float]]:
    """The parameters of each built-in geometry, with their defaults."""
    return {
        name: {key: float(default) for key, default in declared_constants(path.read_text()).items()}
        for name, path in builtin_scripts().items()
    }


def declared_constants(script: str) -> dict[str, str]:
    """The names in a script's DefineConstant statements, with the text of their defaults."""
    code = re.sub(r'"[^"]*"|//[^\n]*|/\*.*?(?:\*/|\Z)', " ", script, flags=re.DOTALL)
    constants = {}
    for statement in code.split(";"):
        if found := re.search(r"\bDefineConstant\s*\[", statement):
            depth, start = 1, found.end()
            for mark in re.compile(r"[][(){},]").finditer(statement, start):
                depth += (mark[0] in "[({") - (mark[0] in "])}")
                if depth == 0 or (depth == 1 and mark[0] == ","):
                    name, _, default = statement[start : mark.start()].partition("=")
                    constants[name.strip()] = default.strip(" \t\n{}").split(",")[0].strip()
                    start = mark.end()
    return {name: default for name, default in constants.items() if name.isidentifier()}


def mesh_script(path: Path, size: Size | None, scale: float, order: int, given: Mapping[str, Any]) -> Surface:
    """The script's surface in its own units, which `size` and the given parameters are in too."""
    script = read_text(path, MAX_SCRIPT_BYTES, only_numbers_matter=True)
    builtin = path.parent == _FOLDER
    subject = f"the geometry '{path.stem}'" if builtin else "the script"
    declared = declared_constants(script)
    for name, value in given.items():
        if name not in declared:
            raise InputError(f"There is no parameter '{name}' in {subject}. {suggest(name, declared)}")
        if isinstance(value, bool) or not isinstance(value, Real) or not -1e20 < float(value) < 1e20:
            raise InputError(f"{name} must be a finite number below 1e20, not {value!r}.")
    numbers = {name: float(value) for name, value in given.items()}
    if isinstance(size, Real) and "size" in declared:
        numbers["size"], size = float(size), None
    if builtin and not user_has_session():
        return _run(path, subject, numbers, size, scale, order)
    with TemporaryDirectory() as folder:
        # Gmsh parses only plain bytes. Other scripts stay in place, where their includes are found.
        content = path.read_bytes()
        if encoding_of(content) != "utf-8-sig" or content.startswith(codecs.BOM_UTF8):
            path = Path(folder, path.name)
            path.write_text(script, encoding="utf-8")
        failure = f"Gmsh stopped while running {subject}. Check the script in Gmsh."
        return isolated(failure, _run, path, subject, numbers, size, scale, order)


def _run(
    path: Path, subject: str, numbers: dict[str, float], size: Size | None, scale: float, order: int
) -> Surface:
    with session(subject) as gmsh:
        gmsh.parser.clear()
        for name, value in numbers.items():
            gmsh.parser.setNumber(name, [value])
        gmsh.parser.parse(str(path))
        gmsh.model.occ.synchronize()
        gmsh.model.geo.synchronize()
        variables = {
            name: float(values[0])
            for name in gmsh.parser.getNames()
            if len(values := gmsh.parser.getNumber(name)) == 1
        }
        height = gmsh.parser.getString(_HEIGHT)
        if isinstance(size, SizeField) and height:
            size = _on_plan(size, height[0], variables)
        if size is not None:
            impose_size(gmsh, size)
        elif variables.get("size", 0) > 0:
            size = variables["size"]
        surface = generate(gmsh, size, scale, order)
    return _lifted(surface, height[0], variables) if height else surface


def _lifted(surface: Surface, height: str, variables: dict[str, float]) -> Surface:
    return replace(surface, points=surface.points + _lift(surface.points, height, variables))


def _on_plan(field: SizeField, height: str, variables: dict[str, float]) -> SizeField:
    """The sizes on the plan that give triangles of the wanted areas once they are lifted."""
    lift = _lift(field.points, height, variables)
    steps = [0.1 * field.sizes[:, None] * axis for axis in np.eye(3)[:2]]
    slopes = [
        (_lift(field.points + step, height, variables) - lift)[:, 2] / (0.1 * field.sizes) for step in steps
    ]
    return replace(
        field,
        points=field.points - lift,
        sizes=field.sizes / (1 + np.nan_to_num(np.hypot(*slopes)) ** 2) ** 0.25,
    )


def _lift(points: np.ndarray, height: str, variables: dict[str, float]) -> np.ndarray:
    values = {**variables, "x": points[:, 0], "y": points[:, 1]}
    return np.outer(np.broadcast_to(Formula(height, values)(**values), len(points)), [0, 0, 1])
