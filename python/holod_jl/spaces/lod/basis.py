"""All functions Dⁿ R Λ for finite ℓ, element by element, and their sorting into local bases."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBases, LocalBasis
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.lod.correctors import hat_remainders, naive_functions, stabilisation
from holod_jl.spaces.lod.enrichment import enrich
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.patches import Patch
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Box


class Functions(NamedTuple):
    """Those of one element K."""

    element: Element
    values: Array  # on its patch, indexed [n, *element, dof, chain]
    wide: Array | None  # a stabilised R Λ_{K,0} reaches one layer more: its `stabilisation`


def element_functions(
    parameters: Parameters, patch: Patch, remainders: dict[Element, Array], element: Element
) -> Functions:
    """R Λ and its enrichments for each polynomial Λ. D sees only the part of R Λ on the patch."""
    naive = naive_functions(parameters, patch, [element])
    wide = None
    values = np.zeros((parameters.levels, *naive.shape))
    values[0] = naive
    if parameters.stabilised:
        wide = stabilisation(parameters, element, remainders)
        inside = parameters.mesh.index(
            patch.box, parameters.mesh.patch(element, parameters.reach + 1)
        )
        values[0, ..., : wide.shape[-1]] += wide[inside]
    enrich(patch, values)
    return Functions(element, values, wide)


def tile_functions(
    parameters: Parameters, condensed: Condensation, tile: Box
) -> Iterator[Functions]:
    """Those of each element in a box. The elements within ℓ + 1 layers of it must be condensed.

    An element needs the `hat_remainders` of its neighbours, so its patch is kept until they exist.
    """
    mesh = parameters.mesh
    halo = int(parameters.stabilised)
    threads = condensed.threads
    sharing = defaultdict(list)
    for element in mesh.elements(mesh.grow(tile, halo)):  # clipped patches may coincide
        sharing[mesh.patch(element, parameters.reach)].append(element)

    def factorise(box: Box) -> tuple[Patch, dict[Element, Array]]:
        patch = Patch(condensed, box)
        return patch, {e: hat_remainders(parameters, patch, e) for e in sharing[box] if halo}

    def ready() -> Iterator[tuple[Patch, dict[Element, Array], Element]]:
        around = {e: mesh.members(mesh.patch(e, halo)) for e in mesh.elements(tile)}
        uses = Counter(other for own in around.values() for other in own)
        patches = dict[Element, Patch]()
        remainders = dict[Element, Array]()
        for patch, found in ordered_map(factorise, sharing, threads):
            patches |= {e: patch for e in sharing[patch.box] if e in around}
            remainders |= found
            near = {
                other for e in sharing[patch.box] for other in mesh.members(mesh.patch(e, halo))
            }
            for element in sorted(near & patches.keys()):
                needed = around[element] * halo
                if remainders.keys() >= set(needed):
                    yield patches.pop(element), {e: remainders[e] for e in needed}, element
                    uses.subtract(needed)
                    for other in needed:
                        if not uses[other]:
                            del remainders[other]

    return ordered_map(lambda job: element_functions(parameters, *job), ready(), threads)


def empty_local_bases(parameters: Parameters, memory: Array | None = None) -> LocalBases:
    """Views of one flat array, new or given, in which the elements follow the mesh's order."""
    mesh = parameters.mesh
    levels = parameters.levels
    size = parameters.dofs
    elements = mesh.elements(mesh.everything)
    bases = {}
    numbers = [parameters.living_on(e) for e in elements[: 1 if parameters.ideal else None]]
    numbers *= len(elements) // len(numbers)
    ends = size * np.cumsum([(levels * len(chains), len(extra)) for chains, extra in numbers])
    if memory is not None and memory.size != ends[-1]:
        raise ValueError("the local bases have the wrong length")
    parts = iter(np.split(np.empty(ends[-1]) if memory is None else memory, ends[:-1]))
    for element, (chains, extra) in zip(elements, numbers, strict=True):
        values = next(parts).reshape(levels, size, -1)
        bases[element] = LocalBasis(chains, values, extra, next(parts).reshape(size, len(extra)))
    return bases


def distribute(parameters: Parameters, functions: Functions, bases: LocalBases) -> None:
    """Enter one element's functions in the local basis of each element that they reach."""
    mesh = parameters.mesh
    element, values, wide = functions
    levels = parameters.levels
    chain = int(parameters.first_chain[element])
    count = values.shape[-1]
    inner = dict.fromkeys(mesh.members(mesh.patch(element, parameters.reach)))
    by_element = values.reshape(levels, len(inner), -1, count).swapaxes(0, 1)
    for other, own in zip(inner, by_element, strict=True):
        start = bases[other].chains.searchsorted(chain)
        bases[other].values[..., start : start + count] = own
    if wide is not None:
        reached = mesh.members(mesh.patch(element, parameters.reach + 1))
        for other, own in zip(reached, wide.reshape(len(reached), *wide.shape[-2:]), strict=True):
            if other not in inner:
                local = bases[other]
                start = local.extra_layer.searchsorted(chain * levels)
                local.extra_values[:, start : start + mesh.components] = own
