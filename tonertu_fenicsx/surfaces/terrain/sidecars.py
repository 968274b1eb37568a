"""The .prj file that states the coordinate system of the grid or table beside it."""

import re
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ...support.text import read_text
from ..readers.units import metres_in
from .ground import Georeference

_MAX_BYTES = 2**20


def chart_beside(path: Path) -> Georeference:
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if sidecar.is_file() and (text := read_text(sidecar, _MAX_BYTES, only_numbers_matter=True).strip()):
            if not text.lower().startswith("projection"):
                return Georeference(text)
            heights = re.search(r"^zunits\s+(\S+)", text, re.IGNORECASE | re.MULTILINE)
            system = isolated(f"GDAL cannot read '{sidecar}'. Export it again.", _from_arcinfo, text)
            return Georeference(system, height_unit=metres_in(heights[1] if heights else None))
    return Georeference()


def _from_arcinfo(text: str) -> str:
    """Only GDAL reads this older form, and only beside a grid."""
    import rasterio

    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "grid.prj").write_text(text + "\n")
        Path(folder, "grid.asc").write_text("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0 0\n")
        with rasterio.open(Path(folder, "grid.asc"), driver="AAIGrid") as file:
            if not file.crs:
                raise InputError("GDAL cannot read the .prj file beside it. Export it again, or remove it.")
            return file.crs.to_wkt(version="WKT2_2019")
