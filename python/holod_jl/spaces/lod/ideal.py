"""The ideal method, in which all functions share one patch and D is self-adjoint.

For chains v_n = Dⁿ v and w_n = Dⁿ w let P_0 = a(v_0, w_0) and P_{n+1} = (m v_0, w_n). Then

    (m v_a, w_b) = P_{a+b+1},    a(v_a, w_b) = −P_{a+b}  if a + b > 0 and Π_H v_a = Π_H w_b = 0,

and a(v_a, w_b) = 0 if just one of the two is in the kernel. So the Galerkin matrices need 2j + 2
products the size of one level, in place of a full-size product per element.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.condensation.mesh import Element, skeleton_of
from holod_jl.spaces.lod.correctors import naive_functions
from holod_jl.spaces.lod.enrichment import enrich
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.patches import Patch
from holod_jl.spaces.lod.pattern import zero_matrix
from holod_jl.support import boxes
from holod_jl.support.parallel import one_blas_thread, ordered_map
from holod_jl.support.types import Array

# At least, so that the interpreter matters little.
_COLUMNS_AT_ONCE = 128
_VALUES_AT_ONCE = 2**19


class IdealConstruction:
    """Running `solve` to its end fills the local `bases`; then take the matrices."""

    def __init__(self, parameters: Parameters, condensed: Condensation, bases: LocalBases) -> None:
        self._parameters = parameters
        self._condensed = condensed
        self._bases = bases
        mesh = parameters.mesh
        chains = parameters.dimension // parameters.levels
        widths = mesh.widths(mesh.everything)
        skeleton = skeleton_of(widths, mesh.boundary_size, mesh.components, mesh.periodic)
        offsets, self._gather, self._scatter = skeleton
        self._level_zero = np.zeros((len(offsets) + 1, chains))  # on the skeleton
        self._products = np.empty((2 * parameters.levels, chains, chains))
        # The chain that has each moment of each element.
        self._owners = parameters.first_chain[..., None] + np.arange(parameters.moment_count)

    def solve(self) -> Iterator[float]:
        """Yields the share of the work that each step has done."""
        parameters = self._parameters
        elements = list(self._bases)
        threads = self._condensed.threads
        with one_blas_thread():
            patch = Patch(self._condensed, parameters.mesh.everything)
        columns = max(_COLUMNS_AT_ONCE, _VALUES_AT_ONCE / (len(elements) * parameters.dofs))
        rounds = math.ceil(len(elements) * parameters.moment_count / (columns * threads))
        edges = boxes.even_edges(len(elements), min(len(elements), rounds * threads))
        groups = [elements[low:high] for low, high in itertools.pairwise(edges)]
        for share, stage in ((0.2, self._solve_level_zero), (0.8, self._enrich)):
            for _ in ordered_map(partial(stage, patch), groups, threads):
                yield share / len(groups)

    def _columns(self, group: list[Element]) -> slice:
        firsts = self._parameters.first_chain
        counts = self._parameters.chain_counts
        return slice(firsts[group[0]], firsts[group[-1]] + counts[group[-1]])

    def _solve_level_zero(self, patch: Patch, group: list[Element]) -> None:
        values = naive_functions(self._parameters, patch, group)
        q = self._parameters.moment_count
        self._level_zero[self._gather, self._columns(group)] = values[..., q:, :]

    def _enrich(self, patch: Patch, group: list[Element]) -> None:
        """The products need j more levels than the space."""
        parameters = self._parameters
        columns = self._columns(group)
        chains = np.arange(columns.start, columns.stop)
        levels = parameters.levels
        local = np.zeros((2 * levels - 1, *parameters.mesh.counts, parameters.dofs, len(chains)))
        local[0, ..., : parameters.moment_count, :] = self._owners[..., None] == chains
        local[0, ..., parameters.moment_count :, :] = self._level_zero[self._gather, columns]
        enrich(patch, local)
        by_element = np.moveaxis(local[:levels], 0, -3)
        for element, basis in self._bases.items():
            basis.values[..., columns] = by_element[element]
        self._multiply(local, columns)

    def _multiply(self, local: Array, columns: slice) -> None:
        """P_0 = c_0ᵀ S_0 c_0 and P_n = c_0ᵀ Σ_{k≥1} S_k c_{n−k}, from the diagonal down."""
        count = self._parameters.moment_count
        below = slice(columns.start, None)
        series = self._condensed.series(self._parameters.mesh.everything)
        for n, products in enumerate(self._products):
            terms = [series[k] @ local[n - k] for k in range(min(n, 1), n + 1)]
            duals = sum(terms[1:], terms[0])
            result = np.zeros((len(products), duals.shape[-1]))
            result[self._owners.ravel()] = duals[..., :count, :].reshape(-1, duals.shape[-1])
            on_skeleton = self._scatter @ duals[..., count:, :].reshape(-1, duals.shape[-1])
            result[below] += self._level_zero[:, below].T @ on_skeleton
            products[columns, below] = result[below].T
            products[below, columns] = result[below]
            products[columns, columns] = (result[columns] + result[columns].T) / 2

    def matrices(self) -> tuple[BlockSparse, BlockSparse]:
        """M and K."""
        parameters = self._parameters
        levels = self._parameters.levels
        mass = zero_matrix(parameters)
        stiffness = zero_matrix(parameters)
        in_kernel = parameters.in_kernel.reshape(-1, levels)
        for (rows, columns, m), (_, _, k) in zip(mass.blocks(), stiffness.blocks(), strict=True):
            down, along = (slice(x[0] // levels, x[-1] // levels + 1) for x in (rows, columns))
            for a, b in np.ndindex(levels, levels):
                products = self._products[a + b :, down, along]
                both = np.outer(in_kernel[down, a], in_kernel[along, b])
                m[a::levels, b::levels] = products[1] / parameters.mass_scale
                k[a::levels, b::levels] = np.where(both, -products[0], 0) if a + b else products[0]
        return mass, stiffness
