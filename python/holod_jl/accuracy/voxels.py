"""The error that flat or tall cells cause in an effective property, measured on a small part."""

import math
from collections.abc import Callable

import numpy as np

from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.support.accuracy import TOLERATED, collecting, percent, warn

_SAMPLED_CELLS = 2**12  # as given
_MOST_PARTS = 8  # of a cell along an axis


def check_voxels(medium: Medium, effective: Callable[[Medium], float]) -> None:
    """Warn if the `effective` value in the middle changes when its cells are cut into cubes."""
    grid = medium.grid
    varied = np.greater(grid.cells, 1)
    if varied.sum() < 2:
        return
    aspects = np.where(varied, grid.spacing / np.min(grid.spacing, where=varied, initial=np.inf), 1)
    parts = np.minimum(np.ceil(aspects - 0.5), _MOST_PARTS).astype(int)
    if parts.max() == 1:
        return
    counts = np.minimum(grid.cells, round(_SAMPLED_CELLS ** (1 / varied.sum())))
    middle = tuple(
        slice((n - k) // 2, (n + k) // 2) for n, k in zip(grid.cells, counts, strict=True)
    )
    void = None if medium.void is None else medium.void[middle]
    if void is not None and void.all():
        return

    def value(cells: np.ndarray) -> float:
        own = Grid(cells.tolist(), (counts * grid.spacing).tolist(), quadrature=grid.quadrature)
        return effective(Medium(own, medium.coefficient[middle], boundary="neumann", void=void))

    with collecting():
        given, in_cubes = value(counts), value(counts * parts)
    if not math.isclose(given, in_cubes, rel_tol=TOLERATED / (1 + TOLERATED)):
        finer = tuple(np.multiply(grid.cells, parts).tolist())
        warn(
            "the cells are far from cubes, which changes the result by "
            f"{percent(abs(given / in_cubes - 1))} in the middle of the sample. Put the same array "
            f"on a grid of {finer} cells"
        )
