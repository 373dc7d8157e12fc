"""The saddle-point problem on one patch."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .coarse_mesh import CoarseMesh
from .tensor import Array, Box, Indices

# From the indices of an element and of another, whether that belongs to its patch.
PatchShape = Callable[[tuple[int, ...], tuple[int, ...]], bool]


class Patch:
    """The factorised system for x in the fine space of a patch and a multiplier λ in V_H:

    a(x, w) + (λ, w) = load · w    for all w in that fine space,
    Π_H x            = target      on the elements of the patch.
    """

    def __init__(self, mesh: CoarseMesh, elements: Box, left_out: Sequence[Box] = ()) -> None:
        self.problem = mesh.problem
        self.elements = elements
        self.left_out = left_out
        self.nodes = self.problem.free_nodes(mesh.cells_of(elements))
        self.polynomials = mesh.polynomials_of(elements)
        for element in left_out:
            self.nodes = np.setdiff1d(self.nodes, self.problem.nodes_of(mesh.cells_of(element)))
            self.polynomials = np.setdiff1d(self.polynomials, mesh.polynomials_of(element))
        stiffness = self.problem.stiffness[self.nodes][:, self.nodes]
        # Scaling the constraints with A makes the pivots independent of the units.
        self._scale = stiffness.diagonal().mean()
        constraints = self._scale * mesh.moments[self.polynomials][:, self.nodes]
        system = sparse.block_array([[stiffness, constraints.T], [constraints, None]], format="csc")
        self._factors = splu(system)

    def solve(self, loads: Array, targets: Array | None = None) -> Array:
        """x on all nodes, for global columns. Without targets, x lies in the kernel of Π_H."""
        if targets is None:
            local_targets = np.zeros((len(self.polynomials), loads.shape[1]))
        else:
            local_targets = targets[self.polynomials]
        solution = np.zeros(loads.shape)
        solution[self.nodes] = self._solve_locally(loads[self.nodes], local_targets)
        return solution

    def minimisers(self, polynomials: Indices) -> Array:
        """On `nodes`, the x of least energy with Π_H x = Λ, for each of the given polynomials Λ."""
        targets = (self.polynomials[:, None] == polynomials).astype(float)
        return self._solve_locally(np.zeros((len(self.nodes), len(polynomials))), targets)

    def enrich(self, functions: Array, enrichment: int) -> Array:
        """v, D v, ..., D^j v as [node, level, function].

        D v lies in the kernel of Π_H on the patch, and a(D v, w) = -(m v, w) for all w there.
        """
        levels = [functions]
        for _ in range(enrichment):
            levels.append(self.solve(-(self.problem.mass @ levels[-1])))
        return np.stack(levels, axis=1)

    def _solve_locally(self, loads: Array, targets: Array) -> Array:
        """x on `nodes`, for columns of loads on `nodes` and of targets on `polynomials`."""
        solution = self._factors.solve(np.vstack([loads, self._scale * targets]))
        return np.asarray(solution[: len(self.nodes)])


def element_patches(
    mesh: CoarseMesh, layers: float, shape: PatchShape | None = None
) -> Iterator[tuple[Box, Patch]]:
    """Each element with its patch. Equal patches in a row, as for ell = ∞, are factorised once."""
    patch = None
    for element in mesh.elements:
        elements = mesh.grow(element, layers)
        own = tuple(along.start for along in element)
        others = (other for other in itertools.product(*elements) if other != own)
        left_out = [
            tuple(range(i, i + 1) for i in other)
            for other in others
            if shape and not shape(own, other)
        ]
        if patch is None or (patch.elements, patch.left_out) != (elements, left_out):
            patch = Patch(mesh, elements, left_out)
        yield element, patch
