"""The enrichment operator D: D v lies in the kernel of Π_H on a patch, and there

    a(D v, w) = −(m v, w)    for all such w.

If v = E_0 c_0 on each element, then Dⁿ v = Σ_k E_k c_{n−k}. The moments of c_1, c_2, … are zero,
and Σ_k S_k c_{n−k}, summed over the elements, vanishes at the free nodes. Since S_k is built on
`mass_scale` times M, what is computed here is (mass_scale · D)ⁿ v.
"""

from holod_jl.spaces.lod.patches import Patch
from holod_jl.support.types import Array


def enrich(patch: Patch, values: Array, first: int = 1) -> None:
    """Find c_n = `values[n]` in place from n = `first` on. Before, it holds a load, or zeros."""
    series = patch.condensation.series(patch.box)
    for n in range(first, len(values)):
        for k in range(1, n + 1):
            values[n] -= series[k] @ values[n - k]
        values[n] = patch.solve(values[n])
