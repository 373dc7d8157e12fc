"""A Q1 function on the fine grid."""

import math
import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from holod_jl.fem.loads import point_loads
from holod_jl.plots.fields import draw_values
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.support import checks
from holod_jl.support.types import Array

_TWO_POINT_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


class Field:
    """Nodal values in a medium: from an array, a number, or a function taken at the nodes."""

    __array_ufunc__ = None  # so that a NumPy scalar times a Field is a Field

    def __init__(self, medium: Medium, values: Any) -> None:
        self.medium = checks.instance("medium", medium, Medium)
        nodal = nodal_values("values", values, medium.grid)
        self._compute: Callable[[], Array] = lambda: nodal

    @classmethod
    def _deferred(cls, medium: Medium, compute: Callable[[], Array]) -> "Field":
        """A field whose fine values are rebuilt only if somebody asks for them."""
        field = cls.__new__(cls)
        field.medium, field._compute = medium, compute
        return field

    @property
    def grid(self) -> Grid:
        return self.medium.grid

    @cached_property
    def values(self) -> Array:
        """Nodal values, indexed [x, y, z]."""
        return self._compute().reshape(self.grid.nodes)

    def sample(self, points: Any) -> Array:
        """The values at positions of shape (n, ndim), or at one position."""
        return point_loads(self.grid, "points", points).T @ self.values.ravel()

    def energy_norm(self) -> float:
        """√∫ A ∇u · ∇u, summed from differences so that a small error keeps its digits."""
        grid, a = self.grid, self.medium.coefficient
        rank, total = a.ndim - grid.ndim, 0.0
        for point in np.ndindex((2,) * grid.ndim):
            gradient = np.stack([self._at(point, axis) for axis in range(grid.ndim)], axis=-1)
            if rank == 2:
                total += np.einsum("...i,...ij,...j->...", gradient, a, gradient).sum()
            else:
                total += ((a if rank else a[..., None]) * gradient**2).sum()
        return math.sqrt(total * math.prod(grid.spacing) / 2**grid.ndim)

    def l2_norm(self, *, weighted: bool = False) -> float:
        """√∫ u², or if `weighted`, √∫ m u²."""
        squares = sum(self._at(point) ** 2 for point in np.ndindex((2,) * self.grid.ndim))
        total = np.sum(self.medium.density * squares if weighted else squares)
        return math.sqrt(total * math.prod(self.grid.spacing) / 2**self.grid.ndim)

    def _at(self, point: tuple[int, ...], derivative: int | None = None) -> Array:
        """u, or its derivative along one axis, at one Gauss point of every cell."""
        values = self.values
        if derivative is not None:
            values = np.diff(values, axis=derivative) / self.grid.spacing[derivative]
        for axis, q in enumerate(point):
            if axis != derivative:
                front = np.moveaxis(values, axis, 0)
                x = _TWO_POINT_GAUSS[q]
                values = np.moveaxis((1 - x) * front[:-1] + x * front[1:], 0, axis)
        return values

    def plot(self, *, ax: Any = None, label: str = "u", **options: Any) -> Any:
        """Draw the field and return the Matplotlib axes.

        `plane=("z", 0.5)` picks the slice of a volume, `depth_down=True` flips the vertical axis,
        and other options go to Matplotlib.
        """
        return draw_values(self.values, self.grid.bounds, nodal=True, label=label, ax=ax, **options)

    def __add__(self, other: object) -> "Field":
        if not isinstance(other, Field):
            return NotImplemented
        values = nodal_values("the other field", other, self.grid)
        return Field(self.medium, self.values + values)

    def __sub__(self, other: object) -> "Field":
        return self + -other if isinstance(other, Field) else NotImplemented

    def __mul__(self, factor: object) -> "Field":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return Field(self.medium, float(factor) * self.values)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Field":
        return self * (1 / divisor)

    def __neg__(self) -> "Field":
        return self * -1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.medium, self.values)

    def __repr__(self) -> str:
        return f"Field({self.grid.nodes} nodes, {self.values.min():.4g}..{self.values.max():.4g})"


def nodal_values(name: str, data: Any, grid: Grid, *, cells_too: bool = False) -> Array:
    """A fresh nodal array from a Field, a function, a number or an array.

    `cells_too` says that the caller would also have taken one value per cell.
    """
    if isinstance(data, Field):
        if data.grid != grid:
            raise ValueError(
                f"{name} lives on {data.grid}, not on {grid}; move it there with its sample method"
            )
        return data.values.copy()
    if not callable(data):
        data = checks.real_array(name, data)
        if data.shape not in ((), grid.nodes):
            hint = f", or per cell, {grid.cells}" * cells_too
            hint += "; try .T" * (data.shape[::-1] in (grid.nodes, grid.cells)[: 1 + cells_too])
            raise ValueError(
                f"{name} has shape {data.shape}, expected one value per node, {grid.nodes}{hint}"
            )
    return sample(name, data, tensor_points(grid.node_axes())).copy()
