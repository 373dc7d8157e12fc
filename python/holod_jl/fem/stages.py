"""Products with M, C and K as stages of `linalg.stencil`, for leapfrog and for multigrid.

A vector takes one row of the fields for each component. Along a periodic axis, loads and diagonals
are held as the mean of their two copies, so a stage needs only to average its result.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from holod_jl.fem.dofs import Dofs
from holod_jl.fem.fine_operator import Form
from holod_jl.linalg.stencil import CellSum, Entries, Layout, Stage, Term
from holod_jl.linalg.sweeps import Sweeps
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import Array, Indices, Mask, Sparse


class Product(NamedTuple):
    """`factor` times a form, of which the cells' coefficients lie from a `row` on."""

    terms: list[list[Term]]
    cells: CellSum | None
    size: float
    on_faces: Sparse | None
    factor: float
    row: int


class Stages:
    """For fields of the precision `kind`, and a `diagonal` D of nodal values that it overwrites.

    The first rows of the coefficients hold D⁻¹ times a `unit`, or zero where u is held. By default
    that unit is the largest D.
    """

    def __init__(self, dofs: Dofs, diagonal: Array, kind: Any, unit: float | None = None) -> None:
        self.layout = Layout(dofs.nodes)
        self.components = dofs.held.shape[-1]
        self.kind = kind
        self._periodic = dofs.periodic
        inverse = average_ends(diagonal.reshape(dofs.held.shape), dofs.periodic)
        self.unit = unit or float(inverse.max())
        free = dofs.is_free.reshape(inverse.shape)
        np.divide(self.unit, inverse, out=inverse, where=free)
        inverse *= free
        self._rows = [self.layout.zeros(self.components, kind)]
        self.on_nodes(self._rows[0])[:] = inverse

    def on_nodes(self, vector: Array) -> Array:
        """A view of a vector's rows, indexed [*node, component]."""
        return np.moveaxis(self.layout.on_nodes(vector), 0, -1)

    def moves(self, places: Indices, count: int) -> Mask:
        """Whether any of so many nodes from each of some places on is free."""
        return np.asarray(sliding_window_view(self._is_free, count)[places].any(axis=1))

    @cached_property
    def _is_free(self) -> Mask:
        return np.asarray(self._rows[0][: self.components, self.layout.reach :].any(axis=0))

    def norm(self, vector: Array) -> float:
        """In D, over the unit."""
        from holod_jl.linalg.kernels.stencil import weighted_squares

        return float(weighted_squares(vector, self._diagonal)) ** 0.5

    @cached_property
    def _diagonal(self) -> Array:
        inverse = self._rows[0][: self.components]
        return np.divide(1, inverse, out=np.zeros_like(inverse), where=inverse > 0)

    def product(self, form: Form, factor: float) -> Product:
        """Store the coefficients of a form's cells."""
        row = sum(map(len, self._rows))
        terms: list[list[Term]] = [[]] * self.components
        cells = None
        size = 1.0
        if form.on_cells is not None:
            coefficients, size, terms, cells = form.on_cells.stencil(self.kind)
            self._rows.append(coefficients)
        return Product(
            terms=terms, cells=cells, size=size, on_faces=form.on_faces, factor=factor, row=row
        )

    def store(self, values: Array) -> int:
        """Add any values to the coefficients, and give the address of the first."""
        address = self.layout.length * sum(map(len, self._rows))
        self._rows.append(self.layout.zeros(-(-values.size // self.layout.length), self.kind))
        self._rows[-1].flat[: values.size] = values
        return address

    def stage(
        self,
        target: int,
        products: Iterable[tuple[Product, int]],
        weight: float,
        kept: dict[int, float],
        divided: bool = True,
    ) -> list[Stage]:
        """target ← weight D⁻¹ Σ product · source + Σ kept, for each component.

        Unless it is `divided`, the unit takes the place of D.
        """
        products = list(products)
        cells = None
        for product, source in products:
            if product.cells:
                assert cells is None, "a stage takes only one solid's stiffness"
                by_mode = [self._moved(product, own, weight, 0) for own in product.cells.terms]
                cells = product.cells._replace(source=self.layout.address(source), terms=by_mode)
        stages = []
        for i in range(self.components):
            terms = []
            couplings = [Entries()]
            for product, source in products:
                terms += self._moved(product, product.terms[i], weight, source)
                if product.on_faces is not None:
                    own = self.entries(i, weight * product.factor * product.on_faces, divided)
                    couplings.append(own._replace(columns=self.addresses(source, own.columns)))
            stage = Stage(
                target=target + i,
                terms=terms,
                cells=cells,
                scale=i if divided and (terms or cells) else None,
                kept={row + i: share for row, share in kept.items()},
                couplings=Entries.joined(couplings),
            )
            stages.append(stage)
        return stages

    def division(self, target: int, source: int, weight: float) -> list[Stage]:
        """target ← weight · unit · D⁻¹ source."""
        address = self.layout.address
        weights = np.array([weight])
        return [
            Stage(target + i, [Term(address(i), np.array([address(source + i)]), weights)])
            for i in range(self.components)
        ]

    def _moved(self, product: Product, terms: list[Term], weight: float, source: int) -> list[Term]:
        """Some of a product's, for the vector from the row `source` on, and times a weight."""
        return [
            term._replace(
                coefficient=term.coefficient + product.row * self.layout.length,
                sources=term.sources + source * self.layout.length,
                weights=term.weights * (weight * product.factor * product.size / self.unit),
            )
            for term in terms
        ]

    def entries(self, component: int, matrix: Sparse, divided: bool = True) -> Entries:
        """Those of D⁻¹ matrix in the rows of one component."""
        entries = matrix.tocoo()
        own = np.flatnonzero(entries.row % self.components == component)
        own = own[np.argsort(entries.row[own], kind="stable")]
        places = self.layout.places(entries.row[own] // self.components)
        values = entries.data[own] / self.unit
        if divided:
            values *= self._rows[0][component, self.layout.reach + places]
        return Entries(places=places, columns=entries.col[own], values=values)

    def addresses(self, row: int, nodal: Indices) -> Indices:
        """Those of some nodal values of the vector from a row on."""
        nodes, components = np.divmod(nodal, self.components)
        layout = self.layout
        return layout.address(row) + components * layout.length + layout.places(nodes)

    @cached_property
    def _coefficients(self) -> Array:
        joined = self.layout.zeros(sum(map(len, self._rows)), self.kind)
        np.concatenate(self._rows, out=joined)
        self._rows = [joined]
        return joined

    def sweeps(self, stages: Sequence[Stage], fields: Array, averaged: bool = True) -> Sweeps:
        """No `product` may be stored after this."""
        periodic = self._periodic if averaged else ()
        return Sweeps(self.layout, stages, self._coefficients, fields, self.components, periodic)
