"""The LU factorisation, for symmetric matrices that are indefinite or complex."""

from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Solve, Sparse

_BYTES_PER_OPERATION = 60  # of a system's solve, as measured for SuperLU on the fine grid
_PIVOT = 0.01  # of its column, below which a diagonal entry is passed over


def require_lu_memory(operations: int, unknowns: int) -> None:
    require_memory(
        _BYTES_PER_OPERATION * operations,
        f"an LU factorisation of {unknowns:,} unknowns",
        "use fewer cells, or a SnapshotSpace",
    )


def lu(matrix: Array | Sparse) -> Solve:
    """It raises `numpy.linalg.LinAlgError` if the matrix is singular."""
    if not sparse.issparse(matrix):
        factor, pivots, singular = linalg.get_lapack_funcs("getrf", [matrix])(matrix)
        if singular:
            raise np.linalg.LinAlgError("a pivot is zero")
        return partial(linalg.lu_solve, (factor, pivots), check_finite=False)
    # Rows of like size let the diagonal serve as the pivots, which keeps the factor sparse.
    scales = abs(matrix).max(axis=1).toarray().ravel() ** -0.5
    scaling = sparse.diags_array(scales)
    scaled = sparse.csc_array(scaling @ matrix @ scaling)
    try:
        factor = splu(scaled, "MMD_AT_PLUS_A", _PIVOT, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda rhs: (scales * factor.solve((scales * rhs.T).T).T).T
