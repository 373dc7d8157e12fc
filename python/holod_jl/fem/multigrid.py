"""The one iterative solver: conjugate gradients on the fine operator, with a V-cycle.

For the residual r and the cycle's answer z, the energy of the error is at most r · z / λ. The least
eigenvalue λ of the preconditioned operator is taken from Lanczos's matrix.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.v_cycle import VCycle
from holod_jl.linalg.systems import Weights
from holod_jl.linalg.vectors import Vectors
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import Array

_ROUNDING = 1e-24  # of a solution's energy, at which a solve ends
_MOST_ITERATIONS = 20_000
# Stiff islands have eigenvalues down to 1 / contrast, which Lanczos sees late. So λ counts as at
# most this many times that.
_UNSEEN = 1e3


class Multigrid:
    """For a weighted sum of M, C and K, which may be singular, in the precision `kind`.

    One thread at a time may use it. A `direct` one has a factorisation in place of the cycle.

    Attributes:
        iterations: of all solves so far.
    """

    def __init__(
        self, fine: FineOperator, weights: Weights, kind: Any = np.float64, direct: bool = False
    ) -> None:
        self._dofs = fine.dofs
        self._cycle = VCycle(fine, weights, kind, more=2, direct=direct)
        self._grid = self._cycle.finest
        self._multiply = self._grid.multiplication()
        self._vectors = Vectors(self._grid.writer.layout.threads())
        self._least = 1.0 if direct else min(1.0, _UNSEEN / fine.contrast)
        self.iterations = 0

    def solve(self, load: Array) -> Array:
        """From loads at the unknowns to their values."""
        return self._answer(load, lambda: self._iterate(lambda gained: _ROUNDING * gained, float))

    def cycle(self, load: Array) -> Array:
        """Likewise by one cycle, which is linear."""

        def once() -> Array:
            self._average(self._grid.load)
            self._cycle()
            return self._grid.answer

        return self._answer(load, once)

    def _answer(self, load: Array, find: Callable[[], Array]) -> Array:
        grid = self._grid
        size = abs(load).max(initial=0) or 1.0
        nodal = np.zeros(self._dofs.held.size)
        nodal[self._dofs.free] = load / size
        grid.writer.on_nodes(grid.load)[:] = nodal.reshape(self._dofs.held.shape)
        return size / grid.writer.unit * self._dofs.values(grid.writer.on_nodes(find()))

    def relax(self, u: Array, tolerance: float, show: Callable[[float], Any]) -> None:
        """Add to `u[component, *node]` what minimises its energy, to within this share of that.

        `show` hears the share of the work that is done.
        """
        grid = self._grid
        direction, _ = grid.further
        grid.nodal(direction)[:] = u
        self._multiply()
        energy = self._vectors.dot(direction, grid.image)
        self._vectors.combine(-1.0, grid.image, 0.0, grid.load)
        rounding = energy * float(np.finfo(u.dtype).eps)
        u += grid.nodal(
            self._iterate(lambda gained: tolerance * max(energy - gained, rounding), show)
        )

    def _average(self, vector: Array) -> None:
        average_ends(self._grid.writer.on_nodes(vector), self._dofs.periodic)

    def _iterate(self, allowed: Callable[[float], float], show: Callable[[float], Any]) -> Array:
        """For the grid's load. `allowed` takes the solution's energy to that of its error."""
        grid = self._grid
        vectors = self._vectors
        residual = grid.load
        direction, solution = grid.further
        solution[:] = 0
        self._average(residual)
        sizes: list[float] = []
        lengths: list[float] = []
        gained = 0.0
        for _ in range(_MOST_ITERATIONS):
            self._cycle()
            size = vectors.dot(residual, grid.answer)
            if size <= self._least * allowed(gained):
                self._least = min(self._least, _least_ritz_value(sizes, lengths))
            if size <= self._least * allowed(gained):
                return solution
            if gained:
                goal = self._least * allowed(gained)
                show(math.log(sizes[0] / size) / math.log(max(sizes[0] / goal, 2)))
            vectors.combine(1.0, grid.answer, size / sizes[-1] if sizes else 0.0, direction)
            self._multiply()
            self._average(grid.image)
            curvature = vectors.dot(direction, grid.image)
            if not curvature > 0:
                break
            sizes.append(size)
            lengths.append(size / curvature)
            vectors.combine(lengths[-1], direction, 1.0, solution)
            vectors.combine(-lengths[-1], grid.image, 1.0, residual)
            gained += lengths[-1] * size
            self.iterations += 1
        raise ArithmeticError(
            f"multigrid did not converge on the fine grid in {len(sizes):,} iterations; lower the "
            "contrast, or make the softest material void"
        )


def _least_ritz_value(sizes: list[float], lengths: list[float]) -> float:
    """From the r · z and the step lengths of conjugate gradients."""
    if not sizes:
        return 1.0
    inverses = 1 / np.array(lengths)
    ratios = np.divide(sizes[1:], sizes[:-1])
    diagonal = inverses + np.append(0, ratios * inverses[:-1])
    beside = np.sqrt(ratios) * inverses[:-1]
    return float(linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
