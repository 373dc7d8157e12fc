"""All functions Dⁿ R Λ for finite ℓ, element by element, and their sorting into local bases."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBasis
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.lod.correctors import corrected_hats, naive_functions, stabilisation
from holod_jl.spaces.lod.enrichment import enrich
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.patches import Patch
from holod_jl.support import boxes
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Box

ELEMENTS_AT_ONCE = 12  # per thread


class ElementFunctions(NamedTuple):
    """Those of one element K: `values[n, *element, dof, chain]` on its patch.

    A stabilised R Λ_{K,0} reaches a layer further, where it is `outer[*element, dof]`.
    """

    element: Element
    values: Array
    outer: Array | None


def element_functions(
    parameters: Parameters, patch: Patch, hats: dict[Element, Array], element: Element
) -> ElementFunctions:
    """R Λ and its enrichments for each polynomial Λ of an element."""
    naive, outer = naive_functions(parameters, patch, [element]), None
    values = np.zeros((parameters.levels, *naive.shape))
    values[0] = naive
    if parameters.stabilised:
        outer = stabilisation(parameters, element, hats)
        wide = parameters.mesh.patch(element, parameters.reach + 1)
        values[0, ..., 0] += outer[boxes.slices(patch.box, boxes.corner(wide))]
    enrich(patch, values)
    return ElementFunctions(element, values, outer)


def tile_functions(
    parameters: Parameters, condensation: Condensation, tile: Box
) -> Iterator[ElementFunctions]:
    """Those of each element in a box. The elements within ℓ + 1 layers of it must be condensed.

    An element needs the corrected hats of its neighbours, so its patch is kept until they exist.
    """
    mesh, halo, threads = parameters.mesh, int(parameters.stabilised), condensation.threads
    elements, patches, hats = (
        mesh.elements(mesh.grow(tile, halo)),
        dict[Element, Patch](),
        dict[Element, Array](),
    )
    users = {e: len(boxes.members(boxes.meet(mesh.patch(e, halo), tile))) for e in elements}

    def factorise(sharing: tuple[Box, list[Element]]) -> list[tuple[Element, Patch, Array]]:
        patch = Patch(condensation, sharing[0])
        return [
            (e, patch, corrected_hats(parameters, patch, e) if halo else np.zeros(0))
            for e in sharing[1]
        ]

    def finish(element: Element) -> ElementFunctions:
        return element_functions(parameters, patches[element], hats, element)

    for first in range(0, len(elements), ELEMENTS_AT_ONCE * threads):
        sharing = defaultdict(list)  # clipped patches may coincide
        for element in elements[first : first + ELEMENTS_AT_ONCE * threads]:
            sharing[mesh.patch(element, parameters.reach)].append(element)
        for done in ordered_map(factorise, sharing.items(), threads):
            hats |= {element: own for element, _, own in done}
            patches |= {
                element: patch for element, patch, _ in done if boxes.contains(tile, element)
            }
        ready = [e for e in patches if tuple(high - 1 for _, high in mesh.patch(e, halo)) in hats]
        for functions in ordered_map(finish, ready, threads):
            del patches[functions.element]
            for other in boxes.members(mesh.patch(functions.element, halo)):
                users[other] -= 1
                if not users[other]:
                    del hats[other]
            yield functions


def empty_local_bases(
    parameters: Parameters, memory: Array | None = None
) -> dict[Element, LocalBasis]:
    """Views of one flat array, new or given, in which the elements follow the mesh's order."""
    mesh, levels, size = parameters.mesh, parameters.levels, parameters.dofs
    elements = mesh.elements(mesh.everything)
    numbers = [parameters.living_on(e) for e in elements[: 1 if parameters.ideal else None]]
    numbers *= len(elements) // len(numbers)
    ends = np.cumsum(
        [size * count for chains, outer in numbers for count in (levels * len(chains), len(outer))]
    )
    if memory is not None and memory.size != ends[-1]:
        raise ValueError("the local bases have the wrong length")
    parts = iter(np.split(np.empty(ends[-1]) if memory is None else memory, ends[:-1]))
    return {
        element: LocalBasis(
            chains,
            next(parts).reshape(levels, size, -1),
            outer,
            next(parts).reshape(size, len(outer)),
        )
        for element, (chains, outer) in zip(elements, numbers, strict=True)
    }


def distribute(
    parameters: Parameters, functions: ElementFunctions, bases: dict[Element, LocalBasis]
) -> None:
    """Enter one element's functions in the local basis of each element that they reach."""
    mesh, (element, values, outer) = parameters.mesh, functions
    chain, count = int(parameters.first_chain[element]), values.shape[-1]
    inner = boxes.members(mesh.patch(element, parameters.reach))
    by_element = values.reshape(parameters.levels, len(inner), -1, count).swapaxes(0, 1)
    for other, own in zip(inner, by_element, strict=True):
        start = bases[other].chains.searchsorted(chain)
        bases[other].values[..., start : start + count] = own
    if outer is not None:
        wide, inside = boxes.members(mesh.patch(element, parameters.reach + 1)), set(inner)
        for other, own in zip(wide, outer.reshape(len(wide), -1), strict=True):
            if other not in inside:
                local = bases[other]
                local.outer_values[:, local.outer.searchsorted(chain * parameters.levels)] = own
