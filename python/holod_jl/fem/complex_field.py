"""A Q1 function with complex values."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from holod_jl.fem.field import Field
from holod_jl.problem.medium import Medium
from holod_jl.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ComplexField:
    """The amplitude U of an oscillation  u = Re(U exp(iωt)),  as the solvers give it.

    Args:
        medium: where it lives.
        compute: gives the nodal values, when they are first used.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(200), 1.0, boundary="absorbing"))
    >>> (wave,) = hl.solve_harmonic(string, hl.PointSource(0.0), [1.0]).fields
    >>> (4 * np.pi * abs(wave.sample([0.2, 0.9]))).round(3)
    array([1., 1.])
    """

    def __init__(self, medium: Medium, compute: Callable[[], Array]) -> None:
        self.medium = medium
        self._compute = compute

    @cached_property
    def values(self) -> Array:
        """Complex nodal values, indexed as in a `Field`."""
        return self._compute().reshape(self.medium.grid.nodes + self.medium.physics.value_shape)

    @property
    def real(self) -> Field:
        """u at time zero."""
        return Field(self.medium, self.values.real)

    @property
    def imag(self) -> Field:
        """u a quarter of a period earlier."""
        return Field(self.medium, self.values.imag)

    def sample(self, points: ArrayLike) -> Array:
        """The value at each of some positions.

        Args:
            points: as for `Field.sample`.
        """
        return self.real.sample(points) + 1j * self.imag.sample(points)

    def plot(self, quantity: str | None = None, **options: Any) -> "Axes":
        """Draw the real part, and return the Matplotlib axes.

        Args:
            quantity, **options: as for `Field.plot`.
        """
        return self.real.plot(quantity, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return ComplexField, (self.medium, self.values.copy)

    def __repr__(self) -> str:
        return f"ComplexField({self.medium.grid.nodes} nodes, up to {abs(self.values).max():.4g})"
