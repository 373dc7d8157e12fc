"""Beyond the paper: the fine-scale response to a rough load f, as one more chain of functions.

z lies in the kernel of Π_H on the patch around f and has a(z, w) = f(w) there. On a loaded element,
Dⁿ z is Σ_k E_k c_{n−k} plus the field b_n = (−G M)ⁿ G f. With d_k = E_kᵀ f and g_n = fᵀ b_n,

    E_kᵀ M b_n = −d_{k+n+1},    b_kᵀ M b_n = −g_{k+n+1},    E_kᵀ K b_n = d_{k+n} if k > 0,
    b_kᵀ K b_n = g_{k+n}.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.fem.operators import damping_matrix
from holod_jl.linalg.blocks import summed
from holod_jl.spaces.condensation.elements import Batch, Condensation
from holod_jl.spaces.condensation.interiors import Interiors
from holod_jl.spaces.condensation.local_basis import LocalBasis
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.transfer import ElementColumns, FunctionSet, Transfer, split_loads
from holod_jl.spaces.lod.enrichment import enrich
from holod_jl.spaces.lod.patches import Patch
from holod_jl.support.cache import Cache
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Box, Indices, Sparse

_ROUNDING = 1e-14  # of a load's energy
# From some elements to a condensation that has them, and its patches.
Condense = Callable[[list[Element]], tuple[Condensation, Cache[Patch]]]


class _Responses(NamedTuple):
    """Of one element, with a column per (load, level). The first axis of products is (M, C, K)."""

    duals: Array  # d_k, indexed [k, dof, load]
    fields: Array
    with_extensions: Array
    with_each_other: Array


def source_functions(
    transfer: Transfer, condense: Condense, basis: FunctionSet, loads: Sparse, layers: Array | float
) -> tuple[FunctionSet, list[Sparse]]:
    """A chain for each column of `loads`, and their rows in (M, C, K) after those of `basis`."""
    mesh = transfer.mesh
    levels = transfer.coarse.levels
    patches = defaultdict(list)
    shares = split_loads(mesh, loads)
    loads = loads.tocsc()
    for column, nodes in enumerate(np.split(loads.indices, loads.indptr[1:-1])):
        if nodes.size:
            patches[mesh.around(nodes, layers)].append(column)
    condensation, factors = condense(sorted({e for box in patches for e in mesh.members(box)}))
    done = transfer.map_loads(shares, partial(_responses, transfer))
    loaded = {element: own for batch in done for element, own in batch.items()}

    def solve(box: Box) -> Array:
        patch = factors[box]
        columns = patches[box]
        values = np.array([patch.zeros(len(columns))] * levels)
        for element in filter(loaded.__contains__, mesh.members(box)):
            _, here, there = np.intersect1d(columns, shares[element].columns, True, True)
            own = np.moveaxis(values, 0, -3)[mesh.place(element, patch.box)]
            own[..., here] = loaded[element].duals[..., there]
        enrich(patch, values, first=0)
        return values.reshape(levels, -1, *values.shape[-2:]).swapaxes(0, 1)

    chains = defaultdict[Element, list[int]](list)
    parts = defaultdict(list)
    for box, values in zip(patches, ordered_map(solve, patches, condensation.threads), strict=True):
        for element, own in zip(mesh.members(box), values, strict=True):
            chains[element] += patches[box]
            parts[element].append(own)
    no_extra = np.zeros(0, int), np.zeros((transfer.coarse.dofs, 0))
    local = {e: LocalBasis(np.array(chains[e]), np.dstack(parts[e]), *no_extra) for e in chains}
    numbers = {e: (levels * shares[e].columns[:, None] + range(levels)).ravel() for e in loaded}
    responses = {e: ElementColumns(n, loaded[e].fields[:, : len(n)]) for e, n in numbers.items()}

    def products(element: Element) -> tuple[Indices, Array]:
        x = local[element].matrix()
        functions = local[element].functions
        duals = condensation.products(element, x)
        own = x.T @ duals
        if element in loaded:
            at = (numbers[element][:, None] == functions).argmax(axis=1)
            n = len(numbers[element])
            cross = loaded[element].with_extensions[..., :n]
            duals[..., at] += cross
            own[..., at] += x.T @ cross
            own[:, at] += cross.mT @ x
            own[:, at[:, None], at] += loaded[element].with_each_other[:, :n, :n]
        paired = basis.local[element].pair(np.hstack([*duals]).reshape(levels, -1, 3 * x.shape[1]))
        columns = np.append(basis.local[element].functions, basis.size + functions)
        if nodal := basis.nodal.get(element):  # whose products the series do not hold
            interiors = transfer.interiors[(element,)]
            fields = interiors.expand(x.reshape(1, levels, -1, x.shape[1])[:, :, : interiors.dofs])[
                0
            ]
            if element in loaded:
                fields[:, at] += responses[element].values
            images = np.hstack([*condensation.nodal_products(element, interiors, fields)])
            paired = np.vstack([nodal.values.T @ images, paired])
            columns = np.append(nodal.columns, columns)
        return columns, np.dstack([paired.T.reshape(3, len(functions), -1), (own + own.mT) / 2])

    size = loads.shape[1] * levels
    shared = ordered_map(products, local, condensation.threads)
    blocks = [(own.functions, *block) for own, block in zip(local.values(), shared, strict=True)]
    shape = size, basis.size + size
    borders = [summed(((i, j, values[k]) for i, j, values in blocks), shape) for k in range(3)]
    # A load that the polynomials hold has a response of mere rounding, which counts as none.
    scales = np.zeros(loads.shape[1])
    for element, own in loaded.items():
        columns = shares[element].columns
        diagonal = condensation[element][0].diagonal()
        scales[columns] += (
            (diagonal > 0) / (diagonal + (diagonal <= 0)) @ own.duals[0, :, : len(columns)] ** 2
        )
    kept = np.repeat(1.0 * (borders[2].diagonal(basis.size)[::levels] > _ROUNDING * scales), levels)
    if not kept.all():
        left, right = map(sparse.diags_array, (kept, np.append(np.ones(basis.size), kept)))
        borders = [sparse.csr_array(left @ border @ right) for border in borders]
    return FunctionSet(size, local, responses), borders


def _responses(
    transfer: Transfer, batch: Batch, interiors: Interiors, f: Array
) -> dict[Element, _Responses]:
    levels = transfer.coarse.levels
    scale = transfer.coarse.mass_scale
    shift = transfer.coarse.shift
    duals, responses = interiors.restrict(f, 2 * levels)
    condensation = transfer.condensation
    sums = np.indices((levels, levels)).sum(axis=0)
    found = {}
    for element, d, b, load in zip(batch, transfer.padded(duals), responses, f, strict=True):
        fields = b[:levels].transpose(1, 2, 0).reshape(interiors.nodes, -1)
        g = load.T @ b
        cross, among = (np.array([-x[sums + 1] / scale, 0 * x[sums], x[sums]]) for x in (d, g))
        cross[2, 0] = 0
        cross[2] = cross[2] - shift * cross[0]
        among[2] = among[2] - shift * among[0]
        cross = cross.transpose(0, 1, 3, 4, 2).reshape(3, -1, fields.shape[1])
        among = among.transpose(0, 3, 1, 4, 2).reshape(3, -1, fields.shape[1])
        if (part := condensation.element_part(element)).damps_inside():
            images = damping_matrix(condensation.backend, part) @ fields
            damped = transfer.interiors[(element,)].restrict(images[None], levels)[0]
            cross[1] = transfer.padded(damped).reshape(cross[1].shape)
            among[1] = fields.T @ images
        found[element] = _Responses(d[:levels], fields, cross, among)
    return found
