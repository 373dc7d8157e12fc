"""Type aliases and the package's warning."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of doubles
Indices: TypeAlias = NDArray[Any]  # of integers
Sparse: TypeAlias = Any  # SciPy's sparse arrays have no types
Solve: TypeAlias = Callable[[Array], Array]
Box: TypeAlias = tuple[tuple[int, int], ...]  # a half-open index range per axis

EPSILON = float(np.finfo(float).eps)


class AccuracyWarning(UserWarning):
    """The result may be less accurate than the caller expects."""


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the first caller outside this package."""
    package = str(Path(__file__).parents[1])
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
