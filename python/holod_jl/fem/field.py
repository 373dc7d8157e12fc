"""A Q1 function on the fine grid."""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.fem.points import in_voids, point_loads
from holod_jl.plots.fields import draw_values
from holod_jl.problem.boundary import faces
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.grid import QUADRATURES, Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart
from holod_jl.support import checks
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Spatial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Fluxes = Callable[[], dict[str, float]]  # by face


class Field:
    """A continuous function on a medium's grid that is multilinear on each cell.

    Fields can be added, subtracted and multiplied by numbers.

    Args:
        medium: where it lives.
        values: a number, an array of the shape `grid.nodes`, or a function taken at the nodes.

    Attributes:
        report: for the result of `solve_elliptic`, what it did, with the `measured_error`.

    >>> u = hl.Field(hl.Medium(hl.Grid(2), 3.0), lambda x: 2 * x)
    >>> u.values, u.flux()[:, 0]
    (array([0., 1., 2.]), array([-6., -6.]))
    """

    report: Report | None = None
    _fluxes: Fluxes | None = None
    __array_ufunc__ = None  # so that a NumPy scalar times a Field is a Field

    def __init__(self, medium: Medium, values: "Spatial | Field") -> None:
        self.medium = checks.instance("medium", medium, Medium)
        nodal = nodal_values("values", values, medium.grid)
        self._compute: Callable[[], Array] = lambda: nodal

    @classmethod
    def _deferred(
        cls, medium: Medium, compute: Callable[[], Array], fluxes: Fluxes | None = None
    ) -> "Field":
        """A field whose fine values are rebuilt only if somebody asks for them."""
        field = cls.__new__(cls)
        field.medium, field._compute = medium, compute
        field._fluxes = fluxes and cache(fluxes)
        return field

    @property
    def grid(self) -> Grid:
        """The medium's grid."""
        return self.medium.grid

    @cached_property
    def values(self) -> Array:
        """Nodal values, indexed [x, y, z]."""
        return self._compute().reshape(self.grid.nodes)

    def sample(self, points: ArrayLike) -> Array:
        """The value at each of some positions, or NaN where that lies in a void.

        Args:
            points: positions of shape (n, ndim), or one position.
        """
        values = point_loads(self.grid, "points", points).T @ self.values.ravel()
        return np.where(in_voids(self.medium, "points", points), np.nan, values)

    def gradient(self) -> Array:
        """The mean of ∇u on each cell, with the shape cells + (ndim,); zero in a void."""
        axes, part = range(self.grid.ndim), MediumPart.of(self.medium)
        centres = [self._at((0.5,) * len(axes), axis) for axis in axes]
        return np.stack(centres, axis=-1) * part.solid[..., None]

    def flux(self) -> Array:
        """The mean of −A ∇u on each cell, likewise."""
        return self.medium.physics.flux(self.medium.coefficient, self.gradient())

    def flux_through(self, face: str) -> float:
        """The total outward flux −∫ A ∇u · n through a face.

        It comes from the balance that the solver kept, and not from `flux`. So the faces' fluxes
        sum to the source, less what the medium stores at that moment.

        Args:
            face: a name such as "x+", or "void" for the walls of the voids.
        """
        checks.choice("face", face, [*faces(self.grid.ndim), "void"])
        if self._fluxes is None:
            raise ValueError(
                "flux_through needs the sources behind a field, which only the u from a solver "
                "knows, until it is pickled; for other fields, sum flux() over a layer of cells"
            )
        return self._fluxes()[face]

    def energy_norm(self) -> float:
        """√∫ A ∇u · ∇u, summed from differences so that a small error keeps its digits."""
        grid = self.grid
        part = MediumPart.of(self.medium)
        total = 0.0
        for point in self._points():
            gradient = np.stack([self._at(point, axis) for axis in range(grid.ndim)], axis=-1)
            total -= (part.physics.flux(part.coefficient, gradient) * gradient).sum()
        return math.sqrt(total * math.prod(grid.spacing) / 2**grid.ndim)

    def l2_norm(self, *, weighted: bool = False) -> float:
        """√∫ u² over the solid cells.

        Args:
            weighted: give √∫ m u² instead.
        """
        part = MediumPart.of(self.medium)
        squares = sum(self._at(point) ** 2 for point in self._points())
        total = np.sum((part.density if weighted else part.solid) * squares)
        return math.sqrt(total * math.prod(self.grid.spacing) / 2**self.grid.ndim)

    def _points(self) -> Iterator[tuple[float, ...]]:
        """Those of the grid's quadrature in the unit cell, so that norms are those of M and K."""
        reach = math.sqrt((1 + 2 * QUADRATURES[self.grid.quadrature]) / 3) / 2
        return product((0.5 - reach, 0.5 + reach), repeat=self.grid.ndim)

    def _at(self, point: tuple[float, ...], derivative: int | None = None) -> Array:
        """u, or its derivative along one axis, at the same point of every unit cell."""
        values = self.values
        if derivative is not None:
            values = np.diff(values, axis=derivative) / self.grid.spacing[derivative]
        for axis, x in enumerate(point):
            if axis != derivative:
                front = np.moveaxis(values, axis, 0)
                values = np.moveaxis((1 - x) * front[:-1] + x * front[1:], 0, axis)
        return values

    def plot(self, *, ax: "Axes | None" = None, label: str = "u", **options: Any) -> "Axes":
        """Draw the field, and return the Matplotlib axes.

        Args:
            label: of the colour bar, or in 1D of the vertical axis.
            ax: the Matplotlib axes to draw into; by default those of a new figure.
            **options: `plane=("z", 0.5)` picks the slice of a volume, and `depth_down=True` flips
                the vertical axis. Others, such as `cmap`, go to Matplotlib.
        """
        options = {"label": label, "void": self.medium.void} | options
        return draw_values(self.values, self.grid.bounds, nodal=True, ax=ax, **options)

    def __add__(self, other: object) -> "Field":
        if not isinstance(other, Field):
            return NotImplemented
        values = nodal_values("the other field", other, self.grid)
        return self._combined(self.values + values, [(1, self), (1, other)])

    def __sub__(self, other: object) -> "Field":
        return self + -other if isinstance(other, Field) else NotImplemented

    def __mul__(self, factor: object) -> "Field":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return self._combined(float(factor) * self.values, [(float(factor), self)])

    def _combined(self, values: Array, terms: list[tuple[float, "Field"]]) -> "Field":
        result = Field(self.medium, values)
        parts = [(w, f._fluxes) for w, f in terms if f._fluxes and f.medium is self.medium]
        if len(parts) == len(terms):
            result._fluxes = lambda: {k: sum(w * f()[k] for w, f in parts) for k in parts[0][1]()}
        return result

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Field":
        return self * (1 / divisor)

    def __neg__(self) -> "Field":
        return self * -1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.medium, self.values), {"report": self.report}

    def __repr__(self) -> str:
        return f"Field({self.grid.nodes} nodes, {self.values.min():.4g}..{self.values.max():.4g})"


def nodal_values(name: str, data: Any, grid: Grid, *, cells_too: bool = False) -> Array:
    """A fresh nodal array from a Field, a function, a number or an array.

    `cells_too` says that the caller would also have taken one value per cell.
    """
    if isinstance(data, Field):
        if replace(data.grid, quadrature=grid.quadrature) != grid:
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
