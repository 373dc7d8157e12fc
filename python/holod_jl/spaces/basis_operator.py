"""A space's basis as a SciPy linear operator."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from holod_jl.linalg.blocks import to_dense
from holod_jl.support.types import Array, Sparse


class BasisOperator(LinearOperator):  # type: ignore[misc]
    """Φ · diag(scaling), from the products with Φ and Φᵀ and a way to form Φ."""

    def __init__(
        self,
        nodes: int,
        scaling: Array,
        expand: Callable[[Array], Array],
        restrict: Callable[[Sparse], Array],
        form: Callable[[], Sparse],
    ) -> None:
        super().__init__(float, (nodes, len(scaling)))
        self._scaling = scaling
        self._expand = expand
        self._restrict = restrict
        self._form = form

    def _matmat(self, coefficients: Array) -> Array:
        if np.iscomplexobj(coefficients):
            return self._matmat(coefficients.real) + 1j * self._matmat(coefficients.imag)
        return self._expand(self._scaling[:, None] * to_dense(coefficients))

    def _rmatmat(self, loads: Array) -> Array:
        if np.iscomplexobj(loads):
            return self._rmatmat(loads.real) + 1j * self._rmatmat(loads.imag)
        return self._scaling[:, None] * self._restrict(sparse.csc_array(loads, dtype=float))

    def _rmatvec(self, load: Array) -> Array:
        return self._rmatmat(load.reshape(-1, 1))

    def tocsc(self) -> Sparse:
        """The matrix itself, which may need much more memory than the space."""
        return sparse.csc_array(self._form() @ sparse.diags_array(self._scaling))
