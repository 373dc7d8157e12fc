"""A block's functions: the principal components of its snapshots.

The norm is that of K + ω²M for a function that is extended by zero. So it bounds the energy of the
sum of all blocks' errors, whose jumps between the blocks count too. With matched layers, it is that
of the whole operator at s = ω, and a block in them counts as if its waves had not quite decayed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.fem.local_operator import Stacked, as_rows, inside, padded
from holod_jl.linalg.systems import Weights
from holod_jl.spaces.snapshot.parameters import MOST_SPARE, SPARE_SHARE
from holod_jl.support.types import Array

# A new wave loses more than the snapshots do: by (1 − functions / snapshots) to minus this power.
_OPTIMISM = 2.5
_MOST_USED = 0.7  # of the snapshots; beyond that, the loss cannot be judged
_ROUNDING = 1e-14  # of the largest eigenvalue of a Gram matrix


class Components(NamedTuple):
    """`functions[*node, component, function]`, of which those after the first `used` are spare.

    There were `enough` snapshots if the threshold is kept.
    """

    functions: Array
    used: int
    enough: bool = True


@dataclass(frozen=True)
class Shaken:
    """All that is needed to compress a few equally large blocks, which can be sent to a worker.

    Attributes:
        operator: that around the blocks.
        masses: the lumped ones, indexed [block, *node, component]; zero where u is held.
        null_modes: indexed [*node, component, function].
        snapshots: indexed [block, *node, component, time], in parts.
        norm: the weights of the norm.
        squares: the least Σ u² over the snapshots with which each block's nodes count.
    """

    operator: Stacked
    masses: Array
    null_modes: Array
    snapshots: list[Array]
    norm: Weights
    squares: Array


def compressed(omega: float, threshold: float, kind: type, shaken: Shaken) -> list[Components]:
    """The null modes are kept exactly, or a body that is free to move would feel a force."""
    fixed = shaken.null_modes.shape[-1]
    taken = sum(part.shape[-1] for part in shaken.snapshots)
    x = padded(len(shaken.masses), (*shaken.masses.shape[1:], fixed + taken))
    parts = shaken.null_modes * (shaken.masses > 0)[..., None], *shaken.snapshots
    np.concatenate(parts, axis=-1, out=inside(x)[..., : fixed + taken])
    columns = as_rows(x)[..., : fixed + taken]
    gram = columns.mT @ as_rows(shaken.operator.image(shaken.norm, x))[..., : fixed + taken]
    masses: Array = np.zeros((*x.shape[:-1], 1))
    inside(masses)[..., 0] = shaken.masses
    masses = masses.reshape(len(x), -1)

    own = slice(fixed, None)
    sizes, whitening = _principal(gram[:, :fixed, :fixed])
    whitening *= (sizes > 0)[:, None] / np.sqrt(np.where(sizes, sizes, 1))[:, None]
    shares = whitening.mT @ gram[:, :fixed, own]
    energies, vectors = _principal(gram[:, own, own], shares.mT @ shares)
    contents = np.vecdot(masses, np.vecdot(columns[..., own], columns[..., own]))
    contents = np.maximum(contents, shaken.squares * masses.sum(axis=1))
    allowed = threshold * omega**2 * contents[:, None]
    rests = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1]  # with so many components as its index
    losses = rests / (1 - np.arange(taken) / taken) ** _OPTIMISM
    most = int(_MOST_USED * taken)
    nulls = np.count_nonzero(sizes, axis=1)
    used = nulls + np.sum(losses[:, :most] > allowed, axis=1)
    wanted = nulls + np.sum(losses > SPARE_SHARE * allowed, axis=1)
    kept = np.minimum(wanted, (MOST_SPARE * used).astype(int))

    mixing = np.zeros((len(x), fixed + taken, kept.max()))
    orthogonal = np.concatenate([-whitening @ shares @ vectors, vectors], axis=1)
    for block, (first, last) in enumerate(zip(nulls, kept, strict=True)):
        mixing[block, :fixed, :first] = whitening[block, :, :first]
        mixing[block, :, first:last] = orthogonal[block, :, : last - first]
    functions, counts = _orthonormal(columns @ mixing, masses)
    functions = inside(functions.reshape(*x.shape[:-1], mixing.shape[-1]))
    return [
        Components(
            functions=functions[block, ..., :count].astype(kind),
            used=min(int(used[block]), count),
            enough=bool(losses[block, most] <= allowed[block, 0]),
        )
        for block, count in enumerate(counts)
    ]


def _principal(gram: Array, removed: Array | float = 0.0) -> tuple[Array, Array]:
    """The falling eigenvalues of each `gram` minus `removed`, and their vectors as columns."""
    energies, vectors = np.linalg.eigh(gram - removed)
    energies[energies < _ROUNDING * np.trace(gram, axis1=1, axis2=2)[:, None]] = 0
    return energies[:, ::-1], vectors[..., ::-1]


def _orthonormal(columns: Array, masses: Array) -> tuple[Array, list[int]]:
    """By Gram and Schmidt, and how many come before the first that depends on the earlier ones."""
    grams = columns.mT @ (masses[..., None] * columns)
    inverses = np.zeros(grams.shape)
    counts = []
    for gram, inverse in zip(grams, inverses, strict=True):
        factor, failed = linalg.lapack.dpotrf(gram)
        count = failed - 1 if failed else len(factor)
        if count:
            inverse[:count, :count] = linalg.lapack.dtrtri(factor[:count, :count])[0]
        counts.append(count)
    return columns @ inverses, counts
