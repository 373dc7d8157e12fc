"""What the tags of a TIFF say about its pixels."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.read.guards import ReadError, marked, require_present
from holod_jl.files.read.stored import Axis, Stored
from holod_jl.support.types import Array

_ORIENTATION = 274
_NODATA = 42113  # GDAL's tag
_MAP_TAGS = (33550, 33922, 34264)  # GeoTIFF's pixel scale, tie points and transformation
# The orientations in which rows and columns change places, and then those that reverse each.
_SWAPPED = (5, 6, 7, 8)
_REVERSED = {-2: (3, 4, 7, 8), -1: (2, 3, 6, 7)}


def tagged(path: Path, file: Any, pages: list[Any], values: Array) -> Stored:
    """The values as a viewer shows them. `pages` has the first page of each series."""
    tags = pages[0].tags
    orientation, *others = {page.tags.valueof(_ORIENTATION, 1) for page in pages}
    if others:
        raise ReadError(f"{path} has pages of different orientations; save them alike")
    axes = _calibration(file.imagej_metadata or {}, pages[0], values.ndim)
    if orientation in _SWAPPED:
        values = values.swapaxes(-1, -2)
        axes = axes[:-2] + axes[-2:][::-1]
    values = np.flip(values, tuple(axis for axis, own in _REVERSED.items() if orientation in own))
    if (mark := _nodata(tags)) is not None:
        cause = f"equal its GDAL_NODATA, {mark:g}"
        require_present(path, "the image", cause, marked(values, np.array([mark])))
    mapped = any(tag in tags for tag in _MAP_TAGS)
    return Stored(values, axes, ("its place on the map (GeoTIFF)",) * mapped)


def _nodata(tags: Any) -> float | None:
    with suppress(ValueError):  # a word such as "None" marks no cell
        return float(tags.valueof(_NODATA, "").replace(",", "."))
    return None


def _calibration(imagej: dict[str, Any], page: Any, ndim: int) -> tuple[Axis, ...]:
    """ImageJ's size of a voxel. The resolution of other TIFFs is that of a print."""
    unit = imagej.get("unit", "pixel")
    mixed = any(imagej.get(name, unit) != unit for name in ("yunit", "zunit"))
    if unit in ("pixel", "pixels", "") or mixed or ndim > 3 or min(page.resolution) <= 0:
        return ()
    if ndim == 3 and "spacing" not in imagej:  # the stack as such was never calibrated
        return ()
    across, down = page.resolution
    steps = (abs(imagej.get("spacing", 0)) or None, 1 / down, 1 / across)
    return tuple(Axis(step=step) for step in steps[-ndim:])
