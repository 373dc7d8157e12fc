"""A block's functions: the principal components of its snapshots.

The norm is that of K + ω²M for a function that is extended by zero. So it bounds the energy of the
sum of all blocks' errors, whose jumps between the blocks count too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.fem.local_operator import LocalOperator, inside, padded
from holod_jl.spaces.snapshot.parameters import MOST_SPARE, SPARE_SHARE
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Box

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
    """All that is needed to compress one block, which can be sent to a worker.

    Attributes:
        operator: that around the block's `nodes`.
        masses: the lumped ones, indexed [*node, component]; zero where u is held.
        null_modes, snapshots: indexed [*node, component, function], the latter in parts.
    """

    nodes: Box
    operator: LocalOperator
    masses: Array
    null_modes: Array
    snapshots: list[Array]


def compressed(omega: float, threshold: float, kind: type, block: Shaken) -> Components:
    """The null modes are kept exactly, or a body that is free to move would feel a force."""
    if not block.masses.any():
        return Components(functions=np.zeros((*block.masses.shape, 0), kind), used=0)
    x = padded(block.null_modes * (block.masses > 0)[..., None], *block.snapshots)
    images = aligned(x.shape, 0.0)
    block.operator.add_image(0, omega**2, block.nodes, x, images)
    block.operator.add_image(2, 1.0, block.nodes, x, images)
    columns = x.reshape(-1, x.shape[-1])
    gram = columns.T @ images.reshape(columns.shape)

    fixed = block.null_modes.shape[-1]
    shares = np.linalg.solve(gram[:fixed, :fixed], gram[:fixed, fixed:])
    energies, vectors = np.linalg.eigh(gram[fixed:, fixed:] - gram[fixed:, :fixed] @ shares)
    energies[energies < _ROUNDING * np.trace(gram[fixed:, fixed:])] = 0
    around = np.zeros((*x.shape[:-1], 1))
    inside(around)[..., 0] = block.masses
    masses = around.ravel()
    allowed = threshold * omega**2 * masses @ np.vecdot(columns[:, fixed:], columns[:, fixed:])
    taken = sum(part.shape[-1] for part in block.snapshots)
    rests = np.cumsum(energies)[::-1][:taken]  # with so many components as its index
    losses = rests / (1 - np.arange(taken) / taken) ** _OPTIMISM
    most = int(_MOST_USED * taken)
    needed = int(np.sum(losses[:most] > allowed))
    used = fixed + needed
    kept = min(fixed + int(np.sum(losses > SPARE_SHARE * allowed)), int(MOST_SPARE * used))

    vectors = vectors[:, ::-1][:, : kept - fixed]
    mixing = np.eye(len(gram), fixed + vectors.shape[1])
    mixing[:fixed, fixed:] = -shares @ vectors
    mixing[fixed:, fixed:] = vectors
    functions = orthonormal(columns @ mixing, masses).reshape(*x.shape[:-1], -1)
    return Components(
        functions=inside(functions).astype(kind),
        used=min(used, functions.shape[-1]),
        enough=bool(losses[most] <= allowed),
    )


def orthonormal(columns: Array, masses: Array) -> Array:
    """By Gram and Schmidt, up to the first column that depends on those before it."""
    factor, failed = linalg.lapack.dpotrf(columns.T @ (masses[:, None] * columns))
    count = failed - 1 if failed else len(factor)
    return columns[:, :count] @ linalg.lapack.dtrtri(factor[:count, :count])[0]
