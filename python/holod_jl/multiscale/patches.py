"""The basis functions on the skeleton of their patches.

On an element, level n of a family is Σ_k E_k c_{n−k}, and the coordinates c_n solve

    Σ_k S_k c_{n−k} = (load of level n)    at the free nodes of the patch's skeleton.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.polynomials import corner_functions
from holod_jl.multiscale.substructuring import PatchSolver, Sweep
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box

_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True)
class PatchFunctions:
    """An element's families: `values[level, skeleton node, family]` on its patch.

    A stabilised zero-order function reaches one layer further; `wide` holds it there, or is empty.
    """

    element: Element
    values: Array
    wide: Array


def solve_levels(
    condensation: Condensation, patch: Box, solver: PatchSolver, values: Array, first: int
) -> None:
    """From level `first` on, replace the load in `values[level]` by the skeleton values."""
    skeleton, moments = condensation.design.mesh.skeleton(patch), condensation.design.moments
    series = condensation.series(patch)[..., moments:, moments:]
    for start in range(0, values.shape[2], _COLUMNS_AT_ONCE):
        chunk = values[:, :, start : start + _COLUMNS_AT_ONCE]
        local = [chunk[level][skeleton.gather] for level in range(min(first, len(values) - 1))]
        for level in range(first, len(values)):
            load = np.array(chunk[level])
            if level:
                pull = sum(series[..., k, :, :] @ local[-k] for k in range(1, level + 1))
                load -= skeleton.scatter @ np.reshape(pull, (-1, load.shape[1]))
            chunk[level] = solver(load)
            if level + 1 < len(values):
                local.append(chunk[level][skeleton.gather])


def solve_tile(
    condensation: Condensation, corners: dict[Element, Array], tile: Box
) -> Iterator[PatchFunctions]:
    """The families of a tile's elements; it needs the elements within reach + 1 condensed.

    Patches go row by row along the longest axis, so the slabs that they share are in the cache.
    Stabilising a function takes its neighbours' corner terms, so enrichment runs one row behind,
    and each factorisation serves both. Tiles on one machine share `corners`; those of the halo
    that no other tile has put there yet are solved here as well.
    """
    design, mesh = condensation.design, condensation.design.mesh
    axis, halo = mesh.order[0], int(design.stabilised)
    sweep, owned = Sweep(condensation), set(mesh.elements(tile))
    sharing = defaultdict(list)  # clipped patches may coincide
    for element in mesh.elements(mesh.grow(tile, halo)):
        sharing[mesh.patch(element, design.reach)].append(element)
    values: dict[Element, Array] = {}
    waiting: dict[Box, tuple[PatchSolver, set[Element]]] = {}  # for these corner terms
    scratch = np.zeros(int(np.prod(mesh.nodes)) * halo)  # pages are only mapped when touched

    def enrich(patch: Box, solver: PatchSolver) -> Iterator[PatchFunctions]:
        elements = [element for element in sharing[patch] if element in owned]
        wide = [
            _stabilise(condensation, e, values[e][0], corners, scratch) if halo else np.zeros(0)
            for e in elements
        ]
        splits = np.cumsum([values[element].shape[2] for element in elements])[:-1]
        joint = np.concatenate([values.pop(element) for element in elements], axis=2)
        solve_levels(condensation, patch, solver, joint, 1)
        own = map(np.ascontiguousarray, np.split(joint, splits, axis=2))
        return map(PatchFunctions, elements, own, wide)

    def needs(patch: Box) -> set[Element]:
        elements = owned.intersection(sharing[patch])
        return {other for e in elements for other in mesh.elements(mesh.patch(e, 1)) if halo}

    def urgency(row: list[Box]) -> tuple[bool, bool]:
        """What other tiles need comes first, and what they may provide comes last."""
        middle = row[len(row) // 2]
        return owned.isdisjoint(sharing[middle]), needs(middle) <= owned

    rows = defaultdict(list)
    for patch in sharing:
        rows[boxes.with_axis(patch, axis, 0, 0)].append(patch)
    for patch in chain.from_iterable(sorted(rows.values(), key=urgency)):
        if elements := [e for e in sharing[patch] if e in owned or e not in corners]:
            solver = sweep.solver(patch)
            own, corner = level_zero(condensation, patch, solver, elements, owned)
            values |= own
            corners |= corner
            if own:
                waiting[patch] = solver, needs(patch)
        for done in [p for p, (_, needed) in waiting.items() if corners.keys() >= needed]:
            yield from enrich(done, waiting.pop(done)[0])


def level_zero(
    condensation: Condensation,
    patch: Box,
    solver: PatchSolver,
    elements: list[Element],
    owned: set[Element],
) -> tuple[dict[Element, Array], dict[Element, Array]]:
    """Level 0 of the naive families, with the loads of the higher levels; and the corner terms.

    The corner term q_z of an element T has a(q_z, w) = a_T(φ_z, w) and the moments of φ_z on T.
    """
    design, mesh = condensation.design, condensation.design.mesh
    moments, size = design.moments, len(mesh.skeleton(patch).offsets) + 1
    values, corners = {}, {}
    for element in elements:
        series, rows = condensation[element], mesh.boundary_rows(patch, element)
        if element in owned:
            loads = values[element] = np.zeros((design.levels, size, design.family_counts[element]))
            loads[:, rows, :moments] = -series[: design.levels, moments:, :moments]
            if loads.shape[2] > moments:
                on_faces = condensation.face_loads(element)
                loads[0, rows[: len(on_faces)], moments:] = on_faces
        if design.stabilised:
            shapes = corner_functions(mesh.shape(element))
            corners[element] = np.zeros((size, shapes.shape[1]))
            corners[element][rows] = series[0, moments:, moments:][:, : len(shapes)] @ shapes
    targets = [*(loads[0] for loads in values.values()), *corners.values()]
    splits = np.cumsum([target.shape[1] for target in targets])[:-1]
    for target, solved in zip(targets, np.hsplit(solver(np.hstack(targets)), splits), strict=True):
        target[...] = solved
    return values, corners


def _stabilise(
    condensation: Condensation,
    element: Element,
    naive: Array,
    corners: dict[Element, Array],
    nodal: Array,
) -> Array:
    """Add I_H Λ − Σ_T Σ_z (I_H Λ)(z) q_z to the zero-order function; gives it on its wide patch.

    `nodal` is zero before and after.
    """
    mesh, reach = condensation.design.mesh, condensation.design.reach
    around = mesh.elements(mesh.patch(element, 1))
    weights = [mesh.averaging_weights(element, other) for other in around]
    for other, weight in zip(around, weights, strict=True):
        nodal[mesh.skeleton_nodes(boxes.single(other))] = (
            corner_functions(mesh.shape(other)) @ weight
        )
    for other, weight in zip(around, weights, strict=True):
        nodal[mesh.skeleton_nodes(mesh.patch(other, reach))] -= corners[other][:-1] @ weight
    nodes, wide_nodes = (mesh.skeleton_nodes(mesh.patch(element, n)) for n in (reach, reach + 1))
    nodal[nodes] += naive[:-1, 0]
    naive[:-1, 0] = nodal[nodes]
    wide = np.append(nodal[wide_nodes], 0.0)
    nodal[wide_nodes] = 0
    return wide
