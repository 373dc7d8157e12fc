"""Short keys for large arrays."""

import hashlib

import numpy as np

from holod_jl.support.types import Array


def digest(values: Array) -> bytes:
    """Equal for arrays that differ by a positive factor, but for rare effects of rounding."""
    shape = (values / (abs(values).max(initial=0) or 1)).astype(np.float32)
    return hashlib.sha256(np.ascontiguousarray(shape).data).digest()
