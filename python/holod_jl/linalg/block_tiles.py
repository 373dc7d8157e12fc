"""A symmetric matrix of blocks as two factors in `Tiles`, whose product takes less work than it.

Blocks that meet only at an edge or a corner couple with a low rank: K_ab ≈ F_ab F_baᵀ. The *right*
factor gives all F_baᵀ x_b, as rows that come before those of x. The *rest* takes all these rows.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.fronts import starts_of
from holod_jl.linalg.tiles import Tiles, filled
from holod_jl.support.types import Array, Indices

_RANK_ONE = 1e-12  # of a matrix: what rounding may add to that rank
ByBlock = dict[int, dict[int, Array]]  # a matrix for a block and each of some others


class Factors(NamedTuple):
    right: Tiles
    rest: Tiles


class Summand(NamedTuple):
    """A matrix with `couplings` for blocks a ≤ b, which acts on each block's `unknowns` in x.

    Singular values that are `negligible` are dropped.
    """

    couplings: Mapping[tuple[int, int], Array]
    unknowns: Mapping[int, Indices]
    negligible: float


def tiled(summands: Sequence[Summand], counts: tuple[int, ...]) -> Factors:
    """The sum of some products, in double precision. The first has all blocks.

    The blocks are numbered in a box with these `counts`.
    """
    parts = [_split(own.couplings, counts, own.negligible, k > 0) for k, own in enumerate(summands)]
    rows = {}  # by (summand, a, b): those that hold F_abᵀ x_a
    before = 0
    for k, (_, factors) in enumerate(parts):
        for a, own in factors.items():
            edges = before + starts_of([factor.shape[1] for factor in own.values()])
            rows.update({(k, a, b): np.arange(*edges[n : n + 2]) for n, b in enumerate(own)})
            before = filled(edges[-1])
    right = []
    columns: dict[int, list[Indices]] = defaultdict(list)
    values: dict[int, list[Array]] = defaultdict(list)
    for k, ((dense, factors), (_, unknowns, _)) in enumerate(zip(parts, summands, strict=True)):
        right += [(before + unknowns[a], np.hstack([*f.values()]).T) for a, f in factors.items()]
        for a in dense:
            columns[a] += [before + unknowns[b] for b in dense[a]]
            columns[a] += [rows[k, b, a] for b in factors[a]]
            values[a] += [*dense[a].values(), *factors[a].values()]
    rest = [(np.concatenate(columns[a]), np.hstack(values[a])) for a in sorted(columns)]
    return Factors(right=Tiles.of(right), rest=Tiles.of(rest))


def _split(
    couplings: Mapping[tuple[int, int], Array],
    counts: tuple[int, ...],
    negligible: float,
    faces: bool,
) -> tuple[ByBlock, ByBlock]:
    """The couplings that stay whole, and the F of the others. Those across `faces` may be tried."""
    dense: ByBlock = defaultdict(dict)
    factors: ByBlock = defaultdict(dict)
    dropped: dict[int, Any] = defaultdict(float)
    places = list(np.ndindex(counts))
    for (a, b), coupling in couplings.items():
        apart = sum(i != j for i, j in zip(places[a], places[b], strict=True))
        whole = apart + faces * bool(apart) < 2
        if not whole:
            left, sizes, right = _singular(coupling)
            rank = np.count_nonzero(sizes > negligible)
        if whole or (apart == 1 and rank * sum(coupling.shape) >= coupling.size):
            dense[b][a] = coupling.T
            dense[a][b] = coupling
            continue
        for one, other, factor in (a, b, left * sizes**0.5), (b, a, right.T * sizes**0.5):
            factors[one][other] = factor[:, :rank]
            if rank < len(sizes):
                dropped[one] += factor[:, rank:] @ factor[:, rank:].T
    for a, own in dropped.items():  # so that the matrix stays positive
        dense[a][a] = dense[a].get(a, 0) + own
    return dense, factors


def _singular(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. Blocks that share one cell often give a rank of one, which is found sooner."""
    i, j = divmod(int(abs(matrix).argmax()), matrix.shape[1])
    if pivot := matrix[i, j]:
        left = matrix[:, j : j + 1]
        right = matrix[i : i + 1] / pivot
        if abs(matrix - left * right).max() <= _RANK_ONE * abs(pivot):
            lengths = np.vdot(left, left) ** 0.5, np.vdot(right, right) ** 0.5
            return left / lengths[0], np.array([lengths[0] * lengths[1]]), right / lengths[1]
    return np.linalg.svd(matrix, full_matrices=False)
