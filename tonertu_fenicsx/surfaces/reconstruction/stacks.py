"""The surface of a mask in a TIFF stack or a NIfTI image.

A mask is smoothed so that its voxels leave no staircase. The Gaussian is applied to its own residual too
(Tukey's twicing), or it would shrink whatever is curved.
"""

import logging
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy import ndimage

from ...runtime.isolation import isolated
from ...support.errors import InputError
from ...support.wording import option
from ..mesh.surface import WARNING, Surface
from ..readers.numbers import cut_off
from ..readers.units import metres_in
from .contours import level_set

MAX_VOXELS, _FEWEST_KEPT, _MOST_KEPT = 2**30, 400_000, 8_000_000
_BLUR, _SILENCE = 1.2, logging.NullHandler()
# A mask that lies against the stack's sides with more than this share of its surface is left open there.
_CUT = 0.03


class _Stack(NamedTuple):
    """`placement` takes the indices of a voxel and 1 to x, y and z. The `unit` may be unknown."""

    voxels: np.ndarray
    placement: np.ndarray
    unit: str
    notes: list[str]


def is_stack(path: Path) -> bool:
    """Whether a TIFF file has several planes and no map."""
    import tifffile

    # Its complaints about a damaged file would come before our own message.
    logging.getLogger("tifffile").addHandler(_SILENCE)
    try:
        with warnings.catch_warnings(action="ignore"), tifffile.TiffFile(path) as file:
            if file.is_geotiff:
                return False
            planes = (file.imagej_metadata or {}).get("images", _planes(file.series[0]))
            return planes > 2 or "Z" in file.series[0].axes or _lacks_planes(file)
    # GDAL will say what is wrong with it.
    except Exception:
        return False


def _lacks_planes(file: Any) -> bool:
    """Whether the last directory that can be read points to a further one."""
    return bool(file.filehandle.seek(file.pages.next_page_offset or 0) and any(file.filehandle.read(4)))


def _planes(series: Any) -> int:
    return math.prod(size for axis, size in zip(series.axes, series.shape, strict=True) if axis not in "YXS")


def read_stack(path: Path, threshold: float | None, is_scaled: bool) -> Surface:
    """Uneven flat triangles, to be remeshed. `is_scaled` says that the user gives the size of a voxel."""
    return isolated(str(cut_off("its image cannot be read")), _surface_of, path, threshold, is_scaled)


