"""Between nodal vectors and element coordinates. Only the elements concerned are visited."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from holod_jl.multiscale.condensation import Batch, Condensation
from holod_jl.multiscale.interiors import Interiors
from holod_jl.multiscale.mesh import CoarseMesh, Element
from holod_jl.multiscale.planning import run_bytes, slab_bytes
from holod_jl.multiscale.strips import Store
from holod_jl.multiscale.tables import ElementTable
from holod_jl.support.memory import machine_memory
from holod_jl.support.parallel import map_tasks
from holod_jl.support.types import Array, Indices, Sparse

T = TypeVar("T")

_CACHE_SHARE = 1 / 16  # of the machine's memory, for the factors of each: elements, slabs, runs
_OTHER_BATCHES = 8
_cache_lock = threading.Lock()


@dataclass(frozen=True)
class ElementLoad:
    """`values[node, i]` is an element's share of column `columns[i]` of a load matrix."""

    columns: Indices
    values: Array


def split_loads(mesh: CoarseMesh, loads: Sparse) -> dict[Element, ElementLoad]:
    """Give each node's load to one element; a continuous function does not mind which."""
    entries = sparse.coo_array(loads)
    owners = np.ravel_multi_index(tuple(mesh.containing(entries.row).T), mesh.counts)
    order = np.argsort(owners, kind="stable")
    numbers, starts = np.unique(owners[order], return_index=True)
    shares = {}
    for number, own in zip(numbers, np.split(order, starts[1:]), strict=False):
        element = tuple(int(i) for i in np.unravel_index(number, mesh.counts))
        nodes = mesh.element_nodes(element)
        columns, column = np.unique(entries.col[own], return_inverse=True)
        values = np.zeros((len(nodes), len(columns)))
        values[np.searchsorted(nodes, entries.row[own]), column] = entries.data[own]
        shares[element] = ElementLoad(columns, values)
    return shares


@dataclass(frozen=True)
class FunctionSet:
    """`size` functions. On an element they are what its table says, plus, for the functions
    `bulges[element].columns`, fields that vanish on its boundary."""

    size: int
    tables: Mapping[Element, ElementTable]
    bulges: Mapping[Element, ElementLoad]


class Transfer:
    """Applies Φ and Φᵀ, for Φ the functions of some sets side by side."""

    def __init__(self, condensation: Condensation) -> None:
        self.condensation, self._design = condensation, condensation.design
        mesh = self._design.mesh
        self._batches = condensation.batches(mesh.elements(mesh.everything), 8)
        self._kept: dict[Batch, Interiors] = {}
        self._whole = set(self._batches)
        # Source corrections reuse the slabs of earlier ones, if all of them would fit.
        fits = slab_bytes(self._design) < _CACHE_SHARE * machine_memory()
        self.store = Store() if fits else None

    def store_runs(self) -> None:
        """From now on, keep runs of slabs as well, if they fit."""
        fits = run_bytes(self._design) < _CACHE_SHARE * machine_memory()
        if fits and self.store is not None and self.store.runs is None:
            self.store.runs = {}

    def _interiors(self, batch: Batch) -> Interiors:
        """Factors of the whole domain stay while there is room; of other batches, the latest."""
        interiors = self._kept.get(batch) or self.condensation.interiors(batch)
        with _cache_lock:
            others = [key for key in self._kept if key not in self._whole and key != batch]
            for key in others[:-_OTHER_BATCHES]:
                del self._kept[key]
            if sum(kept.nbytes for kept in self._kept.values()) < _CACHE_SHARE * machine_memory():
                self._kept[batch] = interiors
        return interiors

    def map_loads(
        self, shares: Mapping[Element, ElementLoad], work: Callable[[Batch, Interiors, Array], T]
    ) -> Iterator[T]:
        """`work` on batches of the loaded elements, with their loads as padded fields."""

        def run(batch: Batch) -> T:
            interiors = self._interiors(batch)
            loads = interiors.zeros(max(len(shares[element].columns) for element in batch))
            for load, element in zip(loads, batch, strict=True):
                load[interiors.rows, : len(shares[element].columns)] = shares[element].values
            return work(batch, interiors, loads)

        everywhere = len(shares) == np.prod(self._design.mesh.counts)
        batches = self._batches if everywhere else self.condensation.batches(shares, 8)
        return map_tasks(run, batches, self.condensation.threads)

    def padded(self, duals: Array) -> Array:
        """Coordinates (the last axis but one) of a smaller element, padded to the largest's."""
        missing = self._design.coordinates - duals.shape[-2]
        return np.pad(duals, [*[(0, 0)] * (duals.ndim - 2), (0, missing), (0, 0)])

    def restrict(self, sets: list[FunctionSet], loads: Sparse) -> Array:
        shares = split_loads(self._design.mesh, loads)
        results = [np.zeros((functions.size, loads.shape[1])) for functions in sets]

        def work(batch: Batch, interiors: Interiors, fields: Array) -> tuple[Batch, Array]:
            return batch, self.padded(interiors.restrict(fields, self._design.levels)[0])

        for batch, duals in self.map_loads(shares, work):
            for element, dual in zip(batch, duals, strict=True):
                share = shares[element]
                for functions, result in zip(sets, results, strict=True):
                    if table := functions.tables.get(element):
                        paired = table.pair(dual[:, :, : len(share.columns)])
                        result[np.ix_(table.functions, share.columns)] += paired
                    if bulge := functions.bulges.get(element):
                        result[np.ix_(bulge.columns, share.columns)] += (
                            bulge.values.T @ share.values
                        )
        return np.concatenate(results)

    def expand(self, sets: list[FunctionSet], coefficients: Array) -> Array:
        design, mesh, columns = self._design, self._design.mesh, coefficients.shape[1]
        parts = np.split(coefficients, np.cumsum([functions.size for functions in sets])[:-1])
        nodal = np.empty((int(np.prod(mesh.nodes)), columns))

        def work(batch: Batch) -> Array:
            interiors = self._interiors(batch)
            coordinates = np.zeros((len(batch), design.levels, design.coordinates, columns))
            for functions, part in zip(sets, parts, strict=True):
                for own, element in zip(coordinates, batch, strict=True):
                    if table := functions.tables.get(element):
                        own += table.combine(part)
            fields = interiors.expand(coordinates[:, :, : interiors.coordinates])[:, interiors.rows]
            for functions, part in zip(sets, parts, strict=True):
                for field, element in zip(fields, batch, strict=True):
                    if bulge := functions.bulges.get(element):
                        field += bulge.values @ part[bulge.columns]
            return fields

        done = map_tasks(work, self._batches, self.condensation.threads)
        for batch, fields in zip(self._batches, done, strict=True):
            for element, field in zip(batch, fields, strict=True):
                nodal[mesh.element_nodes(element)] = field
        return nodal
