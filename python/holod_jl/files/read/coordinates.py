"""The coordinates of a NetCDF-4 variable, which HDF5 calls dimension scales."""

import re
from typing import Any

import numpy as np

from holod_jl.files.read.headers import axis_named
from holod_jl.files.read.stored import Axis, Stored, as_typed
from holod_jl.problem.grid import AXES
from holod_jl.support.types import Array

_UNEVEN = 1e-2  # of a cell; coordinates that were rounded to a few digits stay within it
_BARE = "This is a netCDF dimension but not"  # how the library marks one without coordinates
_ANGLES = {"x": re.compile("lon(g|gitude)?"), "y": re.compile("lat(itude)?")}
_METRES = re.compile(r"^(k)?(?:ilo)?m(?:et(?:er|re)s?)?$")


def with_coordinates(dataset: Any, values: Array) -> Stored:
    """Each coordinate is the centre of a cell."""
    axes = list[Axis]()
    ignored = list[str]()
    units = set[str]()
    for dimension, count in zip(dataset.dims, values.shape, strict=True):
        if not len(dimension):
            axes.append(Axis(axis_named(dimension.label.lower())))
            continue
        scale = dimension[0]
        label = scale.name.rpartition("/")[2]
        angle = next((name for name, own in _ANGLES.items() if own.fullmatch(label.lower())), None)
        stated = text_of(scale, "axis").lower()
        name = stated if stated in tuple(AXES) else angle or axis_named(label.lower())
        bare = text_of(scale, "NAME").startswith(_BARE)
        if bare or count == 1 or scale.shape != (count,) or scale.dtype.kind not in "iuf":
            axes.append(Axis(name))
            continue
        unit = text_of(scale, "units").lower()
        units |= {"degrees" if angle else _METRES.sub(r"\1m", unit)} - {""}
        centres = as_typed(scale[()]) * as_typed(scale.attrs.get("scale_factor", 1))
        centres += as_typed(scale.attrs.get("add_offset", 0))
        step = float(centres[-1] - centres[0]) / (count - 1)
        error = abs(centres - np.linspace(centres[0], centres[-1], count)).max()
        precision = np.finfo(scale.dtype).eps if scale.dtype.kind == "f" else 0
        if step and error <= _UNEVEN * abs(step) + precision * abs(centres).max():
            axes.append(Axis(name, step, float(centres[0]) - step / 2))
        else:
            gaps = np.diff(centres)
            ignored.append(f"uneven steps of {label}, from {gaps.min():g} to {gaps.max():g}")
            axes.append(Axis(name))
    if len(units) > 1 or any(unit.startswith("deg") for unit in units):
        falling = [axis.name or "an axis" for axis in axes if (axis.step or 0) < 0]
        ignored.append(f"coordinates in {' and '.join(sorted(units))}")
        ignored += [f"the falling order of {name}" for name in falling]
        axes = [Axis(axis.name) for axis in axes]
    return Stored(values, tuple(axes), tuple(ignored), advisory=True)


def text_of(item: Any, attribute: str) -> str:
    value = item.attrs.get(attribute, "")
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
