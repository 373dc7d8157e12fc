"""An array in delimited text, which a table of points is not."""

import math
from pathlib import Path

import numpy as np

from holod_jl.files.read.delimited import Header, read_values
from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.headers import axis_named
from holod_jl.files.read.stored import Stored
from holod_jl.support.types import Array

_OPENINGS = (["x", "y"], ["x", "z"])  # of a header, even if a later column has no values
_REMEDY = "save the column of one quantity alone, and give its shape"


def read_text_array(
    path: Path, shape: tuple[int, ...] | None, encoding: str | None, decimal: str | None
) -> Stored:
    headers = list[Header]()
    values = read_values(path, encoding, decimal, bool(shape), headers.extend)
    if shape and (values.size != math.prod(shape) or values.shape == shape[::-1] != shape):
        raise ReadError(
            f"{path} has {values.size:,} values laid out as {values.shape}, not shape "
            f"{shape}; give the counts in the order of axes, the fastest last"
        )
    array = values.reshape(shape or values.shape)
    if values.ndim != 2 or values.shape[1] == 1:
        return Stored(array)
    for header in headers:
        names = [name for name in header.names if name]  # an outer column may be empty
        if values.shape[1] not in (len(names), len(header.names)) and names[:2] not in _OPENINGS:
            continue
        axes = [axis for name in names if (axis := axis_named(name))]
        if not axes or len(set(axes)) < len(axes):  # such as x_1, x_2, ... above an image
            continue
        listing = ", ".join(names)
        if axes[1:]:
            return Stored(array, unfit=f"is a table of points ({listing}), not an image; {_REMEDY}")
        return Stored(array, ignored=(f"its header ({listing}), which names a coordinate",))
    if any(_spans_a_grid(values[:, :count]) for count in (2, 3) if count < values.shape[1]):
        return Stored(array, ignored=("that its first columns look like a grid's coordinates",))
    return Stored(array)


def _spans_a_grid(columns: Array) -> bool:
    """Whether the rows are all combinations of the columns' values, each once."""
    counts = [len(np.unique(column)) for column in columns.T]
    full = min(counts) > 1 and math.prod(counts) == len(columns)
    return full and len(np.unique(columns, axis=0)) == len(columns)
