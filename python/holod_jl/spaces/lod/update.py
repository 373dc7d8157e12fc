"""The space of a changed medium, from that of the earlier one.

A function changes only if its patch holds a changed element. Its rows of the Galerkin matrices are
summed anew, and not corrected by a difference, so rounding does not add up from update to update.
"""

from dataclasses import replace

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.lod.assembly import add_products, products
from holod_jl.spaces.lod.basis import distribute, tile_functions
from holod_jl.spaces.lod.build import Matrices
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.support import boxes
from holod_jl.support.types import Mask


def update(
    parameters: Parameters,
    condensed: Condensation,
    changed: Mask,
    earlier: LocalBases,
    matrices: Matrices,
) -> tuple[LocalBases, Matrices]:
    """For finite ℓ and the same damped elements. The earlier arrays are shared or copied."""
    mesh = parameters.mesh
    reach = parameters.reach + parameters.stabilised
    bases = dict(earlier)
    stale = boxes.dilated(changed, reach)
    redone = np.zeros(parameters.dimension, bool)
    mass, damping, stiffness = matrices
    sums = _zero(mass), None if damping is None else _zero(damping), _zero(stiffness)
    for support in boxes.covering(boxes.dilated(stale, reach)):
        inside = np.argwhere(stale[boxes.slices(support)]) + boxes.corner(support)
        tile = boxes.bounding(inside.tolist())
        elements = mesh.elements(support)
        sum(condensed.require(elements))
        for e in elements:
            own = bases[e]
            bases[e] = replace(own, values=own.values.copy(), extra_values=own.extra_values.copy())
        for functions in tile_functions(parameters, condensed, tile):
            distribute(parameters, functions, bases)
        for done in products(parameters, condensed, {e: bases[e] for e in elements}):
            add_products(done, *sums)
        redone.reshape(-1, parameters.levels)[parameters.chains(tile)] = True
    for new, old in zip(sums, matrices, strict=True):
        if new is not None and old is not None:
            for (i, j, values), (*_, kept) in zip(new.blocks(), old.blocks(), strict=True):
                np.copyto(values, kept, where=~np.logical_or.outer(redone[i], redone[j]))
    return bases, sums


def _zero(matrix: BlockSparse) -> BlockSparse:
    return replace(matrix, data=np.zeros(matrix.data.shape))
