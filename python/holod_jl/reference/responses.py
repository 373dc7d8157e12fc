"""Fine-scale responses to loads that element-wise polynomials cannot represent.

The response to a load is the z in the kernel of Π_H on a patch with a(z, w) = load · w there.
"""

from collections.abc import Sequence

import numpy as np

from .coarse_mesh import CoarseMesh
from .patch import Patch
from .problem import Face, Problem
from .tensor import Array, Box, flat_indices, kron, nodal_legendre


def face_functions(
    problem: Problem, coarse: int | Sequence[int], degree: int, layers: float, enrichment: int
) -> Array:
    """z, D z, ..., D^j z for the loads ∫_F √(m A_nn) μ w, as [node, function].

    F is an element's face on an absorbing boundary, μ the interpolant of a Legendre polynomial on
    F, and the patch is the element's. The functions are ordered by boundary (x-, x+, y-, ...),
    then by element, level and polynomial.
    """
    mesh = CoarseMesh(problem, coarse, degree)
    functions = [np.zeros((problem.node_count, 0))]
    for face in problem.faces("absorbing"):
        for element in mesh.elements:
            cells = mesh.cells_of(element)
            if problem.touches(cells, face):
                loads = problem.impedance_on(cells, face) @ _face_polynomials(mesh, cells, face)
                patch = Patch(mesh, mesh.grow(element, layers))
                levels = patch.enrich(patch.solve(loads), enrichment)
                functions.append(levels.reshape(problem.node_count, -1))
    return np.hstack(functions)


def source_functions(
    problem: Problem,
    coarse: int | Sequence[int],
    degree: int,
    layers: float,
    enrichment: int,
    load: Array,
) -> Array:
    """z, D z, ..., D^j z for a nodal load, as [node, level].

    The patch is the bounding box of the elements that hold a loaded node, grown by `layers`.
    """
    mesh = CoarseMesh(problem, coarse, degree)
    loaded = [K for K in mesh.elements if load[problem.nodes_of(mesh.cells_of(K))].any()]
    if not loaded:
        return np.zeros((problem.node_count, enrichment + 1))
    bounding_box = tuple(
        range(min(K[axis].start for K in loaded), max(K[axis].stop for K in loaded))
        for axis in range(problem.dimension)
    )
    patch = Patch(mesh, mesh.grow(bounding_box, layers))
    return patch.enrich(patch.solve(load[:, None]), enrichment)[:, :, 0]


def _face_polynomials(mesh: CoarseMesh, cells: Box, face: Face) -> Array:
    """The Legendre polynomials of one face of a box at its nodes, as [node, polynomial]."""
    axis, side = face
    position = cells[axis].stop if side else cells[axis].start
    nodes = [range(along.start, along.stop + 1) for along in cells]
    nodes[axis] = range(position, position + 1)
    on_face = nodal_legendre(cells[:axis] + cells[axis + 1 :], mesh.degree)
    on_face = kron([on_face, np.eye(mesh.problem.components)])
    values = np.zeros((mesh.problem.node_count, on_face.shape[1]))
    values[mesh.problem.with_components(flat_indices(tuple(nodes), mesh.problem.nodes))] = on_face
    return values
