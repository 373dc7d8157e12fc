"""The solve with a stiffness matrix that is singular, because nothing holds some body."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.dissection import cell_nodes
from holod_jl.linalg.systems import STIFFNESS, System, Weights
from holod_jl.problem.bodies import Bodies
from holod_jl.problem.boundary import faces_with
from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.types import Array, Indices, Mask

_MOST_ITERATIONS = 200
_SHIFT = 0.1  # of the `lowest_eigenvalue`, for the preconditioner
_CONVERGED = 1e-28  # the squared residual, over the first
_CONVERGED_WITH_VOIDS = 1e-20
_COMPATIBLE = 1e-6  # net load over total load; passes the quadrature error of a mean-free f


@dataclass(frozen=True)
class Floating:
    """The null modes that each body is free to follow: its constant, or its rigid motions.

    Attributes:
        numbers: for each nodal value, that of its body from 1, or 0 in a void.
        free: indexed [body, mode].
        modes: a row of nodal values each.
    """

    space: Outline
    numbers: Indices
    free: Mask
    modes: Array

    @classmethod
    def of(cls, space: Outline) -> Self | None:
        """None if every body is held."""
        medium = space.medium
        void = medium.void
        if void is not None and medium.void_boundary == "dirichlet":
            return None
        bodies = Bodies.of(medium.grid.cells, void, medium.periodic)
        moves = _moved_components(medium)
        free = np.ones((len(bodies), len(moves)), bool)
        free[0] = False
        for face in faces_with(medium.boundary, "dirichlet", "robin"):
            free[bodies.at(face.layer)] = False
        for face in faces_with(medium.boundary, "roller"):
            free[bodies.at(face.layer)] &= ~moves[:, face.axis]
        if medium.physics.value_shape:  # a body that meets its own copy cannot turn against it
            winds = bodies.windings.any(axis=2)
            free &= ~(winds @ moves.T & (moves.sum(axis=1) > 1))
        if not free.any():
            return None
        # Bodies share no node, so the largest number around a node is one of its own.
        pieces = cell_nodes(np.pad(bodies.pieces, 1)).max(axis=-1)
        shifts = bodies.shifts[pieces] if bodies.shifts.any() else None
        modes = space.fine.null_modes(shifts)
        owners = bodies.owners[pieces]
        for axis in medium.periodic:  # a copy may have its cells on the other side
            lost = owners.take(0, axis) == 0
            for values in owners, *modes.reshape(len(modes), *owners.shape, -1):
                layers = np.moveaxis(values, axis, 0)
                layers[0, ...][lost] = layers[-1, ...][lost]
                layers[-1] = layers[0]
        numbers = owners.ravel().repeat(medium.physics.components)
        return cls(space=space, numbers=numbers, free=free, modes=modes)

    @property
    def loose(self) -> Mask:
        """The nodal values of the bodies that nothing holds at all."""
        return np.take(self.free.all(axis=1), self.numbers)

    @property
    def shared(self) -> Mask:
        """The modes that every body is free to follow."""
        return np.asarray(self.free[1:].all(axis=0))

    def _by_body(self, rows: Array) -> Array:
        """The sums of some rows of nodal values, indexed [body, row]."""
        return np.column_stack([np.bincount(self.numbers, row, len(self.free)) for row in rows])

    def check_balance(self, load: Array) -> None:
        """Refuse a steady load that does work on a free mode."""
        net = self._by_body(self.modes * load)
        total = self._by_body(abs(load)[None])
        for body, mode in np.argwhere(self.free & (abs(net) > _COMPATIBLE * total))[:1]:
            raise ValueError(self._imbalance(body, mode, net[body, mode]))

    def _imbalance(self, body: int, mode: int, net: float) -> str:
        medium = self.space.medium
        grid = medium.grid
        shape = self.space.fine.dofs.held.shape
        *node, _ = np.unravel_index(np.argmax(self.numbers == body), shape)
        where = tuple(float(x[i]) for x, i in zip(grid.node_axes(), node, strict=True))
        if medium.physics.value_shape:
            axes = "".join(np.array(list(AXES[: grid.ndim]))[_moved_components(medium)[mode]])
            what = f"force of {net:.6g} along {axes}"
            if len(axes) > 1:
                what = f"torque of {net * max(grid.size):.6g} in the plane {axes}"
            which = "the body" if medium.void is None else f"the body at {where}"
            return (
                f"{which} is free to move, so its net {what} has no steady state; balance the "
                "loads, or hold it by a face that is 'fixed' or a 'roller'"
            )
        if medium.void is None:
            return (
                "without a Dirichlet face the source and the boundary flux must integrate to zero, "
                f"but they give {net:.6g}; subtract {net / np.prod(grid.size):.12g} "
                "from the source, or make a face Dirichlet"
            )
        return (
            f"voids cut the body at {where} off from every Dirichlet or Robin face, so its net "
            f"source of {net:.6g} has no steady state; make the source zero there, or make "
            "that body void"
        )

    def moments(self) -> Array:
        """The rows that take nodal values u to ∫ mode · u over the solid."""
        fine = self.space.fine
        part = fine.part
        count = part.physics.components
        volumes = self.space.engine.mass_operator(part.grid.spacing, 1.0 * part.solid, count)
        return np.transpose(volumes @ self.modes.T)

    def without_modes(self, u: Array, moments: Array, load: Array) -> Array:
        """Orthogonal to each body's free modes, and zero on loose bodies without a load."""
        grams = np.stack([self._by_body(moments * mode) for mode in self.modes], axis=1)
        both = self.free[:, :, None] & self.free[:, None]
        grams = np.where(both, grams, np.eye(len(self.modes)))
        shares = np.linalg.solve(grams, (self.free * self._by_body(moments * u))[..., None])
        idle = self.loose & (self._by_body(abs(load)[None]) == 0)[self.numbers, 0]
        rigid = np.vecdot(shares[self.numbers, :, 0], self.modes.T)
        return np.where(idle, 0, u - rigid)


