"""Named arrays in HDF5, NetCDF-4 and MATLAB files."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.read.coordinates import text_of, with_coordinates
from holod_jl.files.read.guards import (
    ReadError,
    choose,
    marked,
    reading,
    require_present,
    require_size,
)
from holod_jl.files.read.stored import Stored
from holod_jl.support.extras import optional
from holod_jl.support.types import Array, Mask

_MISSING_MARKS = ("_FillValue", "missing_value", "nodata")
_HUGE = 1e18
_MOST_LINK_STEPS = 100
# How the files start that Octave saves in formats of its own.
_OCTAVE = (b"# Created by Octave", b"# name:", b"Octave-1-")
_MATLAB_NUMBERS = {"double", "single", "logical"}
_MATLAB_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_mat(path: Path, key: str | None) -> Array:
    """A variable with its axes as MATLAB shows them."""
    from scipy import io

    with reading(path, "a MATLAB file"), path.open("rb") as file:
        start = file.read(max(map(len, _OCTAVE)))
        if start.startswith(_OCTAVE):
            raise ReadError(f"{path} is in Octave's own format; save it there with save -v7")
        if start.startswith(b"\x89HDF"):
            raise ReadError(f"{path} is plain HDF5, and no MATLAB file; give format='hdf5'")
        if io.matlab.matfile_version(file)[0] == 2:
            return read_hdf5(
                path, key, matlab=True
            ).values.T  # version 7.3 stores the axes reversed
        listed = [own for own in io.whosmat(file) if not own[0].startswith("__")]  # its workspace
        shapes = {
            name: shape for name, shape, kind in listed if kind in (*_MATLAB_NUMBERS, "sparse")
        }
        dense = {name: str(shapes[name]) for name, _, kind in listed if kind in _MATLAB_NUMBERS}
        name = key if key in shapes else choose(path, key, dense or dict.fromkeys(shapes, "sparse"))
        require_size(path, shapes[name], 8)
        values = io.loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray):
        raise ReadError(f"{path}: {name} is a sparse matrix; save full({name}) instead")
    # Whole numbers are stored in the narrowest type. SciPy's mat_dtype would drop imaginary parts.
    kind = next(kind for own, _, kind in listed if own == name)
    return (
        values if values.dtype.kind == "c" or kind == "logical" else values.astype(kind, copy=False)
    )


def read_hdf5(path: Path, key: str | None, matlab: bool = False) -> Stored:
    h5py = optional("h5py", f"reading {path}")
    shapes = dict[str, str]()
    scales = dict[str, str]()

    def note(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biufc"
        if numeric and (not matlab or _is_matlab_array(name, item)):
            (scales if item.is_scale else shapes)[name] = str(item.shape[:: -1 if matlab else 1])

    with path.open("rb") as start:
        if start.read(3) == b"CDF":
            raise ReadError(f"{path} is classic NetCDF, not HDF5; convert it with nccopy -k nc4")
    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        file.visititems(note)  # follows no links, so it stays inside this file
        if key := key and key.lstrip("/"):
            note(key, _linked(path, h5py, file, key))
        name = choose(path, key, shapes | scales if key or not shapes else shapes)
        return with_coordinates(file[name], dataset_values(path, name, file[name]))


def dataset_values(path: Path, name: str, dataset: Any) -> Array:
    """All values of a dataset, none of which is missing."""
    for shape in (dataset.shape, dataset.chunks or ()):
        require_size(path, shape, dataset.dtype.itemsize)
    if dataset.external or dataset.is_virtual:
        raise ReadError(f"{path}: {name} keeps its values in other files; read those instead")
    if any(
        np.any(dataset.attrs.get(attribute, neutral) != neutral)
        for attribute, neutral in (("scale_factor", 1), ("add_offset", 0))
    ):
        raise ReadError(
            f"{path}: {name} is packed with scale_factor or add_offset; save it unpacked"
        )
    values = dataset[()]
    if values.dtype.kind == "i" and text_of(dataset, "_Unsigned").lower() == "true":
        values = values.view(values.dtype.str.replace("i", "u"))
    for cause, missing in _missing(dataset, values):
        require_present(path, name, cause, missing)
    return values


def _linked(path: Path, h5py: Any, file: Any, key: str) -> Any:
    """What a name leads to, or None. Links are followed only within the file."""
    item = file
    parts = key.split("/")
    for _ in range(_MOST_LINK_STEPS):
        if not (parts := [part for part in parts if part not in ("", ".")]):
            return item
        link = item.get(parts[0], getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise ReadError(
                f"{path}: {key} links to {link.path} in {link.filename}; read that file"
            )
        if isinstance(link, h5py.SoftLink):
            item = file if link.path.startswith("/") else item
            parts = link.path.split("/") + parts[1:]
        elif link is None:
            return None
        else:
            item = item[parts[0]]
            parts = parts[1:]
    return None


def _missing(dataset: Any, values: Array) -> Iterator[tuple[str, Mask]]:
    """The ways in which HDF5 and NetCDF's conventions mark a cell as having no value."""

    def unsigned(marks: Array) -> Array:
        return marks % 2.0 ** (8 * values.itemsize) if values.dtype != dataset.dtype else marks

    def numbers(name: str) -> Array:
        with suppress(ValueError, TypeError):  # a word such as "None" marks no cell
            return unsigned(np.array(dataset.attrs.get(name, []), float).ravel())
        return np.empty(0)

    for name in _MISSING_MARKS:
        if (marks := numbers(name)).size:
            yield f"equal its {name}, {marks[0]:g}", marked(values, marks)
    for bound in [*numbers("valid_min"), *numbers("valid_range")[:1]]:
        yield f"are below its valid range, from {bound:g}", values < values.dtype.type(bound)
    for bound in [*numbers("valid_max"), *numbers("valid_range")[1:]]:
        yield f"are above its valid range, up to {bound:g}", values > values.dtype.type(bound)
    # A fill value that could be a material's, or a label, may well be meant as data.
    fill = np.array([dataset.fillvalue]).real.astype(float)
    limit = min(_HUGE, np.iinfo(values.dtype).max - 1) if values.dtype.kind in "iu" else _HUGE
    if values.itemsize > 1 and not 0 <= fill[0] < limit:
        yield f"still hold the fill value {fill[0]:g}", marked(values, unsigned(fill))
    unwritten = np.full(
        values.shape, dataset.chunks is not None or not dataset.id.get_storage_size()
    )
    if dataset.chunks:
        whole = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        if (count := dataset.id.get_num_chunks()) == whole:
            return
        for corner in (dataset.id.get_chunk_info(i).chunk_offset for i in range(count)):
            unwritten[*(slice(i, i + n) for i, n in zip(corner, dataset.chunks, strict=True))] = (
                False
            )
    yield "were never written", unwritten


def _is_matlab_array(name: str, dataset: Any) -> bool:
    kind = text_of(dataset, "MATLAB_class")
    # An empty array is stored as the list of its dimensions.
    return kind in _MATLAB_NUMBERS and name[0] != "#" and "MATLAB_empty" not in dataset.attrs
