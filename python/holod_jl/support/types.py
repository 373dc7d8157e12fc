"""Type aliases."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of doubles
Indices: TypeAlias = NDArray[Any]  # of integers
Sparse: TypeAlias = Any  # SciPy's sparse arrays have no types
Solve: TypeAlias = Callable[[Array], Array]
Box: TypeAlias = tuple[tuple[int, int], ...]  # a half-open index range per axis

EPSILON = float(np.finfo(float).eps)
