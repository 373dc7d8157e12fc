"""A symmetric matrix of blocks as two factors in `Tiles`, whose product takes less work than it.

Blocks that meet only at an edge or a corner couple with a low rank: K_ab ≈ F_ab F_baᵀ. The *right*
factor gives all F_baᵀ x_b, as rows that come before those of x. The *rest* takes all these rows.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.tiles import Tiles, filled
from holod_jl.support.types import Array, Indices

_RANK_ONE = 1e-12  # of a matrix: what rounding may add to that rank
Pair = tuple[int, int]  # of blocks
ByBlock = dict[int, dict[int, Array]]  # a matrix for a block and each of some others


class Factors(NamedTuple):
    right: Tiles
    rest: Tiles


class Summand(NamedTuple):
    """A matrix with `couplings` for blocks a ≤ b, which acts on each block's `unknowns` in x.

    Singular values that are `negligible` are dropped.
    """

    couplings: Mapping[Pair, Array]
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
            for b, factor in own.items():
                rows[k, a, b] = np.arange(before, before + factor.shape[1])
                before += factor.shape[1]
            before = filled(before)
    right = []
    columns: dict[int, list[Indices]] = defaultdict(list)
    values: dict[int, list[Array]] = defaultdict(list)
    for k, ((dense, factors), (_, unknowns, _)) in enumerate(zip(parts, summands, strict=True)):
        in_x = {a: before + own for a, own in unknowns.items()}
        right += [(in_x[a], np.concatenate([*f.values()], 1).T) for a, f in factors.items()]
        for a in dense:
            columns[a] += [in_x[b] for b in dense[a]]
            columns[a] += [rows[k, b, a] for b in factors[a]]
            values[a] += [*dense[a].values(), *factors[a].values()]
    rest = [(np.concatenate(columns[a]), np.concatenate(values[a], 1)) for a in sorted(columns)]
    return Factors(right=Tiles.of(right), rest=Tiles.of(rest))


def _split(
    couplings: Mapping[Pair, Array],
    counts: tuple[int, ...],
    negligible: float,
    faces: bool,
) -> tuple[ByBlock, ByBlock]:
    """The couplings that stay whole, and the F of the others. Those across `faces` may be tried."""
    dense: ByBlock = defaultdict(dict)
    factors: ByBlock = defaultdict(dict)
    dropped: dict[int, Any] = defaultdict(float)
    places = np.unravel_index(np.array([*couplings], int).reshape(-1, 2), counts)
    differing = np.count_nonzero(np.diff(places), axis=(0, 2)).tolist()
    apart = dict(zip(couplings, differing, strict=True))  # along so many axes
    least = 1 if faces else 2
    roots = dict(_roots({p: own for p, own in couplings.items() if apart[p] >= least}, negligible))
    for (a, b), coupling in couplings.items():
        left, right, rank = roots.get((a, b), (None, None, 0))
        if left is None or (apart[a, b] == 1 and rank * sum(coupling.shape) >= coupling.size):
            dense[b][a] = coupling.T
            dense[a][b] = coupling
            continue
        for one, other, factor in (a, b, left), (b, a, right):
            factors[one][other] = factor[:, :rank]
            if rank < factor.shape[1]:
                dropped[one] += factor[:, rank:] @ factor[:, rank:].T
    for a, own in dropped.items():  # so that the matrix stays positive
        dense[a][a] = dense[a].get(a, 0) + own
    return dense, factors


def _roots(matrices: Mapping[Pair, Array], negligible: float) -> Iterator[tuple[Pair, Any]]:
    """U √S and V √S of each thin SVD, and how many singular values are not negligible."""
    alike = defaultdict(list)
    for pair, matrix in matrices.items():
        alike[matrix.shape].append(pair)
    for pairs in alike.values():
        left, sizes, right = _singular(np.array([matrices[pair] for pair in pairs]))
        roots = sizes[:, None] ** 0.5
        ranks = np.count_nonzero(sizes > negligible, axis=1).tolist()
        yield from zip(pairs, zip(left * roots, right.mT * roots, ranks, strict=True), strict=True)


def _singular(stack: Array) -> tuple[Array, Array, Array]:
    """The thin SVDs. Blocks that share one cell give a rank of one, which is found far sooner."""
    longest = np.vecdot(stack, stack).argmax(axis=1)
    right = stack[np.arange(len(stack)), longest, None]
    lengths = np.linalg.norm(right, axis=2, keepdims=True)
    right /= np.where(lengths, lengths, 1)
    left = stack @ right.mT
    sizes = np.linalg.norm(left, axis=1, keepdims=True)
    if np.all(abs(stack - left * right) <= _RANK_ONE * sizes):
        return left / np.where(sizes, sizes, 1), sizes[:, 0], right
    return np.linalg.svd(stack, full_matrices=False)
