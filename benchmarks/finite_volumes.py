"""The conductivity of a voxel sample by two-point fluxes. It shares no code with holod_jl."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg


def finite_volumes(a, axis):
    """For cubic voxels with the conductivities `a`: a unit drop along the axis, the rest
    insulated."""
    a = np.moveaxis(a, axis, 0)
    numbers, walls = np.arange(a.size).reshape(a.shape), np.zeros((2, *a.shape))
    walls[0, 0], walls[1, -1] = 2 * a[0], 2 * a[-1]  # half a voxel away
    matrix = sparse.diags_array(walls.sum(axis=0).ravel())
    cells = sparse.eye_array(a.size, format="csr")
    for direction in range(a.ndim):
        left, right = (np.delete(numbers, end, direction).ravel() for end in (-1, 0))
        jumps, links = cells[left] - cells[right], 2 / (1 / a.flat[left] + 1 / a.flat[right])
        matrix = matrix + jumps.T @ sparse.diags_array(links) @ jumps
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    u, failed = cg(matrix.tocsr(), walls[0].ravel(), rtol=1e-10, M=jacobi)
    assert not failed
    return float(walls[1].ravel() @ u) * len(a) ** 2 / a.size
