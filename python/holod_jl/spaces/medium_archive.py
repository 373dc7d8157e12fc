"""The part of a saved space that every kind has: its medium."""

from collections.abc import Mapping, Sequence
from typing import Any

from holod_jl.problem.boundary import Robin
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium, with_quality_band
from holod_jl.problem.stiffness import Entries, checked_labels
from holod_jl.problem.stretch import Stretch
from holod_jl.support.archive import write_archive
from holod_jl.support.atomic import PathLike
from holod_jl.support.labelled import Labelled
from holod_jl.support.types import Array
from holod_jl.support.version import __version__

FORMAT_VERSION = 5  # the newest
_FIRST_WITH_QUADRATURE = 3
_FIRST_WITH_SOLIDS = 5  # and with periodic faces, matched layers and a constant Q
_ARRAYS = ("density", "attenuation", "void")
_STRETCH = ("cells", "sigma", "alpha", "twist", "most")
_QUALITIES = ("quality", "shear_quality")


def write_with_medium(
    path: PathLike,
    version: int,
    medium: Medium,
    header: Mapping[str, Any],
    arrays: Mapping[str, Sequence[Array]],
) -> None:
    """`version` is the oldest format that has this kind of space."""
    grid = medium.grid
    faces = medium.boundary.items()
    described: dict[str, Any] = {
        "written_by": f"holod_jl {__version__}",
        "grid": {"cells": grid.cells, "size": grid.size, "origin": grid.origin},
        "coefficient_shape": medium.coefficient.shape,
        "boundary": {name: own if isinstance(own, str) else own.h for name, own in faces},
        "sponge": dict(medium.sponge),
        "void_boundary": medium.void_boundary,
    }
    own = medium.coefficient
    values: dict[str, Any] = {"coefficient": own}
    if isinstance(own, Labelled):
        values = {"coefficient": own.table, "labels": own.labels}
    values |= {name: getattr(medium, name) for name in _ARRAYS}
    if stretch := medium.stretch:
        described["pml"] = {name: getattr(stretch, name) for name in _STRETCH}
    if losses := medium.constant_q:
        described["quality"] = {"frequency": losses.frequency, "band": losses.band}
        values |= dict(zip(_QUALITIES, losses.values, strict=False))
    cells = {
        name: [own.astype(float, copy=False)] for name, own in values.items() if own is not None
    }
    if len(cells) > 2 or 1 in grid.cells or any(isinstance(own, Robin) for _, own in faces):
        version = max(version, 2)  # an older release would misread these
    if grid.quadrature != "exact":
        described["grid"] = {**described["grid"], "quadrature": grid.quadrature}
        version = max(version, _FIRST_WITH_QUADRATURE)
    if isinstance(medium, ElasticMedium):
        described["elastic"] = True
    if isinstance(medium, ElasticMedium) or medium.periodic or stretch or losses:
        version = max(version, _FIRST_WITH_SOLIDS)
    write_archive(path, version, {**described, **header}, {**cells, **arrays})


def stored_medium(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Medium:
    medium = _without_memory(header, arrays)
    grid = medium.grid
    if band := header.get("quality"):
        p, s = (arrays[n].reshape(grid.cells) if n in arrays else None for n in _QUALITIES)
        medium = with_quality_band(medium, p, s, band["frequency"], band["band"])
    if given := header.get("pml"):
        stretch = Stretch(grid, **given | {"cells": tuple(map(tuple, given["cells"]))})
        medium = medium._remember(stretch, medium.constant_q)
    return medium


def _without_memory(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Medium:
    grid = Grid(**header["grid"])
    faces = header["boundary"].items()
    given: dict[str, Any] = {n: arrays[n].reshape(grid.cells) for n in _ARRAYS if n in arrays}
    given["boundary"] = {name: own if isinstance(own, str) else Robin(own) for name, own in faces}
    given |= {key: header[key] for key in ("sponge", "void_boundary") if key in header}
    shape = header["coefficient_shape"]
    if not header.get("elastic"):
        return Medium(grid, arrays["coefficient"].reshape(shape), **given)
    if "labels" not in arrays:
        return ElasticMedium(grid, Entries(arrays["coefficient"].reshape(shape).copy()), **given)
    table = arrays["coefficient"].reshape(-1, shape[-1]).copy()
    labels = checked_labels(grid, arrays["labels"].reshape(grid.cells), len(table), None)
    return ElasticMedium(grid, Entries(Labelled(labels, table)), **given)
