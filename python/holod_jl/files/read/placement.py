"""The size and the place of a file's cells, from the file and from the arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.stored import ROUNDING, Stored, announce
from holod_jl.problem.grid import Grid
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.types import Array


def as_cells(path: PathLike, stored: Stored) -> None:
    """Refuse or announce what gets lost when the values become equal cells."""
    if stored.unfit:
        raise ReadError(f"{path} {stored.unfit}")
    if stored.ignored:
        announce(
            f"{path}: the medium has equal cells along its own axes, and leaves out "
            f"{'; '.join(stored.ignored)}. Where that matters, change the array from read_array"
        )


def placement(path: PathLike, stored: Stored, spacing: Any, origin: Any) -> tuple[Array, Array]:
    """The sides of a cell and the corner of the first one. An argument overrules the file."""
    ndim = len(stored.axes)
    own_steps = np.array([axis.step for axis in stored.axes], float)  # NaN where it is not told
    own_corner = np.array([axis.start for axis in stored.axes], float)
    if spacing is None and np.isnan(own_steps).any():
        cause = f" (it has {'; '.join(stored.ignored)})" if stored.ignored else ""
        raise ReadError(
            f"{path} does not tell one size for its cells{cause}; give spacing, as in spacing=20.0"
        )
    steps = own_steps
    if spacing is not None:
        steps = np.array(checks.per_axis("spacing", spacing, ndim, checks.positive))
    if rescaled := _differ(steps, own_steps, own_steps):
        announce(
            f"{path} has the spacing {listed(own_steps)}, but spacing is {listed(steps)}, which "
            "is used; leave it out to use the file's"
        )
    if origin is not None:
        corner = np.array(checks.per_axis("origin", origin, ndim, checks.finite))
        outcome = f"origin is {listed(corner)}, which is used; leave it out to use the file's"
    elif rescaled or (stored.advisory and spacing is not None):
        corner = np.zeros(ndim)  # the file's may be in another unit
        outcome = "with a spacing of your own it is put at zero; give origin, or leave spacing out"
    else:
        return steps, np.nan_to_num(own_corner)
    if _differ(corner, own_corner, steps) and not (rescaled and origin is not None):
        announce(f"{path} has its first corner at {listed(own_corner)}, but {outcome}")
    return steps, corner


def compare_with_grid(path: PathLike, stored: Stored, grid: Grid) -> None:
    """Announce cells that a given grid stretches or moves."""
    if len(stored.axes) != grid.ndim:
        return
    steps = np.array([axis.step for axis in stored.axes], float)
    size = steps * stored.values.shape[: grid.ndim]
    corner = np.array([axis.start for axis in stored.axes], float)
    if _differ(grid.size, size, size) or _differ(grid.origin, corner, steps):
        announce(
            f"{path} has the size {listed(size)} from {listed(corner)}, but is laid on the grid of "
            f"size {listed(grid.size)} from {listed(grid.origin)}; check the grid's size and origin"
        )


def listed(numbers: Sequence[float | None] | Array) -> str:
    words = ("?" if np.isnan(number) else f"{number:.7g}" for number in np.array(numbers, float))
    return f"({', '.join(words)})"


def _differ(given: Sequence[float] | Array, own: Array, scale: Array) -> bool:
    return bool(np.any(abs(np.asarray(given) - own) > ROUNDING * scale))
