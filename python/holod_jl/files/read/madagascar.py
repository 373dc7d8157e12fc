"""Madagascar's regularly sampled format: a header of name=value pairs, and raw values."""

import math
import re
from pathlib import Path

import numpy as np

from holod_jl.files.read.binary import read_raw
from holod_jl.files.read.companions import locate
from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.headers import axis_named
from holod_jl.files.read.numerals import to_number
from holod_jl.files.read.stored import Axis, Stored, letters
from holod_jl.support.types import Array

_HEADER_BYTES = 2**22
_END = b"\x0c\x0c\x04"  # of a header that the values follow
_PAIR = re.compile(r"""(?<!\S)(\w+)=(?:"([^"\n]*)"|(\S*))""")
_ORDERS = {"native": "<", "xdr": ">"}
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "char": "i1", "uchar": "u1"}
_USUAL_NAMES = "zxy"  # of the axes 1, 2 and 3
_MOST_AXES = 9


def read_rsf(path: Path) -> Stored:
    """The values as (n3, n2, n1). Each is the centre of a cell."""
    with path.open("rb") as file:
        text, end, _ = file.read(_HEADER_BYTES).partition(_END)
    # Each program appends to the header, so the last value counts.
    header = {
        name: one or other
        for name, one, other in _PAIR.findall(text.decode("utf-8-sig", "replace"))
    }
    for name in "n1", "in":
        if name not in header:
            raise ReadError(f"{path} has no {name}=, so it is no header of Madagascar; add that")
    stated = header.get("data_format", "native_float")
    form, _, kind = stated.partition("_")
    if form not in _ORDERS or kind not in _TYPES:
        raise ReadError(
            f"{path} has data_format={stated}; convert it with sfdd form=native type=float"
        )
    counts = [_number(path, header, f"n{i}", 1) for i in range(1, _MOST_AXES + 1)]
    if not all(n is not None and n >= 1 and n % 1 == 0 for n in counts):
        raise ReadError(f"{path}: n1, n2, ... must be whole numbers from 1; correct them")
    shape = [int(n or 1) for n in counts]
    while shape[1:] and shape[-1] == 1:
        shape.pop()
    packed = header["in"] == "stdin"
    if (data := path if packed else locate(path, header["in"])) is None:
        raise ReadError(
            f"{path} keeps its values in {header['in']}, which is missing; put it beside the header"
        )
    offset = len(text + end) if packed else 0
    dtype = np.dtype(_ORDERS[form] + _TYPES[kind])
    if (size := data.stat().st_size - offset) != math.prod(shape) * dtype.itemsize:
        raise ReadError(
            f"{path}: {data.name} has {size:,} bytes of values, but n1, n2, ... = {shape} of "
            f"{stated} need {math.prod(shape) * dtype.itemsize:,}; correct them, or copy it again"
        )
    return _placed(path, header, read_raw(data, tuple(shape[::-1]), dtype, offset))


def _placed(path: Path, header: dict[str, str], values: Array) -> Stored:
    numbers = range(1, values.ndim + 1)
    labels = [header.get(f"label{i}", "").lower() for i in numbers]
    names = [axis_named(label) for label in labels]
    if not letters([Axis(name) for name in names if name]):
        names = [None] * values.ndim  # as when two are called distance
    spare = (name for name in _USUAL_NAMES if name not in names)
    units = {header.get(f"unit{i}", "").lower() for i in numbers} - {""}
    ignored = [f"different units on its axes, {', '.join(sorted(units))}"] * (len(units) > 1)
    ignored += ["an axis of time"] * ("time" in labels)
    axes = []
    for i, name in zip(numbers, names, strict=True):
        step = None if ignored else _number(path, header, f"d{i}", None) or None
        centre = _number(path, header, f"o{i}", 0) or 0
        axes.append(Axis(name or next(spare, None), step, step and centre - step / 2))
    return Stored(values, tuple(axes[::-1]), tuple(ignored))


def _number(path: Path, header: dict[str, str], name: str, default: float | None) -> float | None:
    if name not in header:
        return default
    if (value := to_number(header[name])) is None:
        raise ReadError(f"{path}: {name}={header[name][:40]} is not a number; correct it")
    return value
