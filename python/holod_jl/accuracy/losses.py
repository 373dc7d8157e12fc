"""What a space loses of a load, measured by its residual on the fine grid."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from holod_jl.linalg.systems import STIFFNESS, System, Weights
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.types import Array, Sparse

_CHECKED_LOADS = 3
# Iterations: at least, and for each cell between two unknowns; at most, unless they are cheap.
_FEWEST_ITERATIONS = 10
_PER_CELL = 6
_MOST_ITERATIONS = 300
_CHEAP_WORK = 10**7  # iterations times nodes


def fine_scale_solve(space: Space, weights: Weights, residual: Array) -> Array:
    """The fine response, of a weighted sum, to a residual that is orthogonal to the space.

    It dies out within a few elements, so a few steps of conjugate gradients find most of it. They
    never find too much energy.
    """
    grid = space.medium.grid
    fine = space.fine
    free = fine.is_free
    steps = _FEWEST_ITERATIONS + _PER_CELL * np.max(
        np.divide(space.resolution.spacing, grid.spacing)
    )
    most = int(min(steps, max(_MOST_ITERATIONS, _CHEAP_WORK / grid.node_count)))
    inverse = sparse.diags_array(free / np.where(free, fine.diagonal(weights), 1))
    clamped = linalg.LinearOperator(
        inverse.shape, lambda x: free * fine.apply(weights, x), dtype=float
    )
    size = abs(free * residual).max() or 1
    return size * linalg.cg(clamped, free * residual / size, M=inverse, rtol=1e-3, maxiter=most)[0]


def warn_of_lost_load(
    space: Space,
    weights: Weights,
    load: Array,
    u: Array,
    general: bool,
    lifting: Array | float = 0.0,
) -> bool:
    """Warn if u, the Galerkin response of a weighted sum, is far from the fine one in energy.

    The whole solution is u plus the `lifting` of its Dirichlet data.
    """
    residual = load - space.fine.apply(weights, u)
    whole = u + lifting
    lost = abs(fine_scale_solve(space, weights, residual) @ residual)
    share = math.sqrt(lost / ((lost + abs(whole @ space.fine.apply(weights, whole))) or 1))
    band = space.resolution.band  # the tolerance of a static space is one of energy
    tolerated = min(TOLERATED, 1.5 * band.tolerance or 1) if band and not band.asked else TOLERATED
    tolerated = max(tolerated, band.tolerance if band else 0)
    if share > tolerated:
        own = (
            "Write it as a sum of Source(shape, signal, correct=True)"
            if general
            else "Give the Source correct=True"
        )
        remedy = own if space.corrects_sources else "Add that response to the basis"
        warn(
            f"the space loses {share:.{0 if share > 0.02 else 2}%} of the response to this source, "
            f"which varies too fast for it. {remedy}, use more {space.resolution.remedy}, or use "
            "FineSpace"
        )
    return share > tolerated


def check_loads(space: Space, loads: Sparse, rate: float, general: bool) -> None:
    """Warn if the space cannot hold the response of K + rate · M to the roughest of `loads`."""
    if space.complete or not loads.nnz:
        return
    weights = Weights(rate, 0, 1)
    if loads.shape[1] > _CHECKED_LOADS:
        energies = (loads * space.fine.apply(STIFFNESS, loads)).sum(axis=0)
        roughness = energies / np.maximum(
            space.fine.diagonal(STIFFNESS) @ loads**2, np.finfo(float).tiny
        )
        loads = loads[:, np.argsort(-roughness, kind="stable")[:_CHECKED_LOADS]]
    restricted = space.restrict(loads)

    def solve(system: System) -> Array:
        return system.factor(weights)(restricted)

    responses = space.expand(regularised(space, solve))
    for load, u in zip(loads.toarray().T, responses.T, strict=True):
        if warn_of_lost_load(space, weights, load, u, general):
            return
