"""The enriched higher-order LOD space."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.linalg.systems import GalerkinSystem, System
from holod_jl.problem.medium import Medium
from holod_jl.reduction.modal import all_modes
from holod_jl.spaces.condensation.transfer import FunctionSet
from holod_jl.spaces.condensed import CondensedSpace
from holod_jl.spaces.lod.build import build
from holod_jl.spaces.lod.estimate import localization_error
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.pattern import galerkin_dissection
from holod_jl.spaces.lod.planning import memory_estimate, patch_bytes
from holod_jl.spaces.lod.storage import Stored, write_space
from holod_jl.spaces.lod.update import update
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.spaces.resolution import Resolution
from holod_jl.support import checks
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.atomic import PathLike
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import Cluster, Executor, ordered_map, thread_count
from holod_jl.support.types import Array

_RIGID_SHARE = 0.01  # of a regularisation; at a high contrast, rounding gives rigid motions energy
_MODAL_BYTES = 48  # per entry of a dense matrix
_MODAL_SHIFT = 1 / 16  # of the `mass_scale`, which lies above the frequencies that matter
_TOLERATED_ESTIMATE = 0.8 * TOLERATED  # it can be a little low


class MultiscaleSpace(CondensedSpace):
    """span{ Dⁿ R Λ : n ≤ j } for the polynomials Λ of degree p on each coarse element.

    R Λ is the function of least energy whose L² projection is Λ, and D v is the function with zero
    projection and a(D v, w) = −(m v, w) for all such w. Both are solved on patches.
    Absorbing faces add functions for their flux. In a solid, each component has its own Λ.

    Args:
        medium: the material, without voids, matched layers or a constant Q.
        coarse: elements per axis, as one number or one per axis. They need not divide the cells.
        degree: p. Each element needs p + 2 cells per axis.
        layers: ℓ, the layers of elements around each one; `math.inf` is the ideal method.
            The default grows like (p + 2) log(1/H).
        enrichment: j. The default, ⌈p/2⌉, gives waves and heat the rate p + 2.
        localization: "generalized", "bubble" (which gives the same functions) or "naive".
        backend: what assembles and steps in time.
        executor: a `concurrent.futures` executor or a Dask client to build on, in place of this
            machine's threads. A space with one patch, as with infinite layers, is built here.

    >>> medium = hl.Medium(hl.Grid(256), np.random.default_rng(0).uniform(0.1, 1, 64))
    >>> space = hl.MultiscaleSpace(medium, coarse=4, degree=2, layers=math.inf)
    >>> u, fine = (hl.solve_elliptic(s, np.exp) for s in (space, hl.FineSpace(medium)))
    >>> space.dimension, (u - fine).energy_norm() < 1e-5
    (24, True)
    """

    _error: float | None = None

    def __init__(
        self,
        medium: Medium,
        coarse: int | Sequence[int],
        degree: int = 1,
        layers: float | None = None,
        enrichment: int | None = None,
        localization: str = "generalized",
        *,
        backend: str = "numpy",
        executor: Executor | None = None,
    ) -> None:
        checks.instance("medium", medium, Medium)
        parameters = Parameters.checked(medium, coarse, degree, layers, enrichment, localization)
        require_memory(
            memory_estimate(parameters, thread_count()),
            f"a space of {parameters.dimension} functions with layers={parameters.layers} "
            f"and elements of {parameters.mesh.largest} cells",
            "use fewer layers, a lower degree or enrichment, or elements of 8 to 32 cells a side",
        )
        self._prepare(medium, parameters, backend)
        cluster = None if executor is None else Cluster(executor, self.engine.thread_safe)
        self._bases, self._matrices = build(parameters, self._transfer.condensation, cluster)
        self.check_accuracy()

    def _prepare(self, medium: Medium, parameters: Parameters, backend: str) -> None:
        super().__init__(medium, parameters, parameters.reach, backend)
        self.layers = parameters.layers
        self.enrichment = parameters.enrichment
        self.localization = parameters.localization
        self._parameters = parameters
        self._systems: dict[float, System] = {}

    def _for_medium(self, medium: Medium) -> "MultiscaleSpace":
        old = self._parameters
        arguments = self.coarse, self.degree, self.layers, self.enrichment, self.localization
        if Parameters.checked(medium, *arguments) != old:
            return MultiscaleSpace(medium, *arguments, backend=self.backend)
        space, changed = self._successor(medium)
        condensed = space._transfer.condensation
        earlier = self._transfer.condensation
        if old.ideal or medium.periodic or condensed.damped_elements() != earlier.damped_elements():
            space._bases, space._matrices = build(old, condensed, None)
        else:
            parts = update(old, condensed, changed, self._bases, self._matrices)
            space._bases, space._matrices = parts
        space.check_accuracy()
        return space

    def __getstate__(self) -> Stored:
        """For a file, or an executor's workers: without the caches."""
        parts = self._parameters, self.backend, self._bases, self._matrices
        return Stored(self.medium, *parts, self._error)

    def __setstate__(self, stored: Stored) -> None:
        self._prepare(stored.medium, stored.parameters, stored.backend)
        self._bases = stored.bases
        self._matrices = stored.matrices
        self._error = stored.error

    def save(self, path: PathLike) -> None:
        """Write the space and its medium to one file, whole or not at all; see `load_space`.

        Args:
            path: the file, which is replaced if it exists.
        """
        write_space(path, self.__getstate__()._replace(error=self.error_estimate))

    @property
    def dimension(self) -> int:
        return self._parameters.dimension

    @property
    def _functions(self) -> FunctionSet:
        return FunctionSet(self.dimension, self._bases, {})

    @cached_property
    def scaling(self) -> Array:
        levels = self._parameters.levels
        return np.tile(self._parameters.mass_scale ** -np.arange(levels), self.dimension // levels)

    def basis_function(
        self,
        element: int | Sequence[int],
        polynomial: int | Sequence[int] = 0,
        level: int = 0,
        component: int = 0,
    ) -> Field:
        """The basis function Dⁿ R Λ on the fine grid.

        Args:
            element: the index of Λ's element along each axis, from 0.
            polynomial: the degree of the Legendre polynomial Λ along each axis.
            level: n, from 0 to `enrichment`.
            component: in a solid, the one that has the polynomial, from 0.
        """
        unit = np.eye(1, self.dimension, self.basis_index(element, polynomial, level, component))[0]
        shape = self.medium.grid.nodes + self.medium.physics.value_shape
        return Field(self.medium, (self.basis @ unit).reshape(shape))

    def basis_index(
        self,
        element: int | Sequence[int],
        polynomial: int | Sequence[int] = 0,
        level: int = 0,
        component: int = 0,
    ) -> int:
        """The column of `basis`, and the row of the Galerkin matrices, of one function.

        Args:
            element, polynomial, level, component: as for `basis_function`.
        """
        parameters = self._parameters
        shape = parameters.moment_counts
        chain = parameters.first_chain[checks.index("element", element, self.coarse)]
        count = parameters.mesh.components
        chain += count * np.ravel_multi_index(checks.index("polynomial", polynomial, shape), shape)
        chain += checks.index("component", component, [count])[0]
        return int(chain * parameters.levels + checks.index("level", level, [parameters.levels])[0])

    def prepare_shots(self) -> None:
        """Pay once for what makes `solve_shots` several times faster.

        That is the factorisation of every patch, for the sources' own functions, and all vibration
        modes, which take O(dimension³) operations. Without damping, a call of `solve_shots` with
        enough shots to pay for the modes finds them by itself, but does not keep them.
        """
        if self.modes is None:
            work = f"diagonalising {self.dimension} functions"
            require_memory(_MODAL_BYTES * self.dimension**2, work, "call solve_shots without it")
            find = partial(all_modes, shift=_MODAL_SHIFT * self._parameters.mass_scale)
            self.modes = regularised(self, find, SHOT_REGULARISATION)
        parameters = self._parameters
        condensation = self._transfer.condensation
        sum(condensation.require(self._bases))
        patches = {parameters.mesh.patch(e, parameters.reach) for e in self._bases}
        if len(patches) * patch_bytes(parameters) < self._patches.room:
            list(ordered_map(self._patches.__getitem__, patches, condensation.threads))

    def __repr__(self) -> str:
        return (
            f"MultiscaleSpace(cells={self.medium.grid.cells}, coarse={self.coarse}, "
            f"degree={self.degree}, layers={self.layers}, enrichment={self.enrichment}, "
            f"localization={self.localization!r}, dimension={self.dimension}, "
            f"backend={self.backend!r})"
        )

    def system(self, regularisation: float) -> System:
        if regularisation not in self._systems:
            parts = self._matrices, galerkin_dissection(self._parameters, self._bases)
            shares = 1.0 * self._parameters.in_kernel
            if self.medium.physics.value_shape and regularisation > SHOT_REGULARISATION:
                shares = np.maximum(shares, _RIGID_SHARE)
            amounts = regularisation * shares
            self._systems[regularisation] = GalerkinSystem(*parts, amounts)
        return self._systems[regularisation]

    @cached_property
    def resolution(self) -> Resolution:
        return self._parameters.resolution(self.medium)

    @property
    def error_estimate(self) -> float:
        """The relative energy error that cutting the basis off at its patches adds."""
        if self._error is None:  # loaded from a file without it
            parts = self._parameters, self._transfer.condensation, self._bases, self._matrices
            ideal = self._parameters.ideal
            self._error = 0.0 if ideal else localization_error(*parts, self.fine.is_free)
        return self._error

    def check_accuracy(self) -> bool:
        sound = super().check_accuracy()
        if poor := self.error_estimate > _TOLERATED_ESTIMATE:
            warn(
                f"localization with layers={self.layers} adds an error of about "
                f"{self.error_estimate:.0%}; the basis decays slowly along channels and fibres of "
                "high contrast. Use layers=math.inf, or more layers or larger elements until "
                "space.error_estimate is small"
            )
        return sound and not poor
