"""The material and its boundary conditions."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from holod_jl.physics import Physics, ScalarPhysics
from holod_jl.plots.fields import draw_values
from holod_jl.problem.boundary import (
    CONDITIONS,
    Condition,
    Face,
    checked_word,
    faces_with,
    kind_of,
    lined_faces,
    parse_boundary,
    parse_sponge,
    periodic_axes,
)
from holod_jl.problem.boundary import Boundary as Boundary
from holod_jl.problem.boundary import Sponge as Sponge
from holod_jl.problem.cell_data import attenuation_of, cell_values, checked_grid, rates
from holod_jl.problem.contacts import contacts_that_matter, sealing_cells, warn_of_contacts
from holod_jl.problem.continuation import Materials, continued, require_continued
from holod_jl.problem.fingerprint import fingerprint_of
from holod_jl.problem.grid import Grid
from holod_jl.problem.quality import ConstantQ
from holod_jl.problem.stretch import Stretch
from holod_jl.problem.voids import corners_of, void_cells
from holod_jl.support import checks
from holod_jl.support.types import Array, Mask, Spatial

if TYPE_CHECKING:
    from matplotlib.axes import Axes


M = TypeVar("M", bound="Medium")


class Medium:
    """The data of  m (u_tt + η u_t) − div(A ∇u) = f,  constant on each fine cell.

    Values per cell may be a number, a function of position, which is taken at the cell centres, or
    an array indexed [x, y, z]. A coarser array whose counts divide the grid's is repeated. Any
    consistent units will do.

    Args:
        grid: the cells.
        coefficient: A per cell, such as a conductivity or a stiffness. One more axis makes it a
            diagonal tensor, and two a symmetric one.
        density: m per cell, by default 1. For heat it is the heat capacity per volume.
        boundary: "dirichlet" (u = 0, the default), "neumann" (A ∇u · n = 0), "absorbing"
            (A ∇u · n = −√(m A_nn) u_t), "periodic" or a `Robin`: one for all faces, or one for each
            of "x-", "x+", "y-", ... Opposite faces are periodic together.
        sponge: the width of a damping layer inside the absorbing faces, or one per face.
        attenuation: η per cell, in 1/time. Waves decay like exp(−η t / 2).
        void: True for each cell that is not there. Its other values are then ignored.
        void_boundary: "neumann" for insulating or rigid walls around the voids, or "dirichlet" for
            walls on which u = 0, as for pressure under the open air.

    >>> hl.Medium(hl.Grid((4, 2)), [[1.0], [9.0]], boundary="absorbing").velocity[:, 0]
    array([1., 1., 3., 3.])
    """

    _WORDS: tuple[str, ...] = CONDITIONS
    _COEFFICIENT = "coefficient"  # that argument's name
    _PLOTTED: tuple[str, ...] = ("coefficient", "density", "velocity")
    _coefficient: Any
    _stretch: Stretch | None = None
    _constant_q: ConstantQ | None = None

    def __init__(
        self,
        grid: Grid,
        coefficient: Spatial,
        *,
        density: Spatial | None = None,
        boundary: Boundary = None,
        sponge: Sponge = None,
        attenuation: Spatial | None = None,
        void: Spatial | None = None,
        void_boundary: str = "neumann",
    ) -> None:
        self._surround(checked_grid(grid), boundary, sponge, void, void_boundary)
        holes = self._void
        self._coefficient = cell_values("coefficient", coefficient, grid, tensor=True, void=holes)
        self._density = cell_values("density", 1 if density is None else density, grid, void=holes)
        self._attenuation = rates("attenuation", attenuation, grid)

    def _surround(
        self, grid: Grid, boundary: Boundary, sponge: Sponge, void: Any, void_boundary: str
    ) -> None:
        """Set all but the materials."""
        self._grid = grid
        self._boundary = parse_boundary(boundary, grid.ndim, self._WORDS)
        self._sponge = parse_sponge(sponge, grid, self._boundary)
        self._void_boundary = kind_of(checked_word("void_boundary", void_boundary, self._WORDS[:2]))
        self._void = void_cells(void, grid, self._void_boundary == "neumann", self.periodic)

    @classmethod
    def from_velocity(
        cls,
        grid: Grid,
        velocity: Spatial,
        density: Spatial | None = None,
        *,
        boundary: Boundary = None,
        sponge: Sponge = None,
        attenuation: Spatial | None = None,
        quality: Spatial | None = None,
        reference_frequency: float | None = None,
        quality_band: tuple[float, float] | None = None,
        void: Spatial | None = None,
        void_boundary: str = "neumann",
    ) -> Self:
        """Pressure acoustics:  m = 1/(ρ c²)  and  A = 1/ρ.

        Args:
            grid, boundary, sponge, attenuation, void, void_boundary: as for `Medium`.
            velocity: the sound speed c per cell.
            density: the mass density ρ per cell, by default 1. The medium gives it back as
                `fluid_density`; its own `density` is m.
            quality: the quality factor Q per cell, in place of `attenuation`. It gives
                η = 2π `reference_frequency` / Q, so at other frequencies Q is in proportion.
            reference_frequency: at which Q holds, in cycles per unit of time.
            quality_band: the lowest and the highest frequency of a band in which Q holds. The speed
                then rises with the frequency, and is `velocity` at the reference frequency. Any
                `attenuation` then adds to those losses.

        >>> water = hl.Medium.from_velocity(hl.Grid(2), 1500, density=1000)
        >>> water.fluid_density, water.velocity
        (array([1000., 1000.]), array([1500., 1500.]))
        """
        checks.choice("void_boundary", void_boundary, CONDITIONS[:2])
        holes = void_cells(void, checked_grid(grid), void_boundary == "neumann")
        speed = cell_values("velocity", velocity, grid, void=holes)
        rho = cell_values("density", 1 if density is None else density, grid, void=holes)
        if quality_band is None:
            attenuation = attenuation_of(attenuation, quality, reference_frequency, grid, holes)
        rest: dict[str, Any] = {"boundary": boundary, "sponge": sponge, "attenuation": attenuation}
        rest |= {"void": holes, "void_boundary": void_boundary}
        medium = cls(grid, 1 / rho, density=1 / (rho * speed**2), **rest)
        return with_quality_band(medium, quality, None, reference_frequency, quality_band)

    def _remember(self, stretch: Stretch | None, constant_q: ConstantQ | None) -> Self:
        """Give a new medium the causes of its memory terms."""
        self._stretch = stretch
        self._constant_q = constant_q
        if stretch is not None:
            arrays = *self._materials, self._attenuation
            require_continued(stretch, self._boundary, self._sponge, arrays)
        return self

    def with_pml(self, width: float, faces: str | Sequence[str] | None = None) -> Self:
        """A larger medium in the same coordinates, with perfectly matched layers around this one.

        Waves enter a layer without an echo, and die in it. A scalar medium is continued into the
        layers. A solid that is rough or strongly anisotropic gets smooth, isotropic ones.

        Args:
            width: of each layer, which is rounded up to whole cells. Half of the longest peak
                wavelength, and at least 16 cells, leaves echoes below 5e-3.
            faces: those that get a layer, such as ["x-", "x+", "y+"]; by default all that are not
                periodic. The others keep their conditions.

        >>> line = hl.Medium(hl.Grid(100, quadrature="blended"), 1.0).with_pml(0.2)
        >>> run = hl.solve_wave(hl.FineSpace(line), hl.PointSource(0.5, hl.ricker(3)), t_end=2)
        >>> line.grid.cells, bool(abs(run.u.sample(0.5)) < 1e-4)
        ((140,), True)
        """
        if self._stretch is not None:
            raise ValueError("this medium has its layers; name all their faces in one with_pml")
        lined = lined_faces(self._boundary, faces)
        stretch = Stretch.around(self._grid, checks.positive("width", width), lined)
        grid = checked_grid(stretch.grid)
        coefficient, density, void = self._in_layers(stretch)
        names = [face.name for face in lined]
        medium = type(self)(
            grid,
            self._argument(coefficient),
            density=density,
            boundary=self._boundary | dict.fromkeys(names, "dirichlet"),
            sponge={name: own for name, own in self._sponge.items() if name not in names},
            attenuation=continued(stretch, self._attenuation),
            void=void,
            void_boundary=self._void_boundary,
        )
        losses = self._constant_q and self._constant_q.mapped(partial(continued, stretch))
        losses = losses and losses.made_passive(medium.physics, medium.coefficient)
        speed = max(fastest_at(medium, face) for face in lined) or self.velocity.max()
        return medium._remember(
            stretch.tuned(speed, bool(self.physics.value_shape), losses.rates if losses else ()),
            losses,
        )

    def _in_layers(self, stretch: Stretch) -> Materials:
        return Materials(*(continued(stretch, own) for own in self._materials))

    @property
    def _materials(self) -> Materials:
        return Materials(coefficient=self._coefficient, density=self._density, void=self._void)

    def replace(self, **changes: Any) -> Self:
        """A new medium on the same grid.

        Args:
            **changes: other values for the coefficient or a solid's stiffness, and for density,
                boundary, sponge, attenuation, void or void_boundary. Matched layers and a
                constant Q stay.

        >>> hl.Medium(hl.Grid(2), 4.0).replace(density=4.0).velocity
        array([1., 1.])
        """
        return self._changed(**changes)._remember(self._stretch, self._constant_q)

    def _changed(self, **changes: Any) -> Self:
        """Likewise, as yet without its memory terms."""
        names = ["density", "boundary", "sponge", "attenuation", "void", "void_boundary"]
        given = {self._COEFFICIENT: self._argument(self._coefficient)}
        given |= {name: getattr(self, name) for name in names}
        for name in changes:
            checks.choice("each argument", name, given)
        return type(self)(self._grid, **given | changes)

    def _argument(self, coefficient: Any) -> Any:
        """Some cells' `coefficient`, as the constructor takes it."""
        return coefficient

    @property
    def grid(self) -> Grid:
        """The cells."""
        return self._grid

    @property
    def coefficient(self) -> Array:
        """A per cell, read-only."""
        return self._coefficient

    @property
    def physics(self) -> Physics:
        """What the equation makes of the coefficient. This is for the package's own use."""
        return ScalarPhysics.of(self._coefficient, self._grid.ndim)

    @property
    def density(self) -> Array:
        """m per cell, read-only; also called `mass_coefficient`. For ρ, see `fluid_density`."""
        return self._density

    mass_coefficient = density

    @property
    def fluid_density(self) -> Array:
        """The mass density ρ = 1/A of pressure acoustics, per cell."""
        if self.physics.entry:
            raise ValueError(
                "the coefficient is a tensor, so it is not 1/ρ; use medium.coefficient"
            )
        return 1 / self._coefficient

    @property
    def attenuation(self) -> Array | None:
        """η per cell without the sponges', or None if it is zero."""
        return self._attenuation

    @property
    def void(self) -> Mask | None:
        """Which cells are not there, or None if all are. Their other values mean nothing."""
        return self._void

    @property
    def void_boundary(self) -> str:
        """ "neumann" or "dirichlet", for the walls of the voids."""
        return self._void_boundary

    def clamped_nodes(self) -> Mask:
        """Which nodes lie on a Dirichlet face, or in or on a void with Dirichlet walls."""
        walls = self._void if self._void_boundary == "dirichlet" else None
        clamped = np.zeros(self._grid.nodes, bool)
        if walls is not None:
            clamped = corners_of(walls, self.periodic)
        for face in faces_with(self._boundary, "dirichlet"):
            clamped[face.layer] = True
        return clamped

    @property
    def boundary(self) -> Mapping[str, Condition]:
        """The condition on each face, by the face's name."""
        return MappingProxyType(self._boundary)

    @property
    def periodic(self) -> tuple[int, ...]:
        """The axes, counted from 0, whose faces are periodic."""
        return periodic_axes(self._boundary)

    @property
    def sponge(self) -> Mapping[str, float]:
        """The width of the sponge on each face that has one."""
        return MappingProxyType(self._sponge)

    @property
    def pml(self) -> Mapping[str, float]:
        """The width of the matched layer on each face that has one. It lies within the grid."""
        return self._stretch.widths if self._stretch else {}

    @property
    def stretch(self) -> Stretch | None:
        """That of the matched layers. This is for the package's own use."""
        return self._stretch

    @property
    def constant_q(self) -> ConstantQ | None:
        """What `quality_band` gave. This is for the package's own use."""
        return self._constant_q

    @property
    def absorbs(self) -> bool:
        """Whether waves leave through an absorbing face, a sponge or a matched layer."""
        return "absorbing" in self._boundary.values() or bool(self._sponge or self._stretch)

    @property
    def damped(self) -> bool:
        """Whether waves lose energy, through a face, a layer or attenuation."""
        return self.absorbs or self._attenuation is not None or self._constant_q is not None

    @property
    def velocity(self) -> Array:
        """√(A/m) per cell; for a tensor or a solid, the speed that no wave falls below."""
        return self.physics.speed(self._coefficient, self._density)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest that two media share only if all their data are equal."""
        return fingerprint_of(
            self._grid,
            boundary=self._boundary,
            sponge=self._sponge,
            elastic=bool(self.physics.value_shape),
            materials=self._materials,
            attenuation=self._attenuation,
            void_boundary=self._void_boundary,
            stretch=self._stretch,
            losses=self._constant_q,
        )

    def plot(
        self, quantity: str | None = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw the medium, and return the Matplotlib axes.

        Args:
            quantity: "coefficient", "density" or "velocity". The default is the coefficient, or the
                velocity if the density is not one. A solid has "vp" and "vs" for the coefficient.
            ax, **options: as for `Field.plot`.
        """
        if quantity is None:
            quantity = self._PLOTTED[0] if np.all(self._density == 1) else "velocity"
        checks.choice("quantity", quantity, self._PLOTTED)
        values = getattr(self, quantity)
        if quantity == "coefficient":
            values = self.physics.least_modulus(values)
        if self.physics.entry and quantity in ("coefficient", "velocity"):
            quantity += ", slowest wave" if self.physics.value_shape else ", weakest direction"
        options = {"label": quantity} | marks(self) | options
        return draw_values(values, self._grid.bounds, nodal=False, ax=ax, **options)

    def sealed(self) -> Self:
        """This medium without corner contacts: pairs of good conductors that share no face.

        Of each such pair, the poorer conductor takes the material of a cell between the two. A
        slanted wall then stops all flow, and so does a slanted wire that is one cell thick.
        """
        numbers = sealing_cells(self._mean_coefficient(), self.periodic)
        cells = np.unravel_index(numbers, self._grid.cells)
        lossy = None if self._attenuation is None else self._attenuation[cells]
        values = {self._COEFFICIENT: self._argument(self._coefficient[cells])}
        medium = self._changed(**values, density=self._density[cells], attenuation=lossy)
        losses = self._constant_q and self._constant_q.mapped(lambda own: own[cells])
        return medium._remember(self._stretch, losses)

    def check_contacts(self) -> None:
        """Warn if corner contacts change the medium as a whole; every solver calls this."""
        warn_of_contacts(self._contacts)

    @cached_property
    def _contacts(self) -> int:
        return contacts_that_matter(self._mean_coefficient())

    def _mean_coefficient(self) -> Array:
        if not self.physics.entry:
            return self._coefficient
        axes = range(self._grid.ndim)
        return np.mean([self.physics.modulus(self._coefficient, axis) for axis in axes], axis=0)

    def __repr__(self) -> str:
        def span(values: Array) -> str:
            low = values.min()
            high = values.max()
            return f"{low:.4g}" if low == high else f"{low:.4g}..{high:.4g}"

        conditions = set(self._boundary.values())
        boundary = conditions.pop() if len(conditions) == 1 else self._boundary
        extras = f", sponge={self._sponge}" if self._sponge else ""
        if self._attenuation is not None:
            extras += f", attenuation={span(self._attenuation)}"
        if losses := self._constant_q:
            extras += f", quality={span(np.array(losses.values))}, quality_band={losses.band}"
        if self._stretch:
            extras += f", pml={min(self.pml.values()):.4g} on {' '.join(self.pml)}"
        if self._void is not None:
            extras += f", {self._void.mean():.1%} void"
        values = self._described() | {"density": self._density}
        spans = ", ".join(f"{name}={span(own)}" for name, own in values.items())
        return f"{type(self).__name__}({self._grid}, {spans}, boundary={boundary!r}{extras})"

    def _described(self) -> dict[str, Array]:
        return {"coefficient": self._coefficient}


