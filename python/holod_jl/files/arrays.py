"""One entry point for arrays in any supported format."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files import images
from holod_jl.files.binary import read_npy, read_npz, read_raw
from holod_jl.files.containers import read_hdf5, read_mat
from holod_jl.files.delimited import read_table
from holod_jl.files.eclipse import read_eclipse
from holod_jl.files.guards import ReadError, require_file
from holod_jl.files.seismic import read_segy
from holod_jl.problem.grid import AXES
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array


def _read_text(
    path: Path, shape: tuple[int, ...] | None, encoding: str | None, decimal: str | None
) -> Array:
    values = read_table(path, encoding, decimal, wrapped=bool(shape)).values
    if shape and (values.size != math.prod(shape) or values.shape == shape[::-1] != shape):
        raise ReadError(
            f"{path} has {values.size:,} values laid out as {values.shape}, not shape "
            f"{shape}; give the counts in the order of axes, the fastest last"
        )
    return values.reshape(shape or values.shape)


# Each format's reader, the options that it takes, and its suffixes.
FORMATS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "npy": (read_npy, (), (".npy",)),
    "npz": (read_npz, ("key",), (".npz",)),
    "mat": (read_mat, ("key",), (".mat",)),
    "hdf5": (read_hdf5, ("key",), (".h5", ".hdf5", ".hdf", ".he5")),
    "raw": (read_raw, ("shape", "dtype", "offset"), (".bin", ".raw")),
    "segy": (read_segy, ("shape",), (".sgy", ".segy")),
    "image": (images.read_image, (), images.SUFFIXES),
    "text": (_read_text, ("shape", "encoding", "decimal"), (".txt", ".csv", ".tsv")),
    "eclipse": (read_eclipse, ("key", "shape", "encoding"), (".inc", ".grdecl")),
}


def read_array(
    path: PathLike,
    axes: str,
    *,
    format: str | None = None,
    key: str | None = None,
    shape: int | Sequence[int] | None = None,
    dtype: Any = None,
    offset: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Array:
    """The numbers in a file, indexed [x, y, z] and in the type they were stored in.

    `axes` names the file's axes as NumPy (for .mat, MATLAB) shows them, slowest first. They are
    sorted, so "zx" gives [x, z]. `shape` is in the order of `axes`. `format` defaults to what the
    suffix says, `key` names a variable, dataset or keyword, and `dtype` and `offset` (in bytes)
    describe a raw file. A folder or glob pattern is a stack of image slices.
    """
    _check_axes(axes)
    options = {"key": key, "shape": shape, "dtype": dtype, "offset": offset}
    values = read_stored(path, format, **options, encoding=encoding, decimal=decimal)
    return orient(path, values, axes)


def read_stored(path: PathLike, format: str | None = None, **options: Any) -> Array:
    """The array with its axes in the file's order; raw and Eclipse files are flat without shape."""
    path = Path(path)
    format = format_of(path, format)
    reader, accepted, _ = FORMATS[format]
    options = _checked(options)
    shape = options.get("shape")
    for name, value in options.items():
        given = value != 0 if name == "offset" else value is not None
        if given and name not in (*accepted, "shape"):
            raise ReadError(f"{path}: {name} does not apply to the format {format!r}; leave it out")
    if format == "image" and _is_stack(path):
        values = images.read_stack(path)
    else:
        if not require_file(path):
            raise ReadError(f"{path} is empty; save or copy it again")
        values = reader(path, **{name: options.get(name) for name in accepted})
    if values.dtype.kind not in "biuf":
        raise ReadError(f"{path} holds values of type {values.dtype}; save real numbers")
    if not values.size:
        raise ReadError(f"{path} holds no values: its array has shape {values.shape}")
    if shape and shape not in (values.shape, values.squeeze().shape):
        raise ReadError(f"{path} has shape {values.shape}, not {shape}; leave shape out")
    # Through a comparison, because Pillow stores True as 255.
    if values.dtype.kind == "b":
        return (values.view(np.uint8) != 0).astype(np.uint8)
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def format_of(path: Path, format: str | None) -> str:
    if format is not None:
        return checks.choice("format", format, FORMATS)
    if _is_stack(path):
        return "image"
    require_file(path)
    for name, (_, _, suffixes) in FORMATS.items():
        if path.suffix.lower() in suffixes:
            return name
    raise ReadError(
        f"{path}: the suffix {path.suffix!r} does not tell the format; give format as one of "
        + ", ".join(map(repr, FORMATS))
    )


def orient(path: PathLike, values: Array, axes: str) -> Array:
    """Sort the named axes, after dropping unnamed ones of length one."""
    _check_axes(axes)
    if values.ndim > len(axes) and (values.squeeze().ndim == len(axes) or values.size == 1):
        values = values.squeeze() if values.size > 1 else values.reshape((1,) * len(axes))
    if values.ndim != len(axes):
        hint = "; raw, Eclipse, text and SEG-Y files take shape" * (values.ndim < len(axes))
        raise ReadError(
            f"{path} gives shape {values.shape}, but axes={axes!r} names {len(axes)}; "
            f"give one letter per axis, slowest first{hint}"
        )
    return np.ascontiguousarray(values.transpose(np.argsort(list(axes))))


def _is_stack(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and any(sign in str(path) for sign in "*?["))


def _check_axes(axes: str) -> None:
    checks.instance("axes", axes, str)
    if not axes or len(set(axes) & set(AXES)) != len(axes):
        raise ValueError(
            "axes must name the file's axes with different letters of 'xyz', slowest first, "
            f"as in 'zx'; got {axes!r}"
        )


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    options = options | {"offset": checks.integer("offset", options.get("offset", 0), 0)}
    if options.get("key") is not None:
        checks.instance("key", options["key"], str)
    if (shape := options.get("shape")) is not None:
        counts = shape if np.iterable(shape) and not isinstance(shape, str) else [shape]
        options["shape"] = tuple(checks.integer("each count in shape", n, 1) for n in counts)
    return options
