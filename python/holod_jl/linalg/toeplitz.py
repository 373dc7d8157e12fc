"""Lower triangular Toeplitz matrices, whose products are convolutions."""

from typing import Any

import numpy as np
from scipy import fft

from holod_jl.support.types import Array

_TAYLOR_TERMS = 18


class LowerToeplitz:
    def __init__(self, column: Array) -> None:
        self.column, self.size = column, len(column)
        self._length = fft.next_fast_len(2 * self.size, real=True)
        self._spectrum = fft.rfft(column, self._length)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LowerToeplitz):
            return LowerToeplitz(self @ other.column)
        product = fft.irfft(self._spectrum * fft.rfft(other.T, self._length), self._length)
        return product[..., : self.size].T

    def __mul__(self, factor: float) -> "LowerToeplitz":
        return LowerToeplitz(factor * self.column)

    def exponential(self) -> "LowerToeplitz":
        """For a matrix of norm at most one."""
        total = unit = np.eye(1, self.size)[0]
        for k in range(_TAYLOR_TERMS - 1, 0, -1):  # Horner's rule
            total = unit + self @ total / k
        return LowerToeplitz(total)
