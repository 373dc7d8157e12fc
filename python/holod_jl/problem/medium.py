"""The material and its boundary conditions."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from holod_jl.plots.fields import draw_values
from holod_jl.problem.boundary import Face, faces, faces_with, parse_boundary
from holod_jl.problem.cell_data import cell_values, normal_component
from holod_jl.problem.contacts import contacts_that_matter, sealing_cells
from holod_jl.problem.grid import Grid
from holod_jl.support import boxes, checks
from holod_jl.support.accuracy import warn
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Box

# Amplitude left after crossing the sponge twice at normal incidence. A stronger sponge reflects
# more by its own gradient, and the absorbing face behind it takes most of the rest.
_SPONGE_ROUND_TRIP = 0.03
_BYTES_PER_CELL = 48  # the arrays and the temporaries of their checks

Boundary = str | Mapping[str, str] | None
Sponge = float | Mapping[str, float] | None


class Medium:
    """The data of  m (u_tt + η u_t) − div(A ∇u) = f,  constant on each fine cell.

    `coefficient` is A and `density` is m: a number, a function of position (taken at the cell
    centres) or an array of cells; a coarser array whose counts divide the grid's is repeated. A may
    have one more axis (a diagonal tensor) or two (a symmetric one).

    `boundary` is "dirichlet" (u = 0), "neumann" (A∇u·n = 0) or "absorbing"
    (A∇u·n = −√(m A_nn) u_t): one word, or one per face "x-", "x+", "y-", ...
    `sponge` is the width of a damping layer (η > 0) inside the absorbing faces, or one per face.
    """

    def __init__(
        self,
        grid: Grid,
        coefficient: Any,
        *,
        density: Any = None,
        boundary: Boundary = None,
        sponge: Sponge = None,
    ) -> None:
        self._grid = _checked_grid(grid)
        self._boundary = parse_boundary(boundary, grid.ndim)
        self._sponge = self._parse_sponge(sponge)
        self._coefficient = cell_values("coefficient", coefficient, grid, tensor=True)
        self._density = cell_values("density", 1 if density is None else density, grid)

    @classmethod
    def from_velocity(
        cls,
        grid: Grid,
        velocity: Any,
        density: Any = None,
        *,
        boundary: Boundary = None,
        sponge: Sponge = None,
    ) -> Self:
        """Pressure acoustics with sound speed c and mass density ρ:  m = 1/(ρ c²),  A = 1/ρ."""
        speed = cell_values("velocity", velocity, _checked_grid(grid))
        rho = cell_values("density", 1 if density is None else density, grid)
        return cls(grid, 1 / rho, density=1 / (rho * speed**2), boundary=boundary, sponge=sponge)

    @property
    def grid(self) -> Grid:
        return self._grid

    @property
    def coefficient(self) -> Array:
        """A per cell, read-only."""
        return self._coefficient

    @property
    def density(self) -> Array:
        """m per cell, read-only."""
        return self._density

    @property
    def boundary(self) -> Mapping[str, str]:
        return MappingProxyType(self._boundary)

    @property
    def sponge(self) -> Mapping[str, float]:
        return MappingProxyType(self._sponge)

    @property
    def damped(self) -> bool:
        return "absorbing" in self._boundary.values() or bool(self._sponge)

    @property
    def velocity(self) -> Array:
        """√(A/m) per cell; for a tensor, in its slowest direction."""
        return np.sqrt(self._smallest_coefficient() / self._density)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest that two media share only if all their data are equal."""
        digest = hashlib.sha256(
            f"{self._grid} {self._boundary} {sorted(self._sponge.items())}".encode()
        )
        for values in (self._coefficient, self._density):
            digest.update(str(values.shape).encode())
            digest.update(np.ascontiguousarray(values, "<f8").data)
        return digest.hexdigest()

    def plot(self, quantity: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw "coefficient", "density" or "velocity" and return the Matplotlib axes.

        The default is the coefficient, or the velocity if the density is not one.
        """
        if quantity is None:
            quantity = "coefficient" if np.all(self._density == 1) else "velocity"
        checks.choice("quantity", quantity, ("coefficient", "density", "velocity"))
        is_coefficient = quantity == "coefficient"
        values = self._smallest_coefficient() if is_coefficient else getattr(self, quantity)
        if self._coefficient.ndim > self._grid.ndim and quantity != "density":
            quantity += ", weakest direction"
        return draw_values(values, self._grid.bounds, nodal=False, label=quantity, ax=ax, **options)

    def sealed(self) -> Self:
        """This medium without corner contacts: pairs of good conductors that share no face.

        Of each such pair, the poorer conductor takes the material of a cell between the two. A
        slanted wall then stops all flow, and so does a slanted wire that is one cell thick.
        """
        cells = np.unravel_index(sealing_cells(self._mean_coefficient()), self._grid.cells)
        walls: dict[str, Any] = {"boundary": self._boundary, "sponge": self._sponge}
        return type(self)(
            self._grid, self._coefficient[cells], density=self._density[cells], **walls
        )

    def check_contacts(self) -> None:
        """Warn if corner contacts change the medium as a whole; every solver calls this."""
        if self._contacts:
            warn(
                f"at {self._contacts} place(s), well-conducting cells touch only at a corner or an "
                "edge. They conduct there as if they shared part of a face, so a thin slanted wall "
                "leaks. medium.sealed(), or sealed = true in a case file, closes these contacts; "
                "where they are meant to conduct, let the cells share a face"
            )

    @cached_property
    def _contacts(self) -> int:
        return contacts_that_matter(self._mean_coefficient())

    def _mean_coefficient(self) -> Array:
        d = self._grid.ndim
        return np.mean([normal_component(self._coefficient, d, axis) for axis in range(d)], axis=0)

    def __repr__(self) -> str:
        def span(values: Array) -> str:
            low, high = values.min(), values.max()
            return f"{low:.4g}" if low == high else f"{low:.4g}..{high:.4g}"

        conditions = set(self._boundary.values())
        boundary = conditions.pop() if len(conditions) == 1 else self._boundary
        sponge = f", sponge={self._sponge}" if self._sponge else ""
        return (
            f"Medium({self._grid}, coefficient={span(self._coefficient)}, "
            f"density={span(self._density)}, boundary={boundary!r}{sponge})"
        )

    def _smallest_coefficient(self) -> Array:
        rank = self._coefficient.ndim - self._grid.ndim
        if rank == 2:
            return np.linalg.eigvalsh(self._coefficient)[..., 0]
        return self._coefficient.min(axis=-1) if rank else self._coefficient

    def _parse_sponge(self, sponge: Sponge) -> dict[str, float]:
        if sponge is None:
            return {}
        if not isinstance(sponge, Mapping):
            absorbing = faces_with(self._boundary, "absorbing")
            if not absorbing:
                raise ValueError(
                    f"sponge={checks.quote(sponge)} lines the absorbing faces, but there is none; "
                    "set boundary='absorbing', or name the faces as in sponge={'x+': width}"
                )
            sponge = {face.name: sponge for face in absorbing}
        named, widths = faces(self._grid.ndim), {}
        for name, given in sponge.items():
            axis = named[checks.choice("a sponge's face", name, named)].axis
            widths[name] = checks.positive("a sponge's width", given)
            low, high = self._grid.spacing[axis], self._grid.size[axis]
            if not low <= widths[name] < high:
                raise ValueError(
                    f"the sponge on {name} has width {given}; give a length between one cell "
                    f"({low:g}) and the domain ({high:g})"
                )
        return widths


def _checked_grid(grid: Grid) -> Grid:
    cells = checks.instance("grid", grid, Grid).cells
    require_memory(
        _BYTES_PER_CELL * math.prod(cells), f"a medium of {cells} cells", "use fewer cells"
    )
    return grid


@dataclass(frozen=True)
class MediumPart:
    """The cells of a medium in one box: all that assembly there needs."""

    grid: Grid
    box: Box
    coefficient: Array
    density: Array
    boundary: dict[str, str]
    sponge: dict[str, float]

    @classmethod
    def of(cls, medium: Medium) -> Self:
        arrays = medium.coefficient, medium.density
        box = boxes.whole(medium.grid.cells)
        return cls(medium.grid, box, *arrays, dict(medium.boundary), dict(medium.sponge))

    def crop(self, box: Box) -> "MediumPart":
        inside = boxes.slices(box, boxes.corner(self.box))
        arrays = self.coefficient[inside], self.density[inside]
        return MediumPart(self.grid, box, *arrays, self.boundary, self.sponge)

    def absorbing_faces(self) -> list[Face]:
        """The domain's absorbing faces that this part touches."""
        return [
            face
            for face in faces_with(self.boundary, "absorbing")
            if self.box[face.axis][face.side] == face.side * self.grid.cells[face.axis]
        ]

    def impedance(self, axis: int) -> Array:
        """√(m A_nn) per cell."""
        return np.sqrt(self.density * normal_component(self.coefficient, self.grid.ndim, axis))

    def sponge_weight(self) -> Array:
        """η m per cell; η grows quadratically into each sponge, in proportion to the speed."""
        weight = np.zeros(self.density.shape)
        for name, width in self.sponge.items():
            axis, side = faces(self.grid.ndim)[name]
            centres = (np.arange(*self.box[axis]) + 0.5) * self.grid.spacing[axis]
            depth = np.maximum(1 - abs(side * self.grid.size[axis] - centres) / width, 0)
            profile = -3 * math.log(_SPONGE_ROUND_TRIP) / width * depth**2
            weight += self.impedance(axis) * profile.reshape(-1, *[1] * (weight.ndim - axis - 1))
        return weight
