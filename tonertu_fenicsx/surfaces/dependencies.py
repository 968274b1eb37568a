"""Which files decide what surface a file gives."""

import html
import mmap
import re
from pathlib import Path

from ..support.text import read_text
from .cad.scripts import MAX_SCRIPT_BYTES
from .readers.numbers import text_of
from .readers.vtk import pieces_of
from .sources import SCRIPT, STACK, STEP, TERRAIN, format_of

# Parts of the words by which a Gmsh script can reach another file, a program, the clock or chance.
_OUTSIDE = re.compile(
    r"Include|Merge|File|System|Command|Onelab|Get[A-Z]|Current|Rand|Today|Cpu|Memory|Plugin"
)
# How an OME-TIFF stack names its other planes, and a STEP assembly its parts.
_REFERENCES = {STACK: rb'FileName="([^"]*)"', STEP: rb"DOCUMENT_FILE\s*\(\s*'([^']*)'"}
# What may be written beside a terrain under its name, and is no sidecar.
_OUTPUTS = (".vtu", ".msh", ".png", ".jpg", ".toml")


def files_behind(path: Path) -> dict[str, Path] | None:
    """The file and any others that its reader opens, each under what matters of its name; None if unknown."""
    kind, others = format_of(path), []
    if kind == SCRIPT and _OUTSIDE.search(read_text(path, MAX_SCRIPT_BYTES, only_numbers_matter=True)):
        return None
    if kind in TERRAIN:
        # GDAL knows many sidecars, and an SRTM tile's place is in its name.
        others = [
            file
            for each in dict.fromkeys([path.absolute(), path.resolve()])
            for file in sorted(each.parent.iterdir())
            if file.name.lower().startswith(f"{each.stem.lower()}.") and file.suffix.lower() not in _OUTPUTS
        ]
    elif kind == ".vtk":
        others = pieces_of(path)
    elif kind == ".xdmf":
        texts = re.findall(r">([^<>]*)<", text_of(path))
        names = dict.fromkeys(text.strip().rpartition(":")[0] for text in texts)
        others = [path.parent / html.unescape(name) for name in names]
    elif kind in _REFERENCES:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            found = dict.fromkeys(re.findall(_REFERENCES[kind], content))
        others = [path.parent / html.unescape(name.decode(errors="replace")) for name in found]
    return {kind: path} | {
        f"{number} {file.name}": file for number, file in enumerate(others) if file.is_file()
    }
