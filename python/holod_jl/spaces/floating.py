"""The solve with a stiffness matrix that is singular, because nothing holds some body."""

import numpy as np

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.dissection import cell_nodes
from holod_jl.linalg.systems import STIFFNESS, System, Weights
from holod_jl.problem.boundary import faces
from holod_jl.problem.medium import Medium
from holod_jl.problem.voids import bodies, touching
from holod_jl.spaces.base import Space
from holod_jl.support.types import Array, Indices

_MOST_ITERATIONS = 200
_FREE_FACES = ("neumann", "absorbing")
_COMPATIBLE = 1e-6  # net load over total load; passes the quadrature error of a mean-free f


def floating_bodies(medium: Medium) -> Indices:
    """For each node, a number from 1 for its body if nothing pins that body's constant; else 0."""
    grid, void = medium.grid, medium.void
    pinning = [f for n, f in faces(grid.ndim).items() if medium.boundary[n] not in _FREE_FACES]
    if void is None or medium.void_boundary == "dirichlet":
        return np.broadcast_to(int(void is None and not pinning), grid.node_count)
    numbers = bodies(~void)
    for face in pinning:
        numbers[touching(numbers, face.layer)] = 0
    # Bodies share no node, so the largest number around a node is its own.
    return cell_nodes(np.pad(numbers, 1)).max(axis=-1).ravel()


def floating(space: Space) -> bool:
    """Whether the constant on some body has no energy."""
    return bool(floating_bodies(space.medium).any())


def check_balance(medium: Medium, adrift: Indices, load: Array) -> None:
    """Refuse a steady load that does work on a null mode of one of the `floating_bodies`."""
    modes = medium.physics.null_modes(np.ix_(*medium.grid.node_axes()))
    for mode in modes if adrift.any() else ():
        _check_work(medium, adrift, mode.ravel() * load)


def _check_work(medium: Medium, adrift: Indices, work: Array) -> None:
    net, total = (np.bincount(adrift, own)[1:] for own in (work, abs(work)))
    for body in np.flatnonzero(abs(net) > _COMPATIBLE * total)[:1]:
        if medium.void is None:
            raise ValueError(
                "without a Dirichlet face the source and the boundary flux must integrate to zero, "
                f"but they give {net[0]:.6g}; subtract {net[0] / np.prod(medium.grid.size):.12g} "
                "from the source, or make a face Dirichlet"
            )
        node = np.unravel_index(np.argmax(adrift == body + 1), medium.grid.nodes)
        where = tuple(float(x[i]) for x, i in zip(medium.grid.node_axes(), node, strict=True))
        raise ValueError(
            f"voids cut the body at {where} off from every Dirichlet or Robin face, so its net "
            f"source of {net[body]:.6g} has no steady state; make the source zero there, or make "
            "that body void"
        )


def without_means(u: Array, adrift: Indices, volumes: Array, load: Array) -> Array:
    """With mean zero on each floating body, and zero altogether on those without a load."""
    content, volume, loaded = (
        np.bincount(adrift, own) for own in (volumes * u, volumes, abs(load))
    )
    means = content / np.where(volume > 0, volume, 1)
    return np.where(adrift, (u - means[adrift]) * (loaded > 0)[adrift], u)


def solve_floating(
    space: Space, system: System, load: Array, weights: Array | None, total: float
) -> Array:
    """Minimise ½ cᵀKc − loadᵀc subject to weightsᵀc = total, where K may be singular.

    Without `weights` there is no constraint, and the load must lie in the range of K.

    Conjugate gradients within the constraint, preconditioned by K + εM with ε below the first
    non-zero eigenvalue, so a handful of steps reach rounding.
    """
    medium = space.medium
    shift = 0.1 / (np.mean(medium.velocity**-2.0) * max(medium.grid.size) ** 2)
    solve = system.factor(Weights(float(shift), 0, 1))
    weights = 0 * load if weights is None else weights
    normal = solve(weights)
    normal = normal / (weights @ normal or 1)
    solution = total * normal
    residual = load - system.apply(STIFFNESS, solution)
    direction, previous, first = np.zeros(len(load)), np.inf, 0.0
    for _ in range(_MOST_ITERATIONS):
        residual -= weights * (normal @ residual)
        step = solve(residual)
        step -= normal * (weights @ step)
        size = float(residual @ step)
        first = first or size
        if size <= (1e-28 if medium.void is None else 1e-20) * first:
            return solution
        direction, previous = step + size / previous * direction, size
        image = system.apply(STIFFNESS, direction)
        length = size / (direction @ image)
        solution, residual = solution + length * direction, residual - length * image
    raise IndefiniteError("conjugate gradients for the mean-free solution did not converge")
