"""A symmetric matrix of blocks as two factors in `Tiles`, whose product takes less work than it.

Blocks that meet only at an edge or a corner couple with a low rank: K_ab ≈ F_ab F_baᵀ. The *right*
factor gives all F_baᵀ x_b, as rows that come before those of x. The *rest* takes all these rows.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.fronts import starts_of
from holod_jl.linalg.tiles import Tiles, filled
from holod_jl.support.types import Array, Indices

ByBlock = dict[int, dict[int, Array]]  # a matrix for a block and each of some others


class Factors(NamedTuple):
    right: Tiles
    rest: Tiles


def tiled(
    couplings: Mapping[tuple[int, int], Array],
    counts: tuple[int, ...],
    unknowns: Mapping[int, Indices],
    negligible: float,
) -> Factors:
    """In double precision.

    Args:
        couplings: for blocks a ≤ b, which are numbered in a box of these `counts`.
        unknowns: the rows of each block in x, which start at a tile.
        negligible: the singular values that are dropped.
    """
    dense, factors = _split(couplings, counts, negligible)
    rows = {}  # by (a, b): those that hold F_abᵀ x_a
    before = 0
    for a, own in factors.items():
        edges = before + starts_of([factor.shape[1] for factor in own.values()])
        rows.update({(a, b): np.arange(*edges[n : n + 2]) for n, b in enumerate(own)})
        before = filled(edges[-1])
    right = [(before + unknowns[a], np.hstack([*own.values()]).T) for a, own in factors.items()]
    rest = []
    for a in sorted(dense):
        columns = [before + unknowns[b] for b in dense[a]] + [rows[b, a] for b in factors[a]]
        values = [*dense[a].values(), *factors[a].values()]
        rest.append((np.concatenate(columns), np.hstack(values)))
    return Factors(right=Tiles.of(right), rest=Tiles.of(rest))


def _split(
    couplings: Mapping[tuple[int, int], Array], counts: tuple[int, ...], negligible: float
) -> tuple[ByBlock, ByBlock]:
    """The couplings that stay whole, and the F of the others."""
    dense: ByBlock = defaultdict(dict)
    factors: ByBlock = defaultdict(dict)
    dropped: dict[int, Any] = defaultdict(float)
    places = list(np.ndindex(counts))
    for (a, b), coupling in couplings.items():
        if sum(i != j for i, j in zip(places[a], places[b], strict=True)) < 2:
            dense[b][a] = coupling.T
            dense[a][b] = coupling
            continue
        left, sizes, right = np.linalg.svd(coupling, full_matrices=False)
        rank = np.count_nonzero(sizes > negligible)
        for one, other, factor in (a, b, left * sizes**0.5), (b, a, right.T * sizes**0.5):
            factors[one][other] = factor[:, :rank]
            dropped[one] += factor[:, rank:] @ factor[:, rank:].T
    for a, own in dropped.items():  # so that the matrix stays positive
        dense[a][a] = dense[a][a] + own
    return dense, factors
