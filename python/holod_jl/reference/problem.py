"""The fine problem and its Q1 matrices, assembled cell by cell."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .tensor import (
    Array,
    Box,
    Indices,
    corners,
    flat_indices,
    gauss_rule,
    shape_derivatives,
    shape_values,
)

CONDITIONS = ("dirichlet", "neumann", "absorbing", "roller")
GAUSS_POINTS = 3

Face = tuple[int, int]  # (axis, side), where side is 0 for the lower end and 1 for the upper


class Problem:
    """m u_tt + η m u_t - div(A ∇u) = f on a box, with Q1 elements on equal cells.

    Args:
        size: The side lengths; their number is the dimension d.
        coefficient: A, of shape cells (scalar), cells + (d,) (diagonal) or cells + (d, d).
            With cells + (d, d, d, d) it is a solid's C, whose stress is Σ C[i, a, j, b] ∂_b u_j.
            Each component of a node then counts as a node, and functions give tuples.
        density: The cell array m, 1 by default.
        boundary: From "x-", "x+", "y-", ... to "dirichlet" (the default), "neumann" or
            "absorbing", which means A ∇u · n = -√(m A_nn) u_t. A "roller" holds a solid's u · n.
        origin: The lowest corner, 0 by default.
        damping: The cell array η, 0 by default.

    Attributes:
        stiffness: (A ∇u, ∇v), like the other matrices on all nodes.
        mass: (m u, v).
        plain_mass: (u, v).
        damping: (η m u, v) plus the integral of √(m A_nn) u v over the absorbing faces.
        free: The nodes that lie on no Dirichlet face.
    """

    def __init__(
        self,
        size: Sequence[float],
        coefficient: ArrayLike,
        density: ArrayLike | None = None,
        boundary: Mapping[str, str] | None = None,
        origin: Sequence[float] | None = None,
        damping: ArrayLike | None = None,
    ) -> None:
        self.dimension = len(size)
        self.size = np.array(size, dtype=float)
        self.origin = np.zeros(self.dimension) if origin is None else np.array(origin, dtype=float)
        self._tensors = _as_tensors(np.array(coefficient, dtype=float), self.dimension)
        self.components: int = self._tensors.shape[1]
        self.coefficient = self._tensors if self.components > 1 else self._tensors[:, 0, :, 0]
        self.cells: tuple[int, ...] = np.shape(coefficient)[: self.dimension]
        self.nodes = tuple(count + 1 for count in self.cells)
        self.node_count = math.prod(self.nodes) * self.components
        self.spacing = self.size / self.cells
        self.density = self._per_cell(1.0 if density is None else density)
        self.boundary = _conditions_by_face(boundary or {}, self.dimension)

        self._domain = tuple(range(count) for count in self.cells)
        self._cell_positions = np.indices(self.cells).reshape(self.dimension, -1).T
        corner_positions = self._cell_positions[:, None, :] + corners(self.dimension)
        self._cell_nodes = self.with_components(
            np.ravel_multi_index(tuple(corner_positions.T), self.nodes).T
        )
        self._points, unit_weights = gauss_rule(GAUSS_POINTS, self.dimension)
        self._weights = unit_weights * self.spacing.prod()

        self.free = self.free_nodes(self._domain)
        self.stiffness = self.stiffness_on(self._domain)
        self.mass = self._weighted_mass(self.density)
        self.plain_mass = self._weighted_mass(self._per_cell(1.0))
        rate = self._per_cell(0.0 if damping is None else damping)
        self.damping = self._weighted_mass(rate * self.density)
        for face in self.faces("absorbing"):
            self.damping = self.damping + self.impedance_on(self._domain, face)

    def load(self, f: Callable[..., ArrayLike]) -> Array:
        """(f, φ_i) for every node i, where f(x, y, ...) is vectorised."""
        x = self.origin + self.spacing * (self._cell_positions[:, None, :] + self._points)
        local = self._weights * shape_values(self._points).T @ self._values(f, x)
        return self._sum_load(self._cell_nodes, local)

    def face_load(self, flux: Callable[..., ArrayLike], axis: int, side: int) -> Array:
        """The integral of flux · φ_i over the domain's low (0) or high (1) face along an axis."""
        chosen = self._cell_positions[:, axis] == side * (self.cells[axis] - 1)
        points = np.where(np.arange(self.dimension) == axis, side, self._points)
        x = self.origin + self.spacing * (self._cell_positions[chosen, None, :] + points)
        local = self._weights / self.spacing[axis] * shape_values(points).T @ self._values(flux, x)
        return self._sum_load(self._cell_nodes[chosen], local)

    def point_load(self, position: ArrayLike, amplitude: ArrayLike = 1.0) -> Array:
        """amplitude · φ_i(position) for every node i: the load of a Dirac source."""
        in_cells = (np.asarray(position, dtype=float) - self.origin) / self.size * self.cells
        if np.any(in_cells < 0) or np.any(in_cells > self.cells):
            raise ValueError(f"position must lie in the domain, got {position!r}")
        cell = np.minimum(in_cells.astype(int), np.subtract(self.cells, 1))
        nodes = self._cell_nodes[np.ravel_multi_index(tuple(cell), self.cells)]
        return self._sum_load(
            nodes, np.outer(shape_values((in_cells - cell)[None, :]), np.asarray(amplitude, float))
        )

    def energy_norm(self, u: Array) -> float:
        """√(A ∇u, ∇u)."""
        # Rounding can make the square negative for a constant u.
        return math.sqrt(max(u @ (self.stiffness @ u), 0.0))

    def l2_norm(self, u: Array) -> float:
        """√(u, u), without the density."""
        return math.sqrt(u @ (self.plain_mass @ u))

    def faces(self, condition: str) -> list[Face]:
        """The faces of the domain that carry a condition, in the order x-, x+, y-, ..."""
        return [face for face, given in self.boundary.items() if given == condition]

    def touches(self, cells: Box, face: Face) -> bool:
        """Whether a box of cells reaches a face of the domain."""
        axis, side = face
        return cells[axis].stop == self.cells[axis] if side else cells[axis].start == 0

    def nodes_of(self, cells: Box) -> Indices:
        """All nodes of a box of cells."""
        nodes = flat_indices(tuple(range(c.start, c.stop + 1) for c in cells), self.nodes)
        return self.with_components(nodes)

    def with_components(self, nodes: Indices) -> Indices:
        """The numbers of all components at some nodes, along the last axis."""
        numbers = self.components * nodes[..., None] + np.arange(self.components)
        return numbers.reshape(*nodes.shape[:-1], -1)

    def holds(self, face: Face, component: int) -> bool:
        """Whether a face of the domain holds a component at zero."""
        condition = self.boundary[face]
        return condition == "dirichlet" or (condition == "roller" and component == face[0])

    def null_modes(self) -> Array:
        """The constants and rotations that no face holds, as columns."""
        d = self.dimension
        units = np.eye(self.components)
        x = self.spacing * np.indices(self.nodes).reshape(d, -1).T
        modes = [np.tile(unit, len(x)) for unit in units]
        for i, j in itertools.combinations(range(self.components), 2):
            modes.append(np.ravel(np.outer(x[:, i], units[j]) - np.outer(x[:, j], units[i])))
        held = np.delete(modes, self.free, axis=1).T
        return np.transpose(modes) @ linalg.null_space(held.T @ held)

    def free_nodes(self, cells: Box) -> Indices:
        """The inner nodes of a box, and those on non-Dirichlet faces of the domain only."""

        def is_fixed(face: Face, i: int) -> bool:
            return self.holds(face, i) or not self.touches(cells, face)

        free = []
        for i in range(self.components):
            nodes = tuple(
                range(along.start + is_fixed((axis, 0), i), along.stop + 1 - is_fixed((axis, 1), i))
                for axis, along in enumerate(cells)
            )
            free.append(self.components * flat_indices(nodes, self.nodes) + i)
        return np.sort(np.concatenate(free))

    def stiffness_on(self, cells: Box) -> sparse.csr_array:
        """The integral of A ∇u · ∇v over a box of cells."""
        chosen = flat_indices(cells, self.cells)
        gradients = [shape_derivatives(self._points, a) / h for a, h in enumerate(self.spacing)]
        products = np.einsum("k,akp,bkq->abpq", self._weights, gradients, gradients)
        local = np.einsum("ciajb,abpq->cpiqj", self._tensors[chosen], products)
        return self._sum_matrix(self._cell_nodes[chosen], local)

    def impedance_on(self, cells: Box, face: Face) -> sparse.csr_array:
        """The integral of √(m A_nn) u v over one face of a box of cells."""
        axis, side = face
        outermost = cells[axis][-1:] if side else cells[axis][:1]
        chosen = flat_indices((*cells[:axis], outermost, *cells[axis + 1 :]), self.cells)
        moduli = self._tensors[chosen][:, :, axis, :, axis] * np.eye(self.components)
        impedance = np.sqrt(self.density[chosen, None, None] * moduli)
        # The cell's rule, flattened onto the face, is a rule for the face.
        values = shape_values(np.where(np.arange(self.dimension) == axis, side, self._points))
        weights = self._weights / self.spacing[axis]
        local = np.einsum("cij,pq->cpiqj", impedance, values.T * weights @ values)
        return self._sum_matrix(self._cell_nodes[chosen], local)

    def _weighted_mass(self, weight: Array) -> sparse.csr_array:
        values = shape_values(self._points)
        cell = np.kron(values.T * self._weights @ values, np.eye(self.components))
        local = np.einsum("c,ij->cij", weight, cell)
        return self._sum_matrix(self._cell_nodes, local)

    def _values(self, f: Callable[..., Any], x: Array) -> Array:
        """f at the points x, with a last axis for the component."""
        given = f(*np.moveaxis(x, -1, 0))
        parts = given if self.components > 1 else [given]
        return np.stack([np.broadcast_to(part, x.shape[:-1]) for part in parts], axis=-1)

    def _per_cell(self, values: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), self.cells).flatten()

    def _sum_matrix(self, nodes: Indices, local: Array) -> sparse.csr_array:
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        entries = (local.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csr_array(entries, shape=(self.node_count, self.node_count))

    def _sum_load(self, nodes: Indices, local: Array) -> Array:
        total = np.bincount(nodes.ravel(), local.ravel(), self.node_count)
        load = np.zeros(self.node_count)
        load[self.free] = total[self.free]
        return load


def _as_tensors(coefficient: Array, d: int) -> Array:
    """The coefficient as [cell, component, axis, component, axis]."""
    entry_shape = coefficient.shape[d:]
    if coefficient.ndim < d or entry_shape not in [(), (d,), (d, d), (d,) * 4]:
        raise ValueError(
            f"coefficient must have the shape cells, cells + ({d},) or cells + ({d}, {d}) "
            f"with {d} cell axes, got {coefficient.shape}"
        )
    if len(entry_shape) == 4:
        return coefficient.reshape(-1, *entry_shape)
    if len(entry_shape) < 2:
        coefficient = coefficient.reshape(-1, math.prod(entry_shape), 1) * np.eye(d)
    return coefficient.reshape(-1, 1, d, 1, d)


def _conditions_by_face(boundary: Mapping[str, str], dimension: int) -> dict[Face, str]:
    faces = {
        "xyz"[axis] + "-+"[side]: (axis, side) for axis in range(dimension) for side in range(2)
    }
    if not (set(boundary) <= set(faces) and set(boundary.values()) <= set(CONDITIONS)):
        raise ValueError(f"boundary must map {list(faces)} to {CONDITIONS}, got {boundary!r}")
    return {face: boundary.get(name, "dirichlet") for name, face in faces.items()}
