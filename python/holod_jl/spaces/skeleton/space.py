"""The skeleton space."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from holod_jl.linalg.element_system import ElementSystem
from holod_jl.linalg.systems import System
from holod_jl.plots.elements import draw_over_elements
from holod_jl.problem.medium import Medium
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.transfer import ElementColumns, FunctionSet
from holod_jl.spaces.condensed import CondensedSpace
from holod_jl.spaces.lod.patches import Patch
from holod_jl.spaces.regularisation import SHOT_REGULARISATION
from holod_jl.spaces.resolution import Resolution
from holod_jl.spaces.skeleton import entities
from holod_jl.spaces.skeleton.build import (
    build,
    keeps_series,
    memory_estimate,
    series_bytes,
    update,
)
from holod_jl.spaces.skeleton.estimate import estimated_error
from holod_jl.spaces.skeleton.parameters import Parameters, source_layers
from holod_jl.spaces.skeleton.projection import ElementBasis
from holod_jl.spaces.skeleton.sizing import halved
from holod_jl.spaces.skeleton.storage import Stored, write_space
from holod_jl.support import boxes, checks
from holod_jl.support.accuracy import collecting
from holod_jl.support.atomic import PathLike
from holod_jl.support.cache import Cache
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import Cluster, Executor
from holod_jl.support.types import Array, Box

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Those of a richer space, over this one's.
_RICHER_TOLERANCE = 1 / 8
_RICHER_FREQUENCY = 1.25
# Speeds, over that for which the elements were chosen, beyond which an update chooses again.
_SIMILAR_SPEEDS = 0.97, 1.5


class SkeletonSpace(CondensedSpace):
    """A few functions on each vertex, edge, face and element of a coarse mesh, found by sampling.

    On an element, every function is E_0 c_0 + E_1 c_1: the extension of least energy of its
    moments and boundary values, plus an enrichment. The space keeps the combinations that random
    waves in this medium need. Nothing is cut off at patches, so channels do no harm.

    Args:
        medium: a scalar material, without periodic faces, matched layers or a constant Q.
        max_frequency: the highest frequency of the signals, in cycles per unit of time. For a
            Ricker wavelet, give 2.5 times its peak frequency. Leave it out for elliptic and heat
            problems.
        tolerance: the relative L² error of traces against `FineSpace`, in runs of up to three
            crossings of the domain; without `max_frequency`, the relative error in energy. Zero
            truncates nothing.
        coarse: elements per axis, if they are not to be chosen from the other arguments.
        backend: what assembles and steps in time.
        executor: a `concurrent.futures` executor or a Dask client to build the tiles on.

    >>> medium = hl.Medium(hl.Grid(2000), np.random.default_rng(0).uniform(0.1, 1, 500))
    >>> space = hl.SkeletonSpace(medium, max_frequency=10, tolerance=1e-3)
    >>> space.dimension < 200, space.error_estimate < 1e-3
    (True, True)
    """

    def __init__(
        self,
        medium: Medium,
        max_frequency: float | None = None,
        tolerance: float = 1e-2,
        *,
        coarse: int | Sequence[int] | None = None,
        backend: str = "numpy",
        executor: Executor | None = None,
    ) -> None:
        checks.instance("medium", medium, Medium)
        parameters = Parameters.checked(medium, max_frequency, tolerance, coarse)
        require_memory(
            memory_estimate(parameters),
            f"a space of {parameters.mesh.counts} elements of {parameters.mesh.largest} cells",
            "lower max_frequency, raise tolerance, or leave coarse out",
        )
        self._prepare(medium, parameters, backend)
        cluster = None if executor is None else Cluster(executor, self.engine.thread_safe)
        self._built = build(parameters, self._transfer.condensation, cluster)
        medium.check_contacts()

    def _prepare(self, medium: Medium, parameters: Parameters, backend: str) -> None:
        super().__init__(medium, parameters, source_layers(medium, parameters), backend)
        self.max_frequency = parameters.max_frequency
        self.tolerance = parameters.tolerance
        self._parameters = parameters

    def _for_medium(self, medium: Medium) -> "SkeletonSpace":
        old = self._parameters
        asked = self.max_frequency, self.tolerance
        fresh = Parameters.checked(medium, *asked, self.coarse)
        low, high = _SIMILAR_SPEEDS
        if fresh.mesh == old.mesh and low <= fresh.speed / old.speed <= high:
            space, changed = self._successor(medium)
            space._built = update(old, space._transfer.condensation, changed, self._built)
            return space
        coarse = self.coarse if old.coarse_given else None
        return SkeletonSpace(medium, *asked, coarse=coarse, backend=self.backend)

    def __getstate__(self) -> Stored:
        """For a file, or an executor's workers: without the caches."""
        return Stored(self.medium, self._parameters, self.backend, self._built)

    def __setstate__(self, stored: Stored) -> None:
        self._prepare(stored.medium, stored.parameters, stored.backend)
        self._built = stored.built

    def save(self, path: PathLike) -> None:
        """Write the space and its medium to one file, whole or not at all; see `load_space`.

        Args:
            path: the file, which is replaced if it exists.
        """
        write_space(path, self.__getstate__())

    def __repr__(self) -> str:
        return (
            f"SkeletonSpace(cells={self.medium.grid.cells}, max_frequency={self.max_frequency}, "
            f"tolerance={self.tolerance}, coarse={self.coarse}, degree={self.degree}, "
            f"dimension={self.dimension}, backend={self.backend!r})"
        )

    @cached_property
    def dimension(self) -> int:
        return int(self._built.counts.sum())

    @property
    def unknowns_per_element(self) -> Array:
        """An entry per element. Those of a side are shared evenly, so the sum is `dimension`."""
        return entities.per_element(self._built.counts)

    def plot(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw `unknowns_per_element` over the medium's velocity, and return the Matplotlib axes.

        Args:
            ax, **options: as for `Field.plot`.
        """
        values = self.unknowns_per_element, self._parameters.mesh.edges, self.medium.velocity
        label = "unknowns per element"
        options = {"void": self.medium.void} | options
        return draw_over_elements(*values, self.medium.grid.bounds, label, ax=ax, **options)

    @cached_property
    def resolution(self) -> Resolution:
        return self._parameters.resolution(self.medium)

    @cached_property
    def error_estimate(self) -> float:
        """The error that `tolerance` bounds, as samples that the build did not use show it."""
        return estimated_error(self._parameters, self._built.losses)

    @property
    def series_rtol(self) -> float:
        least = super().series_rtol
        return max(self.tolerance / 2, least) if self.max_frequency else least

    def tolerance_for(self, waves: bool) -> float | None:
        suited = self._parameters.truncated and waves == bool(self.max_frequency)
        return self.tolerance if suited else None

    @cached_property
    def richer(self) -> "SkeletonSpace | None":
        frequency = self.max_frequency and _RICHER_FREQUENCY * self.max_frequency
        tolerance = _RICHER_TOLERANCE * self.tolerance
        coarse = self.coarse if self._parameters.coarse_given else None
        if frequency is None:  # whose elements would not shrink with the tolerance
            coarse = halved(self.medium.grid, self.coarse)
        try:
            with collecting():  # the medium's own warnings have been given
                return SkeletonSpace(
                    self.medium, frequency, tolerance, coarse=coarse, backend=self.backend
                )
        except ValueError:  # it would not fit the memory, or the grid
            return None

    @cached_property
    def _functions(self) -> FunctionSet:
        mesh = self._parameters.mesh
        local = {}
        nodal = {}
        unknowns = entities.unknowns(self._built.counts)
        own = zip(boxes.members(mesh.everything), unknowns, self._built.elements, strict=True)
        for element, numbers, (traces, enrichments, fields, _) in own:
            count = len(numbers) - fields.shape[1]
            local[element] = ElementBasis(numbers[:count], traces, enrichments)
            if fields.size:
                nodal[element] = ElementColumns(numbers[count:], fields)
        return FunctionSet(self.dimension, local, nodal)

    @cached_property
    def _system(self) -> ElementSystem:
        return self._system_of([own.matrices for own in self._built.elements])

    def _system_of(self, matrices: list[Array]) -> ElementSystem:
        system = ElementSystem(self.coarse, entities.unknowns(self._built.counts), matrices)
        system.nearly_dependent = not self._parameters.truncated
        return system

    def system(self, regularisation: float) -> System:
        """Its functions are independent, unless the highest contrasts leave too few digits."""
        if regularisation <= SHOT_REGULARISATION:
            return self._system
        matrices = (own.matrices for own in self._built.elements)
        return self._system_of([a * (1 + regularisation * np.eye(a.shape[1])) for a in matrices])

    @staticmethod
    def _patch(condensation: Condensation, box: Box) -> Patch:
        """Free moments leave the space a smoother rest, but a patch must not float."""
        coarse = condensation.coarse
        return Patch(condensation, box, bool(coarse.shift or np.any(coarse.mesh.walls(box))))

    def _condense(self, elements: list[Element]) -> tuple[Condensation, Cache[Patch]]:
        if keeps_series(self._parameters):
            return super()._condense(elements)
        require_memory(
            2 * series_bytes(self._parameters, len(elements)),
            f"correcting sources that reach {len(elements)} elements",
            "give distributed sources correct=False, or solve fewer at once",
        )
        whole = self._transfer.condensation
        condensed = Condensation(self._parameters, whole.part, whole.box, self.engine, elements)
        sum(condensed.require(elements))
        return condensed, Cache(partial(self._patch, condensed))
