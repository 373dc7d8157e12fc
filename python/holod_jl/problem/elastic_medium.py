"""An elastic solid and its boundary conditions."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.physics import ElasticPhysics
from holod_jl.problem import stiffness as stiffnesses
from holod_jl.problem.boundary import ELASTIC_CONDITIONS, Boundary, Sponge, checked_word, kind_of
from holod_jl.problem.cell_data import attenuation_of, cell_values, checked_grid, rates
from holod_jl.problem.continuation import Materials, solid_in_layers
from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium, with_quality_band
from holod_jl.problem.quality import ConstantQ
from holod_jl.problem.stiffness import Entries
from holod_jl.problem.stretch import Stretch
from holod_jl.problem.voids import void_cells
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array, Mask, Spatial

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

_LOCKING = 16  # the bulk modulus over the shear modulus; in 3D, that is at ν = 0.47


class ElasticMedium(Medium):
    """The data of  ρ (u_tt + η u_t) − div σ = f,  with σ = C ε(u), in 2D or 3D.

    The displacement u has a component for each axis. Values per cell are given as for `Medium`.

    Args:
        grid: the cells.
        stiffness: C in Voigt's notation, for engineering shear strains: one matrix, or one per
            cell. Its order is 11 22 33 23 13 12, and in 2D, 11 22 12.
        density: ρ per cell.
        boundary: "free" (σ n = 0, the default), "fixed" (u = 0), "roller" (u · n = 0, without
            friction), "absorbing" (Lysmer's dashpots), "periodic" or a `Robin`, which is a bed of
            springs: one for all faces, or one for each of "x-", "x+", "y-", ...
        sponge, attenuation, void: as for `Medium`.
        quality, reference_frequency, quality_band: as for `Medium.from_velocity`.
        shear_quality: with a band, the Q of shear waves in an isotropic solid, if it is not that of
            pressure waves.
        void_boundary: "free" or "fixed", for the walls of the voids.

    >>> solid = hl.ElasticMedium(hl.Grid((2, 1)), [[4, 2, 0], [2, 4, 0], [0, 0, 1]], density=1)
    >>> solid.vp[:, 0], solid.vs[:, 0]
    (array([2., 2.]), array([1., 1.]))
    """

    _WORDS = ELASTIC_CONDITIONS
    _COEFFICIENT = "stiffness"
    _PLOTTED = ("velocity", "vp", "vs", "density")

    def __init__(
        self,
        grid: Grid,
        stiffness: Spatial | Entries,
        density: Spatial,
        *,
        boundary: Boundary = None,
        sponge: Sponge = None,
        attenuation: Spatial | None = None,
        quality: Spatial | None = None,
        reference_frequency: float | None = None,
        quality_band: tuple[float, float] | None = None,
        shear_quality: Spatial | None = None,
        void: Spatial | None = None,
        void_boundary: str = "free",
    ) -> None:
        self._surround(_solid_grid(grid), boundary, sponge, void, void_boundary)
        if not isinstance(stiffness, Entries):
            stiffness = stiffnesses.of_matrices(grid, stiffness, self._void)
        self._coefficient = stiffness.values
        self._density = cell_values("density", density, grid, void=self._void)
        if quality_band is None:
            attenuation = attenuation_of(
                attenuation, quality, reference_frequency, grid, self._void
            )
        self._attenuation = rates("attenuation", attenuation, grid)
        with_quality_band(self, quality, shear_quality, reference_frequency, quality_band)

    def _remember(self, stretch: Stretch | None, constant_q: ConstantQ | None) -> Self:
        if constant_q:
            constant_q.check_passive(self.physics, self._coefficient, self._void)
        return super()._remember(stretch, constant_q)

    def _in_layers(self, stretch: Stretch) -> Materials:
        return solid_in_layers(stretch, self.physics, self._materials)

    @classmethod
    def from_velocities(
        cls, grid: Grid, vp: Spatial, vs: Spatial, density: Spatial, **options: Any
    ) -> Self:
        """An isotropic solid, with  μ = ρ vs²  and  λ + 2μ = ρ vp².

        Args:
            grid, density, **options: as for `ElasticMedium`.
            vp, vs: the speeds of pressure and of shear waves, per cell.

        >>> hl.ElasticMedium.from_velocities(hl.Grid((1, 1)), 2, 1, density=3).stiffness[0, 0]
        array([[12.,  6.,  0.],
               [ 6., 12.,  0.],
               [ 0.,  0.,  3.]])
        """
        void = _take_voids(grid, options)
        rho = cell_values("density", density, grid, void=void)
        entries = stiffnesses.of_velocities(grid, vp, vs, rho, void)
        return cls(grid, entries, rho, void=void, **options)

    @classmethod
    def from_moduli(
        cls,
        grid: Grid,
        young: Spatial,
        poisson: Spatial,
        density: Spatial,
        plane: str = "strain",
        **options: Any,
    ) -> Self:
        """An isotropic solid, from its engineering constants.

        Args:
            grid, density, **options: as for `ElasticMedium`.
            young, poisson: Young's modulus E and Poisson's ratio ν, per cell.
            plane: in 2D, "strain" for a long body or "stress" for a thin plate.

        >>> steel = hl.ElasticMedium.from_moduli(hl.Grid((1, 1)), 210e9, 0.3, 7850)
        >>> steel.vp.round(), steel.vs.round()
        (array([[6001.]]), array([[3208.]]))
        """
        void = _take_voids(grid, options)
        entries = stiffnesses.of_moduli(grid, young, poisson, plane, void)
        return cls(grid, entries, density, void=void, **options)

    @classmethod
    def from_grains(
        cls,
        grid: Grid,
        labels: Spatial,
        stiffness: ArrayLike,
        rotations: "Rotation | Sequence[Rotation]",
        density: Spatial,
        plane: str = "strain",
        **options: Any,
    ) -> Self:
        """A polycrystal, which stores only the labels and one stiffness for each.

        Args:
            grid, **options: as for `ElasticMedium`.
            labels: per cell, the number of its grain, from 0.
            stiffness: the crystal's 6 × 6 matrix in its own axes, in 2D too; or one for each label.
            rotations: a SciPy `Rotation` for each label, which turns the crystal from lying along
                the grid's axes into its place.
            density: per cell, or a list with one for each label.
            plane: as for `from_moduli`. A 2D solid does not move along z, whatever its crystals.

        >>> from scipy.spatial.transform import Rotation
        >>> crystal = np.diag([3.0, 2, 2, 1, 1, 1])
        >>> turns = Rotation.from_euler("z", [[0], [90]], degrees=True)
        >>> pair = hl.ElasticMedium.from_grains(hl.Grid((2, 1)), [[0], [1]], crystal, turns, 1)
        >>> pair.stiffness[:, 0, 0, 0].round(9)
        array([3., 2.])
        """
        void = _take_voids(grid, options)
        entries = stiffnesses.of_grains(grid, labels, stiffness, rotations, plane, void)
        if not callable(density) and (listed := checks.real_array("density", density)).ndim == 1:
            density = listed[stiffnesses.checked_labels(grid, labels, len(listed), void)]
        return cls(grid, entries, density, void=void, **options)

    @classmethod
    def from_velocity(cls, *arguments: object, **options: object) -> NoReturn:
        """A solid has two speeds, so this refuses; see `from_velocities`.

        Args:
            *arguments, **options: any.
        """
        raise TypeError(
            "a solid has two speeds; use ElasticMedium.from_velocities(grid, vp, vs, ρ)"
        )

    def _argument(self, coefficient: Any) -> Entries:
        return Entries(coefficient)

    @cached_property
    def physics(self) -> ElasticPhysics:
        """What the equation makes of the `coefficient`. Both are for the package's own use."""
        return ElasticPhysics(ndim=self._grid.ndim, entry=self._coefficient.shape[-1:])

    @property
    def stiffness(self) -> Array:
        """C per cell in Voigt's notation, as a new array."""
        return self.physics.stiffness(self._coefficient)

    @property
    def vp(self) -> Array:
        """The speed of pressure waves per cell, in an isotropic solid."""
        return self._isotropic_speed(0)

    @property
    def vs(self) -> Array:
        """The speed of shear waves, likewise."""
        return self._isotropic_speed(1)

    def _isotropic_speed(self, component: int) -> Array:
        if not self.physics.isotropic:
            raise AttributeError(
                "this solid is anisotropic, so it has no vp and vs; see its stiffness and velocity"
            )
        return np.sqrt(self.physics.modulus(self._coefficient, 0, component) / self._density)

    def check_contacts(self) -> None:
        """Warn of corner contacts as `Medium` does, and of cells that lock."""
        super().check_contacts()
        if (ratio := self._incompressibility) > _LOCKING:
            warn(
                f"the solid is nearly incompressible, with a bulk modulus of up to {ratio:.3g} "
                "times its shear modulus. The cells lock there: they are too stiff, and need "
                f"{ratio**0.5 / 2:.2g} times as many per axis as usual. Compare with a finer grid, "
                "or lower Poisson's ratio to 0.45"
            )

    @cached_property
    def _incompressibility(self) -> float:
        ratios = self.physics.bulk_modulus(self._coefficient)
        ratios = ratios / self.physics.least_modulus(self._coefficient)
        return float(ratios.max(where=True if self._void is None else ~self._void, initial=0))

    def _described(self) -> dict[str, Array]:
        if self.physics.isotropic:
            return {"vp": self.vp, "vs": self.vs}
        return {"anisotropic, velocity": self.velocity}


def _solid_grid(grid: Grid) -> Grid:
    if checked_grid(grid).ndim == 1:
        raise ValueError(
            "an ElasticMedium needs a 2D or 3D grid; for a rod, use Medium(grid, young, density=ρ)"
        )
    return grid


def _take_voids(grid: Grid, options: dict[str, Any]) -> Mask | None:
    """The checked `void` of some options, which lose it."""
    walls = checked_word("void_boundary", options.get("void_boundary", "free"), ("free", "fixed"))
    return void_cells(options.pop("void", None), _solid_grid(grid), kind_of(walls) == "neumann")
