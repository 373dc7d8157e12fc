"""The cell arrays of DREAM.3D's image geometries, in versions 7 and 8 of its HDF5 layout."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from holod_jl.files.read.containers import dataset_values
from holod_jl.files.read.guards import ReadError, choose, reading
from holod_jl.files.read.stored import Axis, Stored, as_typed
from holod_jl.support.extras import optional
from holod_jl.support.types import Array

_PARTS = ("DIMENSIONS", "SPACING", "ORIGIN")  # each with x first
_LABELS = ("featureids", "grainids")
_ANGLES = ("avgeulerangles", "eulerangles")


class _Image(NamedTuple):
    group: str
    shape: tuple[int, ...]
    axes: tuple[Axis, ...]


def read_dream3d(path: Path, key: str | None) -> Stored:
    """By default the grains' numbers, or else the phases."""
    h5py = optional("h5py", f"reading {path}")
    with reading(path, "a DREAM.3D file"), h5py.File(path, "r") as file:
        items = dict[str, Any]()
        file.visititems(items.__setitem__)  # follows no links, so it stays inside this file
        numeric = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf"
        }
        images = {
            name: image
            for image in _images(items)
            for name, item in numeric.items()
            if name.startswith(image.group + "/") and item.shape[:-1] == image.shape
        }
        if not images:
            raise ReadError(
                f"{path} has no image geometry with cell data; for its other arrays give "
                "format='hdf5'"
            )
        name = _chosen(path, key, {name: str(numeric[name].shape) for name in images})
        if (count := numeric[name].shape[-1]) > 1:
            raise ReadError(f"{path}: {name} has {count} components; choose an array with one")
        image = images[name]
        own = {n: item for n, item in numeric.items() if n.startswith(image.group + "/")}
        values = dataset_values(path, name, numeric[name])[..., 0]
        grains, angles = _orientations(path, own, image.shape)
    return Stored(values, image.axes, grains=grains, angles=angles)


def _images(items: dict[str, Any]) -> Iterator[_Image]:
    for name, item in items.items():
        if all(f"_{part}" in item.attrs for part in _PARTS):
            found = [item.attrs[f"_{part}"] for part in _PARTS]
        elif all(f"{name}/_SIMPL_GEOMETRY/{part}" in items for part in _PARTS):
            found = [items[f"{name}/_SIMPL_GEOMETRY/{part}"][()] for part in _PARTS]
        else:
            continue
        counts, steps, corner = (as_typed(own).ravel()[::-1].tolist() for own in found)
        axes = zip("zyx", (step if step > 0 else None for step in steps), corner, strict=True)
        yield _Image(name, tuple(map(int, counts)), tuple(Axis(*own) for own in axes))


def _plain(name: str) -> str:
    return name.rpartition("/")[2].lower().replace(" ", "").replace("_", "")


def _chosen(path: Path, key: str | None, contents: dict[str, str]) -> str:
    """A key may leave out the groups."""
    if key:
        key = key.lstrip("/")
        found = [name for name in contents if f"/{name}".endswith(f"/{key}")]
    else:
        found = [name for name in contents if _plain(name) in _LABELS]
        found = found or [name for name in contents if _plain(name) == "phases"]
    if not found:
        return choose(path, key, contents)
    return choose(path, None, {name: contents[name] for name in found})


def _orientations(
    path: Path, datasets: dict[str, Any], shape: tuple[int, ...]
) -> tuple[Array | None, Array | None]:
    """Those of the grains if the file has them, and else those of the cells."""

    def first(names: tuple[str, ...], components: int, on_cells: bool) -> Array | None:
        for wanted in names:
            found = [
                name
                for name, item in datasets.items()
                if _plain(name) == wanted
                and item.shape[-1:] == (components,)
                and (item.shape[:-1] == shape if on_cells else item.ndim == 2)
            ]
            if len(found) == 1:
                return dataset_values(path, found[0], datasets[found[0]])
        return None

    labels = first(_LABELS, 1, True)
    angles = first(_ANGLES, 3, False)
    if (
        labels is not None
        and angles is not None
        and 0 <= labels.min() <= labels.max() < len(angles)
    ):
        return labels[..., 0], angles
    if (angles := first(_ANGLES, 3, True)) is None:
        return None, None
    return np.arange(angles[..., 0].size).reshape(shape), angles.reshape(-1, 3)
