"""The constrained problem inside coarse elements, for a batch of equal shape at once.

An element's *coordinates* are its moments followed by its boundary values. E_0 extends them to the
function of least energy. G r is the response to a load r with zero coordinates, and
E_{k+1} = −G M E_k.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from holod_jl.fem.operators import Assembler, damping_matrix, joined_with_gaps
from holod_jl.linalg import inplace
from holod_jl.linalg.banded import BandCholesky
from holod_jl.multiscale.mesh import on_boundary
from holod_jl.multiscale.polynomials import moment_matrix
from holod_jl.problem.medium import MediumPart
from holod_jl.support.types import Array, Indices, Sparse

_SMALLEST_BLOCK = 24  # unknowns; smaller blocks would leave the time to the interpreter


@lru_cache(64)
def _numbering(shape: tuple[int, ...]) -> tuple[Indices, int, int]:
    """Each node's row (interior first), and the count and size of the interior's blocks.

    Whole planes of interior nodes make a block tridiagonal matrix; the last block is padded.
    """
    planes, plane = shape[0] - 1, math.prod(n - 1 for n in shape[1:])
    count = math.ceil(planes / math.ceil(_SMALLEST_BLOCK / plane))
    size = math.ceil(planes / count) * plane
    boundary = on_boundary(shape)
    rows = np.empty(math.prod(n + 1 for n in shape), int)
    rows[np.delete(np.arange(len(rows)), boundary)] = np.arange(planes * plane)
    rows[boundary] = count * size + np.arange(len(boundary))
    return rows, count, size


class Interiors:
    """Fields have the shape (element, row, column), and node i of an element is row `rows[i]`.

    The mass matrix is multiplied by `rate`, a squared frequency that keeps E_k from underflowing.
    """

    def __init__(
        self, assembler: Assembler, parts: Sequence[MediumPart], degree: int, rate: float
    ) -> None:
        self._assembler, self._parts = assembler, parts
        shape, spacing = parts[0].density.shape, parts[0].grid.spacing
        self.rows, self._count, self._size = _numbering(shape)
        self.inner = self._count * self._size
        self.height = int(self.rows.max()) + 1
        self._moments = np.zeros(((degree + 1) ** len(shape), self.height))
        self._moments[:, self.rows] = moment_matrix(shape, degree)
        self.coordinates = len(self._moments) + self.height - self.inner

        coefficient = joined_with_gaps([part.coefficient for part in parts])
        self.stiffness = self._renumbered(assembler.stiffness(spacing, coefficient))
        density = joined_with_gaps([part.density for part in parts])
        self.mass = self._renumbered(assembler.mass(spacing, rate * density))
        on_rim = np.arange(self.stiffness.shape[0]) % self.height >= self.inner
        self._rim_stiffness = self.stiffness[np.flatnonzero(on_rim)]

        self._factor = self._factorise()
        # With L⁻¹Bᵀ = QR, the constraint is an orthogonal projection, which is stable.
        constraints = np.tile(self._moments.T[: self.inner], (len(parts), 1, 1))
        self._factor.forward(self._blocks(constraints))
        q, r = np.linalg.qr(constraints)
        self._q, self._r_inverse = np.ascontiguousarray(q), np.linalg.inv(r)

    @property
    def nbytes(self) -> int:
        return self._factor.nbytes + self._q.nbytes + 30 * self.stiffness.nnz

    def damping(self) -> Sparse | None:
        matrices = [damping_matrix(self._assembler, part) for part in self._parts]
        if all(matrix is None for matrix in matrices):
            return None
        zero = sparse.csr_array((len(self.rows), len(self.rows)))
        return self._renumbered(sparse.block_diag([zero if a is None else a for a in matrices]))

    def zeros(self, columns: int) -> Array:
        return np.zeros((len(self._parts), self.height, columns))

    def extend(self, coordinates: Array, load: Array | None = None) -> Array:
        """E_0 coordinates + G load."""
        return self._extend(coordinates, load)[0]

    def extension(self) -> tuple[Array, Array]:
        """E_0 and E_0ᵀ K E_0."""
        identity = np.tile(np.eye(self.coordinates), (len(self._parts), 1, 1))
        field, multipliers = self._extend(identity, None)
        return field, -self._residual(field, multipliers)

    def condense(self, load: Array, energies: Array | None = None) -> tuple[Array, Array]:
        """E_0ᵀ load and G load. The load is overwritten, and `energies` by loadᵀ G load."""
        on_rim = load[:, self.inner :].copy()
        load[:, self.inner :] = 0
        dual = self._residual(load, self._solve(load[:, : self.inner], 0, energies))
        dual[:, len(self._moments) :] += on_rim
        return dual, load

    def _extend(self, coordinates: Array, load: Array | None) -> tuple[Array, Array]:
        moments, values = np.split(coordinates, [len(self._moments)], axis=1)
        pull = self._rim_stiffness.T @ -values.reshape(-1, values.shape[2])
        field = pull.reshape(len(values), self.height, -1)
        if load is not None:
            field += load
        field[:, self.inner :] = values
        missing = moments - self._moments[:, self.inner :] @ values
        return field, self._solve(field[:, : self.inner], self._r_inverse.mT @ missing)

    def _residual(self, field: Array, multipliers: Array) -> Array:
        """The multipliers λ, then −(K field + Bᵀλ) at the boundary nodes."""
        forces = self._moments[:, self.inner :].T @ multipliers
        forces += (self._rim_stiffness @ field.reshape(-1, field.shape[2])).reshape(forces.shape)
        return np.concatenate([multipliers, -forces], axis=1)

    def restrict(self, load: Array, levels: int) -> tuple[Array, Array]:
        """E_kᵀ load and (−G M)ᵏ G load for each level k, which is the second axis."""
        duals: list[Array] = []
        responses: list[Array] = []
        for level in range(levels):
            dual, response = self.condense(
                -apply(self.mass, responses[-1]) if level else load.copy()
            )
            duals.append(dual)
            responses.append(response)
        return np.stack(duals, axis=1), np.stack(responses, axis=1)

    def expand(self, coordinates: Array) -> Array:
        """Σ_k E_k coordinates[:, k]."""
        field = self.extend(coordinates[:, -1])
        for level in range(coordinates.shape[1] - 2, -1, -1):
            field = self.extend(coordinates[:, level], -apply(self.mass, field))
        return field

    def _solve(self, x: Array, wanted: Array | float, energies: Array | None = None) -> Array:
        """Replace the load x by the solution with Qᵀ Lᵀ x = wanted; gives the multipliers."""
        self._factor.forward(self._blocks(x))
        excess = self._q.mT @ x - wanted
        for own, q, amounts in zip(x, self._q, excess, strict=True):
            inplace.add_product(own, q, amounts, -1)
        if energies is not None:
            np.matmul(x.mT, x, out=energies)
        self._factor.backward(self._blocks(x))
        return self._r_inverse @ excess

    def _blocks(self, x: Array) -> Array:
        """A view of interior rows with the block first."""
        return x.reshape(len(x), self._count, self._size, x.shape[2]).swapaxes(0, 1)

    def _renumbered(self, matrix: Sparse) -> Sparse:
        count = len(self._parts)
        new = (self.height * np.arange(count)[:, None] + self.rows).ravel()
        old = sparse.csr_array(matrix)
        moved = sparse.csr_array(
            (old.data, new[old.indices], old.indptr), (len(new), count * self.height)
        )
        # Padding rows copy an empty row, appended for the purpose.
        moved.resize(len(new) + 1, count * self.height)
        source = np.full(count * self.height, len(new))
        source[new] = np.arange(len(new))
        return moved[source]

    def _factorise(self) -> BandCholesky:
        entries, count = self.stiffness.tocoo(), len(self._parts)
        numbers = np.full((count, self.height), -1)
        numbers[:, : self.inner] = np.arange(count * self.inner).reshape(count, -1)
        rows, columns = numbers.ravel()[entries.row], numbers.ravel()[entries.col]
        keep = np.flatnonzero((rows >= columns) & (columns >= 0))
        padding = numbers[:, len(self.rows) - self.height + self.inner : self.inner].ravel()
        return BandCholesky(
            (count, self._count, self._size),
            np.append(rows[keep], padding),
            np.append(columns[keep], padding),
            np.append(entries.data[keep], np.ones(len(padding))),
        )


def apply(matrix: Sparse, field: Array) -> Array:
    """One of a batch's matrices times its fields."""
    return (matrix @ field.reshape(-1, field.shape[2])).reshape(field.shape)