def _surface_of(path: Path, threshold: float | None, is_scaled: bool) -> Surface:
    with path.open("rb") as file:
        is_tiff = file.read(2) in (b"II", b"MM")
    try:
        voxels, placement, unit, notes = _tiff(path) if is_tiff else _nifti(path)
    except InputError:
        raise
    except Exception as error:
        raise cut_off(" ".join(str(error).replace(str(path), "it").split())[:100].rstrip(".")) from None
    sides = " x ".join(f"{side:.4g}" for side in np.linalg.norm(placement[:, :3], axis=0))
    if unit:
        notes.append(
            f"The file states voxels of {sides} {unit}." + " They were multiplied by scale." * is_scaled
        )
    elif not is_scaled:
        notes.append(
            f"{WARNING}the file states no unit for its voxels, so they were taken to be {sides}. Give their "
            f"size, as in {option('scale', (0.5, 0.5, 2.0))}."
        )
    field, level, is_mask = _field(voxels, threshold, notes)
    spans = [np.flatnonzero((field > level).any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = tuple(slice(max(span[0] - 4, 0), span[-1] + 5) for span in spans)
    field, stride = field[box], math.ceil((math.prod(len(span) for span in spans) / _MOST_KEPT) ** (1 / 3))
    if stride > 1:
        field = _block_means(field, stride)
        notes.append(f"Averaged the voxels in cubes of {stride}.")
    field = field.astype("f4")
    if is_open := _is_cut(field > level):
        notes.append("The shape is cut by the sides of the stack, and was left open there.")
    field = field if is_open else np.pad(field, 4, constant_values=min(field.min(), level - 1e-6))
    field = _smoothed(field) if is_mask else (field - level) / np.ptp(field) * 10 + 0.5
    # A shape of few voxels would show their facets.
    coarse = np.array(field.shape)
    if (zoom := min(round((_FEWEST_KEPT / field.size) ** (1 / 3)), 4)) > 1:
        field = ndimage.zoom(field, (zoom * (coarse - 1) + 1) / coarse, mode="nearest")
    mesh = level_set(field, 0.5)
    if not mesh.n_cells:
        raise InputError("The mask has no surface within the stack. Check it.")
    indices = (
        stride * (mesh.points / max(zoom, 1) - 4 * (not is_open))
        + (stride - 1) / 2
        + [part.start for part in box]
    )
    points = indices @ placement[:, :3].T + placement[:, 3]
    return Surface(np.array(points, float), mesh.regular_faces.astype(np.int64), notes=tuple(notes))


def _field(voxels: np.ndarray, threshold: float | None, notes: list[str]) -> tuple[np.ndarray, float, bool]:
    """What to contour, at which level, and whether it is a mask."""
    voxels = np.nan_to_num(voxels) if voxels.dtype.kind == "f" else voxels
    low, high = float(voxels.min()), float(voxels.max())
    if low == high:
        raise InputError(f"All its voxels are {low:g}, so it shows no shape. Check the mask.")
    is_inside = voxels > low
    # Labels are alike over whole cells, and grey levels are not.
    is_pair = is_inside[1:] & is_inside[:-1]
    is_mask = np.count_nonzero((voxels[1:] != voxels[:-1]) & is_pair) <= 0.25 * np.count_nonzero(is_pair)
    if threshold is not None and not low <= threshold < high:
        raise InputError(
            f"threshold = {threshold:g} is not within its values, {low:g} to {high:g}. Choose one that is."
        )
    if not is_mask:
        if threshold is None:
            notes.append(
                f"{WARNING}it holds grey levels and no mask. The surface is halfway up them, at "
                f"{(low + high) / 2:g}, and its size depends on that. Segment it, or give "
                f"{option('threshold')}."
            )
        return voxels, (low + high) / 2 if threshold is None else threshold, False
    is_inside = is_inside if threshold is None else voxels > threshold
    if is_inside[np.ix_(*[[0, -1]] * 3)].all() and not is_inside.all():
        notes.append("The mask is set at all corners of the stack, so the shape was taken to be the rest.")
        is_inside = ~is_inside
    return is_inside, 0.5, True


def _block_means(field: np.ndarray, stride: int) -> np.ndarray:
    for axis, size in enumerate(field.shape):
        starts = np.arange(0, size, stride)
        counts = np.diff(starts, append=size).astype("f4").reshape([-1 if i == axis else 1 for i in range(3)])
        field = np.add.reduceat(field, starts, axis, "f4") / counts
    return field


def _is_cut(is_inside: np.ndarray) -> bool:
    """A mask that is cropped to its box also touches the sides, but with a few voxels."""
    against = max(np.count_nonzero(is_inside.take(end, axis)) for axis in range(3) for end in (0, -1))
    return bool(against > _CUT * sum(np.count_nonzero(np.diff(is_inside, axis=axis)) for axis in range(3)))


def _smoothed(mask: np.ndarray) -> np.ndarray:
    """Each voxel stays on its side, so thin parts and narrow gaps are kept."""
    once = ndimage.gaussian_filter(mask, _BLUR, mode="nearest")
    twiced = 2 * once - ndimage.gaussian_filter(once, _BLUR, mode="nearest")
    return np.where(mask > 0.5, np.maximum(twiced, 0.52), np.minimum(twiced, 0.48))


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VOXELS:
        raise InputError(
            f"It has {math.prod(shape):,} voxels, over the limit of {MAX_VOXELS:,}. Crop or bin it."
        )
    if len(shape) < 3 or min(shape[:3]) < 2:
        raise InputError("It is a single picture, and a surface needs a stack of planes.")


def _tiff(path: Path) -> _Stack:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, stated, notes = file.series[0], file.imagej_metadata or {}, []
        sizes = dict(zip(series.axes, series.shape, strict=True))
        if stated.get("images", 0) > _planes(series):
            raise cut_off(f"it has {_planes(series)} of its {stated['images']} planes")
        if _lacks_planes(file):
            raise cut_off("its last planes are missing")
        depth = next((axis for axis in "ZQITC" if axis in sizes), "")
        if others := [axis for axis in sizes if axis not in f"{depth}YXT"]:
            raise InputError(f"It has {sizes[others[0]]} channels. Save the mask's alone.")
        _check_size((sizes["X"], sizes["Y"], sizes.get(depth, 1)))
        if "T" in sizes and depth != "T":
            notes.append(f"Took the first of its {sizes['T']} times.")
        if math.prod(series.shape) > MAX_VOXELS:
            voxels = file.asarray(range(sizes[depth]))
        else:
            voxels = series.asarray()[
                tuple(slice(None) if axis in f"{depth}YX" else 0 for axis in series.axes)
            ]
        sides, unit = _tiff_voxel(file)
    return _Stack(voxels.T, np.column_stack([np.diag(sides), np.zeros(3)]), unit, notes)


def _tiff_voxel(file: Any) -> tuple[list[float], str]:
    if file.is_ome:
        pixels = next(
            item for item in ElementTree.fromstring(file.ome_metadata).iter() if item.tag.endswith("Pixels")
        )
        if all(pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"):
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
            sides = [float(pixels.attrib[f"PhysicalSize{axis}"]) for axis in "XYZ"]
            return _in_first_unit(sides, units), units[0]
    if not (stated := file.imagej_metadata):
        return [1.0] * 3, ""
    units = [
        str(stated.get(key, stated.get("unit", ""))).replace("\\u00B5", "µ")
        for key in ("unit", "yunit", "zunit")
    ]
    sides = [*(1 / (count or 1) for count in file.pages[0].resolution), abs(stated.get("spacing", 1)) or 1]
    return _in_first_unit(sides, units), units[0] * (units[0] not in ("pixel", "pixels"))


def _in_first_unit(sides: list[float], units: list[str]) -> list[float]:
    return [
        side * (metres_in(unit) or 1) / (metres_in(units[0]) or 1)
        for side, unit in zip(sides, units, strict=True)
    ]


def _nifti(path: Path) -> _Stack:
    import gzip

    import nibabel

    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if is_packed else path.open("rb") as stream:
        kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
        stream.seek(0)
        image: Any = kind.from_stream(stream)  # type: ignore[arg-type]
        _check_size(image.shape[:3])
        voxels = np.asarray(image.dataobj[(slice(None),) * 3 + (0,) * (len(image.shape) - 3)])
    count, unit = math.prod(image.shape[3:]), image.header.get_xyzt_units()[0]
    notes = [f"Took the first of its {count} volumes."] * (count > 1)
    return _Stack(voxels, image.affine[:3], "units" if unit == "unknown" else unit, notes)
