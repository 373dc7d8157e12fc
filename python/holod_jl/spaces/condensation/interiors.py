"""Fields inside coarse elements, for a batch of equal shape at once.

`elements` defines the dofs and the extensions E_k. G r is the response to a load r with zero dofs,
so E_{k+1} = −G M E_k.
"""

from functools import lru_cache

import numpy as np

from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import LEAF_CELLS, Dissection, cell_slots
from holod_jl.spaces.condensation.mesh import on_boundary
from holod_jl.spaces.condensation.polynomials import moment_matrix
from holod_jl.support.types import Array, Indices


@lru_cache(64)
def _plan(shape: tuple[int, ...], components: int) -> tuple[Dissection, Indices, Indices, Indices]:
    """The dissection of the inner nodes, those nodes, each cell's corners, and the outer cells."""
    numbers = np.full((*np.add(shape, 1), components), -1)
    nodes = np.arange(numbers.size).reshape(numbers.shape)
    inner = np.delete(nodes, on_boundary(shape, components))
    numbers.flat[inner] = np.arange(len(inner))
    unknowns = cell_slots(numbers)
    corners = cell_slots(nodes).reshape(-1, unknowns.shape[-1])
    outer = np.flatnonzero(unknowns.min(axis=-1) < 0)
    return Dissection(unknowns, len(inner), leaf=LEAF_CELLS), inner, corners, outer


class Interiors:
    """Fields are indexed [element, node, column], and dofs [element, dof, column]."""

    def __init__(
        self, shape: tuple[int, ...], counts: tuple[int, ...], terms: Array, weights: Array | None
    ) -> None:
        components = terms.shape[-1] >> len(shape)
        dissection, self._inner, self._corners, self._outer = _plan(shape, components)
        self._rim = on_boundary(shape, components)
        moments = moment_matrix(shape, counts, components)
        self._count, self.nodes = moments.shape
        self.stiffness, self.mass = terms
        self.dofs = self._count + len(self._rim)
        corners = self._corners.ravel()
        moments = np.broadcast_to(moments, (len(self.mass), *moments.shape))
        if weights is not None:  # each node has the mean of its cells'
            sums = [np.bincount(corners, own.repeat(terms.shape[-1])) for own in weights]
            moments = moments * (sums / np.bincount(corners))[:, None]
        self._on_rim = moments[..., self._rim]
        cells = self.stiffness.reshape(-1, *self.stiffness.shape[2:])
        self._factor = Cholesky(dissection, cells, np.arange(len(cells)).reshape(len(moments), -1))
        # With L⁻¹Bᵀ = QR, the constraint is an orthogonal projection, which is stable.
        constraints = np.ascontiguousarray(moments.mT.take(self._inner, axis=1))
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
        moments, values = np.split(dofs, [self._count], axis=1)
        field = np.zeros((len(dofs), self.nodes, dofs.shape[2]))
        field[:, self._rim] = values
        missing = self._r_inverse.mT @ (moments - self._on_rim @ values)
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

    def series(self, levels: int) -> Array:
        """S_0 … S_{2 levels − 1} as the products of the E_k, indexed [k, element, row, column]."""
        fields = np.moveaxis(self.extensions(levels), 2, 0)
        loads = [self.apply(self.mass, field) for field in fields]
        terms = [fields[0].mT @ self.apply(self.stiffness, fields[0])]
        terms += [fields[k // 2].mT @ loads[k - k // 2] for k in range(2 * levels - 1)]
        series = np.array(terms)
        return (series + series.mT) / 2

    def restrict(self, load: Array, levels: int) -> tuple[Array, Array]:
        """E_kᵀ load and (−G M)ᵏ G load for each level k, which is the second axis."""
        duals = []
        responses = np.zeros((levels, *load.shape))
        for level, response in enumerate(responses):
            load = -self.apply(self.mass, responses[level - 1]) if level else load
            multipliers = self._solve(load, 0.0, response)
            forces = (load - self.apply(self.stiffness, response, self._outer))[:, self._rim]
            forces -= self._on_rim.mT @ multipliers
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
