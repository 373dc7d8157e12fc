"""Models stored as SEG-Y or Seismic Unix traces.

Byte positions count from 1, as in the SEG-Y standard. segyio is not used here, because it decodes
unnormalised IBM floats wrongly, and takes the layout from the binary header alone.
"""

import math
from pathlib import Path

import numpy as np

from holod_jl.files.read.binary import plausible
from holod_jl.files.read.guards import ReadError, require_size
from holod_jl.files.read.stored import announce
from holod_jl.support.types import Array

_TEXT = 3200
_HEADERS = 3600
_TRACE_HEADER = 240
_IBM = 1
_TYPES = {_IBM: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
_TYPES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_RARE_TYPES = {4: "fixed-point numbers with gain", 7: "3-byte integers", 15: "3-byte integers"}
_END_TEXT = [text.encode(code) for code in ("ascii", "cp037") for text in ("EndText", "ENDTEXT")]
_TRACES_AT_ONCE = 4096


def _integer(data: Array, byte: int, kind: str) -> int:
    return int(data[byte - 1 : byte - 1 + np.dtype(kind).itemsize].view(kind)[0])


def read_segy(path: Path, shape: tuple[int, ...] | None) -> Array:
    """(inline, crossline, sample) if the headers number a full grid, else (trace, sample).

    A `shape` other than that of the grid arranges the traces in the file's order.
    """
    data = np.memmap(path, "u1", "r")
    codes = {o: _integer(data, 3225, o + "u2") for o in "><" if len(data) > _HEADERS}
    order = next((o for o, code in codes.items() if code in _TYPES | _RARE_TYPES), None)
    if order is None:
        if _su_traces(data):
            raise ReadError(f"{path} is Seismic Unix, which has no file headers; give format='su'")
        raise ReadError(
            f"{path} has no known SEG-Y sample format in bytes 3225-3226, so it is cut short or is "
            "no SEG-Y; give format='raw' if it has no headers"
        )
    if (code := codes[order]) in _RARE_TYPES:
        raise _unsupported(path, f"its samples are {_RARE_TYPES[code]} (format {code})")
    body = _trace_bytes(path, data, order)
    kind = order + _TYPES[code]
    second = data[3500] == 2
    samples = (second and _integer(data, 3269, order + "u4")) or _integer(data, 3221, order + "u2")
    own = _integer(body, 115, order + "u2") if len(body) > _TRACE_HEADER else 0
    found = [t for n in (samples, own) if (t := _traces(body, kind, n)) is not None]
    agreeing = [t for t in found if np.all(t["count"] == t["samples"].shape[1])]
    if not agreeing and _vary_in_length(body, kind):
        raise _unsupported(path, "its traces differ in length, so they make no array")
    if not found:
        raise ReadError(
            f"{path}: its {len(body):,} bytes of traces do not divide into traces of "
            f"{samples or own} samples; the file is cut short, or its headers are wrong"
        )
    return _arranged(path, (agreeing or found)[0], shape, code == _IBM, True)


def read_su(path: Path, shape: tuple[int, ...] | None) -> Array:
    """(trace, sample), or `shape`."""
    if len(found := _su_traces(np.memmap(path, "u1", "r"))) != 1:
        raise ReadError(
            f"{path}: in {'both' if found else 'neither'} byte order do its trace headers give "
            "equal traces of Seismic Unix; it may be cut short, or of another format"
        )
    return _arranged(path, found[0], shape, False, False)


def _unsupported(path: Path, cause: str) -> ReadError:
    return ReadError(
        f"{path} may be valid SEG-Y, but {cause}; save it with equal traces of 4-byte floats and "
        "plain headers"
    )


def _trace_bytes(path: Path, data: Array, order: str) -> Array:
    """What follows the extended text headers."""
    count = _integer(data, 3505, order + "i2")
    revision = max(data[3500:3502])
    if data[3500] == 2:
        # From revision 2.1 on, the last two of these four bytes are the type of the survey.
        further = _integer(data, 3507, order + ("u2" if data[3501] else "u4"))
        if further or _integer(data, 3529, order + "i4"):
            raise _unsupported(path, "it has the further trace headers or trailers of revision 2")
        if first := _integer(data, 3521, order + "u8"):
            return data[first:]
    if count == -1:  # as many as there are, up to a closing stanza
        for start in range(_HEADERS, len(data) - _TEXT + 1, _TEXT):
            if any(mark in data[start : start + _TEXT].tobytes() for mark in _END_TEXT):
                return data[start + _TEXT :]
        if revision:
            raise ReadError(
                f"{path}: its extended headers never end with ((SEG: EndText)); add that"
            )
    unassigned = count < 0 or (not revision and _HEADERS + count * _TEXT > len(data))
    return data[_HEADERS + (0 if unassigned else count) * _TEXT :]


def _traces(body: Array, kind: str, samples: int) -> Array | None:
    """A record for each trace, if such traces fill the bytes."""
    size = _TRACE_HEADER + samples * np.dtype(kind).itemsize
    order = kind[0]
    if not samples or not len(body) or len(body) % size:
        return None
    names = ["count", "inline", "crossline", "samples"]
    formats = [order + "u2", order + "i4", order + "i4", (kind, (samples,))]
    return body.view(
        {"names": names, "formats": formats, "offsets": [114, 188, 192, _TRACE_HEADER]}
    )


def _vary_in_length(body: Array, kind: str) -> bool:
    at = 0
    counts = set()
    while at + _TRACE_HEADER < len(body) and (n := _integer(body, at + 115, kind[0] + "u2")):
        at += _TRACE_HEADER + n * np.dtype(kind).itemsize
        counts.add(n)
    return at == len(body) and len(counts) > 1


def _su_traces(data: Array) -> list[Array]:
    """In each byte order that fits."""
    orders = "<>" if len(data) > _TRACE_HEADER else ""
    tried = (_traces(data, o + "f4", _integer(data, 115, o + "u2")) for o in orders)
    found = [t for t in tried if t is not None and not np.ptp(t["count"])]
    return [t for t in found if len(found) == 1 or plausible(t["samples"][:100])]


def _from_ibm(words: Array) -> Array:
    """± 0.fraction · 16^(exponent − 64). Too large a value becomes infinite."""
    exponents = 4 * (words >> 24 & 0x7F).astype(np.int32) - 280
    with np.errstate(over="ignore"):
        sizes = np.ldexp((words & 0xFFFFFF).astype(np.float32), exponents)
    return np.where(words >> 31, -sizes, sizes)


def _arranged(
    path: Path, records: Array, shape: tuple[int, ...] | None, ibm: bool, numbered: bool
) -> Array:
    count, samples = (stored := records["samples"]).shape
    require_size(path, stored.shape, stored.itemsize)
    if shape and (math.prod(shape[:-1]), shape[-1]) != (count, samples):
        raise ReadError(
            f"{path} has {count} traces of {samples} samples, which do not make shape "
            f"{shape}; the samples come last in shape and axes"
        )
    parts = np.split(stored, range(_TRACES_AT_ONCE, count, _TRACES_AT_ONCE))
    traces = np.concatenate(list(map(_from_ibm, parts))) if ibm else np.array(stored)
    if not numbered:
        return traces.reshape(shape or traces.shape)
    inline = records["inline"]
    crossline = records["crossline"]
    numbers = np.unique(inline), np.unique(crossline)
    counts = [len(n) for n in numbers]
    pairs = np.unique(np.column_stack([inline, crossline]), axis=0)
    if min(counts) == 1 or not count == len(pairs) == math.prod(counts):
        return traces.reshape(shape or traces.shape)
    if shape and [n for n in shape[:-1] if n > 1] != counts:
        announce(
            f"{path}: its headers number {counts[0]} inlines of {counts[1]} crosslines, but shape "
            f"is {shape}, which takes the traces in the file's order; leave it out to sort them"
        )
        return traces.reshape(shape)
    if not shape and any(np.ptp(np.diff(n)) for n in numbers):
        raise ReadError(
            f"{path}: the inline or crossline numbers have gaps; fill in the missing lines, or "
            "give shape to take the traces as evenly spaced"
        )
    return traces[np.lexsort((crossline, inline))].reshape(shape or (*counts, samples))
