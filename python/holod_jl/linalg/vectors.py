"""Arithmetic on long contiguous arrays. BLAS's own threads would stall those of the stencils."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from holod_jl.support import boxes
from holod_jl.support.parallel import at_once
from holod_jl.support.types import Array


@dataclass(frozen=True)
class Vectors:
    threads: int

    def _parts(self, x: Array, y: Array) -> Iterator[tuple[Array, Array]]:
        for low, high in pairwise(boxes.even_edges(x.size, self.threads)):
            yield x.ravel()[low:high], y.ravel()[low:high]

    def dot(self, x: Array, y: Array) -> float:
        from holod_jl.linalg.kernels.vectors import dot

        return float(sum(at_once(dot, list(self._parts(x, y)))))

    def combine(self, a: float, x: Array, b: float, y: Array) -> None:
        """y ← a x + b y."""
        from holod_jl.linalg.kernels.vectors import combine

        at_once(combine, [(a, own, b, other) for own, other in self._parts(x, y)])
