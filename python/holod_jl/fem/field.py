"""A Q1 function on the fine grid."""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.fem.points import in_voids, point_loads
from holod_jl.plots.fields import draw_values
from holod_jl.plots.quantities import nodal_quantity
from holod_jl.problem.boundary import faces
from holod_jl.problem.components import stacked
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.grid import QUADRATURES, Grid
from holod_jl.problem.medium import Medium, marks
from holod_jl.problem.medium_part import MediumPart
from holod_jl.support import checks
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Spatial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Fluxes = Callable[[], dict[str, Any]]  # by face


class Field:
    """A continuous function on a medium's grid that is multilinear on each cell.

    Fields can be added, subtracted and multiplied by numbers. In an `ElasticMedium` it is the
    displacement, and its values have a last axis for the components.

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
        nodal = nodal_values("values", values, medium)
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
        """Nodal values, indexed [x, y, z], and in a solid then by the component."""
        return self._compute().reshape(self.grid.nodes + self.medium.physics.value_shape)

    def sample(self, points: ArrayLike) -> Array:
        """The value at each of some positions, or NaN where that lies in a void.

        Args:
            points: positions of shape (n, ndim), or one position.
        """
        nodal = self.values.reshape(-1, *self.medium.physics.value_shape)
        values: Array = point_loads(self.grid, "points", points).T @ nodal
        values[in_voids(self.medium, "points", points)] = np.nan
        return values

    def gradient(self) -> Array:
        """The mean of ∇u on each cell, with the shape cells + (ndim,); zero in a void.

        In a solid, it is indexed [*cell, component, axis].
        """
        gradient = self._gradient_at((0.5,) * self.grid.ndim)
        if self.medium.void is not None:
            gradient[self.medium.void] = 0
        return gradient

    def flux(self) -> Array:
        """The mean of −A ∇u on each cell, likewise. In a solid it is −σ."""
        return self.medium.physics.flux(self.medium.coefficient, self.gradient())

    def strain(self) -> Array:
        """The mean of the tensor ε = (∇u + ∇uᵀ) / 2 on each cell of a solid: [*cell, i, j]."""
        self._require_a_solid("strain", "gradient")
        gradient = self.gradient()
        return (gradient + gradient.mT) / 2

    def stress(self) -> Array:
        """That of σ = C ε, likewise. Tension is positive."""
        self._require_a_solid("stress", "flux")
        return -self.flux()

    def _require_a_solid(self, name: str, scalar: str) -> None:
        if not self.medium.physics.value_shape:
            raise ValueError(f"only a field in an ElasticMedium has a {name}; use {scalar}()")

    def energy_density(self) -> Array:
        """The mean of ½ A ∇u · ∇u, or of ½ σ : ε, on each cell."""
        part = MediumPart.of(self.medium)
        cells = self.grid.cells
        total = np.zeros(cells)
        for point in self._points():
            gradient = self._gradient_at(point)
            flux = part.physics.flux(part.coefficient, gradient)
            total -= np.vecdot(flux.reshape(*cells, -1), gradient.reshape(*cells, -1))
        return total / 2 ** (len(cells) + 1)

    def flux_through(self, face: str) -> Any:
        """The total outward flux −∫ A ∇u · n through a face.

        In a solid it is the vector −∫ σ n: the force that the body exerts on what lies there.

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
        return math.sqrt(2 * self.energy_density().sum() * math.prod(self.grid.spacing))

    def l2_norm(self, *, weighted: bool = False) -> float:
        """√∫ u² over the solid cells.

        Args:
            weighted: give √∫ m u² instead.
        """
        part = MediumPart.of(self.medium)
        weights = (part.density if weighted else part.solid).T
        total = sum(np.sum(weights * self._at(point).T ** 2) for point in self._points())
        return math.sqrt(total * math.prod(self.grid.spacing) / 2**self.grid.ndim)

    def _points(self) -> Iterator[tuple[float, ...]]:
        """Those of the grid's quadrature in the unit cell, so that norms are those of M and K."""
        reach = math.sqrt((1 + 2 * QUADRATURES[self.grid.quadrature]) / 3) / 2
        return product((0.5 - reach, 0.5 + reach), repeat=self.grid.ndim)

    def _gradient_at(self, point: tuple[float, ...]) -> Array:
        return np.stack([self._at(point, axis) for axis in range(len(point))], axis=-1)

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

    def plot(
        self,
        quantity: str | None = None,
        *,
        ax: "Axes | None" = None,
        label: str | None = None,
        **options: Any,
    ) -> "Axes":
        """Draw the field, and return the Matplotlib axes.

        Args:
            quantity: of a solid: "magnitude" (the default), a component such as "x", "divergence",
                which shows pressure waves, or "curl", which shows shear waves.
            label: of the colour bar, or in 1D of the vertical axis.
            ax: the Matplotlib axes to draw into; by default those of a new figure.
            **options: `plane=("z", 0.5)` picks the slice of a volume, and `depth_down=True` flips
                the vertical axis. Others, such as `cmap`, go to Matplotlib.
        """
        values, name = nodal_quantity(self, quantity, options.get("plane"))
        options = {"label": name if label is None else label} | marks(self.medium) | options
        if name == "|u|" and "norm" not in options:
            options = {"cmap": "magma_r", "vmin": 0} | options
        return draw_values(values, self.grid.bounds, nodal=True, ax=ax, **options)

    def __add__(self, other: object) -> "Field":
        if not isinstance(other, Field):
            return NotImplemented
        values = nodal_values("the other field", other, self.medium)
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


def nodal_values(name: str, data: Any, medium: Medium, *, cells_too: bool = False) -> Array:
    """A fresh nodal array from a Field, a function, a number or an array.

    `cells_too` says that the caller would also have taken one value per cell.
    """
    grid = medium.grid
    shape = medium.physics.value_shape
    if not isinstance(data, Field):
        component = partial(_component_values, grid, cells_too)
        return stacked(medium, name, data, component).reshape(grid.nodes + shape)
    if replace(data.grid, quadrature=grid.quadrature) != grid:
        raise ValueError(
            f"{name} lives on {data.grid}, not on {grid}; move it there with its sample method"
        )
    if data.medium.physics.value_shape != shape:
        raise ValueError(f"{name} must be a {'vector' if shape else 'scalar'} in this medium")
    return data.values.copy()


def _component_values(grid: Grid, cells_too: bool, name: str, data: Any) -> Array:
    if not callable(data):
        data = checks.real_array(name, data)
        if data.shape not in ((), grid.nodes):
            hint = f", or per cell, {grid.cells}" * cells_too
            hint += "; try .T" * (data.shape[::-1] in (grid.nodes, grid.cells)[: 1 + cells_too])
            raise ValueError(
                f"{name} has shape {data.shape}, expected one value per node, {grid.nodes}{hint}"
            )
    return sample(name, data, tensor_points(grid.node_axes())).copy()