def _moved_components(medium: Medium) -> Mask:
    """Indexed [mode, component]."""
    return medium.physics.null_modes([np.ones(())] * medium.grid.ndim) != 0


def lowest_eigenvalue(medium: Medium) -> float:
    """A tenth of the ω² of a wave that fits half a period into the box, roughly."""
    return float(1 / (np.mean(medium.velocity**-2.0) * max(medium.grid.size) ** 2))


def solve_floating(
    space: Space, system: System, load: Array, weights: Array, totals: Array
) -> Array:
    """Minimise ½ cᵀKc − loadᵀc subject to weightsᵀc = totals, where K may be singular.

    The load must do no work on the null modes that these columns leave free.

    Conjugate gradients within the constraint, preconditioned by K + εM with ε below the first
    non-zero eigenvalue, so a handful of steps reach rounding.
    """
    medium = space.medium
    solve = system.factor(Weights(_SHIFT * lowest_eigenvalue(medium), 0, 1))
    normals = solve(weights) if weights.size else weights
    normals = normals @ np.linalg.pinv(weights.T @ normals)
    solution = normals @ totals
    residual = load - system.apply(STIFFNESS, solution)
    direction = np.zeros(len(load))
    previous = np.inf
    first = 0.0
    for _ in range(_MOST_ITERATIONS):
        residual -= weights @ (residual @ normals)
        step = solve(residual)
        step -= normals @ (step @ weights)
        size = float(residual @ step)
        first = first or size
        if size <= (_CONVERGED if medium.void is None else _CONVERGED_WITH_VOIDS) * first:
            return solution
        direction = step + size / previous * direction
        previous = size
        image = system.apply(STIFFNESS, direction)
        length = size / (direction @ image)
        solution = solution + length * direction
        residual = residual - length * image
    raise IndefiniteError("conjugate gradients for the mean-free solution did not converge")
