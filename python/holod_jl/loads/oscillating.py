"""A source and boundary data that oscillate like exp(s t), for s = iω."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.linalg.systems import STIFFNESS, only
from holod_jl.loads.boundary_data import by_face, face_layer, inflow_terms, made_periodic
from holod_jl.loads.sources import timeless_terms
from holod_jl.loads.terms import LoadTerm, column, point_positions, side_by_side
from holod_jl.spaces.outline import Outline
from holod_jl.support.poles import ONE, POLYNOMIAL, Pole
from holod_jl.support.types import Array, Sparse


@dataclass(frozen=True)
class Oscillation:
    """The load is the sum of each column of `loads` times its factor and exp(−s delay).

    Attributes:
        terms, rough, positions: as for a `Loading`.
        lifting: the Dirichlet data, as one column of nodal values that are zero off the faces.
            The loads have only its product with K, until it is `lifted`.
    """

    terms: list[LoadTerm]
    loads: Sparse
    factors: list[Pole]
    delays: Array
    rough: Sparse
    lifting: Sparse
    positions: Array | None

    @classmethod
    def of(cls, space: Outline, source: Any, dirichlet: Any, neumann: Any) -> Self:
        medium = space.medium
        size = space.fine.size
        terms = timeless_terms(space, source)
        if any(term.signal is not None for term in terms):
            raise ValueError(
                "solve_harmonic gives the response to a unit amplitude; give the source without "
                "its signal, and multiply the traces by that signal's spectrum"
            )
        terms += inflow_terms(space, neumann)
        given = by_face("dirichlet", dirichlet, medium).items()
        layers = (face_layer(medium, f"dirichlet on {face.name}", own, face) for face, own in given)
        lifting = column(made_periodic(medium, sum(layers, np.zeros(size))))
        if lifting.nnz:
            static = -space.fine.apply(STIFFNESS, lifting)
            terms.append(replace(LoadTerm.of(static, rough=True), lifts=lifting))
        if not terms:
            raise ValueError("the response would be zero; give a source or boundary data")
        delays = sorted({term.delay for term in terms})
        sums = [LoadTerm.together([t for t in terms if t.delay == own]).loads for own in delays]
        return cls(
            terms=terms,
            loads=side_by_side(size, sums),
            factors=[ONE] * len(sums),
            delays=np.array(delays),
            rough=side_by_side(size, [term.rough for term in terms]),
            lifting=lifting,
            positions=point_positions(terms),
        )

    def lifted(self, fine: FineOperator) -> Self:
        """With the lifting's other products, which in matched layers differ between spaces."""
        if not self.lifting.nnz:
            return self
        factors = dict(enumerate([*POLYNOMIAL, *fine.poles]))
        del factors[POLYNOMIAL.index(ONE)]
        products = [fine.apply(only(number, -1.0), self.lifting) for number in factors]
        return replace(
            self,
            loads=side_by_side(fine.size, [self.loads, *products]),
            factors=[*self.factors, *factors.values()],
            delays=np.pad(self.delays, (0, len(factors))),
        )

    def columns(self, fine: FineOperator) -> int:
        """Those of the loads once it is `lifted`, which adds M, C and the memory terms."""
        return len(self.factors) + (2 + len(fine.poles)) * bool(self.lifting.nnz)

    def load(self, fine: FineOperator, omega: float) -> Array:
        """The whole of it, at one frequency."""
        own = self.lifted(fine)
        return own.loads @ own.weights(np.array([omega]))[0]

    def weights(self, omegas: Array) -> Array:
        """Those of the columns, with a row for each ω."""
        s = 1j * omegas[:, None]
        return np.hstack([own.at(s) for own in self.factors]) * np.exp(-s * self.delays)
