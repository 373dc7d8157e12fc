"""Between nodal vectors and the elements' dofs. Only the elements concerned are visited."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from holod_jl.linalg.cholesky import Block
from holod_jl.spaces.condensation.elements import Batch, Condensation
from holod_jl.spaces.condensation.interiors import Interiors
from holod_jl.spaces.condensation.mesh import CoarseMesh, Element
from holod_jl.support.cache import Cache
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Indices, Sparse

T = TypeVar("T")


class ElementColumns(NamedTuple):
    """`values[node, i]` is an element's share of column `columns[i]` of a nodal matrix."""

    columns: Indices
    values: Array


def split_loads(mesh: CoarseMesh, loads: Sparse) -> dict[Element, ElementColumns]:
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
        shares[element] = ElementColumns(columns, values)
    return shares


class OnElement(Protocol):
    """The functions of a space that live on one element; see `LocalBasis`."""

    @property
    def functions(self) -> Indices: ...
    def matrix(self) -> Array: ...
    def combine(self, coefficients: Array) -> Array: ...
    def pair(self, duals: Array) -> Array: ...


class FunctionSet(NamedTuple):
    """`size` functions. On an element they are its local basis, plus, for those that respond to a
    load there, `nodal` fields with zero dofs."""

    size: int
    local: Mapping[Element, OnElement]
    nodal: Mapping[Element, ElementColumns]


class Transfer:
    """Applies Φ and Φᵀ, for Φ the functions of some sets side by side."""

    def __init__(self, condensation: Condensation) -> None:
        self.condensation = condensation
        self.coarse = condensation.coarse
        self.mesh = condensation.coarse.mesh
        self.interiors = Cache(condensation.interiors)
        self._batches = condensation.batches(self.mesh.elements(self.mesh.everything))

    def map_loads(
        self, shares: Mapping[Element, ElementColumns], work: Callable[[Batch, Interiors, Array], T]
    ) -> Iterator[T]:
        """`work` on batches of the loaded elements, with their loads as padded fields."""

        def run(batch: Batch) -> T:
            interiors = self.interiors[batch]
            width = max(len(shares[e].columns) for e in batch)
            loads = np.zeros((len(batch), interiors.nodes, width))
            for load, element in zip(loads, batch, strict=True):
                load[:, : len(shares[element].columns)] = shares[element].values
            return work(batch, interiors, loads)

        everywhere = len(shares) == math.prod(self.mesh.counts)
        batches = self._batches if everywhere else self.condensation.batches(shares)
        return ordered_map(run, batches, self.condensation.threads)

    def padded(self, duals: Array) -> Array:
        """Dofs (the last axis but one) of a smaller element, padded to the largest's."""
        missing = self.coarse.dofs - duals.shape[-2]
        return np.pad(duals, [*[(0, 0)] * (duals.ndim - 2), (0, missing), (0, 0)])

    def restrict(self, sets: list[FunctionSet], loads: Sparse) -> Array:
        """Φᵀ loads."""
        result = np.zeros((sum(functions.size for functions in sets), loads.shape[1]))
        for rows, columns, values in self.restricted_blocks(sets, loads):
            np.add.at(result, (rows[:, None], columns), values)
        return result

    def restricted_blocks(self, sets: list[FunctionSet], loads: Sparse) -> Iterator[Block]:
        """The share of each loaded element in Φᵀ loads."""
        shares = split_loads(self.mesh, loads)
        starts = np.cumsum([0, *(s.size for s in sets[:-1])])

        def expanded(element: Element) -> Block:
            functions, fields = self.fields(sets, element)
            return functions, crowded[element].columns, fields.T @ crowded[element].values

        # With more loads than functions, as along a streamer, it is cheaper to form the functions.
        crowded = {
            element: shares.pop(element)
            for element, own in list(shares.items())
            if len(own.columns)
            > sum(len(s.local[element].functions) for s in sets if element in s.local)
        }
        yield from ordered_map(expanded, crowded, self.condensation.threads)

        def work(batch: Batch, interiors: Interiors, fields: Array) -> tuple[Batch, Array]:
            return batch, self.padded(interiors.restrict(fields, self.coarse.levels)[0])

        for batch, duals in self.map_loads(shares, work):
            for element, dual in zip(batch, duals, strict=True):
                columns, values = shares[element]
                for functions, start in zip(sets, starts, strict=True):
                    if local := functions.local.get(element):
                        yield (
                            start + local.functions,
                            columns,
                            local.pair(dual[..., : len(columns)]),
                        )
                    if inner := functions.nodal.get(element):
                        yield start + inner.columns, columns, inner.values.T @ values

    def numbers(self, sets: list[FunctionSet], element: Element) -> Indices:
        """Those of the functions that live on an element. A function may come in two parts."""
        parts = []
        start = 0
        for functions in sets:
            if local := functions.local.get(element):
                parts.append(start + local.functions)
            if inner := functions.nodal.get(element):
                parts.append(start + inner.columns)
            start += functions.size
        return np.concatenate(parts)

    def fields(self, sets: list[FunctionSet], element: Element) -> ElementColumns:
        """Those functions at the element's nodes."""
        interiors = self.interiors[(element,)]
        parts = []
        for functions in sets:
            if local := functions.local.get(element):
                dofs = local.matrix().reshape(1, self.coarse.levels, self.coarse.dofs, -1)
                parts.append(interiors.expand(dofs[:, :, : interiors.dofs])[0])
            if inner := functions.nodal.get(element):
                parts.append(inner.values)
        return ElementColumns(self.numbers(sets, element), np.hstack(parts))

    def expand(self, sets: list[FunctionSet], coefficients: Array) -> Array:
        """Φ coefficients."""
        coarse = self.coarse
        columns = coefficients.shape[1]
        parts = np.split(coefficients, np.cumsum([functions.size for functions in sets])[:-1])
        nodal = np.empty((math.prod(self.mesh.nodes) * self.mesh.components, columns))

        def work(batch: Batch) -> Array:
            interiors = self.interiors[batch]
            dofs = np.zeros((len(batch), coarse.levels, coarse.dofs, columns))
            for functions, part in zip(sets, parts, strict=True):
                for own, element in zip(dofs, batch, strict=True):
                    if local := functions.local.get(element):
                        own += local.combine(part)
            fields = interiors.expand(dofs[:, :, : interiors.dofs])
            for functions, part in zip(sets, parts, strict=True):
                for field, element in zip(fields, batch, strict=True):
                    if inner := functions.nodal.get(element):
                        field += inner.values @ part[inner.columns]
            return fields

        done = ordered_map(work, self._batches, self.condensation.threads)
        for batch, fields in zip(self._batches, done, strict=True):
            for element, field in zip(batch, fields, strict=True):
                nodal[self.mesh.element_nodes(element)] = field
        return nodal

    def matrix(self, functions: FunctionSet) -> Sparse:
        """Φ itself."""
        mesh = self.mesh

        def rows(element: Element) -> tuple[Indices, Sparse]:
            columns, fields = self.fields([functions], element)
            nodes = mesh.element_nodes(element)
            own = (mesh.containing(nodes) == element).all(axis=1)
            block = sparse.csr_array(fields[own])
            entries = block.data, columns[block.indices], block.indptr
            return nodes[own], sparse.csr_array(entries, shape=(block.shape[0], functions.size))

        done = ordered_map(rows, functions.local, self.condensation.threads)
        nodes, blocks = zip(*done, strict=True)
        return sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(nodes))].tocsc()
