"""One entry point for arrays in any supported format."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from holod_jl.files.read import images
from holod_jl.files.read.binary import read_npy, read_npz, read_raw
from holod_jl.files.read.containers import read_hdf5, read_mat
from holod_jl.files.read.dream3d import read_dream3d
from holod_jl.files.read.eclipse import read_eclipse
from holod_jl.files.read.guards import ReadError, require_file
from holod_jl.files.read.madagascar import read_rsf
from holod_jl.files.read.ordering import check_axes, orient
from holod_jl.files.read.scans import read_metaimage, read_nifti, read_nrrd
from holod_jl.files.read.seismic import read_segy, read_su
from holod_jl.files.read.stored import Stored
from holod_jl.files.read.text_arrays import read_text_array
from holod_jl.files.read.vtk_images import read_vtk
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array

TEXT_OPTIONS = ("encoding", "decimal")
FILE_OPTIONS = ("format", "key", "shape", "dtype", "offset", *TEXT_OPTIONS)
# Each format's reader, the options that it takes, and its suffixes.
FORMATS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "npy": (read_npy, (), (".npy",)),
    "npz": (read_npz, ("key",), (".npz",)),
    "mat": (read_mat, ("key",), (".mat",)),
    "hdf5": (read_hdf5, ("key",), (".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4")),
    "raw": (read_raw, ("shape", "dtype", "offset"), (".bin", ".raw")),
    "segy": (read_segy, ("shape",), (".sgy", ".segy")),
    "su": (read_su, ("shape",), (".su",)),
    "image": (images.read_image, (), images.SUFFIXES),
    "text": (read_text_array, ("shape", "encoding", "decimal"), (".txt", ".csv", ".tsv")),
    "eclipse": (read_eclipse, ("key", "shape", "encoding"), (".inc", ".grdecl", ".data")),
    "metaimage": (read_metaimage, (), (".mha", ".mhd")),
    "nrrd": (read_nrrd, (), (".nrrd", ".nhdr")),
    "nifti": (read_nifti, (), (".nii", ".nii.gz")),
    "vtk": (read_vtk, ("key",), (".vti", ".vtk")),
    "dream3d": (read_dream3d, ("key",), (".dream3d",)),
    "rsf": (read_rsf, (), (".rsf",)),
}


def read_array(
    path: PathLike,
    axes: str | None = None,
    *,
    format: str | None = None,
    key: str | Sequence[str] | None = None,
    shape: int | Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    offset: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Array:
    """The numbers in a file, indexed [x, y, z] and in the type they were stored in.

    Args:
        path: the file. A folder or a glob pattern is a stack of image slices.
        axes: a letter for each of the file's axes as NumPy (for .mat, MATLAB) shows them, slowest
            first. They are sorted, so "zx" gives [x, z]. By default they are those that the file
            names, without any of length one.
        format: "npy", "npz", "mat", "hdf5", "raw", "segy", "su", "image", "text", "eclipse",
            "metaimage", "nrrd", "nifti", "vtk", "dream3d" or "rsf". By default the suffix tells it.
        key: the variable, dataset or keyword, if there are several. A list with one for each axis,
            such as ["PERMX", "PERMY", "PERMZ"], gives a diagonal tensor.
        shape: the counts, in the order of `axes`, where the file does not tell them.
        dtype: the type in a raw file, with its byte order, such as "<f4".
        offset: the bytes to skip in a raw file.
        encoding, decimal: for text, as in `read_points`.

    Returns:
        An array with one axis per letter, and one more for a list of keys.

    >>> np.save("section.npy", np.zeros((40, 100)))  # 40 layers of 100 cells
    >>> hl.read_array("section.npy", "zx").shape
    (100, 40)
    """
    options = {"shape": shape, "dtype": dtype, "offset": offset, "encoding": encoding}
    return read_oriented(path, axes, format=format, key=key, decimal=decimal, **options).values


def read_oriented(
    path: PathLike, axes: str | None, format: str | None = None, key: Any = None, **options: Any
) -> Stored:
    """What `read_array` gives, with all that the file says about it."""
    check_axes(axes)

    def read(name: object) -> Stored:
        stored = read_stored(path, format, **options, key=name)
        line = axes is not None and len(axes) == 1 and options.get("shape") is None
        if line and stored.values.squeeze().ndim > 1 and format_of(Path(path), format) == "eclipse":
            stored = replace(stored, values=stored.values.ravel(), axes=())
        return orient(path, stored, axes)

    if not isinstance(key, list | tuple):
        return read(key)
    names = sorted(axes or (read(key[0]).letters if key else "xyz"))
    if len(key) != len(names):
        raise ValueError(
            f"key lists {len(key)} arrays, but a diagonal tensor has one for each of "
            f"{', '.join(names)}, in that order"
        )
    parts = list(map(read, key))
    if len({part.values.shape for part in parts}) > 1:
        raise ReadError(f"{path}: {', '.join(key)} differ in shape; a tensor needs equal ones")
    return replace(parts[0], values=np.stack([part.values for part in parts], axis=-1))


def read_stored(path: PathLike, format: str | None = None, **options: Any) -> Stored:
    """The array with its axes in the file's order; a raw file is flat without shape."""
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
        stored = images.read_stack(path)
    else:
        if not require_file(path):
            raise ReadError(f"{path} is empty; save or copy it again")
        found = reader(path, **{name: options.get(name) for name in accepted})
        stored = found if isinstance(found, Stored) else Stored(found)
    values = stored.values
    if values.dtype.kind not in "biuf":
        raise ReadError(f"{path} holds values of type {values.dtype}; save real numbers")
    if not values.size:
        raise ReadError(f"{path} holds no values: its array has shape {values.shape}")
    if shape and shape not in (values.shape, values.squeeze().shape):
        raise ReadError(f"{path} has shape {values.shape}, not {shape}; leave shape out")
    # Through a comparison, because Pillow stores True as 255.
    if values.dtype.kind == "b":
        values = (values.view(np.uint8) != 0).astype(np.uint8)
    return replace(stored, values=values.astype(values.dtype.newbyteorder("="), copy=False))


def format_of(path: Path, format: str | None) -> str:
    if format is not None:
        return checks.choice("format", format, FORMATS)
    if _is_stack(path):
        return "image"
    require_file(path)
    for name, (_, _, suffixes) in FORMATS.items():
        if path.name.lower().endswith(suffixes):
            return name
    raise ReadError(
        f"{path}: the suffix {path.suffix!r} does not tell the format; give format as one of "
        + ", ".join(map(repr, FORMATS))
    )


def _is_stack(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and any(sign in str(path) for sign in "*?["))


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    options = options | {"offset": checks.integer("offset", options.get("offset", 0), 0)}
    if options.get("key") is not None:
        checks.instance("key", options["key"], str)
    if (shape := options.get("shape")) is not None:
        counts = shape if np.iterable(shape) and not isinstance(shape, str) else [shape]
        options["shape"] = tuple(checks.integer("each count in shape", n, 1) for n in counts)
    return options
