"""The part of a saved space that every kind has: its medium."""

from collections.abc import Mapping, Sequence
from typing import Any

from holod_jl.problem.boundary import Robin
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.support.archive import write_archive
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array
from holod_jl.support.version import __version__

FORMAT_VERSION = 4  # the newest
_FIRST_WITH_QUADRATURE = 3
_ARRAYS = ("coefficient", "density", "attenuation", "void")


def write_with_medium(
    path: PathLike,
    version: int,
    medium: Medium,
    header: Mapping[str, Any],
    arrays: Mapping[str, Sequence[Array]],
) -> None:
    """`version` is the oldest format that has this kind of space."""
    grid, faces = medium.grid, medium.boundary.items()
    described: dict[str, Any] = {
        "written_by": f"holod_jl {__version__}",
        "grid": {"cells": grid.cells, "size": grid.size, "origin": grid.origin},
        "coefficient_shape": medium.coefficient.shape,
        "boundary": {name: own if isinstance(own, str) else own.h for name, own in faces},
        "sponge": dict(medium.sponge),
        "void_boundary": medium.void_boundary,
    }
    values = {name: getattr(medium, name) for name in _ARRAYS}
    cells = {
        name: [own.astype(float, copy=False)] for name, own in values.items() if own is not None
    }
    if len(cells) > 2 or 1 in grid.cells or any(isinstance(own, Robin) for _, own in faces):
        version = max(version, 2)  # an older release would misread these
    if grid.quadrature != "exact":
        described["grid"] = {**described["grid"], "quadrature": grid.quadrature}
        version = max(version, _FIRST_WITH_QUADRATURE)
    write_archive(path, version, {**described, **header}, {**cells, **arrays})


def stored_medium(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Medium:
    grid, faces = Grid(**header["grid"]), header["boundary"].items()
    given: dict[str, Any] = {n: arrays[n].reshape(grid.cells) for n in _ARRAYS[1:] if n in arrays}
    given["boundary"] = {name: own if isinstance(own, str) else Robin(own) for name, own in faces}
    given |= {key: header[key] for key in ("sponge", "void_boundary") if key in header}
    return Medium(grid, arrays["coefficient"].reshape(header["coefficient_shape"]), **given)
