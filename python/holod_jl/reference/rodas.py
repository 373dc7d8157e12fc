"""Rodas5P with fixed steps for a linear system M y' = J y + g(t)."""

import json
import math
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .tensor import Array

Matrix: TypeAlias = Array | sparse.csr_array
Signal = Callable[[float], Array]

# A remainder of less than this many steps is rounding in t_end / dt, not a further step.
STEP_SLACK = 1e-9


def factorise(matrix: Matrix) -> Callable[[Array], Array]:
    """The map b ↦ matrix⁻¹ b by LU, which is sparse only if the matrix is."""
    if isinstance(matrix, np.ndarray):
        return partial(linalg.lu_solve, linalg.lu_factor(matrix))
    return partial(splu(matrix.tocsc()).solve)


def rodas5p(
    mass: Matrix,
    jacobian: Matrix,
    forcing: Signal,
    forcing_rate: Signal,
    y: Array,
    t_end: float,
    dt: float,
) -> Array:
    """y(t_end) from y(0), with the last step cut to land on t_end.

    A step τ from (t, y) gives y + Σ b_i k_i, where, with sums over j < i,

        (M / (gamma τ) - J) k_i = J (y + Σ A_ij k_j) + g(t + c_i τ) + τ d_i g'(t) + M Σ C_ij k_j / τ
    """
    if not (dt > 0 and t_end >= 0):
        raise ValueError(f"need dt > 0 and t_end >= 0, got dt={dt!r} and t_end={t_end!r}")
    tableaus = resources.files("holod_jl") / "data" / "tableaus.json"
    tableau = json.loads(tableaus.read_text(encoding="utf-8"))["rodas5p"]
    A, C, b, c, d = (np.array(tableau[name]) for name in "ACbcd")

    step_count = math.ceil(t_end / dt - STEP_SLACK)
    solvers = {}
    for step in range(step_count):
        t = step * dt
        tau = dt if step < step_count - 1 else t_end - t
        if tau not in solvers:
            solvers[tau] = factorise(mass / (tableau["gamma"] * tau) - jacobian)
        rate = forcing_rate(t)
        k = np.zeros((len(b), len(y)))
        for i in range(len(b)):
            slope = jacobian @ (y + A[i] @ k) + forcing(t + c[i] * tau)
            k[i] = solvers[tau](slope + tau * d[i] * rate + mass @ (C[i] @ k) / tau)
        y = y + b @ k
    return y
