"""Type aliases."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]  # of doubles
Indices: TypeAlias = NDArray[Any]  # of integers
Mask: TypeAlias = NDArray[Any]  # of booleans
Sparse: TypeAlias = Any  # SciPy's sparse arrays have no types
Solve: TypeAlias = Callable[[Array], Array]
Box: TypeAlias = tuple[tuple[int, int], ...]  # a half-open index range per axis
# A number, an array, or a function that takes one coordinate per axis.
Spatial: TypeAlias = ArrayLike | Callable[..., Any]

EPSILON = float(np.finfo(float).eps)
ROUNDING = 8 * EPSILON  # what a few operations leave of a zero, relative to their operands
