"""Load vectors ∫ f φ_i on all nodes of a grid."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from holod_jl.fem.assembly import Assembler
from holod_jl.fem.quadrature import adaptive_values, by_cell, cell_points, composite_values
from holod_jl.problem.boundary import Face
from holod_jl.problem.components import split, stacked
from holod_jl.problem.functions import sample
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart
from holod_jl.support import checks
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.types import Array

_POINTS_AT_ONCE = 2**22
_TOLERANCE, _TRIAL_TOLERANCE = 1e-3, 1e-2  # of ∫ |f|, for the sum of the cells' errors
_PARTS = (1, 2, 4, 8, 16)
_LOBATTO_POINTS = 0.5 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1]) / 2
_SMOOTH = 0.02  # cubic terms on a cell, relative to the function's range


def _blocks(grid: Grid, points: int) -> Iterator[tuple[slice, list[Array]]]:
    """Ranges of cells along x that fit into memory at once, and the nodes along each axis."""
    first, *others = grid.node_axes()
    step = max(1, _POINTS_AT_ONCE // (points**grid.ndim * math.prod(grid.cells[1:])))
    for low in range(0, grid.cells[0], step):
        yield slice(low, low + step), [first[low : low + step + 1], *others]


def _at_gauss_points(cell_values: Array) -> Array:
    return np.kron(cell_values, np.ones((3,) * cell_values.ndim))


def volume_load(
    assembler: Assembler,
    grid: Grid,
    name: str,
    f: Any,
    *time: float,
    weight: Array | None = None,
    tolerance: float = _TOLERANCE,
) -> Array:
    """∫ weight f φ_i, for f a function, a number, or an array of cell or nodal values."""
    if not callable(f):
        f = checks.real_array(name, f)
        if f.shape == grid.nodes:
            weight = np.broadcast_to(1.0, grid.cells) if weight is None else weight
            return assembler.mass_operator(grid.spacing, weight) @ f.ravel()
        if f.shape not in ((), grid.cells):
            hint = "; try .T" if f.shape[::-1] in (grid.cells, grid.nodes) else ""
            raise ValueError(
                f"{name} has shape {f.shape}, expected {grid.cells} for cells "
                f"or {grid.nodes} for nodes{hint}"
            )
    load, sums = np.zeros(grid.nodes), np.zeros(2)
    for cells, edges in _blocks(grid, 3):
        if callable(f):
            values, *found = adaptive_values(lambda x: sample(name, f, x, *time), edges, tolerance)
            sums += found
        else:
            values = _at_gauss_points(np.broadcast_to(f, grid.cells)[cells])
        if weight is not None:
            values = values * _at_gauss_points(weight[cells])
        load[cells.start : cells.stop + 1] += assembler.load(grid.spacing, values)
    _check_quadrature(name, *sums)
    return load.ravel()


def body_load(
    assembler: Assembler, medium: Medium, name: str, f: Any, weight: Array | None = None
) -> Array:
    """The `volume_load` of each component."""
    return stacked(medium, name, f, partial(volume_load, assembler, medium.grid, weight=weight))


def _check_quadrature(name: str, error: float, total: float) -> None:
    if error > TOLERATED * total:
        warn(
            f"the integrals of {name} over the cells have not converged: they may be off by "
            f"{error / (total or error):.0%}. Use a finer grid, or give its mean on each cell"
        )


def composite_load(
    assembler: Assembler,
    grid: Grid,
    name: str,
    f: Callable[..., Any],
    parts: int,
    time: float,
    weight: Array | None = None,
) -> Array:
    """∫ weight f(x, time) φ_i by Gauss's rule on `parts` parts of each cell along each axis."""
    load = np.zeros(grid.nodes)
    for cells, edges in _blocks(grid, 3 * parts):
        values = composite_values(lambda x: sample(name, f, x, time), edges, parts)
        values = values if weight is None else values * _at_gauss_points(weight[cells])
        load[cells.start : cells.stop + 1] += assembler.load(grid.spacing, values)
    return load.ravel()


