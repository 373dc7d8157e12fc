"""The basis functions that live on one element, by their dofs there."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holod_jl.spaces.condensation.mesh import Element
from holod_jl.support.types import Array, Indices


@dataclass(frozen=True)
class LocalBasis:
    """A *chain* is a function v with its enrichments D v, …, Dʲ v, its *levels* (the paper's ν).

    On this element, level n of `chains[i]` is Σ_k E_k values[n − k, :, i]. The functions numbered
    `extra_layer` are E_0 `extra_values`: those of which only level 0 reaches the element.
    """

    chains: Indices
    values: Array
    extra_layer: Indices
    extra_values: Array

    @cached_property
    def functions(self) -> Indices:
        """The numbers of all the functions: level n of chain c is c (j + 1) + n."""
        levels = len(self.values)
        main = levels * self.chains[:, None] + np.arange(levels)
        return np.concatenate([main.ravel(), self.extra_layer])

    def matrix(self) -> Array:
        """X with the rows (k, dof) and a column per function: they are [E_0 … E_j] X."""
        levels, size, count = self.values.shape
        x = np.zeros((levels, size, count * levels + len(self.extra_layer)))
        for n in range(levels):
            x[: n + 1, :, n : count * levels : levels] = self.values[n::-1]
        x[0, :, count * levels :] = self.extra_values
        return x.reshape(levels * size, -1)

    def combine(self, coefficients: Array) -> Array:
        """X times the rows of a global matrix of coefficients, indexed [k, dof, column]."""
        levels, size, _ = self.values.shape
        own = coefficients.reshape(-1, levels, coefficients.shape[1])[self.chains]
        result = np.zeros((levels, size, coefficients.shape[1]))
        for n in range(levels):
            result[: levels - n] += self.values[n] @ own[:, n:].swapaxes(0, 1)
        result[0] += self.extra_values @ coefficients[self.extra_layer]
        return result

    def pair(self, duals: Array) -> Array:
        """Xᵀ duals, for duals indexed [k, dof, column]; a row per entry of `functions`."""
        levels, _, count = self.values.shape
        result = np.zeros((levels, count, duals.shape[2]))
        for n in range(levels):
            result[n:] += self.values[n].T @ duals[: levels - n]
        main = result.swapaxes(0, 1).reshape(count * levels, -1)
        return np.concatenate([main, self.extra_values.T @ duals[0]])


LocalBases = Mapping[Element, LocalBasis]
