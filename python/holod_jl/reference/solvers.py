"""Galerkin solutions in the span of `functions` [node, ...], or in the fine space for None.

`load(t)` is a nodal load vector and `load_rate(t)` its derivative in time. Initial values are
nodal vectors, zero by default.
"""

import numpy as np
from scipy import sparse

from .galerkin import GalerkinSpace
from .problem import Problem
from .rodas import Signal, rodas5p
from .tensor import Array


def solve_elliptic(
    problem: Problem, functions: Array | None, load: Array, lifting: Array | None = None
) -> Array:
    """The u in `lifting` + the space with a(u, w) = load · w; ∫ u · z = 0 for each null mode z.

    `lifting` is a nodal vector with the Dirichlet data. Neumann data belong in the load.
    """
    space = GalerkinSpace(problem, functions)
    lifting = np.zeros(problem.node_count) if lifting is None else lifting
    rhs = space.test(load - problem.stiffness @ lifting)
    weights = problem.plain_mass @ problem.null_modes()
    return lifting + space.expand(space.constrained_solve(rhs, weights, -lifting @ weights))


def solve_wave(
    problem: Problem,
    functions: Array | None,
    load: Signal,
    load_rate: Signal,
    t_end: float,
    dt: float,
    u0: Array | None = None,
    v0: Array | None = None,
) -> tuple[Array, Array]:
    """(u, v) at t_end, by Rodas5P for

        [M 0] [v']   [-C -K] [v]   [f]
        [0 I] [u'] = [ I  0] [u] + [0].

    u0 is projected in the energy product and v0 in the product (m v, w).
    """
    space = GalerkinSpace(problem, functions)
    M, C, K = map(space.restrict, (problem.mass, problem.damping, problem.stiffness))
    identity = sparse.eye_array(space.dimension, format="csr")
    zero = np.zeros(space.dimension)
    state = rodas5p(
        space.blocks([[M, None], [None, identity]]),
        space.blocks([[-C, -K], [identity, None]]),
        lambda t: np.concatenate([space.test(load(t)), zero]),
        lambda t: np.concatenate([space.test(load_rate(t)), zero]),
        np.concatenate([space.mass_projection(v0), space.energy_projection(u0)]),
        t_end,
        dt,
    )
    v, u = np.split(state, 2)
    return space.expand(u), space.expand(v)


def solve_heat(
    problem: Problem,
    functions: Array | None,
    load: Signal,
    load_rate: Signal,
    t_end: float,
    dt: float,
    u0: Array | None = None,
) -> Array:
    """u at t_end, by Rodas5P for M u' = -K u + f, with u0 projected in the product (m u, w).

    The damping matrix plays no part, so an absorbing face acts as a Neumann face.
    """
    space = GalerkinSpace(problem, functions)
    state = rodas5p(
        space.restrict(problem.mass),
        -space.restrict(problem.stiffness),
        lambda t: space.test(load(t)),
        lambda t: space.test(load_rate(t)),
        space.mass_projection(u0),
        t_end,
        dt,
    )
    return space.expand(state)
