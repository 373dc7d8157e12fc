"""A block's functions: the principal components of its snapshots.

The norm is that of K + ω²M for a function that is extended by zero. So it bounds the energy of the
sum of all blocks' errors, whose jumps between the blocks count too. With matched layers, it is that
of the whole operator at s = ω, and a block in them counts as if its waves had not quite decayed.
"""

from typing import NamedTuple

import numpy as np

from holod_jl.fem.local_operator import galerkin
from holod_jl.linalg.cell_tables import Cells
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


class Shaken(NamedTuple):
    """All that is needed to compress a few equally large blocks, which can be sent to a worker.

    Attributes:
        norm: its matrix around the blocks.
        fields: indexed [block, field, *node, component]: the `fixed` null modes, then snapshots.
        masses: the lumped ones, indexed [block, nodal value]; zero where u is held.
        squares: the least Σ u² over the snapshots with which each block's nodes count.
    """

    norm: Cells
    fields: Array
    fixed: int
    masses: Array
    squares: Array


def compressed(omega: float, threshold: float, shaken: Shaken) -> list[Components]:
    """The null modes are kept exactly, or a body that is free to move would feel a force."""
    from holod_jl.linalg.kernels.functions import masses_of, orthonormal

    norm, fields, fixed, masses, squares = shaken
    taken = fields.shape[1] - fixed
    by_value = fields.reshape(*fields.shape[:2], -1)
    (gram,) = galerkin(norm, fields).products
    own = slice(fixed, None)
    sizes, whitening = _principal(gram[:, :fixed, :fixed])
    whitening *= (sizes > 0)[:, None] / np.sqrt(np.where(sizes, sizes, 1))[:, None]
    shares = whitening.mT @ gram[:, :fixed, own]
    energies, vectors = _principal(gram[:, own, own], shares.mT @ shares)
    contents = masses_of(by_value, masses)[:, own].sum(axis=1)
    contents = np.maximum(contents, squares * masses.sum(axis=1))
    allowed = threshold * omega**2 * contents[:, None]
    rests = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1]  # with so many components as its index
    losses = rests / (1 - np.arange(taken) / taken) ** _OPTIMISM
    most = int(_MOST_USED * taken)
    nulls = np.count_nonzero(sizes, axis=1)
    used = nulls + np.sum(losses[:, :most] > allowed, axis=1)
    wanted = nulls + np.sum(losses > SPARE_SHARE * allowed, axis=1)
    kept = np.minimum(wanted, (MOST_SPARE * used).astype(int))

    mixing = np.zeros((len(fields), fixed + taken, kept.max()))
    orthogonal = np.concatenate([-whitening @ shares @ vectors, vectors], axis=1)
    for block, (first, last) in enumerate(zip(nulls, kept, strict=True)):
        mixing[block, :fixed, :first] = whitening[block, :, :first]
        mixing[block, :, first:last] = orthogonal[block, :, : last - first]
    functions = np.empty((*masses.shape, kept.max()), fields.dtype)
    counts = orthonormal(by_value, mixing, masses, functions).tolist()
    functions = functions.reshape(len(fields), *fields.shape[2:], kept.max())
    return [
        Components(
            functions=functions[block, ..., :count].copy(),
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
