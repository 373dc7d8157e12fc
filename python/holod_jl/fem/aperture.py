"""Where a transducer lies on the grid, and its load."""

import itertools
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from holod_jl.problem.boundary import Face, faces, faces_with
from holod_jl.problem.grid import Grid, locate
from holod_jl.problem.medium import Medium
from holod_jl.problem.transducer import Transducer
from holod_jl.support import checks
from holod_jl.support.types import Array, Sparse

_SLACK = 1e-6  # of a cell, by which rounding may move a transducer


class Aperture(NamedTuple):
    """`load` is a column of nodal values that sums to one, or on a solid, to the inward normal."""

    face: Face
    centre: Array
    load: Sparse

    @classmethod
    def of(cls, medium: Medium, transducer: Transducer) -> Self:
        grid = medium.grid
        named = faces(grid.ndim)
        face = named[checks.choice("a transducer's face", transducer.face, named)]
        if face in faces_with(medium.boundary, "dirichlet", "roller"):
            free = "free" if medium.physics.value_shape else "neumann"
            raise ValueError(
                f"a transducer lies on {face.name}, which is {medium.boundary[face.name]!r} and "
                f"cannot move; build the medium with boundary={{{face.name!r}: {free!r}}}"
            )
        if face.axis in medium.periodic:
            raise ValueError(
                f"a transducer lies on {face.name}, which is periodic and so no surface; put it on "
                "another face, or use a PointSource"
            )
        centre = _centre(grid, face, transducer)
        widths = checks.per_axis(
            "a transducer's width", transducer.width, grid.ndim - 1, checks.finite
        )
        halves = np.insert(np.divide(widths, 2), face.axis, 0) / grid.spacing
        middle = locate(grid, "a transducer's centre", centre)[0]
        if np.any((middle - halves < -_SLACK) | (middle + halves > np.add(grid.cells, _SLACK))):
            raise ValueError(
                f"the transducer at {tuple(centre.tolist())} reaches beyond the face {face.name} "
                f"with its width of {transducer.width}; move it, or make it narrower"
            )
        rows, values = _shares(medium, face, middle - halves, middle + halves)
        if not values.any():
            raise ValueError(
                f"the transducer at {tuple(centre.tolist())} lies over a void; move it onto the "
                "material. medium.plot() shows the voids"
            )
        values /= values.sum()
        count = medium.physics.components
        if count > 1:
            rows = count * rows + face.axis
            values *= 1 - 2 * face.side
        load = sparse.csc_array((values, (rows, 0 * rows)), (count * grid.node_count, 1))
        load.eliminate_zeros()
        return cls(face=face, centre=centre, load=load)


def _centre(grid: Grid, face: Face, transducer: Transducer) -> Array:
    given = np.atleast_1d(transducer.centre)
    across = grid.bounds[face.axis][face.side]
    if len(given) == grid.ndim:
        if abs(given[face.axis] - across) > _SLACK * grid.spacing[face.axis]:
            raise ValueError(
                f"the centre {transducer.centre} is not on the face {face.name}, which lies at "
                f"{across:g}; give only its coordinates along that face"
            )
        given = np.delete(given, face.axis)
    if len(given) != grid.ndim - 1:
        raise ValueError(
            f"a transducer's centre needs {grid.ndim - 1} coordinate(s) along its face on this "
            f"grid, got {transducer.centre}"
        )
    return np.insert(given, face.axis, across)


def _shares(medium: Medium, face: Face, lows: Array, highs: Array) -> tuple[Array, Array]:
    """Nodes, and ∫ φ over each solid cell's part of a box on a face, measured in cells."""
    grid = medium.grid
    cells = []
    integrals = []
    for axis, (low, high, count) in enumerate(zip(lows, highs, grid.cells, strict=True)):
        if axis == face.axis:
            cells.append(np.array([face.side * (count - 1)]))
            integrals.append(np.eye(2)[face.side, :, None])
            continue
        cells.append(np.arange(max(int(low), 0), min(int(high) + 1, count)))
        a, b = (np.clip(end - cells[-1], 0, 1) for end in (low, high))
        integrals.append((b - a) * np.array([1 - (a + b) / 2, (a + b) / 2]))
    solid = 1 if medium.void is None else ~medium.void[np.ix_(*cells)]
    rows = []
    values = []
    for corner in itertools.product((0, 1), repeat=grid.ndim):
        nodes = np.ix_(*(own + c for own, c in zip(cells, corner, strict=True)))
        factors = (own[c] for own, c in zip(integrals, corner, strict=True))
        rows.append(np.ravel_multi_index(nodes, grid.nodes))
        values.append(solid * reduce(np.multiply.outer, factors))
    return np.ravel(rows), np.ravel(values)
