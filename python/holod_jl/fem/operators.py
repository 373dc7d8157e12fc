"""The matrices of a medium, from any assembler."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from holod_jl.fem.assembly import Assembler
from holod_jl.linalg.dissection import cell_nodes
from holod_jl.problem.boundary import Face
from holod_jl.problem.medium_part import ERSATZ, MediumPart
from holod_jl.support.types import Array, Sparse


def mass_matrix(assembler: Assembler, part: MediumPart, weight: Array) -> Sparse:
    """∫ w φ_j · φ_i over a part."""
    matrix = assembler.mass(part.grid.spacing, weight)
    count = part.physics.components
    return matrix if count == 1 else sparse.kron(matrix, sparse.eye_array(count), format="csr")


def face_mass(
    assembler: Assembler, spacing: Sequence[float], cells: Sequence[int], face: Face, weights: Array
) -> Sparse:
    """∫ w φ_j · φ_i over one face of a box of `cells`, on all its nodes.

    Each component has its own w. They are indexed [component, *cell], in the layer along the face.
    """
    nodes = tuple(n + 1 for n in cells)
    size = math.prod(nodes) * len(weights)
    ranges = [[face.side * (n - 1)] if a == face.axis else range(n) for a, n in enumerate(nodes)]
    on_face = len(weights) * np.ravel_multi_index(np.ix_(*ranges), nodes).ravel()
    along = [h for axis, h in enumerate(spacing) if axis != face.axis]
    parts = []
    for i, weight in enumerate(weights):
        values = weight[face.layer]
        own = sparse.coo_array(assembler.mass(along, values) if along else [[values]])
        parts.append((own.data, on_face[own.row] + i, on_face[own.col] + i))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((entries, (rows, columns)), shape=(size, size))


def face_matrix(assembler: Assembler, part: MediumPart, face: Face) -> Sparse:
    """That with the `face_weights` of an absorbing or a Robin face."""
    return face_mass(assembler, part.grid.spacing, part.solid.shape, face, part.face_weights(face))


def cell_face_masses(assembler: Assembler, part: MediumPart, face: Face) -> Array:
    """One cell's share of that for a unit weight of each component: [component, row, column]."""
    one = (1,) * part.grid.ndim
    units = np.eye(part.physics.components)
    alone = face_mass(assembler, part.grid.spacing, one, face, np.ones((1, *one))).toarray()
    return np.array([np.kron(alone, np.diag(unit)) for unit in units])


def absorbing_matrix(assembler: Assembler, part: MediumPart) -> Sparse | None:
    """∫ √(m A_nn) φ_j φ_i over the absorbing faces, which belongs to C; None without any."""
    terms = [face_matrix(assembler, part, face) for face in part.absorbing_faces()]
    return sum(terms[1:], terms[0]) if terms else None


def damping_matrix(assembler: Assembler, part: MediumPart) -> Sparse | None:
    """∫ η m φ_j φ_i plus the `absorbing_matrix`; None if both vanish."""
    on_faces = absorbing_matrix(assembler, part)
    if (weight := part.damping_weight()) is None:
        return on_faces
    inside = mass_matrix(assembler, part, weight)
    return inside if on_faces is None else on_faces + inside


def robin_matrix(assembler: Assembler, part: MediumPart) -> Sparse | None:
    """∫ h φ_j φ_i over the Robin faces, which belongs to K; None without such a face."""
    terms = [face_matrix(assembler, part, face) for face in part.robin_faces()]
    return sum(terms[1:], terms[0]) if terms else None


def add_cell_reactions(assembler: Assembler, part: MediumPart, cells: Array) -> None:
    """Add the Robin faces and the penalty to `cells`, each cell's own stiffness."""
    if part.held is not None:
        penalty = cells.max(axis=(-2, -1))[..., None] / ERSATZ
        np.einsum("...ii->...i", cells)[...] += penalty * cell_nodes(part.held)
    for face in part.robin_faces():
        masses = cell_face_masses(assembler, part, face)
        cells[face.layer] += np.tensordot(part.face_weights(face), masses, (0, 0))[face.layer]
