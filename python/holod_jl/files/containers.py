"""Named arrays in HDF5 and MATLAB files."""

from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.guards import ReadError, choose, optional, reading, require_size
from holod_jl.support.types import Array

_MATLAB_NUMBERS = {"double", "single", "logical"}
_MATLAB_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_mat(path: Path, key: str | None) -> Array:
    """A variable with its axes as MATLAB shows them."""
    from scipy import io

    with reading(path, "a MATLAB file"), path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:
            return read_hdf5(path, key, matlab=True).T  # version 7.3 stores the axes reversed
        shapes = {name: shape for name, shape, kind in io.whosmat(file) if kind in _MATLAB_NUMBERS}
        name = choose(path, key, {name: str(shape) for name, shape in shapes.items()})
        require_size(path, shapes[name], 8)
        return io.loadmat(file, variable_names=[name])[name]


def read_hdf5(path: Path, key: str | None, matlab: bool = False) -> Array:
    h5py = optional("h5py", f"reading {path}")
    shapes: dict[str, str] = {}

    def note(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biufc"
        if numeric and (not matlab or _is_matlab_array(name, item)):
            shapes[name] = str(item.shape[::-1] if matlab else item.shape)

    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        file.visititems(note)  # follows no links, so it stays inside this file
        name = choose(path, key and key.lstrip("/"), shapes)
        dataset = file[name]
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
        if "_FillValue" in dataset.attrs and np.any(values == dataset.attrs["_FillValue"]):
            raise ReadError(f"{path}: {name} has cells equal to its _FillValue; give them values")
        return values


def _is_matlab_array(name: str, dataset: Any) -> bool:
    kind = dataset.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    # An empty array is stored as the list of its dimensions.
    return kind in _MATLAB_NUMBERS and name[0] != "#" and "MATLAB_empty" not in dataset.attrs
