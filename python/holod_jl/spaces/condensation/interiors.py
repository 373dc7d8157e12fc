"""Fields inside coarse elements, for a batch of equal shape at once.

`elements` defines the dofs and the extensions E_k. G r is the response to a load r with zero dofs,
so E_{k+1} = −G M E_k.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from holod_jl.fem.operators import Assembler
from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import LEAF_CELLS, Dissection, cell_nodes
from holod_jl.problem.medium import MediumPart
from holod_jl.spaces.condensation.mesh import on_boundary
from holod_jl.spaces.condensation.polynomials import moment_matrix
from holod_jl.support.types import Array, Indices


def cell_matrices(
    assembler: Assembler, parts: Sequence[MediumPart], mass_scale: float
) -> tuple[Array, Array]:
    """K and mass_scale · M of each fine cell, indexed [element, cell, corner, corner]."""
    h, coefficient = parts[0].grid.spacing, np.concatenate([part.coefficient for part in parts])
    mass = assembler.cell_mass(h, mass_scale * np.concatenate([part.density for part in parts]))
    shape = len(parts), -1, 2 ** len(h), 2 ** len(h)
    return assembler.cell_stiffness(h, coefficient).reshape(shape), mass.reshape(shape)


@lru_cache(64)
def _plan(shape: tuple[int, ...]) -> tuple[Dissection, Indices, Indices, Indices]:
    """The dissection of the inner nodes, those nodes, each cell's corners, and the outer cells."""
    nodes = np.arange(np.prod(np.add(shape, 1))).reshape(np.add(shape, 1))
    inner, numbers = np.delete(nodes, on_boundary(shape)), np.full(nodes.shape, -1)
    numbers.flat[inner] = np.arange(len(inner))
    unknowns, corners = cell_nodes(numbers), cell_nodes(nodes).reshape(-1, 2 ** len(shape))
    outer = np.flatnonzero(unknowns.min(axis=-1) < 0)
    return Dissection(unknowns, len(inner), leaf=LEAF_CELLS), inner, corners.copy(), outer


class Interiors:
    """Fields are indexed [element, node, column], and dofs [element, dof, column]."""

    def __init__(
        self, assembler: Assembler, parts: Sequence[MediumPart], degree: int, mass_scale: float
    ) -> None:
        shape = parts[0].density.shape
        dissection, self._inner, self._corners, self._outer = _plan(shape)
        self._rim, self._moments = on_boundary(shape), moment_matrix(shape, degree)
        self.nodes, self.dofs = self._moments.shape[1], len(self._moments) + len(self._rim)
        self.stiffness, self.mass = cell_matrices(assembler, parts, mass_scale)
        cells = self.stiffness.reshape(-1, *self.stiffness.shape[2:])
        self._factor = Cholesky(dissection, cells, np.arange(len(cells)).reshape(len(parts), -1))
        # With L⁻¹Bᵀ = QR, the constraint is an orthogonal projection, which is stable.
        constraints = np.repeat(self._moments.T[None, self._inner], len(parts), axis=0)
        self._factor.substitute(constraints, back=False)
        self._q, r = np.linalg.qr(constraints)
        self._r_inverse = np.linalg.inv(r)

    @property
    def nbytes(self) -> int:
        return self._factor.panels.nbytes + self._q.nbytes + 2 * self.mass.nbytes

    def apply(self, matrices: Array, field: Array, cells: Indices | slice = slice(None)) -> Array:
        """`stiffness` or `mass` times fields, summed over all cells or over some."""
        from holod_jl.linalg.kernels.products import apply_elements

        product = np.zeros(field.shape)
        arrays = map(np.ascontiguousarray, (self._corners[cells], matrices[:, cells], field))
        apply_elements(*arrays, product)
        return product

    def extend(self, dofs: Array, load: Array | float = 0.0) -> Array:
        """E_0 dofs + G load."""
        moments, values = np.split(dofs, [len(self._moments)], axis=1)
        field = np.zeros((len(dofs), self.nodes, dofs.shape[2]))
        field[:, self._rim] = values
        missing = self._r_inverse.mT @ (moments - self._moments[:, self._rim] @ values)
        self._solve(load - self.apply(self.stiffness, field, self._outer), missing, field)
        return field

    def expand(self, dofs: Array) -> Array:
        """Σ_k E_k dofs[:, k]."""
        field = self.extend(dofs[:, -1])
        for level in range(dofs.shape[1] - 2, -1, -1):
            field = self.extend(dofs[:, level], -self.apply(self.mass, field))
        return field

    def extensions(self, levels: int) -> Array:
        """E_k themselves, indexed [element, node, k, dof]."""
        identity = np.tile(np.eye(self.dofs), (len(self.mass), 1, 1))
        fields = [self.extend(identity)]
        for _ in range(1, levels):
            fields.append(self.extend(0 * identity, -self.apply(self.mass, fields[-1])))
        return np.stack(fields, axis=2)

    def restrict(self, load: Array, levels: int) -> tuple[Array, Array]:
        """E_kᵀ load and (−G M)ᵏ G load for each level k, which is the second axis."""
        duals, responses = [], np.zeros((levels, *load.shape))
        for level, response in enumerate(responses):
            load = -self.apply(self.mass, responses[level - 1]) if level else load
            multipliers = self._solve(load, 0.0, response)
            forces = (load - self.apply(self.stiffness, response, self._outer))[:, self._rim]
            forces -= self._moments[:, self._rim].T @ multipliers
            duals.append(np.concatenate([multipliers, forces], axis=1))
        return np.stack(duals, axis=1), responses.swapaxes(0, 1)

    def _solve(self, load: Array, wanted: Array | float, field: Array) -> Array:
        """Set the field's inner nodes to the solution with Qᵀ Lᵀ x = wanted; gives multipliers."""
        x = load.take(self._inner, axis=1)
        self._factor.substitute(x, back=False)
        excess = self._q.mT @ x - wanted
        x -= self._q @ excess
        self._factor.substitute(x, back=True)
        field[:, self._inner] = x
        return self._r_inverse @ excess
