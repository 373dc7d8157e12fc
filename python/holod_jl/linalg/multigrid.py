"""Algebraic multigrid, for fine grids in 3D that are too large to factorise."""

from functools import partial

import numpy as np

from holod_jl.support.types import Array, Solve, Sparse

_RESIDUAL = 1e-13
_MOST_ITERATIONS = 1000


def _v_cycle(levels: list[tuple[Sparse, Sparse]], coarsest: Solve, b: Array) -> Array:
    """PyAMG's own cycle also takes two residual norms, which would add half."""
    from pyamg.relaxation.relaxation import gauss_seidel

    if not levels:
        return coarsest(b)
    (a, prolongation), x = levels[0], np.zeros(len(b))
    gauss_seidel(a, x, b, sweep="forward")
    x += prolongation @ _v_cycle(levels[1:], coarsest, prolongation.T @ (b - a @ x))
    gauss_seidel(a, x, b, sweep="backward")
    return x


def multigrid(matrix: Sparse, smooth: Array | None = None) -> Solve:
    """Conjugate gradients to near rounding, preconditioned by PyAMG's smoothed aggregation.

    The coarse levels hold the `smooth` columns, by default the constant.
    """
    import pyamg
    from scipy.sparse.linalg import LinearOperator, cg

    # Local weights need no random numbers.
    options = {"smooth": ("jacobi", {"weighting": "local"}), "improve_candidates": None}
    hierarchy = pyamg.smoothed_aggregation_solver(matrix, smooth, **options)
    levels = [(level.A.tocsr(), level.P.tocsr()) for level in hierarchy.levels[:-1]]
    coarsest = partial(hierarchy.coarse_solver, hierarchy.levels[-1].A)
    cycle = LinearOperator(matrix.shape, partial(_v_cycle, levels, coarsest), dtype=float)

    def solve(rhs: Array) -> Array:
        size = abs(rhs).max() or 1
        solution, failed = cg(matrix, rhs / size, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS, M=cycle)
        if failed:
            raise ArithmeticError(
                "multigrid did not converge on the fine grid; lower the contrast, "
                "or solve in a MultiscaleSpace, which uses direct solvers only"
            )
        return size * solution

    return lambda rhs: np.apply_along_axis(solve, 0, rhs) if rhs.size else rhs
