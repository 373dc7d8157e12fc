"""Models stored as SEG-Y traces."""

import math
from pathlib import Path
from typing import Literal

import numpy as np

from holod_jl.files.guards import ReadError, optional, reading, require_size
from holod_jl.support.types import Array

_FORMAT_CODE_AT = 3224
_FORMAT_CODES = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)  # segyio reads any other as IBM floats


def read_segy(path: Path, shape: tuple[int, ...] | None) -> Array:
    """(inline, crossline, sample) if the headers number a full grid, else (trace, sample).

    `shape` arranges the traces in the file's order instead.
    """
    segyio = optional("segyio", f"reading {path}")
    with (
        reading(path, "SEG-Y"),
        segyio.open(path, ignore_geometry=True, endian=_byte_order(path)) as file,
    ):
        count, samples = file.tracecount, len(file.samples)
        require_size(path, (count, samples), file.dtype.itemsize)
        if shape and (math.prod(shape[:-1]), shape[-1]) != (count, samples):
            raise ReadError(
                f"{path} has {count} traces of {samples} samples, which do not make shape "
                f"{shape}; the samples come last in shape and axes"
            )
        traces = file.trace.raw[:].reshape(count, samples)
        if shape:
            return traces.reshape(shape)
        fields = segyio.TraceField.INLINE_3D, segyio.TraceField.CROSSLINE_3D
        inline, crossline = (file.attributes(field)[:] for field in fields)
    numbers = np.unique(inline), np.unique(crossline)
    counts = [len(n) for n in numbers]
    pairs = np.unique(np.column_stack([inline, crossline]), axis=0)
    if min(counts) == 1 or not count == len(pairs) == math.prod(counts):
        return traces
    if any(np.ptp(np.diff(n)) for n in numbers):
        raise ReadError(
            f"{path}: the inline or crossline numbers have gaps; fill in the missing lines, or "
            "give shape to take the traces as evenly spaced"
        )
    return traces[np.lexsort((crossline, inline))].reshape(*counts, samples)


def _byte_order(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(_FORMAT_CODE_AT)
        code = file.read(2)
    orders: tuple[Literal["big", "little"], ...] = ("big", "little")
    for order in orders:
        if int.from_bytes(code, order) in _FORMAT_CODES:
            return order
    raise ReadError(
        f"{path}: bytes 3225-3226 hold no known SEG-Y sample format; set them (1 for IBM, 5 for "
        "IEEE floats), or give format='raw' if the file has no headers"
    )
