"""An oscillation on the fine grid, with the help of a reduced space.

In each step of GMRES, multigrid takes the short waves out of the defect, and the space, which holds
the long ones, takes the rest. So a large grid needs no factorisation.
"""

from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from holod_jl.fem.multigrid import Multigrid
from holod_jl.linalg.frequency_sweep import Quadratic
from holod_jl.linalg.lu import lu, require_lu_memory
from holod_jl.linalg.systems import (
    DAMPING,
    FIRST_MEMORY,
    MASS,
    STIFFNESS,
    MemoryWeights,
    System,
    Weights,
    at_shift,
    only,
)
from holod_jl.loads.oscillating import Oscillation
from holod_jl.spaces.base import Space
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.regularisation import SHOT_REGULARISATION
from holod_jl.support.types import Array, Solve

_SMALL_FACTOR = 10**7  # operations, up to which a factorisation of the fine grid is as cheap
_RESIDUAL = 3e-3  # of the defect
_MOST_ITERATIONS = 40


def quadratic(system: System) -> Quadratic:
    require_lu_memory(system.operations, system.size)
    memory = [system.matrix(only(FIRST_MEMORY + k)) for k in range(len(system.poles))]
    mass, damping, stiffness = map(system.matrix, (MASS, DAMPING, STIFFNESS))
    return Quadratic(mass, damping, stiffness, poles=system.poles, memory=memory)


def in_parts(linear: Solve, x: Array) -> Array:
    """A real linear map of columns, for a complex vector."""
    real, imaginary = linear(np.column_stack([x.real, x.imag])).T
    return real + 1j * imaginary


def fine_oscillation(space: Space, omega: float, drive: Oscillation) -> Array:
    """The nodal u with (K + iωC − ω²M) u = f at the free nodes, and zero at the others."""
    dofs = space.fine.dofs
    whole = FineSpace(space.medium)
    system = whole.system(0.0)
    if not space.complete and system.operations > _SMALL_FACTOR:
        u, failed = _by_gmres(space, omega, drive.load(space.fine, omega))
        if not failed:
            return u
    load = drive.load(whole.fine, omega)
    return dofs.expand(lu(quadratic(system).at(1j * omega))(dofs.summed(load)))


def _by_gmres(space: Space, omega: float, load: Array) -> tuple[Array, int]:
    fine = space.fine
    z = np.array(at_shift(fine.poles, 1j * omega))
    multigrid = Multigrid(fine, Weights(omega**2, omega, 1))
    solve = lu(quadratic(space.system(SHOT_REGULARISATION)).at(1j * omega))

    def by_column(linear: Solve, x: Array) -> Array:
        return linear(x.real) + 1j * linear(x.imag)

    def apply(x: Array) -> Array:
        real, imaginary = (partial(fine.apply, MemoryWeights(*own)) for own in (z.real, z.imag))
        return in_parts(real, x) + 1j * in_parts(imaginary, x)

    def preconditioned(residual: Array) -> Array:
        short = fine.dofs.expand(by_column(multigrid.cycle, fine.dofs.summed(residual)))
        rest = by_column(space.restrict_vector, fine.is_free * (residual - apply(short)))
        return short + in_parts(space.expand, solve(rest))

    operator = LinearOperator((fine.size,) * 2, lambda x: preconditioned(apply(x)), dtype=complex)
    guess = preconditioned(load)
    start = preconditioned(load - apply(guess))
    defect, failed = gmres(operator, start, rtol=_RESIDUAL, restart=_MOST_ITERATIONS, maxiter=1)
    return guess + defect, failed
