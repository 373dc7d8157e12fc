"""The problem on a patch N^ℓ(K), reduced to its skeleton: the nodes on its elements' boundaries.

A function of least energy for its moments is E_0 c on each element. The boundary values in c make
Σ_G S_0 c_G vanish at the skeleton's free nodes, and are zero on the patch's boundary, except on
faces of the domain that are not Dirichlet. `condensation.elements` defines c, E_0 and S_0.
"""

import numpy as np

from holod_jl.linalg.cholesky import Cholesky
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import skeleton_plan
from holod_jl.support.types import Array, Box


class Patch:
    """The factorised problem on a box of elements. Arrays are indexed [*element, dof, column]."""

    def __init__(self, condensation: Condensation, box: Box, free_moments: bool = False) -> None:
        coarse = condensation.coarse
        mesh = condensation.coarse.mesh
        self.condensation = condensation
        self.box = box
        layout = mesh.widths(box), mesh.walls(box), coarse.moment_count, mesh.boundary_size
        plan = skeleton_plan(*layout, free_moments, mesh.closed(box))
        dissection, self._gather, self._scatter = plan
        self._factor = Cholesky(dissection, *condensation.energies(box))

    @property
    def nbytes(self) -> int:
        return self._factor.panels.nbytes

    def zeros(self, columns: int) -> Array:
        return np.zeros((*self._gather.shape, columns))

    def solve(self, loads: Array) -> Array:
        """The c with zero moments and Σ_G S_0 c_G = Σ_G loads_G at the free nodes."""
        x = self._scatter @ loads.reshape(-1, loads.shape[-1])
        x[:-1] = self._factor(x[:-1])
        return x.take(self._gather, axis=0)
