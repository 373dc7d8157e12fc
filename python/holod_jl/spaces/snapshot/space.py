"""The snapshot space."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.linalg.systems import System
from holod_jl.plots.elements import draw_over_elements
from holod_jl.problem.medium import Medium, marks
from holod_jl.spaces.base import Space
from holod_jl.spaces.correlation import Correlations
from holod_jl.spaces.regularisation import SHOT_REGULARISATION
from holod_jl.spaces.resolution import Resolution
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.build import build, changed_blocks
from holod_jl.spaces.snapshot.derivatives import block_derivatives, block_products, by_lags
from holod_jl.spaces.snapshot.enlarged import Enlarged
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.spaces.snapshot.layers import BlockLayers
from holod_jl.spaces.snapshot.parameters import Parameters
from holod_jl.spaces.snapshot.projection import projected
from holod_jl.spaces.snapshot.storage import Stored, write_space
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.parallel import Cluster, Executor
from holod_jl.support.periodic import copy_ends, sum_ends
from holod_jl.support.types import Array, Box, Indices, Sparse
from holod_jl.timestepping.block_modes import BlockModes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Those of the space with its spare functions, and of a richer one, over this one's.
_SPARE_TOLERANCE = 1 / 4
_RICHER_TOLERANCE = 1 / 8
_RICHER_FREQUENCY = 1.25
_NEGLIGIBLE = 0.3  # of the tolerance: a coupling, over ω², that leapfrog may leave out


class SnapshotSpace(Space):
    """A few functions on each block of nodes, taken from snapshots of random waves in the medium.

    Nothing is eliminated or factorised, so it serves waves on the largest grids, in 3D too. The
    build is seeded, and so it repeats.

    Args:
        medium: the material.
        max_frequency: the highest frequency of the signals, in cycles per unit of time. For a
            Ricker wavelet, give 2.5 times its peak frequency.
        tolerance: the relative L² error of traces against `FineSpace`, from 1e-4 to 0.3. It rests
            on the solvers' `check`, which mends a miss with spare functions or announces it.
        coarse: blocks per axis, if they are not to be chosen from the frequency.
        backend: what supplies the cell matrices, and takes the steps of "rodas5p".
        executor: a `concurrent.futures` executor or a Dask client to compress the blocks on.

    >>> medium = hl.Medium(hl.Grid(2000), np.random.default_rng(0).uniform(0.1, 1, 500))
    >>> space = hl.SnapshotSpace(medium, max_frequency=10)
    >>> run = hl.solve_wave(space, hl.PointSource(0.3, hl.ricker(4)), receivers=0.6)
    >>> space.dimension < 100, run.report.measured_error < 1e-2
    (True, True)
    """

    corrects_sources = True
    leaps = True
    takes_memory = True

    def __init__(
        self,
        medium: Medium,
        max_frequency: float,
        tolerance: float = 1e-2,
        *,
        coarse: int | Sequence[int] | None = None,
        backend: str = "numpy",
        executor: Executor | None = None,
    ) -> None:
        checks.instance("medium", medium, Medium)
        parameters = Parameters.checked(medium, max_frequency, tolerance, coarse)
        cluster = None if executor is None else Cluster(executor)
        parameters.require_memory(medium)
        self._prepare(medium, parameters, backend)
        self._require_free_nodes()
        parameters.check_gain(medium)
        self._build(cluster)
        medium.check_contacts()

    def _build(self, cluster: Cluster | None = None) -> None:
        found = build(self._scale, np.ones(self.coarse, bool), cluster)
        self._components = [found[block] for block in range(len(found))]

    def _prepare(self, medium: Medium, parameters: Parameters, backend: str) -> None:
        super().__init__(medium, backend)
        self.max_frequency = parameters.max_frequency
        self.tolerance = parameters.tolerance
        self.coarse = parameters.blocks.counts
        self._parameters = parameters
        if medium.stretch:
            self.fine = BlockLayers(medium, self.engine, parameters)
        self._scale = FineScale(medium, self.fine, parameters)

    def _like(self, **changes: Any) -> "SnapshotSpace":
        """With other values for some of what is `Stored`."""
        space = object.__new__(SnapshotSpace)
        space.__setstate__(self.__getstate__()._replace(**changes))
        return space

    def _rebuilt(self, medium: Medium, parameters: Parameters) -> "SnapshotSpace":
        parameters.require_memory(medium)
        space = self._like(medium=medium, parameters=parameters)
        space._build()
        return space

    def _chosen(self, medium: Medium, max_frequency: float, tolerance: float) -> Parameters:
        coarse = self.coarse if self._parameters.coarse_given else None
        return Parameters.chosen(medium, max_frequency, tolerance, coarse)

    def _for_medium(self, medium: Medium) -> "SnapshotSpace":
        fresh = self._chosen(medium, self.max_frequency, self.tolerance)
        if not self._parameters.serves_for(fresh):
            return self._rebuilt(medium, fresh)
        space = self._like(medium=medium)
        changed = changed_blocks(space._scale, self._scale)
        found = build(space._scale, changed, None) if changed.any() else {}
        space._components = [found.get(block, own) for block, own in enumerate(self._components)]
        return space

    @cached_property
    def with_spares(self) -> "SnapshotSpace | None":
        every = [own._replace(used=own.functions.shape[-1]) for own in self._components]
        if sum(own.used for own in every) == self.dimension:
            return None
        parameters = replace(self._parameters, tolerance=_SPARE_TOLERANCE * self.tolerance)
        return self._like(components=every, parameters=parameters)

    @cached_property
    def richer(self) -> "SnapshotSpace | None":
        frequency = _RICHER_FREQUENCY * self.max_frequency
        tolerance = _RICHER_TOLERANCE * self.tolerance
        try:
            return self._rebuilt(self.medium, self._chosen(self.medium, frequency, tolerance))
        except ValueError:  # it would not fit the memory, or the grid
            return None

    def __getstate__(self) -> Stored:
        """For a file, or an executor's workers: without the matrices."""
        return Stored(
            medium=self.medium,
            parameters=self._parameters,
            backend=self.backend,
            components=self._components,
        )

    def __setstate__(self, stored: Stored) -> None:
        self._prepare(stored.medium, stored.parameters, stored.backend)
        self._components = stored.components

    def save(self, path: PathLike) -> None:
        """Write the space and its medium to one file, whole or not at all; see `load_space`.

        Args:
            path: the file, which is replaced if it exists.
        """
        write_space(path, self.__getstate__())

    def __repr__(self) -> str:
        return (
            f"SnapshotSpace(cells={self.medium.grid.cells}, max_frequency={self.max_frequency}, "
            f"tolerance={self.tolerance}, coarse={self.coarse}, dimension={self.dimension}, "
            f"backend={self.backend!r})"
        )

    @property
    def unknowns_per_block(self) -> Indices:
        """With the shape `coarse`."""
        return self._basis.sizes.reshape(self.coarse).copy()

    def plot(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw `unknowns_per_block` over the medium's velocity, and return the Matplotlib axes.

        Args:
            ax, **options: as for `Field.plot`.
        """
        medium = self.medium
        pairs = zip(self._parameters.blocks.edges, medium.grid.cells, strict=True)
        edges = [(*own[:-1], cells) for own, cells in pairs]
        values = self.unknowns_per_block, edges, medium.velocity, medium.grid.bounds
        options = marks(medium) | options
        return draw_over_elements(*values, "unknowns per block", ax=ax, **options)

    @property
    def error_estimate(self) -> float:
        """NaN, since this space predicts nothing; see a result's `report.measured_error`."""
        return math.nan

    @cached_property
    def _basis(self) -> BlockBasis:
        functions = [own.functions[..., : own.used] for own in self._components]
        return BlockBasis(self._parameters.blocks, functions)

    @property
    def dimension(self) -> int:
        return self._basis.size

    @cached_property
    def resolution(self) -> Resolution:
        return self._parameters.resolution(self.medium)

    @property
    def series_rtol(self) -> float:
        return self.tolerance / 2

    def tolerance_for(self, waves: bool) -> float | None:
        return self.tolerance if waves else None

    @cached_property
    def _matrices(self) -> BlockMatrices:
        return projected(self._scale, self._basis)

    @cached_property
    def operations(self) -> int:
        return self._matrices.operations

    @cached_property
    def block_modes(self) -> BlockModes:
        return BlockModes(self._matrices, self._parameters.omega, _NEGLIGIBLE * self.tolerance)

    @cached_property
    def _system(self) -> System:
        return self._matrices.system(0.0)

    def system(self, regularisation: float) -> System:
        """Its functions are independent, unless the highest contrasts leave too few digits."""
        harmless = regularisation <= SHOT_REGULARISATION
        return self._system if harmless else self._matrices.system(regularisation)

    def probes(self, loads: Sparse) -> Sparse:
        return self._basis.probes(loads)

    def restrict(self, loads: Sparse) -> Array:
        return self.probes(loads).T.toarray()

    def restrict_vector(self, load: Array) -> Array:
        nodal = load.reshape(self.fine.dofs.held.shape).copy()
        return self._basis.restrict(sum_ends(nodal, self.medium.periodic))

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        nodal = self._basis.expand(coefficients)
        if source_functions:
            source_functions.add(coefficients[self.dimension :], nodal)
        return copy_ends(nodal, self.medium.periodic).reshape(-1, coefficients.shape[1])

    def with_sources(self, loads: Sparse) -> Space:
        return Enlarged(self, self._scale, self._basis, loads) if loads.shape[1] else self

    def nodal_matrix(self) -> Sparse:
        return self._basis.rows(np.arange(self.fine.dofs.held.size)).tocsc()

    def correlate(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        return by_lags(self.products, adjoint, forward, unknowns)

    def products(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        return block_products(self._basis, adjoint, forward)

    def cell_derivatives(self, sums: Correlations, rule: ChainRule) -> Iterator[tuple[Box, Array]]:
        return block_derivatives(self._scale, self._basis, sums, rule)
