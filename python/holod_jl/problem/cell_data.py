"""Turn a number, a function or an array into checked values per fine cell."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from holod_jl.problem.functions import evaluate, tensor_points
from holod_jl.problem.grid import AXES, Grid
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Mask

_BYTES_PER_CELL = 48  # a medium's arrays and the temporaries of their checks
_SAMPLED_CELLS = 2**16
SYMMETRY_TOLERANCE = 1e-6  # passes a tensor that was rotated in single precision


def checked_grid(grid: Grid) -> Grid:
    cells = checks.instance("grid", grid, Grid).cells
    require_memory(
        _BYTES_PER_CELL * math.prod(cells), f"a medium of {cells} cells", "use fewer cells"
    )
    return grid


def given_values(name: str, data: object, grid: Grid) -> Array:
    """A function at the cell centres, or else a number or an array as it is."""
    if callable(data):
        return evaluate(name, data, tensor_points(grid.cell_axes()))
    return checks.real_array(name, data)


def cell_values(
    name: str,
    data: object,
    grid: Grid,
    *,
    tensor: bool = False,
    signed: bool = False,
    void: Mask | None = None,
) -> Array:
    """Positive values of shape `cells`; with `tensor`, also `cells + (d,)` or `cells + (d, d)`.

    `signed` ones need not be positive. `void` cells may hold anything, even NaN, and get about the
    median of the others.
    """
    d = grid.ndim
    components: list[tuple[int, ...]] = [(), (d,), (d, d)] if tensor else [()]
    if void is not None and isinstance(data, np.ndarray) and data.dtype.kind == "f":
        values = np.ma.filled(data.astype(float), np.nan)
    else:
        values = given_values(name, data, grid)
    if void is not None and values.ndim:
        values = repeated(name, values, grid, components).copy()
        solid = values[~void]
        median = np.median(solid[:: max(1, len(solid) // _SAMPLED_CELLS)], axis=0)
        mantissa, exponent = np.frexp(median)  # rounded, so that a change elsewhere leaves it
        values[void] = np.ldexp(np.round(64 * mantissa) / 64, exponent)
        if values.ndim == d + 2:  # whose entries' medians need not be definite
            values[void] *= np.eye(d)
        checks.real_array(name, np.where(void.T, 1, values.T).T)
    if values.ndim:
        _check_shape(name, values.shape, grid, components)
    if values.ndim == d + 2:
        values = _symmetric_positive(name, values)
    elif not signed:
        holes = " (mark cells that are not there with void=)" * bool(np.any(values == 0))
        checks.require_all(name, values, values > 0, "positive" + holes)
    return repeated(name, values, grid, components)


def rates(name: str, data: object, grid: Grid) -> Array | None:
    """Values per cell that may be zero, or None if all are."""
    if data is None:
        return None
    values = given_values(name, data, grid)
    checks.require_all(name, values, values >= 0, "zero or positive")
    return repeated(name, values, grid) if values.any() else None


def attenuation_of(
    attenuation: Any, quality: object, frequency: object, grid: Grid, void: Mask | None
) -> Any:
    """η as it was given, or else 2π f / Q per cell."""
    if quality is None and frequency is None:
        return attenuation
    if quality is None or frequency is None or attenuation is not None:
        raise ValueError("give quality with its reference_frequency, or else attenuation")
    omega = 2 * math.pi * checks.positive("reference_frequency", frequency)
    return omega / cell_values("quality", quality, grid, void=void)


def repeated(
    name: str, values: Array, grid: Grid, components: Sequence[tuple[int, ...]] = ((),)
) -> Array:
    """A read-only copy on the grid's cells, of a number or an array whose counts divide theirs."""
    if not values.ndim:
        return np.broadcast_to(values.copy(), grid.cells)
    _check_shape(name, values.shape, grid, components)
    for axis, count in enumerate(grid.cells):
        values = np.repeat(values, count // values.shape[axis], axis=axis)
    values.flags.writeable = False
    return values


def _check_shape(
    name: str, shape: tuple[int, ...], grid: Grid, components: Sequence[tuple[int, ...]]
) -> None:
    d = grid.ndim

    def divides(counts: tuple[int, ...]) -> bool:
        return len(counts) == d and all(
            k > 0 and n % k == 0 for n, k in zip(grid.cells, counts, strict=True)
        )

    if divides(shape[:d]) and shape[d:] in components:
        return
    if len(shape) == d and divides(shape[::-1]):
        hint = "it looks transposed: pass its .T"
    elif shape == grid.nodes:
        hint = "those are the nodes: give one value per cell, or make the grid one cell larger"
    elif len(components) > 1 and shape in components:
        hint = f"for one tensor everywhere, reshape it to {(1,) * d + shape}"
    elif len(shape) == 1 and shape[0] == math.prod(grid.cells):
        hint = f"it is flat: use .reshape({grid.cells}), with order='F' if x runs fastest"
    elif len(components) > 1:
        hint = f"a diagonal tensor adds an axis ({d},), a full one ({d}, {d})"
    else:
        hint = "give one value per cell"
    raise ValueError(
        f"{name} has shape {shape}, expected {grid.cells} indexed [{', '.join(AXES[:d])}], "
        f"or counts that divide those; {hint}"
    )


def _symmetric_positive(name: str, tensors: Array) -> Array:
    transposed = tensors.swapaxes(-1, -2)
    skew = abs(tensors - transposed).max(axis=(-1, -2))
    size = abs(tensors).max(axis=(-1, -2))
    checks.require_all(name, tensors, skew <= SYMMETRY_TOLERANCE * size, "symmetric")
    tensors = (tensors + transposed) / 2
    checks.require_all(name, tensors, np.linalg.eigvalsh(tensors)[..., 0] > 0, "positive definite")
    return tensors
