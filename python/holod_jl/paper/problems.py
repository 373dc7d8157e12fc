"""The paper's model problems, with its authors' random coefficients."""

from functools import cache
from importlib import resources

import numpy as np

from holod_jl.problem.grid import Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Source
from holod_jl.support.types import Array


@cache
def _coefficients() -> Array:
    text = (resources.files("holod_jl") / "data" / "uniform_1234.txt").read_text(encoding="utf-8")
    return 0.1 + 0.9 * np.array(text.split(), float)


def _signal(t: Array) -> Array:
    return np.sin(t) ** 7


def example_1d(cells: int = 8192) -> tuple[Medium, Source]:
    """Example 2: 256 values in [0.1, 1] on the unit interval, f = (x + sin πx) sin⁷ t."""
    medium = Medium(Grid(cells), _coefficients()[:256])
    return medium, Source(lambda x: x + np.sin(np.pi * x), _signal)


def example_2d(cells: int = 128) -> tuple[Medium, Source]:
    """Example 1: 64² values in [0.1, 1] on the unit square, f = sin πx sin πy sin⁷ t."""
    medium = Medium(Grid((cells, cells)), _coefficients().reshape(64, 64).T)
    return medium, Source(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), _signal)
