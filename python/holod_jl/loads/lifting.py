"""Dirichlet data that vary in time, without any derivative of their signals.

The data are ℓ s(t), for columns ℓ that are zero off the Dirichlet faces. Let P be the coefficients
of the projection of ℓ onto the space in L²(m), so that ℓ̃ = ℓ − Φ P is orthogonal to the space. Then

    u = Φ (z + a ∫s) + ℓ̃ s,    M a = −Φᵀ C ℓ̃,
    M z″ + C z′ + K z = f − (Φᵀ K ℓ̃ + C a) s − K a ∫s.

So a signal may jump, as when a wall is switched on. Without damping a is zero. Memory terms act
on ℓ̃ s + Φ a ∫s as K does, with their own signals.
"""

from typing import NamedTuple

import numpy as np

from holod_jl.linalg.systems import DAMPING, MASS, STIFFNESS, System, Weights
from holod_jl.spaces.base import Space
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.memories import with_memories


class Lifting(NamedTuple):
    """u = Φ (z + `coefficients` g) + `nodal` g, for the signals g of `forcing`."""

    coefficients: Array | Sparse
    nodal: Sparse
    forcing: Forcing

    def signals(self, times: Array) -> Array:
        """g and g′, indexed [time, derivative, signal]."""
        return np.stack([self.forcing(times), self.forcing.rate(times)], axis=1)


def lifted(
    space: Space, system: System, loads: Array, lifts: Sparse, forcing: Forcing
) -> tuple[Array, Forcing, Lifting]:
    """The loads and signals of z, from `loads` that include −Φᵀ K ℓ. `lifts` has ℓ, or zeros."""
    used = np.flatnonzero(np.diff(lifts.indptr))
    solve = system.factor(MASS)
    projections = np.zeros(loads.shape)
    projections[:, used] = solve(space.restrict(space.fine.apply(MASS, lifts[:, used])))
    loads = loads + system.apply(STIFFNESS, projections)
    if not system.damped:
        return loads, forcing, Lifting(-projections, lifts, forcing)
    damped = space.restrict(space.fine.apply(DAMPING, lifts[:, used]))
    a = solve(system.apply(DAMPING, projections[:, used]) - damped)
    loads[:, used] -= system.apply(DAMPING, a)
    nodal = lifts.copy()
    nodal.resize(lifts.shape[0], lifts.shape[1] + len(used))
    lifting = Lifting(np.hstack([-projections, a]), nodal, forcing.with_integrals(used))
    loads = np.hstack([loads, -system.apply(STIFFNESS, a)])
    if not system.poles:
        return loads, lifting.forcing, lifting

    def images(weights: Weights) -> Array:
        on_faces = space.restrict(space.fine.apply(weights, nodal))
        return on_faces + system.apply(weights, lifting.coefficients)

    columns, signals = with_memories(system.poles, loads, lifting.forcing, images)
    return columns.toarray(), signals, lifting
