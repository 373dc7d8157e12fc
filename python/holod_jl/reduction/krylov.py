"""Galerkin projection of a large problem onto the few vectors that its solution visits.

The vectors are the Taylor coefficients of the Laplace transform of the solution at s = σ. They are
orthonormal in A = K + σC + σ²M, and each costs one solve with A.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.systems import DAMPING, MASS, STIFFNESS, Weights
from holod_jl.reduction.modal import diagonalise
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array
from holod_jl.timestepping.problem import InitialValueProblem

_DEPENDENT = 1e-13  # of a vector's length, left after orthogonalisation
_SETTLED = 1e-2  # of its length, removed by the last pass
_PASSES = 8
# Of the drift from orthonormality. Even the graded projection keeps about 1e-4 of it as noise.
_ORTHONORMAL = 1e-10
_HOPELESS = 1e-4
_NOT_ORTHOGONAL = "rounding keeps the Krylov vectors from being orthogonal"


class KrylovBasis:
    """Grows on demand. With damping it is the two-level Arnoldi process for quadratic problems."""

    def __init__(self, problem: InitialValueProblem, shift: float) -> None:
        self._problem = problem
        self.shift = shift
        system = problem.system
        self._shifted = replace(problem, shift=shift).shifted
        self.size = 0
        self._rows = np.empty((0, system.size))
        self._mass = np.empty((0, 0))
        self._damping = np.empty((0, 0))
        self._pairs = np.empty((0, 2, 0))  # orthonormal Arnoldi states, in the basis's coordinates
        images = [system.apply(self._shifted, row) for row in problem.initial]
        self._initial = [known for known, _ in map(self._absorb, problem.initial, images)]
        starts = [*problem.loads.T, *map(system.apply, (STIFFNESS, MASS), problem.initial)]
        # Loads still to be solved for, each with the second half of the state that it will start.
        self._pending: list[tuple[Array, Array]] = [(x, np.zeros(0)) for x in starts if x.any()]
        self.block = len(self._pending)

    @property
    def exhausted(self) -> bool:
        """Whether the basis holds the solution exactly."""
        return not self._pending or self.size >= self._problem.system.size

    def grow(self, size: int) -> None:
        with progress_bar("Krylov vectors", size) as bar:
            while self.size < size and not self.exhausted:
                pending = self._pending
                self._pending = []
                loads = np.array([load for load, _ in pending]).T
                solutions = self._problem.solve(loads, *self._shifted)
                for vector, (load, earlier) in zip(solutions.T, pending, strict=True):
                    coordinates, mass_product = self._absorb(vector, load)
                    if self._problem.system.damped:
                        self._continue_damped(coordinates, earlier)
                    elif mass_product is not None:
                        self._pending.append((mass_product, earlier))
                bar.update(min(self.size, size) - bar.n)

    def project(self) -> tuple[InitialValueProblem, Array]:
        """The problem in the basis's modal coordinates, and those modes as columns."""
        problem = self._problem
        m = self.size
        weights = self._shifted
        # One random combination shows how far the vectors have drifted from orthonormal.
        rows = self._rows[:m]
        mix = np.random.default_rng(0).choice([-1.0, 1.0], m)
        drift = abs(rows @ problem.system.apply(weights, mix @ rows) - mix).max(initial=0)
        if drift > _HOPELESS:
            raise IndefiniteError(_NOT_ORTHOGONAL)
        if drift > _ORTHONORMAL:
            return self._project_graded()
        undamped = np.eye(m) - weights.damping * self._damping[:m, :m]  # K + σ²M
        damping = self._damping[:m, :m] if problem.system.damped else None
        system, modes = diagonalise(self._mass[:m, :m], undamped, weights.mass, damping)
        initial = np.array([_padded(row, m) for row in self._initial]) @ undamped @ modes
        loads = modes.T @ (rows @ problem.loads)
        return replace(problem, system=system, loads=loads, initial=initial), rows.T @ modes

    def _project_graded(self) -> tuple[InitialValueProblem, Array]:
        """`project` for vectors with huge coefficients along nearly dependent functions.

        A product of two vectors errs by ε times the lengths of their coefficients. The SVD moves
        the long parts into a few vectors, which the solution hardly uses, and the products are
        then taken anew.
        """
        problem = self._problem
        system = self._problem.system
        rows = self._rows[: self.size]
        triangle = np.linalg.qr((rows * np.sqrt(system.diagonal(self._shifted))).T, mode="r")
        turn = linalg.svd(triangle, lapack_driver="gesvd")[2][::-1]
        graded = turn @ rows
        undamped = Weights(self._shifted.mass, 0, 1)

        def gram(weights: Weights) -> Array:
            products = graded @ system.apply(weights, graded.T)
            return (products + products.T) / 2

        damping = gram(DAMPING) if system.damped else None
        modal, modes = diagonalise(gram(MASS), gram(undamped), undamped.mass, damping)
        initial = (graded @ system.apply(undamped, problem.initial.T)).T @ modes
        loads = modes.T @ (graded @ problem.loads)
        return replace(problem, system=modal, loads=loads, initial=initial), graded.T @ modes

    def _absorb(self, vector: Array, image: Array) -> tuple[Array, Array | None]:
        """Add what is new in `vector` = A⁻¹ image. Gives its coordinates, and M · new row."""
        system = self._problem.system
        m = self.size
        rows = self._rows[:m]
        length = np.sqrt(abs(vector @ image))
        coordinates = rows @ image
        vector = vector - coordinates @ rows
        for _ in range(_PASSES):
            image = system.apply(self._shifted, vector)
            overlap = rows @ image
            square = vector @ image - overlap @ overlap
            coordinates = coordinates + overlap
            vector = vector - overlap @ rows
            if abs(square) + overlap @ overlap <= (_DEPENDENT * length) ** 2:
                return coordinates, None
            if overlap @ overlap <= _SETTLED**2 * square:
                break
        else:
            raise IndefiniteError(_NOT_ORTHOGONAL)
        if m == len(self._rows):
            more = max(32, m // 2)
            self._rows = np.concatenate([self._rows, np.empty((more, system.size))])
            self._mass, self._damping = (np.pad(a, (0, more)) for a in (self._mass, self._damping))
        self._rows[m] = row = vector / np.sqrt(square)
        self.size = m + 1
        mass_product = system.apply(MASS, row)
        rows = self._rows[: m + 1]
        self._mass[m, : m + 1] = self._mass[: m + 1, m] = rows @ mass_product
        if system.damped:
            products = rows @ system.apply(DAMPING, row)
            self._damping[m, : m + 1] = self._damping[: m + 1, m] = products
        return np.append(coordinates, np.sqrt(square)), mass_product

    def _continue_damped(self, newer: Array, earlier: Array) -> None:
        """Queue the successor of the state (x, y), which is (−A⁻¹(σ(C + 2σM) x + σ²M y), x)."""
        m = self.size
        shift = self.shift
        system = self._problem.system
        state = np.concatenate([_padded(newer, m), _padded(earlier, m)])
        self._pairs = np.pad(self._pairs, [(0, 0), (0, 0), (0, m - self._pairs.shape[2])])
        pairs = self._pairs.reshape(-1, 2 * m)
        length = linalg.norm(state)
        for _ in range(2):
            state -= (pairs @ state) @ pairs
        if linalg.norm(state) <= _DEPENDENT * length:
            return
        state = state.reshape(2, m) / linalg.norm(state)
        self._pairs = np.concatenate([self._pairs, state[None]])
        x, mixed = np.array([state[0], 2 * state[0] + state[1]]) @ self._rows[:m]
        load = system.apply(Weights(0, shift, 0), x) + system.apply(Weights(shift**2, 0, 0), mixed)
        self._pending.append((-load, state[0]))


def _padded(coordinates: Array, size: int) -> Array:
    return np.pad(coordinates, (0, size - len(coordinates)))
