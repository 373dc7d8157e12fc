"""The error that flat or tall cells cause in an effective property, measured on a small part."""

from collections.abc import Callable
from typing import Any

import numpy as np

from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.support.accuracy import TOLERATED, collecting, percent, warn

_SAMPLED_CELLS = 2**12  # as given
_MOST_PARTS = 8  # of a cell along an axis


def check_voxels(medium: Medium, effective: Callable[[Medium], Any]) -> None:
    """Warn if `effective` values in the middle change when its cells are cut into cubes."""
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

    def value(cells: np.ndarray) -> Any:
        own = Grid(cells.tolist(), (counts * grid.spacing).tolist(), quadrature=grid.quadrature)
        values = medium.coefficient[middle]
        if isinstance(medium, ElasticMedium):
            return effective(ElasticMedium(own, medium.physics.stiffness(values), 1, void=void))
        return effective(Medium(own, values, boundary="neumann", void=void))

    with collecting():
        given = value(counts)
        in_cubes = value(counts * parts)
    change = np.max(abs(given - in_cubes) / np.where(in_cubes, in_cubes, 1))
    if change > TOLERATED:
        finer = tuple(np.multiply(grid.cells, parts).tolist())
        warn(
            "the cells are far from cubes, which changes the result by "
            f"{percent(change)} in the middle of the sample. Put the same array "
            f"on a grid of {finer} cells"
        )
