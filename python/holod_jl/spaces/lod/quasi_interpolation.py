"""The quasi-interpolation I_H onto continuous multilinear functions on the coarse mesh.

At a vertex, I_H v is the volume-weighted mean of v over the elements that meet there, or zero on a
Dirichlet face. (The paper's printed formula has integrals where means are meant.)
Of an element's Legendre polynomials only the constant has a mean. To try another I_H, pass it to
`holod_jl.reference.basis`.
"""

from functools import lru_cache, reduce

import numpy as np

from holod_jl.spaces.condensation.mesh import CoarseMesh, Element
from holod_jl.support.types import Array


def quasi_interpolation(mesh: CoarseMesh, element: Element, other: Element) -> Array:
    """I_H of the function that is 1 on `element`, indexed [corner of `other`, component]."""
    periodic = [axis in mesh.periodic for axis in range(len(element))]
    by_component = (
        zip(mesh.edges, own, periodic, element, other, strict=True) for own in mesh.clamped
    )
    factors = ([_along_axis(*axis) for axis in axes] for axes in by_component)
    return np.column_stack([np.ravel(reduce(np.multiply.outer, own)) for own in factors])


@lru_cache(4096)
def _along_axis(
    edges: tuple[int, ...], clamped: tuple[bool, ...], periodic: bool, own: int, other: int
) -> Array:
    count = len(edges) - 1
    values = np.zeros(2)
    for corner, vertex in enumerate((other, other + 1)):
        meeting = [i % count for i in (vertex - 1, vertex) if periodic or 0 <= i < count]
        held = (vertex == 0 and clamped[0]) or (vertex == count and clamped[1])
        if own in meeting and not held:
            around = sum(edges[i + 1] - edges[i] for i in meeting)
            values[corner] = (edges[own + 1] - edges[own]) / around
    return values
