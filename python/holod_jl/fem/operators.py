"""The matrices of a medium, from any assembler."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from holod_jl.fem.assembly import Assembler
from holod_jl.linalg.dissection import cell_nodes
from holod_jl.problem.boundary import Face
from holod_jl.problem.medium_part import ERSATZ, MediumPart
from holod_jl.support.types import Array, Sparse


def face_mass(assembler: Assembler, spacing: Sequence[float], weight: Array, face: Face) -> Sparse:
    """∫ w φ_j φ_i over one face of the box of cells that `weight` covers, on all its nodes."""
    nodes = tuple(n + 1 for n in weight.shape)
    size = int(np.prod(nodes))
    ranges = [[face.side * (n - 1)] if a == face.axis else range(n) for a, n in enumerate(nodes)]
    on_face = np.ravel_multi_index(np.ix_(*ranges), nodes).ravel()
    along = [h for axis, h in enumerate(spacing) if axis != face.axis]
    values = weight[face.layer]
    matrix = sparse.coo_array(assembler.mass(along, values) if along else [[values]])
    entries = matrix.data, (on_face[matrix.row], on_face[matrix.col])
    return sparse.csr_array(entries, shape=(size, size))


def absorbing_matrix(assembler: Assembler, part: MediumPart) -> Sparse | None:
    """∫ √(m A_nn) φ_j φ_i over the absorbing faces, which belongs to C; None without any."""
    terms = [
        face_mass(assembler, part.grid.spacing, part.impedance(face.axis), face)
        for face in part.absorbing_faces()
    ]
    return sum(terms[1:], terms[0]) if terms else None


def damping_matrix(assembler: Assembler, part: MediumPart) -> Sparse | None:
    """∫ η m φ_j φ_i plus the `absorbing_matrix`; None if both vanish."""
    on_faces = absorbing_matrix(assembler, part)
    if (weight := part.damping_weight()) is None:
        return on_faces
    inside = assembler.mass(part.grid.spacing, weight)
    return inside if on_faces is None else on_faces + inside


def robin_matrix(assembler: Assembler, part: MediumPart) -> Sparse | None:
    """∫ h φ_j φ_i over the Robin faces, which belongs to K; None without such a face."""
    terms = [
        face_mass(assembler, part.grid.spacing, h * part.solid, face)
        for face, h in part.robin_faces()
    ]
    return sum(terms[1:], terms[0]) if terms else None


def add_cell_reactions(assembler: Assembler, part: MediumPart, cells: Array) -> None:
    """Add the Robin faces and the penalty to `cells`, each cell's own stiffness."""
    spacing, d = part.grid.spacing, part.grid.ndim
    if part.held is not None:
        penalty = cells.max(axis=(-2, -1))[..., None] / ERSATZ
        np.einsum("...ii->...i", cells)[...] += penalty * cell_nodes(part.held)
    for face, h in part.robin_faces():
        shares = h * face_mass(assembler, spacing, np.ones((1,) * d), face).toarray()
        cells[face.layer] += np.multiply.outer(part.solid[face.layer], shares)