def with_quality_band(medium: M, quality: Any, shear_quality: Any, frequency: Any, band: Any) -> M:
    """Make Q constant in a band, if one is given, in a medium that has not been used yet."""
    if band is None:
        if shear_quality is not None:
            raise ValueError("shear_quality needs a quality_band=(low, high)")
        return medium
    given = {"quality": quality}
    if medium.physics.value_shape:
        given["shear_quality"] = shear_quality
    elif shear_quality is not None:
        raise ValueError("only a solid has a shear_quality; leave it out")
    return medium._remember(
        None, ConstantQ.checked(given, frequency, band, medium.grid, medium.void)
    )


def marks(medium: Medium) -> dict[str, Any]:
    """The options by which a plot shows the voids and the matched layers."""
    return {"void": medium.void, "inner": medium.stretch and medium.stretch.inner_bounds}


def fastest_at(medium: Medium, face: Face) -> float:
    """The highest speed of a wave that crosses a face."""
    moduli = medium.physics.modulus(medium.coefficient[face.layer], face.axis)
    solid = True if medium.void is None else ~medium.void[face.layer]
    return float(np.sqrt(moduli / medium.density[face.layer]).max(where=solid, initial=0))


def refuse_memory(medium: Medium, user: str, remedy: str) -> None:
    """For a solver or a space that knows no memory terms."""
    if medium.stretch or medium.constant_q:
        cause = "matched layers" if medium.stretch else "a quality_band"
        raise ValueError(f"{user} cannot take a medium with {cause}; {remedy}")
