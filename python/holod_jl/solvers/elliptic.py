"""The stationary problem −div(A ∇u) = f."""

from collections.abc import Hashable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.accuracy.assess import Check, assess, checked_check
from holod_jl.accuracy.distance import energy_distance
from holod_jl.accuracy.residual import corrected, residual_serves
from holod_jl.accuracy.task import Task, correcting
from holod_jl.fem.field import Field
from holod_jl.linalg.systems import STIFFNESS, System
from holod_jl.loads.boundary_data import blended, by_face, inflow_terms
from holod_jl.loads.sources import timeless_terms
from holod_jl.loads.terms import inflows_by_face, point_positions, side_by_side
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.problem.sources import FaceData, Sources
from holod_jl.results.fluxes import face_fluxes
from holod_jl.solvers.choice import solved
from holod_jl.spaces.base import Space
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.floating import Floating, solve_floating
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.digests import digest
from holod_jl.support.report import Report
from holod_jl.support.types import Array


def solve_elliptic(
    space: Space | Medium,
    source: Sources = None,
    *,
    dirichlet: FaceData = None,
    neumann: FaceData = None,
    check: Check = "auto",
    tolerance: float | None = None,
) -> Field:
    """The Galerkin solution of  −div(A ∇u) = f.

    Where no Dirichlet or Robin face holds a body, its loads must sum to zero, and u has mean zero.
    In an `ElasticMedium` the equation is  −div σ = f,  and the same holds for each rigid motion.

    Args:
        space: where to solve, or a medium, for which the solver chooses a space.
        source: f as a function of position, a number, an array of cells or nodes, a `Source`,
            `PointSource` or `Transducer` without a signal, or a list of these, which are summed.
        dirichlet: u on the Dirichlet faces: a function of position, a number, or one per face.
        neumann: the inflow A ∇u · n, with n pointing out, on the other faces, or the g of a
            `Robin` face; given likewise.
        check, tolerance: as for `solve_wave`. The error is measured in energy.

    Returns:
        u on the fine grid, with a `report`.

    >>> u = hl.solve_elliptic(hl.FineSpace(hl.Medium(hl.Grid(4), 1.0)), 8.0)
    >>> u.values.round(9)
    array([0.  , 0.75, 1.  , 0.75, 0.  ])
    """
    prepare = partial(Steady, source=source, dirichlet=dirichlet, neumann=neumann, check=check)
    u: Field = solved(space, tolerance, prepare)
    return u


class Steady(Task[Field]):
    """The checked arguments of `solve_elliptic`, as fine loads. They need no basis."""

    def __init__(
        self,
        space: Outline,
        source: Any,
        *,
        dirichlet: Any = None,
        neumann: Any = None,
        check: Any = "auto",
    ) -> None:
        refuse_memory(space.medium, "solve_elliptic", "give it the medium without")
        self.check = checked_check(check)
        self.task = self
        medium = space.medium
        nothing = np.zeros(space.fine.size)
        terms = timeless_terms(space, source)
        if any(term.signal is not None or term.delay for term in terms):
            raise ValueError("solve_elliptic has no time; give the source without its signal")
        on_faces = inflow_terms(space, neumann)
        inflow = side_by_side(len(nothing), [term.loads for term in on_faces]).sum(axis=1)
        self._inflows = {
            name: totals.sum(axis=1)
            for name, totals in inflows_by_face(medium, terms + on_faces).items()
        }
        self._applied = side_by_side(len(nothing), [t.loads for t in terms]).sum(axis=1) + inflow
        self._lifting = blended(medium, by_face("dirichlet", dirichlet, medium))
        self._floating = Floating.of(space)
        if self._floating:
            self._floating.check_balance(self._applied)
            self._lifting[self._floating.loose] = 0
        lifted = space.fine.apply(STIFFNESS, self._lifting) if self._lifting.any() else nothing
        self._load = self._applied - lifted
        rough = [term.rough for term in terms]
        # The response to a lifting is found wherever that reaches, though its load may vanish.
        if len(nodes := np.flatnonzero((inflow != lifted) | (self._lifting != 0))):
            entries = (inflow - lifted)[nodes], nodes, [0, len(nodes)]
            rough.append(sparse.csc_array(entries, shape=(len(nothing), 1)))
        self._rough = side_by_side(len(nothing), rough)
        self._points = point_positions(terms) is not None and len(rough) == len(terms)
        self._reference: Field | None = None

    def run(self, space: Space) -> Field:
        return assess(space, self, self.check)[0]

    @property
    def likeness(self) -> Hashable:
        return "points" if self._points else digest(self._load), bool(self._rough.nnz)

    def errors(self, space: Space, results: Sequence[Field], rtol: float) -> list[float]:
        if residual_serves(space):
            return [energy_distance(results[0], corrected(space, results[0], self._applied))]
        self._reference = self._reference or self.solve(FineSpace(space.medium))[0]
        return [energy_distance(results[0], self._reference)]

    def remedy(self, space: Space) -> str:
        general = super().remedy(space)
        return (
            general if self._rough.nnz and space.corrects_sources else correcting(space) + general
        )

    def solve(self, space: Space, tightening: float = 1.0) -> list[Field]:
        medium = space.medium
        enlarged = space.with_sources(self._rough)
        rhs = enlarged.restrict_vector(self._load)
        if floats := self._floating:
            moments = floats.moments()
            pinned = enlarged.restrict(sparse.csc_array(moments[floats.shared].T))

        def solve(system: System) -> Array:
            if floats:
                return solve_floating(enlarged, system, rhs, pinned, np.zeros(pinned.shape[1]))
            return system.factor(STIFFNESS)(rhs)

        coefficients = regularised(enlarged, solve)

        @cache
        def values() -> Array:
            u = enlarged.expand(coefficients[:, None])[:, 0] + self._lifting
            return floats.without_modes(u, moments, self._applied) if floats else u

        def fluxes() -> dict[str, Any]:
            return face_fluxes(space, [values()], self._applied, self._inflows)

        u = Field._deferred(medium, values, fluxes)
        u.report = Report(
            method="steady", reduction="none", unknowns=enlarged.dimension, steps=0, solves=1
        )
        return [u]