def cell_parts(
    assembler: Assembler, grid: Grid, name: str, f: Callable[..., Any], times: Array
) -> int:
    """The fewest `parts` for which `composite_load` is accurate at these times."""
    load = partial(volume_load, assembler, grid, name, f, tolerance=_TRIAL_TOLERANCE)
    exact = np.array([load(t) for t in times.tolist()])
    for parts in _PARTS[: 8 - 2 * grid.ndim + (grid.ndim > 1)]:
        found = [composite_load(assembler, grid, name, f, parts, t) for t in times.tolist()]
        # An error that only moves load to a neighbouring node matters less than a net one.
        error = max(abs(((found - exact) * np.sign(exact)).sum()), abs(found - exact).sum() / 4)
        if error <= TOLERATED / 2 * abs(exact).sum():
            return parts
    warn(
        f"{name} is too narrow for the grid: its integrals are off by "
        f"{error / abs(exact).sum():.0%}. "
        "Use a finer grid, or write it as a sum of Source(shape, signal) or of PointSource"
    )
    return parts


def solid_cells(medium: Medium) -> Array | None:
    """The `weight` that keeps a load out of the voids."""
    return None if medium.void is None else 1.0 * ~medium.void


def face_load(
    assembler: Assembler, medium: Medium, name: str, flux: Any, face: Face, *time: float
) -> Array:
    """∫ flux φ_i over one face, for a number or a function of position, and maybe of time."""
    return stacked(medium, name, flux, partial(_face_load, assembler, medium, face, time))


def _face_load(
    assembler: Assembler, medium: Medium, face: Face, time: Sequence[float], name: str, flux: Any
) -> Array:
    grid, solid = medium.grid, solid_cells(medium)
    position, load = grid.bounds[face.axis][face.side], np.zeros(grid.nodes)

    def on_face(x: Sequence[Array]) -> Array:
        across = np.full(x[0].shape if x else 1, position)
        return sample(name, flux, [*x[: face.axis], across, *x[face.axis :]], *time)

    if grid.ndim == 1:
        load[face.layer] = on_face([])[0] * (1 if solid is None else solid[face.layer])
        return load
    edges = [x for axis, x in enumerate(grid.node_axes()) if axis != face.axis]
    values, error, total = adaptive_values(on_face, edges, _TOLERANCE)
    _check_quadrature(name, error, total)
    values = values if solid is None else values * _at_gauss_points(solid[face.layer])
    load[face.layer] = assembler.load(np.delete(grid.spacing, face.axis).tolist(), values)
    return load.ravel()


def energy_load(medium: Medium, name: str, u: Callable[..., Any]) -> Array | None:
    """∫ A ∇u · ∇φ_i from a cubic interpolant of u on each cell; None if u is not smooth there."""
    grid = medium.grid
    d = grid.ndim
    physics = medium.physics
    coefficient = MediumPart.of(medium).coefficient
    to_legendre = np.linalg.inv(legendre.legvander(2 * _LOBATTO_POINTS - 1, 3))
    slopes = np.pad(2 * legendre.legder(to_legendre), [(0, 1), (0, 0)])
    # ∫₀¹ of a cubic times the two shape functions, and times their derivatives.
    tests = np.array([[[3, -1, 0, 0], [3, 1, 0, 0]], [[-6, 0, 0, 0], [6, 0, 0, 0]]]) / 6
    load = np.zeros((*grid.nodes, physics.components))
    wiggle, low, high = 0.0, math.inf, -math.inf
    for cells, edges in _blocks(grid, 4):
        points = cell_points(edges, _LOBATTO_POINTS)
        values = np.array([by_cell(sample(*own, points), 4) for own in split(medium, name, u)])
        cubic = (values.reshape(-1, 4, 4 ** (d - a - 1)).mT @ to_legendre[3] for a in range(d))
        wiggle = max(wiggle, *(abs(terms).max() for terms in cubic))
        low = np.minimum(low, values.min(axis=(1, 2)))
        high = np.maximum(high, values.max(axis=(1, 2)))
        entries = physics.entries(coefficient[cells])
        local = np.zeros((values.shape[1], 2**d, physics.components))
        for t, i, a, j, b in np.argwhere(physics.tensors):
            factors = [tests[int(k == a)] @ (slopes if k == b else to_legendre) for k in range(d)]
            scale = math.prod(grid.spacing) / (grid.spacing[a] * grid.spacing[b])
            weights = scale * physics.tensors[t, i, a, j, b] * entries[t].reshape(-1, 1)
            local[..., i] += weights * (values[j] @ reduce(np.kron, factors).T)
        for corner, part in zip(np.ndindex((2,) * d), local.swapaxes(0, 1), strict=True):
            nodes = tuple(slice(c, c + n) for c, n in zip(corner, entries.shape[1:], strict=True))
            load[cells.start :][nodes] += part.reshape(*entries.shape[1:], -1)
    allowed = _SMOOTH * np.max(high - low) + 1e-12 * np.max(np.abs(high))
    return load.ravel() if wiggle <= allowed else None
