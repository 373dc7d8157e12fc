"""The stationary problem −div(A ∇u) = f."""

from functools import cache
from typing import Any

import numpy as np

from holod_jl.accuracy.assess import Demand, SteadyDemand, assess
from holod_jl.fem.field import Field
from holod_jl.fem.loads import face_load, solid_cells, volume_load
from holod_jl.linalg.systems import STIFFNESS, System
from holod_jl.loads.boundary_data import blended, by_face
from holod_jl.loads.sources import distributed_term, source_terms
from holod_jl.loads.terms import column, side_by_side
from holod_jl.problem.sources import FaceData, Source, Sources
from holod_jl.results.fluxes import face_fluxes
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.floating import check_balance, floating_bodies, solve_floating, without_means
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.types import Array


def solve_elliptic(
    space: Space,
    source: Sources = None,
    *,
    dirichlet: FaceData = None,
    neumann: FaceData = None,
) -> Field:
    """The Galerkin solution of  −div(A ∇u) = f.

    Where no Dirichlet or Robin face holds a body, its loads must sum to zero, and u has mean zero.

    Args:
        space: where to solve.
        source: f as a function of position, a number, an array of cells or nodes, a `Source` or
            `PointSource` without a signal, or a list of these, which are summed.
        dirichlet: u on the Dirichlet faces: a function of position, a number, or one per face.
        neumann: the inflow A ∇u · n, with n pointing out, on the other faces, or the g of a
            `Robin` face; given likewise.

    Returns:
        u on the fine grid.

    >>> u = hl.solve_elliptic(hl.FineSpace(hl.Medium(hl.Grid(4), 1.0)), 8.0)
    >>> u.values.round(9)
    array([0.  , 0.75, 1.  , 0.75, 0.  ])
    """
    return Steady(checked_space(space), source, dirichlet=dirichlet, neumann=neumann).run(space)


class Steady:
    """The checked arguments of `solve_elliptic`, as fine loads. They need no basis."""

    demand = Demand()

    def __init__(
        self, space: Outline, source: Any, *, dirichlet: Any = None, neumann: Any = None
    ) -> None:
        medium = space.medium
        nothing = np.zeros(medium.grid.node_count)
        terms = source_terms(space, source, lambda f: distributed_term(space, Source(f)))
        if any(term.signal is not None for term in terms):
            raise ValueError("solve_elliptic has no time; give the source without its signal")
        on_faces = {
            face.name: face_load(space.engine, medium, f"neumann on {face.name}", flux, face)
            for face, flux in by_face("neumann", neumann, medium).items()
        }
        inflow = sum(on_faces.values(), nothing)
        self._inflows = {name: float(own.sum()) for name, own in on_faces.items()}
        self._applied = side_by_side(len(nothing), [t.loads for t in terms]).sum(axis=1) + inflow
        self._adrift = floating_bodies(medium)
        check_balance(medium, self._adrift, self._applied)

        held = blended(medium, by_face("dirichlet", dirichlet, medium))
        self._lifting = held.ravel() * (self._adrift == 0)
        lifted = space.fine.apply(STIFFNESS, self._lifting) if self._lifting.any() else nothing
        self._load = self._applied - lifted
        rough = [term.rough for term in terms]
        if (inflow != lifted).any():
            rough.append(column(inflow - lifted))
        self._rough = side_by_side(len(nothing), rough)
        self._smooth = any(term.smooth.nnz for term in terms)

    def run(self, space: Space) -> Field:
        medium = space.medium
        enlarged = space.with_sources(self._rough)
        rhs = enlarged.restrict_vector(self._load)
        if floats := self._adrift.any():
            volumes = volume_load(space.engine, medium.grid, "one", 1.0, weight=solid_cells(medium))
            all_float = self._adrift[space.fine.is_free].all()
            pinned = enlarged.restrict_vector(volumes) if all_float else None

        def solve(system: System) -> Array:
            if floats:
                return solve_floating(enlarged, system, rhs, pinned, 0)
            return system.factor(STIFFNESS)(rhs)

        coefficients = regularised(enlarged, solve)

        @cache
        def values() -> Array:
            u = enlarged.expand(coefficients[:, None])[:, 0] + self._lifting
            return without_means(u, self._adrift, volumes, self._applied) if floats else u

        def fluxes() -> dict[str, float]:
            return face_fluxes(space, [values()], self._applied, self._inflows)

        demand = self.demand
        if self._smooth and not space.complete:
            demand = SteadyDemand(self._load, values() - self._lifting, self._lifting)
        assess(space, demand)
        return Field._deferred(medium, values, fluxes)
